"""Follows a packet through rules, as the switches would."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from rinp.model.addresses import V6
from rinp.pipeline.lookup import Headers, Tables
from rinp.pipeline.macs import function_tags
from rinp.pipeline.rules import CONTROLLER, IPV6, LOCAL, MPLS, PAYLOADS, Action, Entry, Group, Key, Rule, Table
from rinp.pipeline.selector import Selector
from rinp.pipeline.switching import UNDER_LABELS, Cause, Choices, DroppedError, Switching

End = tuple[int, int]
"""A dpid and a port."""
Outcome = Literal["delivered", "dropped", "controller"]

USUAL_TTL = 64

_MOST_HOPS = 4096
"""For all copies of a packet together."""
_LATER, _FRAGMENT = 2, 44
"""The bit of `ip_frag` for a fragment that is not the first, and the protocol that such a one has in IPv6."""
_LOOP_CHECK = 32
"""A path is searched for a loop whenever it has grown by so many hops."""
_PLAIN_EXITS = Table.HOSTS, Table.DELIVER, Table.FLOOD
_LOOP = "it goes round in a loop"


@dataclass(slots=True)
class Hop:
    """What one switch does with the packet. Labels are listed top first."""

    dpid: int
    in_port: int
    labels_in: tuple[int, ...]
    rules: list[Rule]
    groups: list[Group]
    out_port: int | None = None
    labels_out: tuple[int, ...] = ()
    headers: Headers = field(default_factory=Headers)
    """The packet's fields as it leaves."""
    compute: str | None = None
    """The compute host that it is handed to."""
    is_copied: bool = False
    """Whether the controller also gets it, to learn from."""


@dataclass(slots=True)
class Trace:
    """The way of one copy of a packet."""

    hops: list[Hop]
    outcome: Outcome
    reason: str = ""
    cause: Cause | None = None

    def ending_at(self, hosts: Collection[str | None]) -> "Trace":
        """The way of a packet that the first of these compute hosts does not send back."""
        last = next((number for number, hop in enumerate(self.hops) if hop.compute and hop.compute in hosts), None)
        return self if last is None else Trace(self.hops[: last + 1], "delivered")


@dataclass(frozen=True)
class Tracer:
    """The switches' tables and how their ports are wired. The tables must not change while it is in use."""

    tables: Mapping[int, Mapping[Key, Entry] | Tables]
    links: Mapping[End, End]
    compute: Mapping[End, str]
    down: Collection[End] = ()
    ports: Mapping[int, Collection[int]] = field(default_factory=dict)
    """Each switch's ports, for rules that flood or name a port that is not there."""
    addresses: Mapping[End, tuple[Collection[int], int]] = field(default_factory=dict)
    """The IP and MAC addresses of compute hosts. Without them, a host sends back whatever it is handed."""
    through: Mapping[End, End] = field(default_factory=dict)
    """For each port of an inline appliance, its other one. It passes any frame unchanged."""
    _indexed: dict[int, Tables] = field(default_factory=dict)

    def trace(self, packet: Selector, at: End, bucket: int = 0, **fields: int) -> Trace:
        """Follow a packet from where it arrives. At a split, it takes `bucket` in place of its hash."""
        return self.copies(headers_of(packet, fields), at, bucket)[0]

    def copies(self, headers: Headers, at: End, bucket: int = 0, actions: Sequence[Action] = ()) -> list[Trace]:
        """The way of each copy of a frame. `actions` are those of a packet-out that sends it."""
        return self._copies(headers, at, Choices(bucket), actions=actions)

    def explore(self, headers: Headers, at: End, label: int = 0) -> Iterator[list[Trace]]:
        """What becomes of all copies of a packet, once for each treatment at each split that it can come to."""
        if label:
            under = {UNDER_LABELS: headers["eth_type"], "mpls_tc": PAYLOADS[headers["eth_type"]]}
            headers = headers | under | {"eth_type": MPLS, "mpls_label": label, "mpls_bos": 1}
        waiting, known = [Choices()], set[Hashable]()
        while waiting:
            choices = waiting.pop()
            yield self._copies(headers, at, choices, (label,) if label else ())
            for split, buckets in choices.met.items():
                if split not in known:
                    known.add(split)
                    waiting += [Choices(taken={**choices.taken, split: bucket}) for bucket in buckets[1:]]

    def _copies(
        self, sent: Headers, start: End, choices: Choices, stack: tuple[int, ...] = (), actions: Sequence[Action] = ()
    ) -> list[Trace]:
        """It stops at the first copy that loops."""
        traces: list[Trace] = []
        waiting: list[tuple[list[Hop], End, tuple[int, ...], Headers]] = [([], start, stack, sent)]
        for _ in range(_MOST_HOPS):
            if not waiting:
                return traces
            before, at, labels, headers = waiting.pop()
            if before and len(before) % _LOOP_CHECK == 0 and (lap := _up_to_repeat(before)):
                return [*traces, Trace(lap, "dropped", _LOOP, "loop")]
            tables, ports = self._indexed.get(at[0]) or self._index(at[0]), self.ports.get(at[0], ())
            switch, cause = Switching(tables, at, labels, headers, ports, self.down, choices), None
            try:
                switch.run(() if before else actions)
            except DroppedError as error:
                switch.reason, cause = error.reason, error.cause
            if cause or not switch.exits:
                hop = Hop(*at, labels, switch.rules, switch.groups)
                traces.append(Trace([*before, hop], "dropped", switch.reason, cause))
            for port, labels_out, leaving in switch.exits:
                hop = Hop(*at, labels, switch.rules, switch.groups, port, labels_out, leaving, None, switch.is_copied)
                hops, end = [*before, hop], (at[0], port)
                if end in self.links and end not in self.down:
                    waiting.append((hops, self.links[end], labels_out, leaving))
                elif ending := self._ending(hop, end):
                    traces.append(Trace(hops, *ending))
                else:
                    hop.compute, returning = self.compute[end], leaving.copy()
                    if end in self.addresses:
                        returning.update(eth_src=self.addresses[end][1], eth_dst=sent["eth_dst"])
                    waiting.append((hops, self.through.get(end, end), (), returning))
        return [*traces, Trace(waiting[-1][0], "dropped", _LOOP, "loop")] if waiting else traces

    def _index(self, dpid: int) -> Tables:
        held = self.tables.get(dpid, {})
        tables = self._indexed[dpid] = held if isinstance(held, Tables) else Tables(held.values())
        return tables

    def _ending(self, hop: Hop, end: End) -> tuple[Outcome, str] | None:
        """What becomes of a packet that leaves for no other switch. None if a compute host sends it back."""
        dpid, port = end
        if port == CONTROLLER:
            return "controller", "no rule decides yet, so the controller would"
        if end in self.down:
            return "dropped", f"port {port} is down"
        if port != LOCAL and dpid in self.ports and port not in self.ports[dpid]:
            return "dropped", f"there is no port {port}"
        if hop.labels_out:
            return "dropped", f"it leaves port {port} with labels, and no switch is there"
        if end in self.through:
            return ("dropped", f"port {self.through[end][1]} is down") if self.through[end] in self.down else None
        if end not in self.compute or not hop.rules or hop.rules[-1].key.table in _PLAIN_EXITS:
            return "delivered", ""
        if end in self.addresses:
            own, mac = self.addresses[end]
            if hop.headers["eth_dst"] != mac:
                return "dropped", f"compute host {self.compute[end]} ignores a frame for another MAC address"
            if _address(hop.headers, "dst") in own and function_tags(hop.headers["eth_src"]) is None:
                return "delivered", ""
            if _address(hop.headers, "src") in own:
                return "dropped", f"compute host {self.compute[end]} does not forward its own packets"
        return None


def headers_of(packet: Selector, more: Mapping[str, int]) -> Headers:
    """With `ip_frag` among `more`, it is a fragment, and shows only what a switch can see of that."""
    headers = defaultdict(int, {"nw_ttl": USUAL_TTL, **more})
    if more.get("ip_frag"):
        is_hidden = packet.family == IPV6 and more["ip_frag"] & _LATER
        packet = packet._replace(src_port=None, dst_port=None, protocol=_FRAGMENT if is_hidden else packet.protocol)
    for name, value, _ in packet.fields():
        headers[name] = more.get(name, value) if name == "vlan_vid" else value
    return headers


def _address(headers: Headers, end: str) -> int:
    return V6 | headers[f"ipv6_{end}"] if headers["eth_type"] == IPV6 else headers[f"ipv4_{end}"]


def _up_to_repeat(hops: list[Hop]) -> list[Hop] | None:
    """The hops up to the first that the packet leaves just as it left an earlier one."""
    seen = set()
    for number, hop in enumerate(hops):
        state = hop.dpid, hop.out_port, hop.labels_out, frozenset(item for item in hop.headers.items() if item[1])
        if state in seen:
            return hops[: number + 1]
        seen.add(state)
    return None
