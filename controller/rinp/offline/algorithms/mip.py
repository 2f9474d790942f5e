"""The exact algorithms, `mip` and `mip-k`. They begin with the plan of SR-Search, and its bound."""

from itertools import groupby

import numpy as np

from rinp.model.errors import InputError
from rinp.offline.algorithms import sr_iteration, sr_search
from rinp.offline.algorithms.sr_infinite import flow_worth, least_utilization, most_throughput
from rinp.offline.kernels.arrays import Walks
from rinp.offline.pricing import idle_prices
from rinp.offline.problem import Problem
from rinp.offline.programs.goals import Answer, Delay, Goal, Throughput, Utilization, optimise
from rinp.offline.programs.integer import solve_integer
from rinp.offline.programs.mip_model import FlowModel
from rinp.offline.programs.program import InfeasibleError, Program
from rinp.offline.routes import to_walks
from rinp.offline.run import NoPlanError, Outcome, Run
from rinp.offline.single.local_search import LocalSearch

LARGEST = 2_000_000
"""The most integer variables in a model. SCIP needs some gigabytes for that many, and could prove nothing."""

_OVERHEAD = 12
"""Loading a model into SCIP and freeing it cannot be stopped, and take up to this many times as long as building it."""


def solve(problem: Problem, run: Run) -> Outcome:
    objective = run.objective
    try:
        start: Outcome | None = sr_search.solve(problem, run.part(0.5))
    except NoPlanError as failure:
        if failure.proved and objective != "throughput":
            raise
        start = None
    best = start.walks if start else None
    goal: Goal
    if objective == "delay":
        goal, bound = Delay(problem, best), start.bound if start else 0.0
    elif objective == "utilization":
        goal, bound = Utilization(problem, best, run.gap), _split_utilization(problem, run.part(0.3))
    elif best:
        return Outcome(problem, best, -problem.arrays.rate.sum())
    else:
        best = sr_iteration.place(problem, run.part(0.3), partial=True)
        best = best.take(problem.walk_latencies(best) <= problem.arrays.max_latency[best.flow])
        goal, bound = (
            Throughput(problem, flow_worth(problem)),
            most_throughput(problem.relaxation(), run.part(0.3), rough=True)[0].bound,
        )
    model = Layered(problem, bound)
    if model.size > LARGEST and not (best and run.closes(goal.value(best), bound)):
        raise InputError(
            f"this is too large for {run.options.algorithm}: it needs {model.size:,} integer variables, and the most "
            f"is {LARGEST:,}; use sr-search"
        )
    try:
        if objective == "delay" and best is None:
            # Without a plan to cut them short, the delay curves are too steep for SCIP's arithmetic.
            best = optimise(Layered(problem), Utilization(problem, None, 0), run.part(gap=0.2), None, 0.0).walks
            goal = Delay(problem, best)
        outcome = optimise(model, goal, run, best, bound)
    except InfeasibleError:
        if best is None:
            raise NoPlanError("no choice of one path for each flow keeps all capacities", proved=True) from None
        return Outcome(problem, best, bound)
    return _tidied(outcome, run) if objective == "throughput" else outcome


def _split_utilization(problem: Problem, run: Run) -> float:
    try:
        return least_utilization(problem.relaxation(), run)[0].bound
    except NoPlanError:
        return 0.0


def _tidied(outcome: Outcome, run: Run) -> Outcome:
    """The same flows with less delay: the most traffic says nothing of which way it should go."""
    problem, walks = outcome.problem, outcome.walks
    if not len(walks.flow):
        return outcome
    # The refused flows stay in the search with empty walks, and no move begins at them.
    refused = Walks.of((flow, 1.0, []) for flow in np.setdiff1d(np.arange(len(problem.flows)), walks.flow))
    search = LocalSearch(
        problem, Walks.join([walks, refused]), idle_prices(problem), np.random.default_rng(run.options.seed)
    )
    search.move(run, np.tile(walks.flow, 5))
    return Outcome(problem, search.walks().take(walks.flow), outcome.bound) if search.fits else outcome


class Layered:
    def __init__(self, problem: Problem, bound: float = -np.inf) -> None:
        self._problem, self._bound = problem, bound
        self._groups: list[range] = []
        """Flows that share variables."""
        for flow, members in groupby(range(len(problem.flows)), problem.flows.__getitem__):
            flows = list(members)
            alone = flow.demand.max_latency is not None or any(step.divisible for step in flow.demand.chain)
            size = 1 if alone else len(flows)
            self._groups += [range(first, first + size) for first in flows[::size]]

    def solve(self, goal: Goal, run: Run, best: Walks | None) -> Answer:
        began = run.elapsed
        built = self.build(goal, run.part(1 / (1 + _OVERHEAD)), best)
        if built is None:
            return Answer(None, -np.inf)
        program, models, hint = built
        known = goal.value(best) if best else np.inf

        def report(objective: float, bound: float) -> None:
            run.report(goal.stage, min(known, objective / goal.weight), max(self._bound, goal.proved(bound)))

        values, bound = solve_integer(program, run.part(less=_OVERHEAD / 2 * (run.elapsed - began)), hint, report)
        self._bound = max(self._bound, goal.proved(bound))
        if values is None:
            return Answer(None, self._bound)
        problem = self._problem
        walks = to_walks(problem, (each for model in models for each in model.routes(values)))
        load = problem.base[: problem.links] + sum(model.link_loads(values) for model in models)
        return Answer(walks, self._bound, changed=goal.refine(load))

    def build(
        self, goal: Goal, run: Run, best: Walks | None
    ) -> tuple[Program, list[FlowModel], dict[int, float]] | None:
        """The program, its parts, and the values of its integer variables for `best`; None if time runs out."""
        problem, program = self._problem, goal.begin()
        known = {flow: best.entries(at) for at, flow in enumerate(best.flow.tolist())} if best else {}
        models, hint = [], {}
        for flows in self._groups:
            if run.over:
                return None
            models.append(FlowModel(problem, program, goal, flows[0], len(flows)))
            if best:
                hint.update(models[-1].hint([known[flow] for flow in flows if flow in known]))
        return program, models, hint

    @property
    def size(self) -> int:
        """About how many integer variables the program has."""
        problem, layers = self._problem, 0
        for flows in self._groups:
            demand = problem.flows[flows[0]].demand
            layers += len(demand.chain) + 1 if demand.ordered else 2 ** len(demand.chain)
        return layers * problem.links
