"""The entry point. A subcommand's module is imported only when it runs, so `rinp --help` loads no solver."""

import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from rinp.model.errors import InputError

BAD_INPUT = 2

COMMANDS = {
    "demo": "Send real traffic across Abilene in Mininet, and check what happens.",
    "lab": "Build a scenario in Mininet, with the controller running.",
    "agent": "Announce this machine as a compute host.",
    "plan": "Plan routes and compute hosts for a scenario's demands.",
    "series": "Plan a series of demand matrices, each from the one before.",
    "check": "Report every problem in a scenario or network file.",
    "convert": "Write any supported network file as a scenario.",
    "simulate": "Replay flow arrivals through the admission algorithms.",
    "evaluate": "Repeat the paper's experiments and write a report.",
    "bench": "Measure the planner and the controller against their baselines.",
    "status": "Show the state of a running controller.",
    "flows": "List a running controller's flows and refusals.",
    "trace": "Follow a packet through the installed rules.",
    "verify": "Check the switches' real tables against the policy.",
    "drain": "Move traffic off a link, switch or compute host.",
    "state": "Back up, restore or copy a controller's state, in SQLite or etcd.",
}
"""Each is `command` in the module of that name: a function, or a group of subcommands."""


def _without_values(parameters: list[Any]) -> list[Any]:
    """Typer's help would show `<bool>` after a flag, as if it took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_values(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_values(super().get_params(ctx))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rinp {version('rinp')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """An SDN controller and planner for networks that compute as well as forward."""


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    chosen = next((argument for argument in arguments if not argument.startswith("-")), None)
    app = typer.Typer(cls=_Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name, summary in COMMANDS.items():
        command = import_module(f"rinp.cli.{name}").command if name == chosen else lambda: None
        if isinstance(command, typer.Typer):
            for each in command.registered_commands:
                each.cls = _Command
            app.add_typer(command, name=name, cls=_Group, short_help=summary)
        else:
            app.command(name, cls=_Command, short_help=summary)(command)
    try:
        app(arguments, prog_name="rinp")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
