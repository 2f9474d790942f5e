"""Bad input and SIGHUP while the process starts. This imports little, so that SIGHUP is held early."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rinp.model.errors import InputError

_BAD_INPUT = 2


@contextmanager
def exit_on_bad_input() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(_BAD_INPUT)


class _Hold:
    """A signal handler that only notes the signal. Blocking it would not cover the threads that already run."""

    def __init__(self) -> None:
        self.replaced: Any = signal.SIG_DFL
        self.pending = False

    def __call__(self, *_: object) -> None:
        self.pending = True


_hold = _Hold()


def hold_sighup() -> None:
    """Keep SIGHUP until `release_sighup`."""
    if not isinstance(signal.getsignal(signal.SIGHUP), _Hold):
        _hold.replaced = signal.signal(signal.SIGHUP, _hold)


def release_sighup() -> None:
    """Pass a SIGHUP that was kept to the handler set since the hold, or else to the one from before it."""
    if isinstance(signal.getsignal(signal.SIGHUP), _Hold):
        signal.signal(signal.SIGHUP, _hold.replaced)
    if _hold.pending:
        _hold.pending = False
        signal.raise_signal(signal.SIGHUP)
