"""The flags by which a command spreads its work, the progress of that work on stderr, and Ctrl-C."""

import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event
from typing import Annotated

import typer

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
        # Imported here, as `rinp plan` would start more slowly for a line that it does not use.
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner

        spinner = Spinner("dots", "starting")
        # Rich prints results above the line by sending them to stderr, which is right only if both are the terminal.
        with Live(spinner, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()):
            yield lambda text: spinner.update(text=text)
        return
    shown, when = "", time.monotonic()

    def log(text: str) -> None:
        nonlocal shown, when
        if text != shown and time.monotonic() >= when + _LOG_INTERVAL:
            shown, when = text, time.monotonic()
            print(text, file=sys.stderr, flush=True)

    yield log


@contextmanager
def stop_on_interrupt() -> Iterator[Event]:
    """The first Ctrl-C asks the solver to finish, and the second ends the process."""
    stop = Event()

    def interrupt(*_: object) -> None:
        stop.set()
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    before = signal.signal(signal.SIGINT, interrupt)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, before)
