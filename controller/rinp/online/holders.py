"""Who holds each resource, by priority."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

import numpy as np

from rinp.model.ledger import Claim, Ledger
from rinp.online.search import Floats


@dataclass(slots=True)
class _Level:
    totals: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))
    amounts: defaultdict[int, dict[Hashable, float]] = field(default_factory=lambda: defaultdict(dict))


class Holders:
    """The index by resource is built when room is first short, so a network that has room does not pay for it."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._priorities: dict[Hashable, int] = {}
        """Those other than 0."""
        self._counts: Counter[int] = Counter()
        self._index: defaultdict[int, _Level] | None = None

    def add(self, holder: Hashable, claim: Claim, priority: int) -> None:
        self._counts[priority] += 1
        if priority:
            self._priorities[holder] = priority
        if self._index is not None:
            _enter(self._index[priority], holder, claim)

    def remove(self, holder: Hashable, claim: Claim) -> None:
        priority = self._priorities.pop(holder, 0)
        if self._index is not None:
            level = self._index[priority]
            for resource in claim.resources.tolist():
                level.totals[resource] -= level.amounts[resource].pop(holder, 0.0)
        self._counts[priority] -= 1
        if self._counts[priority] <= 0:
            del self._counts[priority]
            if self._index is not None:
                del self._index[priority]

    def priorities(self) -> list[int]:
        """Those that any holder has, the lowest first."""
        return sorted(self._counts)

    def total(self, priorities: list[int]) -> Floats:
        """What the holders of these priorities have of each resource."""
        total = np.zeros(len(self._ledger.resources))
        for priority in priorities:
            totals = self._level(priority).totals
            total[list(totals)] += list(totals.values())
        return total

    def of(self, resource: int, priority: int) -> Iterator[tuple[Hashable, float]]:
        """Each holder with its amount, the last to come first."""
        return reversed(self._level(priority).amounts[resource].items())

    def _level(self, priority: int) -> _Level:
        if self._index is None:
            self._index = defaultdict(_Level)
            for holder, claim in self._ledger.claims.items():
                _enter(self._index[self._priorities.get(holder, 0)], holder, claim)
        return self._index[priority]


def _enter(level: _Level, holder: Hashable, claim: Claim) -> None:
    for resource, amount in zip(claim.resources.tolist(), claim.amounts.tolist(), strict=True):
        if amount:
            level.amounts[resource][holder] = amount
            level.totals[resource] += amount
