"""The gradient method for the two linear objectives, where there are too many flows for an LP with a row for each.

Links are priced like hard limits, by an augmented Lagrangian. The answer is near the optimum, with a proved bound.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from rinp.offline.kernels.arrays import Floats, Walks
from rinp.offline.pricing import walk_costs
from rinp.offline.problem import FULL, Problem
from rinp.offline.programs.goals import Goal
from rinp.offline.run import Outcome, Run
from rinp.offline.split.gradient import Descent, Stall
from rinp.offline.split.repair import repair, shed

_PASSES = 6
_LEVELLING = 300
_SHEDDING = 0.6
"""Sweeps in a round, and how stiff the penalties are. These did best on networks of 50 to 500 switches."""

_WARM_ROUNDS = 50


def approach(goal: Goal, descent: Descent, rounds: Iterator[Walks | None], run: Run, start: Outcome) -> Outcome:
    """Keep the best plan and bound of the rounds, until they meet, stall, or the run is over."""
    best, value, bound, stall = start.walks, goal.value(start.walks), start.bound, Stall()
    for walks in rounds:
        bound = max(bound, goal.bound(descent.price, descent.costs))
        if walks is not None and (found := goal.value(walks)) < value:
            best, value = walks, found
        run.report(goal.stage, value, bound)
        if run.closes(value, bound) or run.over or stall.after(value - bound):
            break
    return Outcome(goal.problem, best, bound)


def levelling(descent: Descent, thrift: float) -> Iterator[Walks | None]:
    """Rounds towards the least utilisation. Those that come near their level and gain something give a plan."""
    problem, repaired = descent.problem, np.inf
    for level in _levels(descent, thrift):
        peak, walks = problem.peak(descent.load), None
        if problem.excess(descent.load) < 0.01 and peak < min(1.02 * level, repaired * (1 - thrift)):
            walks = repair(problem, descent.walks, descent.load, descent.price)
        if walks is not None:
            repaired = problem.peak(problem.loads(walks))
        yield walks


def nearly_level(goal: Goal, descent: Descent, run: Run) -> float:
    """Descend until the walks are good columns for an LP, and return a bound. They may exceed hard limits."""
    problem, bound = descent.problem, 0.0
    for _ in islice(_levels(descent, run.gap / 4), _WARM_ROUNDS):
        bound = max(bound, goal.bound(descent.price, descent.costs))
        near = problem.excess(descent.load) < 0.01 and problem.peak(descent.load) < 1.01 * bound
        if near or run.over or bound >= run.cutoff:
            break
    return bound


def _levels(descent: Descent, thrift: float) -> Iterator[float]:
    """Links are limited to a common level, which sinks as far as it can."""
    problem, tariff = descent.problem, descent.tariff
    links, capacity, count = problem.levelled, problem.nominal, len(problem.nominal)
    tariff.floor[: problem.links] = thrift / (problem.links * capacity[: problem.links])
    penalty = _LEVELLING * problem.links / (count**2 * (problem.peak(descent.load) or 1) * capacity**2)
    while True:
        tariff.penalty[links] = penalty
        for _ in range(_PASSES):
            # Measured in capacities, the prices of the optimum add up to 1. That fixes the level.
            heights = (descent.load[links] + tariff.multiplier[links] / tariff.penalty[links]) / capacity
            depth = 1 / (tariff.penalty[0] * capacity[0] ** 2)
            level = ((np.cumsum(np.sort(heights)[::-1]) - depth) / np.arange(1, count + 1)).max()
            tariff.capacity[links] = np.minimum(level * capacity, problem.capacity[links] * FULL)
            descent.sweep()
            descent.update_multipliers()
        descent.adapt_penalties()
        new = descent.explore()
        yield level
        descent.take_in(new)


def evened(problem: Problem, walks: Walks) -> Walks:
    """The walks after a few rounds in which links, intact or cut, are queues that fill just above the busiest.

    They may exceed hard limits.
    """
    descent = Descent(problem, queues=problem.levelled.stop)
    descent.tariff = descent.tariff._replace(knee=0.02)
    descent.tariff.capacity[problem.levelled] = problem.nominal * 1.05 * (problem.peak(problem.loads(walks)) or 1)
    descent.restart(walks._replace(share=walks.share.copy()))
    for _ in range(3):
        descent.take_in(descent.explore())
        descent.adapt_penalties()
        descent.tariff.capacity[problem.levelled] = problem.nominal * 1.05 * (problem.peak(descent.load) or 1)
        for _ in range(_PASSES):
            descent.sweep()
            descent.update_multipliers()
    return descent.walks


def shedding(descent: Descent, worth: Floats, ceiling: float, thrift: float) -> Iterator[Walks]:
    """Rounds towards the most traffic: each flow has one more walk, refusal, which costs what the flow is worth."""
    problem, tariff, refusal = descent.problem, descent.tariff, descent.problem.size - 1
    tariff.floor[: problem.links], tariff.floor[refusal] = thrift, 1
    real = slice(problem.limits.stop)
    tariff.penalty[real] = (
        _SHEDDING * _worth_per_unit(problem, worth)[real] / np.maximum(problem.room, 1e-6 * problem.unit)[real]
    )
    flows = np.arange(len(worth))
    refusals = Walks(
        flows, np.isinf(descent.costs) * 1.0, np.arange(len(worth) + 1), np.full(len(worth), refusal), worth
    )
    descent.restart(Walks.join([descent.walks, refusals.take(refusals.share > 0)]))
    refusals = refusals._replace(share=np.zeros(len(worth)))
    while True:
        new = descent.explore()
        walks = descent.walks
        refused = np.zeros(len(walks.flow), bool)
        refused[np.searchsorted(walks.first, np.flatnonzero(walks.resource == refusal), side="right") - 1] = True
        yield shed(problem, walks.take(~refused & (walks.share > 0)), ceiling)
        _, least = walk_costs(problem, walks, descent.price)
        lacks = ~np.isin(flows, walks.flow[refused & (walks.share > 0)])
        descent.take_in(Walks.join([new, refusals.take(lacks & (worth < 1.2 * least))]))
        for _ in range(_PASSES):
            descent.sweep()
            descent.update_multipliers()


def _worth_per_unit(problem: Problem, worth: Floats) -> Floats:
    per_unit = np.ones(problem.size)
    per_unit[problem.of_work] = worth.sum() / (problem.arrays.work.sum() or 1)
    return per_unit
