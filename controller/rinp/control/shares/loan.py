"""How much of a port admitted traffic really uses, while unreserved traffic wants more than its share."""

from collections import deque

from rinp.control.switches.channel import MeterReading

_SHORTEST_SAMPLE = 0.04
"""Seconds. Over less, a few packets would look like a high rate."""


class Loan:
    """Reserved capacity is lent once it has gone unused for `memory` seconds. Rates are Mbit/s, and times uptimes."""

    def __init__(self, now: float, memory: float, held: float) -> None:
        self._memory = memory
        self._peaks = deque([(now, held)])
        """The samples that no later one reaches."""
        self._admitted: MeterReading | None = None
        self._offered: tuple[float, int] | None = None
        self._last_wanted = now
        self.rate = 0.0
        """That of its meter, or 0 while nothing is lent."""
        self.renewed = now

    @property
    def used(self) -> float:
        """The highest rate of admitted traffic that is remembered."""
        return self._peaks[0][1]

    def is_wanted(self, now: float) -> bool:
        return now - self._last_wanted <= self._memory

    def expect(self, now: float, rate: float) -> None:
        """Take it that admitted traffic has just had this rate."""
        while self._peaks and self._peaks[-1][1] <= rate:
            self._peaks.pop()
        self._peaks.append((now, rate))
        while now - self._peaks[0][0] > self._memory:
            self._peaks.popleft()

    def count_admitted(self, now: float, reading: MeterReading) -> None:
        """By the switch's clock, since its answers may reach the controller in bunches."""
        last = self._admitted
        if last is None or reading.seconds < last.seconds or reading.octets < last.octets:
            self._admitted = reading
        elif reading.seconds - last.seconds >= _SHORTEST_SAMPLE:
            self._admitted = reading
            self.expect(now, (reading.octets - last.octets) * 8e-6 / (reading.seconds - last.seconds))

    def count_unreserved(self, now: float, octets: int, share: float) -> None:
        """The loan is wanted while these come to most of the share. A meter that is rewritten counts anew."""
        if self._offered and octets >= self._offered[1]:
            since, before = self._offered
            if now - since < min(1.0, self._memory / 2):
                return
            if (octets - before) * 8e-6 / (now - since) > share / 2:
                self._last_wanted = now
        self._offered = now, octets
