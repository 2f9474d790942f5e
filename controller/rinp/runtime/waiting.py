"""Waiting in a green thread, while the event loop runs on."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import eventlet
from eventlet.event import Event

from rinp.control.controller import TICK

_Item = TypeVar("_Item")

_TURN = 0.002


class GreenWaiting:
    """The service's `Waiting`."""

    def for_call(self, subscribe: Callable[[Callable[..., None]], object], seconds: float) -> None:
        called = Event()
        subscribe(lambda *_: None if called.ready() else called.send())
        called.wait(seconds)

    def until(self, check: Callable[[], bool], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not check() and time.monotonic() < deadline:
            eventlet.sleep(TICK)

    def in_turns(self, items: Iterable[_Item]) -> Iterator[_Item]:
        due = time.monotonic() + _TURN
        for item in items:
            yield item
            if time.monotonic() > due:
                eventlet.sleep(0)
                due = time.monotonic() + _TURN
