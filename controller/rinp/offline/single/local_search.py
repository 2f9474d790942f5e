"""One walk for each flow, and the moves that improve them."""

from itertools import pairwise

import numpy as np

from rinp.offline.kernels.arrays import Floats, Ints, Walks, ints
from rinp.offline.kernels.labels import Labels
from rinp.offline.kernels.moves import CHANGES, MOST_MOVED, TOP, State, try_moves
from rinp.offline.kernels.paths import trees
from rinp.offline.kernels.reroute import BREACH, KNEE, Network, Scratch
from rinp.offline.pricer import Pricer
from rinp.offline.pricing import unit_costs, walk_costs
from rinp.offline.problem import TOLERANCE, Problem
from rinp.offline.run import Run

_SLICE = 2_000_000
"""Moves times links between two looks at the clock: some tens of milliseconds."""

_LABELS = 64
"""Space in a search with a limit on latency, for each link and leg."""

_LIGHTER = 1.5
"""By how many average flows links are taken to be lighter than in the split optimum, to give up on a move early."""

_EASED = 3000
"""The most flows that are tried at one level of fines."""


class LocalSearch:
    def __init__(
        self, problem: Problem, walks: Walks, price: Floats, random: np.random.Generator, homes: Walks | None = None
    ) -> None:
        """`walks` has one for each flow, and `price` is the split optimum's. Flows in `homes` begin at home."""
        self._problem, self._pricer = problem, Pricer(problem)
        self.random = random
        self.max_changes = len(problem.flows)
        hosts = np.unique(problem.sites.node)
        tree_of = np.zeros(len(problem.switches), np.int64)
        tree_of[hosts] = np.arange(len(hosts))
        capacity = problem.capacity.copy()
        capacity[problem.limits] *= 1 + TOLERANCE / 5
        capacity[problem.limits.stop :] = np.inf
        distances = trees(problem.backward, price, hosts)[0], trees(problem.forward, price, hosts)[0]
        targets = np.unique(problem.arrays.target[np.isfinite(problem.arrays.max_latency) & problem.limits_latency])
        self._network = Network(
            problem.links,
            problem.tail,
            capacity,
            problem.sums,
            problem.loads(walks),
            price.copy(),
            BREACH,
            BREACH**2 / problem.unit,
            tree_of,
            *distances,
            self._floors(price),
            random.integers(2**62, size=1),
            problem.latency,
            np.searchsorted(targets, np.arange(len(problem.switches))),
            trees(problem.backward, problem.latency, targets)[0],
        )
        self._scratch = _scratch(problem)
        self._move_room = (MOST_MOVED + 1) * len(self._scratch.work) * (len(problem.switches) + 4)

        at_home = np.isin(walks.flow, [] if homes is None else homes.flow)
        begin, end = walks.first[:-1].copy(), walks.first[1:].copy()
        names = [flow.demand.name for flow in problem.flows]
        demand = ints(np.cumsum([0, *(one != other for one, other in pairwise(names))]))
        self._homes_end = len(walks.resource)
        self._state = State(
            *(begin, end, walks.resource, walks.amount, np.where(at_home, begin, -1), end.copy()),
            *(demand, np.zeros(len(names), np.int64), ints([len(walks.resource), 0, 0])),
            np.zeros((MOST_MOVED, 3), np.int64),
        )
        self._make_room()
        self._trifle = 1e-10 * min(self.cost, 1e3)

    @property
    def fits(self) -> bool:
        return self._problem.fits(self._network.load)

    @property
    def value(self) -> float:
        """The delay; infinite if the walks do not fit."""
        return self._problem.delay(self._network.load) if self.fits else np.inf

    @property
    def cost(self) -> float:
        """What the moves lower: the delay if all fits, and more the more is overloaded."""
        network, links = self._network, self._problem.links
        used = network.load[:links] / network.capacity[:links]
        near = np.minimum(used, 1 - KNEE)
        over = links + np.flatnonzero(network.load[links:] > network.capacity[links:])
        fines = network.breach + network.fine[over] * (network.load[over] - network.capacity[over])
        return float((near / (1 - near) + (used - near) / KNEE**2).sum() + fines.sum())

    @property
    def changes(self) -> int:
        return int(self._state.counts[CHANGES])

    def walks(self) -> Walks:
        state = self._state
        first = np.concatenate([[0], np.cumsum(state.end - state.begin)])
        entries = np.arange(first[-1]) + np.repeat(state.begin - first[:-1], state.end - state.begin)
        count = len(state.begin)
        return Walks(np.arange(count), np.ones(count), first, state.resource[entries], state.amount[entries])

    def promising(self, fine: float | None = None) -> Ints:
        """The flows that seem to gain by moving, judged by marginal costs, from the most to the least."""
        problem, network = self._problem, self._fined(fine)
        free = np.maximum(1 - network.load / problem.unit, KNEE)[: problem.links]
        price = np.where(network.load > network.capacity, network.fine, network.price)
        price[: problem.links] = 1 / (problem.unit[: problem.links] * free**2)
        now, _ = walk_costs(problem, self.walks(), price)
        gain = now - self._pricer.costs(price)
        order = np.argsort(-gain, kind="stable")
        return order[gain[order] > 1e-9 * now[order]]

    def move(self, run: Run, seeds: Ints, boldness: float = 0.0, heat: float = 0.0, fine: float | None = None) -> None:
        """Try a move around each seed; see `try_moves` and `_fined`."""
        problem, network, done = self._problem, self._fined(fine), 0
        # Without heat, a move must gain more than rounding could.
        heat = heat or -self._trifle
        while done < len(seeds) and not run.over:
            last_top = len(self._state.resource) - self._move_room
            if self._state.counts[TOP] > last_top:
                self._make_room()
                continue
            done += try_moves(
                *(network, problem.forward, problem.arrays, problem.sites, self._scratch, self._state),
                *(seeds[done : done + 1 + _SLICE // (10 * problem.links + 100)], boldness, heat),
                *(self.max_changes, last_top),
            )

    def ease(self, run: Run) -> None:
        """Get under the hard limits by fines that start at their prices and rise.

        So the flows that lose least make way. Under the full penalty, any flow would, whatever it lost.
        """
        for level in np.geomspace(0.003, 30, 9):
            if run.over or self._problem.excess(self._network.load) <= TOLERANCE / 5:
                break
            self.move(run, self.promising(level)[:_EASED], fine=level)

    def _floors(self, price: Floats) -> Floats:
        """What each flow's cheapest walk costs if links are lighter than in the split optimum, and hosts are free."""
        problem, lighter = self._problem, np.zeros(len(price))
        capacity, room = problem.capacity[: problem.links], problem.room[: problem.links]
        free = np.sqrt(capacity / np.maximum(price[: problem.links], 1e-200)) + _LIGHTER * problem.offered / len(
            problem.flows
        )
        lighter[: problem.links] = capacity / np.minimum(free, room) ** 2
        return np.nan_to_num(self._pricer.costs(lighter), posinf=0)

    def _fined(self, fine: float | None) -> Network:
        """With a `fine`, hard limits may be exceeded: at their price, and that multiple of what load costs on links."""
        network = self._network
        if fine is None:
            return network
        return network._replace(
            breach=0.0, fine=network.price + fine * unit_costs(self._problem, network.price, network.load)
        )

    def _make_room(self) -> None:
        """Drop the entries of abandoned walks, and recompute the loads, which drift as moves are undone."""
        state, walks, kept = self._state, self.walks(), self._homes_end
        away = state.begin != state.home_begin
        own = walks.take(away)
        state.begin[away], state.end[away] = kept + own.first[:-1], kept + own.first[1:]
        state.counts[TOP] = top = kept + len(own.resource)
        spare = top + 4 * self._move_room + 10_000
        self._state = state._replace(
            resource=np.concatenate([state.resource[:kept], own.resource, np.empty(spare, np.int64)]),
            amount=np.concatenate([state.amount[:kept], own.amount, np.empty(spare)]),
        )
        self._network.load[:] = self._problem.loads(walks)


def _scratch(problem: Problem) -> Scratch:
    flows, nodes = problem.arrays, len(problem.switches)
    stops = np.concatenate([[0], np.cumsum(np.where(flows.divisible, flows.end_site - flows.first_site + 1, 1))])
    legs = int(np.diff(stops[flows.first_step]).max(initial=0)) + 1
    heap = nodes + problem.links + 1
    return Scratch(
        first_site=np.zeros(legs, np.int64),
        end_site=np.zeros(legs, np.int64),
        work=np.zeros(legs),
        scale=np.zeros(legs),
        rate=np.zeros(legs),
        goal=np.zeros(legs, np.int64),
        taken=np.zeros(problem.size),
        cost=np.zeros(problem.links),
        distance=np.zeros((legs, nodes)),
        via=np.zeros((legs, nodes), np.int64),
        entered_by=np.zeros((legs, nodes), np.int64),
        keys=np.zeros(heap),
        heap=np.zeros(heap, np.int64),
        labels=Labels.empty(_LABELS * legs * heap * problem.limits_latency),
    )
