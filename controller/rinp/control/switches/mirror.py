"""What one switch has been told to hold, and the means to make it so."""

from collections import deque
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import partial

from rinp.control.state.journal import Journal
from rinp.control.switches.channel import Channel
from rinp.pipeline.core import is_core
from rinp.pipeline.rules import Entry, GroupKey, Key, Rule, RuleKey

ANSWER_TIMEOUT = 15.0
"""Seconds after which a switch that confirms nothing is disconnected."""

Waiter = Callable[[dict[Key, str]], None]
"""Called with the entries that the switch refused, and why."""


@dataclass(slots=True)
class _Batch:
    """What one barrier confirms."""

    replaced: dict[Key, Entry | None] = field(default_factory=dict)
    refused: dict[Key, str] = field(default_factory=dict)
    waiters: list[tuple[Waiter, bool]] = field(default_factory=list)
    sent: float = 0.0


class Mirror:
    """Changes are recorded whether or not the switch is connected. When it connects, it is compared and mended."""

    def __init__(
        self,
        dpid: int,
        wanted: Mapping[Key, Entry],
        journal: Journal,
        uptime: Callable[[], float],
        touch: Callable[["Mirror"], None],
    ) -> None:
        self.dpid, self._wanted, self._journal, self._uptime, self._touch = dpid, wanted, journal, uptime, touch
        self.name = f"{dpid:016x}"
        self.entries: dict[Key, Entry] = {}
        self.refused: dict[Key, str] = {}
        """Entries that the switch would not take. Each audit tries those that are still wanted again."""
        self.channel: Channel | None = None
        self._synced = False
        self._asked: float | None = None
        self._open = _Batch()
        self._unconfirmed: deque[_Batch] = deque()
        self.caught_up = 0.0
        """All that the switch said before this uptime has been handled. Silence only counts up to here."""
        self._answered = self._round_trip = 0.0

    @property
    def ready(self) -> Channel | None:
        """The connection, once the switch's tables have been compared with these."""
        return self.channel if self._synced else None

    @property
    def lag(self) -> float:
        """Seconds that an exchange with the switch takes at present."""
        return max(self._round_trip, self._uptime() - self._unconfirmed[0].sent if self._unconfirmed else 0.0)

    def fence(self) -> None:
        """Make `caught_up` reach the present, once the switch has carried out all that it has been sent."""
        self._touch(self)

    def connect(self, channel: Channel) -> None:
        self.disconnect()
        self.channel = channel

    def disconnect(self) -> None:
        self.channel, self._synced, self._asked = None, False, None
        while self._unconfirmed:
            self._open.waiters += self._unconfirmed.popleft().waiters
        self._open.replaced.clear()
        self.release_waiters(everyone=False)

    def release_waiters(self, everyone: bool) -> None:
        waiters = self._open.waiters
        self._open.waiters = [] if everyone else [each for each in waiters if each[1]]
        for waiter, wait_for_reconnect in waiters:
            if everyone or not wait_for_reconnect:
                waiter({})

    def apply(self, entry: Entry) -> None:
        previous = self.entries.get(entry.key)
        if previous != entry:
            self._send(entry, previous, previous is not None)

    def delete(self, key: Key) -> None:
        if isinstance(key, GroupKey):
            # A switch deletes a group's rules with it. Those that only linger must not be missed by the next audit.
            for rule in list(self.entries.values()):
                if isinstance(rule, Rule) and ("group", key.id) in rule.actions and rule.key not in self._wanted:
                    self.delete(rule.key)
        if self.entries.pop(key, None) is not None and (channel := self.ready):
            channel.delete(key)

    def resend(self, key: Key) -> None:
        """Send an entry again that the switch seems to have lost."""
        if entry := self.entries.get(key):
            self._send(entry, entry, False)

    def wait(self, waiter: Waiter, wait_for_reconnect: bool) -> bool:
        """Call `waiter` when all so far is confirmed, unless it is already. Returns whether it will be called."""
        if self._synced and not self._open.replaced:
            if not self._unconfirmed:
                return False
            self._unconfirmed[-1].waiters.append((waiter, wait_for_reconnect))
        elif self.channel or wait_for_reconnect:
            self._open.waiters.append((waiter, wait_for_reconnect))
        else:
            return False
        return True

    def flush(self) -> None:
        if channel := self.ready:
            batch, self._open = self._open, _Batch()
            batch.sent = self._uptime()
            self._unconfirmed.append(batch)
            channel.barrier(self._confirm)

    def rejected(self, key: Key | None, reason: str) -> None:
        """The switch answered a message with an error."""
        reason = f"switch {self.name} refused a rule: {reason}" if key else f"switch {self.name} reports {reason}"
        self._journal.emit("switch-error", reason, switch=self.name)
        if key is None or not self._unconfirmed or key not in self._unconfirmed[0].replaced:
            return
        self.refused[key] = reason
        for batch in [*self._unconfirmed, self._open]:
            batch.refused[key] = reason
        self.entries.pop(key, None)
        if previous := self._unconfirmed[0].replaced[key]:
            self.entries[key] = previous

    def cannot_forward(self) -> str | None:
        """Why the switch lacks one of the entries that all flows through it rely on, if it does."""
        return next((why for key, why in self.refused.items() if key in self._wanted and is_core(key)), None)

    def check_answers(self) -> None:
        if self._asked is None and not self._unconfirmed:
            return
        asked = self._asked, self._unconfirmed[0].sent if self._unconfirmed else None
        if self.channel and any(
            when is not None and self._uptime() - max(when, self._answered) > ANSWER_TIMEOUT for when in asked
        ):
            self.channel.close()

    def audit(self) -> None:
        """Read the switch's tables, add what is missing or wrong, and delete what does not belong."""
        if self.channel and self._asked is None:
            self._asked = self._uptime()
            # The answer shows the switch as it is after all that was sent before now.
            self.channel.read_tables(partial(self._reconcile, dict(self.entries) if self._synced else None))

    def _reconcile(self, expected: dict[Key, Entry] | None, found: Mapping[Key, Hashable]) -> None:
        assert self.channel
        first, self._synced, self._asked = expected is None, True, None
        expected = dict(self.entries) if expected is None else expected
        wrong = [
            entry
            for key, entry in expected.items()
            if found.get(key) != self.channel.fingerprint(entry) and self.entries.get(key) is entry
        ]
        alien = [key for key in found if not (key in expected or key in self.entries or key in self._wanted)]
        if (wrong or alien) and not first:
            message = f"switch {self.name} had {len(wrong)} missing or wrong entries and {len(alien)} alien ones"
            self._journal.emit("drift", message, switch=self.name, missing=len(wrong), alien=len(alien))
        retried = {key: self._wanted[key] for key in self.refused if key in self._wanted}
        self.refused, self._open.refused = {}, {}
        # Later tables go in first, so that no packet is let in before the rules that it needs.
        for entry in sorted(({entry.key: entry for entry in wrong} | retried).values(), key=_dependencies_first):
            self._send(entry, self.entries.get(entry.key) if entry.key in found else None, entry.key in found)
        for key in sorted(alien, key=lambda key: not isinstance(key, RuleKey)):
            self.channel.delete(key)
        if first:
            self._touch(self)

    def _send(self, entry: Entry, previous: Entry | None, replace: bool) -> None:
        self.entries[entry.key] = entry
        if self.refused:
            self.refused.pop(entry.key, None)
            self._open.refused.pop(entry.key, None)
        if channel := self.ready:
            if not self._open.replaced:
                self._touch(self)
            self._open.replaced.setdefault(entry.key, previous)
            channel.apply(entry, replace)

    def _confirm(self) -> None:
        batch, self._answered = self._unconfirmed.popleft(), self._uptime()
        self.caught_up, self._round_trip = batch.sent, self._answered - batch.sent
        for waiter, _ in batch.waiters:
            waiter(batch.refused)


def _dependencies_first(entry: Entry) -> tuple[int, int]:
    return (-entry.key.table, -entry.key.priority) if isinstance(entry.key, RuleKey) else (-256, 0)
