"""From a scenario to a judged plan, whatever the algorithm."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import repeat
from threading import Event

from rinp.formats.additions import HEADROOM
from rinp.formats.text import without_collector
from rinp.jobs import Workers
from rinp.model.errors import InputError
from rinp.model.evaluate import evaluate
from rinp.model.network import POOLED
from rinp.model.plan import Plan, Status
from rinp.model.protection import irreplaceable_hosts, judge_cuts
from rinp.model.resources import Pool
from rinp.model.route import Route
from rinp.model.scenario import Scenario
from rinp.offline import protect, services
from rinp.offline.detours import named_detours
from rinp.offline.explain import explain, frozen_overloads, obstacles
from rinp.offline.kernels.arrays import Walks
from rinp.offline.kernels.dispatch import interpreting, load
from rinp.offline.margins import Margins
from rinp.offline.options import K_SPLIT, LARGEST_K, Options, Progress
from rinp.offline.placement.search import place
from rinp.offline.problem import Flow, Pins, Problem
from rinp.offline.routes import to_routes
from rinp.offline.run import NoPlanError, Outcome, Run
from rinp.offline.start import Start
from rinp.offline.whatif import total_capacity, total_work, with_hosts_at

_SPLITTING = ("sr-infinite", "greedy-allocation")
_EXACT = ("sr-infinite", "mip", "mip-k")

_TINY = 2000
"""The most links times flows and hosts at which kernels run faster as Python than they load."""


def solve(
    scenario: Scenario,
    options: Options,
    progress: Callable[[Progress], None] | None,
    stop: Event | None,
    workers: Workers | None,
) -> Plan:
    if served := services.served(scenario):
        return services.solve(scenario, served, options, partial(_solve, progress=progress, stop=stop, workers=workers))
    return _solve(scenario, options, {}, progress, stop, workers)


def _solve(
    scenario: Scenario,
    options: Options,
    allowed: Mapping[str, Pins],
    progress: Callable[[Progress], None] | None,
    stop: Event | None,
    workers: Workers | None,
) -> Plan:
    run, size = Run(options, progress, stop), 2 * len(scenario.links) * (len(scenario.demands) + len(scenario.compute))
    if options.place is not None:
        return _placed(scenario, options.place, run, workers if workers and workers.parallel else Workers())
    with interpreting(size <= _TINY and options.algorithm in _SPLITTING):
        return _planned(scenario, run, _budget(scenario, options), allowed)


def _algorithm(name: str) -> protect.Algorithm:
    """The function `solve` in the module of that name. `mip-k` is `mip` on subflows."""
    function: protect.Algorithm = load(f"rinp.offline.algorithms.{name.removesuffix('-k').replace('-', '_')}").solve
    return function


def _placed(scenario: Scenario, count: int, run: Run, workers: Workers) -> Plan:
    """A plan for the best switches that are found. Its bound and status are about every choice of switches."""
    # The gap is shared by the choices that are ruled out, by those that are solved, and by the final plan.
    placement = place(scenario, count, run.part(0.7, gap=run.gap / 4), workers)
    budget = run.options.budget
    budget = total_capacity(scenario) or HEADROOM * total_work(scenario) if budget is None else budget
    final = run.part(gap=run.gap / 4 if run.options.algorithm in _SPLITTING else run.gap)
    if run.interrupted:
        # A stop ends the search, and the best choice so far still needs its routes.
        final = Run(replace(run.options, gap=max(run.gap, 0.05), time_limit=max(run.elapsed, 5)), None, None)
    plan = replace(_planned(with_hosts_at(scenario, placement.switches), final, budget, {}), seconds=run.elapsed)
    if plan.value is None:
        proved = placement.bound == math.inf or budget < total_work(scenario)
        verdict = "no choice of switches has a plan" if proved else "no choice of switches with a plan was found"
        reason = f"{verdict}; with hosts at {', '.join(placement.switches)}:\n{plan.reason}"
        return replace(plan, status="infeasible" if proved else "not-found", reason=reason, would_fit=None)
    plan = replace(plan, placement=placement.switches, lower_bound=min(placement.bound, plan.value), reason=None)
    return replace(plan, status="optimal" if plan.gap is not None and plan.gap <= run.gap else "feasible")


def _planned(scenario: Scenario, run: Run, budget: float | None, allowed: Mapping[str, Pins]) -> Plan:
    options, algorithm = run.options, _algorithm(run.options.algorithm)
    began, start = run.elapsed, Start(scenario, options)
    margins = Margins(spare_host=options.spare_host, overload=options.overload)
    with without_collector():
        problem = Problem(
            scenario, _flows(scenario, options, start, allowed), start.frozen_load, budget, start.routes, margins
        )
    if problem.limits_latency:
        options.check_latency_limits()
    whole = options.algorithm not in _SPLITTING
    offered = math.fsum(problem.tables.demands.rate.tolist())
    plan = Plan(
        algorithm=options.algorithm, objective=options.objective, status="not-found", seconds=0, offered=offered
    )
    # Writing and judging the routes takes a few times as long as reading the demands did.
    limited = run.part(less=min(4 * (run.elapsed - began), run.remaining / 2))
    try:
        if any(frozen_overloads(problem)):
            raise NoPlanError(proved=True)
        if not problem.flows:
            outcome = Outcome(problem, Walks.of([]))
            outcome = protect.with_detours(outcome) if options.protect else outcome
        elif whole and options.objective != "throughput" and obstacles(problem, whole=True):
            raise NoPlanError(proved=True)
        elif options.protect:
            outcome = protect.solve(algorithm, problem, limited)
        else:
            outcome = algorithm(problem, limited)
    except NoPlanError as failure:
        why = explain(problem, run, failure, whole=whole)
        status: Status = "infeasible" if why.proved else "not-found"
        return replace(plan, status=status, reason=why.reason, would_fit=why.would_fit, seconds=run.elapsed)
    with without_collector():
        routes = [*to_routes(outcome.problem, outcome.walks), *start.frozen]
        outcome = replace(outcome, walks=Walks.of([]))  # Frees their memory for the evaluator.
        plan = _judged(plan, scenario, routes, problem)
    if plan.found and options.protect:
        detours = named_detours(outcome.problem)
        plan = replace(plan, detours=detours, **judge_cuts(scenario, plan.loads, detours)._asdict())
    if plan.found:
        plan = _with_bound(plan, outcome, run, frozen_rate=offered - problem.offered)
    return replace(plan, seconds=run.elapsed)


def _flows(scenario: Scenario, options: Options, start: Start, allowed: Mapping[str, Pins]) -> list[Flow]:
    pins = start.pins | {name: {**each, **start.pins.get(name, {})} for name, each in allowed.items()}
    if options.algorithm not in K_SPLIT and not (options.frozen or pins):
        return list(map(tuple.__new__, repeat(Flow), zip(scenario.demands, repeat(1.0), repeat(None))))
    flows = []
    for demand in scenario.demands:
        if demand.name not in options.frozen:
            parts = (demand.split or options.k) if options.algorithm in K_SPLIT else 1
            if parts > LARGEST_K:
                raise InputError(f"demand {demand.name} has a split of {parts}; the most is {LARGEST_K}")
            flows += [Flow(demand, 1 / parts, pins.get(demand.name))] * parts
    return flows


def _budget(scenario: Scenario, options: Options) -> float | None:
    return total_capacity(scenario) if options.provision and options.budget is None else options.budget


def _judged(plan: Plan, scenario: Scenario, routes: Sequence[Route], problem: Problem) -> Plan:
    is_partial, budget = plan.objective == "throughput", problem.budget
    if budget is not None:
        scenario = _provisioned(scenario, routes, budget)
        plan = replace(plan, provision={host.name: host.capacity for host in scenario.compute})
    verdict = evaluate(scenario, routes, partial=is_partial, overload=problem.margins.overload, tables=problem.tables)
    faults = verdict.faults
    if problem.margins.spare_host and not faults:
        faults = tuple(f"it cannot lose {name}" for name in irreplaceable_hosts(scenario, routes, verdict.loads))
    if faults:
        return replace(plan, provision=None, reason=f"the evaluator rejected the solver's plan: {faults[0]}")
    return replace(
        plan,
        status="feasible",
        routes=tuple(routes),
        delay=float(verdict.delay) if verdict.max_utilization < 1 else None,
        max_utilization=verdict.max_utilization,
        accepted=float(verdict.accepted),
        loads=verdict.loads,
        capacities=verdict.capacities,
    )


def _provisioned(scenario: Scenario, routes: Sequence[Route], budget: float) -> Scenario:
    """The scenario with the whole budget shared among its pools, in proportion to what they need."""
    loads = evaluate(scenario, routes, partial=True).loads
    needs = [
        {pool: loads[Pool(host.name, pool)] / host.max_utilization for pool in host.pools()}
        for host in scenario.compute
    ]
    total, pools = sum(sum(own.values()) for own in needs), sum(map(len, needs))
    hosts = []
    for host, own in zip(scenario.compute, needs, strict=True):
        sizes = {pool: budget * (need / total if total else 1 / pools) for pool, need in own.items()}
        hosts.append(host.model_copy(update={"capacity": sizes if isinstance(host.capacity, dict) else sizes[POOLED]}))
    return scenario.model_copy(update={"compute": tuple(hosts)})


def _with_bound(plan: Plan, outcome: Outcome, run: Run, frozen_rate: float) -> Plan:
    value, bound = plan.value or 0.0, float(outcome.bound)
    if plan.objective == "throughput":
        most = min(frozen_rate - bound, plan.offered)
        plan = replace(plan, upper_bound=most if most > value + 1e-8 * plan.offered else value)
    elif not outcome.problem.flows or value == 0:
        plan = replace(plan, lower_bound=value)
    elif math.isfinite(bound):
        # Rounding, and the slack in hard limits, can put a plan a hair below its bound.
        plan = replace(plan, lower_bound=max(value if value < bound <= value * (1 + 1e-5) else bound, 0.0))
    if plan.gap is not None and plan.gap <= run.gap:
        return replace(plan, status="optimal")
    if plan.algorithm in _EXACT:
        cause = run.cut_short or "the solver met the limits of its arithmetic"
        return replace(plan, reason=f"{cause} before the plan was proved to be within the gap")
    return plan
