"""What a switch can hold: rules, groups and meters."""

from enum import IntEnum
from typing import Literal, NamedTuple

IPV4, ARP, MPLS, LLDP = 0x0800, 0x0806, 0x8847, 0x88CC
IN_PORT, TABLE, CONTROLLER = 0xFFFFFFF8, 0xFFFFFFF9, 0xFFFFFFFD
NORMAL, FLOOD, ALL, LOCAL = 0xFFFFFFFA, 0xFFFFFFFB, 0xFFFFFFFC, 0xFFFFFFFE
EXACT = -1
BUCKETS = 64
"""A split is made of this many equal parts."""


class Table(IntEnum):
    """The pipeline, in order. Release 0.1 used the tables 1 to 8, which stay in use until a switch is taken over."""

    PORTS = 0
    CLASSES = 10
    REQUESTS = 11
    MARKS = 12
    RETURNS = 13
    FLOWS = 14
    SPLITS = 15
    HOSTS = 16
    LABELS = 17
    DELIVER = 18
    PUNT = 19


POLICY_TABLES = frozenset({Table.CLASSES, Table.REQUESTS, Table.MARKS})
"""The tables that decide which chain a packet is owed, and so must change all at once."""

Field = tuple[str, int, int]
"""A header field's name, value and mask."""

Verb = Literal[
    "output", "group", "push", "swap", "pop", "decrement", "hash", "answer_arp",
    "in_port", "eth_src", "eth_dst", "ip_dscp", "metadata", "reg1",
]  # fmt: skip
Action = tuple[Verb, int]
"""What to do, and its argument. A verb that is a field's name sets that field.

A rule that someone else added can have more verbs when it is read from a switch. `mask` limits the next field that is
set to some bits, `write_actions` puts so many of the next actions in the action set, and `resubmit` has a port and, in
its lowest byte, a table.
"""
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


Key = RuleKey | GroupKey | MeterKey
Entry = Rule | Group | Meter
Placed = tuple[int, Entry]
"""An entry and the dpid of its switch."""
Slot = tuple[int, Key]
Stages = list[list[Placed]]
"""Entries in the order that they must go in: each stage is confirmed before the next is sent."""


def exact(**fields: int) -> tuple[Field, ...]:
    return tuple(sorted((name, value, EXACT) for name, value in fields.items()))


def also(match: tuple[Field, ...], *fields: Field) -> tuple[Field, ...]:
    return tuple(sorted(match + fields))


def overlap(one: RuleKey, other: RuleKey) -> bool:
    """Whether a packet could match both."""
    fields = {name: (value, mask) for name, value, mask in other.match}
    return not any(
        (value ^ fields[name][0]) & mask & fields[name][1] for name, value, mask in one.match if name in fields
    )


def within(inner: RuleKey, outer: RuleKey) -> bool:
    """Whether every packet that matches `inner` matches `outer`."""
    masks = {name: mask for name, _, mask in inner.match}
    return overlap(inner, outer) and all(masks.get(name, 0) & mask == mask for name, _, mask in outer.match)


def label_key(label: int, priority: int = 1, **more: int) -> RuleKey:
    return RuleKey(Table.LABELS, priority, exact(eth_type=MPLS, mpls_label=label, **more))
