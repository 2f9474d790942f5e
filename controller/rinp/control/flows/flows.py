"""The life of a flow: admitted, installed, moved, failed and ended."""

import heapq
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from rinp.control.base.clock import Clock
from rinp.control.discovery import hosts
from rinp.control.flows import direct
from rinp.control.flows.colours import Colours
from rinp.control.flows.flow import Flow, Spec, State
from rinp.control.flows.ownership import Owned, owned
from rinp.control.flows.room import Room
from rinp.control.flows.router import Router
from rinp.control.flows.shortcut import Shortcut
from rinp.control.flows.stages import flow_stages, make_before_break
from rinp.control.policy.enforcer import Enforcer
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.state.store import Store
from rinp.control.switches.installer import ENDINGS, TREES, Installer
from rinp.model.ledger import Claim
from rinp.model.route import Route
from rinp.online import Offer, Refusal
from rinp.pipeline.legs import Framing
from rinp.pipeline.rules import Stages
from rinp.pipeline.selector import Selector, key_of
from rinp.segments.labels import OutOfNumbersError

MOST_FRAMINGS = 16
"""Of one reservation or demand."""


class Flows:
    """Whenever a flow changes, so do the ledger, the policy, the store and the rules that are wanted."""

    def __init__(
        self,
        clock: Clock,
        store: Store,
        journal: Journal,
        config: Config,
        compiled: Compiled,
        installer: Installer,
        enforcer: Enforcer,
        router: Router,
    ) -> None:
        self._clock, self._store, self._journal, self._config = clock, store, journal, config
        self._compiled, self._installer, self._enforcer, self._router = compiled, installer, enforcer, router
        self._policy = enforcer.policy
        self.by_id: dict[int, Flow] = {}
        """In order of id."""
        self.by_selector: dict[Selector, Flow] = {}
        """The flows of classes, under the 5-tuple of each direction that they own."""
        self.colours = Colours(clock, self.by_selector)
        self.standing: dict[str, Flow] = {}
        """Reservations and standing demands, by label."""
        self.degraded: dict[int, Flow] = {}
        """Flows that have failed or bypass their chain."""
        self.decision_listeners: list[Callable[[Spec, Offer | Refusal], None]] = []
        """Told what admission says of each new flow."""
        self._due: list[tuple[float, int]] = []
        self._last_id = 0
        self._uninstalled: dict[Flow, None] | None = None
        """Inside `together`: the flows that have no rules yet."""
        self._room = Room(compiled, installer, router, self)
        self._shortcut = Shortcut(installer, self._policy)

    @property
    def next_id(self) -> int:
        return self._last_id + 1

    def restore(self) -> None:
        """Load the flows. They hold nothing until they have been checked against the topology."""
        self.restore_last_id()
        records = sorted((int(key), value) for key, value in self._store.load("flow").items())
        for number, record in records:
            self._add(Flow.from_record(number, record))

    def restore_last_id(self) -> None:
        self._last_id = self._store.load("controller").get("last_flow", 0)

    def follow(self, number: int, record: Mapping[str, Any] | None) -> None:
        """On a standby: the leader has changed a flow's record, or deleted it. `assume_installed` must follow."""
        old = self.by_id.get(number)
        if record is None:
            return self.end(old, "the leader has ended it") if old else None
        if old:
            self._router.release(old)
            self.degraded.pop(number, None)
            self._forget_selectors(old)
        self._add(Flow.from_record(number, record))
        self.colours.tick()
        return self._prune_due()

    def assume_installed(self, flow: Flow) -> bool:
        """On a standby: give a flow its capacity and its rules, unless its routes rely on what is not there."""
        router = self._router
        if router.fault(flow.all_routes):
            return False
        self._installer.put(flow.id, flow_stages(self._compiled.fabric, flow, self._config.settings.idle_timeout))
        if flow.spec.origin != "packet":
            self._enforcer.stop_waiting(flow.label, is_routed=True)
        if flow.routes:
            router.hold(flow, router.ledger.claim(flow.usage(router.hosts)))
            self._enter(flow, "active")
        return True

    def consider(self, spec: Spec) -> Offer | Refusal:
        """What would become of a new flow. It changes nothing."""
        return self._consider(Flow(spec, self._last_id + 1))

    def conflict(self, spec: Spec, label: str) -> Refusal | None:
        """Why the policy has no place for a new or changed reservation or demand."""
        if rivals := self._policy.rivals(spec.standing(label)):
            return Refusal("conflict", f"{rivals[0].label} already matches the same packets ({rivals[0].selector})")
        return None

    def admit(self, spec: Spec, first_packet: bytes | None = None, owner: Owned | None = None) -> Flow | Refusal:
        """Carry a new flow. A standing demand that does not fit is kept, and dropped until it does.

        A reservation is on disk before anything else changes. If it cannot be, this raises StoreError.
        """
        flow = Flow(spec, self._last_id + 1)
        flow.first_packet = first_packet
        if owner:
            flow.tag, flow.policy_version = owner
        choice = self._consider(flow)
        for listener in self.decision_listeners:
            listener(spec, choice)
        if isinstance(choice, Refusal) and (spec.origin != "demand" or choice.cause == "conflict"):
            return choice
        if spec.origin == "reservation" and isinstance(choice, Offer):
            record = replace(flow, routes=(choice.route,), price=choice.price).record()
            self._store.write({("flow", flow.id): record, ("controller", "last_flow"): flow.id})
        self._last_id = flow.id
        self._store.put("controller", "last_flow", flow.id)
        self._add(flow)
        if spec.origin == "packet":
            self._router.dormant.forget(spec)
        self._journal.emit("flow-admitted", f"{flow.label} is admitted", flow=flow.id)
        if isinstance(choice, Refusal):
            self.fail(flow, choice.detail)
        else:
            if spec.origin != "demand":
                self._router.admission.admitted(spec.rate, spec.duration, len(choice.moves))
            self._adopt(flow, choice)
        return flow

    def revise(self, flow: Flow, spec: Spec, why: str) -> None:
        """Give a flow another spec, and a route for it."""
        self._room.forget(flow)
        if (spec.selector, bool(spec.chain)) != (flow.spec.selector, bool(flow.spec.chain)):
            flow.framings = ()
        flow.spec, flow.revision, flow.policy_version = spec, flow.revision + 1, -1
        if spec.origin != "packet":
            flow.colour = None
            flow.was_routed &= spec.origin != "demand"
            self._enforce(flow)
        elif not self.keep_if_owner(flow):
            return
        if flow.state == "active":
            self._enter(flow, "installing")
        self.reroute(flow, why)
        if flow.state == "failed":
            self._save(flow)
            self.install(flow)

    def readdress(self, flow: Flow, spec: Spec) -> None:
        """Give a flow of a class other MAC addresses. It keeps its route if those are on the same switches."""
        has_moved, flow.spec = (spec.source, spec.target) != (flow.spec.source, flow.spec.target), spec
        self._give_colour(flow)
        if has_moved:
            return self.revise(flow, spec, "its router has changed")
        self._save(flow)
        return self.renew(flow)

    def add_framing(self, flow: Flow, framing: Framing) -> bool:
        """Give a reservation or a demand the rules for another VLAN or router, in place of the oldest if need be."""
        before, flow.framings = flow.framings, (*flow.framings[1 - MOST_FRAMINGS :], framing)
        try:
            flow_stages(self._compiled.fabric, flow, 0)
        except OutOfNumbersError as error:
            flow.framings = before
            self._emit("flow-partial", flow, f"drops the packets of one VLAN or router: {error}")
            return False
        self._save(flow)
        self.renew(flow)
        return True

    def set_unreserved(self, flow: Flow, is_unreserved: bool) -> None:
        flow.is_unreserved = is_unreserved
        self.install(flow)

    def keep_if_owner(self, flow: Flow) -> bool:
        """End a flow of a class if the policy no longer gives it the same packets. Its next packet asks again."""
        if flow.spec.origin != "packet" or flow.policy_version == self._policy.version:
            return True
        if flow.directions and owned(self._policy, flow.spec) == (flow.tag, flow.directions):
            flow.policy_version = self._policy.version
            return True
        self.suspend(flow, "its class was changed")
        return False

    def reopen(self, reply: Selector) -> Flow | None:
        """A flow for a connection that has been idle, whose host is the first to send again."""
        spec = self._router.dormant.ending(reply.reversed())
        if spec is None or len(owned(self._policy, spec)[1]) < 2 or self.rival(spec.selector):
            return None
        flow = self.admit(spec._replace(start=self._clock.now()))
        return flow if isinstance(flow, Flow) else None

    def rival(self, selector: Selector, only_ending: bool = False) -> Flow | None:
        """A flow that has either direction of this 5-tuple, in any VLAN and on either side of a router."""
        packet = selector._replace(vlan=0, crossing=0)
        variants = (each for one in (packet, packet.reversed()) for each in self.colours.variants(one))
        flows = (flow for each in variants if (flow := self.by_selector.get(each)))
        return next((flow for flow in flows if flow.spec.ending or not only_ending), None)

    def reroute(self, flow: Flow, why: str, optional: bool = False) -> None:
        """Find the flow another route. If there is none, it fails, unless the move was optional."""
        held = self._router.ledger.claims.get(flow.id)
        self._router.release(flow)
        choice = self._router.choose(flow, readmit=True, keep_state=optional)
        if isinstance(choice, Offer):
            self.switch_to(flow, choice, why)
        elif optional and held:
            self._router.hold(flow, held)
        elif flow.state != "failed":
            self.fail(flow, f"{why}, and {choice.detail}")
        elif flow.spec.origin == "demand" and flow.displaced is None:
            flow.reason = choice.detail

    def switch_to(self, flow: Flow, choice: Offer, why: str) -> None:
        """Move a flow that holds nothing."""
        self._moving(flow, why)
        self._adopt(flow, choice)

    def move(self, flow: Flow, routes: Sequence[Route], claim: Claim, why: str) -> None:
        flow.routes, flow.bypassed, flow.reason = tuple(routes), False, None
        self._moving(flow, why)
        self._hold(flow, claim)

    def fail(self, flow: Flow, reason: str) -> None:
        """Free the flow's capacity, and drop its packets at the ingress."""
        self._router.release(flow)
        self._room.forget(flow)
        flow.routes, flow.reply, flow.bypassed, flow.reason = (), None, False, reason
        flow.since, self.degraded[flow.id] = self._clock.uptime, flow
        self._save(flow)
        self._emit("flow-failed", flow, f"has failed: {reason}", reason=reason)
        self.install(flow)
        self._enter(flow, "failed")

    def suspend(self, flow: Flow, reason: str) -> None:
        """End a flow whose connection may go on, and remember the hosts that it must then have."""
        self._remember(flow)
        self.end(flow, reason)

    def close(self, flow: Flow, reason: str) -> None:
        """End a flow whose connection is over. Its rules stay for the last packets."""
        self._remember(flow, is_open=False)
        self.end(flow, reason, linger=True)

    def end(self, flow: Flow, reason: str, linger: bool = False) -> None:
        self._router.release(flow)
        if self._uninstalled:
            self._uninstalled.pop(flow, None)
        # A reservation or a demand carries its packets until the policy's rules stop giving it any.
        self._installer.drop(flow.id, linger=linger or flow.spec.origin != "packet")
        self._store.put("flow", flow.id, None)
        del self.by_id[flow.id]
        self.degraded.pop(flow.id, None)
        self._room.forget(flow)
        self._forget_selectors(flow)
        if flow.spec.origin != "packet":
            del self.standing[flow.label]
            self._enforcer.remove(flow.label)
        flow.reason = reason
        self._emit("flow-ended", flow, f"ends: {reason}", reason=reason)
        self._enter(flow, "ended")

    def install(self, flow: Flow, let_in_after: Sequence[Hashable] = ()) -> None:
        """Make the flow's rules what its routes and the topology call for. Its ingress waits for those other flows."""
        if self._uninstalled:
            self._uninstalled.pop(flow, None)
        try:
            stages = flow_stages(self._compiled.fabric, flow, self._config.settings.idle_timeout)
        except OutOfNumbersError as error:
            return self.refused(flow, str(error))
        return self._put(flow, stages, let_in_after)

    @contextmanager
    def together(self) -> Iterator[None]:
        """The rules of new flows of classes are compiled on leaving, and then sent. The graph must stay as it is."""
        new = self._uninstalled = {}
        try:
            yield
            fabric, idle_timeout = self._compiled.fabric, self._config.settings.idle_timeout
            with suppress(OutOfNumbersError):
                for flow, stages in [(flow, flow_stages(fabric, flow, idle_timeout)) for flow in new]:
                    if flow in new:
                        del new[flow]
                        self._put(flow, stages)
        finally:
            self._uninstalled = None
            for flow in new:
                self.install(flow)

    def _put(self, flow: Flow, stages: Stages, let_in_after: Sequence[Hashable] = ()) -> None:
        spec = flow.spec
        if spec.origin != "packet":
            self._enforcer.stop_waiting(flow.label, is_routed=not flow.routes)
        if not flow.routes:
            return self._installer.put(flow.id, stages)
        if flow in self._room.giving_way:
            stages = make_before_break(stages, self._installer.owned(flow.id))
        after: list[Hashable] = [TREES, hosts.owner(key_of(spec.selector.dst, spec.selector.vlan or 0))]
        if spec.origin != "packet":
            after += [direct.OWNER, ENDINGS]
        elif spec.ending:
            after.append(ENDINGS)
        done, failed = partial(self._installed, flow), partial(self.refused, flow)
        early = self._shortcut.for_flow(self._compiled.fabric, flow, stages) if flow.first_packet else None
        return self._installer.put(flow.id, stages, done, failed, after, let_in_after, early)

    def renew(self, flow: Flow) -> None:
        """Install the flow again. It is not active until that is confirmed."""
        if flow.state == "active":
            self._enter(flow, "installing")
        self.install(flow)

    def refused(self, flow: Flow, reason: str) -> None:
        """A switch will not take one of the flow's rules. Only what an operator was promised is kept, as failed."""
        if self._room.move_back(flow, reason):
            return
        if flow.spec.origin == "packet" or (flow.spec.origin == "reservation" and not flow.confirmed):
            self.end(flow, reason)
        else:
            self.fail(flow, reason)

    def _remember(self, flow: Flow, is_open: bool = True) -> None:
        if flow.spec.origin == "packet" and (flow.spec.ending or self._router.pins(flow)):
            self._router.dormant.keep(flow, is_open)

    def tick(self) -> None:
        self.colours.tick()
        while self._due and self._due[0][0] <= self._clock.now():
            if flow := self.by_id.get(heapq.heappop(self._due)[1]):
                flow.overdue = True
                self._save(flow)
                self.install(flow)
        self._prune_due()

    def _prune_due(self) -> None:
        if len(self._due) > 2 * len(self.standing) + 64:
            self._due = sorted({each for each in self._due if each[1] in self.by_id})

    def _forget_selectors(self, flow: Flow) -> None:
        for direction in flow.directions if flow.spec.origin == "packet" else ():
            del self.by_selector[flow.spec.packets(direction)[0]]
        if flow.colour and flow.spec.origin == "packet":
            self.colours.release(flow.spec.selector)

    def _consider(self, flow: Flow) -> Offer | Refusal:
        spec, limit = flow.spec, self._config.settings.max_flows
        if spec.origin != "packet" and (conflict := self.conflict(spec, flow.label)):
            return conflict
        if spec.origin == "reservation" and (rival := self.by_selector.get(spec.selector)):
            return Refusal("conflict", f"{rival.label} already matches the same packets ({spec.selector})")
        if len(self.by_id) >= limit:
            return Refusal("too-many-flows", f"the controller holds {limit} flows, which is its max_flows")
        return self._router.choose(flow, readmit=spec.origin == "demand")

    def _add(self, flow: Flow) -> None:
        spec = flow.spec
        if spec.origin == "packet":
            if flow.policy_version != self._policy.version:
                flow.tag, flow.directions = owned(self._policy, spec)
                flow.policy_version = self._policy.version if flow.directions else -1
            for direction in flow.directions:
                selector = spec.packets(direction)[0]
                if outdated := self.by_selector.get(selector):
                    self.end(outdated, "its class was changed")
                self.by_selector[selector] = flow
            self._give_colour(flow)
        else:
            self.standing[flow.label] = flow
            self._enforce(flow)
        self.by_id[flow.id] = flow
        if spec.origin == "reservation" and not flow.overdue:
            heapq.heappush(self._due, (spec.start + spec.duration, flow.id))
        if flow.state == "failed" or flow.bypassed:
            self.degraded[flow.id] = flow

    def _give_colour(self, flow: Flow) -> None:
        selector, macs = flow.spec.selector, flow.spec.macs
        if selector.vlan or selector.crossing or (macs and (macs.from_router or macs.to_router)):
            flow.colour = self.colours.take(selector, flow.colour)

    def _enforce(self, flow: Flow) -> None:
        if flow.colour is None:
            flow.colour = self._policy.colour_for(flow.spec.standing(flow.label))
        standing = flow.spec.standing(flow.label, flow.colour)
        flow.tag = standing.tag
        self._enforcer.put(standing)

    def _moving(self, flow: Flow, why: str) -> None:
        flow.moved = why
        self._emit("flow-moved", flow, f"moves: {why}", why=why)

    def _adopt(self, flow: Flow, choice: Offer) -> None:
        if choice.bypass and not flow.bypassed:
            self._emit("flow-bypassed", flow, f"goes on unprocessed: {choice.bypass}", reason=choice.bypass)
        flow.routes, flow.reply, flow.price = (choice.route,), choice.reply, choice.price
        flow.bypassed, flow.reason = choice.bypass is not None, choice.bypass
        if flow.spec.ending:
            flow.spec = flow.spec._replace(target=choice.route.path[-1])
        if not (choice.moves or choice.displaced):
            return self._hold(flow, choice.claim)
        others = self._room.make(flow, choice)
        # A move whose rules cannot be compiled has ended or failed the flow by now.
        return self._hold(flow, choice.claim, others) if flow.routes and flow.state != "ended" else None

    def _hold(self, flow: Flow, claim: Claim, let_in_after: Sequence[Hashable] = ()) -> None:
        self._router.hold(flow, claim)
        flow.was_routed, flow.displaced = True, None
        if flow.bypassed:
            self.degraded[flow.id] = flow
        elif self.degraded:
            self.degraded.pop(flow.id, None)
        if flow.state == "failed":
            self._enter(flow, "installing")
        self._save(flow)
        is_new = flow.spec.origin == "packet" and not (flow.confirmed or flow.moved or let_in_after)
        if is_new and self._uninstalled is not None:
            self._uninstalled[flow] = None
        else:
            self.install(flow, let_in_after)

    def _installed(self, flow: Flow) -> None:
        if self._installer.has_refusals and (reason := self._cannot_forward(flow)):
            self.refused(flow, reason)
        elif flow in self._room.giving_way:
            self._room.forget(flow)
            self.install(flow)  # Nothing is sent, but its last stage is its ingress rules alone again.
        elif flow.spec.origin == "packet":
            self._enforced(flow, None)
        else:
            self._enforcer.when_enforced(flow.label, partial(self._enforced, flow))

    def _cannot_forward(self, flow: Flow) -> str | None:
        dpids, mirror = self._compiled.fabric.dpids, self._installer.mirror
        switches = {switch for route in flow.all_routes for switch in route.path if switch in dpids}
        return next(filter(None, (mirror(dpids[switch]).cannot_forward() for switch in sorted(switches))), None)

    def _enforced(self, flow: Flow, refusal: str | None) -> None:
        if refusal:
            self.refused(flow, refusal)
            return
        flow.since, flow.resubmitted = self._clock.uptime, 0
        if flow.state != "active":
            setup = None if flow.confirmed else self._clock.now() - flow.spec.start
            flow.confirmed = True
            self._journal.emit("flow-active", f"{flow.label} is active", flow=flow.id, setup=setup)
            self._enter(flow, "active")

    def _enter(self, flow: Flow, state: State) -> None:
        flow.state = state
        if state != "installing" and flow.waiters:
            waiters, flow.waiters = flow.waiters, ()
            for waiter in waiters:
                waiter(flow)

    def _save(self, flow: Flow) -> None:
        self._store.put("flow", flow.id, flow.record)

    def _emit(self, kind: str, flow: Flow, what: str, **data: object) -> None:
        self._journal.emit(kind, f"{flow.label} {what}", flow=flow.id, **data)
