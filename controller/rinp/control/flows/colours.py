"""Keeps flows of classes apart that a function cannot tell apart: the same 5-tuple in two VLANs, or around a router."""

from collections import deque
from collections.abc import Container
from itertools import count

from rinp.control.base.clock import Clock
from rinp.control.switches.mirror import LINGER
from rinp.pipeline.selector import Selector

_Identity = tuple[int | None, int]
"""A VLAN and a crossing."""


class Colours:
    """A colour stays taken for a while after its flow, as packets may still be inside a function."""

    def __init__(self, clock: Clock, live: Container[Selector]) -> None:
        self._clock, self._live = clock, live
        self._taken: dict[tuple[object, ...], dict[_Identity, int]] = {}
        self._ended: deque[tuple[float, Selector]] = deque()

    def take(self, selector: Selector, stored: int | None = None) -> int:
        colours = self._taken.setdefault(_connection(selector), {})
        free = (colour for colour in count(1) if colour not in colours.values())
        return colours.setdefault(selector[-2:], stored or next(free))

    def release(self, selector: Selector) -> None:
        self._ended.append((self._clock.uptime + 2 * LINGER, selector))

    def variants(self, packet: Selector) -> list[Selector]:
        """The packet, and the same 5-tuple in each VLAN and crossing that has a colour."""
        if not (others := self._taken and self._taken.get(_connection(packet))):
            return [packet]
        return [packet, *(packet._replace(vlan=each[0], crossing=each[1]) for each in others if each != packet[-2:])]

    def tick(self) -> None:
        while self._ended and self._ended[0][0] <= self._clock.uptime:
            selector = self._ended.popleft()[1]
            if selector not in self._live and selector.reversed() not in self._live:
                colours = self._taken.get(_connection(selector), {})
                colours.pop(selector[-2:], None)
                if not colours:
                    self._taken.pop(_connection(selector), None)


def _connection(selector: Selector) -> tuple[object, ...]:
    return selector.protocol, *sorted([(selector.src, selector.src_port or 0), (selector.dst, selector.dst_port or 0)])
