"""Routes as arrays, so that the evaluator checks and adds up many at once."""

from collections.abc import Sequence
from itertools import chain
from operator import attrgetter, itemgetter

import numpy as np

from rinp.model.network import ComputeHost
from rinp.model.resources import Access, Pool, Resource
from rinp.model.route import Route
from rinp.model.tables import Flags, Floats, Ints, Tables, column, numbered, numbering, starts
from rinp.model.traffic import Demand


class Tally:
    """It has arrays over routes, over the switches of all paths, and over all stops."""

    def __init__(self, routes: Sequence[Route], served: Ints, tables: Tables, hosts: Sequence[ComputeHost]) -> None:
        """`served` has the number of each route's demand."""
        self.routes, self.served, self._tables, self._hosts = routes, served, tables, hosts
        self.share: Floats = np.fromiter(map(attrgetter("share"), routes), np.float64, len(routes))
        paths, stops, self._lanes = (list(map(attrgetter(name), routes)) for name in ("path", "stops", "lanes"))
        self._first_node, self._first_stop = starts(paths), starts(stops)
        self._lengths = self._first_node[1:] - self._first_node[:-1]
        self._nodes = numbered(chain.from_iterable(paths), tables.node, self._first_node[-1])
        self._crossings = self._find_links()
        self._stop_counts = self._first_stop[1:] - self._first_stop[:-1]
        self._owner = np.arange(len(routes)).repeat(self._stop_counts)
        self._depth = np.arange(len(self._owner)) - self._first_stop[self._owner]
        stops = list(chain.from_iterable(stops))
        self._hop, self._work = column(stops, 0, np.int64), column(stops, 3)
        self._host = numbered(map(itemgetter(1), stops), numbering(host.name for host in hosts), len(stops))
        self._function = numbered(map(itemgetter(2), stops), tables.demands.functions, len(stops))
        self._step = tables.demands.first_step[served[self._owner]] + self._depth
        """The step of each stop, if its route has one stop for each step, in order."""

    def _find_links(self) -> Ints:
        """For each switch of each path, the link that it is left by, counted from 2.

        That is 1 at the end of a path, and 0 for a link that does not exist.
        """
        tables, nodes = self._tables, self._nodes
        size, width = len(tables.node) + 1, int(tables.lane.max(initial=0)) + 1
        keys = ((tables.tail + 1) * size + tables.head + 1) * width + tables.lane
        wanted = nodes * size
        wanted[:-1] += nodes[1:]
        wanted += size + 1
        wanted *= width
        if any(self._lanes):
            lane = np.zeros(len(nodes), np.int64)
            for route, first in zip(self.routes, self._first_node.tolist(), strict=False):
                lane[first : first + min(len(route.lanes), len(route.path))] = route.lanes[: len(route.path)]
            wanted = np.where((lane >= 0) & (lane < width), wanted + lane, 0)
        if size * size * width <= 4 * len(wanted) + 10_000:
            table = np.zeros(size * size * width, np.int64)
            table[keys] = np.arange(2, len(keys) + 2)
            found = table.take(wanted, out=wanted, mode="clip")
        else:
            found = numbered(wanted.tolist(), {key: at for at, key in enumerate(keys.tolist(), 1)}, len(wanted)) + 1
        found[self._first_node[1:][self._lengths > 0] - 1] = 1
        return found

    def plainly_valid(self, slack: float) -> Flags:
        """The routes that serve their demands with one stop for each step, in order. Others may be valid too."""
        tables, demands, served, owner = self._tables, self._tables.demands, self.served, self._owner
        if not len(self._nodes):
            return np.zeros(len(served), bool)
        valid: Flags = (self.share > 0) & (self._lengths > 0)
        valid &= self._nodes.take(self._first_node[:-1], mode="clip") == demands.source[served]
        valid &= self._nodes[self._first_node[1:] - 1] == demands.target[served]
        valid &= self._stop_counts == demands.first_step[served + 1] - demands.first_step[served]
        if any(self._lanes):
            lanes = np.diff(starts(self._lanes))
            valid &= (lanes == 0) | (lanes == self._lengths - 1)
        if tables.latencies:
            latency = np.concatenate([[0, 0], tables.latency])[self._crossings]
            valid &= (
                np.bincount(np.arange(len(served)).repeat(self._lengths), latency, len(served))
                <= demands.max_latency[served]
            )
        if len(owner) and len(demands.work):
            # The last row and column are for unknown hosts and functions.
            at = np.full((len(self._hosts) + 1, len(demands.functions) + 1), -2)
            for number, host in enumerate(self._hosts):
                at[number, :-1] = [tables.node[host.at] if host.pool(name) else -2 for name in demands.functions]
            step, hop = np.minimum(self._step, len(demands.work) - 1), self._hop
            good = (self._function == demands.function[step]) & (self._work >= 0)
            good &= np.abs(self._work - self.share[owner] * demands.work[step]) <= slack * demands.work[step]
            good &= (hop >= 0) & (hop < self._lengths[owner])
            good[1:] &= (hop[1:] >= hop[:-1]) | (self._depth[1:] == 0)
            good &= self._nodes.take(self._first_node[owner] + hop, mode="clip") == at[self._host, self._function]
            valid[owner[~good]] = False
        return valid

    def totals(self, demands: Sequence[Demand], plain: bool) -> tuple[Floats, dict[Resource, float]]:
        """The sum of `resources.usage`: on each link, and on all else, which includes links that do not exist.

        The routes must be valid. `plain` says that they are all plainly so.
        """
        table, owner, every = self._tables.demands, self._owner, np.arange(len(self.routes))
        # Each route has a leg before each stop, and one more.
        leg, rates = np.arange(len(owner)) + owner, np.empty(len(owner) + len(every))
        edges = np.zeros(len(rates) + 1, np.int64)
        rates[self._first_stop[:-1] + every] = table.rate[self.served] * self.share
        edges[leg + 1] = self._first_node[owner] + self._hop
        edges[self._first_stop[1:] + every + 1] = self._first_node[1:]
        scale = table.scale[self._step] if plain else self._scales(demands)
        for depth in range(self._stop_counts.max(initial=0)):
            own = self._depth == depth
            rates[leg[own] + 1] = rates[leg[own]] * scale[own]
        carried = rates.repeat(edges[1:] - edges[:-1])
        on_links = np.bincount(self._crossings, carried, len(self._tables.arcs) + 2)[2:].astype(np.float64)

        others: dict[Resource, float] = {}
        for place in np.flatnonzero(self._crossings == 0).tolist():
            route = int(np.searchsorted(self._first_node, place, side="right")) - 1
            arc = list(self.routes[route].arcs())[place - self._first_node[route]]
            others[arc] = others.get(arc, 0.0) + float(carried[place])
        hosts, functions = len(self._hosts), len(table.functions)
        work = np.bincount(self._host * functions + self._function, self._work, hosts * functions)
        arriving, leaving = (np.bincount(self._host, rates[leg + after], hosts).tolist() for after in (0, 1))
        for host, done, into, out in zip(
            self._hosts, work.reshape(hosts, functions).tolist(), arriving, leaving, strict=True
        ):
            for function, amount in zip(table.functions, done, strict=True):
                if amount:
                    pool = Pool(host.name, host.pool(function) or function)
                    others[pool] = others.get(pool, 0.0) + amount
            if host.bandwidth is not None:
                others[Access(host.name, "in")], others[Access(host.name, "out")] = float(into), float(out)
        return on_links, others

    def _scales(self, demands: Sequence[Demand]) -> Floats:
        """What each stop multiplies the rate by: the scale of its step, if it is that step's last."""
        scales: list[float] = []
        for route, demand in zip(self.routes, self.served.tolist(), strict=True):
            left = {step.function: step.scale for step in demands[demand].chain}
            scales += reversed([left.pop(stop.function, 1.0) for stop in reversed(route.stops)])
        return np.array(scales, np.float64)
