"""Lists the flows that are carried, and those that were refused."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from itertools import islice
from operator import attrgetter
from typing import Annotated, Any, Literal

from pydantic import Field

from rinp.control.flows.flow import Flow, Origin
from rinp.control.flows.refusals import REFUSALS_KEPT
from rinp.control.service import targets
from rinp.control.service.answer import LARGEST_PAGE, Answer
from rinp.control.service.errors import NotFoundError
from rinp.control.service.flow_views import FlowView, FlowViewer
from rinp.control.service.part import Part
from rinp.model.fields import Name
from rinp.model.traffic import WITH_PORTS, Match
from rinp.pipeline.selector import Selector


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


class FlowService(Part):
    def page(self, query: FlowQuery) -> tuple[list[FlowView], bool]:
        """The first flows that pass the filters, and whether there are more."""
        flows, number = list(self._controller.flows.by_id.values()), attrgetter("id")
        if query.order == "oldest":
            flows = flows[bisect_right(flows, query.after or 0, key=number) :]
        else:
            flows = flows[: None if query.after is None else bisect_left(flows, query.after, key=number)][::-1]
        passes, via = query.predicate(), query.via and targets.find(self._controller, query.via, query.kind)

        def is_wanted(flow: Flow) -> bool:
            return (
                flow.state != "ended"
                and query.state in (None, flow.state)
                and query.origin in (None, flow.spec.origin)
                and passes(flow.spec.name, flow.spec.selector, (flow.spec.source, flow.spec.target, flow.state))
                and (not via or any(targets.uses(route, via) for route in flow.all_routes))
            )

        wanted, viewer = filter(is_wanted, self._waiting.in_turns(flows)), FlowViewer(self._controller)
        items = [viewer.view(flow) for flow in islice(wanted, min(query.limit, LARGEST_PAGE))]
        return items, next(wanted, None) is not None

    def get(self, number: int) -> FlowView:
        return FlowViewer(self._controller).view(self._find(number))

    def release(self, number: int) -> None:
        self._operations.release(self._find(number))

    def refusals(self, query: RefusalQuery) -> Refusals:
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
            for each in self._waiting.in_turns(list(reversed(self._controller.refusals.latest)))
            if query.cause in (None, each.refusal.cause)
            and passes(each.name, each.selector, (each.source, each.target, each.refusal.cause))
        )
        return Refusals(items=list(islice(wanted, min(query.limit, REFUSALS_KEPT))))

    def _find(self, number: int) -> Flow:
        if flow := self._controller.flows.by_id.get(number):
            return flow
        raise NotFoundError(f"there is no flow {number}; it may have ended")
