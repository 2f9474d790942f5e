"""The two times that the controller keeps."""

from collections.abc import Callable

_LONGEST_STEP = 0.25


class Clock:
    def __init__(self, now: Callable[[], float]) -> None:
        self.now = now
        """Unix time."""
        self.uptime = 0.0
        """Seconds for deadlines. A pause of the controller counts for little, so that it times nothing out."""
        self._last = now()

    def advance(self) -> None:
        now = self.now()
        self.uptime += min(max(now - self._last, 0.0), _LONGEST_STEP)
        self._last = now
