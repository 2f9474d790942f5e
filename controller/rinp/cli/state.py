"""rinp state"""

import os
from collections import Counter
from typing import Annotated

import typer

from rinp.cli.client import fail, say
from rinp.etcd import transfer
from rinp.etcd.gateway import EtcdError
from rinp.formats.text import counted

command = typer.Typer(
    no_args_is_help=True,
    help="Back up, restore and copy a controller's state. A state is an SQLite file, or etcd://HOST:PORT/PREFIX.",
)

_State = Annotated[str, typer.Option("--state", envvar="RINP_STATE", metavar="STATE", help="The controller's state.")]
_File = Annotated[str, typer.Argument(metavar="FILE", help="The backup, an SQLite file.")]
_Replace = Annotated[bool, typer.Option("--replace", help="Overwrite the records that are there, if none is in use.")]


@command.command()
def backup(file: _File, state: _State, replace: _Replace = False) -> None:
    """Write the state to a file. On etcd, the controllers may run meanwhile."""
    copy(state, file, replace)


@command.command()
def restore(file: _File, state: _State, replace: _Replace = False) -> None:
    """Make a backup the state. No controller may be running on it."""
    copy(file, state, replace)


@command.command()
def copy(
    source: Annotated[str, typer.Argument(metavar="FROM")],
    target: Annotated[str, typer.Argument(metavar="TO")],
    replace: _Replace = False,
) -> None:
    """Copy every record, in one transaction. No controller may be running on the target."""
    try:
        records = transfer.read(source, os.environ)
        name = transfer.write(target, records, replace, os.environ)
    except EtcdError as error:
        fail(str(error))
    flows = Counter(kind for kind, _ in records)["flow"]
    say(f"Copied {counted(len(records), 'record')}, with {counted(flows, 'flow')}, to {name}")
