"""IP packets that no rule could decide on."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Protocol

from rinp.control.base import packets
from rinp.control.base.clock import Clock
from rinp.control.base.packets import Packet
from rinp.control.discovery.hosts import Hosts
from rinp.control.discovery.resolution import Resolution
from rinp.control.flows.arrival import Arrival
from rinp.control.flows.closes import Closes
from rinp.control.flows.datagrams import Datagrams
from rinp.control.flows.ends import macs_of, receiver, with_present_ends
from rinp.control.flows.flow import Flow, Macs, Spec
from rinp.control.flows.flows import Flows
from rinp.control.flows.held import HeldPackets
from rinp.control.flows.idling import Idling
from rinp.control.flows.ownership import Owned
from rinp.control.flows.refusals import Refusals, no_host
from rinp.control.flows.rejections import Rejections
from rinp.control.flows.relay import Relay
from rinp.control.flows.resubmitter import Resubmitter
from rinp.control.policy.classes import Region
from rinp.control.policy.enforcer import Enforcer
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.switches.installer import Installer
from rinp.model import addresses
from rinp.model.traffic import TrafficClass
from rinp.online import Refusal
from rinp.pipeline.closes import FIN, RESET
from rinp.pipeline.cookies import FORWARD, REPLY, Direction
from rinp.pipeline.fabric import Place
from rinp.pipeline.legs import ANY_TAG, Framing
from rinp.pipeline.macs import CONTROLLER_MAC, GROUP_BIT
from rinp.pipeline.selector import Selector, key_of
from rinp.pipeline.trace import End

_MOST_CROSSINGS = 4
_place = lru_cache(maxsize=4096)(Place)


class Bulk(Protocol):
    """What takes the packets of bulk classes."""

    def send_in(self, at: End, frame: bytes, packet: Packet, region: Region, receiver: Place) -> None: ...

    def send_to_service(self, at: End, frame: bytes, packet: Packet, region: Region) -> None: ...

    def send_reply(self, at: End, frame: bytes, packet: Packet, region: Region) -> bool: ...

    def send_on(self, at: End, frame: bytes, packet: Packet) -> bool: ...

    def answered(self, at: End, packet: Packet) -> bool: ...


class Intake:
    """Turns the first packet of a class into a flow, and hands every other packet to the part that it is for."""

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
        resolution: Resolution,
        relay: Relay,
        resubmitter: Resubmitter,
        bulk: Bulk,
        closes: Closes,
        refusals: Refusals,
        idling: Idling,
    ) -> None:
        self._clock, self._journal, self._config, self._compiled = clock, journal, config, compiled
        self._installer, self._enforcer, self._flows, self._hosts = installer, enforcer, flows, hosts
        self._resolution, self._relay, self._resubmitter, self._bulk = resolution, relay, resubmitter, bulk
        self._closes = closes
        self._refusals = refusals
        self._held = HeldPackets(clock, journal, compiled, hosts, relay, resubmitter, idling)
        self._rejections = Rejections(compiled, installer, enforcer.policy, flows, hosts, self._relay)
        self._may_put_off = False
        self._unadmitted: dict[int, tuple[Arrival, TrafficClass, Spec, bool, Owned | None]] = {}
        """By `_connection`, each with whether it may take the `Shortcut`."""
        self._datagrams = Datagrams(clock, journal, self._decide)

    def packet(self, at: End, frame: bytes) -> None:
        """A packet from a host, or one that comes back from a compute host."""
        packet = packets.parse(frame)
        if packet is None:
            return self._journal.dropped("malformed")
        if self._bulk.answered(at, packet):
            return None
        if self._resubmitter.keeps_returning(at, frame):
            return self._journal.dropped("loop")
        return self._datagrams.add(at, frame, packet) if packet.fragment else self._decide(at, frame, packet)

    @contextmanager
    def together(self) -> Iterator[None]:
        """New flows are admitted, and then installed, on leaving. Nothing but packets may be handled inside.

        A short loop for each part of a set-up is much faster than one long one, which overflows the processor's caches.
        """
        with self._flows.together():
            # The first flow is not put off, as no host's move is followed while there is none.
            self._may_put_off = bool(self._flows.by_id) and not self._enforcer.policy.classes.has_endings
            try:
                yield
            finally:
                self._may_put_off = False
                self._admit_waiting()

    def tick(self) -> None:
        self._resubmitter.tick()
        self._datagrams.tick()
        self._refusals.tick()

    def _decide(self, at: End, frame: bytes, packet: Packet, searched: bool = False) -> None:
        selector, fabric, arrival = packet.selector, self._compiled.fabric, Arrival(at, frame, packet)
        if self._unadmitted and _connection(selector) in self._unadmitted:
            self._admit_waiting()
        if at[0] not in fabric.names:
            return self._journal.dropped("unknown-port")
        if at in fabric.compute_ports and self._rejections.deliver(*arrival):
            return self._closes.heard(at, frame)
        if self._closes.is_late(frame, packet):
            return self._resubmitter.send(at, frame)
        if at in fabric.compute_ports and arrival.is_returned(fabric):
            return self._returned(arrival)
        if (at[0], selector) in self._refusals.blocked:
            return self._journal.dropped("refused")
        owner = self._enforcer.policy.owner(selector, fabric.names[at[0]])
        if not self._enforcer.admit(selector.src, at[0]):
            self._hosts.ask(key_of(selector.src, selector.vlan or 0), [at])  # It may have moved here without a word.
            if owner:
                return self._journal.dropped("wrong-source")
        if isinstance(owner, Refusal):
            return self._refusals.turn_away(at[0], selector, None, owner)
        if owner is None or (packet.ethernet.dst & GROUP_BIT and not owner.functions):
            return self._unclassified(arrival, searched)
        if packet.ethernet.dst & GROUP_BIT:
            return self._journal.dropped("group-owed-chain")
        if selector.dst in self._config.services and not (isinstance(owner, Region) and owner.ending):
            detail = f"what owns these packets does not end in the service {self._config.services[selector.dst]}"
            return self._refusals.turn_away(at[0], selector, None, Refusal("no-host", detail))
        self._hosts.stations.heard(selector.vlan or 0, _place(*at, packet.ethernet.src))
        macs = macs_of(self._hosts, packet)
        if isinstance(owner, Region):
            return (self._of_bulk if owner.traffic.carry == "bulk" else self._of_class)(arrival, macs, owner, searched)
        return self._of_standing(arrival, macs, self._flows.standing[owner.label], searched)

    def _search(self, arrival: Arrival, where: End | None = None) -> None:
        selector = arrival.packet.selector
        again = partial(self._decide, *arrival, searched=True)
        self._hosts.find(key_of(selector.dst, selector.vlan or 0), again, arrival.at, where)

    def _from_end_host(self, arrival: Arrival, found: list[Flow]) -> Flow | None:
        """The flow that ends at the host which has sent this reply."""
        selector, compute = arrival.packet.selector, self._compiled.fabric.compute
        for flow in found or filter(None, [self._flows.reopen(selector)]):
            host = compute.get(flow.end_host or "")
            if host and host.place[:2] == arrival.at and flow.spec.selector[:5] != selector[:5]:
                return flow
        return None

    def _returned(self, arrival: Arrival) -> None:
        """No rule sends it on. Unless the switch cannot, that is only put right if its flow's rules are new."""
        flows, selector = self._flows, arrival.packet.selector
        found = [flow for each in flows.colours.variants(selector) if (flow := flows.by_selector.get(each))]
        if self._enforcer.policy.classes.has_endings and (ended := self._from_end_host(arrival, found)):
            self._held.add(arrival, ended, REPLY)
        elif self._relay.is_needed(*arrival[1:]):
            if self._is_bulk_reply(arrival) or self._bulk.send_on(*arrival):
                return
            claims = self._enforcer.policy.overlapping(selector._replace(vlan=None))
            found += [flows.standing[each.label] for each in claims if each.label in flows.standing]
            self._relay.send_on(*arrival, found)
        elif found and found[-1].state == "active" and self._held.is_lagging(found[-1]):
            self._resubmitter.send(*arrival[:2])
        elif found and found[-1].state == "installing":
            self._held.add_returned(arrival, found[-1])
        else:
            if self._enforcer.policy.classes.unknown_source_rules:
                # It may be rewritten, to an address that the host has not been heard to claim.
                self._hosts.find(selector.src, lambda: None, arrival.at, arrival.at)
            self._journal.dropped("no-flow")

    def _is_bulk_reply(self, arrival: Arrival) -> bool:
        """If it is one from a host of a service, it is sent on."""
        selector = arrival.packet.selector
        if selector.src not in self._config.services:
            return False
        owner = self._enforcer.policy.owner(selector._replace(vlan=None), self._config.name_of(arrival.at[0]))
        return isinstance(owner, Region) and owner.is_reply and self._bulk.send_reply(*arrival, owner)

    def _of_bulk(self, arrival: Arrival, macs: Macs, owner: Region, searched: bool) -> None:
        """A compute host's own connections become flows, since their routes must avoid that host."""
        fabric, last = self._compiled.fabric, receiver(self._hosts, arrival.packet.selector, macs)
        if owner.ending and not owner.is_reply and arrival.at not in fabric.compute_ports:
            return self._bulk.send_to_service(*arrival, owner)
        if (
            last
            and not owner.ending
            and last.dpid in fabric.names
            and fabric.compute_ports.keys().isdisjoint([arrival.at, last[:2]])
        ):
            return self._bulk.send_in(*arrival, owner, last)
        return self._of_class(arrival, macs, owner, searched)

    def _of_class(self, arrival: Arrival, macs: Macs, owner: Region, searched: bool) -> None:
        """A packet that a router sends back into the network is owed its chain again, in a flow of its own."""
        selector, flows, was_routed = arrival.packet.selector, self._flows, False
        crossings: set[int] = set()
        for each in flows.colours.variants(selector):
            if each.vlan == selector.vlan and (flow := flows.by_selector.get(each)) and flows.keep_if_owner(flow):
                direction = FORWARD if each == flow.spec.selector else REPLY
                if flow.spec.ending and direction == REPLY:
                    return self._journal.dropped("wrong-source")
                known = flow.spec.macs if direction == FORWARD else flow.spec.macs and flow.spec.macs.reversed()
                if known is None or known.src == macs.src or known.dst == macs.dst:
                    return self._follow(arrival, macs, flow, direction, known)
                crossings.add(each.crossing)
                was_routed |= known.to_router
        if len(crossings) >= _MOST_CROSSINGS:
            return self._journal.dropped("loop")
        if owner.ending and owner.is_reply:
            return self._journal.dropped("wrong-source")
        last = receiver(self._hosts, selector, macs)
        if last is None and not (searched or owner.ending):
            return self._search(arrival)
        if crossings:
            selector = selector._replace(crossing=max(crossings) + 1)
        return self._open(arrival, selector, macs, owner, last, was_routed)

    def _follow(self, arrival: Arrival, macs: Macs, flow: Flow, direction: Direction, known: Macs | None) -> None:
        """Its sender may use another MAC address than before, and a router may have taken over from another."""
        spec, fabric = flow.spec, self._compiled.fabric
        is_at_ingress = fabric.dpids.get(spec.packets(direction)[1]) == arrival.at[0]
        if known and is_at_ingress and known.dst != macs.dst:
            known = known._replace(dst=macs.dst, to_router=macs.to_router)
        elif known and known.from_router and macs.from_router and not is_at_ingress and not self._held.is_new(flow):
            known = known._replace(src=macs.src)
        else:
            return self._held.add(arrival, flow, direction)
        spec = spec._replace(macs=known if direction == FORWARD else known.reversed())
        self._flows.readdress(flow, with_present_ends(self._hosts, fabric, spec))
        return flow.when_settled(partial(self._held.release, arrival))

    def _open(
        self, arrival: Arrival, selector: Selector, macs: Macs, owner: Region, last: Place | None, was_routed: bool
    ) -> None:
        names, traffic, is_reply = self._compiled.fabric.names, owner.traffic, owner.is_reply
        dpid, packet = arrival.at[0], arrival.packet.selector
        sender = self._hosts.place(key_of(packet.src, packet.vlan or 0))
        if sender and sender.dpid != dpid and not was_routed:
            detail = f"{addresses.to_text(packet.src)} is at {self._config.name_of(sender.dpid)}, not where it came in"
            return self._refusals.turn_away(dpid, packet, traffic, Refusal("wrong-source", detail))
        if self._enforcer.policy.classes.has_endings and (rival := self._flows.rival(selector, not owner.ending)):
            detail = f"the host where one of them ends could not tell it from {rival.label} ({rival.spec.selector})"
            return self._refusals.turn_away(dpid, packet, traffic, Refusal("conflict", detail))
        if owner.ending:
            last = Place(*arrival.at, macs.dst)  # Admission chooses the real one.
        if last is None or last.dpid not in names:
            return self._refusals.turn_away(dpid, packet, traffic, Refusal("no-host", no_host(packet.dst)))
        source, target = names[dpid], names[last.dpid]
        if is_reply:
            selector, macs, source, target = selector.reversed(), macs.reversed(), target, source
        spec = Spec.of_class(owner, selector, source, target, self._clock.now(), macs)
        # A host where a flow ends would answer before the rule for its replies is in.
        takes_shortcut = not (is_reply or owner.ending or self._needs_ingress(arrival.frame, arrival.packet))
        known = None if traffic.symmetric else (owner.tag, self._enforcer.policy.version)
        self._unadmitted[_connection(packet)] = arrival, traffic, spec, takes_shortcut, known
        return None if self._may_put_off else self._admit_waiting()

    def _admit_waiting(self) -> None:
        waiting, self._unadmitted = self._unadmitted, {}
        for arrival, traffic, spec, takes_shortcut, known in waiting.values():
            flow = self._flows.admit(spec, arrival.frame if takes_shortcut else None, known)
            if isinstance(flow, Refusal):
                self._refusals.turn_away(
                    arrival.at[0], arrival.packet.selector, traffic, flow, (spec.source, spec.target)
                )
            else:
                flow.when_settled(partial(self._settled, arrival, traffic, takes_shortcut))

    def _needs_ingress(self, frame: bytes, packet: Packet) -> bool:
        """Whether it may have to be split there, or be reported as the end of its connection."""
        return self._relay.is_needed(frame, packet) or bool(packets.tcp_flags(frame, packet) & (FIN | RESET))

    def _settled(self, arrival: Arrival, traffic: TrafficClass, takes_shortcut: bool, flow: Flow) -> None:
        is_sent, flow.first_packet = takes_shortcut and flow.first_packet is None, None
        if flow.state == "ended":
            refusal, ends = Refusal("switch-error", flow.reason or ""), (flow.spec.source, flow.spec.target)
            self._refusals.turn_away(arrival.at[0], arrival.packet.selector, traffic, refusal, ends)
        elif not is_sent:
            self._held.release(arrival, flow)

    def _of_standing(self, arrival: Arrival, macs: Macs, flow: Flow, searched: bool) -> None:
        """It gets rules for each VLAN and router that its packets turn out to have."""
        selector, ethernet, fabric = arrival.packet.selector, arrival.packet.ethernet, self._compiled.fabric
        framing, last = Framing(ANY_TAG if ethernet.tag else 0), receiver(self._hosts, selector, macs)
        if flow.spec.chain:
            framing = Framing(ethernet.tag, macs.dst * macs.to_router)
            is_sought = key_of(selector.dst, selector.vlan or 0) not in self._hosts.known and not flow.has(framing)
            if is_sought and not searched:
                return self._search(arrival, last[:2] if last else None)
            if last is None or fabric.names.get(last.dpid) != flow.spec.target:
                return self._journal.dropped("no-host")
        if flow.state != "failed" and not flow.has(framing) and not self._flows.add_framing(flow, framing):
            return self._journal.dropped("no-flow")
        # The rule for its destination may be new, or it has a MAC address that no station has.
        return self._held.add(arrival, flow, FORWARD, by_relay=bool(flow.spec.chain) and not macs.to_router)

    def _unclassified(self, arrival: Arrival, searched: bool) -> None:
        """Only a compute host sends to the controller's MAC address, having been given it for an unknown one."""
        at, frame, (selector, _, ethernet, *_) = arrival
        if ethernet.dst != CONTROLLER_MAC:
            return self._installer.forward(at, frame)
        if place := self._hosts.place(key_of(selector.dst, selector.vlan or 0)):
            self._resolution.correct(Place(*at, ethernet.src), selector.src, selector.dst)
            return self._installer.forward(at, place.mac.to_bytes(6, "big") + frame[6:])
        return self._journal.dropped("no-host") if searched else self._search(arrival)


def _connection(packet: Selector) -> int:
    """The same for both directions, and seldom for two connections."""
    return (packet.src + packet.dst << 17) + (packet.src_port or 0) + (packet.dst_port or 0)
