"""What a switch can hold: rules, groups and meters."""

from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Final, Literal, NamedTuple

IPV4, IPV6, ARP, MPLS, LLDP = 0x0800, 0x86DD, 0x0806, 0x8847, 0x88CC
VLAN_TYPES = 0x8100, 0x88A8
TAGGED = 0x1000
"""Set beside the VLAN id of a frame that has a tag."""
IN_PORT, TABLE, CONTROLLER = 0xFFFFFFF8, 0xFFFFFFF9, 0xFFFFFFFD
NORMAL, FLOOD, ALL, LOCAL = 0xFFFFFFFA, 0xFFFFFFFB, 0xFFFFFFFC, 0xFFFFFFFE
EXACT = -1
BUCKETS = 64
"""A split is made of this many equal parts."""


class Table(IntEnum):
    """The pipeline, in order. Release 0.1 used the tables 1 to 8, which stay in use until a switch is taken over."""

    PORTS = 0
    SOURCES = 10
    NEIGHBOURS = 11
    CLASSES = 12
    REQUESTS = 13
    CHECKS = 14
    MARKS = 15
    RETURNS = 16
    DIRECT = 17
    FLOWS = 18
    SPLITS = 19
    HOSTS = 20
    LABELS = 21
    TRANSIT = 22
    TREES = 23
    TAGS = 24
    DELIVER = 25
    PUNT = 26
    FLOOD = 27
    # Rules call these, and then go on.
    SIZE = 40
    SAVE_DSCP = 41
    RESERVED_DSCP = 42
    RESTORE_DSCP = 43
    SHARES = 50
    # Those of bulk classes, which lead back to the others.
    ENDS = 60
    PAIRS = 61
    PINS = 62
    PICKS = 63
    LEGS = 64


POLICY_TABLES = frozenset({Table.CLASSES, Table.REQUESTS, Table.MARKS})
"""The tables that decide which chain a packet is owed, and so must change all at once."""

Field = tuple[str, int, int]
"""A header field's name, value and mask."""

FRAGMENT: Field = "ip_frag", 1, 1
WHOLE: Field = "ip_frag", 0, 1

EGRESS: Final = "reg2"
"""The node or service label whose tree a frame follows."""
PAYLOAD: Final = "reg3"
"""For a plain frame, its entry in PAYLOADS."""
TOO_LARGE: Final = "reg4"
DIRECT: Final = "reg5"
REASON: Final = "reg6"
"""Why a frame goes to the controller, where its headers do not say."""
WAS_MARKED: Final = "reg7"
TTL: Final = "reg8"
"""A copy of that field, which a switch matches only whole."""
PAYLOADS = {IPV4: 0, ARP: 5, IPV6: 7}
"""A pop must name the ethertype under the last label, so that label's traffic class says which it is."""
UNKNOWN_PAYLOAD = 6
UNRESERVED_PAYLOADS = {IPV4: 2, IPV6: 3}
"""The same for labelled packets that must keep to the share of unreserved traffic."""

Verb = Literal[
    "output", "group", "push", "swap", "pop", "decrement", "hash", "answer_arp", "resubmit", "check_size",
    "share", "exit", "read_ttl", "save_dscp", "restore_dscp",
    "push_vlan", "pop_vlan", "store_tag", "restore_tag", "flag_source", "read_label", "read_egress", "write_payload",
    "in_port", "eth_src", "eth_dst", "ip_dscp", "mpls_tc", "metadata", "reg1", "reg3", "reg5", "reg6", "reg7",
    "nw_ttl", "reg2", "track", "watch", "pin", "report",
]  # fmt: skip
Action = tuple[Verb, int]
"""What to do, and its argument. A verb that is a field's name sets that field, and those in MOVES copy bits.

`check_size` sets TOO_LARGE for a longer frame, and `flag_source` sets the group bit of the source address. `share`
looks a port up in the table SHARES, whose meter may drop the frame.
`report` gives the controller a copy, unless the meter that it names is over its rate. The packet goes on either way.
Three verbs show the packet to connection tracking. `watch` has a zone. `track` has a zone and, in its lowest byte, the
table where the packet goes on with its `ct_mark`. `pin` has a zone and, in its lowest 32 bits, a mark to store.

A rule that someone else added can have more verbs when it is read from a switch. `mask` limits the next field that is
set to some bits, `write_actions` puts so many of the next actions in the action set, and `resubmit` has a port and, in
its lowest byte, a table.
"""
MOVES: dict[str, tuple[str, int, str, int, int]] = {
    "read_label": ("mpls_label", 0, EGRESS, 0, 20),
    "read_egress": ("eth_dst", 16, EGRESS, 0, 16),
    "write_payload": (PAYLOAD, 0, "mpls_tc", 0, 3),
    "read_ttl": ("nw_ttl", 0, TTL, 0, 8),
    "save_dscp": ("ip_dscp", 0, "nw_ttl", 1, 6),
    "restore_dscp": ("nw_ttl", 1, "ip_dscp", 0, 6),
    "store_tag": ("vlan_tci", 0, "eth_src", 0, 16),
    "restore_tag": ("eth_src", 0, "vlan_tci", 0, 16),
}
"""The field that is read and its lowest bit, the same for the field that is written, and the number of bits."""
UNKNOWN = "unknown:"
"""Begins the verb of an action whose effect rinp cannot work out."""
GroupType = Literal["failover", "select", "all"]


class RuleKey(NamedTuple):
    """What makes two rules the same rule to a switch."""

    table: int
    priority: int
    match: tuple[Field, ...] = ()
    """Sorted by name."""


class GroupKey(NamedTuple):
    id: int
    kind: Literal["group"] = "group"


class MeterKey(NamedTuple):
    id: int
    kind: Literal["meter"] = "meter"


class Rule(NamedTuple):
    """A rule with no actions and no `goto` drops."""

    key: RuleKey
    actions: tuple[Action, ...] = ()
    goto: Table | None = None
    meter: int = 0
    cookie: int = 0
    idle_timeout: int = 0
    hard_timeout: int = 0


class Group(NamedTuple):
    """rinp only sends fast failover groups: the first bucket whose port is up is used."""

    key: GroupKey
    buckets: tuple[tuple[int, tuple[Action, ...]], ...]
    type: GroupType = "failover"


class Meter(NamedTuple):
    """Drops what exceeds a rate."""

    key: MeterKey
    rate: int
    unit: Literal["kbit", "packet"]
    burst: int = 0
    """0 leaves it to the rate."""


Key = RuleKey | GroupKey | MeterKey
Entry = Rule | Group | Meter
Placed = tuple[int, Entry]
"""An entry and the dpid of its switch."""
Slot = tuple[int, Key]
Stages = Sequence[Sequence[Placed]]
"""Entries in the order that they must go in: each stage is confirmed before the next is sent."""


_PORTS = frozenset(f"{protocol}_{end}" for protocol in ("tcp", "udp", "sctp") for end in ("src", "dst"))


@lru_cache(maxsize=1 << 14)
def field(name: str, value: int) -> Field:
    """Cached, so that the rules of many flows share it."""
    return name, value, EXACT


def exact(**fields: int) -> tuple[Field, ...]:
    return tuple(sorted((name, value, EXACT) for name, value in fields.items()))


def also(match: tuple[Field, ...], *fields: Field) -> tuple[Field, ...]:
    return tuple(sorted(match + fields))


def overlap(one: RuleKey, other: RuleKey) -> bool:
    """Whether a packet could match both. A switch reads the ports of every fragment as 0."""
    for first, second in (one, other), (other, one):
        if FRAGMENT in first.match and any(name in _PORTS and value for name, value, _ in second.match):
            return False
    fields = {name: (value, mask) for name, value, mask in other.match}
    return not any(
        (value ^ fields[name][0]) & mask & fields[name][1] for name, value, mask in one.match if name in fields
    )


def within(inner: RuleKey, outer: RuleKey) -> bool:
    """Whether every packet that matches `inner` matches `outer`."""
    masks = {name: mask for name, _, mask in inner.match}
    return overlap(inner, outer) and all(masks.get(name, 0) & mask == mask for name, _, mask in outer.match)


def call(table: Table) -> Action:
    """Takes the packet through a table and those that it leads to. In a packet-out, that stands for a `goto`."""
    return "resubmit", IN_PORT << 8 | table


def tree_key(label: int) -> RuleKey:
    return RuleKey(Table.TREES, 1, exact(**{EGRESS: label}))


def label_key(label: int, priority: int = 1, **more: int) -> RuleKey:
    return RuleKey(Table.LABELS, priority, exact(eth_type=MPLS, mpls_label=label, **more))
