"""Plans and what-ifs as an operator sees them."""

from typing import Any, Literal

from pydantic_core import to_json

from rinp.control.planning.plans import PlanRecord
from rinp.control.service.answer import Answer
from rinp.control.service.flow_views import RouteView
from rinp.model.plan import Status
from rinp.model.settings import Algorithm, Objective


class DetourView(Answer, json_schema_serialization_defaults_required=False):
    """The way that all traffic of the link from the path's first switch to its last takes while that link is cut."""

    path: list[str]
    lanes: list[int] = []  # noqa: RUF012 - pydantic copies defaults
    """Which of several parallel links each hop takes; empty if always the first."""
    lane: int = 0
    """Which of several parallel links is cut."""


class PlanSummary(Answer):
    """The planner's figures are null until it is done."""

    id: int
    time: float
    state: Literal["queued", "solving", "done", "failed"]
    what_if: dict[str, Any] | None
    """The question, or null for a plan that can be applied."""
    applied: bool
    note: str
    """Why it failed, or why it was or was not applied."""
    moves: int
    """How many flows, and pairs of bulk classes, applying it moves."""
    algorithm: Algorithm | None = None
    objective: Objective | None = None
    status: Status | None = None
    delay: float | None = None
    """The sum of f / (C - f) if all flows, and the demands that have no match, took the plan's routes."""
    max_utilization: float | None = None
    worst_utilization: float | None = None
    """With `protect`: the highest with any one link cut, for the plan's routes and detours."""
    worst_cut: str | None = None
    """That link, as `A:B`; null if no cut raises the highest utilisation."""
    offered: float | None = None
    accepted: float | None = None
    lower_bound: float | None = None
    upper_bound: float | None = None
    gap: float | None = None
    seconds: float | None = None
    reason: str | None = None
    """Why no plan was found."""
    would_fit: float | None = None
    """Where no plan exists, the largest share of the traffic that could fit."""
    current_delay: float | None = None
    """Of the routes that were installed when it was made; null if a link was full."""
    proposed_delay: float | None = None
    """The same after its moves, which keep each connection on one path."""
    baseline_delay: float | None = None
    """Of a what-if: `delay` for the same traffic with nothing failed or scaled."""
    measured: bool | None = None
    """Whether it was made for measured rates, not declared ones."""


class PlanView(PlanSummary):
    """A plan as `rinp plan --json` prints it, and what the controller made of it."""

    provision: dict[str, float | dict[str, float]] | None = None
    links: list[dict[str, Any]] | None = None
    """Each with `from`, `to`, `lane`, `capacity` and `load`."""
    compute: list[dict[str, Any]] | None = None
    """Each pool, with `name`, `function`, `capacity` and `load`."""
    access: list[dict[str, Any]] | None = None
    detours: list[DetourView] | None = None
    """With `protect`: those that go with `routes`."""
    proposed_detours: list[DetourView] | None = None
    """Those that go with its moves, and that applying it installs."""
    unprotected: list[str] | None = None
    """With `protect`: the links that have no way round."""
    affected: list[str] | None = None
    """Of a what-if: the flows whose installed routes it breaks, named as in `routes`."""
    routes: list[RouteView] | None = None
    """Only the five latest plans keep them. A flow is named `flow#ID`, or after its standing demand."""


class Plans(Answer):
    items: list[PlanSummary]


class Move(Answer):
    flow: int | None
    """Null for a pair of a bulk class."""
    name: str | None
    installed: list[RouteView]
    """Its routes now."""
    planned: list[RouteView]
    stale: bool
    """Whether the flow has moved otherwise since the plan was made, so that applying leaves it alone."""


class Difference(Answer):
    plan: int
    items: list[Move]


def summary(record: PlanRecord) -> PlanSummary:
    return PlanSummary.model_validate(_fields(record))


def _fields(record: PlanRecord) -> dict[str, Any]:
    own = {name: getattr(record, name) for name in ("id", "time", "state", "what_if", "applied", "note")}
    fields: dict[str, Any] = (
        record.result | record.result.get("plan", {}) | own | {"moves": len(record.moves) + len(record.splits)}
    )
    return fields


def view_json(record: PlanRecord, with_routes: bool) -> str:
    """A `PlanView`. The solver's JSON needs no second check, and its routes stay text: there can be 50,000."""
    fields = _fields(record)
    head = to_json({name: fields.get(name) for name in PlanView.model_fields if name != "routes"}).decode()
    return f'{head[:-1]},"routes":{(with_routes and record.routes) or "null"}}}'
