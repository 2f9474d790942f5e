"""The price of each resource in each time slot: the paper's dual variables x."""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rinp.model.compiling import compiled
from rinp.model.ledger import Claim

_GROWTH, _SEED = range(2)


@compiled
def _update(
    prices: NDArray[np.float64],
    sums: NDArray[np.float64],
    resources: NDArray[np.int64],
    amounts: NDArray[np.float64],
    per_capacity: NDArray[np.float64],
    seed: float,
    first: int,
    end: int,
    sign: int,
) -> None:
    """Add a flow to the slots from `first` to before `end` (sign 1), or take it out (sign -1).

    The paper's update depends on the order of arrivals, so it cannot be undone in any other order. A flow that leaves
    therefore resets the price from two sums that can be undone; the result is exact if all paths weigh the same.
    """
    for index in range(len(resources)):
        resource = resources[index]
        share = amounts[index] * per_capacity[resource]
        growth = sign * math.log1p(share)
        for slot in range(first, end):
            row = slot % len(prices)
            cell = sums[resource, row]
            cell[_GROWTH] += growth
            cell[_SEED] += growth * seed
            if sign > 0:
                prices[row, resource] = prices[row, resource] * (1 + share) + share * seed
            elif cell[_GROWTH] > 1e-12:
                prices[row, resource] = math.expm1(cell[_GROWTH]) * max(cell[_SEED], 0.0) / cell[_GROWTH]
            else:
                prices[row, resource] = cell[_GROWTH] = cell[_SEED] = 0.0


@compiled
def _add_means(prices: NDArray[np.float64], first: int, end: int, means: NDArray[np.float64]) -> None:
    weight = 1 / (end - first)
    for slot in range(first, end):
        row = prices[slot % len(prices)]
        for resource in range(len(row)):
            means[resource] += row[resource] * weight


@dataclass(slots=True)
class _Charge:
    claim: Claim
    per_capacity: NDArray[np.float64]
    seed: float
    length: int
    end: int
    charged_until: int
    due: int = 0


class Prices:
    """Prices over a ring of slots, so that memory does not depend on how long flows last.

    A decision looks at most `horizon` slots ahead. A longer flow is charged for twice that, and again before the
    decisions can see the end of its charge. A flow that overstays is charged for another of its durations.
    """

    def __init__(self, slot: float, horizon: int) -> None:
        self.slot = slot
        self._horizon = horizon
        self._prices, self._sums = np.zeros((2 * horizon, 0)), np.zeros((0, 2 * horizon, 2))
        self._current = 0
        self._charges: dict[Hashable, _Charge] = {}
        self._due: defaultdict[int, set[Hashable]] = defaultdict(set)

    def resize(self, resources: int) -> None:
        added = (0, resources - len(self._sums))
        self._prices, self._sums = np.pad(self._prices, ((0, 0), added)), np.pad(self._sums, (added, (0, 0), (0, 0)))

    def over(self, now: float, duration: float) -> NDArray[np.float64]:
        """The mean price of each resource over the life of a flow that starts now."""
        self._advance(now)
        end = min(max(math.ceil((now + duration) / self.slot), self._current + 1), self._current + self._horizon)
        means = np.zeros(len(self._sums))
        _add_means(self._prices, self._current, end, means)
        return means

    def charge(
        self,
        holder: Hashable,
        claim: Claim,
        per_capacity: NDArray[np.float64],
        seed: float,
        start: float,
        duration: float,
    ) -> None:
        """Raise the prices for a flow. `seed` is the paper's 1/Delta.

        `per_capacity` has 1 over each resource's capacity. It is kept for the refund, and so must not be changed.
        """
        if holder in self._charges:
            self.refund(holder)
        self._advance(start)
        length, end = math.ceil(duration / self.slot) or 1, math.ceil((start + duration) / self.slot)
        charge = _Charge(claim, per_capacity, seed, length, end, self._current)
        self._charges[holder] = charge
        self._extend(holder, charge)

    def refund(self, holder: Hashable) -> None:
        if charge := self._charges.pop(holder, None):
            self._due[charge.due].discard(holder)
            self._apply(charge, self._current, -1)

    def _apply(self, charge: _Charge, first: int, sign: int) -> None:
        _update(
            self._prices, self._sums, *charge.claim, charge.per_capacity, charge.seed, first, charge.charged_until, sign
        )

    def _advance(self, now: float) -> None:
        previous, current = self._current, int(now // self.slot)
        if current <= previous:
            return
        self._current, ring = current, len(self._prices)
        for slot in range(previous, min(current, previous + ring)):
            self._prices[slot % ring] = self._sums[:, slot % ring] = 0.0
        for slot in [slot for slot in self._due if slot <= current]:
            for holder in self._due.pop(slot):
                self._extend(holder, self._charges[holder])

    def _extend(self, holder: Hashable, charge: _Charge) -> None:
        if charge.end <= self._current:
            charge.end = self._current + charge.length
        first = max(charge.charged_until, self._current)
        charge.charged_until = min(charge.end, self._current + 2 * self._horizon)
        self._apply(charge, first, 1)
        charge.due = charge.end if charge.charged_until == charge.end else charge.charged_until - self._horizon
        self._due[charge.due].add(holder)
