"""Reads the switches' rules and groups, and changes nothing."""

from collections.abc import Iterable
from functools import partial
from typing import Literal, NamedTuple

from rinp.control.base.clock import Clock
from rinp.control.base.tasks import Steps
from rinp.control.switches.mirror import Mirror
from rinp.pipeline.cookies import REFUSED
from rinp.pipeline.lookup import Tables
from rinp.pipeline.rules import POLICY_TABLES, Entry, Group, Key, Meter, Rule, Table

TIMEOUT = 5.0
"""Seconds after the last answer from any switch at which the others count as unread."""

_SLICE = 25


class Difference(NamedTuple):
    """Between what a switch holds and what it has been sent."""

    dpid: int
    kind: Literal["unexpected", "missing"]
    entry: Rule | Group
    is_certain: bool
    """False if the controller was changing that table, which could explain it."""


class _Sent(NamedTuple):
    entries: dict[Key, Entry]
    is_mended: bool
    has_settled_policy: bool


class Survey:
    """Call `ask`, wait for `is_over`, and then call `index`."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._last_answer = clock, clock.uptime
        self._asked: dict[int, _Sent] = {}
        self._answers: dict[int, Iterable[Entry]] = {}
        self.tables: dict[int, Tables] = {}
        self.unread: dict[int, str] = {}
        """Why each of these switches could not be read."""
        self.differences: list[Difference] = []
        self.unexpected: dict[tuple[int, Key], Difference] = {}
        self.size = 0
        """Rules and groups that were read."""

    def ask(self, dpid: int, mirror: Mirror | None) -> None:
        """The answer shows the switch as it is after all that was sent before now."""
        if mirror is None or mirror.channel is None:
            self.unread[dpid] = "it is not connected"
            return
        self._asked[dpid] = _Sent(mirror.held(), mirror.is_mended, mirror.policy.settled)
        self._last_answer = self._clock.uptime
        mirror.channel.read_entries(partial(self._answered, dpid))

    def is_over(self) -> bool:
        return len(self._answers) == len(self._asked) or self._clock.uptime - self._last_answer > TIMEOUT

    def index(self) -> Steps:
        while self._asked:
            dpid, sent = self._asked.popitem()
            if dpid in self._answers:
                yield from self._index(dpid, sent, self._answers.pop(dpid))
            else:
                self.unread[dpid] = f"it did not answer in {TIMEOUT:g} s"

    def _answered(self, dpid: int, entries: Iterable[Entry]) -> None:
        self._answers[dpid], self._last_answer = entries, self._clock.uptime

    def _index(self, dpid: int, sent: _Sent, found: Iterable[Entry]) -> Steps:
        tables = self.tables[dpid] = Tables()
        for entry in found:
            is_unexpected = sent.entries.pop(entry.key, None) != entry and not is_refusal(entry)
            tables.add(entry, wins_ties=is_unexpected)
            if is_unexpected and not isinstance(entry, Meter):
                self.unexpected[dpid, entry.key] = self._differ(dpid, "unexpected", entry, sent)
            self.size += 1
            if self.size % _SLICE == 0:
                yield
        for entry in sent.entries.values():
            if isinstance(entry, Group) or (isinstance(entry, Rule) and not entry.idle_timeout):
                self._differ(dpid, "missing", entry, sent)
                yield

    def _differ(
        self, dpid: int, kind: Literal["unexpected", "missing"], entry: Rule | Group, sent: _Sent
    ) -> Difference:
        of_policy = isinstance(entry, Rule) and entry.key.table in POLICY_TABLES
        self.differences.append(
            Difference(dpid, kind, entry, sent.is_mended and (sent.has_settled_policy or not of_policy))
        )
        return self.differences[-1]


def is_refusal(entry: Entry) -> bool:
    """Whether it drops a refused flow, or lends capacity, for a while. The controller keeps no record of these."""
    if not isinstance(entry, Rule) or entry.cookie != REFUSED:
        return False
    has_no_way_on = not entry.actions and entry.goto is None
    return entry.key.table in (Table.FLOWS, Table.SHARES) and bool(entry.hard_timeout) and has_no_way_on
