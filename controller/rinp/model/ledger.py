"""The one account of who holds how much of each resource."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rinp.model.compiling import compiled
from rinp.model.resources import Resource

SLACK = 1e-9
"""Rounding error that a sum of reservations may have, as a share of the capacity."""
BULK = "bulk"
"""The source of the background that bulk classes make."""


class Claim(NamedTuple):
    """Amounts of resources, by their numbers in a ledger. No number appears twice. Claims share their arrays."""

    resources: NDArray[np.int64]
    amounts: NDArray[np.float64]


@compiled
def _add(
    reserved: NDArray[np.float64],
    holders: NDArray[np.int64],
    resources: NDArray[np.int64],
    amounts: NDArray[np.float64],
    sign: int,
) -> None:
    for index, resource in enumerate(resources):
        holders[resource] += sign
        # A resource that nobody holds goes back to exactly zero, so rounding errors cannot pile up.
        reserved[resource] = max(reserved[resource] + sign * amounts[index], 0.0) if holders[resource] else 0.0


@compiled
def _times_fitting(
    limit: NDArray[np.float64],
    reserved: NDArray[np.float64],
    resources: NDArray[np.int64],
    amounts: NDArray[np.float64],
) -> float:
    times = 1e18
    for index, resource in enumerate(resources):
        if amounts[index] > 0:
            times = min(times, (limit[resource] - reserved[resource]) / amounts[index])
    return max(times, 0.0)


class Ledger:
    """Capacities and reservations as arrays. A resource keeps its number for good, so claims outlive a topology."""

    def __init__(self) -> None:
        self.resources: list[Resource] = []
        self.numbers: dict[Resource, int] = {}
        self.claims: dict[Hashable, Claim] = {}
        self.capacity = np.zeros(0)
        self._limit = np.zeros(0)
        self.reserved = np.zeros(0)
        self.background = np.zeros(0)
        """What nobody reserved, and new flows still cannot have: measured traffic on links, and work on hosts."""
        self._backgrounds: dict[str, Claim] = {}
        self._holders = np.zeros(0, np.int64)

    def set_capacities(self, capacities: Mapping[Resource, float]) -> None:
        """Make these the resources that exist. The others have no capacity, but keep what is held of them."""
        for resource in capacities:
            if resource not in self.numbers:
                self.numbers[resource] = len(self.resources)
                self.resources.append(resource)
        added = (0, len(self.resources) - len(self.reserved))
        self.reserved, self.background = np.pad(self.reserved, added), np.pad(self.background, added)
        self._holders = np.pad(self._holders, added)
        self.capacity = np.array([capacities.get(resource, 0.0) for resource in self.resources], np.float64)
        self._limit = self.capacity * (1 + SLACK)

    def set_background(self, source: str, amounts: Mapping[Resource, float]) -> None:
        """Replace what one source adds to the background. Resources that have no number yet are left out."""
        self._backgrounds[source] = self.claim({each: amounts[each] for each in amounts if each in self.numbers})
        self.background[:] = 0.0
        for claim in self._backgrounds.values():
            self.background[claim.resources] += claim.amounts

    def background_of(self, source: str) -> NDArray[np.float64]:
        amounts = np.zeros_like(self.background)
        if claim := self._backgrounds.get(source):
            amounts[claim.resources] = claim.amounts
        return amounts

    @contextmanager
    def without(self, resources: Iterable[Resource]) -> Iterator[None]:
        """Within this, the resources have no capacity."""
        numbers = [self.numbers[resource] for resource in resources]
        capacity, limit = self.capacity[numbers], self._limit[numbers]
        self.capacity[numbers] = self._limit[numbers] = 0.0
        try:
            yield
        finally:
            self.capacity[numbers], self._limit[numbers] = capacity, limit

    def claim(self, usage: Mapping[Resource, float]) -> Claim:
        numbers = [self.numbers[resource] for resource in usage]
        return Claim(np.array(numbers, np.int64), np.array(list(usage.values()), np.float64))

    def hold(self, holder: Hashable, claim: Claim) -> None:
        """Reserve `claim` in place of whatever `holder` had."""
        if holder in self.claims:
            self.release(holder)
        self.claims[holder] = claim
        _add(self.reserved, self._holders, *claim, 1)

    def release(self, holder: Hashable) -> None:
        if claim := self.claims.pop(holder, None):
            _add(self.reserved, self._holders, *claim, -1)

    def times_fitting(self, claim: Claim) -> float:
        """How many more such claims there is room for."""
        return _times_fitting(self._limit, self.reserved, *claim)

    def room(self) -> NDArray[np.float64]:
        """What can still be reserved of each resource."""
        return self._limit - self.reserved

    def held(self, resource: Resource) -> float:
        number = self.numbers.get(resource)
        return 0.0 if number is None else float(self.reserved[number])
