"""Drives a controller: ticks it, and flushes it once after each burst of events."""

import logging
import time
from collections.abc import Callable

import eventlet

from rinp.control.controller import TICK, Controller
from rinp.runtime.collector import Collector

_log = logging.getLogger("rinp")

_WATCH_INTERVAL = 0.01
_LONGEST_TURN = 0.025
_BURST = 16


def steady_clock() -> Callable[[], float]:
    """Unix time that never jumps while the process runs."""
    offset = time.time() - time.monotonic()
    return lambda: time.monotonic() + offset


class Loop:
    """Green threads only change over where they wait, and the controller never does. So any of them may call it."""

    def __init__(self, controller: Controller) -> None:
        self.is_active: Callable[[], bool] = lambda: True
        """While this is false, as on a standby, the controller gets no ticks and no packets."""
        self.tick_listeners: list[Callable[[], None]] = []
        """Called before each tick, and also while it gets none."""
        self.lag_listeners: list[Callable[[float], None]] = []
        """Told how late each tick is, in seconds."""
        self.longest_stall = 0.0
        """The most seconds for which the loop has not had a turn, to within `_WATCH_INTERVAL`."""
        self._writers: set[Callable[[], None]] = set()
        self._chores: list[Callable[[], None]] = []
        self._awake, self._collector = False, Collector()
        self._watched = time.monotonic()
        self.use(controller)

    def use(self, controller: Controller) -> None:
        self.controller = controller
        controller.on_wake(self.wake)

    def wake(self, writer: Callable[[], None] | None = None) -> None:
        """Flush soon, and then call `writer`: nothing leaves for a switch before the state is committed."""
        if writer:
            self._writers.add(writer)
        if not self._awake:
            self._awake = True
            eventlet.spawn_n(self._flush)

    def share_turn(self) -> None:
        """Let the other green threads run, if the caller has kept them waiting. Call this between events only."""
        if time.monotonic() > self._watched + _LONGEST_TURN:
            eventlet.sleep(0)

    def before_next_tick(self, chore: Callable[[], None]) -> None:
        """Safe in a signal handler, which can interrupt any event."""
        self._chores.append(chore)

    def run(self) -> None:
        eventlet.spawn_n(self._watch)
        while True:
            due = time.monotonic() + TICK
            eventlet.sleep(TICK)
            for listener in self.lag_listeners:
                listener(max(time.monotonic() - due, 0.0))
            try:
                while self._chores:
                    self._chores.pop(0)()
                for tick_listener in self.tick_listeners:
                    tick_listener()
                if self.is_active():
                    self.controller.tick()
            except Exception:
                _log.exception("a tick failed; the controller goes on")

    def _watch(self) -> None:
        while True:
            self._watched = time.monotonic()
            eventlet.sleep(_WATCH_INTERVAL)
            self.longest_stall = max(self.longest_stall, time.monotonic() - self._watched - _WATCH_INTERVAL)

    def _flush(self) -> None:
        try:
            with self._collector.around(is_burst=self.controller.waiting_packets >= _BURST):
                again = self.controller.flush()
        except Exception:
            _log.exception("a task failed; the controller goes on")
            again = bool(self.controller.tasks)
        finally:
            self._awake = False
            while self._writers:
                self._writers.pop()()
        if again:
            self.wake()
