"""Limits and orders packet-ins, so that a switch's connection is read faster than hosts can fill it."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from rinp.control.base import frames
from rinp.control.base.clock import Clock
from rinp.control.base.tasks import Steps, Tasks
from rinp.control.discovery.answers import Answers
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.pipeline.edge import BUDGETS, Budget, PacketIn, budget_rate
from rinp.pipeline.trace import End

LONGEST_WAIT = 2.0
"""Seconds after which a packet that has not had its turn is dropped."""

_SLICE = 64


@dataclass(slots=True)
class _Queue:
    """What one port sends within one budget."""

    at: End
    tokens: float
    filled: float
    waiting: deque[tuple[float, PacketIn, bytes]] = field(default_factory=deque)


class Inbox:
    """Answers to the controller's own questions are handled at once. For all else, the ports take turns."""

    def __init__(
        self,
        clock: Clock,
        tasks: Tasks,
        journal: Journal,
        config: Config,
        answers: Answers,
        handlers: Mapping[PacketIn, Callable[[End, bytes], None]],
    ) -> None:
        self._clock, self._tasks, self._journal, self._config = clock, tasks, journal, config
        self._answers, self._handlers = answers, handlers
        self._queues: dict[tuple[End, Budget], _Queue] = {}
        self._turns: deque[_Queue] = deque()

    def put(self, at: End, frame: bytes) -> None:
        self._answers.count_packet_in(at[0])
        kind = frames.kind_of(frame)
        if kind is None:
            return self._journal.dropped("other-protocol")
        budget = BUDGETS[kind]
        queue = self._spend(at, budget)
        if queue is None:
            return self._journal.dropped("rate-limit")
        if budget == "answers":
            self._answers.received(at, kind)
            return self._handlers[kind](at, frame)
        if not queue.waiting:
            self._turns.append(queue)
        queue.waiting.append((self._clock.uptime + LONGEST_WAIT, kind, frame))
        return self._tasks.ensure(self, self._serve)

    def tick(self) -> None:
        for queue in self._turns:
            while queue.waiting and queue.waiting[0][0] < self._clock.uptime:
                queue.waiting.popleft()
                self._journal.dropped("overload")
        self._turns = deque(queue for queue in self._turns if queue.waiting)
        if self._turns:
            self._tasks.ensure(self, self._serve)

    def _spend(self, at: End, budget: Budget) -> _Queue | None:
        """The switch's meter does this first, if it has meters. Two seconds' worth may come at once."""
        rate, now = budget_rate(budget, self._config.settings.packet_in_rate), self._clock.now()
        queue = self._queues.get((at, budget)) or self._queues.setdefault((at, budget), _Queue(at, rate, now))
        queue.tokens, queue.filled = min(queue.tokens + (now - queue.filled) * rate, 2 * rate), now
        if queue.tokens < 1:
            return None
        queue.tokens -= 1
        return queue

    def _serve(self) -> Steps:
        served = 0
        while self._turns:
            queue = self._turns.popleft()
            _, kind, frame = queue.waiting.popleft()
            if queue.waiting:
                self._turns.append(queue)
            self._handlers[kind](queue.at, frame)
            served += 1
            if served % _SLICE == 0:
                yield
