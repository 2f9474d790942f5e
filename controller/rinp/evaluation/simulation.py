"""Every policy on the same arrivals, beside the offline bound."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from rinp.evaluation.findings import Chart
from rinp.evaluation.hindsight import Bound, upper_bound
from rinp.evaluation.replay import Replay, replay
from rinp.evaluation.workload import Arrival
from rinp.jobs import Workers
from rinp.model.route import Route
from rinp.model.scenario import Scenario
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
            "policies": [result.to_dict() | {"share": self.share(result.volume)} for result in self.replays],
            "bound": self.bound._asdict() | {"share": self.share(self.bound.volume)} if self.bound else None,
        }

    def decisions(self) -> Iterator[list[object]]:
        """A table with a row for each flow under each policy."""
        asked = "policy", "name", "time", "from", "to", "rate", "duration"
        yield [*asked, "outcome", "path", "compute", "reason", "later"]
        for result in self.replays:
            later = defaultdict(list)
            for time, index, route in result.changes:
                what = " via ".join(filter(None, _spelt(route))) if route else "displaced"
                later[index].append(f"{time!r}: {what}")
            for index, ((time, request), decision) in enumerate(zip(self.arrivals, result.decisions, strict=True)):
                flow = [result.policy, request.name, time, *request[1:5]]
                if isinstance(decision, Refusal):
                    yield [*flow, decision.cause, "", "", decision.detail, ""]
                else:
                    yield [*flow, "accepted", *_spelt(decision), "", "; ".join(later.get(index, ()))]

    def active_traffic(self) -> Chart:
        chart = Chart("active-traffic", "Active traffic over time", "line", "Minutes", "Mbit/s")
        for result in self.replays:
            for time, rate in zip(result.times, result.active, strict=True):
                chart.add(result.policy, float(time) / 60, float(rate))
        return chart


def simulate(
    scenario: Scenario,
    arrivals: Sequence[Arrival],
    policies: Sequence[str],
    time_limit: float | None,
    workers: Workers,
) -> Simulation:
    """`time_limit` is for the offline bound; with None, there is no bound."""
    # The bound takes longest, so it starts first.
    runs = list(policies) if time_limit is None else [time_limit, *policies]
    noun = "replays" if time_limit is None else f"runs: the offline bound (at most {time_limit:g} s) and the replays"
    results = list(workers.map(partial(_run, scenario, arrivals), runs, noun))
    bound = next((result for result in results if isinstance(result, Bound)), None)
    return Simulation(arrivals, [result for result in results if isinstance(result, Replay)], bound)


def _run(scenario: Scenario, arrivals: Sequence[Arrival], run: str | float) -> Replay | Bound:
    """The replay under a policy, or the bound within so many seconds."""
    return replay(scenario, arrivals, run) if isinstance(run, str) else upper_bound(scenario, arrivals, run)


def _spelt(route: Route) -> tuple[str, str]:
    return " > ".join(route.path), " > ".join(stop.compute for stop in route.stops)
