"""The one judge of routes. It recomputes loads, feasibility and delay, and trusts nothing that a solver says."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import compress, repeat
from operator import attrgetter
from types import MappingProxyType

import numpy as np

from rinp.model.endings import Functions, service_of
from rinp.model.network import ComputeHost
from rinp.model.resources import Resource, compute_capacities
from rinp.model.route import Arc, Route
from rinp.model.scenario import Scenario
from rinp.model.tables import Tables, numbered, numbering
from rinp.model.tally import Tally
from rinp.model.traffic import Demand

SLACK = 1e-7
"""The relative rounding error allowed in shares, work and hard limits. Links get none."""


@dataclass(frozen=True, slots=True)
class Evaluation:
    """What a set of routes does to a scenario."""

    loads: dict[Resource, float]
    """Every resource of the scenario, used or not."""
    capacities: dict[Resource, float]
    delay: float
    """The sum of f / (C - f) over links; infinite if one is full."""
    max_utilization: float
    """Of the busiest link."""
    accepted: float
    """Mbit/s carried, as it enters."""
    faults: tuple[str, ...]
    """All that is wrong; empty if the routes are a valid plan."""


def evaluate(
    scenario: Scenario,
    routes: Iterable[Route],
    *,
    partial: bool = False,
    overload: bool = False,
    tables: Tables | None = None,
) -> Evaluation:
    """With `partial`, the shares of a demand may add up to less than 1. With `overload`, links may be full.

    A caller that has the scenario's `tables` already can pass them.
    """
    tables, faults = tables or Tables(scenario), list[str]()
    tally, plain = _valid_routes(scenario, tables, list(routes), faults)
    shares = np.bincount(tally.served, tally.share, len(scenario.demands))
    for at in np.flatnonzero((shares > 1 + SLACK) | ((shares < 1 - SLACK) & (not partial))):
        faults.append(f"demand {scenario.demands[at].name}: its shares add up to {shares[at]:.9g}")
    on_links, others = tally.totals(scenario.demands, plain)
    capacities = compute_capacities(scenario.compute)
    loads = {resource: others.pop(resource, 0.0) for resource in capacities}
    faults += [f"{resource} does not exist" for resource in others]
    over = [resource for resource, size in capacities.items() if loads[resource] > size * (1 + SLACK)]
    capacities.update(tables.links.items())
    loads.update(zip(tables.arcs, on_links.tolist(), strict=True))
    full = np.flatnonzero(on_links >= tables.capacity)
    for resource in [*over, *(tables.arcs[at] for at in full if not overload)]:
        faults.append(f"{resource} has a load of {loads[resource]:.9g} on a capacity of {capacities[resource]:.9g}")
    return Evaluation(
        loads,
        capacities,
        delay=math.inf if len(full) else float((on_links / (tables.capacity - on_links)).sum()),
        max_utilization=float((on_links / tables.capacity).max(initial=0)),
        accepted=math.fsum((tables.demands.rate * shares).tolist()),
        faults=tuple(faults),
    )


def _valid_routes(scenario: Scenario, tables: Tables, routes: list[Route], faults: list[str]) -> tuple[Tally, bool]:
    """Those that serve their demands, and whether all plainly do. The faults of the others are added to `faults`."""
    served = numbered(map(attrgetter("demand"), routes), numbering(tables.demands.names), len(routes))
    faults += [f"demand {routes[at].demand}: the scenario has no such demand" for at in np.flatnonzero(served < 0)]
    if faults:
        routes, served = list(compress(routes, served >= 0)), served[served >= 0]
    tally, hosts = Tally(routes, served, tables, scenario.compute), {host.name: host for host in scenario.compute}
    valid = tally.plainly_valid(SLACK)
    if any(function.address for function in scenario.functions.values()):
        valid &= np.array([not service_of(each.chain, scenario.functions) for each in scenario.demands], bool)[served]
    doubtful = np.flatnonzero(~valid).tolist()
    for at in doubtful:
        if fault := route_fault(routes[at], scenario.demands[served[at]], hosts, tables.latencies, scenario.functions):
            faults.append(f"demand {routes[at].demand}: {fault}")
        valid[at] = not fault
    if not valid.all():
        tally = Tally(list(compress(routes, valid)), served[valid], tables, scenario.compute)
    return tally, not doubtful


def route_latency(route: Route, latencies: Mapping[Arc, float]) -> float:
    return sum(map(latencies.get, route.hops(), repeat(0.0)), 0.0)


def latency_fault(route: Route, limit: float, latencies: Mapping[Arc, float]) -> str | None:
    latency = route_latency(route, latencies)
    return f"a route takes {latency:.9g} ms, and the limit is {limit:.9g} ms" if latency > limit * (1 + SLACK) else None


def route_fault(
    route: Route,
    demand: Demand,
    hosts: Mapping[str, ComputeHost],
    latencies: Mapping[Arc, float],
    functions: Functions = MappingProxyType({}),
) -> str | None:
    """Why a route does not serve its demand, links and capacities aside; None if it does."""
    path, stops = route.path, route.stops
    if not route.share > 0:
        return "a route has no share"
    if service := service_of(demand.chain, functions):
        if not (path and stops) or path[0] != demand.source or stops[-1].hop != len(path) - 1:
            return f"a route does not lead from {demand.source} to a host of {service}"
        if holder := next(
            (each for each in stops[:-1] if each.compute in hosts and hosts[each.compute].can_end(service)), None
        ):
            return f"compute host {holder.compute} holds the address of {service}, so it cannot do {holder.function}"
    elif not path or path[0] != demand.source or path[-1] != demand.target:
        return f"a route does not lead from {demand.source} to {demand.target}"
    if route.lanes and len(route.lanes) != len(path) - 1:
        return "a route has not one lane for each hop"
    if demand.max_latency is not None and (fault := latency_fault(route, demand.max_latency, latencies)):
        return fault
    reached = 0
    places: dict[str, list[int]] = {}
    for place, (hop, compute, function, work) in enumerate(stops):
        host = hosts.get(compute)
        if not reached <= hop < len(path):
            return "the stops are not in the order of the path"
        if host is None or host.at != path[hop]:
            return f"compute host {compute} is not at {path[hop]}"
        if host.pool(function) is None:
            return f"compute host {compute} does not offer {function}"
        if not work >= 0:
            return f"a stop does a negative amount of {function}"
        reached = hop
        places.setdefault(function, []).append(place)
    previous = -1
    for step in demand.chain:
        own = places.pop(step.function, None)
        if own is None:
            return f"a route skips {step.function}"
        if len(own) > 1 and not step.divisible:
            return f"{step.function} is not divisible"
        if demand.ordered and own[0] < previous:
            return f"{step.function} is out of order"
        done = stops[own[0]].work if len(own) == 1 else sum(stops[place].work for place in own)
        if abs(done - route.share * step.work) > SLACK * step.work:
            return f"a route does {done:.9g} of {step.function}, not {route.share * step.work:.9g}"
        previous = own[-1]
    return f"{next(iter(places))} is not in the chain" if places else None
