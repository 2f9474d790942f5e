"""The packets of bulk classes that do reach the controller: the first of a VLAN or for a router, and fragments."""

import zlib
from collections import deque
from dataclasses import dataclass, field
from functools import partial

from rinp.control.base import packets
from rinp.control.base.clock import Clock
from rinp.control.base.packets import Packet
from rinp.control.bulk.classes import BulkClasses
from rinp.control.bulk.state import BulkClass
from rinp.control.discovery.hosts import Hosts
from rinp.control.flows.ends import macs_of
from rinp.control.flows.relay import Relay
from rinp.control.flows.resubmitter import Resubmitter
from rinp.control.policy.classes import Region
from rinp.control.state.compiled import Compiled
from rinp.control.state.journal import Journal
from rinp.control.switches.installer import Installer
from rinp.pipeline import tracking
from rinp.pipeline.bulk import Entrance, Stream, return_key
from rinp.pipeline.bulk_services import ServiceRules, hosts_zone
from rinp.pipeline.checks import size_check
from rinp.pipeline.fabric import Place
from rinp.pipeline.legs import Framing
from rinp.pipeline.rules import CONTROLLER, IPV4, Rule, RuleKey, Table
from rinp.pipeline.selector import Selector, key_of
from rinp.pipeline.trace import End
from rinp.pipeline.tracking import NO_PIN

_MOST_HELD = 1024
_MOST_PER_QUESTION = 64
_QUESTION_TIME = 1.0
"""Seconds for which the pin of a connection is waited for, and then used."""


@dataclass(slots=True)
class _Question:
    """For the pin of a connection that has sent fragments."""

    bulk: BulkClass
    stream: Stream
    stub: bytes | None
    host: Place | None = None
    """For the replies of a service, the host that sends them."""
    pin: int | None = None
    waiting: list[tuple[bytes, Packet]] = field(default_factory=list)

    @property
    def entrances(self) -> dict[int, Entrance]:
        if self.host and isinstance(self.bulk.rules, ServiceRules):
            return self.bulk.rules.replies.get(self.host, {})
        return _entrances(self.bulk, self.stream)


class Strays:
    """A switch cannot track a fragment. So it is asked for the connection's pin, with a short packet in its place."""

    def __init__(
        self,
        clock: Clock,
        journal: Journal,
        compiled: Compiled,
        installer: Installer,
        hosts: Hosts,
        bulk: BulkClasses,
        relay: Relay,
        resubmitter: Resubmitter,
    ) -> None:
        self._clock, self._journal, self._compiled, self._installer = clock, journal, compiled, installer
        self._hosts, self._bulk, self._relay, self._resubmitter = hosts, bulk, relay, resubmitter
        self._held = 0
        self._questions: dict[tuple[End, Selector], _Question] = {}
        self._expiries: deque[tuple[float, tuple[End, Selector]]] = deque()

    def send_in(self, at: End, frame: bytes, packet: Packet, region: Region, receiver: Place) -> None:
        """From its sender, once its class has the rules for it."""
        bulk, macs = self._bulk.by_name.get(region.traffic.name), macs_of(self._hosts, packet)
        if bulk is None or self._held >= _MOST_HELD:
            return self._journal.dropped("queue-full" if bulk else "no-flow")
        framing, names = Framing(packet.ethernet.tag, macs.dst * macs.to_router), self._compiled.fabric.names
        self._bulk.add_framing(bulk, framing)
        ends = names[at[0]], names[receiver.dpid]
        stream = Stream(*ends, region.is_reply, packet.selector.family or IPV4, framing.vlan, framing.router)
        # It may have been sent to a MAC address that no station has.
        frame, self._held = receiver.mac.to_bytes(6, "big") + frame[6:], self._held + 1
        return self._bulk.when_installed(bulk, partial(self._send_in, at, frame, packet, bulk, stream, region))

    def send_to_service(self, at: End, frame: bytes, packet: Packet, region: Region, searched: bool = False) -> None:
        """From a client, or from its router."""
        bulk, macs = self._bulk.by_name.get(region.traffic.name), macs_of(self._hosts, packet)
        if bulk is None or bulk.service is None or self._held >= _MOST_HELD:
            return self._journal.dropped("queue-full" if bulk else "no-flow")
        framing, selector = Framing(packet.ethernet.tag, macs.src * macs.from_router), packet.selector
        if framing.router and not searched and all(each.router != framing.router for each in bulk.framings):
            again = partial(self.send_to_service, at, frame, packet, region, searched=True)
            return self._hosts.find(key_of(selector.src, framing.vlan), again, at, at)
        self._bulk.add_framing(bulk, framing)
        ingress, self._held = self._compiled.fabric.names.get(at[0], ""), self._held + 1
        stream = Stream(ingress, bulk.service, False, selector.family or IPV4, framing.vlan, framing.router)
        return self._bulk.when_installed(bulk, partial(self._send_in, at, frame, packet, bulk, stream, region))

    def send_reply(self, at: End, frame: bytes, packet: Packet, region: Region) -> bool:
        """A fragment or a large packet. Returns whether it is from a host of its class's service."""
        bulk = self._bulk.by_name.get(region.traffic.name)
        hosts = bulk.rules.replies if bulk and isinstance(bulk.rules, ServiceRules) else {}
        host = next((place for place in hosts if place[:2] == at), None)
        if bulk and host:
            self._by_pin(
                at, frame, packet, _Question(bulk, Stream("", "", True, IPV4), packets.stub(frame, packet), host)
            )
        return host is not None

    def send_on(self, at: End, frame: bytes, packet: Packet) -> bool:
        """From a function, which has made it too large. Returns whether it is of a bulk class."""
        key = return_key(at[1], packet.dscp, packet.selector.family or IPV4)
        if isinstance(rule := self._installer.mirror(at[0]).entries.get(key), Rule):
            self._relay.apply_on(at, frame, packet, rule)
        return rule is not None

    def answered(self, at: End, packet: Packet) -> bool:
        """Returns whether the packet is a switch's answer."""
        pin = tracking.answered_pin(packet.ethernet.src)
        if pin is not None and (question := self._questions.get((at, packet.selector))) and question.pin is None:
            self._use(at, packet.selector, question, pin)
        return pin is not None

    def tick(self) -> None:
        while self._expiries and self._expiries[0][0] <= self._clock.uptime:
            for _ in self._questions.pop(self._expiries.popleft()[1]).waiting:
                self._journal.dropped("fragment")

    def _send_in(self, at: End, frame: bytes, packet: Packet, bulk: BulkClass, stream: Stream, region: Region) -> None:
        self._held -= 1
        entrances = _entrances(bulk, stream)
        if not entrances or bulk.traffic != region.traffic:
            return self._journal.dropped("no-flow")
        if not packet.fragment and len(frame) <= ((bulk.rules and bulk.rules.largest_frame) or len(frame)):
            return self._resubmitter.send(at, frame)
        if NO_PIN in entrances:
            return self._relay.apply_in(at, frame, packet, _rule(bulk, entrances[NO_PIN]))
        return self._by_pin(at, frame, packet, _Question(bulk, stream, packets.stub(frame, packet)))

    def _by_pin(self, at: End, frame: bytes, packet: Packet, new: _Question) -> None:
        question, bulk, entrances = self._questions.get((at, packet.selector)), new.bulk, new.entrances
        if question is None and len(self._questions) < _MOST_HELD:
            question = self._ask(at, packet.selector, new)
        if question is None or (question.bulk, question.stream) != (bulk, new.stream):
            return self._journal.dropped("fragment")
        if question.pin is None and len(question.waiting) < _MOST_PER_QUESTION:
            return question.waiting.append((frame, packet))
        if question.pin not in entrances:
            return self._journal.dropped("fragment")
        return self._relay.apply_in(at, frame, packet, _rule(bulk, entrances[question.pin]))

    def _ask(self, at: End, selector: Selector, question: _Question) -> _Question:
        self._questions[at, selector] = question
        self._expiries.append((self._clock.uptime + _QUESTION_TIME, (at, selector)))
        if question.stub is None:
            self._use(at, selector, question, NO_PIN)
        elif (channel := self._installer.channel(at[0])) and (zone := self._zone(at[0])):
            channel.resubmit(question.stub, at[1], tracking.question(hosts_zone(zone) if question.host else zone))
        return question

    def _use(self, at: End, selector: Selector, question: _Question, pin: int) -> None:
        """Both ends are told the pin, as they would be by a whole packet."""
        entrances = question.entrances
        if not entrances or (question.host and pin not in entrances):
            return
        question.pin = pin = pin if pin in entrances else _pick(entrances, selector)
        egress = self._compiled.fabric.dpids.get(question.stream.egress) if question.bulk.traffic.symmetric else None
        stores = [(dpid, self._zone(dpid), pin) for dpid in filter(None, dict.fromkeys([at[0], egress]))]
        if isinstance(rules := question.bulk.rules, ServiceRules) and not question.host:
            dpid, number = rules.arrivals[question.stream, pin]
            stores.append((dpid, (zone := self._zone(dpid)) and hosts_zone(zone), number))
        for dpid, zone, number in () if question.host else stores:
            if question.stub and zone and (channel := self._installer.channel(dpid)):
                channel.resubmit(question.stub, CONTROLLER, [tracking.store_pin(zone, number)])
        while question.waiting:
            self._relay.apply_in(at, *question.waiting.pop(0), _rule(question.bulk, entrances[pin]))

    def _zone(self, dpid: int) -> int | None:
        return self._compiled.labels.numbers["node"].get((dpid,))


def _entrances(bulk: BulkClass, stream: Stream) -> dict[int, Entrance]:
    return bulk.rules.entrances.get(stream, {}) if bulk.rules else {}


def _rule(bulk: BulkClass, entrance: Entrance) -> Rule:
    actions, goto = entrance.treatment
    return Rule(RuleKey(Table.PINS, 0), size_check(bulk.rules.largest_frame if bulk.rules else None) + actions, goto)


def _pick(entrances: dict[int, Entrance], selector: Selector) -> int:
    """By the addresses alone, which are the same for both directions and all fragments."""
    point = zlib.crc32(str(selector.src ^ selector.dst).encode()) / 2**32
    for pin, entrance in entrances.items():
        if (point := point - entrance.share) < 0:
            return pin
    return max(entrances, key=lambda each: entrances[each].share)
