"""How much work an evaluation does, and the solver calls that share that."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from rinp.evaluation.findings import Findings
from rinp.model.plan import Plan
from rinp.model.scenario import Scenario
from rinp.model.settings import Algorithm
from rinp.offline import Options, solve

T = TypeVar("T")


@dataclass(frozen=True)
class Effort:
    seeds: tuple[int, ...]
    quick: bool
    time_limit: float
    """Seconds for each MIP."""

    def choose(self, full: T, quick: T) -> T:
        return quick if self.quick else full


Trial = tuple[Findings, list[Plan]]
"""What one seed of an experiment found, and the outcome of each of its solves."""


class Solver:
    """Plans, and keeps the outcome of each solve."""

    def __init__(self, effort: Effort) -> None:
        self._effort = effort
        self.solves: list[Plan] = []

    def plan(self, scenario: Scenario, algorithm: Algorithm, k: int = 1, provision: bool = False) -> Plan:
        limit = self._effort.time_limit if algorithm.startswith("mip") else None
        plan = solve(scenario, Options(algorithm=algorithm, k=k, time_limit=limit, provision=provision))
        self.solves.append(plan.figures_only())
        return plan


def notes_on(solves: Sequence[Plan], effort: Effort) -> Iterator[str]:
    """The solves whose result a reader should take with care."""
    mips = [plan for plan in solves if plan.algorithm.startswith("mip") and plan.found]
    if gaps := [plan.gap or 0.0 for plan in mips if plan.status != "optimal"]:
        yield (
            f"{len(gaps)} of {len(mips)} MIPs reached the limit of {effort.time_limit:g} s. Their best plans "
            f"are used; they start from sr-search's, and are proved to be within {max(gaps):.1%} of the optimum."
        )
    for algorithm in dict.fromkeys(plan.algorithm for plan in solves if not plan.found):
        own = [plan.found for plan in solves if plan.algorithm == algorithm]
        yield f"{algorithm} found no plan in {own.count(False)} of {len(own)} cases, which are left out."
