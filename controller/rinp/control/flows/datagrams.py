"""Gives each fragment the ports of its datagram, which only the first one shows."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from rinp.control.base.clock import Clock
from rinp.control.base.packets import Packet
from rinp.control.state.journal import Journal
from rinp.pipeline.selector import Selector
from rinp.pipeline.trace import End

LIFETIME = 5.0
"""Seconds for which a datagram that is not complete is remembered."""

_MOST_PER_PORT = 256
"""Such datagrams, and fragments that wait for a first one."""

_Key = tuple[End, Selector, int]


@dataclass(slots=True)
class _Datagram:
    expires: float
    selector: Selector | None = None
    waiting: list[tuple[bytes, Packet]] = field(default_factory=list)
    received: int = 0
    size: int | None = None


class Datagrams:
    def __init__(self, clock: Clock, journal: Journal, then: Callable[[End, bytes, Packet], None]) -> None:
        self._clock, self._journal, self._then = clock, journal, then
        self._open: dict[_Key, _Datagram] = {}
        """The oldest first."""
        self._held: Counter[End] = Counter()

    def add(self, at: End, frame: bytes, packet: Packet) -> None:
        """Pass it on with its datagram's selector: now, or when the first fragment has come."""
        assert packet.fragment
        number, offset, is_last, start = packet.fragment
        key = at, packet.selector.as_fragments(), number
        while self._held[at] >= _MOST_PER_PORT:
            self._close(next(each for each in self._open if each[0] == at))
        if key not in self._open:
            self._open[key] = _Datagram(self._clock.uptime + LIFETIME)
            self._held[at] += 1
        datagram = self._open[key]
        if not offset and datagram.selector not in (None, packet.selector):
            return self._journal.dropped("fragment")
        datagram.received += packet.end - start
        datagram.size = offset + packet.end - start if is_last else datagram.size
        if offset and datagram.selector is None:
            self._held[at] += 1
            return datagram.waiting.append((frame, packet))
        selector = datagram.selector = datagram.selector or packet.selector
        ready, datagram.waiting = [(frame, packet), *datagram.waiting], []
        self._held[at] -= len(ready) - 1
        if datagram.received == datagram.size:
            self._close(key)
        for frame, packet in ready:
            self._then(at, frame, packet._replace(selector=selector))
        return None

    def tick(self) -> None:
        while self._open and self._open[oldest := next(iter(self._open))].expires <= self._clock.uptime:
            self._close(oldest)

    def _close(self, key: _Key) -> None:
        waiting = self._open.pop(key).waiting
        self._held[key[0]] -= 1 + len(waiting)
        for _ in waiting:
            self._journal.dropped("fragment")
