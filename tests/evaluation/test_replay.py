import pytest

from rinp.evaluation.replay import POLICIES, replay
from rinp.evaluation.workload import Arrival, Workload
from rinp.formats import load
from rinp.model.resources import compute_capacities, link_capacities, usage
from rinp.model.route import Arc, Route
from rinp.model.scenario import Scenario
from rinp.online import Request

TRIANGLE = Scenario.model_validate(
    {"version": 1, "links": [{"from": a, "to": b, "capacity": 10} for a, b in ("st", "sm", "mt")]}
)


def flows(*rows):
    return [Arrival(time, Request(f"f{n}", "s", "t", rate, length)) for n, (time, rate, length) in enumerate(rows)]


def test_only_fixed_shortest_paths_ignore_the_detour():
    arrivals = flows((0, 8, 100), (1, 8, 100), (2, 8, 100))
    accepted = {policy: replay(TRIANGLE, arrivals, policy).accepted for policy in POLICIES}
    assert accepted == {"shortest-path": 1, "fewest-hops": 2, "fit": 2, "primal-dual": 2, "primal-dual-overbook": 3}


def test_a_flow_that_ends_makes_room_at_that_instant():
    result = replay(TRIANGLE, flows((0, 8, 60), (59, 8, 60), (60, 6, 10), (240, 1, 5)), "shortest-path")
    assert [isinstance(decision, Route) for decision in result.decisions] == [True, False, True, True]
    assert (result.volume, result.link_peak) == (8 * 60 + 6 * 10 + 5, 0.8)
    assert [result.active[second] for second in (0, 59, 60, 69, 70, 240)] == [8, 8, 6, 6, 0, 1]
    assert result.to_dict()["refusals"] == {"link-full": 1}


@pytest.mark.parametrize("policy", POLICIES)
def test_reported_peaks_are_those_of_the_routes(policy):
    city = load("city-online-stand-in")
    arrivals = Workload(minutes=4, mean_rate=120).arrivals(city)
    result = replay(city, arrivals, policy)
    hosts, capacities = {host.name: host for host in city.compute}, link_capacities(city.links)
    capacities.update(compute_capacities(city.compute))
    held = [
        (arrival, usage([route], arrival.request.rate, arrival.request.chain, hosts))
        for arrival, route in zip(arrivals, result.decisions, strict=True)
        if isinstance(route, Route)
    ]
    peaks = {True: 0.0, False: 0.0}
    for start, used in held:
        active = [other for arrival, other in held if arrival.time <= start.time < arrival.end]
        for resource in used:
            share = sum(other.get(resource, 0) for other in active) / capacities[resource]
            peaks[isinstance(resource, Arc)] = max(peaks[isinstance(resource, Arc)], share)
    assert (result.link_peak, result.compute_peak) == pytest.approx((peaks[True], peaks[False]))
    assert (max(peaks.values()) > 1 + 1e-9) == (policy == "primal-dual-overbook")
