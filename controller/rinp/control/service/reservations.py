"""Reserves a flow, or says what would become of one."""

from functools import partial

from pydantic import Field

from rinp.control.service.answer import Answer
from rinp.control.service.errors import ConflictError, UnconfirmedError
from rinp.control.service.flow_views import FlowView, FlowViewer, RouteView
from rinp.control.service.operations import Reservation
from rinp.control.service.part import Part
from rinp.control.service.waiting import CONFIRM_DEADLINE, SEARCH_DEADLINE
from rinp.model.fields import Bandwidth, Model, Name, Positive
from rinp.model.traffic import Chain, Match
from rinp.online import Refusal
from rinp.online.admission import THRESHOLD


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


class Verdict(Answer):
    admitted: bool
    cause: str | None = None
    detail: str | None = None
    """Why it would be refused."""
    price: float | None = None
    threshold: float = THRESHOLD
    routes: list[RouteView] = []  # noqa: RUF012 - pydantic copies defaults


class ReservationService(Part):
    def reserve(self, request: FlowRequest, key: str | None = None) -> FlowView:
        """Returns once the switches have confirmed the flow. After an error, nothing is left of it."""
        self._locate(request.match)
        flow = self._operations.reserve(request.reservation(key))
        if isinstance(flow, Refusal):
            raise ConflictError(flow.detail, flow.cause)
        self._waiting.for_call(flow.when_settled, CONFIRM_DEADLINE)
        if flow.confirmed and flow.state != "ended":
            return FlowViewer(self._controller).view(flow)
        late, reason = flow.state == "installing", flow.reason
        if flow.state != "ended":
            self._operations.release(flow)
        if late:
            raise UnconfirmedError(
                f"the switches did not confirm the flow in {CONFIRM_DEADLINE:g} s, so it was released"
            )
        raise ConflictError(f"the flow could not be installed: {reason}", "switch-error")

    def dry_run(self, request: FlowRequest) -> Verdict:
        self._locate(request.match)
        choice = self._operations.dry_run(request.reservation())
        if isinstance(choice, Refusal):
            return Verdict(admitted=False, cause=choice.cause, detail=choice.detail)
        return Verdict(admitted=True, price=choice.price, routes=[RouteView(**choice.route.to_dict())])

    def _locate(self, match: Match) -> None:
        self._waiting.for_call(partial(self._operations.locate, match), SEARCH_DEADLINE)
