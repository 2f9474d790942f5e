"""An upper bound on the traffic that any policy could admit within capacity, had it known every arrival.

The paper's offline model chooses at most one walk for each flow. Small cases are solved as a MIP. Its LP is solved by
generating walks and capacity rows as they are needed, and any prices give a valid bound, so it may be stopped early.
"""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from ortools.linear_solver import pywraplp

from rinp.evaluation.workload import Arrival
from rinp.model.resources import Access, Pool, Resource, compute_capacities, link_capacities
from rinp.model.route import Arc
from rinp.model.scenario import Scenario
from rinp.online import Admission, Request
from rinp.online.request import ANYWHERE

MIP_VARIABLES = 10_000
"""The most variables with which the MIP is tried: flows, times legs, times links and hosts."""
LP_GAP = 0.01
"""The LP counts as solved when the bound is proved to be this close to its optimum."""
_OVERLOAD = 1.002
_ROUGH = "termination_criteria { simple_optimality_criteria { eps_optimal_relative: 1e-3 eps_optimal_absolute: 1e-3 } }"
_MOST_MOMENTS = 1000

Floats = NDArray[np.float64]
Usage = tuple[tuple[int, float], ...]
"""The share of each resource that a walk takes."""


class Bound(NamedTuple):
    volume: float
    """Mbit."""
    model: Literal["MIP", "LP"]
    solved: bool
    """False if time ran out first. The bound is then valid but may be loose."""

    @property
    def label(self) -> str:
        if not self.solved:
            return f"offline bound ({self.model}, stopped early)"
        return "offline optimum (MIP)" if self.model == "MIP" else "offline bound (LP)"


def upper_bound(scenario: Scenario, arrivals: Sequence[Arrival], time_limit: float, mip: bool = True) -> Bound:
    deadline = time.monotonic() + time_limit
    spans, exact = _spans(arrivals)
    bound = _Relaxation(scenario, arrivals, spans).solve(deadline)
    edges = len(link_capacities(scenario.links)) + len(scenario.compute)
    if mip and exact and edges * sum(len(arrival.request.chain) + 1 for arrival in arrivals) <= MIP_VARIABLES:
        integral = _solve_mip(scenario, arrivals, spans, deadline)
        if integral and (integral.solved or integral.volume < bound.volume):
            return integral
    return bound


def _spans(arrivals: Sequence[Arrival]) -> tuple[list[range], bool]:
    """For each flow, the busy moments at which it is active; and whether those are all the busy moments.

    Load peaks only at an arrival that a departure follows. With fewer moments, the bound is looser but valid.
    """
    starts, ends = np.array([(arrival.time, arrival.end) for arrival in arrivals]).T
    gone = np.asarray(np.searchsorted(np.sort(ends), starts, side="right"))
    moments = np.unique(starts[np.append(gone[1:] > gone[:-1], True)])
    stride = math.ceil(len(moments) / _MOST_MOMENTS)
    firsts, lasts = np.searchsorted(moments[::stride], [starts, ends]).tolist()
    return list(map(range, firsts, lasts)), stride == 1


class _Relaxation:
    """The LP. Rows are in shares of capacity, and the objective in mean flows, so that all numbers are near 1."""

    def __init__(self, scenario: Scenario, arrivals: Sequence[Arrival], spans: list[range]) -> None:
        admission = Admission.for_scenario(scenario, "fit", slot=1.0, unit=1.0)
        self.graph, self.room = admission.graph, admission.ledger.capacity * (1 + 1e-9)
        self.capacity = np.where(self.room > 0, admission.ledger.capacity, 1.0)
        self.requests, self.spans = [arrival.request for arrival in arrivals], spans
        self.shapes = [self.graph.shape(request.rate, request.chain, None, request.barred) for request in self.requests]
        self.unit = sum(arrival.volume for arrival in arrivals) / len(arrivals) or 1.0
        self.values = [arrival.volume / self.unit for arrival in arrivals]
        self.size = len(self.room), max(span.stop for span in spans)
        # The LP is very degenerate. PDLP's rough prices settle it several times sooner than GLOP's exact ones.
        self.solver = pywraplp.Solver.CreateSolver("PDLP")
        self.solver.SetSolverSpecificParametersAsString(_ROUGH)
        self.solver.Objective().SetMaximization()
        self.once = [self.solver.Constraint(-math.inf, 1) for _ in arrivals]
        self.walks: dict[tuple[int, Usage], Any] = {}
        self.users: defaultdict[int, list[tuple[range, float, Any]]] = defaultdict(list)
        self.rows: defaultdict[int, dict[int, Any]] = defaultdict(dict)

    def solve(self, deadline: float) -> Bound:
        prices, kept, best, reached = np.zeros(self.size), [0.0] * len(self.values), math.inf, 0.0
        load = np.zeros(self.size)
        while True:
            bound, walks = self._cheapest_walks(prices)
            best = min(best, bound)
            fresh = [(flow, usage) for flow, usage, gain in walks if gain > kept[flow] + 1e-4 * self.values[flow]]
            fresh = [walk for walk in fresh if walk not in self.walks]
            overloaded = [(resource, moment) for resource, moment in _peaks(load) if moment not in self.rows[resource]]
            if best <= reached * (1 + LP_GAP) or not (fresh or overloaded):
                return Bound(best * self.unit, "LP", True)
            for flow, usage in fresh:
                self._add_walk(flow, usage)
            for resource, moment in overloaded:
                self._add_row(resource, moment)
            self.solver.SetTimeLimit(max(1, int(1000 * min(deadline - time.monotonic(), 1e6))))
            if time.monotonic() >= deadline or self.solver.Solve() != self.solver.OPTIMAL:
                return Bound(best * self.unit, "LP", False)
            kept, prices = [row.dual_value() for row in self.once], self._read_prices()
            load, reached = self._read_shares()

    def _cheapest_walks(self, prices: Floats) -> tuple[float, list[tuple[int, Usage, float]]]:
        """The Lagrangian bound at these prices, and each flow's best walk with what it would gain."""
        so_far = np.pad(np.cumsum(prices / self.capacity[:, None], axis=1), ((0, 0), (1, 0))).T
        bound, walks = float(prices.sum()), []
        for flow, (request, shape, span) in enumerate(zip(self.requests, self.shapes, self.spans, strict=True)):
            price = np.maximum(so_far[span.stop] - so_far[span.start], 0.0)
            walk = self.graph.walk(request.source, request.target, shape, price, self.room)
            if walk is None:
                continue
            resources, amounts = walk.claim
            gain = self.values[flow] - float(price[resources] @ amounts)
            bound += max(gain, 0.0)
            usage = tuple(zip(resources.tolist(), (amounts / self.capacity[resources]).tolist(), strict=True))
            walks.append((flow, usage, gain))
        return bound, walks

    def _add_walk(self, flow: int, usage: Usage) -> None:
        span = self.spans[flow]
        self.walks[flow, usage] = share = self.solver.NumVar(0, math.inf, "")
        self.solver.Objective().SetCoefficient(share, self.values[flow])
        self.once[flow].SetCoefficient(share, 1)
        for resource, amount in usage:
            self.users[resource].append((span, amount, share))
            for moment, row in self.rows[resource].items():
                if moment in span:
                    row.SetCoefficient(share, amount)

    def _add_row(self, resource: int, moment: int) -> None:
        self.rows[resource][moment] = row = self.solver.Constraint(-math.inf, 1)
        for span, amount, share in self.users[resource]:
            if moment in span:
                row.SetCoefficient(share, amount)

    def _read_prices(self) -> Floats:
        prices = np.zeros(self.size)
        for resource, rows in self.rows.items():
            for moment, row in rows.items():
                prices[resource, moment] = max(row.dual_value(), 0.0)
        return prices

    def _read_shares(self) -> tuple[Floats, float]:
        """The load on each resource at each moment, and the value that is left once every walk is cut back to fit."""
        load, carried = np.zeros(self.size), np.zeros(len(self.values))
        taken = []
        for (flow, usage), variable in self.walks.items():
            if (share := variable.solution_value()) > 0:
                cells = [resource for resource, _ in usage], slice(self.spans[flow].start, self.spans[flow].stop)
                load[cells] += share * np.array([amount for _, amount in usage])[:, None]
                taken.append((flow, share, cells))
        for flow, share, cells in taken:
            carried[flow] += share / load[cells].max(initial=1.0)
        return load, float(np.minimum(carried, 1.0) @ self.values)


def _peaks(load: Floats) -> Iterator[tuple[int, int]]:
    """The worst moment in each stretch of overload. Its row usually ends the whole stretch."""
    for resource in np.flatnonzero(load.max(axis=1, initial=0.0) > _OVERLOAD).tolist():
        edges = np.flatnonzero(np.diff(load[resource] > _OVERLOAD, prepend=False, append=False)).tolist()
        for first, end in zip(edges[::2], edges[1::2], strict=True):
            yield resource, first + int(load[resource, first:end].argmax())


def _solve_mip(scenario: Scenario, arrivals: Sequence[Arrival], spans: list[range], deadline: float) -> Bound | None:
    """Each flow is one unit through a copy of the network for each leg of its chain."""
    links = link_capacities(scenario.links)
    capacities = compute_capacities(scenario.compute)
    capacities.update(links.items())
    solver = pywraplp.Solver.CreateSolver("SCIP")
    unit = max(arrival.volume for arrival in arrivals) or 1.0
    limits: dict[tuple[Resource, int], Any] = {}
    for arrival, span in zip(arrivals, spans, strict=True):
        request, accepted = arrival.request, solver.BoolVar("")
        solver.Objective().SetCoefficient(accepted, arrival.volume / unit)
        balance: defaultdict[tuple[int, str], Any] = defaultdict(lambda: solver.Constraint(0, 0))
        ends = Counter({(0, request.source): -1})
        ends[len(request.chain), request.target] += 1
        for place, sign in ends.items():
            balance[place].SetCoefficient(accepted, sign)
        for tail, head, uses in _moves(scenario, list(links), request):
            if all(amount <= capacities[resource] * (1 + 1e-9) for resource, amount in uses):
                taken = solver.BoolVar("")
                balance[tail].SetCoefficient(taken, 1)
                balance[head].SetCoefficient(taken, -1)
                for resource, amount in uses:
                    for moment in span if amount else ():
                        if (resource, moment) not in limits:
                            limits[resource, moment] = solver.Constraint(-math.inf, 1)
                        limits[resource, moment].SetCoefficient(taken, amount / capacities[resource])
    solver.Objective().SetMaximization()
    solver.SetTimeLimit(max(1, int(1000 * min(deadline - time.monotonic(), 1e6))))
    status = solver.Solve()
    if status not in (solver.OPTIMAL, solver.FEASIBLE):
        return None
    return Bound(max(solver.Objective().BestBound(), 0.0) * unit, "MIP", status == solver.OPTIMAL)


def _moves(
    scenario: Scenario, arcs: list[Arc], request: Request
) -> Iterator[tuple[tuple[int, str], tuple[int, str], list[tuple[Resource, float]]]]:
    """Each way from one leg and switch to another, with what it takes."""
    rate = request.rate
    for leg, step in enumerate([*request.chain, None]):
        for arc in arcs:
            yield (leg, arc.source), (leg, arc.target), [(arc, rate)]
        if step is None:
            return
        for host in scenario.compute:
            if (pool := host.pool(step.function)) is not None and (host.name, step.function) not in request.barred:
                uses: list[tuple[Resource, float]] = [(Pool(host.name, pool), step.work)]
                if host.bandwidth is not None:
                    uses += [(Access(host.name, "in"), rate), (Access(host.name, "out"), rate * step.scale)]
                is_end = request.target == ANYWHERE and leg + 1 == len(request.chain)
                yield (leg, host.at), (leg + 1, ANYWHERE if is_end else host.at), uses
        rate *= step.scale
