"""SR-Search: one path for each flow, by rounding the split optimum and local search."""

import numpy as np

from rinp.model.route import Route
from rinp.offline.kernels.arrays import Walks
from rinp.offline.problem import Problem
from rinp.offline.routes import to_walks
from rinp.offline.run import NoPlanError, Outcome, Run
from rinp.offline.single.local_search import LocalSearch
from rinp.offline.single.rounding import dive, draw_walks, relax
from rinp.offline.split.gradient import LeastDelay

_FEW = 50
"""Up to this many flows, annealing alone finds a good plan sooner than careful rounding does."""

_ROUNDINGS = 7
"""With more flows, the best of this many roundings goes on. Plain draws and dives take turns."""

_MOST_SEEDS = 2000
"""Moves between two rankings of the flows."""


def solve(problem: Problem, run: Run) -> Outcome:
    few = len(problem.flows) <= _FEW
    split, bound = relax(problem, run.part(0.4, gap=run.gap if few else run.gap / 2))
    random = np.random.default_rng(run.options.seed)
    if run.over and not problem.start:
        walks = draw_walks(split.descent.walks, random)
        if not problem.fits(problem.loads(walks)):
            raise NoPlanError
        return Outcome(problem, walks, bound)
    searches = []
    started = _from_start(split, run, random)
    unchanged = (started.walks(), started.value) if started else None
    if started:
        if run.options.max_changes is None:
            started.ease(run.part(0.3))
        _descend(started, run.part(0.7), bound)
        searches.append(started)
    if not started or run.options.max_changes is None:
        for attempt in range(1 if few else _ROUNDINGS):
            if searches and (run.over or run.closes(searches[0].value, bound)):
                break
            walks = (
                dive(split.copy(), run.part(0.3), random) if attempt % 2 else draw_walks(split.descent.walks, random)
            )
            searches.append(LocalSearch(problem, walks, split.descent.price, random))
            if not few:
                searches[-1].ease(run.part(0.5))
                _descend(searches[-1], run.part(0.5), bound)
            searches = [min(searches, key=lambda search: search.cost)]
    best = _anneal(searches[0], problem, run, bound)
    if best is None:
        limited = started and run.options.max_changes is not None and not run.over
        raise NoPlanError(
            f"sr-search found no plan that changes at most {run.options.max_changes} demands" if limited else ""
        )
    # Routes are not changed for a gain within the gap, unless it is what brings them within the gap of the bound.
    if (
        unchanged
        and run.closes(unchanged[1], value := problem.delay(problem.loads(best)))
        and not run.closes(value, bound)
    ):
        best = unchanged[0]
    return Outcome(problem, best, bound)


def _from_start(split: LeastDelay, run: Run, random: np.random.Generator) -> LocalSearch | None:
    """A search that begins with the start routes, if there are any."""
    problem, most = split.problem, run.options.max_changes
    homes, forced = _homes(problem)
    if most is not None and forced > most:
        raise NoPlanError(f"{forced} demands must change, as their start routes are not equal subflows")
    if not len(homes.flow):
        return None
    drawn = draw_walks(split.descent.walks, random)
    new = drawn.take(~np.isin(drawn.flow, homes.flow))
    search = LocalSearch(problem, Walks.join([homes, new]), split.descent.price, random, homes)
    if most is not None:
        search.max_changes = min(most - forced, len(problem.flows))
    # Flows without a start route settle first, so that no change is spent on making room for a poor guess.
    search.move(run.part(0.3), np.tile(new.flow, 2))
    return search


def _homes(problem: Problem) -> tuple[Walks, int]:
    """The start routes as walks, and how many demands have start routes that are not equal subflows."""
    homes: list[tuple[int, Route]] = []
    uneven = first = 0
    while problem.start and first < len(problem.flows):
        demand, share, _ = problem.flows[first]
        parts, routes = round(1 / share), problem.start.get(demand.name, ())
        spread = [route for route in routes for _ in range(round(route.share * parts))]
        if len(spread) == parts and all(
            abs(route.share * parts - round(route.share * parts)) < 1e-6 for route in routes
        ):
            homes += enumerate(spread, first)
        elif routes:
            uneven += 1
        first += parts
    return to_walks(problem, homes), uneven


def _descend(search: LocalSearch, run: Run, bound: float) -> None:
    """Move the most promising flows, one at a time, while that helps."""
    while not (run.over or run.closes(search.value, bound)):
        before = search.cost
        seeds, left = search.promising(), search.max_changes - search.changes
        # With few changes to spend, the ranking is renewed often, so that they go to the flows that gain most.
        count = min(max(len(seeds) // 10, _MOST_SEEDS), 1 + left // 4)
        for at in range(0, len(seeds), count):
            search.move(run, seeds[at : at + count])
            if search.cost < before * (1 - 1e-9) or at > 2 * _MOST_SEEDS:
                break
        run.report("moving flows", search.value, bound)
        if search.cost >= before * (1 - (1e-9 if 0 < left <= len(seeds) else 1e-5)):
            return


def _anneal(search: LocalSearch, problem: Problem, run: Run, bound: float) -> Walks | None:
    """Bold moves, in cycles that begin warm and end cold, until some cycles in a row bring nothing."""
    count, rates = len(problem.flows), problem.arrays.rate
    best, value, least, idle = search.walks() if search.fits else None, search.value, search.cost, 0
    moves = min(max(10 * count, 50), _MOST_SEEDS)
    # Large flows matter more, and every flow gets its turn.
    weights = np.cumsum(rates + (rates.mean() or 1))
    while idle < (2 if best else 20) and not (run.over or run.closes(value, bound)):
        warmth, before = 0.3 * bound / count if count <= _FEW else 0.0, least
        for heat in (warmth, warmth / 2, warmth / 6, 0.0):
            seeds = np.searchsorted(weights, search.random.random(moves) * weights[-1])
            if count > _FEW:
                promising = search.promising()[: moves // 2]
                seeds[: len(promising)] = promising
            search.move(run, seeds, 0.9, heat)
            cost = search.cost
            if (cost < least or best is None) and search.value < value:
                best, value = search.walks(), search.value
            least = min(least, cost)
            run.report("swapping flows", value, bound)
            if run.over or run.closes(value, bound):
                break
        idle = 0 if least < before * (1 - min(run.gap, 1e-3) / 2) else idle + 1
    return best
