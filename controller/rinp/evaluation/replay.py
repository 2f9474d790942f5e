"""Arrivals and departures, through the admission code that the controller runs."""

import heapq
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rinp.evaluation.workload import Arrival
from rinp.model.resources import Pool
from rinp.model.route import Arc, Route
from rinp.model.scenario import Scenario
from rinp.model.settings import Policy
from rinp.online import Admission, Baseline, Refusal

POLICIES: tuple[Policy | Baseline, ...] = ("primal-dual", "primal-dual-overbook", "fit", "fewest-hops", "shortest-path")
_SAMPLES = 241


@dataclass(frozen=True)
class Replay:
    """What one policy made of the arrivals."""

    policy: str
    decisions: list[Route | Refusal]
    """One for each arrival."""
    volume: float
    """Mbit admitted."""
    link_peaks: NDArray[np.float64]
    """The highest utilisation that each direction of each link reached."""
    compute_peak: float
    times: NDArray[np.float64]
    """Evenly spaced seconds, at which the next three were read."""
    active: NDArray[np.float64]
    """Mbit/s of the flows in progress."""
    median_link: NDArray[np.float64]
    busiest_link: NDArray[np.float64]

    @property
    def accepted(self) -> int:
        return sum(isinstance(decision, Route) for decision in self.decisions)

    @property
    def link_peak(self) -> float:
        return float(self.link_peaks.max(initial=0.0))

    def to_dict(self) -> dict[str, Any]:
        return {
            "policy": self.policy,
            "accepted": self.accepted,
            "volume": self.volume,
            "link_peak": self.link_peak,
            "compute_peak": self.compute_peak,
            "refusals": dict(Counter(decision.cause for decision in self.decisions if isinstance(decision, Refusal))),
        }


def replay(scenario: Scenario, arrivals: Sequence[Arrival], policy: Policy | Baseline) -> Replay:
    """`arrivals` are in order of time. A flow that ends at the instant of an arrival leaves first."""
    admission = Admission.for_scenario(scenario, policy, scenario.controller.price_slot)
    ledger = admission.ledger
    links = np.array([isinstance(resource, Arc) for resource in ledger.resources], bool)
    pools = np.array([isinstance(resource, Pool) for resource in ledger.resources], bool)
    capacity = np.where(ledger.capacity > 0, ledger.capacity, np.inf)
    peaks = np.zeros(len(capacity))
    times = np.linspace(0, arrivals[-1].time, _SAMPLES)
    readings: list[tuple[float, float, float]] = []
    decisions: list[Route | Refusal] = []
    leaving: list[tuple[float, int]] = []
    volume = 0.0

    # Among events at one instant, arrivals come in their own order and before readings.
    events = heapq.merge(
        ((arrival.time, False, index) for index, arrival in enumerate(arrivals)), ((time, True, 0) for time in times)
    )
    for now, is_reading, index in events:
        while leaving and leaving[0][0] <= now:
            admission.release(heapq.heappop(leaving)[1])
        if is_reading:
            shares = (ledger.reserved / capacity)[links] if links.any() else np.zeros(1)
            readings.append((sum(arrivals[held].request.rate for _, held in leaving), np.median(shares), shares.max()))
            continue
        arrival = arrivals[index]
        answer = admission.decide(arrival.request, now)
        if isinstance(answer, Refusal):
            decisions.append(answer)
            continue
        decisions.append(answer.route)
        admission.hold(index, answer.claim, arrival.request.rate, now, arrival.request.duration)
        heapq.heappush(leaving, (arrival.end, index))
        volume += arrival.volume
        np.maximum(peaks, ledger.reserved / capacity, out=peaks)
    active, median, busiest = np.array(readings).T
    compute_peak = float(peaks[pools].max(initial=0.0))
    return Replay(policy, decisions, volume, peaks[links], compute_peak, times, active, median, busiest)
