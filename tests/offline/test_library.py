"""The public Python API, existing routes, what-ifs and stopping."""

import random
import threading
from itertools import permutations

import networkx as nx
import numpy as np
import pytest

import rinp
from rinp.evaluation.vr import vr_scenario
from rinp.offline import Options, rank_failures
from rinp.offline.single.tour import Tour
from tests.offline.support import demand, host, hosts_of, network, queue, step

DIAMOND = network("s-a a-t s-b b-t", [host("a", 9), host("b", 9)], [demand("s", "t", 2, step(1))] * 4)


def crowded():
    """All four flows through a."""
    return rinp.plan(DIAMOND, "nearest", fail="b").routes


def moved(result):
    return [route.demand for route in result.routes if hosts_of(route) != ["on-a"]]


def test_a_networkx_graph_is_planned():
    graph = nx.cycle_graph(4)
    nx.set_edge_attributes(graph, 10, "capacity")
    result = rinp.plan(graph, "mip", demands={(0, 2): 2}, compute={3: 5}, work_per_mbit=1)
    assert [route.path for route in result.routes] == [("0", "3", "2")]
    assert result.to_dict()["routes"][0]["stops"] == [{"hop": 1, "compute": "at-3", "function": "process", "work": 2}]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"algorithm": "sr-serch"}, "did you mean 'sr-search'"),
        ({"time_limt": 1}, "did you mean 'time_limit'"),
        ({"algorithm": "nearest", "objective": "throughput"}, "nearest cannot model the objective throughput"),
        ({"algorithm": "mip", "k": 2}, "mip cannot model k subflows; these can: mip-k"),
        ({"gap": float("nan")}, "gap must be a share"),
        ({"fail": "s:t"}, "no link between 's' and 't'"),
        ({"frozen": {"d0"}}, "cannot freeze demand d0: it has no start route"),
    ],
)
def test_a_mistake_is_named(options, cause):
    with pytest.raises(rinp.InputError, match=cause):
        rinp.plan(DIAMOND, **options)


@pytest.mark.parametrize(("most", "expected"), [(0, 0), (1, 1), (3, 2)])
def test_changes_are_limited_and_not_wasted(most, expected):
    assert len(moved(rinp.plan(DIAMOND, "sr-search", start=crowded(), max_changes=most))) == expected


@pytest.mark.parametrize("algorithm", ["sr-infinite", "mip", "sr-search"])
@pytest.mark.parametrize("keep", ["pinned", "frozen"])
def test_kept_flows_stay_on_their_hosts(algorithm, keep):
    assert moved(rinp.plan(DIAMOND, algorithm, start=crowded(), **{keep: {"d0", "d1", "d3"}})) == ["d2"]


def test_what_ifs():
    assert rinp.plan(DIAMOND, fail="a:s").delay == pytest.approx(2 * queue(8))
    assert rinp.plan(DIAMOND, fail="on-a", scale=0.5).delay == pytest.approx(2 * queue(4))
    assert rinp.plan(DIAMOND, fail="on-a", provision=True).provision == {"on-b": pytest.approx(18)}


def test_failures_are_ranked_and_provisioning_again_can_mend_one():
    scenario = network("s-t s-a a-t", [host("s", 3), host("a", 1)], [demand("s", "t", 2, step(2))])
    fixed, again = (rank_failures(scenario, Options(provision=flag)) for flag in (False, True))
    assert [(failure.name, result.status) for failure, result in fixed[:2]] == [
        ("on-s", "infeasible"),
        ("s:t", "optimal"),
    ]
    assert {result.status for _, result in again} == {"optimal"}
    assert [result.delay for _, result in again] == sorted((result.delay for _, result in again), reverse=True)


def test_a_stop_returns_the_best_plan_so_far_with_its_bound():
    stop, seen = threading.Event(), []

    def progress(state):
        seen.append(state)
        if state.stage == "lowering delay":
            stop.set()

    result = rinp.plan(vr_scenario(0), "mip", progress=progress, stop=stop)
    assert result.status == "feasible"
    assert (result.delay, result.gap) == (pytest.approx(seen[-1].value), pytest.approx(seen[-1].gap))


@pytest.mark.parametrize("seed", range(10))
def test_tours_on_asymmetric_distances(seed):
    draw = random.Random(seed)
    points = np.array([[draw.random(), draw.random()] for _ in range(8)])
    distance = np.linalg.norm(points[:, None] - points, axis=2) + 0.2 * np.maximum(points[:, :1] - points[:, 0], 0)
    tour = Tour(distance, [0, 0, 0, 1, 1, 1], [1] * 6, ordered=seed % 2)
    least = min(map(tour.cost, permutations(range(6))))
    assert tour.cost(tour.exact()) == pytest.approx(least)
    assert tour.cost(tour.improved(tour.christofides())) <= 5 / 3 * least
