"""Carries the packets that a switch cannot give to their flow's rule: fragments, and those too large for labels."""

from collections.abc import Iterable

from rinp.control.base import packets
from rinp.control.base.clock import Clock
from rinp.control.base.packets import Packet
from rinp.control.discovery.hosts import Hosts
from rinp.control.flows.flow import Flow
from rinp.control.state.compiled import Compiled
from rinp.control.state.journal import Journal
from rinp.control.switches.installer import Installer
from rinp.model.traffic import ICMP
from rinp.pipeline.checks import without_size_check
from rinp.pipeline.marks import mark_of, reading
from rinp.pipeline.rules import DIRECT, EXACT, Action, Rule, Table, call
from rinp.pipeline.trace import End, headers_of


class Relay:
    """It looks up the rule as the switch would if it saw the ports, and has the switch apply that rule's actions."""

    def __init__(self, clock: Clock, journal: Journal, compiled: Compiled, installer: Installer, hosts: Hosts) -> None:
        self._clock, self._journal, self._compiled = clock, journal, compiled
        self._installer, self._hosts = installer, hosts

    def is_needed(self, frame: bytes, packet: Packet, flow: Flow | None = None) -> bool:
        """With no flow, whether it may be for some flow."""
        fabric = self._compiled.fabric
        if flow and packet.selector.protocol == ICMP and packets.answered(frame, packet):
            return True  # If a compute host has sent it, the switch would send it up again.
        if packet.fragment is None and len(frame) > fabric.always_fits:
            return flow is None or len(frame) > (fabric.largest_frame(flow.all_routes) or len(frame))
        return packet.fragment is not None

    def send_in(self, at: End, frame: bytes, packet: Packet, flow: Flow, is_direct: bool) -> None:
        """From its sender, into the first leg."""
        rule = self._rule(at, packet, [flow], Table.FLOWS, {"metadata": flow.tag, DIRECT: is_direct})
        flow.relayed = self._clock.uptime
        self.apply_in(at, frame, packet, rule)

    def apply_in(self, at: End, frame: bytes, packet: Packet, rule: Rule | None) -> None:
        if mtu := self._send(at, frame, packet, rule, reading(None)):
            ethernet = packet.ethernet
            self._installer.send_frame(*at, packets.too_big(frame, packet, mtu, ethernet.src, ethernet.tag))

    def send_on(self, at: End, frame: bytes, packet: Packet, flows: Iterable[Flow]) -> None:
        """From a function, into the next leg of one of these flows."""
        rule = self._rule(at, packet, flows, Table.RETURNS, {"in_port": at[1], "reg1": mark_of(packet.dscp)})
        self.apply_on(at, frame, packet, rule)

    def apply_on(self, at: End, frame: bytes, packet: Packet, rule: Rule | None) -> None:
        mtu, sender = self._send(at, frame, packet, rule, reading(packet.dscp)), self._hosts.place(packet.selector.src)
        if mtu and sender:
            self._installer.send_frame(*sender[:2], packets.too_big(frame, packet, mtu, sender.mac, 0))

    def send_reply(self, at: End, frame: bytes, packet: Packet, flow: Flow) -> None:
        """From the host where a flow ends, into the first leg of its replies."""
        rule = self._rule(at, packet, [flow], Table.RETURNS, {"in_port": at[1]})
        flow.relayed = self._clock.uptime
        if mtu := self._send(at, frame, packet, rule, reading(None)):
            self._installer.send_frame(*at, packets.too_big(frame, packet, mtu, packet.ethernet.src, 0))

    def send_back(self, at: End, frame: bytes, packet: Packet, flow: Flow, cookie: int) -> bool:
        """From a function, with no mark, into the first leg that starts there. Returns whether there is one."""
        for dpid, rule in (entry for stage in self._installer.owned(flow.id) for entry in stage):
            if (
                isinstance(rule, Rule)
                and (dpid, rule.cookie) == (at[0], cookie)
                and ("in_port", at[1], EXACT) in rule.key.match
            ):
                self._send(at, frame, packet, rule, reading(None))
                return True
        return False

    def _rule(
        self, at: End, packet: Packet, flows: Iterable[Flow], table: Table, fields: dict[str, int]
    ) -> Rule | None:
        headers, held = headers_of(packet.selector, fields | {"eth_dst": packet.ethernet.dst}), self._installer.mirror
        entries = (entry for flow in flows for stage in self._installer.owned(flow.id) for entry in stage)
        rules = (held(dpid).entries.get(entry.key) for dpid, entry in entries if dpid == at[0])
        matching = (
            rule
            for rule in rules
            if isinstance(rule, Rule)
            and rule.key.table == table
            and all(headers[name] & mask == value for name, value, mask in rule.key.match)
        )
        return max(matching, key=lambda rule: rule.key.priority, default=None)

    def _send(self, at: End, frame: bytes, packet: Packet, rule: Rule | None, first: tuple[Action, ...]) -> int | None:
        """Returns the MTU if the packet is too large, and only its sender may split it."""
        channel = self._installer.channel(at[0])
        if channel is None or rule is None or not rule.actions:
            self._journal.dropped("no-flow")
            return None
        limit, actions = without_size_check(rule.actions)
        pieces = packets.split(frame, packet, limit) if limit and packet.end > limit else [frame[: packet.end]]
        if limit and pieces is None:
            self._journal.dropped("too-big")
            return limit - packet.ethernet.size
        for piece in pieces or ():
            channel.resubmit(piece, at[1], [*first, *actions, *([call(rule.goto)] if rule.goto else [])])
        return None
