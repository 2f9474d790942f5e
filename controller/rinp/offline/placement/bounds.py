"""What one set of link prices proves about every choice of switches.

At fixed prices, each demand takes its cheapest host, so choosing N switches is the p-median problem.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from rinp.model.settings import Objective
from rinp.model.traffic import Demand
from rinp.offline.kernels.arrays import Floats, Ints, ints
from rinp.offline.kernels.medians import UNSERVED, Distances, Trips, price_choices
from rinp.offline.kernels.paths import trees
from rinp.offline.pricing import delay_bound, utilization_bound
from rinp.offline.problem import FULL, Problem
from rinp.offline.run import Run

Choice = tuple[int, ...]
"""Switches by number, ascending."""

_ASCENTS = 60


class Traffic:
    """The demands as trips through one host, which cost no more than their real walks."""

    def __init__(self, problem: Problem, objective: Objective) -> None:
        self.problem, self.objective = problem, objective
        self.plain = np.zeros((len(problem.switches),) * 2)
        """The rate between each two switches that needs no host."""
        shapes: defaultdict[tuple[int, int, float, float], list[float]] = defaultdict(lambda: [0.0, 0.0])
        for demand in problem.scenario.demands:
            ends = problem.node[demand.source], problem.node[demand.target]
            limit = math.inf if demand.max_latency is None else demand.max_latency * (1 + 1e-8)
            if not demand.chain:
                self.plain[ends] += demand.rate
            for arriving, leaving in _trips(demand):
                own = shapes[(*ends, limit, arriving / (arriving + leaving))]
                own[0], own[1] = own[0] + arriving * demand.rate, own[1] + leaving * demand.rate
        source, target, limits, _, arrivals, departures = np.array(
            [(*key, *own) for key, own in shapes.items()]
        ).T.copy()
        self.trips = Trips(source.astype(np.int64), target.astype(np.int64), arrivals, departures, limits)
        self.latencies = self.distances(problem.latency)

    def mean(self, prices: list[Floats]) -> Floats:
        """The prices of a mix of the plans that have these. A link's free capacity mixes, and its delay follows."""
        own = np.maximum(prices, 1e-200)
        mixed: Floats = (
            (own**-0.5).mean(axis=0) ** -2
            if self.objective == "delay"
            else (own / (own @ self.problem.nominal)[:, None]).mean(axis=0)
        )
        return mixed

    def distances(self, length: Floats) -> Distances:
        outward = trees(self.problem.forward, length, ints(range(len(self.problem.switches))))[0]
        return Distances(outward, outward.T.copy())


def _trips(demand: Demand) -> Iterator[tuple[float, float]]:
    """Rates before and after a host, for each Mbit/s of the demand.

    Traffic that first shrinks and then grows can gain by using two hosts. Its growth is then a trip of its own.
    """
    scales = [step.scale for step in demand.chain]
    rates = np.cumprod(scales if demand.ordered else sorted(scales)).tolist() if set(scales) - {1} else scales
    if rates:
        least = min(rates) if min(rates) < min(1, rates[-1]) else rates[-1]
        yield 1.0, least
        if least < rates[-1]:
            yield 0.0, rates[-1] - least


class Prices:
    def __init__(self, traffic: Traffic, on_links: Floats) -> None:
        self._traffic, self.on_links = traffic, on_links
        self._distances = traffic.distances(on_links)
        problem, used = traffic.problem, traffic.plain > 0
        self._plain = float(traffic.plain[used] @ np.minimum(self._distances.outward[used], UNSERVED))
        self._supply = FULL * float(on_links @ problem.capacity[: problem.links]) * (1 + 1e-9)
        price = np.concatenate([on_links, np.zeros(problem.size - problem.links)])
        bound = delay_bound if traffic.objective == "delay" else utilization_bound
        # Either bound is linear in what the traffic pays.
        self._offset = bound(problem, price, np.zeros(1))
        self._slope = (
            1.0 if bound is delay_bound else bound(problem, price, np.array([self._supply])) / (self._supply or 1)
        )

    def costs(self, bases: Ints, paid: Floats | None = None) -> Floats:
        """What the trips pay with each base and each one switch more; see `price_choices`."""
        traffic, nodes = self._traffic, len(self._traffic.plain)
        paid = np.full(len(traffic.trips.source), UNSERVED) if paid is None else paid
        totals = np.zeros((len(bases), nodes))
        price_choices(traffic.trips, self._distances, traffic.latencies, bases, paid, totals, np.empty(nodes))
        return totals

    def bounds(self, costs: Floats) -> Floats:
        """The least objective of choices that have these costs; infinite where the traffic cannot fit."""
        costs = costs + self._plain
        return np.where(costs > self._supply, np.inf, self._offset + self._slope * costs)

    def cheap_choice(self, count: int, run: Run) -> Choice:
        """Add the best switch until there are enough, then swap while that helps and there is time."""
        choice: Choice = ()
        bases, least = np.zeros((1, 0), np.int64), np.inf
        while not (len(choice) == count and run.over):
            costs = self.costs(bases)
            np.put_along_axis(costs, bases, np.inf, axis=1)
            base, switch = np.unravel_index(costs.argmin(), costs.shape)
            if len(choice) == count and costs[base, switch] >= least * (1 - 1e-9):
                break
            choice, least = tuple(sorted([*bases[base].tolist(), int(switch)])), costs[base, switch]
            bases = without_each(choice) if len(choice) == count else np.array([choice])
        return choice

    def bound_for_all(self, known: Choice, run: Run) -> float:
        """A bound for every choice of this size, by subgradient ascent on what each trip is asked to pay."""
        count, nobody = len(known), np.zeros((1, 0), np.int64)
        asked = np.full(len(self._traffic.trips.source), UNSERVED)
        self.costs(np.array([known]), asked)
        goal, best, pace = float(asked.sum()), 0.0, 1.0
        if goal >= UNSERVED:
            return 0.0
        weight = asked.copy()
        for _ in range(_ASCENTS):
            if run.over:
                break
            savings = asked.sum() - self.costs(nobody, asked.copy())[0]
            chosen = np.argsort(-savings, kind="stable")[:count]
            value = float(asked.sum() - savings[chosen].sum())
            best, pace = max(best, value), pace if value > best else 0.8 * pace
            slope = np.ones(len(asked))
            for switch in chosen:
                paid = asked.copy()
                self.costs(np.array([[switch]]), paid)
                slope -= paid < asked
            if best >= goal * (1 - 1e-4) or not (length := float(weight @ slope**2)):
                break
            asked = asked + pace * (goal - value) / length * weight * slope
        return float(self.bounds(np.array(best)))


def without_each(choice: Choice) -> Ints:
    rows = [choice[:at] + choice[at + 1 :] for at in range(len(choice))]
    return np.array(rows, np.int64).reshape(len(choice), -1 if len(choice) > 1 else 0)
