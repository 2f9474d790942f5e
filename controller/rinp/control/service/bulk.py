"""Bulk classes as an operator sees them."""

from typing import Annotated, Any, Literal

from pydantic import Field

from rinp.control.bulk.routes import Pair, with_work
from rinp.control.bulk.state import BulkClass
from rinp.control.service.answer import LARGEST_PAGE, Answer
from rinp.control.service.flow_views import RouteView, route_fields
from rinp.control.service.part import Part
from rinp.model.fields import Model, Name
from rinp.pipeline.selector import Selector


class BulkQuery(Model):
    name: Name | None = None
    """Of a class."""
    search: Name | None = None
    """Words that must all appear in the name, the ends or the state."""
    limit: Annotated[int, Field(ge=1)] = 100
    """The most items. An answer never has more than 1000."""


class PairView(Answer):
    """The traffic of a bulk class from one switch to another."""

    name: str
    match: dict[str, Any]
    source: str = Field(serialization_alias="from")
    target: str = Field(serialization_alias="to")
    state: Literal["active", "bypassed", "failed"]
    measured: float | None
    """Mbit/s, once the counters have been read twice."""
    measured_replies: float | None
    """Null unless the class is symmetric."""
    planned_for: float | None
    """The Mbit/s for which a plan last split it. Until one has, it takes the shortest route."""
    routes: list[RouteView]
    """The split of new connections. Older ones keep the hosts that they have."""
    replies: list[RouteView]


class Pairs(Answer):
    items: list[PairView]
    total: int
    """How many pass the filters."""


class BulkService(Part):
    def pairs(self, query: BulkQuery) -> Pairs:
        """The busiest first."""
        classes, words = list(self._controller.bulk.by_name.values()), (query.search or "").casefold().split()
        listed = [(bulk, pair) for bulk in classes if query.name in (None, bulk.traffic.name) for pair in bulk.carried]
        found = [
            (-max(bulk.rates_of(pair)), bulk.traffic.name, pair, bulk)
            for bulk, pair in self._waiting.in_turns(listed)
            if pair in bulk.carried
            and all(word in " ".join([bulk.traffic.name, *pair, _state(bulk, pair)]).casefold() for word in words)
        ]
        first = self._waiting.in_turns(sorted(found)[: min(query.limit, LARGEST_PAGE)])
        items = [self._view(bulk, pair) for _, _, pair, bulk in first if pair in bulk.carried]
        return Pairs(items=items, total=len(found))

    def _view(self, bulk: BulkClass, pair: Pair) -> PairView:
        traffic, rates, is_measured = bulk.traffic, bulk.rates_of(pair), bulk.rates is not None
        routes, replies = (
            [RouteView(**route_fields(self._controller, with_work(route, traffic, rate))) for route in each]
            for each, rate in zip(bulk.carried[pair], (max(rates), 0.0), strict=True)
        )
        return PairView(
            name=traffic.name,
            match=Selector.of(traffic.match).to_match(),
            source=pair[0],
            target=pair[1],
            state=_state(bulk, pair),
            measured=rates[0] if is_measured else None,
            measured_replies=rates[1] if is_measured and traffic.symmetric else None,
            planned_for=bulk.splits[pair].rate if pair in bulk.splits else None,
            routes=routes,
            replies=replies,
        )


def _state(bulk: BulkClass, pair: Pair) -> Literal["active", "bypassed", "failed"]:
    return "bypassed" if bulk.is_bypassed(pair) else "active" if bulk.carried[pair].routes else "failed"
