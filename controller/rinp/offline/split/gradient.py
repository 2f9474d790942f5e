"""SR-Infinite by gradient projection over walks, with hard limits priced by an augmented Lagrangian."""

from copy import deepcopy

import numpy as np

from rinp.offline.kernels.arrays import Floats, Ints, Walks, ints
from rinp.offline.kernels.balance import Tariff, balance, merge
from rinp.offline.pricer import Pricer
from rinp.offline.pricing import delay_bound, idle_prices, proves_overload, unit_costs, walk_costs
from rinp.offline.problem import FULL, Problem
from rinp.offline.run import OverloadError, Run
from rinp.offline.split.repair import repair

_PASSES = 3
"""Sweeps over the known walks between two searches for new ones."""

_SOFTEN_AFTER = 20
"""Rounds after which nearly full links are taken to be what slows the descent."""

_STEEPEST = 10
"""Once softened, a link's price doubles over no less than a tenth of its capacity."""

_PATIENCE = 25
"""Rounds without real progress, after which the method gives way to column generation."""


class Stall:
    """Notices when a distance that should go to 0 no longer shrinks."""

    def __init__(self) -> None:
        self._mark, self._waited = np.inf, 0

    def after(self, distance: float) -> bool:
        self._waited += 1
        if distance < 0.8 * self._mark:
            self._mark, self._waited = distance, 0
        return self._waited > _PATIENCE


class Descent:
    """Walks whose shares move towards the least cost under a tariff."""

    def __init__(self, problem: Problem, queues: int) -> None:
        self.problem, self.pricer = problem, Pricer(problem)
        self.price = idle_prices(problem)
        self.costs = self.pricer.costs(self.price)
        self.walks = self.pricer.walks(self.costs < np.inf, share=1.0)
        self.load = problem.loads(self.walks)
        self.tariff = Tariff(queues, 0.2, problem.capacity.copy(), *np.zeros((3, problem.size)))
        self._stiffness = np.ones(problem.limits.stop - problem.links)
        self._excess = np.full(len(self._stiffness), np.inf)
        self._rounds = 0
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
        flexible = np.flatnonzero(sizes > 1)
        # A random order converges sooner. Many flows are shuffled in blocks, which the memory caches can follow.
        block = 1 + len(flexible) // 500
        order = (self._random.permutation(len(flexible) // block + 1)[:, None] * block + np.arange(block)).ravel()
        flexible = flexible[order[order < len(flexible)]]
        ends = np.cumsum(sizes)[flexible]
        self._begins, self._ends = ints(ends - sizes[flexible]), ints(ends)

    def restart(self, walks: Walks) -> None:
        self.walks, self.load = walks, self.problem.loads(walks)
        self.take_in(Walks.of([]))
        self.sweep()

    def sweep(self) -> None:
        balance(
            self.walks, self._begins, self._ends, self.problem.sums, self.tariff, self.load, self.price, *self._scratch
        )

    def update_multipliers(self) -> None:
        priced = slice(self.tariff.queues, self.problem.limits.stop)
        self.tariff.multiplier[priced] = self.price[priced] - self.tariff.floor[priced]

    def adapt_penalties(self) -> None:
        """Set the penalties on hard limits against what links cost now, and stiffen those that do not bite."""
        problem, limits = self.problem, self.problem.limits
        self._rounds += 1
        if self._rounds % 5 == 0:
            excess = ((self.load - problem.capacity) / problem.unit)[limits]
            stuck = (excess > 1e-9) & (excess > 0.7 * self._excess) & (self._excess > 0)
            self._stiffness = np.clip(self._stiffness * np.where(stuck, 3, 0.7), 1, 1e9)
            self._excess = excess
        size = np.maximum(problem.room, 1e-6 * problem.unit)
        self.tariff.penalty[limits] = self._stiffness * (unit_costs(problem, self.price, self.load) / size)[limits]


class LeastDelay:
    """The search for the least delay. `best` fits and has the delay `value`; `descent.walks` may not fit."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.descent = problem, Descent(problem, problem.links)
        if not np.isfinite(self.descent.costs).all():
            raise OverloadError(problem, self.descent.price)
        self._softened = False
        self.best: Walks | None = None
        self.value, self.bound = np.inf, max(delay_bound(problem, self.descent.price, self.descent.costs), 0.0)

    def improve(self, run: Run, *, exact: bool = True, rounds: int = 10**9) -> bool:
        """Descend until the gap is closed; False if it stalls or time runs out. Raises OverloadError.

        Unless `exact`, it is enough that the walks come near the hard limits, and `best` may stay None.
        """
        problem, descent = self.problem, self.descent
        stall, next_repair = Stall(), 0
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
            if not self._softened and round_ >= _SOFTEN_AFTER and problem.utilization(descent.load) > 0.9:
                self._softened, stall = True, Stall()
            if run.over or stall.after(distance):
                break
            self.step(new)
        if exact:
            self._keep_if_better()
        return run.closes(self.value, self.bound)

    def step(self, new: Walks) -> None:
        """Take in new walks, and move shares."""
        if not self._softened:
            self._move_knee()
        self.descent.take_in(new)
        self.descent.adapt_penalties()
        for _ in range(_PASSES if len(self.problem.flows) > 5000 else 2 * _PASSES):
            if self._softened:
                self._soften()
            self.descent.sweep()
            self.descent.update_multipliers()

    def copy(self) -> "LeastDelay":
        return deepcopy(self, {id(self.problem): self.problem})

    def _keep_if_better(self) -> None:
        problem, descent = self.problem, self.descent
        walks = repair(problem, descent.walks, problem.loads(descent.walks), descent.price)
        if walks is not None:
            load = problem.loads(walks)
            if problem.fits(load) and problem.delay(load) < self.value:
                self.best, self.value = walks, problem.delay(load)

    def _soften(self) -> None:
        """Price links by an augmented Lagrangian too, around the load at which their price is their marginal delay.

        Near capacity the delay curve is so steep that flows can only inch along. This caps its steepness, and has
        the same optimum.
        """
        descent, links = self.descent, slice(self.problem.links)
        capacity = self.problem.capacity[links]
        price = np.maximum(descent.price[links], 1 / capacity)
        free = np.sqrt(capacity / price)
        tariff = descent.tariff = descent.tariff._replace(queues=0)
        tariff.floor[links], tariff.multiplier[links] = 1 / capacity, price - 1 / capacity
        tariff.capacity[links] = capacity - free
        tariff.penalty[links] = price / (free / 2 + capacity / _STEEPEST)

    def _move_knee(self) -> None:
        """Follow the true delay curve further, once the flows have settled with a link past the knee."""
        problem, descent = self.problem, self.descent
        knee = descent.tariff.knee
        if problem.utilization(descent.load) > 1 - knee and knee > 1 - FULL:
            paid = descent.price @ (descent.load - problem.base)
            if paid - descent.costs.sum() < 0.25 * knee * paid:
                descent.tariff = descent.tariff._replace(knee=knee / 2)
