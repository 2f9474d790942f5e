"""Progress of a long solve, on stderr."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console

from rinp.offline import Progress

_LOG_INTERVAL = 2.0


def _line(state: Progress) -> str:
    parts = [f"{state.seconds:.0f} s", state.stage]
    parts += [
        f"{name} {number:.6g}" for name, number in [("best", state.value), ("bound", state.bound)] if number is not None
    ]
    return ", ".join(parts if state.gap is None else [*parts, f"gap {state.gap:.2%}"])


@contextmanager
def progress_line() -> Iterator[Callable[[Progress], None]]:
    """One line that a terminal keeps up to date; anywhere else, a new line every few seconds."""
    if sys.stderr.isatty():
        with Console(stderr=True).status("loading the solvers (the first run compiles them)") as status:
            yield _throttled(lambda state: status.update(_line(state)), 0.1)
    else:
        yield _throttled(lambda state: print(_line(state), file=sys.stderr, flush=True), _LOG_INTERVAL)


def as_stage(progress: Callable[[Progress], None]) -> Callable[[str], None]:
    """Shows the progress of workers on the solver's line."""
    began = time.monotonic()
    return lambda text: progress(Progress(text, time.monotonic() - began, None, None))


def _throttled(show: Callable[[Progress], None], interval: float) -> Callable[[Progress], None]:
    """It counts the solver's time, not the compiler's, so a short solve stays silent."""
    last = waited = 0.0

    def report(state: Progress) -> None:
        nonlocal last, waited
        waited += state.seconds - last if state.seconds >= last else state.seconds
        last = state.seconds
        if waited >= interval:
            waited = 0.0
            show(state)

    return report
