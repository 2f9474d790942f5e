"""The flags by which a command spreads its work, and the progress of that work on stderr."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event
from typing import Annotated

import typer
from rich.console import Console

from rinp.jobs import Workers, WorkersError, open_workers

_PANEL = "More cores and machines"
_LOG_INTERVAL = 2.0

Jobs = Annotated[
    int, typer.Option(metavar="N", help="Work in N processes; 0 for one on each core.", rich_help_panel=_PANEL)
]
Cluster = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask scheduler's workers.", rich_help_panel=_PANEL)
]


@contextmanager
def working(
    jobs: int, cluster: str | None, stop: Event | None = None, show: Callable[[str], None] | None = None
) -> Iterator[Workers]:
    """Workers as the flags ask. A command that has a progress line of its own passes `show`."""
    try:
        if show:
            with open_workers(jobs, cluster, show, stop) as workers:
                yield workers
        else:
            with _progress_line() as line, open_workers(jobs, cluster, line, stop) as workers:
                yield workers
    except WorkersError as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(1) from None


@contextmanager
def _progress_line() -> Iterator[Callable[[str], None]]:
    """One line that a terminal keeps up to date; anywhere else, a new line when it changes, at most every 2 s."""
    if sys.stderr.isatty():
        with Console(stderr=True).status("starting") as status:
            yield status.update
        return
    shown, when = "", time.monotonic()

    def log(text: str) -> None:
        nonlocal shown, when
        if text != shown and time.monotonic() >= when + _LOG_INTERVAL:
            shown, when = text, time.monotonic()
            print(text, file=sys.stderr, flush=True)

    yield log
