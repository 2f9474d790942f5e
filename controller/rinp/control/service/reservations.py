"""Reserves a flow, or says what would become of one."""

from functools import partial

from pydantic import Field

from rinp.control.controller import Controller
from rinp.control.flows.flow import Flow
from rinp.control.service.errors import ConflictError, StoreError, UnconfirmedError
from rinp.control.service.flow_views import FlowView, FlowViewer, RouteView, WithOverlap, overlap_fields, route_fields
from rinp.control.service.operations import Operations, Reservation
from rinp.control.service.part import Part
from rinp.control.service.waiting import CONFIRM_DEADLINE, SEARCH_DEADLINE, Waiting
from rinp.model.fields import Bandwidth, Latency, Model, Name, Positive, Priority
from rinp.model.traffic import Chain, Match
from rinp.online import Refusal
from rinp.online.request import THRESHOLD
from rinp.pipeline.selector import Selector

_UNANSWERED = "unanswered"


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
    max_latency: Latency | None = None
    """The most that the latencies of the links on its route may add up to, as in `20 ms`."""
    priority: Priority = 0
    """When room is short, it displaces flows with a lower one."""

    def reservation(self, key: str | None = None) -> Reservation:
        return Reservation(
            self.match,
            self.rate,
            self.duration,
            self.chain,
            self.source,
            self.target,
            key,
            self.max_latency,
            self.priority,
        )


class Verdict(WithOverlap):
    admitted: bool
    cause: str | None = None
    detail: str | None = None
    """Why it would be refused."""
    price: float | None = None
    threshold: float = THRESHOLD
    routes: list[RouteView] = []  # noqa: RUF012 - pydantic copies defaults


class ReservationService(Part):
    """A reservation is stored with a mark that it is unanswered, which is removed just before it is answered.

    A start ends those that have the mark. So one that got an error stays gone, even if the store took no later write.
    """

    def __init__(self, controller: Controller, operations: Operations, waiting: Waiting) -> None:
        super().__init__(controller, operations, waiting)
        self._unanswered = {int(number) for number in controller.store.load(_UNANSWERED)}
        for number in sorted(self._unanswered):
            self._withdraw(number, "the controller stopped before it answered the request")

    def reserve(self, request: FlowRequest, key: str | None = None) -> FlowView:
        """Returns once the switches have confirmed the flow. After an error, nothing is left of it."""
        self._locate(request.match)
        flow = self._admit(request.reservation(key))
        self._waiting.for_call(flow.when_settled, CONFIRM_DEADLINE)
        if flow.confirmed and flow.state != "ended":
            self._keep(flow.id)
            return FlowViewer(self._controller).view(flow)
        late, reason = flow.state == "installing", flow.reason
        self._withdraw(flow.id, "it was released")
        if late:
            raise UnconfirmedError(
                f"the switches did not confirm the flow in {CONFIRM_DEADLINE:g} s, so it was released"
            )
        raise ConflictError(f"the flow could not be installed: {reason}", "switch-error")

    def dry_run(self, request: FlowRequest) -> Verdict:
        self._locate(request.match)
        choice = self._operations.dry_run(request.reservation())
        overlap = overlap_fields(self._controller, Selector.of(request.match), request.chain)
        if isinstance(choice, Refusal):
            return Verdict(admitted=False, cause=choice.cause, detail=choice.detail, **overlap)
        route = RouteView(**route_fields(self._controller, choice.route, request.max_latency is not None))
        return Verdict(admitted=True, price=choice.price, routes=[route], **overlap)

    def _admit(self, request: Reservation) -> Flow:
        store, number = self._controller.store, self._controller.flows.next_id
        store.put(_UNANSWERED, number, True)  # It is written in one transaction with the flow.
        try:
            flow = self._operations.reserve(request)
        finally:
            if self._controller.flows.next_id == number:
                store.put(_UNANSWERED, number, None)
            else:
                self._unanswered.add(number)
        if isinstance(flow, Refusal):
            raise ConflictError(flow.detail, flow.cause)
        return flow

    def _keep(self, number: int) -> None:
        if number in self._unanswered:
            try:
                self._controller.store.write({(_UNANSWERED, number): None})
            except StoreError:
                self._withdraw(number, "it could not be stored")
                raise
            self._unanswered.remove(number)

    def _withdraw(self, number: int, reason: str) -> None:
        if flow := self._controller.flows.by_id.get(number):
            self._controller.flows.end(flow, reason)
        self._unanswered.discard(number)
        self._controller.store.put(_UNANSWERED, number, None)

    def _locate(self, match: Match) -> None:
        self._waiting.for_call(partial(self._operations.locate, match), SEARCH_DEADLINE)
