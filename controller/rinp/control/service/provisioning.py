"""What capacity each compute host should have, for an operator or an autoscaler."""

from typing import Annotated

from pydantic import Field

from rinp.control.discovery.compute import ComputeStatus
from rinp.control.planning.provisioning import Need
from rinp.control.service.answer import Answer
from rinp.control.service.part import Part
from rinp.model.fields import Model
from rinp.model.network import POOLED
from rinp.model.resources import Pool


class ProvisioningQuery(Model):
    wait: Annotated[float, Field(ge=0, le=300)] = 0.0
    """The most seconds to wait for the new advice."""


class PoolAdvice(Answer):
    """The advice is null for a host that was down, drained or avoided when it was made."""

    compute: str
    function: str | None
    """Null for the one pool that all of a host's functions share."""
    capacity: float
    """As it is declared or announced now."""
    reserved: float
    """Now. A lower capacity than this displaces flows."""
    work: float | None = None
    """What the joint plan gives it."""
    unbooked: float | None = None
    """Its measured load that no flow had reserved."""
    recommended: float | None = None
    """The capacity for both, with `provision_headroom` and its `max_utilization`."""


class ProvisioningView(Answer):
    """The figures are null until the first solve is done. Rates are Mbit/s."""

    time: float | None = None
    """Of the traffic that the advice is for."""
    solving: bool
    error: str | None
    """Why the last solve failed. The advice before it stands."""
    carried: float | None = None
    refused: float | None = None
    """Flows that were refused and would still be running, and those that have failed."""
    unserved: float | None = None
    """The part of both that no capacity helps: links are full or cut, or no host offers a function."""
    delay: float | None = None
    """Of the joint plan."""
    measured: bool | None = None
    """Whether it was made for measured rates, not declared ones."""
    items: list[PoolAdvice]


class ProvisioningService(Part):
    def get(self) -> ProvisioningView:
        provisioning, hosts = self._controller.provisioning, list(self._controller.compute.by_name.values())
        advice = provisioning.latest
        needs, figures = (advice.needs, advice.figures | {"time": advice.time}) if advice else ({}, {})
        items = [each for status in self._waiting.in_turns(hosts) for each in self._pools(status, needs)]
        return ProvisioningView(solving=provisioning.is_solving, error=provisioning.error, items=items, **figures)

    def start(self, query: ProvisioningQuery) -> ProvisioningView:
        if query.wait:
            self._waiting.for_call(self._controller.provisioning.request, query.wait)
        else:
            self._controller.provisioning.request()
        return self.get()

    def _pools(self, status: ComputeStatus, needs: dict[Pool, Need]) -> list[PoolAdvice]:
        host, held = status.host, self._controller.router.ledger.held
        sizes = host.capacity if isinstance(host.capacity, dict) else {POOLED: host.capacity}
        return [
            PoolAdvice(
                compute=host.name,
                function=None if pool.name == POOLED else pool.name,
                capacity=size,
                reserved=held(pool),
                **(needs[pool]._asdict() if pool in needs else {}),
            )
            for pool, size in ((Pool(host.name, name), size) for name, size in sizes.items())
        ]
