"""Routes as columns, so that the evaluator adds up the loads of many at once."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, repeat
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rinp.model.network import ComputeHost
from rinp.model.resources import Access, Pool, Resource
from rinp.model.route import Arc, Route
from rinp.model.traffic import Demand

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def column(items: Sequence[Any], name: str) -> Floats:
    return np.fromiter(map(attrgetter(name), items), np.float64, len(items))


def numbered(names: Iterable[Any], numbers: Mapping[Any, int], count: int) -> Ints:
    """-1 for a name that has no number."""
    return np.fromiter(map(numbers.get, names, repeat(-1)), np.int64, count)


def flattened(items: Sequence[Any], name: str) -> tuple[list[Any], Ints]:
    """The members of an attribute of all items, and where each item's begin, followed by their end."""
    groups, first = list(map(attrgetter(name), items)), np.zeros(len(items) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, groups), np.int64, len(groups)), out=first[1:])
    return list(chain.from_iterable(groups)), first


class Columns:
    """Routes with the demand of each. There are arrays over routes, over the switches of all paths, and over stops."""

    def __init__(
        self, routes: Sequence[Route], demands: Sequence[Demand], switches: Iterable[str], hosts: Sequence[ComputeHost]
    ) -> None:
        self.routes, self.demands, self._hosts = routes, demands, hosts
        self.node = {name: number for number, name in enumerate(switches)}
        self.share = column(routes, "share")
        self._names, self.first_node = flattened(routes, "path")
        self.nodes = numbered(self._names, self.node, len(self._names))
        stops, self.first_stop = flattened(routes, "stops")
        self.owner = np.repeat(np.arange(len(routes)), np.diff(self.first_stop))
        self.hop = np.fromiter(map(itemgetter(0), stops), np.int64, len(stops))
        self.host = numbered(map(itemgetter(1), stops), {host.name: at for at, host in enumerate(hosts)}, len(stops))
        functions = list(map(itemgetter(2), stops))
        self.functions = {name: at for at, name in enumerate(dict.fromkeys(functions))}
        self.function = numbered(functions, self.functions, len(stops))
        self.work = np.fromiter(map(itemgetter(3), stops), np.float64, len(stops))
        self.steps, self.first_step = flattened(demands, "chain")

    def plainly_valid(self, slack: float) -> NDArray[np.bool_]:
        """The routes that serve their demands with one stop for each step, in order. Others may be valid too.

        It leaves latency to the caller.
        """
        count, owner = len(self.routes), self.owner
        if not len(self.nodes):
            return np.zeros(count, bool)
        lengths, lanes = (
            np.diff(self.first_node),
            np.fromiter(map(len, map(attrgetter("lanes"), self.routes)), int, count),
        )
        valid: NDArray[np.bool_] = (self.share > 0) & (lengths > 0) & ((lanes == 0) | (lanes == lengths - 1))
        for end, place in ("source", self.first_node[:-1]), ("target", self.first_node[1:] - 1):
            wanted = numbered(map(attrgetter(end), self.demands), self.node, count)
            valid &= (self.nodes.take(place, mode="clip") == wanted) & (wanted >= 0)
        valid &= np.diff(self.first_stop) == np.diff(self.first_step)
        if len(owner) and self.steps:
            depth = np.arange(len(owner)) - self.first_stop[owner]
            step = np.minimum(self.first_step[owner] + depth, len(self.steps) - 1)
            function = numbered(map(attrgetter("function"), self.steps), self.functions, len(self.steps))
            work = column(self.steps, "work")[step]
            at = np.array([*(self.node.get(host.at, -2) for host in self._hosts), -2])
            offers = [[host.pool(name) is not None for name in self.functions] for host in self._hosts]
            good = np.array([*offers, [False] * len(self.functions)])[self.host, self.function]
            good &= (self.function == function[step]) & (self.work >= 0)
            good &= np.abs(self.work - self.share[owner] * work) <= slack * work
            good &= (self.hop >= np.where(depth, np.roll(self.hop, 1), 0)) & (self.hop < lengths[owner])
            good &= self.nodes.take(self.first_node[owner] + self.hop, mode="clip") == at[self.host]
            valid[owner[~good]] = False
        return valid

    def crossings(self, arcs: Sequence[Arc]) -> Ints:
        """For each switch of each path, the number of the link that it is left by.

        That is `len(arcs)` at the end of a path, and -1 for a link that does not exist.
        """
        size, width = len(self.node) + 1, 1 + max((arc.lane for arc in arcs), default=0)
        lane = np.zeros(len(self.nodes), np.int64)
        if any(map(attrgetter("lanes"), self.routes)):
            for route, first in zip(self.routes, self.first_node.tolist(), strict=False):
                lane[first : first + min(len(route.lanes), len(route.path))] = route.lanes[: len(route.path)]
        keys = [((self.node[source] + 1) * size + self.node[target] + 1) * width + own for source, target, own in arcs]
        wanted = np.where(
            (lane >= 0) & (lane < width), ((self.nodes + 1) * size + np.roll(self.nodes, -1) + 1) * width + lane, 0
        )
        if size * size * width <= 4 * len(wanted) + 10_000:
            table = np.full(size * size * width, -1)
            table[keys] = np.arange(len(arcs))
            found = table[wanted]
        else:
            found = numbered(wanted.tolist(), {key: at for at, key in enumerate(keys)}, len(wanted))
        found[self.first_node[1:][np.diff(self.first_node) > 0] - 1] = len(arcs)
        return found

    def totals(self, crossings: Ints, links: int, plain: bool) -> tuple[Floats, dict[Resource, float]]:
        """The sum of `resources.usage`: on each link, and on all else, which includes links that do not exist.

        The routes must be valid. `plain` says that they are all plainly so.
        """
        count, owner = len(self.routes), self.owner
        # Each route has a leg before each stop, and one more.
        leg, begins = np.arange(len(owner)) + owner, self.first_stop[:-1] + np.arange(count)
        rates, ends = np.empty(len(owner) + count), np.empty(len(owner) + count, np.int64)
        rates[begins] = column(self.demands, "rate") * self.share
        ends[leg], ends[self.first_stop[1:] + np.arange(count)] = self.first_node[owner] + self.hop, self.first_node[1:]
        scale = column(self.steps, "scale") if plain else self._scales()
        depth = np.arange(len(owner)) - self.first_stop[owner]
        for level in range(depth.max(initial=-1) + 1):
            own = np.flatnonzero(depth == level)
            rates[leg[own] + 1] = rates[leg[own]] * scale[own]
        carried = np.repeat(rates, np.diff(ends, prepend=0))
        on_links = np.bincount(crossings + 1, carried, links + 2).astype(np.float64)[1:-1]

        others: dict[Resource, float] = {}
        for place in np.flatnonzero(crossings < 0).tolist():
            route = int(np.searchsorted(self.first_node, place, side="right")) - 1
            arc = list(self.routes[route].arcs())[place - self.first_node[route]]
            others[arc] = others.get(arc, 0.0) + float(carried[place])
        shape = len(self._hosts), len(self.functions)
        work = np.bincount(self.host * shape[1] + self.function, self.work, shape[0] * shape[1]).reshape(shape).tolist()
        arriving, leaving = (np.bincount(self.host, rates[leg + after], shape[0]).tolist() for after in (0, 1))
        for host, done, into, out in zip(self._hosts, work, arriving, leaving, strict=True):
            for function, amount in zip(self.functions, done, strict=True):
                if amount:
                    pool = Pool(host.name, host.pool(function) or function)
                    others[pool] = others.get(pool, 0.0) + amount
            if host.bandwidth is not None:
                others[Access(host.name, "in")], others[Access(host.name, "out")] = float(into), float(out)
        return on_links, others

    def _scales(self) -> Floats:
        """What each stop multiplies the rate by: the scale of its step, if it is that step's last."""
        scales: list[float] = []
        for route, demand in zip(self.routes, self.demands, strict=True):
            left = {step.function: step.scale for step in demand.chain}
            scales += reversed([left.pop(stop.function, 1.0) for stop in reversed(route.stops)])
        return np.array(scales, np.float64)
