"""Adds, changes and removes compute hosts and standing demands. A change outlives restarts, and wins over the file."""

from typing import TypeVar

from flask import Response, request
from pydantic import ValidationError

from rinp.api.live import Live
from rinp.api.problems import invalid
from rinp.api.routing import Routes, reply
from rinp.control.service.answer import Answer
from rinp.control.service.compute import ComputeHosts
from rinp.control.service.demands import DemandQuery, DemandSet
from rinp.model.errors import InputError
from rinp.model.fields import Name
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


class DemandPage(Answer):
    items: list[Demand]
    next: str | None
    """The path and query of the next page, if there is one."""


@routes.add("GET", "compute")
def list_compute(live: Live) -> ComputeHosts:
    """The compute hosts as they are declared or announced. The topology has their state."""
    return live.service.compute.all()


@routes.add("GET", "compute/<path:name>", errors=_NO_HOST)
def get_compute(live: Live, name: str) -> ComputeHost:
    """One compute host."""
    return live.service.compute.get(name)


@routes.add("PUT", "compute/<path:name>", answer=ComputeHost, errors={409: "Its name or address is taken."})
def put_compute(live: Live, name: str, body: ComputeRequest) -> Response:
    """Add a compute host (201) or replace it (200). Flows that no longer fit on it move, or fail."""
    host = _named(ComputeHost, body, name)
    return reply(host, 201 if live.service.compute.put(host) else 200)


@routes.add("DELETE", "compute/<path:name>", status=204, errors=_NO_HOST | {409: "Its agent announces it."})
def remove_compute(live: Live, name: str) -> None:
    """Remove a compute host. Its flows move, or fail; drain it first to lose no packet."""
    live.service.compute.remove(name)


@routes.add("GET", "demands")
def list_demands(live: Live, query: DemandQuery) -> DemandPage:
    """The standing demands."""
    items, has_more = live.service.demands.page(query)
    following = f"{request.path}?limit={query.limit}&offset={query.offset + len(items)}"
    return DemandPage(items=items, next=following if has_more else None)


@routes.add("GET", "demands/<path:name>", errors=_NO_DEMAND)
def get_demand(live: Live, name: str) -> Demand:
    """One standing demand."""
    return live.service.demands.get(name)


@routes.add("PUT", "demands/<path:name>", answer=DemandSet, errors={409: "Another flow matches the same packets."})
def put_demand(live: Live, name: str, body: DemandRequest) -> Response:
    """Add a standing demand (201) or replace it (200). One without a match is only planned for."""
    answer, is_new = live.service.demands.put(_named(Demand, body, name))
    return reply(answer, 201 if is_new else 200)


@routes.add("DELETE", "demands/<path:name>", status=204, errors=_NO_DEMAND)
def remove_demand(live: Live, name: str) -> None:
    """Remove a standing demand, and end its flow."""
    live.service.demands.remove(name)


def _named(model: type[_Item], body: _Item, name: str) -> _Item:
    if body.name not in (None, name):
        raise InputError(f"name: the body says {body.name!r} and the path {name!r}; leave it out of the body")
    try:
        return model.model_validate(dict(body) | {"name": name})
    except ValidationError as error:
        raise invalid(error, "the body") from None
