import random
from collections import Counter
from itertools import groupby
from operator import itemgetter

import pytest

from rinp.evaluation.replay import POLICIES, replay
from rinp.evaluation.workload import Arrival, Workload
from rinp.formats import load
from rinp.model.resources import compute_capacities, link_capacities, usage
from rinp.model.route import Arc, Route
from rinp.model.scenario import Scenario
from rinp.model.traffic import Step
from rinp.online import Request

TRIANGLE = Scenario.model_validate(
    {"version": 1, "links": [{"from": a, "to": b, "capacity": 10} for a, b in ("st", "sm", "mt")]}
)


def flows(*rows):
    return [Arrival(time, Request(f"f{n}", "s", "t", rate, length)) for n, (time, rate, length) in enumerate(rows)]


def test_only_fixed_shortest_paths_ignore_the_detour():
    arrivals = flows((0, 8, 100), (1, 8, 100), (2, 8, 100))
    accepted = {policy: replay(TRIANGLE, arrivals, policy).accepted for policy in POLICIES}
    assert accepted == dict.fromkeys(POLICIES, 2) | {"shortest-path": 1, "primal-dual-overbook": 3}


def test_a_flow_that_ends_makes_room_at_that_instant():
    result = replay(TRIANGLE, flows((0, 8, 60), (59, 8, 60), (60, 6, 10), (240, 1, 5)), "shortest-path")
    assert [isinstance(decision, Route) for decision in result.decisions] == [True, False, True, True]
    assert (result.volume, result.link_peak) == (8 * 60 + 6 * 10 + 5, 0.8)
    assert [result.active[second] for second in (0, 59, 60, 69, 70, 240)] == [8, 8, 6, 6, 0, 1]
    assert result.to_dict()["refusals"] == {"link-full": 1}


def peaks_of(scenario, arrivals, result):
    """The highest utilisation of a link and of a host, from the routes that the flows had at each moment."""
    hosts, capacities = {host.name: host for host in scenario.compute}, link_capacities(scenario.links)
    capacities.update(compute_capacities(scenario.compute))
    firsts = [(arrivals[n].time, n, route) for n, route in enumerate(result.decisions) if isinstance(route, Route)]
    held, peaks = {}, {True: 0.0, False: 0.0}
    for now, changes in groupby(sorted(firsts + result.changes, key=itemgetter(0)), itemgetter(0)):
        for _, index, route in changes:
            held[index] = usage([route] if route else [], *itemgetter(3, 5)(arrivals[index].request), hosts)
        held, total = {index: used for index, used in held.items() if arrivals[index].end > now}, Counter()
        for used in held.values():
            total.update(used)
        for resource, amount in total.items():
            peaks[isinstance(resource, Arc)] = max(peaks[isinstance(resource, Arc)], amount / capacities[resource])
    return peaks[True], peaks[False]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("priorities", [1, 3])
def test_reported_peaks_are_those_of_the_routes(policy, priorities):
    city = load("city-online-stand-in")
    arrivals = Workload(minutes=4, mean_rate=120).arrivals(city)
    arrivals = [Arrival(time, asked._replace(priority=n % priorities)) for n, (time, asked) in enumerate(arrivals)]
    result = replay(city, arrivals, policy)
    peaks = peaks_of(city, arrivals, result)
    assert (result.link_peak, result.compute_peak) == pytest.approx(peaks)
    assert (max(peaks) > 1 + 1e-9) == (policy == "primal-dual-overbook")


def test_a_displaced_flow_loses_only_the_time_until_there_is_room():
    arrivals = flows((0, 8, 100), (1, 8, 100), (10, 8, 20))
    arrivals[2] = Arrival(10, arrivals[2].request._replace(priority=1))
    result = replay(TRIANGLE, arrivals, "primal-dual")
    assert [(time, flow, route and route.path) for time, flow, route in result.changes] == [
        (10, 0, None),
        (30, 0, ("s", "t")),
    ]
    assert (result.volume, result.to_dict()["displaced"]) == (8 * 200, 1)


def uniform(load_factor, count):
    """Flows of 20 to 100 Mbit/s between any two switches, each through one of three hosts."""
    scenario = load("sndlib/nobel-us", default_capacity=1000, compute_count=3, compute_capacity=5000, warn=print)
    chance, time, arrivals = random.Random(0), 0, []
    for number in range(count):
        time, rate = time + chance.expovariate(load_factor), chance.uniform(20, 100)
        step = Step(function=(scenario.compute[0].functions or ["process"])[0], work=rate)
        ends = chance.sample(sorted(scenario.switches), 2)
        arrivals.append(Arrival(time, Request(str(number), *ends, rate, chance.uniform(60, 180), (step,))))
    return scenario, arrivals


def test_no_policy_takes_needless_detours_on_a_light_load():
    scenario, arrivals = uniform(0.15, 300)
    results = {policy: replay(scenario, arrivals, policy) for policy in POLICIES}
    for result in results.values():
        assert (result.accepted, result.moves) == (300, 0)
        assert result.hops <= 1.03 * results["shortest-path"].hops


def test_adaptive_accepts_more_than_the_others_with_few_moves():
    scenario, arrivals = uniform(2, 1200)
    ours, *others = (replay(scenario, arrivals, policy) for policy in ("adaptive", "primal-dual", "fewest-hops"))
    assert ours.volume > 1.02 * max(other.volume for other in others)
    assert 0 < ours.moves <= ours.accepted / 2
    assert max(peaks_of(scenario, arrivals, ours)) <= 1 + 1e-9


def test_adaptive_decides_alike_in_any_units():
    scenario, arrivals = uniform(2, 500)
    links = tuple(link.model_copy(update={"capacity": link.capacity * 1024}) for link in scenario.links)
    scaled = [
        Arrival(time * 64, asked._replace(rate=asked.rate * 1024, duration=asked.duration * 64))
        for time, asked in arrivals
    ]
    one, other = (
        [getattr(decision, "path", None) for decision in replay(*workload, "adaptive").decisions]
        for workload in [(scenario, arrivals), (scenario.model_copy(update={"links": links}), scaled)]
    )
    assert one == other
    assert None in one
