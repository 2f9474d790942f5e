"""Flow arrivals: the paper's random workload, or a trace."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rinp.formats import text
from rinp.formats.draft import chain_of, distinct
from rinp.formats.sheets import ENDS, RATES
from rinp.formats.table import Table, has_columns
from rinp.model.endings import apart_from_service, service_of
from rinp.model.errors import InputError
from rinp.model.fields import LARGEST
from rinp.model.scenario import Scenario
from rinp.model.traffic import Demand, Step, TrafficClass
from rinp.online import Request
from rinp.online.request import ANYWHERE

MAX_FLOWS = 1_000_000
_PER_DEMAND = 2.0
_LEAST_SHARE = 0.05
"""A Gaussian rate is kept at or above this share of its mean."""
_TRACE = {
    **ENDS,
    "time": "time times start starttime arrival",
    "duration": "duration durations length lifetime",
    "rate": RATES,
    "name": "name id",
    "class": "class",
    "work": "work",
    "function": "function",
}
_SECONDS = {
    "ms": 1e-3,
    "s": 1.0,
    "sec": 1.0,
    "seconds": 1.0,
    "min": 60.0,
    "minutes": 60.0,
    "h": 3600.0,
    "hours": 3600.0,
}


class Arrival(NamedTuple):
    time: float
    request: Request

    @property
    def end(self) -> float:
        return self.time + self.request.duration

    @property
    def volume(self) -> float:
        """Mbit over the flow's life: what admission tries to maximise (the paper's tau h)."""
        return self.request.rate * self.request.duration


@dataclass(frozen=True, kw_only=True)
class Workload:
    """Poisson arrivals, lognormal durations and Gaussian rates. The defaults are the paper's."""

    minutes: float = 20.0
    arrivals_per_minute: float | None = None
    """In all; by default two for each demand."""
    mean_duration: float = 180.0
    duration_sigma: float = 0.5
    mean_rate: float | None = None
    """By default, whatever makes the flows of a demand add up to its rate in the long run."""
    rate_spread: float = 10 / 85
    """The standard deviation of rates, as a share of their mean."""
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("minutes", "arrivals_per_minute", "mean_duration", "mean_rate"):
            value = getattr(self, name)
            if value is not None and not 0 < value <= 1e9:
                raise InputError(f"--{name.replace('_', '-')} must be above 0 and at most 1e9, not {value}")
        for name, most in [("duration_sigma", 5), ("rate_spread", 5), ("seed", 2**63)]:
            if not 0 <= getattr(self, name) <= most:
                raise InputError(f"--{name.replace('_', '-')} must be from 0 to {most}, not {getattr(self, name)}")

    def arrivals(self, scenario: Scenario) -> list[Arrival]:
        """Flows that take the scenario's demands in turn, for their ends, their chain and its work per Mbit/s."""
        demands = [demand for demand in scenario.demands if demand.rate > 0]
        if not demands:
            raise InputError("the workload needs demands; add --demands or --uniform-demands, or replay a --trace")
        per_minute = self.arrivals_per_minute or _PER_DEMAND * len(demands)
        if per_minute * self.minutes > MAX_FLOWS:
            raise InputError(f"that is more than {MAX_FLOWS:,} flows; lower --minutes or --arrivals-per-minute")
        random = np.random.default_rng(self.seed)
        count = int(random.poisson(per_minute * self.minutes))
        if not count:
            raise InputError("no flow arrives in that time; raise --minutes or --arrivals-per-minute")
        times = np.sort(random.uniform(0, 60 * self.minutes, count))
        sigma = self.duration_sigma
        durations = np.exp(math.log(self.mean_duration) - sigma**2 / 2 + sigma * random.standard_normal(count))
        factors = np.maximum(1 + self.rate_spread * random.standard_normal(count), _LEAST_SHARE)
        at_once = per_minute / len(demands) * self.mean_duration / 60
        arrivals = []
        for index, (time, duration, factor) in enumerate(np.column_stack([times, durations, factors]).tolist()):
            demand = demands[index % len(demands)]
            rate = factor * (self.mean_rate or demand.rate / at_once)
            name = f"{demand.name}#{index // len(demands)}"
            request = _ending(scenario, Request(name, demand.source, demand.target, rate, duration, _at(rate, demand)))
            arrivals.append(Arrival(time, request._replace(max_latency=demand.max_latency, priority=demand.priority)))
        return arrivals


def _ending(scenario: Scenario, request: Request) -> Request:
    """A flow whose last step is a service ends at that step's host."""
    if service := service_of(request.chain, scenario.functions):
        return request._replace(target=ANYWHERE, barred=apart_from_service(service, request.chain, scenario.compute))
    return request


def _at(rate: float, traffic: Demand | TrafficClass) -> tuple[Step, ...]:
    """The chain of `traffic`, with its work in proportion to another rate."""
    factor = rate / traffic.rate if traffic.rate else 1.0
    return tuple(step.model_copy(update={"work": min(step.work * factor, LARGEST)}) for step in traffic.chain)


def read_trace(
    path: str, scenario: Scenario, warn: text.Warn, encoding: str | None = None, decimal_mark: str | None = None
) -> list[Arrival]:
    """The flows in a CSV file, in order of time. A row's class supplies what the row leaves out."""
    document = text.read(path, warn, encoding)
    table = Table.find(document, has_columns(_TRACE, "from", "to"), decimal_mark)
    if not table:
        raise document.error("a trace needs a header such as 'time,from,to,rate,duration,work'")
    table.name_columns(
        _TRACE, "time", *(() if has_columns(_TRACE, "class")(table.header.cells) else ("rate", "duration"))
    )
    places = {host.name: host.at for host in scenario.hosts} | {name: name for name in scenario.switches}
    classes = {kind.name: kind for kind in scenario.classes}
    clock, stopwatch = _seconds(table, "time"), _seconds(table, "duration")
    names = distinct([table.text(row, "name") or f"f{index}" for index, row in enumerate(table.rows)])
    arrivals = []
    numbers = table.amounts("time", "duration", "rate", "work", plain=("time", "duration", "work"))
    for name, row, (time, duration, rate, work) in zip(names, table.rows, numbers, strict=True):
        ends = [table.text(row, end, needed=True) for end in ("from", "to")]
        for end in ends:
            if end and end not in places:
                document.report_unknown("switch or host", end, places, row.line)
        kind = classes.get(table.text(row, "class"))
        if table.text(row, "class") and not kind:
            document.report_unknown("class", table.text(row, "class"), classes, row.line)
            continue
        rate = kind.rate if kind and rate is None else rate
        duration = (kind.duration if kind else None) if duration is None else duration * stopwatch
        function = table.text(row, "function")
        if time is None or rate is None or not duration:
            document.report("a flow needs a time, a rate and a duration above 0", row.line)
        elif len(function) > 256 or (function and work is None):
            document.report("'function' needs a name of at most 256 characters, and 'work' beside it", row.line)
        elif not document.problems:
            chain = _at(rate, kind) if kind and work is None else chain_of(work, function)
            request = _ending(scenario, Request(name, places[ends[0]], places[ends[1]], rate, duration, chain))
            if kind:
                request = request._replace(
                    max_latency=kind.max_latency, symmetric=kind.symmetric, priority=kind.priority
                )
            arrivals.append(Arrival(time * clock, request))
    if not table.rows:
        document.report("holds no flows")
    document.raise_problems()
    first = min(arrival.time for arrival in arrivals)  # So that Unix times do as well as times from 0.
    return sorted((Arrival(time - first, request) for time, request in arrivals), key=lambda arrival: arrival.time)


def _seconds(table: Table, column: str) -> float:
    """The unit in a header such as `duration (min)`."""
    found = re.search(r"[(\[]\s*(\w+)", table.heading(column)) if table.has(column) else None
    unit = found[1].lower() if found else "s"
    if unit not in _SECONDS:
        table.document.report_unknown("unit of time", unit, _SECONDS, table.header.line)
    return _SECONDS.get(unit, 1.0)
