"""Follows a packet through rules, as the switches would."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from rinp.pipeline.rules import (
    CONTROLLER,
    MPLS,
    Action,
    Entry,
    Group,
    GroupKey,
    Key,
    Rule,
    Table,
)
from rinp.pipeline.selector import Selector

End = tuple[int, int]
"""A dpid and a port."""
Outcome = Literal["delivered", "dropped", "controller"]

LABEL_LIMIT = 3
_MOST_HOPS = 4096


@dataclass(slots=True)
class Hop:
    """What one switch does with the packet. Labels are listed top first."""

    dpid: int
    in_port: int
    labels_in: tuple[int, ...]
    rules: list[Rule] = field(default_factory=list)
    out_port: int | None = None
    labels_out: tuple[int, ...] = ()
    headers: dict[str, int] = field(default_factory=dict)
    """The packet's fields as it leaves."""
    compute: str | None = None
    """The compute host that it is handed to."""


@dataclass(slots=True)
class Trace:
    hops: list[Hop]
    outcome: Outcome
    reason: str = ""


class _DroppedError(Exception):
    pass


@dataclass(frozen=True)
class Tracer:
    """The switches' tables and how their ports are wired."""

    tables: Mapping[int, Mapping[Key, Entry]]
    links: Mapping[End, End]
    compute: Mapping[End, str]
    down: Collection[End] = ()

    def trace(self, packet: Selector, at: End, dscp: int = 0, bucket: int = 0) -> Trace:
        """Follow a packet from where it arrives. At a split, it takes `bucket` in place of its hash."""
        headers = {name: value for name, value, _ in packet.fields()} | {"ip_dscp": dscp}
        labels: list[int] = []
        hops: list[Hop] = []
        while len(hops) < _MOST_HOPS:
            hop = Hop(*at, tuple(labels))
            hops.append(hop)
            try:
                self._switch(hop, headers, labels, bucket)
            except _DroppedError as dropped:
                return Trace(hops, "dropped", str(dropped))
            assert hop.out_port is not None
            leaving = hop.dpid, hop.out_port
            if hop.out_port == CONTROLLER:
                return Trace(hops, "controller", "no rule decides yet, so the controller would")
            if leaving in self.down:
                return Trace(hops, "dropped", f"port {hop.out_port} is down")
            if leaving in self.links:
                at = self.links[leaving]
            elif labels:
                return Trace(hops, "dropped", f"it leaves port {hop.out_port} with labels, and no switch is there")
            elif leaving in self.compute and not _is_last_stop(hop):
                hop.compute, at = self.compute[leaving], leaving
            else:
                return Trace(hops, "delivered")
        return Trace(hops, "dropped", "it goes round in a loop")

    def _switch(self, hop: Hop, headers: dict[str, int], labels: list[int], bucket: int) -> None:
        entries = self.tables.get(hop.dpid, {})
        headers.update(in_port=hop.in_port, metadata=0, reg0=0, reg1=0)
        table: Table | None = Table.PORTS
        while table is not None:
            visible = headers
            if labels:
                top = {"eth_type": MPLS, "mpls_label": labels[0], "mpls_bos": int(len(labels) == 1)}
                visible = {"in_port": headers["in_port"], **top}
            rule = _lookup(entries.values(), table, visible)
            if rule is None:
                raise _DroppedError(f"no rule matches in table {table.name}")
            hop.rules.append(rule)
            self._apply(rule.actions, hop, headers, labels, bucket)
            table = rule.goto
        if hop.out_port is None:
            raise _DroppedError(f"a rule in table {Table(hop.rules[-1].key.table).name} drops it")

    def _apply(
        self, actions: Iterable[Action], hop: Hop, headers: dict[str, int], labels: list[int], bucket: int
    ) -> None:
        for verb, value in actions:
            if verb == "output":
                if value == headers["in_port"]:
                    raise _DroppedError("it is sent out of the port that it came in on")
                hop.out_port, hop.labels_out, hop.headers = value, tuple(labels), dict(headers)
            elif verb == "group":
                group = self.tables[hop.dpid].get(GroupKey(value))
                buckets = group.buckets if isinstance(group, Group) else ()
                live = [chosen for port, chosen in buckets if (hop.dpid, port) not in self.down]
                if not live:
                    raise _DroppedError(f"port {value} is down, and there is no way round")
                self._apply(live[0], hop, headers, labels, bucket)
            elif verb == "push":
                labels.insert(0, value)
                if len(labels) > LABEL_LIMIT:
                    raise _DroppedError(f"it has more than {LABEL_LIMIT} labels")
            elif verb == "swap":
                labels[0] = value
            elif verb == "pop":
                labels.pop(0)
                if (value == MPLS) != bool(labels):
                    raise _DroppedError("a pop gives it the wrong ethertype")
            elif verb == "hash":
                headers["reg0"] = bucket
            elif verb != "decrement":
                headers[verb] = value


def _is_last_stop(hop: Hop) -> bool:
    """Whether a packet that leaves for a compute host is addressed to it, and so does not come back."""
    return hop.rules[-1].key.table == Table.DELIVER


def _lookup(entries: Iterable[Entry], table: Table, headers: Mapping[str, int]) -> Rule | None:
    matching = (
        rule
        for rule in entries
        if isinstance(rule, Rule)
        and rule.key.table == table
        and all(name in headers and headers[name] & mask == value for name, value, mask in rule.key.match)
    )
    return max(matching, key=lambda rule: rule.key.priority, default=None)
