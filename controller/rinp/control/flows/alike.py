"""Lets flows that move at the same moment, between the same switches, share one search."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Generic, TypeVar

from rinp.model.ledger import Claim

_Choice = TypeVar("_Choice")

_SHARE_OF_ROOM = 0.01
"""Flows share a search while together they take this much of any resource's room, which barely moves a price."""
_LIFETIME = 5.0
_MOST_KEPT = 1 << 14


@dataclass(slots=True)
class _Kept(Generic[_Choice]):
    choice: _Choice
    claim: Claim
    uses: int
    expires: float


class RecentChoices(Generic[_Choice]):
    def __init__(self, times_fitting: Callable[[Claim], float]) -> None:
        self._times_fitting = times_fitting
        self._kept: dict[Hashable, _Kept[_Choice]] = {}

    def keep(self, question: Hashable, choice: _Choice, claim: Claim, now: float) -> None:
        if uses := int(_SHARE_OF_ROOM * self._times_fitting(claim)):
            if len(self._kept) >= _MOST_KEPT:
                self._kept.clear()
            self._kept[question] = _Kept(choice, claim, uses, now + _LIFETIME)

    def take(self, question: Hashable, now: float) -> _Choice | None:
        kept = self._kept.get(question)
        if kept is None or not kept.uses or kept.expires < now or self._times_fitting(kept.claim) < 1:
            return None
        kept.uses -= 1
        return kept.choice
