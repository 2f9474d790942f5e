"""From walks over numbered resources to routes over names, and back."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from rinp.model.route import Route, Stop
from rinp.offline.kernels.arrays import Entries, Walks, floats, ints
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
    latencies = problem.walk_latencies(walks).round(12).tolist() if problem.latencies else [None] * len(walks.flow)
    routes = []
    for walk, (flow, share) in enumerate(zip(walks.flow.tolist(), walks.share.tolist(), strict=True)):
        demand, part, _ = problem.flows[flow]
        begin, end = first_hop[walk], first_hop[walk + 1]
        stops = [
            Stop(stop_hop[at] - begin, hosts[stop_site[at]], functions[stop_site[at]], stop_work[at] * share)
            for at in range(first_stop[walk], first_stop[walk + 1])
        ]
        own_lanes = tuple(lane_list[begin:end]) if lane_list and any(lane_list[begin:end]) else ()
        path = demand.source, *names[begin:end]
        routes.append(Route(demand.name, share * part, path, tuple(stops), own_lanes, latencies[walk]))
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
        merged.append(replace(first, share=1.0 if abs(share - 1) < 1e-12 else share, stops=stops))
    return merged


def stop_entries(problem: Problem, site: int, work: float, arriving: float, leaving: float) -> Entries:
    sites = problem.sites
    entries = [(int(sites.marker[site]), work), (int(sites.pool[site]), work * float(sites.weight[site]))]
    access = int(sites.access[site])
    return entries if access < 0 else [*entries, (access, arriving), (access + 1, leaving)]


def to_walks(problem: Problem, routes: Iterable[tuple[int, Route]]) -> Walks:
    """The walk of each flow, in ascending order, along a valid route of its demand.

    A flow is left out if its route stops at a host that it may not use.
    """
    arrays = problem.arrays
    first_steps = arrays.first_step[arrays.first_order].tolist()
    first_site, end_site = arrays.first_site.tolist(), arrays.end_site.tolist()
    hosts, sites = [site.host.name for site in problem.site_list], [array.tolist() for array in problem.sites]
    flows: list[int] = []
    first, resources, amounts = [0], list[int](), list[float]()
    for flow, route in routes:
        demand, share, _ = problem.flows[flow]
        steps = {step.function: (at, step.scale) for at, step in enumerate(demand.chain, first_steps[flow])}
        last = {stop.function: stop for stop in route.stops}
        arcs, rate, hop = problem.arcs_of(route), demand.rate * share, 0
        for stop in route.stops:
            step, scale = steps[stop.function]
            if stop.compute not in hosts[first_site[step] : end_site[step]]:
                del resources[first[-1] :], amounts[first[-1] :]
                break
            site = hosts.index(stop.compute, first_site[step])
            _, pool, weight, access, marker = (column[site] for column in sites)
            work, leaving = stop.work * share / route.share, rate * scale if last[stop.function] is stop else rate
            resources += [*arcs[hop : stop.hop], marker, pool, *([access, access + 1] if access >= 0 else [])]
            amounts += [rate] * (stop.hop - hop) + [work, work * weight, *([rate, leaving] if access >= 0 else [])]
            rate, hop = leaving, stop.hop
        else:
            resources += arcs[hop:]
            amounts += [rate] * (len(arcs) - hop)
            flows.append(flow)
            first.append(len(resources))
    return Walks(ints(flows), np.ones(len(flows)), ints(first), ints(resources), floats(amounts))
