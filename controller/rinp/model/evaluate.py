"""The one judge of routes. It recomputes loads, feasibility and delay, and trusts nothing that a solver says."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import compress, repeat
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from rinp.model.network import ComputeHost
from rinp.model.resources import Resource, compute_capacities, link_capacities, link_latencies
from rinp.model.route import Arc, Route
from rinp.model.scenario import Scenario
from rinp.model.tally import Columns, Ints, column, numbered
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
    scenario: Scenario, routes: Iterable[Route], *, partial: bool = False, overload: bool = False
) -> Evaluation:
    """With `partial`, the shares of a demand may add up to less than 1. With `overload`, links may be full."""
    links, routes, demands = link_capacities(scenario.links), list(routes), scenario.demands
    arcs, names = list(links), list(map(attrgetter("name"), demands))
    served = numbered(map(attrgetter("demand"), routes), dict(zip(names, range(len(names)), strict=True)), len(routes))
    faults = [f"demand {routes[at].demand}: the scenario has no such demand" for at in np.flatnonzero(served < 0)]

    def as_columns(kept: NDArray[np.bool_]) -> tuple[Columns, Ints]:
        nonlocal routes, served
        routes, served = list(compress(routes, kept.tolist())), served[kept]
        columns = Columns(routes, list(map(demands.__getitem__, served.tolist())), scenario.switches, scenario.compute)
        return columns, columns.crossings(arcs)

    columns, crossings = as_columns(served >= 0)
    latencies, hosts = link_latencies(scenario.links), {host.name: host for host in scenario.compute}
    valid = columns.plainly_valid(SLACK)
    if latencies:
        owners = np.repeat(np.arange(len(routes)), np.diff(columns.first_node))
        taken = np.bincount(owners, np.array([*(latencies.get(arc, 0) for arc in arcs), 0, 0])[crossings], len(routes))
        valid &= ~(taken > np.array(list(map(attrgetter("max_latency"), columns.demands)), np.float64))
    plain = bool(valid.all())
    for at in np.flatnonzero(~valid).tolist():
        if fault := route_fault(routes[at], columns.demands[at], hosts, latencies):
            faults.append(f"demand {routes[at].demand}: {fault}")
        valid[at] = not fault
    if not valid.all():
        columns, crossings = as_columns(valid)
    shares = np.bincount(served, columns.share, len(demands))
    for at in np.flatnonzero((shares > 1 + SLACK) | ((shares < 1 - SLACK) & (not partial))):
        faults.append(f"demand {names[at]}: its shares add up to {shares[at]:.9g}")

    capacities = compute_capacities(scenario.compute)
    capacities.update(links.items())
    loads = dict.fromkeys(capacities, 0.0)
    on_links, others = columns.totals(crossings, len(arcs), plain)
    loads.update(zip(arcs, on_links.tolist(), strict=True))
    for resource, load in others.items():
        if resource in loads:
            loads[resource] = load
        else:
            faults.append(f"{resource} does not exist")
    for resource, capacity in capacities.items():
        load = loads[resource]
        if load >= capacity and not overload if isinstance(resource, Arc) else load > capacity * (1 + SLACK):
            faults.append(f"{resource} has a load of {load:.9g} on a capacity of {capacity:.9g}")
    return Evaluation(
        loads,
        capacities,
        delay=sum(link_delay(loads[arc], capacity) for arc, capacity in links.items()),
        max_utilization=max((loads[arc] / capacity for arc, capacity in links.items()), default=0.0),
        accepted=math.fsum((column(demands, "rate") * shares).tolist()),
        faults=tuple(faults),
    )


def link_delay(load: float, capacity: float) -> float:
    """The mean number of packets on an M/M/1 link."""
    return load / (capacity - load) if load < capacity else math.inf


def route_latency(route: Route, latencies: Mapping[Arc, float]) -> float:
    return sum(map(latencies.get, route.hops(), repeat(0.0)), 0.0)


def route_fault(
    route: Route, demand: Demand, hosts: Mapping[str, ComputeHost], latencies: Mapping[Arc, float]
) -> str | None:
    """Why a route does not serve its demand, links and capacities aside; None if it does."""
    path, stops = route.path, route.stops
    if not route.share > 0:
        return "a route has no share"
    if not path or path[0] != demand.source or path[-1] != demand.target:
        return f"a route does not lead from {demand.source} to {demand.target}"
    if route.lanes and len(route.lanes) != len(path) - 1:
        return "a route has not one lane for each hop"
    if demand.max_latency is not None and (latency := route_latency(route, latencies)) > demand.max_latency * (
        1 + SLACK
    ):
        return f"a route takes {latency:.9g} ms, and the limit is {demand.max_latency:.9g} ms"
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
