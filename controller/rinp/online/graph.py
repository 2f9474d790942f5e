"""The split graph as arrays, and the walks through it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from rinp.model.endings import Barred
from rinp.model.ledger import Claim, Ledger
from rinp.model.network import ComputeHost
from rinp.model.resources import Access, Pool
from rinp.model.route import Arc, Route, Stop
from rinp.model.traffic import Step
from rinp.online.request import ANYWHERE
from rinp.online.search import HOP, LINK, Floats, Ints, account, cheapest

_AMOUNTS = attrgetter("function", "work", "scale")
_WORK = attrgetter("function", "work")
_MOST_WAYS = 1 << 13
_NO_PLACES = np.zeros(0, np.int64)
_Way = tuple[tuple[str, ...], tuple[Stop, ...], tuple[int, ...]]
"""The path, stops and lanes of a route."""


class Shape(NamedTuple):
    """A chain at a rate, in the form that the search reads."""

    pools: Ints
    amounts: Floats
    weights: Floats


class Walk(NamedTuple):
    """A path through the split graph."""

    edges: Ints
    """From the target back to the source."""
    claim: Claim
    price: float
    overflowing: Ints
    """The crossings of a resource that has room for each, but not for all."""
    cost: float
    """What the search compares: the price, and what it adds for each hop."""


class SplitGraph:
    """The links and compute hosts that new routes may use."""

    def __init__(
        self,
        ledger: Ledger,
        switches: Iterable[str],
        arcs: Iterable[Arc],
        hosts: Iterable[ComputeHost],
        unit: float,
    ) -> None:
        self.switches = {name: number for number, name in enumerate(switches)}
        self.hosts = list(hosts)
        self.links = {arc: ledger.numbers[arc] for arc in arcs}
        self._ledger, self._unit = ledger, unit
        self._shapes: dict[object, Shape] = {}
        self._ways: dict[object, _Way] = {}
        self._path = self._resources = self._places = _NO_PLACES
        self._totals = np.zeros(0)
        numbers = ledger.numbers
        leaving: list[list[tuple[int, int, int, int]]] = [[] for _ in self.switches]
        for arc in self.links:
            leaving[self.switches[arc.source]].append((self.switches[arc.target], numbers[arc], -1, -1))
        for number, host in enumerate(self.hosts):
            access = (-1, -1)
            if host.bandwidth is not None:
                access = numbers[Access(host.name, "in")], numbers[Access(host.name, "out")]
            leaving[self.switches[host.at]].append((-1, number, *access))
        self._rows = [row for rows in leaving for row in rows]
        by_number = {number: arc for arc, number in self.links.items()}
        self._arcs = [by_number[row[1]] if row[0] >= 0 else None for row in self._rows]
        self._edges = np.array(self._rows, np.int64).reshape(-1, 4)
        self._latencies = np.zeros(len(self._rows))
        self._first_edge = np.cumsum([0, *map(len, leaving)], dtype=np.int64)

    def shape(
        self, rate: float, chain: Sequence[Step], hosts: Sequence[str | None] | None, barred: Barred = frozenset()
    ) -> Shape:
        """The arrays for a chain, with each step held to one of `hosts` if they are given."""
        key = (rate, barred, tuple(hosts or ()), *map(_AMOUNTS, chain))
        if (shape := self._shapes.get(key)) is None:
            if len(self._shapes) > 4096:
                self._shapes.clear()
            pools = np.full((len(chain), len(self.hosts)), -1, np.int64)
            amounts, current = np.zeros((len(chain) + 1, 4)), rate
            for index, step in enumerate(chain):
                amounts[index] = current, step.work, current, current * step.scale
                current *= step.scale
                for number, host in enumerate(self.hosts):
                    pool = None if (host.name, step.function) in barred else host.pool(step.function)
                    if pool is not None and (hosts is None or hosts[index] in (None, host.name)):
                        pools[index, number] = self._ledger.numbers[Pool(host.name, pool)]
            amounts[-1, LINK] = current
            shape = self._shapes[key] = Shape(pools, amounts, amounts * (1, self._unit, 1, 1) / (rate or 1.0))
        return shape

    def walk(
        self,
        source: str,
        target: str,
        shape: Shape,
        price: Floats,
        room: Floats,
        banned: Ints = _NO_PLACES,
        per_ms: float = 0.0,
        per_hop: float = HOP,
    ) -> Walk | None:
        """The cheapest walk whose every crossing, taken alone, has room.

        The search adds `per_ms` to the price for each millisecond. If that is infinite, it finds the fastest walk.
        """
        start, end = self.switches[source], -1 if target == ANYWHERE else self.switches[target]
        pools, amounts, weights = shape
        costs, per_ms, hop = (price, per_ms, per_hop) if per_ms < math.inf else (np.zeros_like(price), 1.0, HOP)
        self._make_room(len(self.switches) * len(amounts))
        length = cheapest(
            self._first_edge,
            self._edges,
            pools,
            amounts,
            weights,
            costs,
            self._latencies,
            per_ms,
            hop,
            room,
            banned,
            start,
            end,
            self._path,
        )
        return None if length < 0 else self._accounted(self._path[:length].copy(), shape, price, room, per_hop)

    def follow(self, route: Route, shape: Shape, room: Floats) -> Walk:
        """The walk of a route that was chosen elsewhere. Raises ValueError if the graph has none."""
        path, lanes, edges = route.path, route.lanes or [0] * len(route.path), list[int]()
        hosts, hops = {host.name: number for number, host in enumerate(self.hosts)}, [stop.hop for stop in route.stops]
        if hops != sorted(hops) or not all(0 <= hop < len(path) for hop in hops):
            raise ValueError("its stops are not in the order of its path")
        for leg, (first, last) in enumerate(zip([0, *hops], [*hops, len(path) - 1], strict=True)):
            if len(set(path[first : last + 1])) <= last - first:
                raise ValueError("it passes a switch twice between two stops")
            for hop in range(first, last):
                arc = Arc(path[hop], path[hop + 1], lanes[hop])
                edges.append(self._edge(arc.source, False, self._ledger.numbers.get(arc), f"{arc} is not in service"))
            if leg < len(hops):
                stop = route.stops[leg]
                host, fault = hosts.get(stop.compute), f"{stop.compute} cannot do its {stop.function} at {path[last]}"
                if host is None or shape.pools[leg, host] < 0:
                    raise ValueError(fault)
                edges.append(self._edge(path[last], True, host, fault))
        self._make_room(len(edges))
        return self._accounted(np.array(edges[::-1], np.int64), shape, np.zeros_like(room), room, 0.0)

    def _make_room(self, edges: int) -> None:
        """In the arrays that the compiled functions write, for a walk of so many edges."""
        if edges > len(self._path):
            self._path, self._totals = np.empty(edges, np.int64), np.empty(3 * edges)
            self._resources, self._places = np.empty(3 * edges, np.int64), np.empty(3 * edges, np.int64)

    def _accounted(self, edges: Ints, shape: Shape, price: Floats, room: Floats, per_hop: float) -> Walk:
        resources, totals, places = self._resources, self._totals, self._places
        distinct, cost, guilty = account(edges, self._edges, *shape, price, room, resources, totals, places)
        claim = Claim(resources[:distinct].copy(), _shared_amounts(totals[:distinct].tobytes()))
        overflowing = places[:guilty].copy() if guilty else _NO_PLACES
        return Walk(edges, claim, float(cost), overflowing, cost + per_hop * len(edges))

    def set_latencies(self, latencies: Mapping[Arc, float]) -> None:
        """A link that is left out takes no time."""
        numbers = self._ledger.numbers
        known = {numbers[arc]: latency for arc, latency in latencies.items() if arc in numbers}
        self._latencies = np.array([known.get(row[1], 0.0) * (row[0] >= 0) for row in self._rows], np.float64)

    def latency(self, walk: Walk) -> float:
        return float(self._latencies[walk.edges].sum())

    def crossings(self, walk: Walk, links: Ints) -> Ints:
        """Where the walk crosses these links, in the form of `overflowing`."""
        edges = walk.edges[::-1]
        is_stop = self._edges[edges, 0] < 0
        places = np.cumsum(is_stop) * len(self._edges) + edges
        return np.asarray(places[~is_stop & np.isin(self._edges[edges, 1], links)], np.int64)

    def route(self, name: str, source: str, walk: Walk, chain: Sequence[Step]) -> Route:
        """Flows that take the same way share its tuples."""
        key = source, walk.edges.tobytes(), *map(_WORK, chain)
        if (way := self._ways.get(key)) is None:
            if len(self._ways) >= _MOST_WAYS:
                self._ways.clear()
            way = self._ways[key] = self._way(source, walk, chain)
        return Route(name, 1.0, *way)

    def _way(self, source: str, walk: Walk, chain: Sequence[Step]) -> _Way:
        path, lanes = [source], []
        stops: list[Stop] = []
        for edge in reversed(walk.edges.tolist()):
            if arc := self._arcs[edge]:
                path.append(arc[1])
                lanes.append(arc[2])
            else:
                step = chain[len(stops)]
                stops.append(Stop(len(lanes), self.hosts[self._rows[edge][1]].name, step.function, step.work))
        return tuple(path), _shared_stops(tuple(stops)), tuple(lanes) if any(lanes) else ()

    def _edge(self, switch: str, is_stop: bool, number: int | None, fault: str) -> int:
        """The edge from a switch through the link, or the host, of that number."""
        at = self.switches.get(switch)
        for edge in range(self._first_edge[at], self._first_edge[at + 1]) if at is not None else ():
            if (self._rows[edge][0] < 0, self._rows[edge][1]) == (is_stop, number):
                return edge
        raise ValueError(fault)


@lru_cache(maxsize=4096)
def _shared_stops(stops: tuple[Stop, ...]) -> tuple[Stop, ...]:
    """One object for all the routes that have these stops."""
    return stops


@lru_cache(maxsize=4096)
def _shared_amounts(packed: bytes) -> Floats:
    """One array for all the claims that have these amounts."""
    return np.frombuffer(packed).copy()
