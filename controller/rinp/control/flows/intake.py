"""IPv4 packets that no rule could decide on."""

from collections import deque
from functools import partial
from typing import NamedTuple

from rinp.control.base import frames
from rinp.control.base.clock import Clock
from rinp.control.discovery.hosts import Hosts
from rinp.control.flows.flow import Flow, Spec
from rinp.control.flows.flows import Flows
from rinp.control.flows.resubmitter import Resubmitter
from rinp.control.policy.enforcer import Enforcer
from rinp.control.policy.policy import Classified
from rinp.control.policy.standing import Standing
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.switches.installer import Installer
from rinp.control.switches.mirror import LINGER
from rinp.model import addresses
from rinp.model.traffic import TrafficClass
from rinp.online import Refusal
from rinp.pipeline.cookies import FORWARD, REPLY, Direction
from rinp.pipeline.edge import host_key
from rinp.pipeline.selector import Selector
from rinp.pipeline.steering import refusal_rule
from rinp.pipeline.trace import End

REFUSALS_KEPT = 1000

_HELD_PER_FLOW = 256
_MOST_BLOCKED = 10_000


class Refused(NamedTuple):
    """A flow that was turned away."""

    time: float
    selector: Selector
    name: str | None
    """Of its class; None for a reservation."""
    source: str | None
    target: str | None
    rate: float
    refusal: Refusal


class Intake:
    """Turns the first packet of a class into a flow, and holds packets until their rules are in."""

    def __init__(
        self,
        clock: Clock,
        journal: Journal,
        config: Config,
        compiled: Compiled,
        installer: Installer,
        enforcer: Enforcer,
        flows: Flows,
        hosts: Hosts,
    ) -> None:
        self._clock, self._journal, self._config, self._compiled = clock, journal, config, compiled
        self._installer, self._enforcer, self._flows, self._hosts = installer, enforcer, flows, hosts
        self.refusals: deque[Refused] = deque(maxlen=REFUSALS_KEPT)
        self._blocked: dict[tuple[int, Selector], float] = {}
        self._resubmitter = Resubmitter(clock, installer)

    def packet(self, at: End, frame: bytes, searched: bool = False) -> None:
        """A packet from a host, or one that comes back from a compute host."""
        parsed = frames.parse_ipv4(frame)
        if parsed is None:
            return self._journal.dropped("malformed")
        if not searched and self._resubmitter.keeps_returning(at, frame):
            return self._journal.dropped("loop")
        (packet, dscp), fabric = parsed, self._compiled.fabric
        if at[0] not in fabric.names:
            return self._journal.dropped("unknown-port")
        if fabric.compute_ports.get(at, packet.src) != packet.src:
            return self._returned(at, frame, packet)
        if (at[0], packet) in self._blocked:
            return self._journal.dropped("refused")
        if not self._enforcer.admits(packet.src, at[0]):
            self._hosts.ask(packet.src, [at])  # It may have moved here without a word.
            return self._journal.dropped("wrong-source")
        if (flow := self._flows.by_selector.get(packet)) and self._flows.keep_if_owner(flow):
            return self._continue(flow, FORWARD if packet == flow.spec.selector else REPLY, at, frame)
        if not searched and packet.dst not in self._hosts.known:
            return self._hosts.find(packet.dst, partial(self.packet, at, frame, True), at)
        owner = self._enforcer.policy.owner(packet, fabric.names[at[0]])
        if isinstance(owner, Classified):
            return self._open(at, frame, packet, dscp, owner)
        if isinstance(owner, Standing):
            return self._continue(self._flows.standing[owner.label], FORWARD, at, frame)
        return self._turn_away(at[0], packet, None, owner) if owner else self._unclassified(at, frame, packet.dst)

    def record(self, refused: Refused) -> None:
        self.refusals.append(refused)
        cause, detail = refused.refusal.cause, refused.refusal.detail
        self._journal.emit("flow-refused", f"{refused.selector} is refused: {detail}", cause=cause)

    def tick(self) -> None:
        self._resubmitter.tick()
        for key in [key for key, until in self._blocked.items() if until <= self._clock.uptime]:
            del self._blocked[key]

    def _returned(self, at: End, frame: bytes, packet: Selector) -> None:
        """No rule sends it on. That is only put right if its flow's rules are new."""
        flow = self._flows.by_selector.get(packet)
        if flow is None or not self._lagging(flow):
            return self._journal.dropped("no-flow")
        return self._resubmit(at, frame, flow)

    def _open(self, at: End, frame: bytes, packet: Selector, dscp: int, owner: Classified) -> None:
        names, traffic, is_reply = self._compiled.fabric.names, owner.region.traffic, owner.region.is_reply
        sender, receiver = self._hosts.place(packet.src), self._hosts.place(packet.dst)
        if sender and sender.dpid != at[0]:
            where = self._config.name_of(sender.dpid)
            detail = f"{addresses.to_text(packet.src)} is at {where}, not where it came in"
            return self._turn_away(at[0], packet, traffic, Refusal("wrong-source", detail))
        if receiver is None or receiver.dpid not in names:
            return self._turn_away(at[0], packet, traffic, Refusal("no-host", no_host(packet.dst)))
        ends = [names[at[0]], names[receiver.dpid]]
        source, target = reversed(ends) if is_reply else ends
        spec = Spec(
            origin="packet",
            name=traffic.name,
            selector=packet.reversed() if is_reply else packet,
            source=source,
            target=target,
            rate=traffic.rate,
            duration=traffic.duration,
            chain=traffic.chain,
            start=self._clock.now(),
            dscp=dscp,
            symmetric=traffic.symmetric,
            fail_open=owner.fail_open,
            police=traffic.police,
            max_latency=traffic.max_latency,
            priority=traffic.priority,
        )
        flow = self._flows.admit(spec)
        if isinstance(flow, Refusal):
            return self._turn_away(at[0], packet, traffic, flow, (source, target))
        return flow.when_settled(partial(self._first_packet, at, frame, packet, traffic))

    def _first_packet(self, at: End, frame: bytes, packet: Selector, traffic: TrafficClass, flow: Flow) -> None:
        if flow.state == "ended":
            refusal = Refusal("switch-error", flow.reason or "")
            self._turn_away(at[0], packet, traffic, refusal, (flow.spec.source, flow.spec.target))
        else:
            self._resubmit(at, frame, flow)

    def _continue(self, flow: Flow, direction: Direction, at: End, frame: bytes) -> None:
        """A packet of a flow that exists: it is early, or the rule that it should have met is not there."""
        if self._compiled.fabric.dpids.get(flow.spec.packets(direction)[1]) != at[0]:
            return self._journal.dropped("wrong-source")
        if flow.state == "failed" or len(flow.waiters) >= _HELD_PER_FLOW:
            return self._journal.dropped("no-flow" if flow.state == "failed" else "queue-full")
        if flow.state == "active" and (flow.idle_direction == direction or not self._lagging(flow)):
            if flow.idle_direction != direction and self._clock.uptime - flow.since < LINGER:
                return self._journal.dropped("queue-full")
            self._flows.reinstall(flow, direction, at[0])
        return flow.when_settled(partial(self._resubmit, at, frame))

    def _lagging(self, flow: Flow) -> bool:
        """Whether a packet may have missed only because the switch's cache is older than the flow's rules."""
        flow.resubmitted += 1
        return self._clock.uptime - flow.since < LINGER and flow.resubmitted <= _HELD_PER_FLOW

    def _resubmit(self, at: End, frame: bytes, flow: Flow) -> None:
        if flow.state == "active":
            self._resubmitter.send(at, frame)

    def _unclassified(self, at: End, frame: bytes, destination: int) -> None:
        """It came up because its destination had no rules yet."""

        def resubmit() -> None:
            mirror, known = self._installer.mirror(at[0]), self._hosts.known.get(destination)
            fresh = known and self._clock.uptime - known.installed < LINGER
            if fresh and mirror.channel and host_key(destination) in mirror.entries:
                self._resubmitter.send(at, frame)
            else:
                self._journal.dropped("no-host")

        if destination in self._hosts.known:
            self._hosts.find(destination, resubmit)
        else:
            self._journal.dropped("no-host")

    def _turn_away(
        self,
        dpid: int,
        packet: Selector,
        traffic: TrafficClass | None,
        refusal: Refusal,
        ends: tuple[str, str] | None = None,
    ) -> None:
        seconds = self._config.settings.refusal_timeout
        source, target = ends or (self._config.name_of(dpid), None)
        name, rate = (traffic.name, traffic.rate) if traffic else (None, 0.0)
        self.record(Refused(self._clock.now(), packet, name, source, target, rate, refusal))
        if len(self._blocked) < _MOST_BLOCKED and (channel := self._installer.channel(dpid)):
            self._blocked[dpid, packet] = self._clock.uptime + seconds
            channel.apply(refusal_rule(packet, seconds))


def no_host(ip: int) -> str:
    return f"no host answers for {addresses.to_text(ip)}"
