"""How a packet that comes back from a compute host shows what is left of its chain.

A function sees plain IP, so the DSCP field is all that can carry this. A mark stands for the functions that are still
due. A rule for returning packets matches one mark, or the absence of any, and takes the packet through exactly those
functions. So whichever rule a packet meets, it cannot leave out a step.
"""

import zlib
from collections.abc import Callable, Collection, Iterable
from functools import cache
from typing import NamedTuple

from rinp.pipeline.rules import EXACT, IPV4, IPV6, WAS_MARKED, Action, Key, Rule, RuleKey, Table, exact
from rinp.segments.labels import OutOfNumbersError

MARKS = tuple(value for value in range(9, 64, 2) if value != 45)
"""The odd DSCP values that no standard assigns, but for the lowest, with which release 0.1 counted steps."""

UNMARKED = 0
PROBE_MARK = MARKS[-1]
"""Only health probes carry it, so no packet that is steered through a compute host is taken for one."""
LAST_VISIT = 62
"""Means the same as no mark. It stands in for a sender's DSCP that could be taken for one."""
RESERVED = (*MARKS, LAST_VISIT)
_FOR_CHAINS = MARKS[:-1]


class Remainder(NamedTuple):
    """What a mark stands for."""

    functions: tuple[str, ...]
    colour: int = 0
    """Tells flows apart whose matches overlap, so that each keeps its own route."""
    framing: tuple[int, ...] = ()
    """Tells packets apart that differ only in what a function strips: their VLAN tag, and their router."""


class Marks:
    """Each compute host has marks of its own."""

    def __init__(self, changed: Callable[[str, dict[Remainder, int]], None] = lambda *_: None) -> None:
        self.by_host: dict[str, dict[Remainder, int]] = {}
        self.freed = 0
        """How often marks have been freed."""
        self._changed = changed

    def get(self, host: str, remainder: Remainder) -> int:
        if not any(remainder):
            return UNMARKED
        marks = self.by_host.setdefault(host, {})
        if remainder not in marks:
            # Where it is free, a remainder gets the same mark on every host and in every run.
            start = zlib.crc32(repr(tuple(remainder)).encode()) % len(_FOR_CHAINS)
            free = [mark for mark in _FOR_CHAINS[start:] + _FOR_CHAINS[:start] if mark not in marks.values()]
            if not free:
                raise OutOfNumbersError(
                    f"compute host {host} already tells {len(marks)} kinds of returning packets apart"
                )
            marks[remainder] = free[0]
            self._changed(host, marks)
        return marks[remainder]

    def meaning(self, host: str, mark: int) -> Remainder:
        return next(remainder for remainder, each in self.by_host[host].items() if each == mark)

    def keep_only(self, host: str, in_use: Collection[int]) -> None:
        kept = {remainder: mark for remainder, mark in self.by_host[host].items() if mark in in_use}
        if len(kept) < len(self.by_host[host]):
            self.by_host[host], self.freed = kept, self.freed + 1
            self._changed(host, kept)


def marks_read(keys: Iterable[Key], port: int) -> set[int]:
    """The marks that a switch's rules expect on packets that come back through a port."""
    arriving = "in_port", port, EXACT
    returns = (key for key in keys if isinstance(key, RuleKey) and key.table == Table.RETURNS and arriving in key.match)
    return {value for key in returns for name, value, _ in key.match if name == "reg1"}


def mark_of(dscp: int) -> int:
    return dscp if dscp in MARKS else UNMARKED


def reading(dscp: int | None) -> tuple[Action, ...]:
    """What the table MARKS notes of a packet that returns with this DSCP, or of one from a host."""
    if dscp not in RESERVED:
        return (("read_ttl", 0),)
    return ("read_ttl", 0), (WAS_MARKED, 1), ("reg1", mark_of(dscp))


@cache
def mark_rules() -> tuple[Rule, ...]:
    """A packet from a host only gets here with a tag in its metadata, and a returning one has none."""
    rules = []
    for family in IPV4, IPV6:
        returning = {"metadata": 0, "eth_type": family}
        rules.append(Rule(RuleKey(Table.MARKS, 0, exact(eth_type=family)), reading(None), Table.DIRECT))
        rules.append(Rule(RuleKey(Table.MARKS, 2, exact(**returning)), reading(None), Table.RETURNS))
        for dscp in RESERVED:
            rules.append(Rule(RuleKey(Table.MARKS, 3, exact(**returning, ip_dscp=dscp)), reading(dscp), Table.RETURNS))
    return tuple(rules)
