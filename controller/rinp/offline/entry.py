"""The ways in. Importing them loads no solver: OR-Tools and Numba come with the first `solve`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from threading import Event

from rinp.jobs import Workers
from rinp.model.errors import InputError
from rinp.model.plan import Plan
from rinp.model.scenario import Scenario
from rinp.offline.options import Options, Progress
from rinp.offline.whatif import Failure, fail, scale_demands, single_failures, total_capacity, with_hosts_at


def solve(
    scenario: Scenario,
    options: Options | None = None,
    progress: Callable[[Progress], None] | None = None,
    stop: Event | None = None,
    workers: Workers | None = None,
) -> Plan:
    """Plan the scenario's demands. The evaluator has accepted every plan that is returned.

    `progress` is called often while the solver works. Once `stop` is set, the best plan so far is returned.
    `workers` share the search for where to place hosts.
    """
    from rinp.offline import planner

    return planner.solve(scenario, options or Options(), progress, stop, workers)


def what_if(
    scenario: Scenario, options: Options, failed: Iterable[str] = (), scale: float = 1
) -> tuple[Scenario, Options]:
    """The scenario after these failures and with its demands scaled. A failed host's capacity stays in the budget."""
    if options.provision and options.budget is None:
        options = replace(options, budget=total_capacity(scenario))
    for name in dict.fromkeys(failed):
        scenario = fail(scenario, name)
    return scenario if scale == 1 else scale_demands(scenario, scale), options


def as_placed(scenario: Scenario, options: Options, plan: Plan) -> tuple[Scenario, Options]:
    """The scenario with the compute hosts that the plan placed, if it placed any, and the options to go on with."""
    if plan.placement is None:
        return scenario, options
    return with_hosts_at(scenario, plan.placement, plan.provision), replace(options, place=None, budget=None)


def rank_failures(
    scenario: Scenario,
    options: Options,
    progress: Callable[[Progress], None] | None = None,
    stop: Event | None = None,
    workers: Workers | None = None,
) -> list[tuple[Failure, Plan]]:
    """A plan, without its routes and loads, for each single failure: the worst first. `stop` cuts the list short."""
    if options.frozen:
        raise InputError("frozen routes cannot go round a failure; freeze none when trying each failure")
    _, options = what_if(scenario, options)
    failures = list(single_failures(scenario))
    # No such failure changes the demands, which are most of a large scenario, so a worker decodes them once.
    cases = [
        (f"failure {number} of {len(failures)}", failure.scenario.model_copy(update={"demands": ()}))
        for number, failure in enumerate(failures, 1)
    ]
    workers = workers if workers and workers.parallel else Workers(stop=stop)
    plans = workers.map(partial(_after_failure, scenario, options), cases, "failures", progress=progress, stop=stop)
    return sorted(zip(failures, plans, strict=False), key=lambda result: _severity(result[1]))


def _after_failure(
    intact: Scenario,
    options: Options,
    case: tuple[str, Scenario],
    progress: Callable[[Progress], None] | None = None,
    stop: Event | None = None,
) -> Plan:
    place, network = case

    def relay(state: Progress) -> None:
        if progress:
            progress(replace(state, stage=f"{place}, {state.stage}"))

    plan = solve(network.model_copy(update={"demands": intact.demands}), options, relay, stop)
    return plan.figures_only()


def _severity(plan: Plan) -> tuple[int, float]:
    if plan.value is None:
        return plan.status != "infeasible", plan.would_fit or 0.0
    return 2, plan.value if plan.objective == "throughput" else -plan.value
