"""Lists, reserves and releases flows."""

from urllib.parse import urlencode

from flask import Response, request
from pydantic import Field

from rinp.api.live import Live
from rinp.api.routing import Routes, reply
from rinp.control.service.answer import Answer
from rinp.control.service.bulk import BulkQuery, Pairs
from rinp.control.service.flow_views import FlowView
from rinp.control.service.flows import FlowQuery, RefusalQuery, Refusals
from rinp.control.service.reservations import FlowRequest, Verdict
from rinp.model.fields import Model, Name

routes = Routes("Flows")
_NO_FLOW = {404: "There is no such flow."}


class FlowPage(Answer):
    items: list[FlowView]
    next: str | None
    """The path and query of the next page, if there is one."""


class RetryHeaders(Model):
    key: Name | None = Field(default=None, alias="Idempotency-Key")
    """While its flow exists, a request with the same key is answered with that flow."""


@routes.add("GET", "flows")
def list_flows(live: Live, query: FlowQuery) -> FlowPage:
    """The flows that pass every filter, a page at a time."""
    items, has_more = live.service.flows.page(query)
    following = has_more and urlencode(request.args.to_dict() | {"after": items[-1].id})
    return FlowPage(items=items, next=f"{request.path}?{following}" if following else None)


@routes.add(
    "POST",
    "flows",
    status=201,
    answer=FlowView,
    errors={409: "The flow is refused.", 503: "The switches did not confirm it in time, or it could not be stored."},
)
def reserve_flow(live: Live, body: FlowRequest, headers: RetryHeaders) -> Response:
    """Reserve a flow.

    The answer comes once the switches have confirmed its rules. After an error, nothing is left of it.
    """
    flow = live.service.reservations.reserve(body, headers.key)
    return reply(flow, 201, f"flows/{flow.id}")


@routes.add("POST", "flows/dry-run", changes=False)
def dry_run_flow(live: Live, body: FlowRequest) -> Verdict:
    """Would this flow be admitted, and on which route? Nothing is reserved."""
    return live.service.reservations.dry_run(body)


@routes.add("GET", "flows/<int:id>", errors=_NO_FLOW)
def get_flow(live: Live, id: int) -> FlowView:
    """One flow."""
    return live.service.flows.get(id)


@routes.add("DELETE", "flows/<int:id>", status=204, errors=_NO_FLOW | {409: "It carries a standing demand."})
def release_flow(live: Live, id: int) -> None:
    """End a flow, and free its capacity."""
    live.service.flows.release(id)


@routes.add("GET", "refusals")
def list_refusals(live: Live, query: RefusalQuery) -> Refusals:
    """The latest refusals, newest first. The controller keeps 1000."""
    return live.service.flows.refusals(query)


@routes.add("GET", "bulk")
def list_bulk(live: Live, query: BulkQuery) -> Pairs:
    """The measured load and the split of each bulk class between each pair of switches, the busiest first."""
    return live.service.bulk.pairs(query)
