"""Adds, changes and removes compute hosts and standing demands. A change outlives restarts, and wins over the file."""

from itertools import islice
from typing import Annotated, TypeVar

from flask import Response, request
from pydantic import Field, ValidationError

from rinp.api.flows import CONFIRM_DEADLINE, LARGEST_PAGE
from rinp.api.live import Live, wait
from rinp.api.problems import ProblemError, invalid
from rinp.api.routing import Routes, reply
from rinp.control.service.answer import Answer
from rinp.control.service.flow_views import FlowView, FlowViewer
from rinp.model.errors import InputError
from rinp.model.fields import Model, Name
from rinp.model.network import ComputeHost
from rinp.model.traffic import Demand

_Item = TypeVar("_Item", ComputeHost, Demand)

routes = Routes("Compute hosts and demands")
_NO_HOST = {404: "There is no such compute host."}
_NO_DEMAND = {404: "There is no such demand."}


class ComputeRequest(ComputeHost):
    """A compute host, as in a scenario."""

    name: Name | None = None  # type: ignore[assignment]
    """If given, the same as in the path."""


class DemandRequest(Demand):
    """A standing demand, as in a scenario."""

    name: Name | None = None  # type: ignore[assignment]
    """If given, the same as in the path."""


class ComputeHosts(Answer):
    items: list[ComputeHost]


class DemandQuery(Model):
    limit: Annotated[int, Field(ge=1)] = 100
    """The most items on a page. A page never has more than 1000."""
    offset: Annotated[int, Field(ge=0, le=10**9)] = 0


class DemandPage(Answer):
    items: list[Demand]
    next: str | None
    """The path and query of the next page, if there is one."""


class DemandSet(Answer):
    demand: Demand
    flow: FlowView | None
    """The flow that carries it, if it has a match. If it does not fit, the flow is `failed` until it does."""


@routes.add("GET", "compute")
def list_compute(live: Live) -> ComputeHosts:
    """The compute hosts as they are declared or announced. The topology has their state."""
    return ComputeHosts(items=[_host(live, name) for name in live.controller.compute.by_name])


@routes.add("GET", "compute/<path:name>", errors=_NO_HOST)
def get_compute(live: Live, name: str) -> ComputeHost:
    """One compute host."""
    return _host(live, name)


@routes.add("PUT", "compute/<path:name>", answer=ComputeHost, errors={409: "Its name or address is taken."})
def put_compute(live: Live, name: str, body: ComputeRequest) -> Response:
    """Add a compute host (201) or replace it (200). Flows that no longer fit on it move, or fail."""
    host, is_new = _named(ComputeHost, body, name), name not in live.controller.compute.by_name
    live.operations.put_compute(host)
    return reply(host, 201 if is_new else 200)


@routes.add("DELETE", "compute/<path:name>", status=204, errors=_NO_HOST | {409: "Its agent announces it."})
def remove_compute(live: Live, name: str) -> None:
    """Remove a compute host. Its flows move, or fail; drain it first to lose no packet."""
    live.operations.remove_compute(_host(live, name).name)


@routes.add("GET", "demands")
def list_demands(live: Live, query: DemandQuery) -> DemandPage:
    """The standing demands."""
    demands, end = live.controller.config.demands, query.offset + min(query.limit, LARGEST_PAGE)
    following = f"{request.path}?limit={query.limit}&offset={end}" if end < len(demands) else None
    return DemandPage(items=list(islice(demands.values(), query.offset, end)), next=following)


@routes.add("GET", "demands/<path:name>", errors=_NO_DEMAND)
def get_demand(live: Live, name: str) -> Demand:
    """One standing demand."""
    if demand := live.controller.config.demands.get(name):
        return demand
    raise ProblemError(404, f"there is no demand {name!r}")


@routes.add("PUT", "demands/<path:name>", answer=DemandSet, errors={409: "Another flow matches the same packets."})
def put_demand(live: Live, name: str, body: DemandRequest) -> Response:
    """Add a standing demand (201) or replace it (200). One without a match is only planned for."""
    demand, is_new = _named(Demand, body, name), name not in live.controller.config.demands
    live.operations.put_demand(demand)
    flow = live.controller.flows.standing.get(name)
    if flow:
        wait(flow.when_settled, CONFIRM_DEADLINE)
    view = FlowViewer(live.controller).view(flow) if flow else None
    return reply(DemandSet(demand=demand, flow=view), 201 if is_new else 200)


@routes.add("DELETE", "demands/<path:name>", status=204, errors=_NO_DEMAND)
def remove_demand(live: Live, name: str) -> None:
    """Remove a standing demand, and end its flow."""
    live.operations.remove_demand(get_demand(live, name).name)


def _host(live: Live, name: str) -> ComputeHost:
    if status := live.controller.compute.by_name.get(name):
        return live.controller.config.compute.get(name, status.host)
    raise ProblemError(404, f"there is no compute host {name!r}")


def _named(model: type[_Item], body: _Item, name: str) -> _Item:
    if body.name not in (None, name):
        raise InputError(f"name: the body says {body.name!r} and the path {name!r}; leave it out of the body")
    try:
        return model.model_validate(dict(body) | {"name": name})
    except ValidationError as error:
        raise invalid(error, "the body") from None
