"""Keeps Python's garbage collector from slowing set-ups, and from stalling the loop."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_YOUNG_OBJECTS = 2000
_CHECK_EVERY, _FULL_EVERY = 16, 20_000
"""Both count bursts."""


def tune_collector() -> None:
    """Young collections stay small, and full ones rare."""
    gc.freeze()
    gc.set_threshold(4 * _YOUNG_OBJECTS, 1, _FULL_EVERY)


class Collector:
    """Rules and flows form no cycles, so what a burst of new flows makes goes to the oldest generation unexamined.

    A package's policy may leave cycles behind. So some bursts are examined, and all of them while that finds garbage.
    """

    def __init__(self) -> None:
        self._bursts, self._leaves_garbage = 0, True

    @contextmanager
    def around(self, is_burst: bool) -> Iterator[None]:
        if is_burst or gc.get_count()[0] > _YOUNG_OBJECTS:
            gc.collect(1)
        yield
        if not is_burst:
            return
        self._bursts += 1
        if self._bursts % _FULL_EVERY == 0:
            gc.collect()  # Freezing resets the count that would start this.
        elif self._leaves_garbage or self._bursts % _CHECK_EVERY == 0:
            self._leaves_garbage = gc.collect(1) > 0
        else:
            gc.freeze()
            gc.unfreeze()
