"""Limits on latency."""

import random

import pytest

import rinp
from rinp.model.evaluate import evaluate
from rinp.model.route import Arc
from rinp.offline.pricer import Pricer
from rinp.offline.problem import Flow, Problem
from tests.offline.enumeration import optimum, walks
from tests.offline.support import demand, host, network, plan, queue, random_scenario, step

KEEPING = ("sr-infinite", "sr-search", "mip", "mip-k")


def timed(scenario, latencies, limits=None):
    links = [link.model_copy(update={"latency": each}) for link, each in zip(scenario.links, latencies, strict=True)]
    demands = scenario.demands
    if limits:
        demands = [one.model_copy(update={"max_latency": each}) for one, each in zip(demands, limits, strict=True)]
    return scenario.model_copy(update={"links": tuple(links), "demands": tuple(demands)})


def random_timed(seed, **size):
    scenario, draw = random_scenario(seed, **size), random.Random(seed)
    latencies = [draw.choice([0, 1, 1, 2, 5]) for _ in scenario.links]
    return timed(scenario, latencies, [draw.choice([None, 3, 5, 7, 10]) for _ in scenario.demands])


def triangle(limit, rate=4):
    """The direct link is wide and slow."""
    return timed(network("s-t:1000 s-a a-t", demands=[demand("s", "t", rate)]), [9, 0.1, 0.2], [limit])


@pytest.mark.parametrize("algorithm", KEEPING)
@pytest.mark.parametrize(("limit", "latency", "delay"), [(0.3, 0.3, 2 * queue(4)), (9, 9, queue(4, 1000))])
def test_a_limit_is_kept_and_may_be_met_exactly(algorithm, limit, latency, delay):
    result = plan(triangle(limit), algorithm)
    assert (result.status, result.delay) == ("optimal", pytest.approx(delay))
    assert [route["latency_ms"] for route in result.to_dict()["routes"]] == [latency]


@pytest.mark.parametrize("algorithm", KEEPING)
def test_an_impossible_limit_is_explained_with_the_best_latency(algorithm):
    scenario = timed(network("s-t t-x", [host("x", 5)], [demand("s", "t", 1, step(1))]), [1, 2], [4])
    result = plan(scenario, algorithm)
    assert result.status == "infeasible"
    assert "limit of 4 ms, and the best there is from s to t through its chain is 5 ms" in result.reason


def test_limits_that_leave_too_little_room_are_named_as_the_cause():
    result = plan(triangle(1, rate=20))
    assert (result.status, result.would_fit) == ("infeasible", pytest.approx(0.5, abs=1e-3))
    assert "fits without its latency limits" in result.reason


@pytest.mark.parametrize("algorithm", ["sr-tsp", "sr-iteration", "nearest", "greedy-allocation"])
def test_an_algorithm_that_cannot_keep_limits_says_so(algorithm):
    with pytest.raises(rinp.InputError, match=f"{algorithm} cannot model latency limits; these can: sr-infinite"):
        plan(triangle(1), algorithm)
    assert plan(triangle(None), algorithm).routes[0].latency_ms == 9


def test_a_slow_route_is_no_start_and_fails_the_evaluator():
    slow = plan(triangle(None)).routes
    assert "takes 9 ms, and the limit is 1 ms" in evaluate(triangle(1), slow).faults[0]
    assert plan(triangle(1), "sr-search", start=slow, max_changes=0).routes[0].path == ("s", "a", "t")
    with pytest.raises(rinp.InputError, match="cannot freeze demand d0: a route takes 9 ms"):
        plan(triangle(1), start=slow, frozen={"d0"})


@pytest.mark.parametrize("seed", range(30))
def test_pricing_finds_the_cheapest_walk_that_enumeration_does(seed):
    scenario, draw = random_timed(seed, switches=5, extra_links=3, demands=4, growth=False), random.Random(seed)
    problem = Problem(scenario, [Flow(each) for each in scenario.demands], {}, None, {})
    price = 0 * problem.capacity
    price[: problem.links] = [draw.choice([0, 1, 2, draw.random()]) for _ in problem.arcs]
    prices, pricer = dict(zip(problem.arcs, price, strict=False)), Pricer(problem)
    costs = pricer.costs(price)
    for each, cost in zip(scenario.demands, costs, strict=True):
        chain = tuple(one.model_copy(update={"divisible": False}) for one in each.chain)
        found = [traffic for traffic, *_ in walks(scenario, each.model_copy(update={"chain": chain}))]
        known = [sum(prices[key] * load for key, load in one.items() if isinstance(key, Arc)) for one in found]
        assert cost == pytest.approx(min(known, default=float("inf")))
    traced = pricer.walks(costs < float("inf"))
    assert traced.matrix(problem.size) @ price == pytest.approx(costs[traced.flow])
    assert (problem.walk_latencies(traced) <= problem.arrays.max_latency[traced.flow]).all()


@pytest.mark.parametrize("objective", ["delay", "utilization", "throughput"])
@pytest.mark.parametrize("seed", range(15))
def test_single_paths_agree_with_enumeration(seed, objective):
    scenario = random_timed(seed, extra_links=2, growth=False)
    result, best = plan(scenario, "mip", objective=objective), optimum(scenario, objective)
    assert result.status == ("infeasible" if best is None else "optimal")
    assert result.value == (best and pytest.approx(best, rel=1e-3))
    if objective == "delay" and best is not None:
        assert plan(scenario).lower_bound <= best + 1e-9
        assert plan(scenario, "sr-search").delay >= best * (1 - 1e-6)
