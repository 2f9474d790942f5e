"""Plans that survive a cut, or the loss of a compute host."""

import os
from collections import Counter
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

import rinp
from rinp.evaluation.bench.planner_instances import GEANT
from rinp.model.protection import Detour, irreplaceable_hosts
from rinp.model.resources import Pool, link_arcs, link_capacities
from rinp.offline import scale_demands
from tests.offline.support import demand, host, network, plan, queue, random_scenario, step

SEEDS = range(int(os.environ.get("RINP_TEST_SEEDS", "12")))
ABLE = ("sr-infinite", "sr-search", "mip")


def under_cuts(scenario, result):
    """The highest utilisation, from the plan's JSON. Each detour must lead round its link."""
    data, capacities = result.to_dict(), link_capacities(scenario.links)
    loads = {(link["from"], link["to"], link["lane"]): link["load"] for link in data["links"]}
    detours = {detour.around: list(detour.arcs()) for detour in map(Detour.from_dict, data["detours"])}
    worst = result.max_utilization
    for _, cut in link_arcs(scenario.links):
        after, rest = Counter(loads), nx.MultiDiGraph([arc[:2] for arc in capacities if arc not in cut])
        rest.add_nodes_from(scenario.switches)
        for arc in cut:
            assert (arc in detours) == nx.has_path(rest, arc.source, arc.target)
            assert not set(detours.get(arc, ())) & set(cut)
            after.update(dict.fromkeys(detours.get(arc, ()), loads[arc]))
        worst = max([worst, *(load / capacities[arc] for arc, load in after.items() if arc not in cut)])
    return worst


def lp_with_shortest_detours(scenario):
    """The least worst utilisation of demands without chains, with one commodity for each source."""
    capacities, nodes = (
        {arc[:2]: size for arc, size in link_capacities(scenario.links).items()},
        list(scenario.switches),
    )
    arcs, graph, rows = list(capacities), nx.DiGraph(list(capacities)), []
    for link in scenario.links:
        cut, after = [(link.source, link.target), (link.target, link.source)], np.eye(len(arcs))
        for arc in cut:
            for hop in pairwise(nx.shortest_path(nx.restricted_view(graph, [], cut), *arc)):
                after[arcs.index(hop), arcs.index(arc)] += 1
        rows += zip(map(tuple, after), capacities.values(), strict=True)
    loads, sizes = map(np.array, zip(*sorted(set(rows)), strict=True))
    supply = np.zeros((len(nodes), len(nodes)))
    for each in scenario.demands:
        supply[nodes.index(each.source), [nodes.index(each.source), nodes.index(each.target)]] += -each.rate, each.rate
    conserved = np.kron(np.eye(len(nodes)), nx.incidence_matrix(graph, nodes, arcs, oriented=True).toarray())
    below = np.column_stack([np.tile(loads, len(nodes)), -sizes])
    cost = np.eye(1, below.shape[1], below.shape[1] - 1)[0]
    return linprog(cost, below, 0 * sizes, np.pad(conserved, [(0, 0), (0, 1)]), supply.ravel()).fun


def test_geant_is_no_worse_than_the_lp_with_shortest_detours():
    scenario = GEANT.scenario()
    scenario = scenario.model_copy(update={"demands": [x.model_copy(update={"chain": ()}) for x in scenario.demands]})
    result = plan(scenario, objective="utilization", protect=True)
    assert result.status == "optimal"
    assert result.value == pytest.approx(under_cuts(scenario, result))
    assert result.value <= 1.002 * lp_with_shortest_detours(scenario)


@pytest.mark.parametrize("objective", ["delay", "utilization", "throughput"])
def test_geant_with_chains_survives_every_cut(objective):
    scenario = GEANT.scenario()
    result = plan(scenario, objective=objective, protect=True)
    assert (result.status, result.accepted) == ("optimal", pytest.approx(result.offered, rel=1e-3))
    assert under_cuts(scenario, result) < 1


def test_where_no_plan_survives_the_worst_cut_is_mildest_or_traffic_is_refused():
    scenario = scale_demands(GEANT.scenario(), 1.2)
    mildest, quickest, most = (
        plan(scenario, objective=x, protect=True) for x in ("utilization", "delay", "throughput")
    )
    assert 1 < mildest.worst_utilization == pytest.approx(quickest.worst_utilization, rel=2e-3)
    assert quickest.delay < mildest.delay
    assert under_cuts(scenario, most) < 1
    assert most.offered / mildest.worst_utilization < most.accepted < most.offered


@pytest.mark.parametrize("algorithm", ABLE)
def test_traffic_leaves_a_link_whose_way_round_is_narrow(algorithm):
    """Unprotected, all 8 would take a link of 100, which has only links of 5 round it."""
    scenario = network("s-t:100 s-a:5 a-t:5 s-b:5 b-t:5", demands=[demand("s", "t", 4)] * 2)
    result = plan(scenario, algorithm, protect=True)
    assert under_cuts(scenario, result) == pytest.approx(result.worst_utilization)
    assert result.worst_utilization < 1
    direct = 5 if algorithm == "sr-infinite" else 4
    assert result.delay == pytest.approx(queue(direct, 100) + 2 * queue(8 - direct, 5), rel=1e-3)


@pytest.mark.parametrize("algorithm", ABLE)
def test_the_worst_cut_and_the_bridges_are_named(algorithm):
    result = plan(network("a-b:100 a-b:4 b-c", demands=[demand("a", "c", 6)]), algorithm, protect=True)
    assert (result.worst_utilization, result.worst_cut, result.unprotected) == (pytest.approx(1.5), "a:b:0", ("b:c",))
    assert result.to_dict()["detours"][::2] == [{"path": ["a", "b"], "lanes": [1]}, {"path": ["a", "b"], "lane": 1}]


@pytest.mark.parametrize("objective", ["delay", "utilization", "throughput"])
@pytest.mark.parametrize("seed", SEEDS)
def test_protection_holds_on_random_networks(seed, objective):
    scenario = random_scenario(seed, switches=5, extra_links=4, demands=4, growth=False)
    for options in [{}, {"method": "lp"}, {"algorithm": "mip"}, *[{"algorithm": "sr-search"}] * (objective == "delay")]:
        plain, result = (plan(scenario, objective=objective, protect=flag, **options) for flag in (False, True))
        assert result.found == plain.found
        if result.found:
            assert result.worst_utilization == pytest.approx(under_cuts(scenario, result))
            assert result.worst_utilization < 1 or objective != "throughput"
            assert result.status == "optimal" or options == {"algorithm": "sr-search"}
            assert (result.lower_bound or 0) <= result.value <= (result.upper_bound or np.inf)


def test_frozen_routes_count_under_a_cut():
    scenario = network("s-t:100 s-a:5 a-t:5 s-b:5 b-t:5", demands=[demand("s", "t", 4)] * 2)
    result = plan(scenario, protect=True, start=plan(scenario, "mip").routes, frozen={"d0"})
    assert under_cuts(scenario, result) == pytest.approx(1, abs=1e-3)


def one_replacement():
    """Only b can take over f from a, so b must stay free though it is the nearest for g."""
    hosts = [host("a", 4, functions=["f"]), host("b", 5), host("c", 4, functions=["g"]), host("d", 4, functions=["g"])]
    demands = [demand("a", "a", 1, step(4)), demand("b", "b", 1, step(2, "g"))]
    return network("a-b b-c c-d", hosts, demands)


@pytest.mark.parametrize(
    ("options", "left"), [({}, 1), ({"method": "lp"}, 1), ({"algorithm": "mip"}, 0), ({"algorithm": "sr-search"}, 0)]
)
def test_a_host_stays_free_for_the_work_of_another(options, left):
    scenario = one_replacement()
    plain, result = (plan(scenario, spare_host=flag, **options) for flag in (False, True))
    assert list(irreplaceable_hosts(scenario, plain.routes, plain.loads)) == ["on-a"]
    assert result.loads[Pool("on-b", "*")] == pytest.approx(left, abs=1e-3)


def test_too_little_spare_compute_is_explained_or_limits_the_traffic():
    scenario = network("a-b", [host("a", 9), host("b", 3)], [demand("a", "b", 4, step(4))])
    result = plan(scenario, spare_host=True)
    assert (result.status, result.would_fit) == ("infeasible", pytest.approx(0.75, abs=1e-3))
    assert "the capacity for f without compute host on-a is short by 1" in result.reason
    assert plan(scenario, spare_host=True, objective="throughput").accepted == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_both_methods_keep_a_spare_host_alike(seed):
    scenario = random_scenario(seed, switches=6, extra_links=5, hosts=3, demands=8)
    options = {"spare_host": True, "objective": "throughput"}
    fast, exact = plan(scenario, **options), plan(scenario, method="lp", **options)
    assert (fast.status, fast.accepted) == ("optimal", pytest.approx(exact.accepted, rel=1e-3))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"algorithm": "nearest", "protect": True}, "nearest cannot model protection against cuts"),
        ({"algorithm": "sr-tsp", "spare_host": True}, "sr-tsp cannot model a spare host"),
        ({"spare_host": True, "provision": True}, "provisioning changes them"),
        ({"overload": True}, "only the objective utilization"),
    ],
)
def test_a_combination_that_cannot_be_planned_is_named(options, cause):
    with pytest.raises(rinp.InputError, match=cause):
        plan(one_replacement(), **options)
