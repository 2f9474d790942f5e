"""SR-Infinite: flows may split over any number of routes, each with one stop for each step."""

from contextlib import suppress

import numpy as np

from rinp.offline.kernels.arrays import Floats, Walks
from rinp.offline.problem import FULL, Problem
from rinp.offline.programs.goals import Delay, Throughput, Utilization, optimise
from rinp.offline.programs.program import InfeasibleError
from rinp.offline.run import NoPlanError, Outcome, OverloadError, Run
from rinp.offline.split.aggregated import Aggregated
from rinp.offline.split.columns import Columns
from rinp.offline.split.gradient import Descent, LeastDelay
from rinp.offline.split.linear_descent import approach, levelling, nearly_level, shedding
from rinp.offline.split.repair import settle, shed

MANY = 3000
"""With more flows than this, the linear objectives begin with the gradient method too."""

_TINY = 20
"""With no more flows than this, some more rounds cost next to nothing and give the exact optimum."""


def solve(problem: Problem, run: Run, known: Walks | None = None) -> Outcome:
    """`known` is a plan that fits, if there is one."""
    objective = run.objective
    try:
        if run.options.method == "lp":
            outcome = _by_lp(problem, run, known)
        elif objective == "utilization":
            outcome, _ = least_utilization(problem, run, known)
        else:
            outcome = least_delay(problem, run.part(0.5 if objective == "throughput" else 1), known)
    except NoPlanError:
        if objective != "throughput":
            raise
        return most_throughput(problem, run, by_lp=run.options.method == "lp")[0]
    return Outcome(problem, outcome.walks, -problem.arrays.rate.sum()) if objective == "throughput" else outcome


def least_delay(problem: Problem, run: Run, known: Walks | None = None) -> Outcome:
    """Raises OverloadError if it is proved that the flows do not fit."""
    search = LeastDelay(problem)
    if search.improve(run) and len(problem.flows) <= _TINY:
        search.improve(run.part(gap=1e-9), rounds=40)
    if search.best is not None and (run.closes(search.value, search.bound) or run.over):
        return Outcome(problem, search.best, search.bound)
    columns = Columns(problem, Walks.join([search.descent.walks, search.best or known or Walks.of([])]))
    best = search.best or known or _any_plan(problem, run, columns)
    try:
        return optimise(columns, Delay(problem, best), run, best, search.bound)
    except InfeasibleError:
        return Outcome(problem, best, search.bound)


def least_utilization(problem: Problem, run: Run, known: Walks | None = None) -> tuple[Outcome, Floats]:
    """Also the prices of its bound."""
    start = Outcome(problem, known or least_delay(problem, run.part(gap=0.05)).walks, 0.0)
    goal, columns = Utilization(problem, start.walks, run.gap), Columns(problem, start.walks)
    if problem.links and len(problem.flows) > (_TINY if problem.margins.detours else MANY):
        descent = Descent(problem, queues=0)
        descent.restart(start.walks._replace(share=start.walks.share.copy()))
        if len(problem.flows) > MANY:
            start = approach(goal, descent, levelling(descent, run.gap / 4), run, start)
            columns = Columns(problem, start.walks)
        else:
            start = Outcome(problem, start.walks, nearly_level(goal, descent, run))
            columns = Columns(problem, Walks.join([start.walks, descent.walks]))
        columns.price = descent.price
    with suppress(InfeasibleError):
        start = optimise(columns, goal, run, start.walks, start.bound)
    return start, columns.price


def most_throughput(problem: Problem, run: Run, *, by_lp: bool = False, rough: bool = False) -> tuple[Outcome, Floats]:
    """Also the prices, which are above 0 on the resources that keep more from fitting.

    If `rough` will do, no LP is tried on many flows.
    """
    descent, worth = Descent(problem, queues=0), flow_worth(problem)
    # Links stop just short of full, so that the delay is finite.
    ceiling, thrift = 1 - np.clip(run.gap / 10, 1e-8, 1e-4), run.gap / 10 / len(problem.switches)
    goal = Throughput(problem, worth, ceiling, thrift)
    start = Outcome(problem, shed(problem, descent.walks, ceiling), -worth[descent.walks.flow].sum())
    if len(problem.flows) > MANY and not by_lp:
        start = approach(goal, descent, shedding(descent, worth, ceiling, thrift), run, start)
        if rough or run.over or run.closes(goal.value(start.walks), start.bound):
            return start, descent.price
    columns = Columns(problem, start.walks)
    return optimise(Aggregated(problem) if by_lp else columns, goal, run, start.walks, start.bound), columns.price


def flow_worth(problem: Problem) -> Floats:
    """A flow is worth its rate. One with no rate is worth a trifle, so that it is carried if there is room."""
    rate = problem.arrays.rate
    return np.where(rate > 0, rate, 1e-9 * rate.sum() / len(rate) or 1.0)


def _any_plan(problem: Problem, run: Run, columns: Columns) -> Walks:
    """Settle by LP whether the flows fit, when the gradient method could not."""
    count = len(problem.flows)
    most = optimise(columns, Throughput(problem, np.ones(count)), run.part(gap=1e-12), Walks.of([]))
    if most.walks.share.sum() < count - 1e-7:
        raise NoPlanError if run.over else OverloadError(problem, columns.price)
    start = settle(problem, most.walks, partial=False)
    try:
        return optimise(columns, Utilization(problem, None, 0), run.part(gap=1 - FULL), start, 0.0).walks
    except InfeasibleError:
        raise NoPlanError from None


def _by_lp(problem: Problem, run: Run, known: Walks | None) -> Outcome:
    model = Aggregated(problem)
    try:
        level = optimise(model, Utilization(problem, known, run.gap), run, known, 0.0)
    except InfeasibleError:
        raise NoPlanError(proved=True) from None
    goal = Utilization(problem, level.walks, run.gap) if run.objective == "utilization" else None
    return optimise(model, goal or Delay(problem, level.walks), run, level.walks, level.bound if goal else 0.0)
