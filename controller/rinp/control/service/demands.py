"""Reads, adds, changes and removes standing demands."""

from itertools import islice
from typing import Annotated

from pydantic import Field

from rinp.control.flows.flow import demand_label
from rinp.control.service.answer import LARGEST_PAGE
from rinp.control.service.errors import NotFoundError
from rinp.control.service.flow_views import FlowView, FlowViewer, WithOverlap, overlap_fields
from rinp.control.service.part import Part
from rinp.control.service.waiting import CONFIRM_DEADLINE
from rinp.model.fields import Model
from rinp.model.traffic import Demand
from rinp.pipeline.selector import Selector


class DemandQuery(Model):
    limit: Annotated[int, Field(ge=1)] = 100
    """The most items on a page. A page never has more than 1000."""
    offset: Annotated[int, Field(ge=0, le=10**9)] = 0


class DemandSet(WithOverlap):
    demand: Demand
    flow: FlowView | None
    """The flow that carries it, if it has a match. If it does not fit, the flow is `failed` until it does."""


class DemandService(Part):
    def page(self, query: DemandQuery) -> tuple[list[Demand], bool]:
        """The demands from the offset on, and whether there are more."""
        demands, end = self._controller.config.demands, query.offset + min(query.limit, LARGEST_PAGE)
        return list(islice(demands.values(), query.offset, end)), end < len(demands)

    def get(self, name: str) -> Demand:
        if demand := self._controller.config.demands.get(name):
            return demand
        raise NotFoundError(f"there is no demand {name!r}")

    def put(self, demand: Demand) -> tuple[DemandSet, bool]:
        """Waits for the switches. Returns what was set, and whether it is new."""
        is_new = demand.name not in self._controller.config.demands
        self._operations.put_demand(demand)
        flow = self._controller.flows.standing.get(demand_label(demand.name))
        if flow:
            self._waiting.for_call(flow.when_settled, CONFIRM_DEADLINE)
        view = FlowViewer(self._controller).view(flow) if flow else None
        overlap = overlap_fields(self._controller, Selector.of(demand.match), demand.chain) if demand.match else {}
        return DemandSet(demand=demand, flow=view, **overlap), is_new

    def remove(self, name: str) -> None:
        self._operations.remove_demand(self.get(name).name)
