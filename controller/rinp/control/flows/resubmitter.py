"""Gives packets back to the switches that sent them up."""

from rinp.control.base.clock import Clock
from rinp.control.switches.installer import Installer
from rinp.pipeline.trace import End

MOST_RETURNS = 32

_REMEMBERED = 5.0
"""Seconds for which a frame is remembered at least, after it was last given back."""


class Resubmitter:
    """Remembers what it gives back, so that no difference between a switch and the controller makes a packet loop."""

    def __init__(self, clock: Clock, installer: Installer) -> None:
        self._clock, self._installer = clock, installer
        self._returns: dict[int, int] = {}
        """How often each frame has come up again, by its hash."""
        self._older: dict[int, int] = {}
        self._next_turnover = 0.0

    def send(self, at: End, frame: bytes) -> None:
        if channel := self._installer.channel(at[0]):
            key = hash((at, frame))
            self._returns.setdefault(key, self._older.pop(key, 0))
            channel.resubmit(frame, at[1])

    def keeps_returning(self, at: End, frame: bytes) -> bool:
        """Count a frame that has come up. A host may send equal frames, so the count starts anew after each drop."""
        if not (self._returns or self._older):
            return False
        key = hash((at, frame))
        returns = self._returns.pop(key, self._older.pop(key, None))
        if returns is not None and returns < MOST_RETURNS:
            self._returns[key] = returns + 1
        return returns == MOST_RETURNS

    def tick(self) -> None:
        if self._clock.uptime >= self._next_turnover:
            self._older, self._returns = self._returns, {}
            self._next_turnover = self._clock.uptime + _REMEMBERED
