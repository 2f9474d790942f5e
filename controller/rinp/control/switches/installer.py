"""Takes the switches from the entries that they have to those that are wanted, in a safe order."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import inf

from rinp.control.base.clock import Clock
from rinp.control.base.tasks import Steps, Tasks
from rinp.control.state.journal import Journal
from rinp.control.switches.audit import FIRST_TO_GO, order_of_deleting
from rinp.control.switches.channel import Channel
from rinp.control.switches.mirror import LINGER, Mirror
from rinp.pipeline.rules import Entry, Key, Placed, Slot, Stages, Table, call

CORE, TREES = "core", "trees"
"""The owners of the entries that depend on the topology alone. The trees go in last."""
ENDINGS = "endings"
"""The owner of the rules that a flow needs if it ends at a compute host."""

Early = tuple[int, Callable[[Mirror], None]]
"""A switch's dpid, and what sends it a message that relies on a change's first stage."""

_SLICE = 50


@dataclass(slots=True, eq=False)
class _Change:
    """One owner's entries on their way in."""

    owner: Hashable
    stages: Stages
    done: Callable[[], None] | None
    failed: Callable[[str], None] | None
    replaces: bool
    started: float
    obsolete: list[Slot]
    last_after: Sequence[Hashable] = ()
    early: Early | None = None
    followers: list[Callable[[], None]] = field(default_factory=list)
    stage: int = -1
    waiting: int = 0


class Installer:
    """Every entry has an owner, which states all that it wants. Owners may share an entry, if they want it alike."""

    def __init__(self, clock: Clock, tasks: Tasks, journal: Journal) -> None:
        self._clock, self._tasks, self._journal = clock, tasks, journal
        self.wake: Callable[[], None] = lambda: None
        self.wanted: defaultdict[int, dict[Key, Entry]] = defaultdict(dict)
        self.mirrors: dict[int, Mirror] = {}
        self.uncommitted: dict[Mirror, None] = {}
        """The switches whose policy tables may have changes to send."""
        self.policy_answered: Callable[[Mirror, str | None], None] = lambda *_: None
        self._owned: dict[Hashable, Stages] = {}
        self._sharers: Counter[Slot] = Counter()
        self._running: dict[Hashable, _Change] = {}
        """The oldest first."""
        self._lingering: dict[Slot, float] = {}
        self._postponed = 0.0
        self._refusing: set[Mirror] = set()
        self._unflushed: dict[Mirror, None] = {}

    @property
    def settled(self) -> bool:
        """Whether all that is wanted has been confirmed, and all else deleted."""
        return not (self._running or self._lingering) and all(each.policy.settled for each in self.mirrors.values())

    @property
    def is_moving(self) -> bool:
        """Whether entries that replace others are still going in."""
        return any(change.replaces for change in self._running.values())

    @property
    def has_refusals(self) -> bool:
        return bool(self._refusing) and any(mirror.refused for mirror in self._refusing)

    def rejected(self, dpid: int, key: Key | None, reason: str) -> None:
        self._refusing.add(self.mirror(dpid))
        self.mirror(dpid).rejected(key, reason)

    def mirror(self, dpid: int) -> Mirror:
        if dpid not in self.mirrors:
            parts = self._clock, self._tasks, self._journal
            mirror = self.mirrors[dpid] = Mirror(dpid, self.wanted[dpid], *parts, self._touch, self._needs_commit)
            mirror.policy.answered = lambda refusal: self.policy_answered(mirror, refusal)
        return self.mirrors[dpid]

    def channel(self, dpid: int) -> Channel | None:
        mirror = self.mirrors.get(dpid)
        return mirror.channel if mirror else None

    def send_frame(self, dpid: int, port: int, frame: bytes) -> None:
        if channel := self.channel(dpid):
            channel.send_frame(frame, port)

    def forward(self, at: tuple[int, int], frame: bytes) -> None:
        """Send a frame that is owed no chain on from the port where it came in."""
        if channel := self.channel(at[0]):
            channel.resubmit(frame, at[1], [call(Table.HOSTS)])

    def owned(self, owner: Hashable) -> Stages:
        return self._owned.get(owner, [])

    def put(
        self,
        owner: Hashable,
        stages: Stages,
        done: Callable[[], None] | None = None,
        failed: Callable[[str], None] | None = None,
        after: Iterable[Hashable] = (),
        last_after: Sequence[Hashable] = (),
        early: Early | None = None,
    ) -> None:
        """Make `stages` all that `owner` has, once the changes of the owners in `after` are in.

        The last stage also waits for those in `last_after`. `early` is called once the first stage is confirmed, or
        directly behind its barrier if no other switch has to confirm it.
        With `failed`, the change waits for switches that are away and stops at the first entry that is refused.
        Without, it does what it can. It takes the place of the owner's last change, whose callbacks are dropped.
        """
        replaces, now = owner in self._owned, self._clock.uptime
        obsolete = self._want(owner, stages)
        self._begin(_Change(owner, stages, done, failed, replaces, now, obsolete, last_after, early), after)

    def amend(
        self,
        owner: Hashable,
        stages: Stages,
        dropped: Iterable[Slot] = (),
        done: Callable[[], None] | None = None,
        after: Iterable[Hashable] = (),
    ) -> None:
        """As `put`, for an owner that shares nothing, has too many entries to list, and states only what changes."""
        obsolete = [slot for slot in dropped if self.wanted[slot[0]].pop(slot[1], None)]
        replaces = False
        for stage in stages:
            for dpid, entry in stage:
                replaces |= self.wanted[dpid].setdefault(entry.key, entry) is not entry
                self.wanted[dpid][entry.key] = entry
        if previous := self._running.get(owner):
            unsent = previous.stages[max(previous.stage, 0) :]
            still_wanted = ([(dpid, e) for dpid, e in stage if self.wanted[dpid].get(e.key) is e] for stage in unsent)
            stages = [*still_wanted, *stages]
            replaces |= previous.replaces
        self._begin(_Change(owner, stages, done, None, replaces, self._clock.uptime, obsolete), after)

    def drop(self, owner: Hashable, linger: bool = False) -> None:
        """Remove what `owner` has: the last stage, which lets traffic in, at once unless `linger`; the rest later."""
        stages = self.owned(owner)
        obsolete = self._want(owner, [])
        del self._owned[owner]
        for dpid, entry in stages[-1] if stages and not linger else ():
            if entry.key not in self.wanted[dpid]:
                self.mirror(dpid).delete(entry.key)
        change = self._running.pop(owner, None)
        self._retire(obsolete + change.obsolete if change else obsolete)
        for follower in change.followers if change else ():
            follower()

    def when_in(self, owner: Hashable, then: Callable[[], None]) -> None:
        if change := self._running.get(owner):
            change.followers.append(then)
        else:
            then()

    def assume_installed(self) -> None:
        """Take it that the switches hold all that is wanted, as after a restart. Each is checked when it connects."""
        for mirror in self.mirrors.values():
            mirror.policy.assume_installed()
            mirror.release_waiters(everyone=True)
        self._tasks.run(inf)
        if self._running:
            self.assume_installed()

    def assume_deleted(self) -> None:
        """Take it that the switches hold nothing that is no longer wanted."""
        for dpid, key in self._lingering:
            if key not in self.wanted[dpid]:
                self.mirror(dpid).delete(key)
        self._lingering.clear()

    def flush(self) -> None:
        """Ask the switches to confirm what they have been sent."""
        while self._unflushed:
            self._unflushed.popitem()[0].flush()

    def postpone(self) -> None:
        """More changes are coming, whose old entries may rely on those that linger."""
        self._postponed = self._clock.uptime + LINGER

    def expire(self) -> None:
        """Delete what has lingered long enough. Entries stay while a change that replaces them is held up."""
        if not self._lingering or (self, "expire") in self._tasks:
            return
        now = next((change.started for change in self._running.values() if change.replaces), self._clock.uptime)
        due = []
        for slot, deadline in self._lingering.items():
            if max(deadline, self._postponed) > now:
                break
            due.append(slot)
        if due:
            self._tasks.start((self, "expire"), self._delete(due, now))

    def _delete(self, due: list[Slot], now: float) -> Steps:
        later: list[Slot] = []
        for number, slot in enumerate(due):
            if order_of_deleting(slot[1]) == FIRST_TO_GO:
                self._delete_if_due(slot, now)
            else:
                later.append(slot)
            if number % _SLICE == 0:
                yield
        for number, slot in enumerate(sorted(later, key=lambda slot: order_of_deleting(slot[1]))):
            self._delete_if_due(slot, now)
            if number % _SLICE == 0:
                yield

    def _delete_if_due(self, slot: Slot, now: float) -> None:
        dpid, key = slot
        if max(self._lingering.get(slot, inf), self._postponed) <= now:
            del self._lingering[slot]
            if key not in self.wanted[dpid]:
                self.mirror(dpid).delete(key)

    def _begin(self, change: _Change, after: Iterable[Hashable]) -> None:
        for slot in change.obsolete:
            self._lingering.pop(slot, None)  # It was wanted again meanwhile, so its time starts anew.
        if previous := self._running.pop(change.owner, None):
            change.obsolete += previous.obsolete
            change.followers = previous.followers
        self._running[change.owner] = change
        change.waiting = 1
        self._wait_for(change, after)
        self._confirmed(change)

    def _wait_for(self, change: _Change, owners: Iterable[Hashable]) -> None:
        for other in owners:
            if other in self._running:
                change.waiting += 1
                self._running[other].followers.append(partial(self._confirmed, change))

    def _touch(self, mirror: Mirror) -> None:
        self._unflushed[mirror] = None
        self.wake()

    def _needs_commit(self, mirror: Mirror) -> None:
        self.uncommitted[mirror] = None
        self.wake()

    def _want(self, owner: Hashable, stages: Stages) -> list[Slot]:
        """Record what `owner` wants, and return what nobody wants any more."""
        before, self._owned[owner] = self._owned.get(owner), stages
        dropped = {(dpid, entry.key) for stage in before for dpid, entry in stage} if before else set()
        for stage in stages:
            for dpid, entry in stage:
                slot, table = (dpid, entry.key), self.wanted[dpid]
                size, table[entry.key] = len(table), entry
                if dropped and slot in dropped:
                    dropped.remove(slot)
                elif len(table) == size:
                    self._sharers[slot] += 1
        obsolete = []
        for slot in dropped:
            if slot not in self._sharers:
                del self.wanted[slot[0]][slot[1]]
                obsolete.append(slot)
            elif (sharers := self._sharers.pop(slot)) > 1:
                self._sharers[slot] = sharers - 1
        return obsolete

    def _confirmed(self, change: _Change, dpid: int = 0, refused: Mapping[Key, str] | None = None) -> None:
        if self._running.get(change.owner) is not change:
            return
        if refused and change.failed:
            own = (refused.get(entry.key) for there, entry in change.stages[change.stage] if there == dpid)
            if reason := next(filter(None, own), None) or self.mirror(dpid).cannot_forward():
                change.failed(reason)
                return
        change.waiting -= 1
        while not change.waiting:
            if change.last_after and change.stage == len(change.stages) - 2:
                self._wait_for(change, change.last_after)
                change.last_after = ()
                continue
            change.stage += 1
            if change.stage == len(change.stages):
                self._finish(change)
                return
            self._send(change, change.stages[change.stage])

    def _send(self, change: _Change, stage: Sequence[Placed]) -> None:
        mirrors, wait_for_reconnect = {}, change.failed is not None
        for dpid, entry in stage:
            mirror = mirrors[dpid] = self.mirrors.get(dpid) or self.mirror(dpid)
            mirror.apply(entry)
        confirmed, awaited = partial(self._confirmed, change), []
        for dpid, mirror in mirrors.items():
            if mirror.wait(confirmed, wait_for_reconnect):
                awaited.append(dpid)
        change.waiting += len(awaited)
        if change.early and (change.stage or awaited == [change.early[0]]):
            (dpid, send), change.early = change.early, None
            self.mirror(dpid).behind_barrier(send)

    def _finish(self, change: _Change) -> None:
        del self._running[change.owner]
        if change.obsolete:
            self._retire(change.obsolete)
        if change.done:
            change.done()
        if change.followers:
            self._tasks.call_all(change.followers)

    def _retire(self, slots: Iterable[Slot]) -> None:
        deadline = self._clock.uptime + LINGER
        for slot in slots:
            if slot[1] not in self.wanted[slot[0]] and slot[1] in self.mirror(slot[0]).entries:
                self._lingering.pop(slot, None)
                self._lingering[slot] = deadline
