"""Every policy on the same arrivals, beside the offline bound."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from rinp.evaluation.findings import Chart
from rinp.evaluation.hindsight import Bound
from rinp.evaluation.replay import Replay
from rinp.evaluation.workload import Arrival
from rinp.online import Refusal


@dataclass(frozen=True)
class Simulation:
    arrivals: Sequence[Arrival]
    replays: Sequence[Replay]
    bound: Bound | None

    @property
    def offered(self) -> float:
        """Mbit."""
        return sum(arrival.volume for arrival in self.arrivals)

    def share(self, volume: float) -> float:
        return volume / self.offered if self.offered else 1.0

    def to_dict(self) -> dict[str, Any]:
        return {
            "flows": len(self.arrivals),
            "offered": self.offered,
            "policies": [replay.to_dict() | {"share": self.share(replay.volume)} for replay in self.replays],
            "bound": self.bound._asdict() | {"share": self.share(self.bound.volume)} if self.bound else None,
        }

    def decisions(self) -> Iterator[list[object]]:
        """A table with a row for each flow under each policy."""
        yield ["policy", "name", "time", "from", "to", "rate", "duration", "outcome", "path", "compute", "reason"]
        for replay in self.replays:
            for (time, request), decision in zip(self.arrivals, replay.decisions, strict=True):
                flow = [
                    replay.policy,
                    request.name,
                    time,
                    request.source,
                    request.target,
                    request.rate,
                    request.duration,
                ]
                if isinstance(decision, Refusal):
                    yield [*flow, decision.cause, "", "", decision.detail]
                else:
                    hosts = " > ".join(stop.compute for stop in decision.stops)
                    yield [*flow, "accepted", " > ".join(decision.path), hosts, ""]

    def active_traffic(self) -> Chart:
        chart = Chart("active-traffic", "Active traffic over time", "line", "Minutes", "Mbit/s")
        for replay in self.replays:
            for time, rate in zip(replay.times, replay.active, strict=True):
                chart.add(replay.policy, float(time) / 60, float(rate))
        return chart
