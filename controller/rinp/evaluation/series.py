"""Plans for a series of matrices, each from the one before, and when they are worst."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from itertools import pairwise
from statistics import fmean
from threading import Event
from typing import Any

from rinp.formats.series import Matrix, Series
from rinp.jobs import Workers
from rinp.model.plan import Plan
from rinp.model.route import Route
from rinp.model.traffic import Demand
from rinp.offline import Options, solve, what_if

FROM_START = ("sr-search", "mip", "mip-k")
"""The algorithms that make use of the routes before."""
_LEAST_CHANGE = 0.01
"""A demand has changed if more than this share of it goes another way."""
_BATCH = 16
"""Matrices in one call, where no plan needs another."""
_HOUR = timedelta(hours=1)

Routing = Mapping[str, tuple[Demand, Sequence[Route]]]
"""Each demand of a plan by name, with its routes."""


@dataclass(frozen=True)
class Period:
    """One matrix and its plan, without routes and loads."""

    name: str
    time: datetime | None
    demands: int
    plan: Plan
    changed: int | None = None
    """Demands that go another way than in the last plan. None if this has no plan, or none came before."""
    moved: float | None = None
    """Mbit/s of those demands that go another way."""

    def to_dict(self) -> dict[str, Any]:
        own = {"matrix": self.name, "time": self.time and self.time.isoformat(), "demands": self.demands}
        return own | {"changed": self.changed, "moved": self.moved} | self.plan.summary()


class _Planner:
    """Plans one matrix after another."""

    def __init__(self, series: Series, options: Options, failed: Sequence[str], scale: float) -> None:
        self._series, self._options, self._failed, self._scale = series, options, failed, scale
        self.first: Routing | None = None
        self.last: Routing | None = None
        self._start: Routing = {}

    def plan(self, matrix: Matrix, afresh: bool = False, stop: Event | None = None) -> Period:
        scenario, options = what_if(self._series.scenario(matrix), self._options, self._failed, self._scale)
        if afresh or options.algorithm not in FROM_START:
            self._start = {}
        plan = solve(scenario, replace(options, start=list(_carried_over(self._start, scenario.demands))), None, stop)
        period = Period(matrix.name, matrix.time, len(scenario.demands), plan.figures_only())
        if not plan.found:
            return period
        routes = defaultdict(list)
        for route in plan.routes:
            routes[route.demand].append(route)
        before, self.last = self.last, {d.name: (d, routes[d.name]) for d in scenario.demands if d.name in routes}
        self._start = self.last
        self.first = self.last if self.first is None else self.first
        return _with_changes(period, before, self.last)


def plan_series(
    series: Series,
    matrices: Sequence[Matrix],
    options: Options,
    workers: Workers,
    restart: int | None = None,
    failed: Sequence[str] = (),
    scale: float = 1.0,
) -> list[Period]:
    """A plan for each matrix. With `restart`, every so many begin afresh, and those parts may run side by side."""
    size = (restart or len(matrices)) if options.algorithm in FROM_START else _BATCH
    new_planner = partial(_Planner, series, options, failed, scale)
    if not workers.parallel or size >= len(matrices):
        planner = new_planner()

        def plan(index: int) -> Period:
            return planner.plan(matrices[index], index % size == 0, workers.stop)

        return list(workers.local().map(plan, range(len(matrices)), "matrices planned"))

    parts = [matrices[first : first + size] for first in range(0, len(matrices), size)]
    periods: list[Period] = []
    before: Routing | None = None
    for own, first, last in workers.map(partial(_plan_part, new_planner), parts, f"parts of {size:,} matrices planned"):
        if first is not None:
            opening = next(index for index, period in enumerate(own) if period.plan.found)
            own[opening], before = _with_changes(own[opening], before, first), last
        periods += own
    return periods


def _plan_part(
    new_planner: Callable[[], _Planner], matrices: Sequence[Matrix]
) -> tuple[list[Period], Routing | None, Routing | None]:
    """Also the first and the last plan that was found, for counting the changes between parts."""
    planner = new_planner()
    return list(map(planner.plan, matrices)), planner.first, planner.last


def _carried_over(routing: Routing, demands: Sequence[Demand]) -> Iterator[Route]:
    """The routes that these demands had, with the work that they have now."""
    for demand in demands:
        if demand.name in routing:
            old, routes = routing[demand.name]
            had = {step.function: step.work for step in old.chain}
            ratios = {s.function: s.work / had[s.function] for s in demand.chain if had.get(s.function)}
            for route in routes:
                stops = (stop._replace(work=stop.work * ratios.get(stop.function, 1)) for stop in route.stops)
                yield replace(route, stops=tuple(stops))


def _with_changes(period: Period, before: Routing | None, now: Routing) -> Period:
    if before is None:
        return period
    changed, moved = 0, 0.0
    for name, (demand, routes) in now.items():
        if name in before:
            old, new = _shares(before[name][1]), _shares(routes)
            share = min(old.total(), new.total()) - (old & new).total()
            if share > _LEAST_CHANGE:
                changed, moved = changed + 1, moved + share * demand.rate
    return replace(period, changed=changed, moved=moved)


def _shares(routes: Sequence[Route]) -> Any:
    """A counter of the share that takes each way: its links and its compute hosts."""
    shares: Any = Counter()
    for route in routes:
        shares[route.path, route.lanes, tuple(stop[:3] for stop in route.stops)] += route.share
    return shares


def worst(groups: Iterable[Sequence[Period]]) -> Sequence[Period]:
    """The group with the most matrices that have no plan and, among those, the worst mean of the objective."""

    def badness(plan: Plan) -> float:
        if not plan.found:
            return -(plan.would_fit or 0.0)
        return plan.offered - (plan.accepted or 0.0) if plan.objective == "throughput" else plan.value or 0.0

    def rank(group: Sequence[Period]) -> tuple[int, float]:
        unplanned = [period for period in group if not period.plan.found]
        return len(unplanned), fmean(badness(period.plan) for period in unplanned or group)

    return max(groups, key=rank)


def worst_hour(periods: Sequence[Period]) -> tuple[datetime, Sequence[Period]] | None:
    """The start of the worst hour by the clock, and its matrices. None if they have no times, or are not hourly."""
    times = [period.time for period in periods if period.time]
    if not any(later - earlier <= _HOUR for earlier, later in pairwise(times)):
        return None
    hours = defaultdict(list)
    for time, period in zip(times, periods, strict=True):
        hours[time.replace(minute=0, second=0)].append(period)
    group = worst(hours.values())
    return next(hour for hour in hours if hours[hour] is group), group
