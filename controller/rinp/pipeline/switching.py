"""What one switch does with one packet."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Literal

from rinp.pipeline.lookup import Headers, Tables
from rinp.pipeline.macs import GROUP_BIT
from rinp.pipeline.rules import (
    ALL,
    BUCKETS,
    CONTROLLER,
    EXACT,
    FLOOD,
    IN_PORT,
    MOVES,
    MPLS,
    NORMAL,
    TAGGED,
    TOO_LARGE,
    UNKNOWN,
    Action,
    Group,
    Rule,
    Table,
)

End = tuple[int, int]
"""A dpid and a port."""
Cause = Literal["loop", "unknown-action"]
Exit = tuple[int, tuple[int, ...], Headers]
"""A port, and the labels and fields of the copy that leaves it."""

LABEL_LIMIT = 3
LENGTH, UNDER_LABELS = "length", "under_labels"
"""Kept with a packet's fields: the bytes of its frame, and its ethertype while it has labels."""

_LOWER_CLASSES = "lower_mpls_tc"
"""The traffic classes of the labels under the top one, as digits of base 8."""
_CALLED = frozenset(table for table in Table if table >= Table.SIZE)
_COPY = (("output", CONTROLLER),)
_HASHED = frozenset({Table.SPLITS, Table.PICKS, Table.LEGS})
"""The tables that a packet enters with a new hash."""
_DEEPEST, _MOST_RULES = 64, 4096
"""Open vSwitch's limits on nested resubmits, and on all that one packet makes."""
_NO_EFFECT = frozenset({"decrement", "dec_ttl", "set_queue", "pop_queue", "note", "watch", "pin", "report"})
_SWITCH_FIELDS = ("metadata", "reg", "ct_mark", "pkt_mark", "tun")
"""How the names begin of the fields that do not leave a switch."""
_SET_ORDER = {"pop_vlan": 0, "pop": 1, "push": 2, "push_mpls": 2, "push_vlan": 3, "group": 5, "output": 6}
"""The order in which an action set is carried out. All other actions have the place 4."""


class DroppedError(Exception):
    def __init__(self, reason: str, cause: Cause | None = None) -> None:
        self.reason, self.cause = reason, cause


@dataclass(slots=True)
class Choices:
    """What stands for a packet's hash at each split."""

    default: int = 0
    taken: Mapping[Hashable, int] = field(default_factory=dict)
    met: dict[Hashable, Sequence[int]] = field(default_factory=dict)
    """The splits that the packet came to, each with one bucket for every distinct treatment."""

    def choose(self, split: Hashable, buckets: Sequence[int]) -> int:
        self.met[split] = buckets
        return self.taken.get(split, self.default)


class Switching:
    """Takes a packet through a switch's tables. `run` raises DroppedError if the switch gives up on it."""

    def __init__(
        self,
        tables: Tables,
        at: End,
        labels: tuple[int, ...],
        headers: Headers,
        ports: Collection[int],
        down: Collection[End],
        choices: Choices,
    ) -> None:
        self._tables, self._dpid, self._ports, self._down, self._choices = tables, at[0], ports, down, choices
        self._labels, self._headers = labels, headers.copy()
        self._headers["in_port"] = at[1]
        self._written: dict[str, tuple[str, int]] = {}
        self._scratch: list[str] = []
        self._has_exited = False
        self.rules: list[Rule] = []
        self.groups: list[Group] = []
        self.exits: list[Exit] = []
        self.is_copied = False
        """Whether the controller is told of it, while it goes on."""
        self.reason = ""
        """Why no copy leaves, if none does."""

    def run(self, actions: Sequence[Action] = ()) -> None:
        """With `actions`, as in a packet-out that has them."""
        if actions:
            self._apply(actions, Table.PORTS, 0)
        else:
            self._enter(Table.PORTS, 0)
        if self._written:
            if "group" in self._written:
                self._written.pop("output", None)
            self._apply(sorted(self._written.values(), key=lambda action: _SET_ORDER.get(action[0], 4)), 0, 0)
        if not (self.exits or self.reason):
            self.reason = (
                f"a rule in table {table_name(self.rules[-1].key.table)} drops it" if self.rules else "dropped"
            )

    def _enter(self, table: int | None, depth: int) -> None:
        if depth > _DEEPEST or len(self.rules) > _MOST_RULES:
            raise DroppedError("it is resubmitted without end", "loop")
        while table is not None:
            rule = self._tables.lookup(table, self._headers)
            if rule is None:
                if table not in _CALLED:
                    self.reason = f"no rule matches in table {table_name(table)}"
                if not depth:
                    self._written.clear()
                return
            self.rules.append(rule)
            if rule.actions == _COPY and rule.goto is not None:
                self.is_copied = True
            elif rule.actions:
                self._apply(rule.actions, table, depth)
            table = None if self._has_exited else rule.goto

    def _apply(self, actions: Iterable[tuple[str, int]], table: int, depth: int) -> None:
        remaining, mask = iter(actions), EXACT
        for verb, value in remaining:
            if self._has_exited:
                return
            if verb == "exit":
                self._has_exited = True
            elif verb == "output":
                self._output(value)
            elif verb == "group":
                self._group(value, table, depth)
            elif verb in _NO_EFFECT:
                continue
            elif verb in ("push", "swap", "pop", "push_mpls"):
                self._relabel(verb, value)
            elif verb == "hash":
                self._hash()
            elif verb == "track":
                self._track(value & 255, depth)
            elif verb == "resubmit":
                self._resubmit(value, table, depth)
            elif verb == "share":
                self._share(value, depth)
            elif verb == "write_actions":
                self._written.update((action[0], action) for action in islice(remaining, value))
            elif verb == "clear_actions":
                self._written.clear()
            elif verb == "push_vlan":
                self._headers["vlan_vid"] |= TAGGED
            elif verb == "pop_vlan":
                self._headers["vlan_vid"] = self._headers["vlan_pcp"] = 0
            elif verb in MOVES:
                self._move(*MOVES[verb])
            elif verb == "flag_source":
                self._set("eth_src", value * GROUP_BIT, GROUP_BIT)
            elif verb == "check_size":
                self._set(TOO_LARGE, self._headers[LENGTH] > value, 1)
            elif verb == "mask":
                mask = value
            elif verb.startswith(UNKNOWN) or verb == "answer_arp":
                raise DroppedError(f"the action {verb.removeprefix(UNKNOWN)} cannot be followed", "unknown-action")
            else:
                self._set(verb, value, mask)
                mask = EXACT

    def _set(self, name: str, value: int, mask: int) -> None:
        self._headers[name] = self._headers[name] & ~mask | value & mask
        if name.startswith(_SWITCH_FIELDS):
            self._scratch.append(name)

    def _move(self, source: str, lowest: int, target: str, target_lowest: int, bits: int) -> None:
        headers, mask = self._headers, (1 << bits) - 1
        value = headers["vlan_pcp"] << 13 | headers["vlan_vid"] if source == "vlan_tci" else headers[source]
        value = value >> lowest & mask
        if target == "vlan_tci":
            headers["vlan_pcp"], headers["vlan_vid"] = divmod(value, 1 << 13)
        else:
            self._set(target, value << target_lowest, mask << target_lowest)

    def _output(self, port: int) -> None:
        """NORMAL floods, as it does until the switch has learned the destination."""
        arrival = self._headers["in_port"]
        ports: Iterable[int] = (arrival if port == IN_PORT else port,)
        if port == arrival:
            ports, self.reason = (), "it is sent out of the port that it came in on"
        elif port in (NORMAL, FLOOD, ALL):
            ports = [each for each in self._ports if each != arrival]
        for each in ports:
            headers = self._headers.copy()
            for name in self._scratch:
                headers[name] = 0
            self.exits.append((each, self._labels, headers))

    def _group(self, number: int, table: int, depth: int) -> None:
        group = self._tables.groups.get(number)
        if group is None:
            self.reason = f"there is no group {number}"
            return
        if depth > _DEEPEST:
            raise DroppedError("its groups lead to each other without end", "loop")
        self.groups.append(group)
        live = [actions for port, actions in group.buckets if (self._dpid, port) not in self._down]
        if group.type == "failover":
            live = live[:1]
            if group.buckets and not live:
                self.reason = f"port {group.buckets[0][0]} is down, and there is no way round"
        elif group.type == "select" and live:
            live = [live[self._choices.choose((self._dpid, group.key), range(len(live))) % len(live)]]
        labels, headers = self._labels, self._headers
        for actions in live:
            self._headers = headers.copy()
            self._apply(actions, table, depth + 1)
            self._labels, self._headers = labels, headers

    def _relabel(self, verb: str, value: int) -> None:
        labels, headers = self._labels, self._headers
        if not labels:
            headers[UNDER_LABELS], headers["mpls_tc"] = headers["eth_type"], headers["ip_dscp"] & 7
        if verb == "pop":
            labels = labels[1:]
            if value != (MPLS if labels else headers[UNDER_LABELS]):
                raise DroppedError("a pop gives it the wrong ethertype")
            headers[_LOWER_CLASSES], headers["mpls_tc"] = divmod(headers[_LOWER_CLASSES], 8)
        elif verb == "swap":
            labels = (value, *labels[1:])
        else:
            headers[_LOWER_CLASSES] = 8 * headers[_LOWER_CLASSES] + headers["mpls_tc"] if labels else 0
            labels = (labels[0] if verb == "push_mpls" and labels else value, *labels)
            if len(labels) > LABEL_LIMIT:
                raise DroppedError(f"it has more than {LABEL_LIMIT} labels")
        self._labels = labels
        headers["eth_type"], headers["mpls_label"] = (MPLS, labels[0]) if labels else (headers[UNDER_LABELS], 0)
        headers["mpls_bos"] = int(len(labels) == 1)

    def _hash(self) -> None:
        """A packet-out may hash before any rule has matched."""
        rule, headers = self.rules[-1] if self.rules else None, self._headers
        buckets: Sequence[int] = range(BUCKETS)
        if rule and rule.goto is not None and rule.goto in _HASHED and self._tables.readers["reg0"] <= _HASHED:
            treatments: dict[Hashable, int] = {}
            for bucket in buckets:
                headers["reg0"] = bucket
                found = self._tables.lookup(rule.goto, headers)
                treatments.setdefault(found and (found.actions, found.goto), bucket)
            buckets = list(treatments.values())
        headers["reg0"] = self._choices.choose((self._dpid, rule and rule.key), buckets)
        self._scratch.append("reg0")

    def _share(self, port: int, depth: int) -> None:
        """rinp's own rules there only meter. One that someone else has added may do more."""
        arrival, self._headers["in_port"] = self._headers["in_port"], port
        rule = self._tables.lookup(Table.SHARES, self._headers)
        if rule and (rule.actions or rule.goto is not None):
            self._enter(Table.SHARES, depth + 1)
        self._headers["in_port"] = arrival

    def _track(self, table: int, depth: int) -> None:
        """Its connection is new by default, and may have any pin."""
        split = self._dpid, self.rules[-1].key if self.rules else None
        self._choices.met[split] = [0, *sorted(self._tables.pins)]
        self._set("ct_mark", self._choices.taken.get(split, 0), EXACT)
        self._enter(table, depth + 1)

    def _resubmit(self, argument: int, table: int, depth: int) -> None:
        port, target = divmod(argument, 256)
        arrival = self._headers["in_port"]
        if port != IN_PORT:
            self._headers["in_port"] = port
        self._enter(table if target == 255 else target, depth + 1)
        if port != IN_PORT:
            self._headers["in_port"] = arrival


_TABLE_NAMES = {int(table): table.name for table in Table}


def table_name(number: int) -> str:
    return _TABLE_NAMES.get(number, str(number))
