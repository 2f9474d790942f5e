"""Plans and what-ifs. The solver runs in a child process, and a request only queues or reads its work."""

from typing import Annotated, Any, Literal

from flask import Response
from pydantic import Field
from pydantic_core import to_json

from rinp.api import targets
from rinp.api.live import Live, in_turns, wait
from rinp.api.problems import ProblemError
from rinp.api.routing import Routes, reply
from rinp.control.planning.plans import HISTORY, PlanRecord
from rinp.control.service.answer import Answer
from rinp.control.service.flow_views import RouteView
from rinp.model.errors import InputError
from rinp.model.fields import Amount, Model
from rinp.model.plan import Status
from rinp.model.route import Arc
from rinp.model.settings import Algorithm, Objective

routes = Routes("Plans")

_NO_PLAN = {404: "There is no such plan."}
_BUSY = {429: "Four solves are waiting already."}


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
    """How many flows applying it moves."""
    algorithm: Algorithm | None = None
    objective: Objective | None = None
    status: Status | None = None
    delay: float | None = None
    """The sum of f / (C - f) if all flows, and the demands that have no match, took the plan's routes."""
    max_utilization: float | None = None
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
    affected: list[str] | None = None
    """Of a what-if: the flows whose installed routes it breaks, named as in `routes`."""
    routes: list[RouteView] | None = None
    """Only the five latest plans keep them. A flow is named `flow#ID`, or after its standing demand."""


class Plans(Answer):
    items: list[PlanSummary]


class PlanQuery(Model):
    wait: Annotated[float, Field(ge=0, le=300)] = 0.0
    """The most seconds to wait until the plan is done."""
    routes: bool = True
    """Whether to include the routes, which can be many."""


class WhatIf(Model):
    fail: Annotated[tuple[Annotated[str, Field(min_length=1, max_length=520)], ...], Field(max_length=64)] = ()
    """Compute hosts, switches, and links as `A:B`, to take out."""
    scale: Annotated[Amount, Field(le=1e6)] = 1.0
    """Multiplies the rate and the work of all traffic."""
    provision: bool = False
    """Whether the capacities of compute hosts are chosen too."""
    budget: Amount | None = None
    """The capacity that `provision` hands out; by default, what the hosts have now."""
    algorithm: Algorithm = "sr-infinite"
    objective: Objective = "delay"


class Move(Answer):
    flow: int
    name: str | None
    installed: list[RouteView]
    """Its routes now."""
    planned: list[RouteView]
    stale: bool
    """Whether the flow has moved otherwise since the plan was made, so that applying leaves it alone."""


class Difference(Answer):
    plan: int
    items: list[Move]


@routes.add("GET", "plans")
def list_plans(live: Live) -> Plans:
    """The last 50 plans and what-ifs, newest first, without their routes."""
    return Plans(items=[summary(record) for record in reversed(live.controller.plans.history)])


@routes.add("POST", "plans", status=202, answer=PlanView, errors=_BUSY)
def start_plan(live: Live, query: PlanQuery) -> Response:
    """Start a plan. Like a periodic one, it is applied if it gains enough, unless `replan_apply` is `manual`."""
    return _when_done(live.controller.plans.request(), query, 202)


@routes.add("POST", "what-if", status=202, answer=PlanView, errors=_BUSY | {409: "It is out of service already."})
def start_what_if(live: Live, query: PlanQuery, body: WhatIf) -> Response:
    """Plan the live traffic with failures, more demand or provisioning. The network is not touched."""
    if body.budget is not None and not body.provision:
        raise InputError("budget: is only used for provisioning; set provision too")
    question = {
        "fail": list(dict.fromkeys(_failable(live, text) for text in in_turns(body.fail))),
        "scale": body.scale,
        "options": body.model_dump(exclude={"fail", "scale"}),
    }
    return _when_done(live.controller.plans.request(question), query, 202)


@routes.add("GET", "plans/<plan:id>", answer=PlanView, errors=_NO_PLAN)
def get_plan(live: Live, id: str, query: PlanQuery) -> Response:
    """A plan or what-if by its number, or `latest`: the last finished plan for the network as it is."""
    return _when_done(_record(live, id), query, 200)


@routes.add("GET", "plans/<plan:id>/diff", errors=_NO_PLAN)
def get_difference(live: Live, id: str) -> Difference:
    """The flows whose installed routes differ from those that applying the plan gives them."""
    record = _record(live, id)
    moves = [
        Move(
            flow=listed.flow.id,
            name=listed.flow.spec.name,
            installed=[RouteView(**route.to_dict()) for route in listed.flow.routes],
            planned=[RouteView(**route.to_dict()) for route in new],
            stale=not listed.is_current,
        )
        for listed, new in in_turns(list(record.moves.items()))
        if listed.flow.state != "ended" and listed.flow.routes != new
    ]
    return Difference(plan=record.id, items=moves)


@routes.add("POST", "plans/<plan:id>/apply", errors=_NO_PLAN | {409: "It changes nothing, or no longer fits."})
def apply_plan(live: Live, id: str) -> PlanSummary:
    """Install a plan's moves, make-before-break, whatever they gain. The answer waits for the switches."""
    record = _record(live, id)
    live.operations.apply(record)
    live.await_moves()
    return summary(record)


def summary(record: PlanRecord) -> PlanSummary:
    return PlanSummary.model_validate(_fields(record))


def _fields(record: PlanRecord) -> dict[str, Any]:
    own = {name: getattr(record, name) for name in ("id", "time", "state", "what_if", "applied", "note")}
    fields: dict[str, Any] = record.result | record.result.get("plan", {}) | own | {"moves": len(record.moves)}
    return fields


def _when_done(record: PlanRecord, query: PlanQuery, status: int) -> Response:
    if query.wait and record.state in ("queued", "solving"):
        wait(record.waiters.append, query.wait)
    fields = _fields(record)
    # The solver's own JSON needs no second check, and its routes are passed on as text: there can be 50,000.
    head = to_json({name: fields.get(name) for name in PlanView.model_fields if name != "routes"}).decode()
    text = f'{head[:-1]},"routes":{(query.routes and record.routes) or "null"}}}'
    return reply(text, status, f"plans/{record.id}" if status == 202 else None)


def _record(live: Live, name: str) -> PlanRecord:
    plans = live.controller.plans
    for record in plans.latest, *plans.history:
        if record and (name == str(record.id) or (name == "latest" and record is plans.latest)):
            return record
    if name == "latest":
        raise ProblemError(404, "no plan has been made yet; POST /api/v1/plans starts one")
    raise ProblemError(404, f"there is no plan {name}; the last {HISTORY} are kept")


def _failable(live: Live, text: str) -> str:
    """The planner's name for something that is in service. It sees nothing else."""
    target, router = targets.find(live.controller, text), live.controller.router
    fabric = live.controller.compiled.fabric
    if target.kind == "link":
        ends = {target.name, target.other}
        arcs: list[Arc] = [arc for arc in fabric.ports if {arc.source, arc.target} == ends]
        working = any(arc not in router.avoided and arc.target not in router.no_transit for arc in arcs)
    elif target.kind == "compute":
        working = target.name in router.hosts and target.name not in router.avoided
    else:
        working = target.name in fabric.dpids
    if not working:
        raise ProblemError(409, f"{target} is out of service already")
    return targets.spell(target)
