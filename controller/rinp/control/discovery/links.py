"""Finds switches and the links between them."""

import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from rinp.control.base import frames
from rinp.control.base.clock import Clock
from rinp.control.base.events import Events, LinkHeard, PortLooped, PortOpened, PortVacated, TopologyChanged
from rinp.control.base.signer import Signer
from rinp.control.discovery.answers import Answers
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.state.store import Store
from rinp.control.switches.channel import Port
from rinp.control.switches.installer import Installer
from rinp.pipeline.trace import End

AVOID_AFTER = 2.0
"""Seconds after which flows that have another way leave a switch that has lost its connection."""
RECONNECT_GRACE = 10.0
"""Seconds for which it is taken to be forwarding still. Open vSwitch waits up to 8 s between attempts to connect."""
RESTART_GRACE = 20.0
"""The same after a restart."""
LLDP_LIFETIME = 3.0
MISSES = 3
SMALLEST_PADDED = 256
"""Bytes. A discovery packet with no padding is shorter."""

_TOKEN = struct.Struct("!QId")
_EAGER_ROUNDS, _EAGER_INTERVAL = 4, 0.3
_PROBES_TO_CONFIRM = 6
"""A link that was only remembered is given up after so many, `_EAGER_INTERVAL` apart."""
_LONGEST_HOLD = _CALM = 60.0


@dataclass(slots=True)
class Wire:
    """One direction of a cable."""

    peer: End
    trunk: bool = True
    """Whether a switch is still taken to be at the other end. That holds while a port is down, too."""
    up: bool = False
    heard: float = 0.0
    flaps: int = 0
    fell: float = 0.0
    rises: float | None = None
    """When a link that is heard again will be used."""
    unconfirmed: int | None = None
    """If it has not been heard since its switch connected or its port came up: the probes that it has missed."""


@dataclass(slots=True)
class SwitchState:
    ports: dict[int, Port]
    meters: bool
    wires: dict[int, Wire] = field(default_factory=dict)
    present: bool = True
    leaves: float | None = None
    """When it will count as gone, if it is not connected."""
    lost: float | None = None
    """When it lost its connection, until it is avoided for that."""
    avoided: bool = False
    next_probe: float = 0.0
    eager: int = 0
    closed: set[int] = field(default_factory=set)
    """The ports that lead to an inline appliance, or did."""
    looped: set[int] = field(default_factory=set)
    """The ports that have heard another of this switch, and have not been found to lead to hosts since."""

    def record(self) -> dict[str, Any]:
        wires = [[port, *wire.peer, wire.trunk, wire.up] for port, wire in self.wires.items()]
        record = {"ports": list(self.ports.values()), "meters": self.meters, "present": self.present, "wires": wires}
        return record | {name: sorted(getattr(self, name)) for name in ("closed", "looped") if getattr(self, name)}


class Links:
    """Sends signed LLDP out of every port. A link is down when its port is, or when its packets stop arriving."""

    def __init__(
        self,
        clock: Clock,
        events: Events,
        signer: Signer,
        store: Store,
        journal: Journal,
        config: Config,
        compiled: Compiled,
        installer: Installer,
        answers: Answers,
    ) -> None:
        self._clock, self._events, self._signer, self._store = clock, events, signer, store
        self._journal, self._config, self._compiled, self._installer = journal, config, compiled, installer
        self._answers = answers
        self.switches: dict[int, SwitchState] = {}
        self.reserved: Callable[[End], bool] = lambda _: False
        """Whether a port is known to lead to a host, whatever arrives on it."""
        self.on_sent: Callable[[End], None] = lambda _: None
        self.on_heard: Callable[[End, End, float], None] = lambda *_: None
        """Told of each unpadded discovery packet that leaves a port; and of each that arrives, with its uptime."""
        self._heard_from: dict[End, End] = {}
        self._held: dict[End, Wire] = {}
        self._duplicates: dict[int, str] = {}

    def restore(self) -> None:
        self._heard_from.clear()
        for key, record in self._store.load("switch").items():
            ports = {port[0]: Port(*port) for port in record["ports"]}
            switch = self.switches[int(key)] = SwitchState(ports, record["meters"], present=record["present"])
            switch.closed, switch.looped = set(record.get("closed", ())), set(record.get("looped", ()))
            switch.leaves = RESTART_GRACE if switch.present else None
            for port, dpid, peer_port, trunk, up in record["wires"]:
                switch.wires[port] = Wire((dpid, peer_port), trunk, up)
                self._heard_from[dpid, peer_port] = int(key), port

    def warnings(self) -> list[str]:
        """What an operator must mend, and how."""
        return list(self._duplicates.values())

    def set_duplicates(self, dpid: int, descriptions: list[str]) -> None:
        """The connected switches that have this dpid, of which the first is used."""
        if len(descriptions) < 2:
            self._duplicates.pop(dpid, None)
            return
        warning = (
            f"{len(descriptions)} switches have the dpid {dpid:016x} ({self._name(dpid)}). "
            f"In use: {descriptions[0]}. Ignored: {'; '.join(descriptions[1:])}. "
            "Give each its own: ovs-vsctl set bridge BRIDGE other-config:datapath-id=16_HEX_DIGITS"
        )
        if warning != self._duplicates.get(dpid):
            self._duplicates[dpid] = warning
            self._emit("switch-duplicate", warning, switch=self._name(dpid))

    def is_trunk(self, end: End) -> bool:
        return any(wire.trunk for _, wire in self._wires_at(end))

    def is_edge(self, end: End) -> bool:
        return self._is_up(end) and not self.is_trunk(end) and not self.is_closed(end)

    def is_closed(self, end: End) -> bool:
        return end[0] in self.switches and end[1] in self.switches[end[0]].closed

    def set_closed(self, end: End, closed: bool) -> None:
        ports = self.switches[end[0]].closed
        (ports.add if closed else ports.discard)(end[1])
        self._changed(end[0], f"port {end[1]} was {'closed' if closed else 'opened'}")

    def set_looped(self, end: End, looped: bool) -> None:
        switch = self.switches[end[0]]
        if looped != (end[1] in switch.looped):
            switch.looped ^= {end[1]}
            self._store.put("switch", end[0], switch.record)

    def edge_ports(self, dpids: Iterable[int]) -> list[End]:
        ends = ((dpid, port) for dpid in dpids if dpid in self.switches for port in self.switches[dpid].ports)
        return [end for end in ends if self.is_edge(end)]

    def connected(self, dpid: int, ports: Iterable[Port], meters: bool) -> None:
        switch = self.switches.setdefault(dpid, SwitchState({}, meters, present=False))
        if not switch.present or switch.avoided or switch.meters != meters:
            switch.present, switch.avoided, switch.meters = True, False, meters
            self._changed(dpid, "it connected")
        switch.lost, switch.leaves, switch.eager = None, None, _EAGER_ROUNDS
        self._emit("switch-up", f"switch {self._name(dpid)} connected", switch=self._name(dpid))
        listed = {port.number: port for port in ports}
        for number in [*listed, *(switch.ports.keys() - listed)]:
            self.port_changed(dpid, number, listed.get(number))
            self._start_listening((dpid, number))

    def disconnected(self, dpid: int) -> None:
        switch, now = self.switches[dpid], self._clock.uptime
        switch.lost, switch.leaves = now, now + RECONNECT_GRACE

    def port_changed(self, dpid: int, number: int, port: Port | None) -> None:
        switch = self.switches[dpid]
        if switch.ports.get(number) == port:
            return
        if port is None:
            del switch.ports[number]
        else:
            switch.ports[number] = port
        if port is None or not port.up:
            self._cut((dpid, number), "its port is down")
        else:
            switch.eager, switch.next_probe = _EAGER_ROUNDS, 0.0
            self._start_listening((dpid, number))
        self._changed(dpid, f"port {number} changed")

    def heard(self, at: End, frame: bytes) -> None:
        token = frames.lldp_token(frame)
        signed = self._signer.verify(b"lldp", token) if token else None
        if signed is None:
            return self._journal.dropped("foreign-lldp")
        dpid, port, sent = _TOKEN.unpack(signed)
        origin = dpid, port
        lag = sum(self._installer.mirror(each).lag for each in (dpid, at[0]))
        if (
            origin == at
            or self._clock.uptime - sent > LLDP_LIFETIME + lag
            or self.reserved(at)
            or self.reserved(origin)
        ):
            return self._journal.dropped("replayed-lldp")
        if not (self._is_up(origin) and self._is_up(at)):
            return None
        if dpid == at[0]:
            return (
                None if self.is_closed(origin) or self.is_closed(at) else self._events.publish(PortLooped((origin, at)))
            )
        if frames.is_bridged(frame):
            return None
        wire = self.switches[dpid].wires.get(port)
        if wire is None or wire.peer != at:
            wire = self._plug(origin, at)
        self._events.publish(LinkHeard(origin, len(frame)))
        self._restart_silence(wire)
        wire.unconfirmed = None
        if len(frame) < SMALLEST_PADDED:
            self.on_heard(origin, at, sent)
        if not wire.up and wire.rises is None:
            self._returned(origin, wire)
            self.probe(at)
        return None

    def tick(self) -> None:
        now = self._clock.uptime
        for dpid, switch in self.switches.items():
            if switch.leaves is not None and switch.leaves <= now:
                self._gone(dpid, switch)
            elif switch.lost is not None and switch.lost + AVOID_AFTER <= now:
                switch.lost, switch.avoided = None, True
                name = self._name(dpid)
                self._emit("switch-away", f"switch {name} is not connected, and is avoided", switch=name)
                self._changed(dpid, "it is not connected")
            elif switch.next_probe <= now and self._installer.mirror(dpid).ready:
                self._probe_all(dpid, switch)
        for origin, wire in list(self._held.items()):
            if wire.rises is not None and wire.rises <= now:
                self._rise(origin, wire)

    def probe_new_switches(self) -> None:
        """Probe the switches that are new at once, now that they have the rules to hear an answer."""
        for switch in self.switches.values():
            if switch.eager:
                switch.next_probe = 0.0

    def _probe_all(self, dpid: int, switch: SwitchState) -> None:
        interval = self._config.settings.lldp_interval
        eager = switch.eager > 0 or any(self._awaits(dpid, port, wire) for port, wire in switch.wires.items())
        switch.eager -= switch.eager > 0 and not self._compiled.changes
        switch.next_probe = self._clock.uptime + (min(interval, _EAGER_INTERVAL) if eager else interval)
        for port in switch.ports:
            wire = switch.wires.get(port)
            is_fresh = wire and wire.up and wire.unconfirmed is None and self._silence(dpid, wire) < interval
            if not self._is_up((dpid, port)) or (eager and is_fresh):
                continue
            if wire and wire.trunk:
                self._judge((dpid, port), wire, interval)
            self._judge_far_end((dpid, port), interval)
            self.probe((dpid, port))
        self._installer.mirror(dpid).fence()

    def _awaits(self, dpid: int, port: int, wire: Wire) -> bool:
        """Whether a link is only remembered, and its two switches are ready to show it."""
        is_ready = all(self._installer.mirror(each).is_mended for each in (dpid, wire.peer[0]))
        return wire.trunk and wire.unconfirmed is not None and is_ready and self._is_up((dpid, port))

    def _judge(self, origin: End, wire: Wire, interval: float) -> None:
        if wire.unconfirmed is not None and self._awaits(*origin, wire):
            wire.unconfirmed += 1
        is_disproved = (wire.unconfirmed or 0) > _PROBES_TO_CONFIRM and self._silence(origin[0], wire) > LLDP_LIFETIME
        if (is_disproved or self._silence(origin[0], wire) > (MISSES - 0.5) * interval) and self._answers.is_silent(
            wire.peer, "lldp"
        ):
            self._give_up(origin, wire)
        else:
            self._answers.expect(wire.peer, "lldp", MISSES * interval, partial(self.probe, origin))

    def _judge_far_end(self, end: End, interval: float) -> None:
        """A port that is up cannot still lead to one that has long been down or gone, and so sends nothing."""
        for origin, wire in self._wires_at(end):
            far = origin if origin != end else wire.peer
            is_gone, quiet = not self.switches[far[0]].present, self._clock.uptime - max(wire.heard, wire.fell)
            if wire.trunk and not self._is_up(far) and (is_gone or quiet > (MISSES - 0.5) * interval):
                self._give_up(origin, wire)

    def _give_up(self, origin: End, wire: Wire) -> None:
        wire.trunk = False
        self._fall(origin, wire, "its discovery packets do not arrive")
        self._changed(origin[0], f"no switch answers on port {origin[1]}")
        for end in origin, wire.peer:
            self._events.publish(PortOpened(end))

    def _silence(self, dpid: int, wire: Wire) -> float:
        """For how long nothing is known to have arrived. What the controller has not read yet may still have."""
        mirror = self._installer.mirror
        return min(mirror(dpid).caught_up, mirror(wire.peer[0]).caught_up) - wire.heard

    def _start_listening(self, end: End) -> None:
        for (dpid, _), wire in self._wires_at(end):
            self._restart_silence(wire)
            wire.unconfirmed, self.switches[dpid].eager, self.switches[dpid].next_probe = 0, _EAGER_ROUNDS, 0.0
        self._events.publish(PortOpened(end))

    def _restart_silence(self, wire: Wire) -> None:
        wire.heard = self._clock.uptime
        self._answers.stop_expecting(wire.peer, "lldp")

    def probe(self, end: End, size: int = 0) -> None:
        """Send a discovery packet, padded to `size` bytes. Where no link is known, a second one looks for a bridge."""
        is_trunk = self.is_trunk(end)
        if self.is_closed(end) and not is_trunk:
            return
        token = self._signer.sign(b"lldp", _TOKEN.pack(*end, self._clock.uptime))
        lifetime = round(self._config.settings.lldp_interval * MISSES)
        frame = frames.lldp(*end, lifetime, token)
        self._installer.send_frame(*end, frame.ljust(size, b"\0"))
        if not size:
            self.on_sent(end)
        if not is_trunk:
            self._installer.send_frame(*end, frames.bridged(frame))

    def _plug(self, origin: End, at: End) -> Wire:
        """Record a new cable, and forget any other that was on its ports."""
        for end in origin, at:
            for start, wire in self._wires_at(end):
                if {start, wire.peer} != {origin, at}:
                    self._fall(start, wire, "its cable was moved")
                    del self.switches[start[0]].wires[start[1]], self._heard_from[wire.peer]
                    self._changed(start[0], f"the cable on port {start[1]} was moved")
                    for freed in start, wire.peer:
                        self._events.publish(PortOpened(freed))
        wire = self.switches[origin[0]].wires[origin[1]] = Wire(at)
        self._heard_from[at] = origin
        return wire

    def _returned(self, origin: End, wire: Wire) -> None:
        now = self._clock.uptime
        wire.trunk = True
        self._events.publish(PortVacated(origin))
        self._events.publish(PortVacated(wire.peer))
        self._changed(origin[0], f"a switch answers on port {origin[1]}")
        if wire.flaps < 2 or now - wire.fell > _CALM:
            return self._rise(origin, wire)
        hold = min(2.0 ** min(wire.flaps - 1, 16), _LONGEST_HOLD)
        wire.rises, self._held[origin] = now + hold, wire
        return self._emit_link("link-damped", origin, wire, f"flaps, and is not used for {hold:g} s")

    def _rise(self, origin: End, wire: Wire) -> None:
        wire.up, wire.rises = True, None
        self._held.pop(origin, None)
        self._changed(origin[0], f"the link on port {origin[1]} is up")
        self._emit_link("link-up", origin, wire, "is up")

    def _fall(self, origin: End, wire: Wire, why: str) -> None:
        if wire.up or wire.rises is not None:
            now = self._clock.uptime
            wire.flaps = wire.flaps + 1 if now - wire.fell <= _CALM + _LONGEST_HOLD * (not wire.up) else 1
            wire.fell = now
        if wire.up:
            self._changed(origin[0], f"the link on port {origin[1]} is down")
            self._emit_link("link-down", origin, wire, f"is down: {why}")
        wire.up, wire.rises = False, None
        self._held.pop(origin, None)

    def _gone(self, dpid: int, switch: SwitchState) -> None:
        switch.present, switch.leaves = False, None
        self._emit("switch-down", f"switch {self._name(dpid)} is gone", switch=self._name(dpid))
        for port in switch.ports:
            self._cut((dpid, port), f"switch {self._name(dpid)} is gone")
        self._changed(dpid, "it is gone")

    def _cut(self, end: End, why: str) -> None:
        for origin, wire in self._wires_at(end):
            self._fall(origin, wire, why)
        self._events.publish(PortVacated(end))

    def _wires_at(self, end: End) -> list[tuple[End, Wire]]:
        origins = [end, self._heard_from[end]] if end in self._heard_from else [end]
        return [(origin, wire) for origin in origins if (wire := self.switches[origin[0]].wires.get(origin[1]))]

    def _is_up(self, end: End) -> bool:
        switch = self.switches.get(end[0])
        return bool(switch and switch.present and end[1] in switch.ports and switch.ports[end[1]].up)

    def _changed(self, dpid: int, cause: str) -> None:
        self._store.put("switch", dpid, self.switches[dpid].record)
        self._events.publish(TopologyChanged(f"switch {self._name(dpid)}: {cause}"))

    def _name(self, dpid: int) -> str:
        return self._config.name_of(dpid)

    def _emit(self, kind: str, message: str, **data: Any) -> None:
        self._journal.emit(kind, message, **data)

    def _emit_link(self, kind: str, origin: End, wire: Wire, what: str) -> None:
        ends = {"from": self._name(origin[0]), "to": self._name(wire.peer[0])}
        self._emit(kind, "link {from} -> {to} ".format(**ends) + what, **ends)
