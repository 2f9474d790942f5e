"""rinp bench"""

import json
import sys
from dataclasses import asdict
from importlib import import_module
from typing import Annotated

import typer

from rinp.cli.tables import table
from rinp.evaluation.bench.measure import BenchError, Measure
from rinp.model.errors import InputError, suggest

SUITES = ("planner", "solvers", "controller", "verification")
ON_REQUEST = ("forwarding", "first-packet", "standby")
"""The first two need root, and the last etcd."""


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SUITE]...", help=f"By default {', '.join(SUITES)}. Or {', '.join(ON_REQUEST)}."),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Small instances, which the targets do not apply to.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Write the figures as JSON.")] = False,
) -> None:
    """Measure the planner and the controller beside their baselines. Run it on a machine that does nothing else."""
    known = SUITES + ON_REQUEST
    for name in names or ():
        if name not in known:
            hint = suggest(name, known) or f"; choose from {', '.join(known)}"
            raise InputError(f"unknown suite {name!r}{hint}")
    measures: list[Measure] = []
    failure = None
    try:
        for name in dict.fromkeys(names or SUITES):
            print(f"Measuring the {name} ...", file=sys.stderr)
            for measure in import_module(f"rinp.evaluation.bench.{name.replace('-', '_')}").run(quick):
                print(f"  {measure.name}: {_figure(measure.value, measure.unit)}", file=sys.stderr)
                measures.append(measure)
    except BenchError as error:
        failure = error
    if as_json:
        print(json.dumps([asdict(each) | {"met": None if quick else each.met} for each in measures], indent=2))
    elif measures:
        rows = [(each.name, _figure(each.value, each.unit), _verdict(each, quick), each.detail) for each in measures]
        print(table(("Measure", "Result", "Target", "From"), rows, right={1}))
    if failure:
        print(f"error: {failure}", file=sys.stderr)
        raise typer.Exit(1)


def _figure(value: float, unit: str) -> str:
    return (f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}") + unit


def _verdict(measure: Measure, quick: bool) -> str:
    for words, limit in ("at least", measure.at_least), ("at most", measure.at_most):
        if limit is not None and not quick:
            return f"{words} {_figure(limit, measure.unit)}: {'met' if measure.met else 'MISSED'}"
    return ""
