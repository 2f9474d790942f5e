"""How often each address has changed ports, and so how long a claim to it must wait."""

from dataclasses import dataclass

from rinp.model import addresses

FIRST_WAIT = 1.0
"""Seconds for which the owner of an address may defend it."""

_FREE_MOVES = 3
_LONGEST_WAIT, _CALM = 16.0, 60.0


@dataclass(slots=True)
class _History:
    moves: int
    last: float
    places: tuple[str, str]


class Moves:
    """From its fourth move with no calm minute between, an address flaps, and each claim waits twice as long."""

    def __init__(self) -> None:
        self._histories: dict[int, _History] = {}

    def moved(self, ip: int, source: str, target: str, now: float) -> str | None:
        """Returns a warning if the address has just begun to flap."""
        moves = self._histories[ip].moves + 1 if ip in self._histories else 1
        history = self._histories[ip] = _History(moves, now, (source, target))
        return _warning(ip, history) if moves == _FREE_MOVES + 1 else None

    def wait(self, ip: int) -> float:
        moves = self._histories[ip].moves if ip in self._histories else 0
        return min(FIRST_WAIT * 2.0 ** min(max(moves - _FREE_MOVES, 0), 16), _LONGEST_WAIT)

    def warnings(self) -> list[str]:
        return [_warning(ip, history) for ip, history in self._histories.items() if history.moves > _FREE_MOVES]

    def expire(self, now: float) -> None:
        self._histories = {ip: each for ip, each in self._histories.items() if now - each.last < _CALM}


def _warning(ip: int, history: _History) -> str:
    one, other = sorted(history.places)
    return (
        f"the address {addresses.to_text(ip)} flaps between {one} and {other}, and its moves are delayed; "
        "look for two hosts that have it, or give its host a port in the scenario"
    )
