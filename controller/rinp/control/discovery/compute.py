"""Which compute hosts there are, where, and whether they work."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice

from rinp.control.base import packets
from rinp.control.base.clock import Clock
from rinp.control.base.events import Events, TopologyChanged
from rinp.control.base.signer import SIGNATURE_SIZE, Signer
from rinp.control.discovery.agents import Agent, Agents
from rinp.control.discovery.answers import Answers
from rinp.control.discovery.closed import ClosedPorts
from rinp.control.discovery.hosts import Hosts, Pin
from rinp.control.discovery.inline import PROBE_ADDRESS, InlineHealth
from rinp.control.discovery.links import Links
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.state.store import Store
from rinp.control.switches.installer import Installer
from rinp.model import addresses
from rinp.model.network import ComputeHost
from rinp.pipeline.fabric import Place
from rinp.pipeline.inline import Crossing
from rinp.pipeline.rules import TAGGED
from rinp.pipeline.selector import family_of, key_of, vlan_of
from rinp.pipeline.trace import End

MISSES = 4

_STAMP = struct.Struct("!d")
_NOT_FOUND = "it has not been found"


@dataclass(slots=True)
class ComputeStatus:
    """A compute host's state."""

    host: ComputeHost
    """As declared or announced, but `at` the switch where it was last found."""
    declared: bool = True
    ip: int | None = None
    place: Place | None = None
    addresses: tuple[int, ...] = ()
    """`ip`, and all others that are known for its MAC address."""
    fault: str | None = _NOT_FOUND
    probe_target: int | None = None
    """The address of the last probe that it forwarded. Without one, it is judged by ARP."""
    missed: int = 0
    asked: float = 0.0
    inline: InlineHealth | None = None

    @property
    def ends(self) -> list[End]:
        return [(self.place.dpid, port) for port in self.host.ports or (self.place.port,)] if self.place else []

    @property
    def up(self) -> bool:
        return self.fault is None


class Compute:
    """Joins the scenario's compute hosts with the agents', and probes each through its own forwarding."""

    def __init__(
        self,
        clock: Clock,
        events: Events,
        signer: Signer,
        store: Store,
        journal: Journal,
        config: Config,
        installer: Installer,
        answers: Answers,
        hosts: Hosts,
        agents: Agents,
        links: Links,
        closed: ClosedPorts,
    ) -> None:
        self._clock, self._events, self._signer, self._store = clock, events, signer, store
        self._journal, self._config, self._installer = journal, config, installer
        self._answers, self._hosts, self._agents = answers, hosts, agents
        self._links, self._closed = links, closed
        self.by_name: dict[str, ComputeStatus] = {}
        self.on_port: dict[End, ComputeStatus] = {}
        self._next_probe = 0.0

    def restore(self) -> None:
        self.refresh()
        for name, record in self._store.load("health").items():
            if status := self.by_name.get(name):
                status.probe_target, status.missed = record["witness"], MISSES + 1 if record["silent"] else 0
                if status.inline:
                    status.inline.restore(record.get("exits", ()), status.missed)
                    status.probe_target = PROBE_ADDRESS if status.inline.missed else None
        self._judge()

    def refresh(self) -> None:
        """Take in the scenario and the announcements as they are now."""
        self._closed.refresh()
        config, by_name = self._config, {}
        pins = {
            key_of(addresses.parse(host.ip), TAGGED | host.vlan if host.vlan else 0): Pin(
                config.dpids[host.at], host.port, firm=host.port is not None
            )
            for host in config.scenario.hosts
            if host.ip
        }
        for host, declared, pin in self._described():
            status = by_name[host.name] = self.by_name.get(host.name) or ComputeStatus(host)
            ip = addresses.parse(host.ip) if host.ip else None
            wiring = host.ports and (config.dpids.get(host.at), host.ports)
            if status.ip != ip or wiring != (status.inline and (status.inline.dpid, status.inline.ports)):
                status.probe_target, status.missed = None, 0
                status.inline = InlineHealth(self._links, self._answers, *wiring) if wiring else None
            status.host, status.declared, status.ip = host, declared, ip
            if ip is not None:
                pins[ip] = pin
        for name in self.by_name.keys() - by_name:
            self._store.put("health", name, None)
        self.by_name = by_name
        self._hosts.set_pins(pins)
        self._judge()

    def _described(self) -> Iterator[tuple[ComputeHost, bool, Pin]]:
        config, agents = self._config, self._agents.announced
        by_ip = {agent.offer.ip: agent for agent in agents.values()}
        for host in config.compute.values():
            agent = by_ip.pop(host.ip, None) if host.ip else agents.get(host.name)
            if agent is None or host.ports:
                yield host, True, Pin(config.dpids.get(host.at), host.port, firm=True)
            else:
                by_ip.pop(agent.offer.ip, None)
                yield host.model_copy(update={"ip": agent.offer.ip}), True, Pin(*agent.place[:2], firm=True)
        for agent in by_ip.values():
            if agent.offer.name not in config.compute:
                host = ComputeHost.model_construct(at=config.name_of(agent.place.dpid), **dict(agent.offer))
                yield host, False, Pin(*agent.place[:2], firm=True)

    def agents(self) -> Iterator[tuple[ComputeStatus, Agent]]:
        """The hosts that have an agent."""
        by_ip = {agent.offer.ip: agent for agent in self._agents.announced.values()}
        for status in self.by_name.values():
            if status.host.ip in by_ip:
                yield status, by_ip[status.host.ip]

    def attached(self) -> Iterator[ComputeStatus]:
        """The hosts that have their ports to themselves."""
        return (status for end, status in self.on_port.items() if end == status.ends[0])

    def probe_returned(self, at: End, frame: bytes) -> None:
        status, packet = self.on_port.get(at), packets.parse(frame)
        stamp = self._signer.verify(_purpose(at), packets.probe_payload(frame, _STAMP.size + SIGNATURE_SIZE))
        lifetime = MISSES * self._config.settings.probe_interval + self._installer.mirror(at[0]).lag
        if not (status and packet and stamp) or self._clock.uptime - _STAMP.unpack(stamp)[0] > lifetime:
            return self._journal.dropped("stray-probe")
        status.missed = 0
        self._answers.stop_expecting(at, "probe")
        is_news = status.probe_target != packet.selector.dst
        if status.inline:
            is_news |= at[1] not in status.inline.missed
            status.inline.missed[at[1]] = 0
        if is_news:
            status.probe_target = packet.selector.dst
            self._save(status)
        return None

    def tick(self) -> None:
        if self._clock.uptime >= self._next_probe:
            self._next_probe = self._clock.uptime + self._config.settings.probe_interval
            for status in self.attached():
                self._probe(status)
        self._judge()

    def _probe(self, status: ComputeStatus) -> None:
        place = status.place
        if place is None or not (status.inline or status.ip in self._hosts.known):
            return
        mirror = self._installer.mirror(place.dpid)
        if not mirror.ready or mirror.caught_up < status.asked:
            return  # The answer to the last probe may be waiting to be read.
        mirror.fence()
        timeout = (MISSES + 1) * self._config.settings.probe_interval
        if status.inline:
            status.inline.probe(place.dpid, MISSES, timeout, partial(self._send_through, place.dpid))
        elif status.ip is not None:
            self._probe_router(status, status.ip, place, timeout)
        status.asked = self._clock.uptime

    def _probe_router(self, status: ComputeStatus, ip: int, place: Place, timeout: float) -> None:
        if status.probe_target is not None and status.probe_target not in self._hosts.known and status.up:
            status.probe_target = None  # It could not resolve that address any more, through no fault of its own.
            self._save(status)
        if status.probe_target is None and self._hosts.known[ip].seen >= status.asked:
            status.missed = 0
        if status.missed != MISSES or self._is_silent(status, ip, place):
            status.missed += 1
        self._hosts.check(ip, timeout)
        if status.probe_target is not None:
            self._answers.expect(place[:2], "probe", timeout, partial(self._send_probe, place, status.probe_target))
        probe_target = status.probe_target if status.probe_target in self._hosts.known else self._neighbour(ip)
        if probe_target is not None:
            self._send_probe(place, probe_target)

    def _is_silent(self, status: ComputeStatus, ip: int, place: Place) -> bool:
        return self._hosts.is_silent(ip) if status.probe_target is None else self._answers.is_silent(place[:2], "probe")

    def _send_probe(self, place: Place, target: int) -> None:
        self._installer.send_frame(*place[:2], packets.health_probe(place.mac, target, self._stamp(place[:2])))

    def _send_through(self, dpid: int, way: Crossing) -> None:
        """Its source address also teaches a bridge where the frames of the other way are to go."""
        probe = packets.health_probe(way.dst, PROBE_ADDRESS, self._stamp((dpid, way.exit)), way.src)
        self._installer.send_frame(dpid, way.entry, probe)

    def _stamp(self, returns_at: End) -> bytes:
        return self._signer.sign(_purpose(returns_at), _STAMP.pack(self._clock.uptime))

    def _neighbour(self, ip: int) -> int | None:
        """A known host that is likely to be on the same subnet."""
        candidates = chain(islice(self._hosts.pins, 256), islice(self._hosts.known, 64))
        known = (other for other in candidates if other != ip and other in self._hosts.known)
        known = (
            other
            for other in known
            if not vlan_of(other) and family_of(other) == family_of(ip) and not _is_link_local(other)
        )
        return min(known, key=lambda other: addresses.distance(other, ip), default=None)

    def _judge(self) -> None:
        self.on_port = {}
        for name, status in self.by_name.items():
            place = None if status.ip is None else self._hosts.place(status.ip)
            if status.inline:
                place, status.missed = status.inline.place, max(status.inline.missed.values(), default=0)
            if place != status.place:
                status.missed = 0 if status.place or status.probe_target is None else status.missed
                status.place = place
                self._events.publish(TopologyChanged(f"compute host {name} changed its place"))
            if place:
                if self.on_port.keys().isdisjoint(status.ends):
                    self.on_port |= dict.fromkeys(status.ends, status)
                if (found := self._addresses(place)) != status.addresses:
                    status.addresses = found
                    self._events.publish(TopologyChanged(f"compute host {name} changed its addresses"))
                if status.host.at != (at := self._config.name_of(place.dpid)):
                    status.host = status.host.model_copy(update={"at": at})
            fault = self._fault(status)
            if fault != status.fault:
                status.fault = fault
                self._save(status)
                self._events.publish(TopologyChanged(f"compute host {name} is {'down' if fault else 'up'}"))
                kind, state = ("compute-down", f"down: {fault}") if fault else ("compute-up", f"up at {status.host.at}")
                self._journal.emit(kind, f"compute host {name} is {state}", compute=name)

    def _addresses(self, place: Place) -> tuple[int, ...]:
        known, here = self._hosts.known, self._hosts.on_port[place[:2]]
        return tuple(sorted(key for key in here if not vlan_of(key) and known[key].place == place))

    def _fault(self, status: ComputeStatus) -> str | None:
        if status.inline and (fault := status.inline.port_fault()):
            return fault
        if status.place is None:
            return _NOT_FOUND
        if (first := next(self.on_port[end] for end in status.ends if end in self.on_port)) is not status:
            return f"it shares a port with {first.host.name}"
        if not status.declared and self._agents.has_stopped(status.host.name):
            return "its agent has stopped announcing"
        if status.missed > MISSES:
            return "it does not answer ARP" if status.probe_target is None else "it does not forward"
        return None

    def _save(self, status: ComputeStatus) -> None:
        record = {"witness": status.probe_target, "silent": status.missed > MISSES}
        exits = {"exits": sorted(status.inline.missed)} if status.inline else {}
        self._store.put("health", status.host.name, {**record, **exits})


def _is_link_local(ip: int) -> bool:
    return addresses.is_within(ip, *addresses.LINK_LOCAL)


def _purpose(at: End) -> bytes:
    return f"probe {at[0]} {at[1]}".encode()
