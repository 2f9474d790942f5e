"""Plans that survive a cut. Routes and detours are chosen in turns, each for the other as it stands."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from rinp.model.settings import Objective
from rinp.offline.algorithms import sr_infinite
from rinp.offline.detours import better_detours, shortest_detours
from rinp.offline.margins import Detours
from rinp.offline.problem import Problem
from rinp.offline.run import NoPlanError, Outcome, Run
from rinp.offline.split.linear_descent import evened

Algorithm = Callable[[Problem, Run], Outcome]

SAFE = 1 - 1e-4
"""The highest utilisation under a cut that counts as no overload."""

_STEEPNESS = (30.0, 10.0)
"""How strongly detours avoid the busiest links. These take turns."""

_ROUGH = 0.02
"""The gap to which routes are solved while detours are still being chosen."""

_SMOOTH_TURNS = 5
_MOST_TURNS = 12
_BISECTIONS = 6


def solve(algorithm: Algorithm, problem: Problem, run: Run) -> Outcome:
    """The outcome's problem has the detours. Its bound holds for them, and for its level under a cut."""
    objective = run.objective
    if objective == "utilization":
        mildest = _mildest(_split_start(problem, run), run.part(1 if _is_split(run) else 0.4), 0)
        return mildest if _is_split(run) else algorithm(problem.with_margins(mildest.problem.margins), run)
    plain = with_detours(algorithm(problem, run.part(0.3)))
    if _peak(plain) <= SAFE:
        return plain
    if objective == "throughput":
        start = plain if _is_split(run) else _split_start(problem, run)
        split = _in_turns(_at_level(start, max(SAFE, start.problem.peak(start.problem.base))), run)
        return split if _is_split(run) else algorithm(problem.with_margins(split.problem.margins), run)
    mildest = _mildest(plain if _is_split(run) else _split_start(problem, run), run.part(0.4), 0.9)
    level = SAFE if _peak(mildest) <= SAFE else _peak(mildest) * (1 + run.gap / 2)
    if _is_split(run):
        return _in_turns(_at_level(mildest, level), run)
    return _whole(algorithm, problem.with_margins(replace(mildest.problem.margins, level=level)), run, plain)


def _is_split(run: Run) -> bool:
    return run.options.algorithm == "sr-infinite"


def _peak(outcome: Outcome) -> float:
    return outcome.problem.peak(outcome.problem.loads(outcome.walks))


def _changed(outcome: Outcome, **margins: Any) -> Outcome:
    """The same walks and bound under other margins."""
    problem = outcome.problem.with_margins(replace(outcome.problem.margins, **margins))
    return Outcome(problem, problem.renumbered(outcome.walks, outcome.problem), outcome.bound)


def _at_level(outcome: Outcome, level: float) -> Outcome:
    return _changed(outcome, level=level)


def _rerouted(outcome: Outcome, steepness: float, rise: float = 1.0) -> Outcome:
    load = outcome.problem.loads(outcome.walks)
    return _changed(outcome, detours=better_detours(outcome.problem, load, steepness, rise))


def with_detours(outcome: Outcome) -> Outcome:
    """The shortest detours if they overload nothing, and otherwise better ones."""
    outcome = _changed(outcome, detours=shortest_detours(outcome.problem, outcome.problem.loads(outcome.walks)))
    for steepness in _STEEPNESS:
        if _peak(outcome) > SAFE:
            outcome = _rerouted(outcome, steepness)
    return outcome


def _split_start(problem: Problem, run: Run) -> Outcome:
    objective: Objective = "throughput" if run.objective == "throughput" else "delay"
    rough = run.part(0.5, gap=0.05).towards(objective)
    outcome = sr_infinite.solve(problem if _is_split(run) else problem.relaxation(), rough)
    return _changed(outcome, detours=shortest_detours(outcome.problem, outcome.problem.loads(outcome.walks)))


def _mildest(start: Outcome, run: Run, enough: float) -> Outcome:
    """Split flows and detours whose worst cut is as mild as can be found, or at least down to `enough`."""
    run = run.towards("utilization")
    rough = run.part(0.6, gap=max(run.gap, _ROUGH))
    best = _solved(_changed(start, detours=_settled_detours(start, rough)), rough)
    for turn in range(_MOST_TURNS):
        if rough.over or _peak(best) <= enough:
            break
        before, best = _peak(best), _solved(_rerouted(best, _STEEPNESS[turn % len(_STEEPNESS)]), rough)
        if _peak(best) > before * (1 - _ROUGH / 4):
            break
    if _peak(best) <= enough:
        return best
    best = _solved(best, run)
    # The result must be no worse than with the first detours.
    first = _solved(start, run.part(cutoff=_peak(best) / (1 + run.gap)))
    return first if _peak(first) * (1 + run.gap) < _peak(best) else best


def _settled_detours(outcome: Outcome, run: Run) -> Detours:
    """Turns on a smooth cost, which every busy link adds to.

    The highest utilisation alone soon stops the turns: the routes fill many links to that level, and then no single
    detour can move.
    """
    for _ in range(_SMOOTH_TURNS):
        if run.over:
            break
        outcome = replace(outcome, walks=evened(outcome.problem, outcome.walks))
        outcome = _rerouted(outcome, 20.0, 1.2)
    return outcome.problem.margins.detours


def _solved(start: Outcome, run: Run) -> Outcome:
    return sr_infinite.solve(start.problem, run, start.walks)


def _in_turns(start: Outcome, run: Run) -> Outcome:
    """The least delay or the most traffic for split flows, at the level of `start`."""

    def value(outcome: Outcome) -> float:
        if run.objective == "throughput":
            return -float(outcome.walks.share @ outcome.problem.arrays.rate[outcome.walks.flow])
        return outcome.problem.delay(outcome.problem.loads(outcome.walks))

    part = run.part(1 if _is_split(run) else 0.4)
    known = start.walks if run.objective == "delay" else None
    best = sr_infinite.solve(start.problem, part, known)
    for turn in range(_MOST_TURNS):
        if part.over or part.closes(value(best), -best.problem.arrays.rate.sum()):
            break
        tried = _rerouted(best, _STEEPNESS[turn % len(_STEEPNESS)])
        tried = sr_infinite.solve(tried.problem, part, tried.walks if known else None)
        if not value(tried) < value(best) - run.gap * abs(value(best)):
            break
        best = tried
    return best


def _whole(algorithm: Algorithm, problem: Problem, run: Run, plain: Outcome) -> Outcome:
    """The least delay for single paths at the problem's level, or else at the lowest that they are found to reach."""
    with suppress(NoPlanError):
        return algorithm(problem, run.part(0.4))
    best, low = plain, problem.margins.level

    def at(level: float) -> Problem:
        return problem.with_margins(replace(problem.margins, level=level))

    if run.options.algorithm == "sr-search":
        for _ in range(_BISECTIONS):
            if run.over or run.closes(_peak(best), low):
                break
            level = (low + _peak(best)) / 2
            try:
                best = algorithm(at(level), run.part(0.4))
            except NoPlanError:
                low = level
        return best
    with suppress(NoPlanError):
        mildest = algorithm(at(math.inf), run.part(0.5).towards("utilization"))
        if _peak(mildest) < _peak(best):
            best = replace(mildest, bound=plain.bound)
            best = algorithm(at(max(SAFE, _peak(mildest) * (1 + run.gap / 2))), run)
    return best
