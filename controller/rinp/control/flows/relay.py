"""Carries the packets that a switch cannot give to their flow's rule: fragments, and those too large for labels."""

from collections.abc import Iterable

from rinp.control.base import packets
from rinp.control.base.clock import Clock
from rinp.control.base.packets import Packet
from rinp.control.discovery.hosts import Hosts
from rinp.control.discovery.sizes import Sizes
from rinp.control.flows.flow import Flow
from rinp.control.state.journal import Journal
from rinp.control.switches.installer import Installer
from rinp.pipeline.marks import MARKS, UNMARKED
from rinp.pipeline.rules import DIRECT, Action, Rule, Table, goto
from rinp.pipeline.selector import key_of
from rinp.pipeline.trace import End, headers_of


class Relay:
    """It looks up the rule as the switch would if it saw the ports, and has the switch apply that rule's actions."""

    def __init__(self, clock: Clock, journal: Journal, installer: Installer, hosts: Hosts, sizes: Sizes) -> None:
        self._clock, self._journal, self._installer, self._hosts, self._sizes = clock, journal, installer, hosts, sizes

    def is_needed(self, frame: bytes, packet: Packet) -> bool:
        limit = self._sizes.largest_frame
        return packet.fragment is not None or (limit is not None and len(frame) > limit)

    def refuses_size(self, at: End | None, frame: bytes, packet: Packet) -> bool:
        """If it is too large and may not be split, tell its sender. With no port, it has come from a function."""
        limit, ethernet = self._sizes.largest_frame, packet.ethernet
        if limit is None or packet.end <= limit or packets.split(frame, packet, limit):
            return False
        self._journal.dropped("too-big")
        if at:
            error = packets.too_big(frame, packet, limit - ethernet.size, ethernet.src, ethernet.tag)
            self._installer.send_frame(*at, error)
        elif place := self._hosts.place(key_of(packet.selector.src, 0)):
            self._installer.send_frame(*place[:2], packets.too_big(frame, packet, limit - ethernet.size, place.mac, 0))
        return True

    def send_in(self, at: End, frame: bytes, packet: Packet, flow: Flow, is_direct: bool) -> None:
        """From its sender, into the first leg."""
        fields = {"metadata": flow.tag, DIRECT: is_direct}
        unmark: list[Action] = [("ip_dscp", 0)] if packet.dscp in MARKS else []
        self._send(at, frame, packet, self._rule(at, packet, [flow], Table.FLOWS, fields), unmark)
        flow.relayed = self._clock.uptime

    def send_on(self, at: End, frame: bytes, packet: Packet, flows: Iterable[Flow]) -> None:
        """From a function, into the next leg of one of these flows."""
        fields = {"in_port": at[1], "reg1": packet.dscp if packet.dscp in MARKS else UNMARKED}
        self._send(at, frame, packet, self._rule(at, packet, flows, Table.RETURNS, fields), [])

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

    def _send(self, at: End, frame: bytes, packet: Packet, rule: Rule | None, first: list[Action]) -> None:
        channel, limit = self._installer.channel(at[0]), self._sizes.largest_frame
        if channel is None or rule is None or not rule.actions:
            return self._journal.dropped("no-flow")
        actions = [*first, *rule.actions, *([goto(rule.goto)] if rule.goto else [])]
        for piece in (
            (packets.split(frame, packet, limit) or ()) if limit and packet.end > limit else [frame[: packet.end]]
        ):
            channel.resubmit(piece, at[1], actions)
        return None
