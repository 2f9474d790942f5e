"""Takes links, switches and compute hosts out of service, and puts them back."""

from typing import Annotated

from pydantic import Field

from rinp.api import targets
from rinp.api.live import Live, in_turns
from rinp.api.routing import Routes
from rinp.control.service.answer import Answer
from rinp.control.state.config import Drain
from rinp.model.fields import Model

routes = Routes("Drains")

_MOST_LISTED = 100
_UNKNOWN = {404: "There is no such link, switch or compute host."}


class TargetQuery(Model):
    kind: targets.Kind | None = None
    """What is meant, where a switch and a compute host share a name. By default, the compute host."""


class DrainQuery(TargetQuery):
    wait: Annotated[float, Field(ge=0, le=300)] = 30.0
    """The most seconds to wait for the flows to move."""


class DrainView(Answer):
    kind: targets.Kind
    target: str
    moving: bool
    """Whether flows are still on their way to new routes."""
    remaining: int
    """How many flows still use it: they end there, have no other way, or must keep a stateful function's host."""
    flows: list[int]
    """The first 100 of those."""
    clear: bool
    """Whether nothing is moving and no flow remains, so that it can be taken out."""


class Drains(Answer):
    items: list[DrainView]


@routes.add("GET", "drains")
def list_drains(live: Live) -> Drains:
    """What is drained, and the flows that remain on each."""
    return Drains(items=[_view(live, target) for target in sorted(live.controller.config.drains)])


@routes.add("PUT", "drains/<path:target>", errors=_UNKNOWN)
def drain(live: Live, target: str, query: DrainQuery) -> DrainView:
    """Move traffic off a compute host, a switch, or the links `A:B`, with no packet lost.

    It stays drained across restarts.
    """
    found = targets.find(live.controller, target, query.kind, 404)
    live.operations.drain(found)
    live.await_moves(query.wait)
    return _view(live, found)


@routes.add("DELETE", "drains/<path:target>", status=204, errors=_UNKNOWN)
def undrain(live: Live, target: str, query: TargetQuery) -> None:
    """Put something back in service. New flows may take it at once, and a plan may move others back."""
    drained = [each for each in sorted(live.controller.config.drains) if query.kind in (None, each.kind)]
    if found := targets.among(drained, target):
        live.operations.undrain(found)
    else:
        targets.find(live.controller, target, query.kind, 404)


def _view(live: Live, target: Drain) -> DrainView:
    moving, flows = live.operations.moving, in_turns(list(live.controller.flows.by_id.values()))
    left = [
        flow.id
        for flow in flows
        if flow.state != "ended" and any(targets.uses(route, target) for route in flow.all_routes)
    ]
    return DrainView(
        kind=target.kind,
        target=targets.spell(target),
        moving=moving,
        remaining=len(left),
        flows=left[:_MOST_LISTED],
        clear=not (moving or left),
    )
