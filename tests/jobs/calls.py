"""What the workers run. They import it by name."""

import os
import signal
import time

from rinp.model.errors import InputError


def square_or_die_once(marker, number):
    """The first process that is given 3 kills itself."""
    if number == 3 and not marker.exists():
        marker.write_text(str(os.getpid()))
        os.kill(os.getpid(), signal.SIGKILL)
    return number * number


def meet(folder, _):
    """Returns once two processes are in this call."""
    (folder / str(os.getpid())).touch()
    deadline = time.monotonic() + 60
    while len(list(folder.iterdir())) < 2 and time.monotonic() < deadline:
        time.sleep(0.01)
    return os.getpid()


def die(_):
    os.kill(os.getpid(), signal.SIGKILL)


def refuse_odd(number):
    if number % 2:
        raise InputError(f"{number} is odd")
    return number


def sleep(seconds):
    time.sleep(seconds)
    return seconds
