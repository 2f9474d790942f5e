"""Choosing the switches for compute hosts, against trying them all."""

import math
import threading
from itertools import combinations

import pytest

import rinp
from rinp.evaluation.bench.planner_instances import GEANT
from rinp.jobs import open_workers
from rinp.offline import Options, solve
from rinp.offline.whatif import with_hosts_at
from tests.offline.support import demand, host, network, plan, queue, random_scenario, step
from tests.offline.test_latency import random_timed

LINE = network("a-b b-c c-d", [host("d", 12)], [demand("a", "b", 4, step(1)), demand("b", "c", 2, step(2, "g"))])


def exhaustive(scenario, count, **options):
    choices = (with_hosts_at(scenario, switches) for switches in combinations(scenario.switches, count))
    plans = (plan(choice, provision=True, budget=1e6, **options) for choice in choices)
    return min((each.value for each in plans if each.found), default=math.inf)


@pytest.mark.parametrize("algorithm", ["sr-infinite", "mip", "sr-search", "nearest"])
def test_a_host_goes_where_all_traffic_passes(algorithm):
    result = plan(LINE, algorithm, place=1)
    assert (result.status, result.placement, result.provision) == ("optimal", ("b",), {"at-b": 12})
    assert result.delay == pytest.approx(queue(4) + queue(2))


def test_the_budget_is_shared_by_need_and_has_a_default_without_hosts():
    scenario = network("a-b b-c", demands=[demand("a", "a", 1, step(1)), demand("c", "c", 1, step(3))])
    assert plan(scenario, place=2).provision == pytest.approx({"at-a": 1.5, "at-c": 4.5})
    assert plan(scenario, place=2, budget=8).provision == pytest.approx({"at-a": 2, "at-c": 6})
    assert plan(scenario, place=2, budget=3).status == "infeasible"


@pytest.mark.parametrize("objective", ["delay", "utilization"])
@pytest.mark.parametrize("make", [random_scenario, random_timed])
@pytest.mark.parametrize("seed", range(6))
def test_the_choice_and_its_bound_agree_with_trying_all(seed, make, objective, monkeypatch):
    scenario, count = make(seed, switches=6, extra_links=3, demands=7), 1 + seed % 3
    best, options = exhaustive(scenario, count, objective=objective), {"place": count, "budget": 1e6}
    listed = plan(scenario, objective=objective, **options)
    assert listed.status == ("optimal" if best < math.inf else "infeasible")
    monkeypatch.setattr("rinp.offline.placement.search._ALL_CHOICES", 0)
    swapped = plan(scenario, objective=objective, **options)
    if best < math.inf:
        assert listed.value == pytest.approx(best, rel=2e-3)
        assert max(listed.lower_bound, swapped.lower_bound) <= best * (1 + 1e-6)
        assert swapped.value <= 1.2 * best


def test_swaps_find_the_proved_choice_on_geant(monkeypatch):
    proved = plan(GEANT.scenario(), place=3)
    monkeypatch.setattr("rinp.offline.placement.search._ALL_CHOICES", 0)
    swapped = plan(GEANT.scenario(), place=3)
    assert (proved.status, swapped.delay) == ("optimal", pytest.approx(proved.delay, rel=0.01))
    assert 0.8 * proved.delay < swapped.lower_bound <= proved.delay


def test_workers_give_the_same_plan():
    scenario, options = GEANT._replace(demands=100).scenario(), Options(place=2)
    with open_workers(2) as workers:
        assert solve(scenario, options, workers=workers).routes == solve(scenario, options).routes != ()


def test_a_stop_returns_the_best_choice_so_far():
    stop = threading.Event()
    result = rinp.plan(GEANT.scenario(), place=3, progress=lambda _: stop.set(), stop=stop)
    assert (result.status, len(result.placement)) == ("feasible", 3)


@pytest.mark.parametrize(
    ("scenario", "options", "cause"),
    [
        (LINE, {"place": 5}, "cannot place 5 compute hosts on 4 switches"),
        (LINE, {"place": 0}, "place must be a whole number"),
        (LINE, {"place": 1, "objective": "throughput"}, "not for throughput"),
        (LINE, {"place": 1, "pinned": {"d0"}}, "cannot begin with existing routes"),
        (network("a-b", demands=[demand("a", "b", 1)]), {"place": 1}, "no demand has a chain"),
    ],
)
def test_a_mistake_is_named(scenario, options, cause):
    with pytest.raises(rinp.InputError, match=cause):
        plan(scenario, **options)
