"""Which flow a rule belongs to, as the switch stores it."""

from enum import IntEnum
from typing import NamedTuple

REFUSED = 2**63
"""The cookie of the rules that drop a refused flow, pause a port or lend capacity. They expire by themselves."""


class Direction(IntEnum):
    FORWARD = 0
    REPLY = 1


FORWARD, REPLY = _DIRECTIONS = tuple(Direction)


class Cookie(NamedTuple):
    """A rule of no flow has the flow 0."""

    flow: int
    direction: Direction = FORWARD

    @classmethod
    def parse(cls, number: int) -> "Cookie":
        return cls(number >> 1, _DIRECTIONS[number & 1])


def cookie_of(flow: int, direction: Direction) -> int:
    return flow << 1 | direction
