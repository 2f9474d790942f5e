"""What every algorithm shares while it runs: the clock, the stop signal, progress, and the ways to end."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from threading import Event

from rinp.model.settings import Objective
from rinp.offline.kernels.arrays import Floats, Walks
from rinp.offline.kernels.compiled import solving_time
from rinp.offline.options import SMALLEST_GAP, Options, Progress
from rinp.offline.problem import Problem


class Run:
    def __init__(self, options: Options, progress: Callable[[Progress], None] | None, stop: Event | None) -> None:
        self.options = options
        self.objective = options.objective
        self.gap = max(options.gap, SMALLEST_GAP)
        self._progress, self.stop = progress, stop or Event()
        self._began = solving_time()
        self._limit = options.time_limit or math.inf
        self._expired = Event()
        self.cutoff = math.inf
        """A bound that makes the stage's result useless, so that it can end."""

    @property
    def elapsed(self) -> float:
        return solving_time() - self._began

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted else max(self._limit - self.elapsed, 0.0)

    @property
    def interrupted(self) -> bool:
        return self.stop.is_set()

    @property
    def over(self) -> bool:
        if self.remaining > 0:
            return False
        self._expired.set()
        return True

    @property
    def cut_short(self) -> str | None:
        """What has ended any stage of the run early, in the user's terms."""
        if self.interrupted:
            return "it was stopped"
        return f"the time limit of {self.options.time_limit:g} s came" if self._expired.is_set() else None

    def part(
        self, share: float = 1.0, *, less: float = 0.0, gap: float | None = None, cutoff: float = math.inf
    ) -> "Run":
        """The same run for one stage, with a share of the time that is left, `less` some seconds."""
        part = copy(self)
        part._limit = self.elapsed + max(self.remaining * share - less, 0.0)
        part.gap, part.cutoff = self.gap if gap is None else gap, cutoff
        return part

    def towards(self, objective: Objective) -> "Run":
        """The same run for a stage that has another objective."""
        part = copy(self)
        part.objective = objective
        return part

    def closes(self, value: float, bound: float) -> bool:
        """Whether a value that is minimised is within the gap of its bound, or that bound has reached the cutoff."""
        return (value - bound <= 0.999 * self.gap * abs(bound) or bound >= self.cutoff) and math.isfinite(bound)

    def report(self, stage: str, value: float = math.inf, bound: float = -math.inf) -> None:
        """Values are minimised, so accepted traffic arrives negative; it is shown as it is."""
        if self._progress:
            known = [abs(number) if math.isfinite(number) else None for number in (value, bound)]
            self._progress(Progress(stage, self.elapsed, *known))


@dataclass(frozen=True, slots=True)
class Outcome:
    """Walks that fit, and a bound on the objective if one is known. Accepted traffic is negated, to be minimised."""

    problem: Problem
    walks: Walks
    bound: float = -math.inf


class NoPlanError(Exception):
    """An algorithm ends without a plan. The message, which may be empty, is for the user."""

    def __init__(self, reason: str = "", *, proved: bool = False) -> None:
        super().__init__(reason)
        self.proved = proved


class OverloadError(NoPlanError):
    """Not even split flows fit, as these prices show."""

    def __init__(self, problem: Problem, price: Floats) -> None:
        super().__init__(proved=True)
        self.problem, self.price = problem, price
