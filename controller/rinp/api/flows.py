"""Lists, reserves and releases flows."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from itertools import islice
from operator import attrgetter
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

from flask import Response, request
from pydantic import Field

from rinp.api import targets
from rinp.api.live import Live, in_turns, wait
from rinp.api.problems import ProblemError
from rinp.api.routing import Routes, reply
from rinp.control.flows.flow import Flow, Origin
from rinp.control.flows.intake import REFUSALS_KEPT
from rinp.control.service.answer import Answer
from rinp.control.service.flow_views import FlowView, FlowViewer, RouteView
from rinp.control.service.operations import Reservation
from rinp.model.fields import Bandwidth, Model, Name, Positive
from rinp.model.traffic import WITH_PORTS, Chain, Match
from rinp.online import Refusal
from rinp.online.admission import THRESHOLD
from rinp.pipeline.selector import Selector

CONFIRM_DEADLINE = 10.0
LARGEST_PAGE = 1000

routes = Routes("Flows")
_NO_FLOW = {404: "There is no such flow."}


class Filter(Match):
    """The fields of a match select all that could share a packet with it."""

    name: Name | None = None
    """Of a class or standing demand."""
    search: Name | None = None
    """Words that must all appear in the name, the match, the ends or the state."""
    limit: Annotated[int, Field(ge=1)] = 100
    """The most items on a page. A page never has more than 1000."""

    def _ports_need_protocol(self) -> "Filter":  # type: ignore[override]
        return self

    def predicate(self) -> Callable[[str | None, Selector, tuple[str | None, ...]], bool]:
        packets, words = Selector.of(self), (self.search or "").casefold().split()
        portless = {*range(256)} - {*WITH_PORTS} if packets.has_ports else set()

        def passes(name: str | None, selector: Selector, more: tuple[str | None, ...]) -> bool:
            if self.name not in (None, name) or selector.protocol in portless or not packets.overlaps(selector):
                return False
            text = " ".join(filter(None, [name, str(selector), *more])).casefold() if words else ""
            return all(word in text for word in words)

        return passes


class FlowQuery(Filter):
    state: Literal["installing", "active", "failed"] | None = None
    origin: Origin | None = None
    via: Annotated[str, Field(min_length=1, max_length=513)] | None = None
    """A compute host, a switch, or a link as `A:B`, that the flow uses."""
    kind: targets.Kind | None = None
    """What `via` names, where a switch and a compute host share a name."""
    order: Literal["oldest", "newest"] = "oldest"
    after: Annotated[int, Field(ge=0)] | None = None
    """Start after the flow with this id."""


class FlowPage(Answer):
    items: list[FlowView]
    next: str | None
    """The path and query of the next page, if there is one."""


class FlowRequest(Model):
    """A flow to reserve."""

    match: Match
    rate: Bandwidth
    """Mbit/s, or text such as `2.5 Gbit/s`."""
    duration: Positive = 60.0
    """Seconds. After that, the flow ends once it is idle."""
    chain: Chain = ()
    source: Name | None = Field(default=None, alias="from")
    """The ingress switch, if `match.src` is not one host's address."""
    target: Name | None = Field(default=None, alias="to")
    """The egress switch, if `match.dst` is not one host's address."""

    def reservation(self, key: str | None = None) -> Reservation:
        return Reservation(self.match, self.rate, self.duration, self.chain, self.source, self.target, key)


class RetryHeaders(Model):
    key: Name | None = Field(default=None, alias="Idempotency-Key")
    """While its flow exists, a request with the same key is answered with that flow."""


class Verdict(Answer):
    admitted: bool
    cause: str | None = None
    detail: str | None = None
    """Why it would be refused."""
    price: float | None = None
    threshold: float = THRESHOLD
    routes: list[RouteView] = []  # noqa: RUF012 - pydantic copies defaults


class RefusalQuery(Filter):
    cause: Name | None = None


class RefusalView(Answer):
    time: float
    match: dict[str, Any]
    name: str | None
    """Of its class; null for a reservation."""
    source: str | None = Field(serialization_alias="from")
    target: str | None = Field(serialization_alias="to")
    rate: float
    cause: str
    """Such as `link-full`, `compute-full`, `price`, `no-function`, `no-path` or `no-host`."""
    detail: str
    """Names the full link or host, or gives the price and the threshold."""


class Refusals(Answer):
    items: list[RefusalView]


@routes.add("GET", "flows")
def list_flows(live: Live, query: FlowQuery) -> FlowPage:
    """The flows that pass every filter, a page at a time."""
    flows, number = list(live.controller.flows.by_id.values()), attrgetter("id")
    if query.order == "oldest":
        flows = flows[bisect_right(flows, query.after or 0, key=number) :]
    else:
        flows = flows[: None if query.after is None else bisect_left(flows, query.after, key=number)][::-1]
    passes, via = query.predicate(), query.via and targets.find(live.controller, query.via, query.kind)

    def is_wanted(flow: Flow) -> bool:
        return (
            flow.state != "ended"
            and query.state in (None, flow.state)
            and query.origin in (None, flow.spec.origin)
            and passes(flow.spec.name, flow.spec.selector, (flow.spec.source, flow.spec.target, flow.state))
            and (not via or any(targets.uses(route, via) for route in flow.all_routes))
        )

    wanted, viewer = filter(is_wanted, in_turns(flows)), FlowViewer(live.controller)
    items = [viewer.view(flow) for flow in islice(wanted, min(query.limit, LARGEST_PAGE))]
    following = next(wanted, None) and urlencode(request.args.to_dict() | {"after": items[-1].id})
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
    live.locate(body.match)
    flow = live.operations.reserve(body.reservation(headers.key))
    if isinstance(flow, Refusal):
        raise ProblemError(409, flow.detail, flow.cause)
    wait(flow.when_settled, CONFIRM_DEADLINE)
    if flow.confirmed and flow.state != "ended":
        return reply(FlowViewer(live.controller).view(flow), 201, f"flows/{flow.id}")
    late, reason = flow.state == "installing", flow.reason
    if flow.state != "ended":
        live.operations.release(flow)
    if late:
        raise ProblemError(503, f"the switches did not confirm the flow in {CONFIRM_DEADLINE:g} s, so it was released")
    raise ProblemError(409, f"the flow could not be installed: {reason}", "switch-error")


@routes.add("POST", "flows/dry-run", changes=False)
def dry_run_flow(live: Live, body: FlowRequest) -> Verdict:
    """Would this flow be admitted, and on which route? Nothing is reserved."""
    live.locate(body.match)
    choice = live.operations.dry_run(body.reservation())
    if isinstance(choice, Refusal):
        return Verdict(admitted=False, cause=choice.cause, detail=choice.detail)
    return Verdict(admitted=True, price=choice.price, routes=[RouteView(**choice.route.to_dict())])


@routes.add("GET", "flows/<int:id>", errors=_NO_FLOW)
def get_flow(live: Live, id: int) -> FlowView:
    """One flow."""
    return FlowViewer(live.controller).view(_flow(live, id))


@routes.add("DELETE", "flows/<int:id>", status=204, errors=_NO_FLOW | {409: "It carries a standing demand."})
def release_flow(live: Live, id: int) -> None:
    """End a flow, and free its capacity."""
    live.operations.release(_flow(live, id))


@routes.add("GET", "refusals")
def list_refusals(live: Live, query: RefusalQuery) -> Refusals:
    """The latest refusals, newest first. The controller keeps 1000."""
    passes = query.predicate()
    wanted = (
        RefusalView(
            time=each.time,
            match=each.selector.to_dict(),
            name=each.name,
            source=each.source,
            target=each.target,
            rate=each.rate,
            cause=each.refusal.cause,
            detail=each.refusal.detail,
        )
        for each in in_turns(list(reversed(live.controller.intake.refusals)))
        if query.cause in (None, each.refusal.cause)
        and passes(each.name, each.selector, (each.source, each.target, each.refusal.cause))
    )
    return Refusals(items=list(islice(wanted, min(query.limit, REFUSALS_KEPT))))


def _flow(live: Live, number: int) -> Flow:
    if flow := live.controller.flows.by_id.get(number):
        return flow
    raise ProblemError(404, f"there is no flow {number}; it may have ended")
