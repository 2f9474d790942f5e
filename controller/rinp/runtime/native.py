"""Threads of the operating system beside the event loop. They run on while the loop is busy."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import eventlet
from eventlet import hubs, patcher

threading: Any = patcher.original("threading")
_os = patcher.original("os")


class Bell:
    """Lets any thread have a function called in the event loop."""

    def __init__(self, call: Callable[[], None]) -> None:
        self._call = call
        self._reader, self._writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        eventlet.spawn_n(self._listen)

    def ring(self) -> None:
        with suppress(BlockingIOError):
            _os.write(self._writer, b".")

    def _listen(self) -> None:
        while True:
            hubs.trampoline(self._reader, read=True)
            _os.read(self._reader, 1 << 16)
            self._call()


def start(work: Callable[[], None], crashed: Callable[[BaseException], None]) -> None:
    """`work` must not log: the log's locks are the event loop's."""

    def run() -> None:
        try:
            work()
        except Exception as error:
            crashed(error)

    threading.Thread(target=run, daemon=True).start()
