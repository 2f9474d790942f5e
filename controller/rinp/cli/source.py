"""The argument and flags by which every command names its scenario."""

import inspect
import sys
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, get_type_hints

import typer

from rinp.formats import load
from rinp.model.scenario import Scenario


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def read_source(
    source: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A scenario or network file, or a name such as abilene.")
    ],
) -> Scenario:
    return load(source, warn=warn)


def takes_scenario(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the shared argument and flags in place of its first parameter, which receives the scenario."""
    shared = list(inspect.signature(read_source).parameters.values())
    hints = get_type_hints(command, include_extras=True)
    own = [p.replace(annotation=hints[p.name]) for p in list(inspect.signature(command).parameters.values())[1:]]
    # Prefixed, so that a command's own parameters may have any name.
    parameters = [p.replace(name=f"source_{p.name}") for p in shared] + own

    @wraps(command)
    def run(**arguments: Any) -> None:
        command(read_source(**{p.name: arguments.pop(f"source_{p.name}") for p in shared}), **arguments)

    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run
