"""SR-Infinite by gradient projection over walks, with hard limits priced by an augmented Lagrangian."""

from copy import deepcopy

import numpy as np

from rinp.offline.kernels.arrays import Floats, Ints, Walks, ints
from rinp.offline.kernels.balance import Tariff, balance, merge
from rinp.offline.pricing import Pricer, delay_bound, idle_prices, proves_overload, unit_costs, walk_costs
from rinp.offline.problem import FULL, Problem
from rinp.offline.repair import repair
from rinp.offline.run import OverloadError, Run

_PASSES = 6
"""Sweeps over the known walks between two searches for new ones."""

_PATIENCE = 25
"""Rounds without real progress, after which the method gives way to column generation."""


class Descent:
    """Walks whose shares move towards the least cost under a tariff."""

    def __init__(self, problem: Problem, queues: int) -> None:
        self.problem, self.pricer = problem, Pricer(problem)
        self.price = idle_prices(problem)
        self.costs = self.pricer.costs(self.price)
        self.walks = self.pricer.walks(self.costs < np.inf, share=1.0)
        self.load = problem.loads(self.walks)
        self.tariff = Tariff(queues, 0.2, problem.capacity.copy(), np.zeros(problem.size), np.zeros(problem.size))
        self._scratch: tuple[Floats, Floats, Ints] = (
            np.zeros(problem.size),
            np.zeros(problem.size),
            np.zeros(problem.size, np.int64),
        )
        self._random = np.random.default_rng(0)
        self.take_in(Walks.of([]))

    def explore(self) -> Walks:
        """Update `costs`, and return the walks that are cheaper than any that their flows use."""
        self.costs = self.pricer.costs(self.price)
        _, least = walk_costs(self.problem, self.walks, self.price)
        return self.pricer.walks(self.costs < least * (1 - 1e-10))

    def take_in(self, new: Walks) -> None:
        """Add walks, and drop those that are not in use."""
        walks, entries = len(self.walks.flow) + len(new.flow), len(self.walks.resource) + len(new.resource)
        flow, share, first = np.empty(walks, np.int64), np.empty(walks), np.zeros(walks + 1, np.int64)
        resource, amount = np.empty(entries, np.int64), np.empty(entries)
        count = merge(self.walks, new, Walks(flow, share, first, resource, amount))
        self.walks = Walks(
            flow[:count], share[:count], first[: count + 1], resource[: first[count]], amount[: first[count]]
        )
        sizes = np.bincount(self.walks.flow)
        flexible = self._random.permutation(np.flatnonzero(sizes > 1))
        ends = np.cumsum(sizes)[flexible]
        self._begins, self._ends = ints(ends - sizes[flexible]), ints(ends)

    def restart(self, walks: Walks) -> None:
        self.walks, self.load = walks, self.problem.loads(walks)
        self.take_in(Walks.of([]))
        self.sweep()

    def sweep(self) -> None:
        balance(self.walks, self._begins, self._ends, self.tariff, self.load, self.price, *self._scratch)


class LeastDelay:
    """The search for the least delay. `best` fits and has the delay `value`; `descent.walks` may not fit."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.descent = problem, Descent(problem, problem.links)
        if not np.isfinite(self.descent.costs).all():
            raise OverloadError(problem, self.descent.price)
        self.best: Walks | None = None
        self.value, self.bound = np.inf, max(delay_bound(problem, self.descent.price, self.descent.costs), 0.0)
        self._stiffness = np.full(problem.limits.stop - problem.links, 1.0)
        self._excess = np.full(len(self._stiffness), np.inf)
        self._rounds = 0

    def improve(self, run: Run, *, exact: bool = True, rounds: int = 10**9) -> bool:
        """Descend until the gap is closed; False if it stalls or time runs out. Raises OverloadError.

        Unless `exact`, it is enough that the walks come near the hard limits, and `best` may stay None.
        """
        problem, descent = self.problem, self.descent
        mark, marked, next_repair = np.inf, 0, 0
        descent.sweep()
        for round_ in range(rounds):
            new = descent.explore()
            if proves_overload(problem, descent.price, descent.costs):
                raise OverloadError(problem, descent.price)
            self.bound = max(self.bound, delay_bound(problem, descent.price, descent.costs))
            excess = problem.excess(descent.load)
            over = np.maximum(descent.load - problem.capacity, 0)[problem.limits]
            estimate = problem.delay(descent.load) + float(descent.price[problem.limits] @ over)
            if run.closes(estimate, self.bound) and excess < 0.01 and round_ >= next_repair:
                if not exact:
                    return True
                self._keep_if_better()
                next_repair = round_ + 2 + round_ // 10
            if run.closes(self.value, self.bound):
                return True
            run.report("splitting flows", min(estimate, self.value), self.bound)
            distance = min((estimate - self.bound) / (self.bound or 1), 1e9) + excess
            if distance < 0.8 * mark:
                mark, marked = distance, round_
            if run.over or round_ - marked > _PATIENCE:
                break
            self.step(new)
        if exact:
            self._keep_if_better()
        return run.closes(self.value, self.bound)

    def step(self, new: Walks) -> None:
        """Take in new walks, and move shares."""
        self._move_knee()
        self.descent.take_in(new)
        self._descend()

    def copy(self) -> "LeastDelay":
        return deepcopy(self, {id(self.problem): self.problem})

    def _keep_if_better(self) -> None:
        problem, descent = self.problem, self.descent
        walks = repair(problem, descent.walks, problem.loads(descent.walks), descent.price)
        if walks is not None:
            load = problem.loads(walks)
            if problem.fits(load) and problem.delay(load) < self.value:
                self.best, self.value = walks, problem.delay(load)

    def _move_knee(self) -> None:
        """Follow the true delay curve further, once the flows have settled with a link past the knee."""
        problem, descent = self.problem, self.descent
        knee = descent.tariff.knee
        if problem.utilization(descent.load) > 1 - knee and knee > 1 - FULL:
            paid = descent.price @ (descent.load - problem.base)
            if paid - descent.costs.sum() < 0.25 * knee * paid:
                descent.tariff = descent.tariff._replace(knee=knee / 2)

    def _descend(self) -> None:
        problem, descent, limits = self.problem, self.descent, self.problem.limits
        tariff, size = descent.tariff, np.maximum(problem.room, 1e-6 * problem.unit)
        tariff.penalty[limits] = self._stiffness * (unit_costs(problem, descent.price, descent.load) / size)[limits]
        for _ in range(_PASSES):
            descent.sweep()
            tariff.multiplier[limits] = descent.price[limits]
        self._rounds += 1
        if self._rounds % 5 == 0:
            excess = ((descent.load - problem.capacity) / problem.unit)[limits]
            stuck = (excess > 1e-9) & (excess > 0.7 * self._excess) & (self._excess > 0)
            self._stiffness = np.where(
                stuck, np.minimum(self._stiffness * 3, 1e9), np.maximum(self._stiffness * 0.7, 1.0)
            )
            self._excess = excess
