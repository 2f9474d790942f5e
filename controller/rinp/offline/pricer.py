"""The cheapest walk of every flow at given prices."""

import numpy as np

from rinp.offline.kernels.arrays import Adjacency, Flags, Floats, Flows, Ints, Walks, ints
from rinp.offline.kernels.labels import Labels, grow_labels
from rinp.offline.kernels.limited import Choice, Legs, Search, choose_legs, trace_legs
from rinp.offline.kernels.paths import choose_sites, trace, trees
from rinp.offline.problem import Problem


class Pricer:
    """Its walks keep their flows' limits on latency."""

    def __init__(self, problem: Problem) -> None:
        self._search = _LimitedSearch(problem) if problem.limits_latency else _TreeSearch(problem, problem.arrays)
        self._problem, self._usual_walk = problem, 16

    def costs(self, price: Floats) -> Floats:
        """What the cheapest walk of each flow costs; infinite if it has none."""
        return self._search.costs(self._problem.charged(price))

    def walks(self, wanted: Flags, share: float = 0.0) -> Walks:
        """The walks that `costs` last priced, for the wanted flows."""
        flows = ints(np.flatnonzero(wanted))
        first = np.zeros(len(flows) + 1, np.int64)
        while True:
            room = len(flows) * self._usual_walk + self._search.longest_walk
            resource, amount = np.empty(room, np.int64), np.empty(room)
            if self._search.trace(flows, first, resource, amount):
                return Walks(flows, np.full(len(flows), share), first, resource[: first[-1]], amount[: first[-1]])
            self._usual_walk *= 2


def least_latencies(problem: Problem) -> Floats:
    """The latency of each flow's quickest walk; infinite if it has none."""
    flows, price = problem.arrays, np.zeros(problem.size)
    price[: problem.links] = problem.latency
    return _TreeSearch(problem, flows._replace(rate=np.ones_like(flows.rate), scale=np.ones_like(flows.scale))).costs(
        price
    )


class _Roots:
    """The switches that legs end at: those of compute hosts, and the targets of flows that have no chain."""

    def __init__(self, problem: Problem) -> None:
        self._problem, flows = problem, problem.arrays
        lengths = np.diff(flows.first_step)
        self._hosts = np.unique(problem.sites.node)
        plain = flows.target[lengths[flows.first_order[:-1]] == 0]
        self._roots = np.concatenate([self._hosts, np.setdiff1d(plain, self._hosts)])
        self._tree_of = np.zeros(len(problem.switches), np.int64)
        self._tree_of[self._roots] = np.arange(len(self._roots))
        self._steps_by_sites = int(lengths.max(initial=0)), len(problem.site_list)
        self.longest_walk = (self._steps_by_sites[0] + 1) * (len(problem.switches) + 4)


class _TreeSearch(_Roots):
    def __init__(self, problem: Problem, flows: Flows) -> None:
        super().__init__(problem)
        self._flows = flows
        self._scratch = np.zeros(self._steps_by_sites), np.zeros(self._steps_by_sites, np.int64)
        self._choice = np.zeros(len(problem.flows), np.int64), np.zeros(len(flows.work), np.int64)

    def costs(self, price: Floats) -> Floats:
        problem = self._problem
        towards, self._towards = trees(problem.backward, price, self._roots)
        away, self._away = trees(problem.forward, price, self._hosts)
        cost = np.empty(len(problem.flows))
        choose_sites(
            self._flows, problem.sites, price, self._tree_of, towards, away, *self._scratch, cost, *self._choice
        )
        return cost

    def trace(self, wanted: Ints, first: Ints, resource: Ints, amount: Floats) -> bool:
        problem = self._problem
        found = problem.tail, problem.head, self._tree_of, self._towards, self._away, *self._choice
        return trace(self._flows, problem.sites, *found, wanted, first, resource, amount)


class _LimitedSearch(_Roots):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        flows = problem.arrays
        slack = float(np.max(flows.max_latency - np.minimum(least_latencies(problem), 1e300), initial=0))
        self._towards = _LegSearch(problem, problem.backward, self._roots, slack)
        self._away = _LegSearch(problem, problem.forward, self._hosts, slack)
        rates = np.zeros(self._steps_by_sites[0] + 1)
        self._search = Search(Labels.empty(256), rates, *np.zeros((3, *self._steps_by_sites)))
        self._choice = Choice(*np.zeros((2, len(problem.flows)), np.int64), *np.zeros((2, len(flows.work)), np.int64))

    def costs(self, price: Floats) -> Floats:
        problem, legs = self._problem, (self._towards.legs(price), self._away.legs(price))
        cost = np.empty(len(problem.flows))
        while not choose_legs(
            problem.arrays, problem.sites, price, self._tree_of, *legs, self._search, self._choice, cost
        ):
            self._search = self._search._replace(walks=Labels.empty(2 * len(self._search.walks.cost)))
        return cost

    def trace(self, wanted: Ints, first: Ints, resource: Ints, amount: Floats) -> bool:
        found = self._towards.labels, self._away.labels, self._choice, self.longest_walk
        return trace_legs(self._problem.arrays, self._problem.sites, *found, wanted, first, resource, amount)


class _LegSearch:
    def __init__(self, problem: Problem, graph: Adjacency, roots: Ints, slack: float) -> None:
        """No flow can use a leg whose latency is more than `slack` above the least between its ends."""
        self._graph, self._roots, self._latency = graph, roots, problem.latency
        self._quickest = trees(graph, problem.latency, roots)[0]
        self._most = (self._quickest + slack) * (1 + 1e-12)
        self.labels = Labels.empty(4 * self._quickest.size + 1)

    def legs(self, price: Floats) -> Legs:
        first, last = np.empty(self._quickest.shape, np.int64), np.empty(self._quickest.shape[1], np.int64)
        while not grow_labels(self._graph, price, self._latency, self.labels, self._roots, self._most, first, last):
            self.labels = Labels.empty(2 * len(self.labels.cost))
        return Legs(self.labels, first, np.where(first >= 0, self.labels.cost[first], np.inf), self._quickest)
