"""The argument and flags by which every command names its scenario."""

import inspect
import sys
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, get_type_hints

import typer

from rinp.formats import load
from rinp.model.scenario import Scenario


def _flag(name: str, kind: Any, metavar: str | None, summary: str) -> inspect.Parameter:
    option = typer.Option(
        "--" + name.replace("_", "-"), metavar=metavar, help=summary, show_default=False, rich_help_panel="The network"
    )
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(f"source_{name}", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


_SOURCE = typer.Argument(
    metavar="SCENARIO",
    help="A scenario or network file, or a name such as abilene or sndlib/germany50.",
    show_default=False,
)
_FLAGS = [
    _flag("demands", str, "FILE", "Take the demands from this file."),
    _flag("uniform_demands", str, "RATE", "Send this rate from every switch to every other."),
    _flag("load", float, "SHARE", "Scale the demands so that fewest-hop paths fill this share of the busiest link."),
    _flag("default_capacity", str, "RATE", "The capacity of links that have none, in Mbit/s or with a unit."),
    _flag("two_way", bool, None, "Read one-way links as two-way."),
    _flag("latency_unit", str, "UNIT", "The unit of latencies that are bare numbers: s, ms, us or ns."),
    _flag("derive_latency", bool, None, "Give links without a latency that of their length, or their coordinates."),
    _flag("compute", list[str], "SWITCH[=CAPACITY]", "Add a compute host at this switch. May be repeated."),
    _flag("compute_count", int, "N", "Add compute hosts at the N best connected switches."),
    _flag("compute_capacity", float, "WORK", "The capacity of each added host. By default, 1.5 times its share."),
    _flag("work_per_mbit", float, "WORK", "Give each demand without a chain this much work for each Mbit/s."),
    _flag("encoding", str, "NAME", "The code page of the files, such as cp1250."),
    _flag("decimal_mark", str, "MARK", "'.' or ',', for CSV files that leave it in doubt."),
]
"""Each is a field of `ReadOptions`, prefixed so that a command's own parameters may have any name."""


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def takes_source(read: Callable[..., Any], command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the shared argument and flags in place of its first parameter, which gets what `read` returns."""
    hints = get_type_hints(command, include_extras=True)
    own = [
        parameter.replace(annotation=hints[parameter.name], kind=parameter.KEYWORD_ONLY)
        for parameter in list(inspect.signature(command).parameters.values())[1:]
    ]
    source = inspect.Parameter("source_name", inspect.Parameter.KEYWORD_ONLY, annotation=Annotated[str, _SOURCE])
    parameters = [source, *own, *_FLAGS]

    @wraps(command)
    def run(source_name: str, **arguments: Any) -> None:
        given = {flag.name.removeprefix("source_"): arguments.pop(flag.name) for flag in _FLAGS}
        options = {name: value for name, value in given.items() if value is not None}
        if arguments.get("place") is not None:
            options["place_later"] = True
        command(read(source_name, **options), **arguments)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def takes_scenario(command: Callable[..., None]) -> Callable[..., None]:
    """As `takes_source`, for a command whose first parameter is the scenario."""

    def read(source: str, **options: Any) -> Scenario:
        return load(source, warn=warn, **options)

    return takes_source(read, command)
