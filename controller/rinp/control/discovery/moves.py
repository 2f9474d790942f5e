"""How often each address has changed ports, and so how long a claim to it must wait."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

FIRST_WAIT = 1.0
"""Seconds for which the owner of an address may defend it."""

_FREE_MOVES = 3
_LONGEST_WAIT, _CALM = 16.0, 60.0

_Address = TypeVar("_Address", bound=Hashable)


@dataclass(slots=True)
class _History:
    moves: int
    last: float
    places: list[str]


class Moves(Generic[_Address]):
    """From its fourth move with no calm minute between, an address flaps, and each claim waits twice as long."""

    def __init__(self, describe: Callable[[_Address], str]) -> None:
        self._describe = describe
        self._histories: dict[_Address, _History] = {}

    def moved(self, address: _Address, places: Iterable[str], now: float) -> str | None:
        """Returns a warning if the address has just begun to flap."""
        moves = self._moves(address) + 1
        self._histories[address] = _History(moves, now, sorted(places))
        return self._warning(address) if moves == _FREE_MOVES + 1 else None

    def flaps(self, address: _Address) -> bool:
        return self._moves(address) > _FREE_MOVES

    def wait(self, address: _Address) -> float:
        return min(FIRST_WAIT * 2.0 ** min(max(self._moves(address) - _FREE_MOVES, 0), 16), _LONGEST_WAIT)

    def is_held(self, address: _Address, now: float) -> bool:
        """Whether it flaps, and has not waited since its last move."""
        return self.flaps(address) and now < self._histories[address].last + self.wait(address)

    def warnings(self) -> list[str]:
        return [self._warning(address) for address in self._histories if self.flaps(address)]

    def expire(self, now: float) -> None:
        self._histories = {address: each for address, each in self._histories.items() if now - each.last < _CALM}

    def _moves(self, address: _Address) -> int:
        return self._histories[address].moves if address in self._histories else 0

    def _warning(self, address: _Address) -> str:
        one, other = self._histories[address].places
        return (
            f"{self._describe(address)} flaps between {one} and {other}, and its moves are delayed; "
            "look for a loop or for two hosts that have it, or give its host a port in the scenario"
        )
