"""From walks over numbered resources to routes over names, and back."""

from collections.abc import Iterable

import numpy as np

from rinp.model.route import Route, Stop
from rinp.offline.kernels.arrays import Entries, Walks
from rinp.offline.problem import Problem


def to_routes(problem: Problem, walks: Walks) -> list[Route]:
    """The routes of the walks that are in use. Subflows of a demand that go the same way become one route."""
    walks = walks if (walks.share > 0).all() else walks.take(walks.share > 0)
    is_link, is_stop = walks.resource < problem.links, walks.resource >= len(problem.resources)
    hops_before = np.concatenate([[0], np.cumsum(is_link)])
    first_hop = hops_before[walks.first].tolist()
    first_stop = np.concatenate([[0], np.cumsum(is_stop)])[walks.first].tolist()
    arcs = walks.resource[is_link]
    names = np.array([arc.target for arc in problem.arcs], object)[arcs].tolist()
    lanes = np.array([arc.lane for arc in problem.arcs], np.int64)[arcs]
    lane_list = lanes.tolist() if lanes.any() else []
    hosts, functions = [site.host.name for site in problem.site_list], [site.function for site in problem.site_list]
    stop_hop, stop_work = hops_before[:-1][is_stop].tolist(), walks.amount[is_stop].tolist()
    stop_site = (walks.resource[is_stop] - len(problem.resources)).tolist()
    routes = []
    for walk, (flow, share) in enumerate(zip(walks.flow.tolist(), walks.share.tolist(), strict=True)):
        demand, part, _ = problem.flows[flow]
        begin, end = first_hop[walk], first_hop[walk + 1]
        stops = [
            Stop(stop_hop[at] - begin, hosts[stop_site[at]], functions[stop_site[at]], stop_work[at] * share)
            for at in range(first_stop[walk], first_stop[walk + 1])
        ]
        own_lanes = tuple(lane_list[begin:end]) if lane_list and any(lane_list[begin:end]) else ()
        routes.append(Route(demand.name, share * part, (demand.source, *names[begin:end]), tuple(stops), own_lanes))
    return routes if all(flow.share == 1 for flow in problem.flows) else _merged(routes)


def _merged(routes: Iterable[Route]) -> list[Route]:
    groups: dict[object, list[Route]] = {}
    for route in routes:
        key = route.demand, route.path, route.lanes, tuple(stop[:3] for stop in route.stops)
        groups.setdefault(key, []).append(route)
    merged = []
    for same in groups.values():
        first = same[0]
        stops = tuple(
            Stop(*stop[:3], sum(route.stops[at].work for route in same)) for at, stop in enumerate(first.stops)
        )
        share = sum(route.share for route in same)
        merged.append(Route(first.demand, 1.0 if abs(share - 1) < 1e-12 else share, first.path, stops, first.lanes))
    return merged


def stop_entries(problem: Problem, site: int, work: float, arriving: float, leaving: float) -> Entries:
    sites = problem.sites
    entries = [(int(sites.marker[site]), work), (int(sites.pool[site]), work * float(sites.weight[site]))]
    access = int(sites.access[site])
    return entries if access < 0 else [*entries, (access, arriving), (access + 1, leaving)]


def to_entries(problem: Problem, flow: int, route: Route) -> Entries | None:
    """The walk of a flow that follows a valid route of its demand; None if it stops at a host that it may not use."""
    demand, share, _ = problem.flows[flow]
    steps = dict(zip((step.function for step in demand.chain), problem.steps(flow), strict=True))
    last = {stop.function: at for at, stop in enumerate(route.stops)}
    arcs = problem.arcs_of(route)
    rate, hop = demand.rate * share, 0
    entries: Entries = []
    for at, stop in enumerate(route.stops):
        step = steps[stop.function]
        site = next((s for s in problem.menu(step) if problem.site_list[s].host.name == stop.compute), None)
        if site is None:
            return None
        leaving = rate * float(problem.arrays.scale[step]) if last[stop.function] == at else rate
        entries += [(arc, rate) for arc in arcs[hop : stop.hop]]
        entries += stop_entries(problem, site, stop.work * share / route.share, rate, leaving)
        rate, hop = leaving, stop.hop
    return entries + [(arc, rate) for arc in arcs[hop:]]
