"""Long work, done in steps between which the event loop runs."""

import time
from collections.abc import Callable, Hashable, Iterator, Sequence

Steps = Iterator[None]
"""Work that yields at least every millisecond or so. Anything may change while it does."""

_AT_ONCE = 200


class Tasks:
    """Tasks take turns, a step each."""

    def __init__(self) -> None:
        self.wake: Callable[[], None] = lambda: None
        self.timer: Callable[[], float] = time.perf_counter
        self._running: dict[Hashable, Steps] = {}

    def __contains__(self, name: Hashable) -> bool:
        return name in self._running

    def __bool__(self) -> bool:
        return bool(self._running)

    def start(self, name: Hashable, steps: Steps) -> None:
        """Run `steps` in place of any task of that name."""
        self._running[name] = steps
        self.wake()

    def ensure(self, name: Hashable, work: Callable[[], Steps]) -> None:
        if name not in self._running:
            self.start(name, work())

    def call_all(self, calls: Sequence[Callable[..., object]], *arguments: object) -> None:
        """Make the calls in order: a few at once, and the rest as a task."""
        for call in calls[:_AT_ONCE]:
            call(*arguments)
        if len(calls) > _AT_ONCE:
            self.start(object(), _in_steps(calls[_AT_ONCE:], arguments))

    def cancel(self, name: Hashable) -> None:
        self._running.pop(name, None)

    def run(self, seconds: float) -> None:
        """Work until all is done or the time is up. A task that raises is dropped."""
        deadline = self.timer() + seconds
        while self._running and self.timer() < deadline:
            for name, steps in list(self._running.items()):
                finished = True
                try:
                    finished = self._running.get(name) is not steps or next(steps, True) is True
                finally:
                    if finished and self._running.get(name) is steps:
                        del self._running[name]


def _in_steps(calls: Sequence[Callable[..., object]], arguments: Sequence[object]) -> Steps:
    for call in calls:
        call(*arguments)
        yield
