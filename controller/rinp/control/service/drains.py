"""Takes links, switches and compute hosts out of service, and puts them back."""

from typing import Annotated

from pydantic import Field

from rinp.control.bulk.state import BulkClass
from rinp.control.service import targets
from rinp.control.service.answer import Answer
from rinp.control.service.errors import NotFoundError
from rinp.control.service.part import Part
from rinp.control.state.config import Drain
from rinp.model.fields import Model

_MOST_LISTED = 100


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
    bulk: list[str]
    """The bulk classes that still use it: they have no other way, or have lately had connections that keep it."""
    clear: bool
    """Whether nothing is moving and nothing remains, so that it can be taken out."""


class Drains(Answer):
    items: list[DrainView]


class DrainService(Part):
    def all(self) -> Drains:
        drains = self._waiting.in_turns(sorted(self._controller.config.drains))
        return Drains(items=[self._view(target) for target in drains])

    def drain(self, target: str, query: DrainQuery) -> DrainView:
        found = targets.find(self._controller, target, query.kind, NotFoundError)
        self._operations.drain(found)
        self._await_graph()
        self._waiting.until(lambda: not self._operations.moving, query.wait)
        return self._view(found)

    def undrain(self, target: str, query: TargetQuery) -> None:
        drained = [each for each in sorted(self._controller.config.drains) if query.kind in (None, each.kind)]
        if found := targets.among(drained, target):
            self._operations.undrain(found)
            self._await_graph()
        else:
            targets.find(self._controller, target, query.kind, NotFoundError)

    def _view(self, target: Drain) -> DrainView:
        moving, flows = self._operations.moving, self._waiting.in_turns(list(self._controller.flows.by_id.values()))
        left = [
            flow.id
            for flow in flows
            if flow.state != "ended" and any(targets.uses(route, target) for route in flow.all_routes)
        ]
        bulk = [name for name, each in list(self._controller.bulk.by_name.items()) if self._uses(each, target)]
        return DrainView(
            kind=target.kind,
            target=targets.spell(target),
            moving=moving,
            remaining=len(left),
            flows=left[:_MOST_LISTED],
            bulk=bulk,
            clear=not (moving or left or bulk),
        )

    def _uses(self, bulk: BulkClass, target: Drain) -> bool:
        settings = self._controller.config.settings
        since = self._controller.clock.uptime - max(settings.idle_timeout, 2 * settings.stats_interval)
        kept = {host for pinned, used in bulk.pins.items() if used > since for _, host in pinned}
        pairs = self._waiting.in_turns(list(bulk.carried.values()))
        return (target.kind == "compute" and target.name in kept) or any(
            targets.uses(route, target) for routes, replies in pairs for route in (*routes, *replies)
        )
