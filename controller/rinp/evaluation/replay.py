"""Arrivals and departures, through the admission code that the controller runs."""

import heapq
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rinp.evaluation.carrier import Carrier, Change
from rinp.evaluation.workload import Arrival
from rinp.model.policies import BASELINES, OWN
from rinp.model.resources import Pool
from rinp.model.route import Arc, Route
from rinp.model.scenario import Scenario
from rinp.online import Refusal

POLICIES = (*OWN, *BASELINES)
_SAMPLES = 241


@dataclass(frozen=True)
class Replay:
    """What one policy made of the arrivals."""

    policy: str
    decisions: list[Route | Refusal]
    """One for each arrival. A route is the flow's first."""
    volume: float
    """Mbit carried: what was admitted, less what flows could not send while they were displaced."""
    link_peaks: NDArray[np.float64]
    """The highest utilisation that each direction of each link reached."""
    compute_peak: float
    times: NDArray[np.float64]
    """Evenly spaced seconds, at which the next three were read."""
    active: NDArray[np.float64]
    """Mbit/s of the flows in progress."""
    median_link: NDArray[np.float64]
    busiest_link: NDArray[np.float64]
    moves: int
    """How often a flow took another route to make room."""
    changes: list[Change]
    errors: Counter[str]
    """Those of a package's policy."""

    @property
    def accepted(self) -> int:
        return sum(isinstance(decision, Route) for decision in self.decisions)

    @property
    def hops(self) -> float:
        """The mean of the flows' first routes."""
        return sum(len(each.path) - 1 for each in self.decisions if isinstance(each, Route)) / (self.accepted or 1)

    @property
    def link_peak(self) -> float:
        return float(self.link_peaks.max(initial=0.0))

    def to_dict(self) -> dict[str, Any]:
        return {
            "policy": self.policy,
            "accepted": self.accepted,
            "volume": self.volume,
            "hops": self.hops,
            "moves": self.moves,
            "displaced": sum(change.route is None for change in self.changes),
            "errors": dict(self.errors),
            "link_peak": self.link_peak,
            "compute_peak": self.compute_peak,
            "refusals": dict(Counter(decision.cause for decision in self.decisions if isinstance(decision, Refusal))),
        }


def replay(scenario: Scenario, arrivals: Sequence[Arrival], policy: str) -> Replay:
    """`arrivals` are in order of time. A flow that ends at the instant of an arrival leaves first."""
    carrier, errors = Carrier(scenario, arrivals, policy), Counter[str]()
    carrier.admission.report = lambda text: errors.update([text])
    ledger = carrier.admission.ledger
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
            someone_waits = bool(carrier.waiting)
            carrier.leave(heapq.heappop(leaving)[1])
            if someone_waits:
                np.maximum(peaks, ledger.reserved / capacity, out=peaks)
        if is_reading:
            shares = (ledger.reserved / capacity)[links] if links.any() else np.zeros(1)
            readings.append((carrier.rate, np.median(shares), shares.max()))
            continue
        decisions.append(carrier.arrive(index))
        if isinstance(decisions[-1], Route):
            heapq.heappush(leaving, (arrivals[index].end, index))
            volume += arrivals[index].volume
            np.maximum(peaks, ledger.reserved / capacity, out=peaks)
    while carrier.waiting:
        carrier.leave(heapq.heappop(leaving)[1])
    active, median, busiest = np.array(readings).T
    figures = volume - carrier.lost, peaks[links], float(peaks[pools].max(initial=0.0)), times, active, median, busiest
    return Replay(policy, decisions, *figures, carrier.moves, carrier.changes, errors)
