"""Moves and displaces the flows that admission names, to make room for another."""

from collections.abc import Hashable
from typing import NamedTuple, Protocol, cast

from rinp.control.flows.flow import Flow
from rinp.control.flows.router import Router
from rinp.control.state.compiled import Compiled
from rinp.control.switches.installer import Installer
from rinp.online import Offer, Refusal, Request


class Movable(Protocol):
    """The part of `Flows` that making room needs."""

    by_id: dict[int, Flow]

    def switch_to(self, flow: Flow, choice: Offer, why: str) -> None: ...

    def reroute(self, flow: Flow, why: str) -> None: ...

    def fail(self, flow: Flow, reason: str) -> None: ...

    def refused(self, flow: Flow, reason: str) -> None: ...


class _WayBack(NamedTuple):
    """What undoes a move, should a switch refuse it."""

    before: Offer
    newcomer: Flow


class Room:
    def __init__(self, compiled: Compiled, installer: Installer, router: Router, flows: Movable) -> None:
        self._compiled, self._installer, self._router, self._flows = compiled, installer, router, flows
        self.giving_way: dict[Flow, _WayBack | None] = {}
        """The flows whose moves are not confirmed yet. A displaced one has no way back."""
        router.admission.movable, router.admission.may_displace = self._movable, flows.by_id.__contains__

    def make(self, flow: Flow, choice: Offer) -> list[Hashable]:
        """Returns the ids of the flows that give way."""
        router, flows = self._router, self._flows
        movers = {flows.by_id[cast(int, holder)]: offer for holder, offer in choice.moves}
        displaced = [flows.by_id[cast(int, holder)] for holder in choice.displaced]
        for other in movers:
            before = Offer(other.routes[0], other.price, router.ledger.claims[other.id], other.reply)
            self.giving_way[other] = _WayBack(before, flow)
        for other in [*displaced, *movers]:
            router.release(other)
        router.hold(flow, choice.claim)
        for other, offer in movers.items():
            flows.switch_to(other, offer, f"it made room for {flow.label}")
        named = f"{flow.label} of the class {flow.spec.name}" if flow.spec.origin == "packet" else flow.label
        for other in displaced:
            why = f"it was displaced by {named}, whose priority is {flow.spec.priority} against {other.spec.priority}"
            other.displaced = other.routes[0].stops
            if isinstance(instead := router.choose(other, readmit=True), Refusal):
                flows.fail(other, f"{why}, and {instead.detail}")
            else:
                self.giving_way[other] = None
                flows.switch_to(other, instead, why)
        return [other.id for other in [*displaced, *movers]]

    def forget(self, flow: Flow) -> None:
        self.giving_way.pop(flow, None)

    def move_back(self, flow: Flow, reason: str) -> bool:
        """A switch has refused one of the flow's rules. Returns whether it was making room, which is then undone."""
        back = self.giving_way.pop(flow, None)
        if back is None or back.newcomer.state != "installing":
            return False
        before, newcomer = back
        self._flows.refused(newcomer, reason)
        self._router.release(flow)
        fault = self._router.fault(filter(None, (before.route, before.reply)), flow.spec.max_latency)
        if fault or self._router.admission.times_fitting(before.claim) < 1:
            self._flows.reroute(flow, reason)
        else:
            self._flows.switch_to(flow, before, reason)
        return True

    def _movable(self, holder: Hashable) -> Request | None:
        flow = self._flows.by_id.get(cast(int, holder))
        if not flow or flow.state != "active" or len(flow.routes) != 1 or flow.bypassed or flow in self.giving_way:
            return None
        ingress = self._compiled.fabric.dpids.get(flow.spec.source)
        return self._router.request(flow) if ingress and self._installer.channel(ingress) else None
