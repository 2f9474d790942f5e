"""The one judge of routes. It recomputes loads, feasibility and delay, and trusts nothing that a solver says."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import repeat

from rinp.model.network import ComputeHost
from rinp.model.resources import Access, Pool, Resource, compute_capacities, link_capacities, link_latencies
from rinp.model.route import Arc, Route
from rinp.model.scenario import Scenario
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
    links, latencies = link_capacities(scenario.links), link_latencies(scenario.links)
    hosts = {host.name: host for host in scenario.compute}
    demands = {demand.name: demand for demand in scenario.demands}
    shares = dict.fromkeys(demands, 0.0)
    tally = _Tally(hosts)
    faults = []
    for route in routes:
        demand = demands.get(route.demand)
        fault = route_fault(route, demand, hosts, latencies) if demand else "the scenario has no such demand"
        if fault:
            faults.append(f"demand {route.demand}: {fault}")
        elif demand:
            shares[demand.name] += route.share
            tally.add(route, demand)
    for name, share in shares.items():
        if share > 1 + SLACK or (share < 1 - SLACK and not partial):
            faults.append(f"demand {name}: its shares add up to {share:.9g}")
    capacities = compute_capacities(scenario.compute)
    capacities.update(links.items())
    loads = dict.fromkeys(capacities, 0.0)
    for resource, load in tally.totals():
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
        accepted=sum(demands[name].rate * share for name, share in shares.items()),
        faults=tuple(faults),
    )


def link_delay(load: float, capacity: float) -> float:
    """The mean number of packets on an M/M/1 link."""
    return load / (capacity - load) if load < capacity else math.inf


def route_latency(route: Route, latencies: Mapping[Arc, float]) -> float:
    return sum(map(latencies.get, route.hops(), repeat(0.0)), 0.0)


def latency_fault(route: Route, limit: float, latencies: Mapping[Arc, float]) -> str | None:
    latency = route_latency(route, latencies)
    return f"a route takes {latency:.9g} ms, and the limit is {limit:.9g} ms" if latency > limit * (1 + SLACK) else None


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


class _Tally:
    """The sum of `resources.usage` over many routes. It counts on plain tuples, which is several times faster."""

    def __init__(self, hosts: Mapping[str, ComputeHost]) -> None:
        self._hosts = hosts
        self._traffic: defaultdict[tuple[str, str, int], float] = defaultdict(float)
        self._work: defaultdict[tuple[str, str], float] = defaultdict(float)
        self._arriving: defaultdict[str, float] = defaultdict(float)
        self._leaving: defaultdict[str, float] = defaultdict(float)

    def add(self, route: Route, demand: Demand) -> None:
        path, traffic = route.path, self._traffic
        rate = demand.rate * route.share
        rates = [rate] * len(path)
        scales = {step.function: step.scale for step in demand.chain if step.scale != 1}
        last = {stop.function: place for place, stop in enumerate(route.stops)} if scales else {}
        for place, (hop, compute, function, work) in enumerate(route.stops):
            self._work[compute, function] += work
            self._arriving[compute] += rate
            if function in scales and last[function] == place:
                rate *= scales[function]
                rates[hop:] = [rate] * (len(path) - hop)
            self._leaving[compute] += rate
        for arc, carried in zip(route.hops(), rates, strict=False):
            traffic[arc] += carried

    def totals(self) -> Iterator[tuple[Resource, float]]:
        yield from ((Arc(*arc), load) for arc, load in self._traffic.items())
        pools: defaultdict[Pool, float] = defaultdict(float)
        for (compute, function), work in self._work.items():
            pools[Pool(compute, self._hosts[compute].pool(function) or function)] += work
        yield from pools.items()
        for compute, arriving in self._arriving.items():
            if self._hosts[compute].bandwidth is not None:
                yield Access(compute, "in"), arriving
                yield Access(compute, "out"), self._leaving[compute]
