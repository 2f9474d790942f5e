"""Cases that can be solved on paper."""

import pytest

from rinp.model.resources import Access, Pool
from tests.offline.support import ALGORITHMS, demand, host, hosts_of, network, plan, queue, step

OPTIMAL = ("sr-infinite", "mip", "sr-search")


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_host_off_the_path_is_really_visited(algorithm):
    result = plan(network("s-t t-x x-y", [host("y", 5)], [demand("s", "t", 2, step(1))]), algorithm)
    assert [route.path for route in result.routes] == [("s", "t", "x", "y", "x", "t")]
    assert result.delay == pytest.approx(5 * queue(2))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_work_can_be_done_at_either_end_and_a_trip_can_be_round(algorithm):
    hosts = [host("a", 5, functions=["f"]), host("b", 5, functions=["g"])]
    demands = [demand("a", "b", 1, step(1), step(1, "g")), demand("a", "a", 2, step(1, "g")), demand("a", "a", 9)]
    assert plan(network("a-b", hosts, demands), algorithm).delay == pytest.approx(queue(3) + queue(2))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_papers_example_takes_the_second_host(algorithm):
    scenario = network("s-a a-t s-b b-t", [host("a", 100), host("b", 200)], [demand("s", "t", 8, step(160))])
    hosts = {name for route in plan(scenario, algorithm).routes for name in hosts_of(route)}
    assert hosts == ({"on-a", "on-b"} if algorithm == "sr-infinite" else {"on-b"})


@pytest.mark.parametrize("algorithm", OPTIMAL)
@pytest.mark.parametrize(("scale", "place", "loads"), [(0.5, "on-a", (2, 2)), (2, "on-c", (4, 4))])
def test_traffic_shrinks_early_and_grows_late(algorithm, scale, place, loads):
    scenario = network("a-b b-c", [host("a", 9), host("c", 9)], [demand("a", "c", 4, step(1, scale=scale))])
    result = plan(scenario, algorithm)
    assert (hosts_of(result.routes[0]), result.delay) == ([place], pytest.approx(sum(map(queue, loads))))


@pytest.mark.parametrize("algorithm", OPTIMAL)
@pytest.mark.parametrize(("ordered", "delay"), [(True, queue(2) + queue(1)), (False, queue(1))])
def test_a_fixed_order_may_cross_a_link_twice(algorithm, ordered, delay):
    hosts = [host("a", {"g": 5}), host("b", {"f": 5})]
    scenario = network("a-b", hosts, [demand("a", "b", 1, step(1), step(1, "g"), ordered=ordered)])
    assert plan(scenario, algorithm).delay == pytest.approx(delay)


@pytest.mark.parametrize("algorithm", ["mip", "sr-search", "sr-tsp"])
def test_only_divisible_work_is_shared_along_one_path(algorithm):
    shared, whole = (
        plan(network("a-b", [host("a", 3), host("b", 3)], [demand("a", "b", 1, step(6, divisible=flag))]), algorithm)
        for flag in (True, False)
    )
    assert [(stop.compute, stop.work) for stop in shared.routes[0].stops] == [
        ("on-a", pytest.approx(3)),
        ("on-b", pytest.approx(3)),
    ]
    assert whole.status == "infeasible"
    assert "needs 6 of f on one host, and the largest has 3" in whole.reason


def test_parallel_links_share_and_a_one_way_link_is_one_way():
    result = plan(network("a-b a-b b>a:100", demands=[demand("a", "b", 10)]))
    assert (result.delay, len({route.lanes for route in result.routes})) == (pytest.approx(2 * queue(5)), 2)


@pytest.mark.parametrize(
    ("limit", "resource", "load"),
    [({"max_utilization": 0.5}, Pool("on-a", "*"), 2), ({"bandwidth": 1}, Access("on-a", "in"), 1)],
)
def test_a_hosts_limits_send_the_rest_elsewhere(limit, resource, load):
    result = plan(network("a-b b-c", [host("a", 4, **limit), host("c", 9)], [demand("a", "b", 4, step(4))]))
    assert result.loads[resource] == pytest.approx(load)
    assert result.delay == pytest.approx(queue(4) + 2 * queue(4 - load))


@pytest.mark.parametrize("algorithm", ["mip-k", "sr-iteration", "sr-search"])
@pytest.mark.parametrize(("split", "k"), [({}, 3), ({"split": 3}, 1), ({"split": 3}, 2)])
def test_equal_subflows_on_one_path_are_merged(algorithm, split, k):
    result = plan(network("a-b:20 a-b", demands=[demand("a", "b", 18, **split)]), algorithm, k=k)
    assert sorted(route.share for route in result.routes) == pytest.approx([1 / 3, 2 / 3])


def test_the_baselines_do_what_the_paper_says():
    scenario = network("s-a s-b b-t", [host("a", 9), host("t", 5)], [demand("s", "t", 1, step(1))])
    found = {algorithm: hosts_of(plan(scenario, algorithm).routes[0]) for algorithm in ALGORITHMS}
    assert found == dict.fromkeys(ALGORITHMS, ["on-t"]) | {"nearest": ["on-a"], "greedy-allocation": ["on-a"]}  # noqa: RUF024


@pytest.mark.parametrize(("algorithm", "utilization", "accepted"), [("sr-infinite", 0.4, 30), ("mip", 0.6, 24)])
def test_the_other_objectives(algorithm, utilization, accepted):
    light, heavy = (
        network("a-b:20 a-b", demands=[demand("a", "b", 12), *more]) for more in ([], [demand("a", "b", 6)] * 4)
    )
    assert plan(light, algorithm, objective="utilization").max_utilization == pytest.approx(utilization, rel=1e-3)
    most = plan(heavy, algorithm, objective="throughput")
    assert (most.status, most.accepted) == ("optimal", pytest.approx(accepted, rel=1e-3))


@pytest.mark.parametrize("algorithm", OPTIMAL)
def test_provisioning_puts_the_budget_where_the_traffic_is(algorithm):
    scenario = network("a-b b-c", [host("a", 1), host("c", 7)], [demand("a", "b", 2, step(4))])
    result = plan(scenario, algorithm, provision=True)
    assert (result.provision, result.delay) == (pytest.approx({"on-a": 8, "on-c": 0}), pytest.approx(queue(2)))
    assert "the compute budget is short by 1" in plan(scenario, algorithm, provision=True, budget=3).reason


@pytest.mark.parametrize("algorithm", OPTIMAL)
@pytest.mark.parametrize(
    ("scenario", "delay"),
    [
        (network("a-b:100", demands=[demand("a", "b", 33)] * 3), 99),
        (network("a-b:100 a-b:100", demands=[demand("a", "b", 99)] * 2), 198),
        (network("a-b b-c", [host("a", 3), host("c", 3)], [demand("a", "b", 1, step(3))] * 2), queue(2) + 2 * queue(1)),
        (network("a-b:1e6 b-c:1", demands=[demand("a", "b", 5e5 - 0.5), demand("a", "c", 0.5)]), 2),
        (network("a-b b-c", [host("c", 1)], [demand("a", "b", 0, step(1)), demand("a", "b", 1)]), queue(1)),
    ],
    ids=["99% load", "99% on two links", "compute exactly full", "six orders of magnitude", "no rate"],
)
def test_hard_cases(algorithm, scenario, delay):
    result = plan(scenario, algorithm)
    assert (result.status, result.delay) == ("optimal", pytest.approx(delay, rel=1e-3))
    assert {route.demand for route in result.routes} == {each.name for each in scenario.demands}


@pytest.mark.parametrize("algorithm", ALGORITHMS[:-1])
@pytest.mark.parametrize(
    ("scenario", "cause", "share"),
    [
        (network("a-b", [host("a", 3)], [demand("a", "b", 1, step(2))] * 2), "function f is short by 1", 0.75),
        (network("a-b:99 b-c", demands=[demand("a", "c", 4)] * 5), "the bottleneck is link b -> c (10)", 0.5),
        (network("a-b c-d", demands=[demand("a", "b", 3), demand("a", "c", 1)]), "d1 has no path from a to c", 0.75),
        (network("a-b", [host("a", {"g": 3})], [demand("a", "b", 1, step(2))]), "no compute host offers f", 0),
        (network("a-b", demands=[demand("a", "b", 5)] * 2), "must stay below its capacity", 1),
    ],
)
def test_no_plan_is_explained(algorithm, scenario, cause, share):
    result = plan(scenario, algorithm)
    assert (result.status, result.routes, result.would_fit) == ("infeasible", (), pytest.approx(share, abs=1e-3))
    assert cause in result.reason
