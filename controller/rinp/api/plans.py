"""Plans and what-ifs. The solver runs in a child process, and a request only queues or reads its work."""

from flask import Response

from rinp.api.live import Live
from rinp.api.routing import Routes, reply
from rinp.control.service.plan_views import Difference, Plans, PlanSummary, PlanView
from rinp.control.service.plans import PlanQuery, PlanText, WhatIf

routes = Routes("Plans")

_NO_PLAN = {404: "There is no such plan."}
_BUSY = {429: "Four solves are waiting already."}


@routes.add("GET", "plans")
def list_plans(live: Live) -> Plans:
    """The last 50 plans and what-ifs, newest first, without their routes."""
    return live.service.plans.all()


@routes.add("POST", "plans", status=202, answer=PlanView, errors=_BUSY)
def start_plan(live: Live, query: PlanQuery) -> Response:
    """Start a plan. Like a periodic one, it is applied if it gains enough, unless `replan_apply` is `manual`."""
    return _accepted(live.service.plans.start(query))


@routes.add("POST", "what-if", status=202, answer=PlanView, errors=_BUSY | {409: "It is out of service already."})
def start_what_if(live: Live, query: PlanQuery, body: WhatIf) -> Response:
    """Plan the live traffic with failures, more demand or provisioning. The network is not touched."""
    return _accepted(live.service.plans.what_if(body, query))


@routes.add("GET", "plans/<plan:id>", answer=PlanView, errors=_NO_PLAN)
def get_plan(live: Live, id: str, query: PlanQuery) -> Response:
    """A plan or what-if by its number, or `latest`: the last finished plan for the network as it is."""
    return reply(live.service.plans.get(id, query).json)


@routes.add("GET", "plans/<plan:id>/diff", answer=Difference, errors=_NO_PLAN)
def get_difference(live: Live, id: str) -> Response:
    """The flows whose installed routes differ from those that applying the plan gives them."""
    return reply(live.service.plans.difference_json(id))


@routes.add("POST", "plans/<plan:id>/apply", errors=_NO_PLAN | {409: "It changes nothing, or no longer fits."})
def apply_plan(live: Live, id: str) -> PlanSummary:
    """Install a plan's moves, make-before-break, whatever they gain. The answer waits for the switches."""
    return live.service.plans.apply(id)


def _accepted(plan: PlanText) -> Response:
    return reply(plan.json, 202, f"plans/{plan.id}")
