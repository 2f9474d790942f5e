"""What to solve for, and which algorithm can model what."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

from rinp.model.errors import InputError, suggest
from rinp.model.plan import relative_gap
from rinp.model.route import Route
from rinp.model.settings import GENERAL, Algorithm, Objective

Method = Literal["gradient", "lp"]

K_SPLIT = ("mip-k", "sr-iteration", "sr-search")
"""The algorithms that cut a demand into k equal subflows."""

SMALLEST_GAP = 1e-7
LARGEST_K = 1000

_OBJECTIVES = {
    "delay": get_args(Algorithm),
    "utilization": ("sr-infinite", "mip", "mip-k", "greedy-allocation"),
    "throughput": ("sr-infinite", "mip", "mip-k"),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Options:
    """How to plan. Raises InputError for a bad value, and for a combination that the algorithm cannot model."""

    algorithm: Algorithm = "sr-infinite"
    objective: Objective = "delay"
    k: int = 1
    """Equal subflows for each demand that has no `split` of its own."""
    gap: float = 1e-3
    """Stop when the plan is proved to be this close to the optimum."""
    time_limit: float | None = None
    """Seconds after which the best plan so far is returned."""
    seed: int = 0
    provision: bool = False
    """Whether the capacities of compute hosts are chosen too."""
    budget: float | None = None
    """The capacity that `provision` or `place` hands out; by default, what the hosts have now."""
    place: int | None = None
    """How many switches are chosen for compute hosts. These replace the scenario's, and are provisioned."""
    protect: bool = False
    """Whether detours are chosen too, so that no cut of one link overloads another."""
    spare_host: bool = False
    """Whether the work of any one compute host must fit into what the others have free."""
    overload: bool = False
    """Whether the objective `utilization` may give a plan that overloads links."""
    method: Method = "gradient"
    """How `sr-infinite` is solved. `lp` is the aggregated LP: slower, and independent of the other."""
    start: Sequence[Route] = field(default=(), repr=False)
    """Existing routes. `sr-search` and the MIPs begin with those that still work."""
    frozen: frozenset[str] = field(default=frozenset(), repr=False)
    """Demands whose start routes stay exactly as they are, and only count as load."""
    pinned: frozenset[str] = field(default=frozenset(), repr=False)
    """Demands that keep the compute hosts of their start routes."""
    max_changes: int | None = None
    """For `sr-search`, the most demands that may leave a start route that still works."""

    def __post_init__(self) -> None:
        self._check_values()
        self._needs(f"the objective {self.objective}", True, _OBJECTIVES[self.objective])
        self._needs("k subflows", self.k > 1, K_SPLIT)
        self._needs("a limit on changes", self.max_changes is not None, ("sr-search",))
        self._needs("the method lp", self.method == "lp", ("sr-infinite", "greedy-allocation"))
        provisions = self.provision or self.place is not None
        self._needs("provisioning", provisions, [a for a in get_args(Algorithm) if a != "greedy-allocation"])
        self._needs("protection against cuts", self.protect, GENERAL)
        self._needs("a spare host", self.spare_host, GENERAL)
        if self.overload and self.objective != "utilization":
            raise InputError("only the objective utilization can overload links; ask for it too")
        if self.spare_host and provisions:
            raise InputError("a spare host needs the hosts' capacities as they are, and provisioning changes them")
        if self.budget is not None and not provisions:
            raise InputError("a budget is only used for provisioning; ask for provision or place too")
        if self.place is not None and self.objective == "throughput":
            raise InputError("hosts can be placed for the objectives delay and utilization, not for throughput")
        if self.place is not None and (self.start or self.frozen or self.pinned):
            raise InputError("placing replaces the compute hosts, so it cannot begin with existing routes")

    def check_latency_limits(self) -> None:
        """Raises InputError unless the algorithm keeps them."""
        self._needs("latency limits", True, GENERAL)
        if self.method == "lp":
            raise InputError("the method lp cannot model latency limits; the method gradient can")

    def _check_values(self) -> None:
        for name, kind in [("algorithm", Algorithm), ("objective", Objective), ("method", Method)]:
            value, known = getattr(self, name), get_args(kind)
            if value not in known:
                hint = suggest(str(value), known) or f"; choose from {', '.join(known)}"
                raise InputError(f"unknown {name} {value!r}{hint}")
        for name, whole, least, most, wanted in [
            ("k", True, 1, LARGEST_K, f"a whole number from 1 to {LARGEST_K}"),
            ("gap", False, 0, 1, "a share from 0 to 1, such as 0.001 for 0.1%"),
            ("time_limit", False, math.ulp(0), math.inf, "a number of seconds above 0"),
            ("seed", True, 0, math.inf, "a whole number, 0 or more"),
            ("budget", False, 0, 1e18, "a number, 0 or more"),
            ("place", True, 1, math.inf, "a whole number of compute hosts, 1 or more"),
            ("max_changes", True, 0, math.inf, "a whole number, 0 or more"),
        ]:
            value = getattr(self, name)
            if value is None and name in ("time_limit", "budget", "place", "max_changes"):
                continue
            if not (hasattr(value, "__index__" if whole else "__float__") and least <= value <= most):
                raise InputError(f"{name.replace('_', ' ')} must be {wanted}, not {value!r}")

    def _needs(self, feature: str, asked: bool, able: Sequence[str]) -> None:
        if asked and self.algorithm not in able:
            raise InputError(f"{self.algorithm} cannot model {feature}; these can: {', '.join(able)}")


@dataclass(frozen=True, slots=True)
class Progress:
    """How far a solve has come. `value` and `bound` are of the current stage, and None until known."""

    stage: str
    seconds: float
    value: float | None
    bound: float | None

    @property
    def gap(self) -> float | None:
        return relative_gap(self.value, self.bound)
