"""The three objectives, as rows of a program. Every model that OR-Tools solves is built on one, and minimises it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from rinp.offline.kernels.arrays import Floats, Walks
from rinp.offline.pricer import Pricer
from rinp.offline.pricing import delay_bound, throughput_bound, utilization_bound
from rinp.offline.problem import FULL, Problem
from rinp.offline.programs.program import Indices, Program, Solution
from rinp.offline.run import NoPlanError, Outcome, Run


class Goal(ABC):
    stage: str
    worth: Floats | None = None
    """What accepting each flow gains, if flows may be refused."""

    def __init__(self, problem: Problem, magnitude: float) -> None:
        self.problem = problem
        self.weight = 100 / (magnitude or 1)
        """Brings the objective near 100, where solvers' absolute tolerances do no harm."""
        self.unit = problem.unit.copy()
        levelled = problem.levelled
        self.unit[levelled] = np.minimum(problem.unit[levelled], problem.arrays.rate.sum() or np.inf)
        self.unit[problem.sites.marker] = problem.unit[problem.sites.pool]
        self._room = problem.room[problem.limits].copy()

    def begin(self) -> Program:
        """A program with this objective and all capacities. Models add flows to it through `use`."""
        problem, self._program = self.problem, Program()
        self._program.rows(problem.links, upper=0)
        self._program.rows(len(problem.resources) - problem.links, upper=self._room / self.unit[problem.limits])
        self._row = np.where(np.arange(problem.size) < len(problem.resources), np.arange(problem.size), -1)
        """The row that takes each resource's use; -1 for a marker that is part of no sum."""
        self._add_sums(self._program)
        self._add_links(self._program)
        return self._program

    def use(self, resources: ArrayLike, variables: ArrayLike, amounts: ArrayLike) -> None:
        """Say how much of a resource each unit of a variable takes."""
        resources, variables, amounts = np.broadcast_arrays(np.asarray(resources, np.intp), variables, amounts)
        counted = self._row[resources] >= 0
        resources = resources[counted]
        self._program.put(self._row[resources], variables[counted], amounts[counted] / self.unit[resources])

    def _add_sums(self, program: Program) -> None:
        """Each part gets a variable for its load, so that a flow adds one term however many sums there are."""
        sums = self.problem.sums
        parts, place = np.unique(sums.part, return_inverse=True)
        loads, rows = program.variables(len(parts)), program.rows(len(parts), upper=0)
        program.put(rows, loads, -1)
        self.use(parts, loads, self.unit[parts])
        self.use(sums.total, loads[place], self.unit[sums.part])
        self._row[parts] = rows

    def prices(self, solution: Solution) -> Floats:
        price, count = np.zeros(self.problem.size), len(self.problem.resources)
        price[:count] = np.maximum(-solution.duals[:count], 0) / (self.unit[:count] * self.weight)
        return price

    def value(self, walks: Walks) -> float:
        """The true objective; infinite if the walks do not fit."""
        load = self.problem.loads(walks)
        return self._value(walks, load) if self.problem.fits(load) else np.inf

    def proved(self, bound: float) -> float:
        """The bound on the objective that follows from a solver's bound on the whole program.

        For throughput, that holds only without thrift.
        """
        return bound / self.weight

    def refine(self, load: Floats) -> bool:
        """Make the program more exact near this load. False if it is exact there already."""
        return False

    @abstractmethod
    def bound(self, price: Floats, costs: Floats) -> float: ...

    @abstractmethod
    def _value(self, walks: Walks, load: Floats) -> float: ...

    @abstractmethod
    def _add_links(self, program: Program) -> None: ...


class Delay(Goal):
    """Each link's delay curve is replaced by the envelope of tangents, which lies below it."""

    stage = "lowering delay"

    def __init__(self, problem: Problem, known: Walks | None, spacing: float = 1.25) -> None:
        """No link of a better plan than `known` has more delay than all of that plan, which cuts the curves short."""
        most = np.inf if known is None else problem.delay(problem.loads(known))
        super().__init__(problem, most if most < np.inf else 1.0)
        self._capacity = problem.capacity[: problem.links]
        self._idle = problem.room[: problem.links] / self._capacity
        self._least = np.minimum(self._idle, 1 - FULL if known is None else 0.99 / (1 + most))
        # Tangent points, as the share of the link that is free.
        self._points = [
            np.unique(np.geomspace(least, idle, 2 + int(np.log(idle / least) / np.log(spacing))))
            for least, idle in zip(self._least, self._idle, strict=True)
        ]
        if known is not None:
            self.refine(problem.loads(known))

    def refine(self, load: Floats) -> bool:
        free = 1 - load[: self.problem.links] / self._capacity
        refined = False
        for link in np.flatnonzero((free > self._least) & (free < self._idle)):
            points, own = self._points[link], free[link]
            above = np.searchsorted(points, own)
            neighbours = points[max(above - 1, 0) : above + 1]
            if np.abs(neighbours / own - 1).min() > 1e-5 * np.sqrt(1 - own):
                self._points[link] = np.unique([*points, own, *np.sqrt(neighbours * own)])
                refined = True
        return refined

    def bound(self, price: Floats, costs: Floats) -> float:
        return delay_bound(self.problem, price, costs)

    def at_least(self, links: Indices, variables: Indices, rates: Floats) -> None:
        """Say that whole-numbered variables count the crossings of links by flows of these rates.

        Delay is convex, so flows together cause at least the sum of what each would cause alone. This cut keeps the
        relaxation from gaining by fractions of flows.
        """
        alone = rates / self._capacity[links]
        rise = 1 / np.maximum(self._idle[links] - alone, self._least[links]) - 1 / self._idle[links]
        self._program.put(self._cuts[links], variables, -rise * self.weight)

    def _value(self, walks: Walks, load: Floats) -> float:
        return self.problem.delay(load)

    def _add_links(self, program: Program) -> None:
        links = self.problem.links
        delays = program.variables(links, cost=1)
        self._cuts, curves = program.rows(links, lower=0), program.rows(links, lower=0)
        program.put(self._cuts, delays, 1)
        program.put(curves, delays, 1)
        for link, points in enumerate(self._points):
            # Two tangents meet at the harmonic mean of their points.
            edges = np.concatenate([points[:1], 2 / (1 / points[:-1] + 1 / points[1:]), points[-1:]])
            stretch = self._capacity[link] / self.unit[link]
            pieces = program.variables(len(points), upper=np.diff(edges) * stretch)
            program.put(link, pieces, -1)
            program.put(curves[link], pieces, -self.weight / (stretch * points**2))
        program.variables(1, lower=1, upper=1, cost=self.weight * (1 / self._idle - 1).sum())


class Utilization(Goal):
    stage = "lowering utilisation"

    def __init__(self, problem: Problem, known: Walks | None, gap: float) -> None:
        self._magnitude = 1.0 if known is None else problem.peak(problem.loads(known)) or 1.0
        super().__init__(problem, self._magnitude)
        self.unit[problem.levelled] = problem.nominal * self._magnitude
        self._under_cuts = np.arange(problem.links, problem.levelled.stop)
        self._room[: len(self._under_cuts)] = -problem.base[self._under_cuts]
        # All load costs a little, or the links that are not the busiest would carry pointless detours.
        self._thrift = gap / 4

    def bound(self, price: Floats, costs: Floats) -> float:
        return utilization_bound(self.problem, price, costs)

    def proved(self, bound: float) -> float:
        return super().proved(bound) / (1 + self._thrift)

    def _value(self, walks: Walks, load: Floats) -> float:
        return self.problem.peak(load)

    def _add_links(self, program: Program) -> None:
        problem, links, whole = self.problem, self.problem.links, self.weight * self._magnitude
        peak = program.variables(1, cost=whole)
        most = (np.maximum(problem.capacity * FULL - problem.base, 0) / self.unit)[:links]
        added = program.variables(links, most, whole * self._thrift / max(links, 1))
        below = program.rows(links, upper=-(problem.base / self.unit)[:links])
        program.put(self._under_cuts, peak, -1)
        program.put(np.arange(links), added, -1)
        program.put(below, added, 1)
        program.put(below, peak, -1)


class Throughput(Goal):
    stage = "fitting traffic"

    def __init__(self, problem: Problem, worth: Floats, ceiling: float = FULL, thrift: float = 0.0) -> None:
        """Links are filled up to `ceiling`. Each Mbit/s on a link costs `thrift`, which keeps routes short."""
        super().__init__(problem, float(worth.sum()))
        self.worth, self._worth, self._ceiling, self._thrift = worth, worth, ceiling, thrift
        self._pricer = Pricer(problem)

    def bound(self, price: Floats, costs: Floats) -> float:
        # Thrift is no part of the objective, and would weaken the bound.
        plain = price.copy()
        plain[: self.problem.links] = np.maximum(price[: self.problem.links] - self._thrift, 0)
        trials = [(price, costs), (plain, self._pricer.costs(plain))]
        return -min(throughput_bound(self.problem, *trial, self._worth) for trial in trials)

    def _value(self, walks: Walks, load: Floats) -> float:
        return -float(walks.share @ self._worth[walks.flow])

    def _add_links(self, program: Program) -> None:
        links = self.problem.links
        room, unit = self.problem.room[:links] * self._ceiling, self.unit[:links]
        added = program.variables(links, upper=room / unit, cost=self.weight * self._thrift * unit)
        program.put(np.arange(links), added, -1)


@dataclass(frozen=True, slots=True)
class Answer:
    walks: Walks | None
    bound: float
    changed: bool = False
    """Whether the model has grown, so that solving it again may give more."""


class Model(Protocol):
    def solve(self, goal: Goal, run: Run, best: Walks | None) -> Answer: ...


def optimise(model: Model, goal: Goal, run: Run, best: Walks | None, bound: float = -np.inf) -> Outcome:
    """Solve and refine until the true objective is within the gap of the bound, or the run is over."""
    value = np.inf if best is None else goal.value(best)
    while not (run.closes(value, bound) or run.over):
        run.report(goal.stage, value, bound)
        answer = model.solve(goal, run, best)
        bound = max(bound, answer.bound)
        if answer.walks is None:
            break
        if (found := goal.value(answer.walks)) < value:
            best, value = answer.walks, found
        if not (goal.refine(goal.problem.loads(answer.walks)) or answer.changed):
            break
    if best is None or value == np.inf:
        raise NoPlanError
    return Outcome(goal.problem, best, bound)
