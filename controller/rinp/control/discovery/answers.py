"""Tells an answer that never came from one that was lost between a switch and the controller.

A switch drops packet-ins when their meter or its queue is full, but its rules count them first. So while an answer is
overdue, the question is repeated, and the rule's counter is compared with what the controller has received.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf

from rinp.control.base.clock import Clock
from rinp.control.switches.channel import Reading
from rinp.control.switches.installer import Installer
from rinp.pipeline.punts import PacketIn, punt_keys
from rinp.pipeline.rules import Table
from rinp.pipeline.trace import End

_OVERDUE = _READ_INTERVAL = 0.2
_COUNTER_LAG = 1.0
"""Seconds within which a counter shows a packet. Open vSwitch updates them every 0.5 s."""
_QUEUE = 100
"""Open vSwitch drops no packet-in until this many wait. The meter of answers lets more through at once."""

_Awaited = tuple[End, PacketIn, int]


@dataclass(slots=True)
class _Wait:
    repeat: Callable[[], None]
    period: float
    ends: float
    next_read: float
    packet_ins: int
    """How many the switch had sent when it began."""
    lost: int | None = None
    """The most by which the switch's count has been seen to exceed the controller's."""
    certain_at: float = inf
    """A reading from this time on that shows no more losses proves that nothing has arrived."""
    is_certain: bool = False
    is_judged: bool = False


class Answers:
    """`subject` tells apart the answers of one kind that are awaited on one port."""

    def __init__(self, clock: Clock, installer: Installer) -> None:
        self._clock, self._installer = clock, installer
        self._packet_ins: Counter[int] = Counter()
        self._received: Counter[tuple[End, PacketIn]] = Counter()
        self._waits: dict[_Awaited, _Wait] = {}
        self._watched: dict[_Awaited, _Wait] = {}
        self._reading: set[int] = set()

    def count_packet_in(self, dpid: int) -> None:
        self._packet_ins[dpid] += 1

    def received(self, at: End, kind: PacketIn) -> None:
        """A frame of a kind that answers is about to be read, and so is not lost."""
        self._received[at, kind] += 1

    def expect(
        self,
        at: End,
        kind: PacketIn,
        timeout: float,
        repeat: Callable[[], None] = lambda: None,
        subject: int = 0,
        period: float = 0.0,
    ) -> None:
        """A question was sent, which `repeat` sends again. What comes unasked has a `period` in place of that."""
        key, now = (at, kind, subject), self._clock.uptime
        if key not in self._waits:
            wait = _Wait(repeat, period, now + timeout, now + period + _OVERDUE, self._packet_ins[at[0]])
            self._waits[key] = self._watched[key] = wait

    def stop_expecting(self, at: End, kind: PacketIn, subject: int = 0) -> None:
        self._waits.pop((at, kind, subject), None)
        self._watched.pop((at, kind, subject), None)

    def is_silent(self, at: End, kind: PacketIn, subject: int = 0) -> bool:
        """Whether load cannot be why the answer is missing. Once this has said so, it does until `stop_expecting`."""
        wait = self._waits.get((at, kind, subject))
        if wait is None:
            return True
        is_idle = wait.lost is not None and self._packet_ins[at[0]] - wait.packet_ins < _QUEUE
        if is_idle or wait.is_certain:
            wait.is_judged = True
            self._watched.pop((at, kind, subject), None)
        return wait.is_judged

    def connected(self, dpid: int) -> None:
        """Its counters may have started anew, and a reading that was under way will not come."""
        self._reading.discard(dpid)
        for (at, *_), wait in self._watched.items():
            if at[0] == dpid:
                wait.lost, wait.is_certain = None, False

    def tick(self) -> None:
        now, due = self._clock.uptime, defaultdict[int, dict[_Awaited, _Wait]](dict)
        for key, wait in self._watched.items():
            dpid = key[0][0]
            if wait.next_read <= now and dpid not in self._reading:
                lag = self._installer.mirror(dpid).lag if wait.lost is None else 0.0
                if wait.next_read + lag <= now:
                    due[dpid][key] = wait
        for dpid, waits in due.items():
            if channel := self._installer.mirror(dpid).ready:
                self._reading.add(dpid)
                channel.read_counters([Table.PUNT], partial(self._read, dpid, waits, now))

    def _read(self, dpid: int, waits: dict[_Awaited, _Wait], asked: float, reading: Reading) -> None:
        self._reading.discard(dpid)
        now = self._clock.uptime
        for key, wait in waits.items():
            if self._watched.get(key) is not wait:
                continue
            at, kind, _ = key
            lost = sum(reading.rules.get(each, (0, 0))[0] for each in punt_keys(at[1], kind)) - self._received[at, kind]
            if wait.lost is None or lost > wait.lost:
                wait.lost, wait.certain_at = lost, now + wait.period + _COUNTER_LAG
            wait.is_certain, wait.next_read = asked >= wait.certain_at, asked + _READ_INTERVAL
            if wait.is_certain and now > wait.ends:
                del self._watched[key]
            else:
                wait.repeat()
