"""Everything that has a capacity, and how much of it a route uses."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from rinp.model.network import POOLED, ComputeHost, Link
from rinp.model.route import Arc, Route
from rinp.model.traffic import Step


@dataclass(frozen=True, slots=True)
class Pool:
    """A compute host's capacity for one function, or for all that it offers."""

    compute: str
    name: str

    def __str__(self) -> str:
        return f"compute host {self.compute}" + ("" if self.name == POOLED else f" ({self.name})")


@dataclass(frozen=True, slots=True)
class Access:
    """One direction of a compute host's access link. Every stop crosses both."""

    compute: str
    direction: Literal["in", "out"]

    def __str__(self) -> str:
        return f"access link {'into' if self.direction == 'in' else 'out of'} {self.compute}"


Resource = Arc | Pool | Access


def link_arcs(links: Iterable[Link]) -> Iterator[tuple[Link, list[Arc]]]:
    """Each link with its one or two directions. Parallel links are numbered as lanes."""
    lanes: Counter[tuple[str, str]] = Counter()
    for link in links:
        arcs = []
        for ends in [(link.source, link.target), (link.target, link.source)][: 1 if link.directed else 2]:
            arcs.append(Arc(*ends, lanes[ends]))
            lanes[ends] += 1
        yield link, arcs


def link_names(links: Sequence[Link]) -> Iterator[str]:
    """`A:B` for each link, or `A:B:LANE` where several join the same two switches."""
    parallel = Counter(frozenset((link.source, link.target)) for link in links)
    seen: Counter[frozenset[str]] = Counter()
    for link in links:
        ends = frozenset((link.source, link.target))
        yield f"{link.source}:{link.target}" + (f":{seen[ends]}" if parallel[ends] > 1 else "")
        seen[ends] += 1


def link_capacities(links: Iterable[Link]) -> dict[Arc, float]:
    return {arc: link.capacity for link, arcs in link_arcs(links) for arc in arcs}


def link_latencies(links: Iterable[Link]) -> dict[Arc, float]:
    """Milliseconds for each direction of each link that has a latency."""
    return {arc: link.latency for link, arcs in link_arcs(links) for arc in arcs if link.latency is not None}


def compute_capacities(hosts: Iterable[ComputeHost]) -> dict[Resource, float]:
    """The usable size of each pool, and of each access link that has a limit."""
    capacities: dict[Resource, float] = {}
    for host in hosts:
        capacities.update((Pool(host.name, pool), size) for pool, size in host.pools().items())
        if host.bandwidth is not None:
            capacities[Access(host.name, "in")] = capacities[Access(host.name, "out")] = host.bandwidth
    return capacities


def usage(
    routes: Iterable[Route], rate: float, chain: Sequence[Step], hosts: Mapping[str, ComputeHost]
) -> dict[Resource, float]:
    """What the routes of one flow take from each resource.

    Raises KeyError if a stop names a host that is not in `hosts` or does not offer its function.
    """
    used: dict[Resource, float] = {}
    scales = {step.function: step.scale for step in chain}
    for route in routes:
        last = {stop.function: stop for stop in route.stops}
        arcs, current, hop = list(route.arcs()), rate * route.share, 0
        taken: list[tuple[Resource, float]] = []
        for stop in route.stops:
            taken += [(arc, current) for arc in arcs[hop : stop.hop]]
            hop, host, arriving = stop.hop, hosts[stop.compute], current
            pool = host.pool(stop.function)
            if pool is None:
                raise KeyError(f"{host.name} does not offer {stop.function}")
            if last[stop.function] is stop:
                current *= scales[stop.function]
            taken.append((Pool(host.name, pool), stop.work))
            if host.bandwidth is not None:
                taken += [(Access(host.name, "in"), arriving), (Access(host.name, "out"), current)]
        taken += [(arc, current) for arc in arcs[hop:]]
        for resource, amount in taken:
            used[resource] = used.get(resource, 0.0) + amount
    return used
