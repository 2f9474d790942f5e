"""rinp check"""

import sys
from functools import partial
from typing import Annotated, Any

import typer

from rinp.cli.source import takes_source, warn
from rinp.formats import load
from rinp.formats.review import review
from rinp.formats.schema import json_schema
from rinp.formats.text import Document, counted, printable
from rinp.model.errors import InputError


def _print_schema(asked: bool) -> None:
    if asked:
        print(json_schema(), end="")
        raise typer.Exit


def _note(message: str) -> None:
    print(f"note: {message}", file=sys.stderr)


def _examine(source: str, **options: Any) -> tuple[str, int]:
    """A summary of the scenario, and the number of warnings."""
    said: set[str] = set()

    def warn_once(message: str) -> None:
        if message not in said:
            said.add(message)
            warn(message)

    scenario = load(source, warn=warn_once, **options)
    name = "standard input" if source == "-" else source
    review(scenario, Document(name, "", warn_once))
    if scenario.classes or any(demand.match for demand in scenario.demands):
        from rinp.control.policy.notes import findings  # It loads Numba, which takes half a second.

        for text, is_warning in findings(scenario):
            (warn_once if is_warning else _note)(printable(f"{name}: {text}"))
    parts = {
        "switch": scenario.switches,
        "link": scenario.links,
        "host": scenario.hosts,
        "compute host": scenario.compute,
        "class": scenario.classes,
        "demand": scenario.demands,
    }
    summary = ", ".join(counted(len(items), noun) for noun, items in parts.items() if items) or "nothing declared"
    if scenario.demands:
        summary += f" of {sum(demand.rate for demand in scenario.demands):,.1f} Mbit/s in all"
    return printable(f"{name}: {summary}"), len(said)


@partial(takes_source, _examine)
def command(
    findings: tuple[str, int],
    strict: Annotated[bool, typer.Option("--strict", help="Fail on warnings too.")] = False,
    _: Annotated[
        bool,
        typer.Option("--schema", help="Print the scenario file's JSON Schema.", callback=_print_schema, is_eager=True),
    ] = False,
) -> None:
    """Report every problem in a scenario or network file."""
    summary, warnings = findings
    if strict and warnings:
        raise InputError(f"{counted(warnings, 'warning')}, which --strict does not allow")
    print(f"{summary}; {counted(warnings, 'warning') if warnings else 'no problems'}")
