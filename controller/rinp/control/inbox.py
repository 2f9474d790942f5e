"""Limits and orders packet-ins, so that load never fills a switch's connection, in either direction."""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import partial

from rinp.control.base import frames
from rinp.control.base.clock import Clock
from rinp.control.base.tasks import Steps, Tasks
from rinp.control.discovery.answers import Answers
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.switches.installer import Installer
from rinp.pipeline.punts import BUDGETS, PAUSE, Budget, PacketIn, budget_rate, pause_rule
from rinp.pipeline.trace import End

LONGEST_WAIT = 2.0
"""Seconds after which a packet that has not had its turn is dropped."""
MOST_WAITING = 2000
"""With more packets waiting in all, the switches pause each port that has more than `_SHARE` of them."""

_SHARE = 32
_BATCH = 32
_MOST_UNCONFIRMED = 3 * _BATCH
"""The most packets of one switch that are handled before it has caught up. Probes queue behind what they cause."""
_SLICE = 128


@dataclass(slots=True)
class _Queue:
    """What one port sends within one budget."""

    at: End
    tokens: float
    filled: float
    waiting: deque[tuple[float, PacketIn, bytes]] = field(default_factory=deque)
    next_pause: float = 0.0


@dataclass(slots=True)
class _Switch:
    turns: deque[_Queue] = field(default_factory=deque)
    """Its queues that are not empty."""
    unconfirmed: int = 0


class Inbox:
    """Answers to the controller's own questions are handled at once. For all else, switches and ports take turns."""

    def __init__(
        self,
        clock: Clock,
        tasks: Tasks,
        journal: Journal,
        config: Config,
        installer: Installer,
        answers: Answers,
        handlers: Mapping[PacketIn, Callable[[End, bytes], None]],
        together: Callable[[], AbstractContextManager[None]],
    ) -> None:
        """The packets of one step are handled inside `together`."""
        self._together = together
        self._clock, self._tasks, self._journal, self._config = clock, tasks, journal, config
        self._installer, self._answers, self._handlers = installer, answers, handlers
        self._queues: dict[tuple[End, Budget], _Queue] = {}
        self._switches: defaultdict[int, _Switch] = defaultdict(_Switch)
        self._ready: dict[int, _Switch] = {}
        """Those that may have a turn, in order."""

    @property
    def due(self) -> int:
        """The packets that wait at switches which may have a turn."""
        return sum(len(queue.waiting) for switch in self._ready.values() for queue in switch.turns)

    def connected(self, dpid: int) -> None:
        """What waits from its last connection is forgotten, as are the barriers that were under way."""
        self._ready.pop(dpid, None)
        for queue in self._switches.pop(dpid, _Switch()).turns:
            queue.waiting.clear()

    def put(self, at: End, frame: bytes, is_copy: bool) -> None:
        self._answers.count_packet_in(at[0])
        kind = "copy" if is_copy else frames.kind_of(frame)
        if kind is None:
            return self._journal.dropped("other-protocol")
        budget = BUDGETS[kind]
        queue = self._spend(at, budget)
        if queue is None:
            return self._journal.dropped("rate-limit")
        if budget == "answers":
            self._answers.received(at, kind)
            return self._handlers[kind](at, frame)
        queue.waiting.append((self._clock.uptime + LONGEST_WAIT, kind, frame))
        if len(queue.waiting) == 1:
            self._switches[at[0]].turns.append(queue)
            self._schedule(at[0])
        return None

    def tick(self) -> None:
        now, queues = self._clock.uptime, list[_Queue]()
        for dpid, switch in self._switches.items():
            if switch.turns:
                switch.turns = deque(queue for queue in switch.turns if self._drop_stale(queue))
                queues += switch.turns
                self._schedule(dpid)
        if sum(len(queue.waiting) for queue in queues) > MOST_WAITING:
            for queue in queues:
                channel = self._installer.channel(queue.at[0])
                if channel and len(queue.waiting) > _SHARE and queue.next_pause <= now:
                    queue.next_pause = now + PAUSE / 2
                    channel.apply(pause_rule(queue.at[1], queue.waiting[0][1]))

    def _drop_stale(self, queue: _Queue) -> bool:
        """Returns whether any packet is left."""
        while queue.waiting and queue.waiting[0][0] < self._clock.uptime:
            queue.waiting.popleft()
            self._journal.dropped("overload")
        return bool(queue.waiting)

    def _spend(self, at: End, budget: Budget) -> _Queue | None:
        """The switch's meter does this first, if it has meters. Two seconds' worth may come at once."""
        rate, now = budget_rate(budget, self._config.settings.packet_in_rate), self._clock.now()
        queue = self._queues.get((at, budget)) or self._queues.setdefault((at, budget), _Queue(at, rate, now))
        queue.tokens, queue.filled = min(queue.tokens + (now - queue.filled) * rate, 2 * rate), now
        if queue.tokens < 1:
            return None
        queue.tokens -= 1
        return queue

    def _schedule(self, dpid: int) -> None:
        self._ready[dpid] = self._switches[dpid]
        self._tasks.ensure(self, self._serve)

    def _serve(self) -> Steps:
        while True:
            to_confirm: list[tuple[int, _Switch]] = []
            try:
                with self._together():
                    self._serve_slice(to_confirm)
            finally:
                for dpid, switch in to_confirm:
                    if channel := self._installer.channel(dpid):
                        channel.barrier(partial(self._confirmed, dpid, switch))
            if not self._ready:
                return
            yield

    def _serve_slice(self, to_confirm: list[tuple[int, _Switch]]) -> None:
        ready, served = self._ready, 0
        while ready and served < _SLICE:
            dpid = next(iter(ready))
            switch = ready.pop(dpid)
            if switch.turns and switch.unconfirmed < _MOST_UNCONFIRMED:
                ready[dpid], served = switch, served + 1
                switch.unconfirmed += 1
                if switch.unconfirmed % _BATCH == 0:
                    to_confirm.append((dpid, switch))
                self._serve_one(switch)

    def _serve_one(self, switch: _Switch) -> None:
        queue = switch.turns.popleft()
        _, kind, frame = queue.waiting.popleft()
        if queue.waiting:
            switch.turns.append(queue)
        self._handlers[kind](queue.at, frame)

    def _confirmed(self, dpid: int, switch: _Switch) -> None:
        switch.unconfirmed -= _BATCH
        self._schedule(dpid)
