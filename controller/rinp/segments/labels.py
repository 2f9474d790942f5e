"""Numbers that switches know things by: MPLS labels, meter ids, and the numbers of stations."""

from collections.abc import Callable
from typing import Literal

Kind = Literal["node", "service", "adjacency", "bypass", "binding", "meter", "station"]
Subject = tuple[int | str, ...]

RANGES: dict[Kind, range] = {
    "meter": range(1, 65_536),
    "station": range(1, 65_536),
    "node": range(16_001, 65_536),
    "service": range(100_001, 200_000),
    "adjacency": range(200_001, 300_000),
    "bypass": range(300_001, 400_000),
    "binding": range(400_001, 2**20),
}


class OutOfNumbersError(Exception):
    """Every number of a kind is in use."""


def kind_of(label: int) -> Kind | None:
    """What an MPLS label stands for, which its number alone tells."""
    return next(
        (kind for kind, numbers in RANGES.items() if kind not in ("meter", "station") and label in numbers), None
    )


class Labels:
    """Gives each subject a number that it keeps until it is freed. A freed number is the last to be used again."""

    def __init__(self, changed: Callable[[int, Kind, Subject | None], None] = lambda *_: None) -> None:
        self._changed = changed
        self.numbers: dict[Kind, dict[Subject, int]] = {kind: {} for kind in RANGES}
        self._taken: dict[Kind, set[int]] = {kind: set() for kind in RANGES}
        self._last = {kind: numbers.start - 1 for kind, numbers in RANGES.items()}

    def get(self, kind: Kind, *subject: int | str) -> int:
        number = self.numbers[kind].get(subject)
        if number is None:
            numbers, taken, number = RANGES[kind], self._taken[kind], self._last[kind]
            if len(taken) == len(numbers):
                raise OutOfNumbersError(f"all {len(numbers)} {kind} numbers are in use")
            while (number := number + 1 if number + 1 in numbers else numbers.start) in taken:
                pass
            self._changed(number, kind, subject)
            self.restore(number, kind, subject)
        return number

    def restore(self, number: int, kind: Kind, subject: Subject) -> None:
        self.numbers[kind][subject] = self._last[kind] = number
        self._taken[kind].add(number)

    def free(self, kind: Kind, subject: Subject) -> None:
        number = self.numbers[kind].pop(subject)
        self._taken[kind].remove(number)
        self._changed(number, kind, None)
