"""From walks over numbered resources to routes over names, and back."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from rinp.model.route import Route, Stop
from rinp.offline.kernels.arrays import Entries, Ints, Walks, floats, ints
from rinp.offline.problem import Problem

_BATCH = 4000
"""Walks that are converted at once, so that the arrays for that stay small."""


def to_routes(problem: Problem, walks: Walks) -> list[Route]:
    """The routes of the walks that are in use. Subflows of a demand that go the same way become one route."""
    used = np.flatnonzero(walks.share > 0)
    batches = (walks.take(used[at : at + _BATCH]) for at in range(0, len(used), _BATCH))
    routes = [route for batch in batches for route in _routes(problem, batch)]
    return routes if (problem.shares == 1).all() else _merged(routes)


def _routes(problem: Problem, walks: Walks) -> list[Route]:
    count, markers = len(walks.flow), len(problem.resources)
    hop_at, stop_at = np.flatnonzero(walks.resource < problem.links), np.flatnonzero(walks.resource >= markers)
    first_hop, first_stop = np.searchsorted(hop_at, walks.first), np.searchsorted(stop_at, walks.first)
    arcs, sites = walks.resource[hop_at], walks.resource[stop_at] - markers
    nodes = np.insert(problem.head[arcs], first_hop[:-1], problem.arrays.source[walks.flow])
    paths = _pieces(_named(problem.switches, nodes), first_hop + np.arange(count + 1))

    owner = np.repeat(np.arange(count), np.diff(first_stop))
    columns = (
        (np.searchsorted(hop_at, stop_at) - first_hop[owner]).tolist(),
        _named([site.host.name for site in problem.site_list], sites),
        _named([site.function for site in problem.site_list], sites),
        (walks.amount[stop_at] * walks.share[owner]).tolist(),
    )
    stops = _pieces(map(tuple.__new__, repeat(Stop), zip(*columns, strict=True)), first_stop)

    lanes: Iterable[tuple[int, ...]] = repeat(())
    if problem.tables.lane.any():
        lanes = (own if any(own) else () for own in _pieces(problem.tables.lane[arcs].tolist(), first_hop))
    latencies = problem.walk_latencies(walks).round(12).tolist() if problem.tables.latencies else repeat(None)
    names = map(problem.names.__getitem__, walks.flow.tolist())
    shares = (walks.share * problem.shares[walks.flow]).tolist()
    return Route.many(count, names, shares, paths, stops, lanes, latencies)


def _named(names: list[str], numbers: Ints) -> list[str]:
    named: list[str] = np.array(names, object)[numbers].tolist()
    return named


def _pieces(items: Iterable[Any], first: Ints) -> Iterator[tuple[Any, ...]]:
    edges = first.tolist()
    return map(tuple(items).__getitem__, map(slice, edges, edges[1:]))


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
