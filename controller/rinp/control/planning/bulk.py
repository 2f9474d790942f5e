"""Bulk classes in a plan: what the solver is told of them, and whether its splits are worth applying."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rinp.control.bulk.classes import BulkClasses, Splits
from rinp.control.bulk.matrix import Matrix
from rinp.control.bulk.routes import Carried, Pair, with_work
from rinp.control.bulk.state import BulkClass, Split
from rinp.control.flows.router import Router
from rinp.model.ledger import BULK
from rinp.model.route import Route
from rinp.model.traffic import Step, TrafficClass
from rinp.online.request import backwards

_LEAST_RATE = 1e-4
"""Mbit/s. A pair with less keeps its routes."""
_TOLERANCE = 0.01
"""Measured overloads that differ by less are the same."""


class Part(NamedTuple):
    """One direction of a pair. A plan splits the larger, and the other takes the same routes backwards."""

    bulk: BulkClass
    traffic: TrafficClass
    pair: Pair
    is_reply: bool
    is_larger: bool
    rate: float
    chain: tuple[Step, ...]
    routes: tuple[Route, ...]


def parts(classes: BulkClasses) -> Iterator[Part]:
    for bulk in list(classes.by_name.values()):
        traffic = bulk.traffic
        for pair, carried in bulk.carried.items():
            rates = bulk.rates_of(pair)
            if bulk.service:  # The planner chooses where a demand ends, and not where it starts.
                rates = max(rates), 0.0
            for is_reply in False, True:
                rate, routes, is_larger = rates[is_reply], carried[is_reply], is_reply == (rates[1] > rates[0])
                if rate >= _LEAST_RATE and routes and len(routes[0].stops) == len(traffic.chain):
                    works = {step.function: step.work * rate * is_larger / traffic.rate for step in traffic.chain}
                    steps = backwards(traffic.chain) if is_reply else traffic.chain
                    chain = tuple(step.model_copy(update={"work": works[step.function]}) for step in steps)
                    routes = tuple(with_work(route, traffic, rate * is_larger) for route in routes)
                    yield Part(bulk, traffic, pair, is_reply, is_larger, rate, chain, routes)


class BulkPlans:
    def __init__(self, router: Router, classes: BulkClasses, matrix: Matrix) -> None:
        self._router, self.classes, self._matrix = router, classes, matrix

    def splits(self, moves: Sequence[tuple[Part, Sequence[Route]]]) -> Splits:
        """Those of a plan's moves whose class is still the same."""
        splits: dict[BulkClass, dict[Pair, Split]] = {}
        for (bulk, traffic, pair, is_reply, _, rate, *_), routes in moves:
            if self.classes.by_name.get(traffic.name) is bulk and bulk.traffic == traffic:
                forward = map(self.classes.routes(bulk).backwards, routes) if is_reply else routes
                if not self._router.fault(routes) and (kept := [each for each in forward if each]):
                    splits.setdefault(bulk, {})[pair] = Split(
                        rate, tuple(replace(each, latency_ms=None) for each in kept)
                    )
        return splits

    def obstacle(self, splits: Splits, margin: float) -> str | None:
        """They must lower an overload, or else the delay by the margin."""
        (overload, delay), (new_overload, new_delay) = self._figures({}), self._figures(splits)
        if abs(new_overload - overload) > _TOLERANCE:
            return None if new_overload < overload else "its splits would overload a link or a compute host"
        if new_delay < delay and new_delay <= delay * (1 - margin):
            return None
        gain = 1 - new_delay / delay if 0 < delay < math.inf else 0.0
        return f"its splits lower the delay by {max(gain, 0):.1%}, and the margin is {margin:.1%}"

    def _figures(self, splits: Splits) -> tuple[float, float]:
        """The sum of the squares of the shares by which capacities are exceeded, as its root, and the delay."""
        ledger = self._router.ledger
        carried = ((bulk, bulk.carried | self._carried(bulk, splits)) for bulk in self.classes.by_name.values())
        claim = ledger.claim(self._matrix.loads(carried))
        loads = ledger.reserved + ledger.background - ledger.background_of(BULK)
        loads[claim.resources] += claim.amounts
        exists = ledger.capacity > 0
        excess = np.maximum(loads[exists] / ledger.capacity[exists] - 1, 0)
        delay = self._router.delay(loads)
        return float(np.linalg.norm(excess)), math.inf if delay is None else delay

    def _carried(self, bulk: BulkClass, splits: Splits) -> dict[Pair, Carried]:
        routes = self.classes.routes(bulk)
        return {pair: routes.carried(pair, split.routes) for pair, split in splits.get(bulk, {}).items()}
