"""The solver in a process of its own, where it cannot stall or crash the controller."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import IO

import eventlet
from eventlet.green import subprocess

_LINES_AT_A_TIME = 8
"""Writing a snapshot is work for the event loop, which gets a turn after each few lines."""

_NICENESS = 10
"""Linux weighs niceness only among processes that share a `setsid`, so the child gets none of its own."""


class ChildSolver:
    def __init__(
        self, command: Sequence[str] = (sys.executable, "-m", "rinp.control.planning.job"), name: str = "the solver"
    ) -> None:
        self._command, self._name = command, name

    def run(self, lines: Iterable[str], timeout: float, done: Callable[[tuple[str, str] | Exception], None]) -> None:
        eventlet.spawn_n(self._run, lines, timeout, done)

    def _run(self, lines: Iterable[str], timeout: float, done: Callable[[tuple[str, str] | Exception], None]) -> None:
        answer: tuple[str, str] | Exception
        try:
            late = TimeoutError(f"{self._name} gave no answer in {timeout:g} s, and was stopped")
            with tempfile.TemporaryFile() as errors, eventlet.Timeout(timeout, late):
                answer = self._solve(lines, errors)
        except Exception as error:
            answer = error
        done(answer)

    def _solve(self, lines: Iterable[str], errors: IO[bytes]) -> tuple[str, str]:
        pipe = subprocess.PIPE
        child = subprocess.Popen(self._command, stdin=pipe, stdout=pipe, stderr=errors)
        try:
            os.setpriority(os.PRIO_PROCESS, child.pid, min(os.nice(0) + _NICENESS, 19))
            with suppress(BrokenPipeError):
                for number, line in enumerate(lines):
                    child.stdin.write(line.encode() + b"\n")
                    if number % _LINES_AT_A_TIME == 0:
                        eventlet.sleep(0)
                child.stdin.close()
            answer = child.stdout.read().decode().splitlines()
            if child.wait() == 0 and len(answer) == 2:
                return answer[0], answer[1]
            errors.seek(0)
            last_words = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise ChildProcessError(f"{self._name} ended with status {child.returncode}: {last_words or 'no message'}")
        finally:
            child.kill()
            child.wait()
            for stream in child.stdin, child.stdout:
                with suppress(OSError):
                    stream.close()
