"""`rinp plan`."""

import gc
import json
import sys
from pathlib import Path
from typing import Annotated, Any, get_args

import typer
from pydantic import BaseModel, ValidationError

from rinp.cli import plan_plot, plan_text
from rinp.cli.plan_progress import as_stage, progress_line
from rinp.cli.source import takes_scenario, warn
from rinp.cli.workers import Cluster, Jobs, stop_on_interrupt, working
from rinp.formats import text
from rinp.model.errors import InputError
from rinp.model.plan import Plan
from rinp.model.route import Route
from rinp.model.scenario import Scenario
from rinp.model.settings import Algorithm, Objective
from rinp.offline import Failure, Options, as_placed, rank_failures, solve, what_if

NO_PLAN = 3

_SOLVER, _WHAT_IF, _START, _OUTPUT = "The solver", "What if", "From existing routes", "Output"
_FAILURES = "Room for failures"


def _flag(panel: str, summary: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=summary, metavar=metavar, rich_help_panel=panel)


@takes_scenario
def command(
    scenario: Scenario,
    algorithm: Annotated[str, _flag(_SOLVER, f"{', '.join(get_args(Algorithm))}.", "NAME")] = "sr-infinite",
    objective: Annotated[str, _flag(_SOLVER, f"{', '.join(get_args(Objective))}.", "NAME")] = "delay",
    k: Annotated[int, _flag(_SOLVER, "Equal subflows for each demand that has no split of its own.", "N")] = 1,
    gap: Annotated[float, _flag(_SOLVER, "Stop when proved this close to the optimum.", "SHARE")] = 0.001,
    time_limit: Annotated[float | None, _flag(_SOLVER, "Return the best plan after this long.", "SECONDS")] = None,
    seed: Annotated[int, _flag(_SOLVER, "The seed of all random choices.", "N")] = 0,
    method: Annotated[str, _flag(_SOLVER, "For sr-infinite: gradient, or lp as a cross-check.", "NAME")] = "gradient",
    overload: Annotated[
        bool, _flag(_SOLVER, "With the objective utilization, plan even above 100%.", None, "--overload")
    ] = False,
    protect: Annotated[
        bool, _flag(_FAILURES, "Choose detours too, so that no one cut overloads a link.", None, "--protect")
    ] = False,
    spare_host: Annotated[
        bool, _flag(_FAILURES, "Keep enough compute free to lose any one host.", None, "--spare-host")
    ] = False,
    provision: Annotated[bool, _flag(_WHAT_IF, "Choose the hosts' capacities too.", None, "--provision")] = False,
    place: Annotated[
        int | None, _flag(_WHAT_IF, "Choose the N switches that get compute hosts, and their capacities.", "N")
    ] = None,
    budget: Annotated[float | None, _flag(_WHAT_IF, "The capacity to provision; by default, today's.", "WORK")] = None,
    fail: Annotated[
        list[str] | None, _flag(_WHAT_IF, "Cut a link, compute host or switch. May be repeated.", "A:B|NAME")
    ] = None,
    scale: Annotated[float, _flag(_WHAT_IF, "Multiply all rates and work.", "X")] = 1.0,
    each_failure: Annotated[
        bool, _flag(_WHAT_IF, "Try every single failure, and rank the worst.", None, "--each-failure")
    ] = False,
    start: Annotated[Path | None, _flag(_START, "Begin with the routes of this plan, in JSON.", "FILE")] = None,
    freeze: Annotated[list[str] | None, _flag(_START, "Keep this demand's routes. May be repeated.", "DEMAND")] = None,
    pin: Annotated[list[str] | None, _flag(_START, "Keep this demand's hosts. May be repeated.", "DEMAND")] = None,
    max_changes: Annotated[int | None, _flag(_START, "For sr-search: move at most N demands.", "N")] = None,
    as_json: Annotated[bool, _flag(_OUTPUT, "Print the whole plan as JSON.", None, "--json")] = False,
    routes: Annotated[bool, _flag(_OUTPUT, "List every route and failure, not the first few.", None, "--all")] = False,
    plot: Annotated[Path | None, _flag(_OUTPUT, "Draw the network and its loads: PNG, SVG or PDF.", "FILE")] = None,
    jobs: Jobs = 1,
    cluster: Cluster = None,
) -> None:
    """Plan routes and compute hosts for a scenario's demands.

    Ctrl-C returns the best plan so far. The exit status is 3 if there is no plan.
    """
    if not start and (freeze or pin or max_changes is not None):
        raise InputError("--freeze, --pin and --max-changes need existing routes; add --start FILE")
    if (jobs != 1 or cluster is not None) and not each_failure and place is None:
        raise InputError("--jobs and --cluster spread many solves; add --each-failure or --place")
    chosen: dict[str, Any] = {"algorithm": algorithm, "objective": objective, "method": method}
    options = Options(
        **chosen,
        k=k,
        gap=gap,
        time_limit=time_limit,
        seed=seed,
        overload=overload,
        protect=protect,
        spare_host=spare_host,
        provision=provision,
        place=place,
        budget=budget,
        start=_read_routes(start) if start else (),
        frozen=frozenset(freeze or ()),
        pinned=frozenset(pin or ()),
        max_changes=max_changes,
    )
    if plot:
        plan_plot.check_target(plot)
    changed, options = what_if(scenario, options, fail or (), scale)
    if lost := len(scenario.demands) - len(changed.demands):
        warn(f"left out {text.counted(lost, 'demand')} from or to a failed switch")
    if not scenario.demands:
        warn("the scenario has no demands; --demands or --uniform-demands adds some")
    if all(link.latency is None for link in scenario.links) and any(
        d.max_latency is not None for d in scenario.demands
    ):
        warn("no link has a latency, so every route keeps its max_latency")

    gc.freeze()  # The scenario lives to the end, and a large one would slow every collection.
    with (
        stop_on_interrupt() as stop,
        progress_line() as progress,
        working(jobs, cluster, stop, as_stage(progress)) as workers,
    ):
        plan = solve(changed, options, progress, stop, workers)
        scenario, (changed, options) = as_placed(scenario, options, plan)[0], as_placed(changed, options, plan)
        failures = rank_failures(changed, options, progress, stop, workers) if each_failure and plan.found else None
    if stop.is_set():
        print("stopped early: this is the best so far", file=sys.stderr)

    if as_json:
        print(json.dumps(_as_data(plan, failures), allow_nan=False))
    elif plan.found:
        print(plan_text.describe(plan, changed, failures, everything=routes))
    if not plan.found:
        print(plan_text.no_plan(plan), file=sys.stderr)
        raise typer.Exit(NO_PLAN)
    if plot:
        plan_plot.draw(plan, scenario, plot)


def _as_data(plan: Plan, failures: list[tuple[Failure, Plan]] | None) -> dict[str, Any]:
    data = plan.to_dict()
    if failures is not None:
        data["failures"] = [{"fail": each.name, "kind": each.kind, **after.summary()} for each, after in failures]
    return data


class _SavedPlan(BaseModel):
    routes: list[Route]


def _read_routes(path: Path) -> list[Route]:
    document = text.read(str(path), warn, None)
    try:
        return _SavedPlan.model_validate_json(document.text).routes
    except ValidationError as error:
        first = error.errors()[0]
        where = "".join(f"{part}: " for part in first["loc"])
        raise document.error(f"is not a plan from 'rinp plan --json' ({where}{first['msg']})") from None
