"""How much work an evaluation does, and the solver calls that share that."""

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


class Solver:
    """Plans, and keeps count of the solves whose result a reader should take with care."""

    def __init__(self, effort: Effort) -> None:
        self._effort = effort
        self._plans: list[Plan] = []

    def plan(self, scenario: Scenario, algorithm: Algorithm, k: int = 1, provision: bool = False) -> Plan:
        limit = self._effort.time_limit if algorithm.startswith("mip") else None
        self._plans.append(solve(scenario, Options(algorithm=algorithm, k=k, time_limit=limit, provision=provision)))
        return self._plans[-1]

    def add_notes(self, findings: Findings) -> None:
        mips = [plan for plan in self._plans if plan.algorithm.startswith("mip") and plan.found]
        if gaps := [plan.gap or 0.0 for plan in mips if plan.status != "optimal"]:
            findings.notes.append(
                f"{len(gaps)} of {len(mips)} MIPs reached the limit of {self._effort.time_limit:g} s. Their best plans "
                f"are used; they start from sr-search's, and are proved to be within {max(gaps):.1%} of the optimum."
            )
        for algorithm in dict.fromkeys(plan.algorithm for plan in self._plans if not plan.found):
            own = [plan.found for plan in self._plans if plan.algorithm == algorithm]
            findings.notes.append(
                f"{algorithm} found no plan in {own.count(False)} of {len(own)} cases, which are left out."
            )
