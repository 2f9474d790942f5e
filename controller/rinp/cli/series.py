"""rinp series"""

import json
import sys
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Annotated, Any, get_args

import typer

from rinp.cli import plan_plot
from rinp.cli.source import takes_source, warn
from rinp.cli.tables import table
from rinp.cli.workers import Cluster, Jobs, stop_on_interrupt, working
from rinp.evaluation.findings import write_csv
from rinp.evaluation.series import FROM_START, Period, plan_series, worst, worst_hour
from rinp.formats.series import load_series
from rinp.formats.text import printable
from rinp.model.errors import InputError
from rinp.model.settings import Algorithm, Objective
from rinp.offline import Options

NO_PLAN = 3
_MOST_ROWS = 24
_SERIES, _SOLVER, _OUTPUT = "The series", "The solver", "Output"
_COLUMNS = "matrix", "time", "demands", "offered", "accepted", "status", "delay", "max_utilization", "changed", "moved"


def _flag(panel: str, summary: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=summary, metavar=metavar, rich_help_panel=panel)


@partial(takes_source, lambda source, **options: (source, options))
def command(
    source: tuple[str, dict[str, Any]],
    path: Annotated[str, typer.Argument(metavar="MATRICES", help="A folder or an archive of demand files.")],
    since: Annotated[str | None, _flag(_SERIES, "Begin at this time, such as 2005-01-03.", "TIME")] = None,
    until: Annotated[str | None, _flag(_SERIES, "End before this time, such as 2005-01-03T18:00.", "TIME")] = None,
    restart: Annotated[int | None, _flag(_SERIES, "Begin afresh every N matrices, to plan side by side.", "N")] = None,
    fail: Annotated[
        list[str] | None, _flag(_SERIES, "Cut a link, compute host or switch. May be repeated.", "A:B|NAME")
    ] = None,
    scale: Annotated[float, _flag(_SERIES, "Multiply all rates and work.", "X")] = 1.0,
    algorithm: Annotated[str, _flag(_SOLVER, f"{', '.join(get_args(Algorithm))}.", "NAME")] = "sr-search",
    objective: Annotated[str, _flag(_SOLVER, f"{', '.join(get_args(Objective))}.", "NAME")] = "delay",
    k: Annotated[int, _flag(_SOLVER, "Equal subflows for each demand that has no split of its own.", "N")] = 1,
    gap: Annotated[float, _flag(_SOLVER, "Routes stay while proved this close to the optimum.", "SHARE")] = 0.001,
    max_changes: Annotated[int | None, _flag(_SOLVER, "For sr-search: move at most N demands a time.", "N")] = None,
    time_limit: Annotated[float | None, _flag(_SOLVER, "For each matrix.", "SECONDS")] = None,
    seed: Annotated[int, _flag(_SOLVER, "The seed of all random choices.", "N")] = 0,
    as_json: Annotated[bool, _flag(_OUTPUT, "Print every matrix's figures as JSON.", None, "--json")] = False,
    everything: Annotated[bool, _flag(_OUTPUT, "List every matrix, not groups of them.", None, "--all")] = False,
    csv: Annotated[Path | None, _flag(_OUTPUT, "Write every matrix's figures as CSV.", "FILE")] = None,
    plot: Annotated[Path | None, _flag(_OUTPUT, "Draw the figures over time: PNG, SVG or PDF.", "FILE")] = None,
    jobs: Jobs = 1,
    cluster: Cluster = None,
) -> None:
    """Plan a series of demand matrices, each from the routes of the one before, and find the worst hour.

    Ctrl-C reports the matrices done so far. The exit status is 3 if some matrix has no plan.
    """
    chosen: dict[str, Any] = {"algorithm": algorithm, "objective": objective}
    options = Options(**chosen, k=k, gap=gap, max_changes=max_changes, time_limit=time_limit, seed=seed)
    span = _time(since, "--since"), _time(until, "--until")
    if restart is not None and restart < 1:
        raise InputError(f"--restart must be a number of matrices above 0, not {restart}")
    if plot:
        plan_plot.check_target(plot)
    if csv and not csv.parent.is_dir():
        raise InputError(printable(f"cannot write {csv}: there is no folder {csv.parent}"))

    with working(jobs, cluster) as workers:
        series, matrices = load_series(source[0], path, *span, workers, warn=warn, **source[1])
        for switch in set(fail or ()) & series.network.switches.keys():
            warn(f"left out the demands from or to the failed switch {printable(switch)}")
        if workers.parallel and algorithm in FROM_START and not restart:
            warn("each plan needs the one before, so only the reading is spread; --restart N spreads the planning too")
        with stop_on_interrupt() as stop:
            periods = plan_series(series, matrices, options, workers.until(stop), restart, fail or (), scale)
    if stop.is_set():
        print(f"stopped early, after {len(periods):,} of {len(matrices):,} matrices", file=sys.stderr)
    if periods:
        print(json.dumps(_as_data(periods), allow_nan=False) if as_json else _describe(periods, everything))
        _write(periods, csv, plot)
    if not periods or not all(period.plan.found for period in periods):
        raise typer.Exit(NO_PLAN)


def _time(text: str | None, flag: str) -> datetime | None:
    try:
        time = None if text is None else datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{flag} must be a time such as 2005-01-03 or 2005-01-03T18:00, not {text!r}") from None
    if time and time.tzinfo:
        raise InputError(f"{flag} must have no time zone, as the times of matrices have none")
    return time


def _write(periods: Sequence[Period], csv: Path | None, plot: Path | None) -> None:
    try:
        if csv:
            rows = (period.to_dict() for period in periods)
            write_csv(csv, [_COLUMNS, *([row[column] for column in _COLUMNS] for row in rows)])
        if plot:
            from rinp.evaluation.series_plot import draw  # Matplotlib is slow to import.

            draw(periods, plot)
    except OSError as error:
        raise InputError(printable(f"cannot write {error.filename}: {error.strerror}")) from None


def _figures(periods: Sequence[Period]) -> dict[str, Any]:
    """The mean traffic and delay, the highest utilisation, and the sum of changes."""
    plans = [period.plan for period in periods if period.plan.found]
    return {
        "matrices": len(periods),
        "without_plan": len(periods) - len(plans),
        "offered": fmean(period.plan.offered for period in periods),
        "accepted": fmean(period.plan.accepted or 0.0 for period in periods),
        "delay": fmean(plan.delay or 0.0 for plan in plans) if plans else None,
        "max_utilization": max((plan.max_utilization or 0.0 for plan in plans), default=None),
        "changed": sum(period.changed or 0 for period in periods),
    }


def _as_data(periods: Sequence[Period]) -> dict[str, Any]:
    hour = worst_hour(periods)
    return {
        "total": _figures(periods),
        "worst_hour": hour and {"start": hour[0].isoformat(), **_figures(hour[1])},
        "worst_matrix": worst([period] for period in periods)[0].to_dict(),
        "matrices": [period.to_dict() for period in periods],
    }


def _label(period: Period) -> str:
    return f"{period.time:%Y-%m-%d %H:%M}" if period.time else period.name


def _row(label: str, periods: Sequence[Period]) -> list[str]:
    found = _figures(periods)
    results = ["-", "-"] if found["delay"] is None else [f"{found['delay']:.4g}", f"{found['max_utilization']:.1%}"]
    counts = (f"{found['changed']:,}", f"{found['without_plan'] or ''}")
    traffic = f"{found['offered']:,.6g}"
    if periods[0].plan.objective == "throughput":
        traffic = f"{found['accepted']:,.6g} of {traffic}"
    return [label, f"{len(periods):,}", traffic, *results, *counts]


def _describe(periods: Sequence[Period], everything: bool) -> str:
    size = 1 if everything else -(-len(periods) // _MOST_ROWS)
    rows = [_row(_label(periods[first]), periods[first : first + size]) for first in range(0, len(periods), size)]
    rows += [[], _row("All", periods)]
    if hour := worst_hour(periods):
        rows.append(_row(f"Worst hour: {hour[0]:%Y-%m-%d %H:%M}", hour[1]))
    (one,) = worst([period] for period in periods)
    rows.append(_row(f"Worst matrix: {_label(one)}", [one]))
    header = "From", "Matrices", "Mean Mbit/s", "Mean delay", "Busiest link", "Changed routes", "No plan"
    lines = [table(header, rows, right=range(1, len(header)))]
    if one.plan.reason:
        lines += ["", printable(f"{one.name}:"), *(f"  {printable(line)}" for line in one.plan.reason.split("\n"))]
    return "\n".join(lines)
