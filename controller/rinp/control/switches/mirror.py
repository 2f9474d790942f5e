"""What one switch has been told to hold, and the means to make it so."""

from collections import deque
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import partial

from rinp.control.base.clock import Clock
from rinp.control.base.tasks import Steps, Tasks
from rinp.control.state.journal import Journal
from rinp.control.switches.atomic import AtomicTables
from rinp.control.switches.audit import Differences
from rinp.control.switches.channel import Channel
from rinp.control.switches.inherited import Inherited, shared
from rinp.pipeline.core import is_core
from rinp.pipeline.edge import is_compute_port, is_return_port
from rinp.pipeline.first_layout import bridging_rules, has_first_layout, is_from_switches
from rinp.pipeline.rules import Entry, GroupKey, Key, Rule, RuleKey, Table

LINGER = 2.0
"""Seconds that an entry stays after it was last wanted. Open vSwitch's cache has sent packets the old way for 1.3 s."""
ANSWER_TIMEOUT = 15.0
"""Seconds after which a switch that confirms nothing is disconnected."""

Waiter = Callable[[int, Mapping[Key, str]], None]
"""Called with a switch's dpid, and the entries that it has refused, and why."""

_SLICE = 25


@dataclass(slots=True)
class _Batch:
    """What one barrier confirms."""

    replaced: dict[Key, Entry | None] = field(default_factory=dict)
    waiters: dict[Waiter, bool] = field(default_factory=dict)
    """Whether each waits for the switch to reconnect."""
    followers: list[Callable[["Mirror"], None]] = field(default_factory=list)
    """Called as soon as the barrier has been sent."""
    sent: float = 0.0


class Mirror:
    """Changes are recorded whether or not the switch is connected. When it connects, it is compared and mended."""

    def __init__(
        self,
        dpid: int,
        wanted: Mapping[Key, Entry],
        clock: Clock,
        tasks: Tasks,
        journal: Journal,
        needs_barrier: Callable[["Mirror"], None],
        needs_commit: Callable[["Mirror"], None],
    ) -> None:
        self.dpid, self._wanted, self._clock, self._tasks, self._journal = dpid, wanted, clock, tasks, journal
        self._needs_barrier = needs_barrier
        self.name = f"{dpid:016x}"
        self.entries: dict[Key, Entry] = {}
        """All but the policy's tables."""
        self.policy = AtomicTables(partial(needs_commit, self))
        self.refused: dict[Key, str] = {}
        """Entries that the switch would not take. Each audit tries those that are still wanted again."""
        self.channel: Channel | None = None
        self.has_connected = False
        """Whether it has since the controller started. Until then, all that is known of it is what was stored."""
        self.ready: Channel | None = None
        """The connection, once the switch's tables have been compared with these."""
        self.in_first_layout = False
        """Whether packets still go through the tables of release 0.1, while the present ones are filled."""
        self.caught_up = 0.0
        """All that the switch said before this uptime has been handled. Silence only counts up to here."""
        self._asked: float | None = None
        self._unsent: dict[Key, None] | None = None
        """What has changed while a switch that has just connected is being mended."""
        self.is_mended = False
        self._clean_up_at: float | None = None
        self.inherited: Inherited | None = None
        self._open = _Batch()
        self._unconfirmed: deque[_Batch] = deque()
        self._answered = self._round_trip = 0.0

    @property
    def lag(self) -> float:
        """Seconds that an exchange with the switch takes at present."""
        return max(self._round_trip, self._clock.uptime - self._unconfirmed[0].sent if self._unconfirmed else 0.0)

    @property
    def size(self) -> int:
        return len(self.entries) + len(self.policy.installed)

    @property
    def is_known(self) -> bool:
        """Whether it is mended, and holds nothing that the last leader left and this controller knows nothing of."""
        return self.is_mended and self.inherited is None

    def inherit(self) -> None:
        """Another controller has kept the switch close to these entries. So it is ready before its flows are read."""
        self.inherited, self._unsent = Inherited(), {}

    def held(self) -> dict[Key, Entry]:
        """All that the switch is taken to hold."""
        held = dict(self.entries)
        held.update(self.policy.installed.items())
        return held

    def fence(self) -> None:
        """Make `caught_up` reach the present, once the switch has carried out all that it has been sent."""
        self._needs_barrier(self)

    def connect(self, channel: Channel) -> None:
        self.disconnect()
        self.channel, self.has_connected = channel, True

    def disconnect(self) -> None:
        if self.channel:
            self.inherited = self._unsent = None
        self.channel = self.ready = self._asked = self._clean_up_at = None
        self.is_mended = self.in_first_layout = False
        self._tasks.cancel((self, "audit"))
        self._tasks.cancel((self, "commit"))
        self.policy.disconnected()
        while self._unconfirmed:
            self._open.waiters |= self._unconfirmed.popleft().waiters
        self._open.replaced.clear()
        self._open.followers.clear()
        self.release_waiters(everyone=False)

    def release_waiters(self, everyone: bool) -> None:
        waiters = self._open.waiters
        self._open.waiters = {} if everyone else {waiter: waits for waiter, waits in waiters.items() if waits}
        for waiter, wait_for_reconnect in waiters.items():
            if everyone or not wait_for_reconnect:
                waiter(self.dpid, {})

    def apply(self, entry: Entry) -> None:
        if self.refused:
            self.refused.pop(entry.key, None)
        size, previous = len(self.entries), self.entries.setdefault(entry.key, entry)
        if len(self.entries) > size:
            self._tell(entry, None, False)
        elif previous != entry:
            self._change(entry, previous, True)

    def delete(self, key: Key) -> None:
        if isinstance(key, GroupKey):
            # A switch deletes a group's rules with it.
            for rule in list(self.entries.values()):
                if isinstance(rule, Rule) and ("group", key.id) in rule.actions:
                    self.delete(rule.key)
        if self.entries.pop(key, None) is None:
            return
        if self.ready:
            self.ready.delete(key)
        elif self._unsent is not None:
            self._unsent[key] = None

    def resend(self, key: Key) -> None:
        """Send an entry again that the switch seems to have lost."""
        if entry := self.entries.get(key):
            self._change(entry, entry, False)

    def wait(self, waiter: Waiter, wait_for_reconnect: bool) -> bool:
        """Call `waiter` when all so far is confirmed, unless it is already. Returns whether it will be called."""
        if self.ready and not self._open.replaced:
            if not self._unconfirmed:
                return False
            self._unconfirmed[-1].waiters[waiter] = wait_for_reconnect
        elif self.channel or wait_for_reconnect:
            self._open.waiters[waiter] = wait_for_reconnect
        else:
            return False
        return True

    def behind_barrier(self, send: Callable[["Mirror"], None]) -> None:
        """Call `send` once the switch is certain to carry out all so far first, unless it disconnects."""
        if self._open.replaced:
            self._open.followers.append(send)
        else:
            send(self)

    def flush(self) -> None:
        if self.ready:
            batch, self._open = self._open, _Batch()
            batch.sent = self._clock.uptime
            self._unconfirmed.append(batch)
            self.ready.barrier(self._confirm)
            for send in batch.followers:
                send(self)

    def commit_policy(self) -> None:
        """A switch that has just connected lets no packet in before it has confirmed its other rules."""
        if self.ready and self.is_mended and self.policy.has_work:
            self._tasks.start((self, "commit"), self.policy.commit(self.ready))

    def rejected(self, key: Key | None, reason: str) -> None:
        """The switch answered a message with an error."""
        reason = self.explain(reason) if key else f"switch {self.name} reports {reason}"
        self._journal.emit("switch-error", reason, switch=self.name)
        batch, *later = *self._unconfirmed, self._open
        if key is None or key not in batch.replaced:
            return
        if following := next((each for each in later if key in each.replaced), None):
            following.replaced[key] = batch.replaced[key]  # That one's answer decides.
            return
        self.refused[key] = reason
        if self.entries.pop(key, None) and (previous := batch.replaced[key]):
            self.entries[key] = previous
        if is_return_port(key):
            self.policy.set_closed(True)

    def explain(self, refusal: str) -> str:
        return f"switch {self.name} refused a rule: {refusal}"

    def cannot_forward(self) -> str | None:
        """Why the switch lacks one of the entries that all flows through it rely on, if it does."""
        return next((why for key, why in self.refused.items() if key in self._wanted and is_core(key)), None)

    def tick(self) -> None:
        if self._clean_up_at is not None:
            self.audit()
        if self._asked is None and not self._unconfirmed:
            return
        asked = self._asked, self._unconfirmed[0].sent if self._unconfirmed else None
        if self.channel and any(
            when is not None and self._clock.uptime - max(when, self._answered) > ANSWER_TIMEOUT for when in asked
        ):
            self.channel.close()

    def audit(self, report: bool = True) -> None:
        """Read the switch's tables, add what is missing or wrong, and delete what does not belong."""
        if not self.channel or self._asked is not None or self.in_first_layout or (self, "audit") in self._tasks:
            return
        if self.ready and self.inherited and report:
            return  # `Handover` starts these.
        if self._clean_up_at is not None:
            if self._clock.uptime < self._clean_up_at:
                return
            self._clean_up_at, report = None, False
        # The answer shows the switch as it is after all that was sent before now.
        expected = dict(self.entries) if self.ready else None

        def read(found: Mapping[Key, Hashable]) -> None:
            self._asked = None
            steps = self._mend_all(found) if expected is None else self._mend_drift(expected, found, report)
            self._tasks.start((self, "audit"), steps)

        self._asked = self._clock.uptime
        self.policy.begin_audit()
        (self.channel.read_shared if self.inherited and not self.ready else self.channel.read_tables)(read)

    def send_first_table(self, for_returns: bool) -> None:
        """The rules that a switch in the first layout has not been sent: those for returning packets, or the others."""
        for key in [key for key in self.entries if _is_first_table(key) and is_return_port(key) == for_returns]:
            self.resend(key)

    def _mend_all(self, found: Mapping[Key, Hashable]) -> Steps:
        assert self.channel
        if self.inherited and has_first_layout(found):
            self.inherited = None
            self._tasks.cancel((self, "audit"))
            self.audit()
            return
        channel, differences, held, inherited = self.channel, Differences(), set(found), self.inherited
        self.entries |= {key: self._wanted[key] for key in self.refused if key in self._wanted}
        self.refused, self._unsent, self.in_first_layout = {}, self._unsent or {}, has_first_layout(found)
        yield from differences.find((shared if inherited else dict)(self.entries), found, channel.fingerprint)
        yield from self.policy.compare(differences.policy, channel.fingerprint)
        # Packets may still be inside a compute host that the controller has forgotten.
        keys = differences.wrong + [key for key in differences.alien if not is_compute_port(key)]
        if len(keys) < len(differences.wrong) + len(differences.alien):
            self._clean_up_at = self._clock.uptime + LINGER
        if inherited:
            keys, self._clean_up_at = differences.wrong, None
        elif self.in_first_layout:
            keys = [key for key in differences.wrong if not _is_first_table(key) or is_from_switches(key)]
        while keys or self._unsent:
            for number, key in enumerate(keys):
                if entry := self.entries.get(key):
                    self._send(channel, entry, entry if key in held else None, key in held)
                    held.add(key)
                elif (inherited or key in held) and key not in self._wanted:
                    channel.delete(key)
                    held.discard(key)
                if number % _SLICE == 0:
                    yield
            keys, self._unsent = list(self._unsent), {}
        if inherited:
            inherited.left_over = {key for key in held if not isinstance(key, RuleKey) and key not in self.entries}
        for rule in bridging_rules() if self.in_first_layout else ():
            channel.apply(rule)
        self.ready, self._unsent = channel, None
        self._open.waiters = {self._mended: False} | self._open.waiters
        self._needs_barrier(self)

    def _mend_drift(self, expected: dict[Key, Entry], found: Mapping[Key, Hashable], report: bool) -> Steps:
        assert self.channel
        channel, differences = self.channel, Differences()
        yield from differences.find(expected, found, channel.fingerprint)
        missing, alien = yield from self.policy.compare(differences.policy, channel.fingerprint)
        if self.inherited:
            self.inherited.postpone(differences, found)
        for number, key in enumerate(differences.wrong):
            if (entry := self.entries.get(key)) is expected[key] and key not in self.refused:
                self._change(expected[key], entry if key in found else None, key in found)
                # A switch may list its rules before it reports one that has just gone idle.
                missing += key in found or not getattr(entry, "idle_timeout", 0)
            if number % _SLICE == 0:
                yield
        for number, key in enumerate(differences.alien):
            if key not in self.entries and key not in self._wanted:
                channel.delete(key)
                alien += 1
                if self.inherited:
                    self.inherited.left_over.discard(key)
            if number % _SLICE == 0:
                yield
        if (missing or alien) and report:
            message = f"switch {self.name} had {missing} missing or wrong entries and {alien} alien ones"
            self._journal.emit("drift", message, switch=self.name, missing=missing, alien=alien)
        refused, self.refused = self.refused, {}
        for key in sorted(refused.keys() & self._wanted.keys(), key=lambda key: isinstance(key, RuleKey)):
            self._change(self._wanted[key], self.entries.get(key) if key in found else None, key in found)
        if not self.wait(self._mended, False):
            self._mended()

    def _mended(self, *_: object) -> None:
        if self.ready:
            self.is_mended = True
            if self.inherited and self.inherited.is_auditing and self.inherited.end_audit():
                self.inherited = None
            self.policy.set_closed(any(is_return_port(key) and key in self._wanted for key in self.refused))
            self.policy.retry()

    def _change(self, entry: Entry, previous: Entry | None, replace: bool) -> None:
        self.entries[entry.key] = entry
        self._tell(entry, previous, replace)

    def _tell(self, entry: Entry, previous: Entry | None, replace: bool) -> None:
        if self.ready:
            if self.inherited and entry.key in self.inherited.left_over:
                self.inherited.left_over.remove(entry.key)
                replace = True
            self._send(self.ready, entry, previous, replace)
        elif self._unsent is not None:
            self._unsent[entry.key] = None

    def _send(self, channel: Channel, entry: Entry, previous: Entry | None, replace: bool) -> None:
        if not self._open.replaced:
            self._needs_barrier(self)
        self._open.replaced.setdefault(entry.key, previous)
        channel.apply(entry, replace)

    def _confirm(self) -> None:
        batch, self._answered = self._unconfirmed.popleft(), self._clock.uptime
        self.caught_up, self._round_trip = batch.sent, self._answered - batch.sent
        if batch.waiters:
            self._tasks.call_all(list(batch.waiters), self.dpid, self.refused)


def _is_first_table(key: Key) -> bool:
    return isinstance(key, RuleKey) and key.table == Table.PORTS
