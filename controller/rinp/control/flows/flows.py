"""The life of a flow: admitted, installed, moved, failed and ended."""

import heapq
from collections.abc import Sequence
from functools import partial

from rinp.control.base.clock import Clock
from rinp.control.discovery import hosts
from rinp.control.flows.flow import FORWARD, REPLY, Flow
from rinp.control.flows.router import Choice, Router
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.state.store import Store
from rinp.control.switches.installer import TREES, Installer
from rinp.model.ledger import Claim
from rinp.model.route import Route
from rinp.online import Refusal
from rinp.pipeline.rules import Meter, MeterKey, Placed, Rule, Stages
from rinp.pipeline.selector import Selector
from rinp.pipeline.steering import Steering, flow_rules, fragment_guard
from rinp.segments.labels import OutOfNumbersError


class Flows:
    """Whenever a flow's routes change, so do the ledger, the store and the rules that are wanted."""

    def __init__(
        self,
        clock: Clock,
        store: Store,
        journal: Journal,
        config: Config,
        compiled: Compiled,
        installer: Installer,
        router: Router,
    ) -> None:
        self._clock, self._store, self._journal, self._config = clock, store, journal, config
        self._compiled, self._installer = compiled, installer
        self._router = router
        self.by_id: dict[int, Flow] = {}
        """In order of id."""
        self.by_selector: dict[Selector, Flow] = {}
        """A symmetric flow is here under the selector of its replies too."""
        self.standing: dict[int, Flow] = {}
        """Reservations and standing demands."""
        self.degraded: dict[int, Flow] = {}
        """Flows that have failed or bypass their chain."""
        self._due: list[tuple[float, int]] = []
        self._last_id = 0

    def restore(self) -> None:
        """Load the flows. They hold nothing until they have been checked against the topology."""
        self._last_id = self._store.load("controller").get("last_flow", 0)
        for number, record in sorted((int(key), value) for key, value in self._store.load("flow").items()):
            self._index(Flow.from_record(number, record))

    def consider(self, flow: Flow) -> Choice | Refusal:
        """What would become of a new flow. It changes nothing."""
        flow.id, limit = self._last_id + 1, self._config.settings.max_flows
        if len(self.by_id) >= limit:
            return Refusal("too-many-flows", f"the controller holds {limit} flows, which is its max_flows")
        if rival := self.rival(flow):
            return Refusal("conflict", f"{rival.label} already matches the same packets ({rival.selector})")
        return self._router.choose(flow, readmit=flow.origin == "demand")

    def admit(self, flow: Flow) -> Refusal | None:
        """Carry a new flow. A standing demand that does not fit is kept, and dropped until it does."""
        choice = self.consider(flow)
        if isinstance(choice, Refusal) and (flow.origin != "demand" or choice.cause == "conflict"):
            return choice
        self._last_id = flow.id
        self._store.put("controller", "last_flow", flow.id)
        self._index(flow)
        self._emit("flow-admitted", flow, "is admitted")
        if isinstance(choice, Refusal):
            self.fail(flow, choice.detail)
        else:
            self._adopt(flow, choice)
        return None

    def rival(self, flow: Flow) -> Flow | None:
        """Another flow whose rules a switch could not tell from this one's."""
        for selector in _selectors(flow):
            if rival := self.by_selector.get(selector):
                return rival
        if flow.origin == "packet":
            return None
        return next((other for other in self.standing.values() if other.selector.ties_with(flow.selector)), None)

    def reroute(self, flow: Flow, why: str, optional: bool = False) -> None:
        """Find the flow another route. If there is none, it fails, unless the move was optional."""
        held = self._router.ledger.claims.get(flow.id)
        self._router.release(flow)
        choice = self._router.choose(flow, readmit=True, keep_state=optional)
        if isinstance(choice, Choice):
            self._moving(flow, why)
            self._adopt(flow, choice)
        elif optional and held:
            self._router.hold(flow, held)
        elif flow.state != "failed":
            self.fail(flow, f"{why}, and {choice.detail}")
        elif flow.origin == "demand":
            flow.reason = choice.detail

    def move(self, flow: Flow, routes: Sequence[Route], claim: Claim, why: str) -> None:
        flow.routes, flow.bypassed, flow.reason = tuple(routes), False, None
        self._moving(flow, why)
        self._hold(flow, claim)

    def fail(self, flow: Flow, reason: str) -> None:
        """Free the flow's capacity, and drop its packets at the ingress."""
        self._router.release(flow)
        flow.routes, flow.reply, flow.bypassed, flow.reason = (), None, False, reason
        flow.since, self.degraded[flow.id] = self._clock.uptime, flow
        self._save(flow)
        self._emit("flow-failed", flow, f"has failed: {reason}", reason=reason)
        flow.settle("failed")
        self.install(flow)

    def end(self, flow: Flow, reason: str, linger: bool = False) -> None:
        """With `linger`, its packets go on through its chain for a moment, until the flow that replaces it is in."""
        self._router.release(flow)
        self._installer.drop(flow.id, linger)
        self._store.put("flow", flow.id, None)
        del self.by_id[flow.id]
        self.standing.pop(flow.id, None)
        self.degraded.pop(flow.id, None)
        for selector in _selectors(flow):
            del self.by_selector[selector]
        flow.reason = reason
        self._emit("flow-ended", flow, f"ends: {reason}", reason=reason)
        flow.settle("ended")

    def install(self, flow: Flow) -> None:
        """Make the flow's rules what its routes and the topology call for."""
        installer = self._installer
        try:
            stages = self.stages(flow)
        except OutOfNumbersError as error:
            return self.refused(flow, str(error))
        if not flow.routes:
            return installer.put(flow.id, stages)
        after = TREES, hosts.owner(flow.selector.dst)
        return installer.put(flow.id, stages, partial(self._confirmed, flow), partial(self.refused, flow), after)

    def stages(self, flow: Flow) -> Stages:
        fabric, meters, onward, gates = self._compiled.fabric, [], [], []
        idle = self._config.settings.idle_timeout if flow.idles else 0
        directions = [Steering(2 * flow.id + FORWARD, flow.selector, flow.source, flow.routes, flow.dscp, idle)]
        if flow.police and flow.routes and fabric.graph.nodes[flow.source]["meters"]:
            dpid = fabric.dpids[flow.source]
            meter = fabric.labels.get("meter", "flow", dpid, flow.id)
            meters.append((dpid, Meter(MeterKey(meter), min(max(round(flow.rate * 1000), 1), 2**32 - 1), "kbit")))
            directions[0] = directions[0]._replace(meter=meter)
        if flow.symmetric:
            replies = [flow.reply] if flow.reply else []
            directions.append(Steering(2 * flow.id + REPLY, flow.selector.reversed(), flow.target, replies, 0, idle))
        for direction, steering in enumerate(directions):
            if steering.ingress in fabric.dpids:
                rules, gate = flow_rules(fabric, steering)
                onward += rules
                if direction != flow.asleep:
                    gates.append(gate)
                if flow.origin != "packet" and flow.chain and flow.selector.has_ports:
                    onward.append((gate[0], fragment_guard(flow.selector)))
        return [[*meters, *_distinct(onward)], gates]

    def refused(self, flow: Flow, reason: str) -> None:
        """A switch will not take one of the flow's rules. Only what an operator was promised is kept, as failed."""
        if flow.origin == "packet" or (flow.origin == "reservation" and not flow.confirmed):
            self.end(flow, reason)
        else:
            self.fail(flow, reason)

    def went_idle(self, dpid: int, rule: Rule) -> None:
        flow, direction = self.by_id.get(rule.cookie // 2), rule.cookie % 2
        if flow is None:
            return
        if flow.symmetric and flow.asleep is None:
            flow.asleep = direction
            self.install(flow)
            self._installer.mirror(dpid).delete(rule.key)
        else:
            self.end(flow, "it went idle")

    def tick(self) -> None:
        while self._due and self._due[0][0] <= self._clock.now():
            if flow := self.standing.get(heapq.heappop(self._due)[1]):
                flow.overdue = True
                self._save(flow)
                self.install(flow)
        if len(self._due) > 2 * len(self.standing) + 64:
            self._due = sorted(each for each in self._due if each[1] in self.standing)

    def _index(self, flow: Flow) -> None:
        self.by_id[flow.id] = flow
        for selector in _selectors(flow):
            self.by_selector[selector] = flow
        if flow.origin != "packet":
            self.standing[flow.id] = flow
        if flow.origin == "reservation" and not flow.overdue:
            heapq.heappush(self._due, (flow.start + flow.duration, flow.id))
        if flow.state == "failed" or flow.bypassed:
            self.degraded[flow.id] = flow

    def _moving(self, flow: Flow, why: str) -> None:
        flow.moved = why
        self._emit("flow-moved", flow, f"moves: {why}", why=why)

    def _adopt(self, flow: Flow, choice: Choice) -> None:
        if choice.bypass and not flow.bypassed:
            self._emit("flow-bypassed", flow, f"goes on unprocessed: {choice.bypass}", reason=choice.bypass)
        flow.routes, flow.reply, flow.price = (choice.route,), choice.reply, choice.price
        flow.bypassed, flow.reason = choice.bypass is not None, choice.bypass
        self._hold(flow, choice.claim)

    def _hold(self, flow: Flow, claim: Claim) -> None:
        self._router.hold(flow, claim)
        if flow.bypassed:
            self.degraded[flow.id] = flow
        elif self.degraded:
            self.degraded.pop(flow.id, None)
        if flow.state == "failed":
            flow.state = "installing"
        self._save(flow)
        self.install(flow)

    def _confirmed(self, flow: Flow) -> None:
        dpids, mirrors = self._compiled.fabric.dpids, self._installer.mirrors
        for switch in {switch for route in flow.all_routes for switch in route.path if switch in dpids}:
            if mirrors[dpids[switch]].refused and (reason := mirrors[dpids[switch]].cannot_forward()):
                self.refused(flow, reason)
                return
        flow.since, flow.resubmitted = self._clock.uptime, 0
        if flow.state != "active":
            setup = None if flow.confirmed else self._clock.now() - flow.start
            flow.confirmed = True
            self._emit("flow-active", flow, "is active", setup=setup)
            flow.settle("active")

    def _save(self, flow: Flow) -> None:
        self._store.put("flow", flow.id, flow.record)

    def _emit(self, kind: str, flow: Flow, what: str, **data: object) -> None:
        self._journal.emit(kind, f"{flow.label} {what}", flow=flow.id, **data)


def _selectors(flow: Flow) -> set[Selector]:
    return {flow.selector, flow.selector.reversed()} if flow.symmetric else {flow.selector}


def _distinct(placed: list[Placed]) -> list[Placed]:
    """A flow's legs can share a binding."""
    return list(dict.fromkeys(placed)) if len(placed) > 1 else placed
