"""The prices of the policy `adaptive`. Time counts in typical flows' durations, and size in their rates."""

import math

import numpy as np

from rinp.model.compiling import compiled
from rinp.model.ledger import Ledger
from rinp.online.search import Floats

_FIRST_LEVEL, _LOWEST_LEVEL, _HIGHEST_LEVEL = 0.3, 0.05, 2.0
_STEEPNESS = 0.7
_GAIN = 0.3
_SPARE = 0.5
"""A level stays as it is while a resource with room for n flows has room for this many times the root of n more."""
_SHORTEST_STEP = 0.01
_REMEMBERED_FLOWS = 200


@compiled
def _fill(
    prices: Floats, levels: Floats, sizes: Floats, units: Floats, load: Floats, rate: float, typical: float
) -> None:
    for resource, size in enumerate(sizes):
        if size > 0:
            free = max(size - load[resource] * units[resource] - rate, 0.0)
            prices[resource] = levels[resource] * math.exp(-_STEEPNESS * free / math.sqrt(size) / math.sqrt(typical))


class LearntPrices:
    """The load of a resource with room for n flows varies by about the root of n. Its price falls from its level, when
    it is full, with the free room in that unit. The level rises where the resource is nearly always full.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._levels, self._sizes, self.units = np.zeros(0), np.zeros(0), np.zeros(0)
        self._flows, self._time = 0, 0.0
        self.rate = self._log_duration = 0.0

    @property
    def duration(self) -> float:
        """The geometric mean, which one reservation for a month hardly moves."""
        return math.exp(self._log_duration)

    def flows_fitting(self, resource: int) -> float:
        """How many typical flows a resource has room for when it is empty; at least 1."""
        return max(float(self._sizes[resource]) / self.rate, 1.0) if self.rate else 1.0

    def resize(self, units: Floats) -> None:
        """`units` has the Mbit/s that one unit of each resource counts as."""
        self.units, self._sizes = units, self._ledger.capacity * units
        self._levels = np.pad(self._levels, (0, len(units) - len(self._levels)), constant_values=_FIRST_LEVEL)

    def observe(self, rate: float, duration: float) -> None:
        if rate > 0 and duration > 0:
            self._flows = min(self._flows + 1, _REMEMBERED_FLOWS)
            self.rate += (rate - self.rate) / self._flows
            self._log_duration += (math.log(duration) - self._log_duration) / self._flows

    def advance(self, now: float) -> None:
        if not self._flows:
            self._time = now
        elif (step := (now - self._time) / self.duration) >= _SHORTEST_STEP:
            load, self._time = (self._ledger.reserved + self._ledger.background) * self.units, now
            exists = self._sizes > 0
            sizes = self._sizes[exists]
            free = np.maximum(sizes - load[exists], 0.0) / np.sqrt(sizes) / math.sqrt(self.rate)
            levels = self._levels[exists] * np.exp(_GAIN * min(step, 1.0) * np.maximum(_SPARE - free, -1.0))
            self._levels[exists] = np.clip(levels, _LOWEST_LEVEL, _HIGHEST_LEVEL)

    def at(self, load: Floats, rate: float) -> Floats:
        """For a flow of this rate on top of `load`."""
        prices = np.zeros(len(self._levels))
        _fill(prices, self._levels, self._sizes, self.units, load, float(rate), float(self.rate or rate or 1.0))
        return prices
