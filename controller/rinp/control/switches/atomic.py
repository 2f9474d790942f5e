"""The tables of one switch that hold the policy. They change all at once, so no packet meets half of a change."""

from collections.abc import Callable, Generator, Hashable, Iterable, Mapping
from functools import partial

from rinp.control.base.tasks import Steps
from rinp.control.switches.channel import Channel
from rinp.pipeline.rules import Rule, RuleKey, Table, overlap, within

_Changes = dict[RuleKey, Rule | None]
"""The rule for each key, or None to delete it."""

_SLICE = 100
_UNKNOWN = -1
"""The cookie of a stand-in for a rule that a switch holds, and that is not the wanted one."""


class AtomicTables:
    """If the switch refuses a change, the packets that the change is about are dropped until it is taken.

    That takes no room in the switch: the rules of the table CLASSES that lead to them are replaced by rules that drop.
    """

    def __init__(self, touch: Callable[[], None]) -> None:
        self._touch = touch
        self.wanted: dict[RuleKey, Rule] = {}
        self.installed: dict[RuleKey, Rule] = {}
        """As confirmed."""
        self.refusal: str | None = None
        """Why the switch does not hold what is wanted, if it has refused."""
        self.answered: Callable[[str | None], None] = lambda _: None
        """Called after each attempt to install what is wanted, with the switch's refusal if there is one."""
        self.in_flight = False
        self._doubtful: dict[RuleKey, None] = {}
        """Every key where the switch may differ from what is wanted."""
        self._refused: _Changes = {}
        self._sending: Iterable[RuleKey] = ()
        self._sent_since_audit: set[RuleKey] = set()
        self._is_due = self._is_closed = False

    @property
    def settled(self) -> bool:
        return not (self._doubtful or self.in_flight)

    @property
    def has_work(self) -> bool:
        return self._is_due and not self.in_flight

    def holds(self, rule: Rule) -> bool:
        return rule.key not in self._doubtful and self.installed.get(rule.key) == rule

    def put(self, rule: Rule) -> None:
        if self.wanted.get(rule.key) != rule:
            self.wanted[rule.key] = rule
            self._doubt(rule.key)

    def remove(self, key: RuleKey) -> None:
        del self.wanted[key]
        self._doubt(key)

    def lost(self, key: RuleKey) -> None:
        """The switch reports that a rule is gone."""
        if self.installed.pop(key, None):
            self._doubt(key)

    def set_closed(self, closed: bool) -> None:
        """While closed, the switch drops every packet from a host."""
        if closed != self._is_closed:
            self._is_closed = closed
            for key in [key for key in self.wanted if key.table == Table.CLASSES]:
                self._doubt(key)

    def retry(self) -> None:
        if self._doubtful:
            self._is_due = True
            self._touch()

    def disconnected(self) -> None:
        self.in_flight, self._refused = False, {}
        self.retry()

    def assume_installed(self) -> None:
        self.installed, self._doubtful = dict(self.wanted), {}

    def begin_audit(self) -> None:
        """The switch is about to be read. What it is sent from now on may or may not be in its answer."""
        self._sent_since_audit = set(self._sending if self.in_flight else ())

    def compare(
        self, found: Mapping[RuleKey, Hashable], fingerprint: Callable[[Rule], Hashable]
    ) -> Generator[None, None, tuple[int, int]]:
        """Take in what the switch holds. Returns how many rules were missing or wrong, and how many alien."""
        missing = alien = 0
        for number, key in enumerate({**self.installed, **found}):
            if number % _SLICE == 0:
                yield
            rule, wanted = self.installed.get(key), self.wanted.get(key)
            if key in self._sent_since_audit or (rule and fingerprint(rule)) == found.get(key):
                continue
            missing, alien = missing + bool(rule and rule.cookie != _UNKNOWN), alien + (not rule)
            if key not in found:
                del self.installed[key]
            else:
                self.installed[key] = (
                    wanted if wanted and fingerprint(wanted) == found[key] else Rule(key, cookie=_UNKNOWN)
                )
            self._doubt(key)
        return missing, alien

    def commit(self, channel: Channel) -> Steps:
        """Send what has changed as one bundle. What is wanted now must be a whole policy."""
        self._is_due, self.in_flight = False, True
        wanted = {key: self._target(key) for key in self._doubtful}
        return self._send(channel, wanted)

    def _target(self, key: RuleKey) -> Rule | None:
        rule = self.wanted.get(key)
        return Rule(key) if rule and self._is_closed and key.table == Table.CLASSES else rule

    def _doubt(self, key: RuleKey) -> None:
        self._doubtful[key] = None
        self.retry()

    def _send(self, channel: Channel, wanted: _Changes) -> Steps:
        changes = {key: rule for key, rule in wanted.items() if self.installed.get(key) != rule}
        refused, self._refused = self._refused, {}
        yield
        if any(rule and changes.get(key) == rule for key, rule in refused.items()):
            closing: _Changes = {}
            yield from self._closing(changes, closing)
            if closing:
                yield from self._bundle(channel, closing, partial(self._closed, closing))
            else:
                self._closed(closing, None)
        elif changes:
            yield from self._bundle(channel, changes, partial(self._committed, wanted, changes))
        else:
            self._committed(wanted, changes, None)

    def _bundle(self, channel: Channel, changes: _Changes, done: Callable[[str | None], None]) -> Steps:
        self._sending = changes
        self._sent_since_audit.update(changes)
        return channel.bundle(changes, done)

    def _closing(self, pending: Iterable[RuleKey], closing: _Changes) -> Steps:
        """Find the rules of the table CLASSES through which a packet could reach one of these keys."""
        entrances = sorted((key for key in self.installed if key.table == Table.CLASSES), reverse=True)
        for key in pending:
            for entrance in entrances:
                is_before = key.table == Table.CLASSES and entrance.priority > key.priority
                if overlap(key, entrance) and not is_before:
                    if self.installed.get(entrance, Rule(entrance)) != Rule(entrance):
                        closing[entrance] = Rule(entrance)
                    if within(key, entrance):
                        break
            yield

    def _committed(self, wanted: _Changes, changes: _Changes, refusal: str | None) -> None:
        self.in_flight, self.refusal = False, refusal
        if refusal:
            self._refused = changes
        else:
            self._record(changes)
            for key, rule in wanted.items():
                if self._target(key) == rule == self.installed.get(key):
                    self._doubtful.pop(key, None)
        self.retry()
        self.answered(refusal)

    def _closed(self, closing: _Changes, refusal: str | None) -> None:
        self.in_flight = False
        if refusal is None:
            self._record(closing)
            self._doubtful.update(dict.fromkeys(closing))
        if self._is_due:
            self._touch()

    def _record(self, changes: _Changes) -> None:
        for key, rule in changes.items():
            if rule:
                self.installed[key] = rule
            else:
                self.installed.pop(key, None)
