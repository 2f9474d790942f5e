"""rinp simulate"""

import json
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from rinp.cli.source import takes_source, warn
from rinp.cli.tables import table
from rinp.cli.workers import Cluster, Jobs, working
from rinp.evaluation.findings import write_csv
from rinp.evaluation.replay import POLICIES
from rinp.evaluation.simulation import Simulation, simulate
from rinp.evaluation.workload import Workload, read_trace
from rinp.formats import load
from rinp.formats.text import counted, printable
from rinp.model.errors import InputError, suggest
from rinp.model.policies import plugin_names
from rinp.model.scenario import Scenario

_PLOT_FORMATS = (".png", ".svg", ".pdf")


def _read(source: str, **options: Any) -> tuple[Scenario, dict[str, Any]]:
    """The scenario, and the flags that apply to a trace too."""
    return load(source, warn=warn, **options), {name: options.get(name) for name in ("encoding", "decimal_mark")}


def _random(summary: str) -> Any:
    return typer.Option(help=summary, rich_help_panel="The random workload", show_default=False)


@partial(takes_source, _read)
def command(
    source: tuple[Scenario, dict[str, Any]],
    trace: Annotated[str | None, typer.Option(metavar="FILE", help="Replay the flows in this CSV file.")] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help=f"Only these, of {', '.join(POLICIES)} and those that packages add. May be repeated."
        ),
    ] = None,
    bound: Annotated[bool, typer.Option(help="Compute the offline bound.")] = True,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="For the offline bound.")] = 30.0,
    as_json: Annotated[bool, typer.Option("--json", help="Write JSON instead of a table.")] = False,
    decisions: Annotated[Path | None, typer.Option(metavar="FILE", help="Write each flow's fate as CSV.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw active traffic: PNG, SVG or PDF.")] = None,
    minutes: Annotated[float | None, _random("For how long flows arrive: by default 20.")] = None,
    arrivals_per_minute: Annotated[float | None, _random("In all: by default 2 for each demand.")] = None,
    mean_duration: Annotated[float | None, _random("In seconds: by default 180.")] = None,
    duration_sigma: Annotated[float | None, _random("Of the lognormal durations: by default 0.5.")] = None,
    mean_rate: Annotated[float | None, _random("Mbit/s. By default, a demand's flows add up to its rate.")] = None,
    rate_spread: Annotated[float | None, _random("Standard deviation over mean: by default 10/85.")] = None,
    seed: Annotated[int | None, _random("By default 0.")] = None,
    jobs: Jobs = 1,
    cluster: Cluster = None,
) -> None:
    """Replay flow arrivals through the controller's admission code, under each policy."""
    scenario, reading = source
    asked: dict[str, Any] = {
        "minutes": minutes,
        "arrivals_per_minute": arrivals_per_minute,
        "mean_duration": mean_duration,
        "duration_sigma": duration_sigma,
        "mean_rate": mean_rate,
        "rate_spread": rate_spread,
        "seed": seed,
    }
    asked = {name: value for name, value in asked.items() if value is not None}
    if trace is not None and asked:
        raise InputError(
            f"--{next(iter(asked)).replace('_', '-')} is for the random workload; leave it out with --trace"
        )
    known = [*POLICIES, *plugin_names()]
    _check(policy or [], known, time_limit, decisions, plot)
    arrivals = Workload(**asked).arrivals(scenario) if trace is None else read_trace(trace, scenario, warn, **reading)
    for function in sorted({step.function for arrival in arrivals for step in arrival.request.chain})[:100]:
        if not any(host.pool(function) for host in scenario.compute):
            warn(f"no compute host offers {function!r}, so its flows are refused")

    policies = [name for name in known if not policy or name in policy]
    with working(jobs, cluster) as workers:
        simulation = simulate(scenario, arrivals, policies, time_limit if bound else None, workers)
    for result in simulation.replays:
        for text, _ in result.errors.most_common(1):
            warn(printable(f"{text}; it had {counted(result.errors.total(), 'error')} in all"))
    print(json.dumps(simulation.to_dict(), indent=1) if as_json else _table(simulation))
    try:
        if decisions:
            write_csv(decisions, simulation.decisions())
        if plot:
            from rinp.evaluation.plots import draw  # Matplotlib is slow to import.

            draw(simulation.active_traffic(), plot)
    except OSError as error:
        raise InputError(printable(f"cannot write {error.filename}: {error.strerror}")) from None


def _check(policies: list[str], known: list[str], time_limit: float, decisions: Path | None, plot: Path | None) -> None:
    for name in policies:
        if name not in known:
            raise InputError(f"unknown policy {name!r}{suggest(name, known) or '; see --help'}")
    if not time_limit > 0:
        raise InputError(f"--time-limit must be a number of seconds above 0, not {time_limit}")
    if plot and plot.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"--plot must end in one of {', '.join(_PLOT_FORMATS)}")
    for path in filter(None, (decisions, plot)):
        if not path.parent.is_dir():
            raise InputError(printable(f"cannot write {path}: there is no folder {path.parent}"))


def _table(simulation: Simulation) -> str:
    flows, bound = len(simulation.arrivals), simulation.bound
    rows = []
    for result in simulation.replays:
        shares = f"{result.accepted / flows:.1%}", f"{simulation.share(result.volume):.1%}"
        peaks = f"{result.link_peak:.0%}", f"{result.compute_peak:.0%}"
        rows.append((result.policy, *shares, *peaks, f"{result.hops:.2f}", f"{result.moves:,}"))
    if bound:
        rows.append((bound.label, "", f"{simulation.share(bound.volume):.1%}", "", "", "", ""))
    header = "Policy", "Flows", "Traffic", "Busiest link", "Busiest host", "Hops", "Moves"
    offered = f"{counted(flows, 'flow')} and {simulation.offered:,.0f} Mbit"
    title = f"Accepted, of {offered} offered in {simulation.arrivals[-1].time / 60:,.1f} minutes:"
    return f"{title}\n\n{table(header, rows, right=range(1, 7))}"
