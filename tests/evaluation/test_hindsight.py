import random
from itertools import product

import pytest

from rinp.evaluation.hindsight import LP_GAP, upper_bound
from rinp.evaluation.replay import replay
from rinp.evaluation.workload import Arrival, Workload
from rinp.formats import load
from rinp.model.scenario import Scenario
from rinp.model.traffic import Step
from rinp.online import Request

DEADLINE = 3600
"""Seconds for a solve that must finish."""


def line(links, **sections):
    links = [{"from": ends[0], "to": ends[1], "capacity": capacity} for ends, capacity in links.items()]
    return Scenario.model_validate({"version": 1, "links": links, **sections})


def test_the_lp_may_cut_a_flow_and_the_mip_may_not():
    arrivals = [Arrival(0, Request("a", "s", "t", 6, 10)), Arrival(1, Request("b", "s", "t", 7, 20))]
    exact, relaxed = (upper_bound(line({"st": 10}), arrivals, DEADLINE, mip) for mip in (True, False))
    assert (exact.volume, exact.label) == (pytest.approx(140), "offline optimum (MIP)")
    assert 170 - 1e-9 <= relaxed.volume <= 170 * (1 + LP_GAP)
    assert relaxed.label == "offline bound (LP)"


@pytest.mark.parametrize("seed", range(6))
def test_the_mip_equals_enumeration(seed):
    """On a line s-a-t with hosts at both a and t, a flow's only choice is its host."""
    hosts = [{"name": "A", "at": "a", "capacity": 9, "bandwidth": 8}, {"name": "T", "at": "t", "capacity": 12}]
    scenario, draw = line({"sa": 16, "at": 11}, compute=hosts), random.Random(seed).uniform
    arrivals = [
        Arrival(time, Request("f", "s", "t", draw(2, 7), draw(2, 9), [Step(function="p", work=draw(1, 10), scale=0.5)]))
        for time in sorted(draw(0, 8) for _ in range(6))
    ]

    def fits(chosen, moment):
        active = [(arrival.request, host) for arrival, host in chosen if arrival.time <= moment < arrival.end]
        rate = {name: sum(request.rate for request, host in active if host == name) for name in "AT"}
        work = {name: sum(request.chain[0].work for request, host in active if host == name) for name in "AT"}
        links = rate["A"] + rate["T"] <= 16 and rate["A"] / 2 + rate["T"] <= 11
        return links and rate["A"] <= 8 and work["A"] <= 9 and work["T"] <= 12

    choices = (
        [(a, host) for a, host in zip(arrivals, picks, strict=True) if host] for picks in product(["", *"AT"], repeat=6)
    )
    best = max(sum(a.volume for a, _ in chosen) for chosen in choices if all(fits(chosen, a.time) for a, _ in chosen))
    assert upper_bound(scenario, arrivals, DEADLINE).volume == pytest.approx(best, rel=2e-4)
    assert upper_bound(scenario, arrivals, DEADLINE, mip=False).volume >= best * (1 - 1e-9)


def test_flows_with_no_route_or_no_rate_add_nothing():
    requests = [Request("a", "s", "x", 1, 1), Request("b", "s", "t", 0, 1), Request("c", "s", "s", 2, 3)]
    scenario = line({"st": 10}, switches=["s", "t", "x"])
    for mip in (True, False):
        assert upper_bound(
            scenario, [Arrival(0, request) for request in requests], DEADLINE, mip
        ).volume == pytest.approx(6)


def test_the_bound_lies_between_a_policy_and_the_offered_traffic_even_when_stopped_early():
    city = load("city-online-stand-in")
    arrivals = Workload(minutes=4, mean_rate=140).arrivals(city)
    early, solved = (upper_bound(city, arrivals, limit, mip=False) for limit in (0, DEADLINE))
    assert early.label == "offline bound (LP, stopped early)"
    assert replay(city, arrivals, "primal-dual").volume < solved.volume < early.volume
    assert early.volume == pytest.approx(sum(arrival.volume for arrival in arrivals))
