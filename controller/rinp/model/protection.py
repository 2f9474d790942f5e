"""What a plan's loads become when one link is cut or one compute host is lost."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rinp.model.evaluate import SLACK
from rinp.model.resources import Pool, Resource, compute_capacities, link_arcs, link_capacities, link_names
from rinp.model.route import Arc, Detour, Route
from rinp.model.scenario import Scenario

Ways = Mapping[Arc, Sequence[Arc]]
"""The hops of the detour of each link that has one."""


class Cuts(NamedTuple):
    """Links are named as `--fail` takes them."""

    worst_utilization: float
    worst_cut: str | None
    """None if no cut takes a link above the busiest one of the intact network."""
    unprotected: tuple[str, ...]
    """The links that have no detour in some direction. Their traffic is lost when they are cut."""


def judge_cuts(scenario: Scenario, loads: Mapping[Resource, float], detours: Iterable[Detour]) -> Cuts:
    """Cut each link in turn, in both directions at once, and put its load on its detours."""
    capacities, ways = link_capacities(scenario.links), {detour.around: detour for detour in detours}
    worst, worst_cut = max((loads[arc] / capacity for arc, capacity in capacities.items()), default=0.0), None
    unprotected = []
    for name, (_, arcs) in zip(link_names(scenario.links), link_arcs(scenario.links), strict=True):
        added: defaultdict[Arc, float] = defaultdict(float)
        for arc in arcs:
            for hop in ways[arc].arcs() if arc in ways else ():
                added[hop] += loads[arc]
        if not all(arc in ways for arc in arcs):
            unprotected.append(name)
        highest = max(((loads[hop] + load) / capacities[hop] for hop, load in added.items()), default=0.0)
        if highest > worst:
            worst, worst_cut = highest, name
    return Cuts(worst, worst_cut, tuple(unprotected))


def irreplaceable_hosts(scenario: Scenario, routes: Iterable[Route], loads: Mapping[Resource, float]) -> Iterator[str]:
    """The compute hosts whose work does not fit into what the others have free, divided in any way."""
    import networkx as nx

    work: defaultdict[str, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    for route in routes:
        for stop in route.stops:
            work[stop.compute][stop.function] += stop.work
    sizes = {pool: size for pool, size in compute_capacities(scenario.compute).items() if isinstance(pool, Pool)}
    for lost, functions in work.items():
        graph = nx.DiGraph()
        graph.add_nodes_from(["lost", "free"])
        graph.add_edges_from((pool, "free", {"capacity": max(size - loads[pool], 0)}) for pool, size in sizes.items())
        for function, amount in functions.items():
            graph.add_edge("lost", (function,), capacity=amount)
            for host in scenario.compute:
                if host.name != lost and (pool := host.pool(function)):
                    graph.add_edge((function,), Pool(host.name, pool))
        if nx.maximum_flow_value(graph, "lost", "free") < sum(functions.values()) - SLACK * sum(sizes.values()):
            yield lost
