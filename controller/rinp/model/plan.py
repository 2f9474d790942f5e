"""A plan: routes for a scenario's demands, and how good they are."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from rinp.model.network import POOLED
from rinp.model.protection import Detour
from rinp.model.resources import Access, Pool, Resource
from rinp.model.route import Arc, Route
from rinp.model.settings import Algorithm, Objective

Status = Literal["optimal", "feasible", "infeasible", "not-found"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    """The answer of an offline algorithm. Its figures are the evaluator's, and None where there is no plan."""

    algorithm: Algorithm
    objective: Objective = "delay"
    status: Status
    """`optimal` is within the asked gap of the bound; `infeasible` is proved; with `not-found` the search gave up."""
    seconds: float
    """The solve alone, without loading or compiling code."""
    routes: tuple[Route, ...] = field(default=(), repr=False)
    delay: float | None = None
    """The sum of f / (C - f) over links; None if a link is overloaded."""
    max_utilization: float | None = None
    """Of the busiest link."""
    offered: float = 0.0
    """Mbit/s that the demands ask for."""
    accepted: float | None = None
    """Mbit/s that the routes carry. Less than `offered` only with the objective `throughput`."""
    lower_bound: float | None = None
    """No plan of this kind has a lower delay or utilisation, whichever is the objective."""
    upper_bound: float | None = None
    """With the objective `throughput`, no plan of this kind accepts more Mbit/s."""
    reason: str | None = None
    """Why there is no plan, one cause to a line; or why an exact algorithm has not proved its plan."""
    would_fit: float | None = None
    """Where no plan exists, at most this share of the offered traffic fits, even if flows may be split."""
    provision: Mapping[str, float | Mapping[str, float]] | None = None
    """The capacity to give each compute host, in the scenario's form, if that was asked for."""
    placement: tuple[str, ...] | None = None
    """The switches that were chosen for compute hosts, if that was asked for. The host at S is named `at-S`."""
    detours: tuple[Detour, ...] | None = field(default=None, repr=False)
    """In a protected plan, one for each direction of each link that has a way round."""
    worst_utilization: float | None = None
    """In a protected plan, the highest on any link with any one link cut and its load on the detours."""
    worst_cut: str | None = None
    """The link whose cut gives that, as `--fail` takes it; None if no cut adds to the highest utilisation."""
    unprotected: tuple[str, ...] | None = None
    """In a protected plan, the links that have no way round."""
    loads: Mapping[Resource, float] = field(default_factory=dict, repr=False)
    capacities: Mapping[Resource, float] = field(default_factory=dict, repr=False)

    @property
    def found(self) -> bool:
        return self.status in ("optimal", "feasible")

    @property
    def value(self) -> float | None:
        """The figure that the objective is about."""
        utilization = self.max_utilization if self.worst_utilization is None else self.worst_utilization
        return {"delay": self.delay, "utilization": utilization, "throughput": self.accepted}[self.objective]

    @property
    def gap(self) -> float | None:
        """How far from the optimum the plan can be at most, relative to the bound."""
        return relative_gap(self.value, self.upper_bound if self.objective == "throughput" else self.lower_bound)

    def figures_only(self) -> "Plan":
        """Without the routes and loads, for keeping many plans."""
        return replace(self, routes=(), detours=None, loads={}, capacities={})

    def summary(self) -> dict[str, Any]:
        """`to_dict` without the loads and routes."""
        plain = {name: getattr(self, name) for name in _PLAIN_FIELDS}
        return plain | {"placement": self.placement and list(self.placement)}

    def to_dict(self) -> dict[str, Any]:
        """The plan as `rinp plan --json` prints it."""
        data = self.summary()
        data.update(links=[], compute=[], access=[])
        for resource, load in self.loads.items():
            section, identity = _describe(resource)
            data[section].append({**identity, "capacity": self.capacities[resource], "load": load})
        if self.detours is not None:
            data.update(detours=[detour.to_dict() for detour in self.detours], unprotected=list(self.unprotected or ()))
        data["routes"] = [route.to_dict() for route in self.routes]
        return data


_PLAIN_FIELDS = (
    *("algorithm", "objective", "status", "delay", "max_utilization", "offered", "accepted"),
    *("lower_bound", "upper_bound", "gap", "seconds", "reason", "would_fit", "provision"),
    *("worst_utilization", "worst_cut"),
)


def relative_gap(value: float | None, bound: float | None) -> float | None:
    """The distance from a bound to a value as a share of the bound; None if that says nothing."""
    if value is None or bound is None:
        return None
    if value == bound:
        return 0.0
    return abs(value - bound) / bound if bound > 0 else None


def _describe(resource: Resource) -> tuple[str, dict[str, Any]]:
    match resource:
        case Arc(source, target, lane):
            return "links", {"from": source, "to": target, "lane": lane}
        case Pool(compute, name):
            return "compute", {"name": compute, "function": None if name == POOLED else name}
        case Access(compute, direction):
            return "access", {"name": compute, "direction": direction}
