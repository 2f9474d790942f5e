"""What a handler works with: the running controller, and ways to wait without holding up its loop."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import eventlet
from eventlet.event import Event

from rinp.api.metrics import Metrics
from rinp.api.stream import Stream
from rinp.control.controller import TICK, Controller
from rinp.control.service.operations import Operations
from rinp.model.traffic import Match

_Item = TypeVar("_Item")

_TURN = 0.002
_SEARCH_DEADLINE = 3.0


@dataclass(frozen=True, slots=True)
class Live:
    controller: Controller
    operations: Operations
    metrics: Metrics
    stream: Stream
    framework: str
    started: float

    def locate(self, match: Match) -> None:
        wait(lambda then: self.operations.locate(match, then), _SEARCH_DEADLINE)

    def await_moves(self, seconds: float = 30.0) -> None:
        """Return when flows have reached their new routes, or the time is up."""
        deadline = time.monotonic() + seconds
        while self.operations.moving and time.monotonic() < deadline:
            eventlet.sleep(TICK)


def wait(subscribe: Callable[[Callable[..., None]], Any], seconds: float) -> None:
    """Hand `subscribe` a callback, and return when that is called or the time is up."""
    called = Event()
    subscribe(lambda *_: None if called.ready() else called.send())
    called.wait(seconds)


def in_turns(items: Iterable[_Item]) -> Iterator[_Item]:
    """The items, with a turn for the event loop every few milliseconds. The controller may change in each."""
    due = time.monotonic() + _TURN
    for item in items:
        yield item
        if time.monotonic() > due:
            eventlet.sleep(0)
            due = time.monotonic() + _TURN
