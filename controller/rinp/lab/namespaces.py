"""Network namespaces. A thread can enter one, so one process can hold sockets on every host of a lab."""

import ctypes
import os
import signal
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rinp.lab.system import LabError, run, wait_for

_NETWORK = 0x40000000  # CLONE_NEWNET; `os` has setns and unshare only from Python 3.12.
_OWN = "/proc/thread-self/ns/net"
_libc = ctypes.CDLL(None, use_errno=True)


def _check(result: int) -> None:
    if result:
        cause = os.strerror(ctypes.get_errno())
        raise LabError(f"cannot use network namespaces: {cause}; in a container, run it with --privileged")


@contextmanager
def _returning() -> Iterator[None]:
    with open(_OWN, "rb") as home:
        try:
            yield
        finally:
            if os.stat(_OWN).st_ino != os.fstat(home.fileno()).st_ino:
                _check(_libc.setns(home.fileno(), _NETWORK))


class Namespace:
    """A namespace with no name. It vanishes with its interfaces once it is closed and its processes have ended."""

    def __init__(self, path: str) -> None:
        self._file = open(path, "rb")  # noqa: SIM115 - held open to keep the namespace alive
        self.inode = os.fstat(self._file.fileno()).st_ino
        self.path = f"/proc/{os.getpid()}/fd/{self._file.fileno()}"
        """How other programs can name it."""

    @classmethod
    def create(cls) -> "Namespace":
        with _returning():
            _check(_libc.unshare(_NETWORK))
            run("ip", "link", "set", "lo", "up")
            return cls(_OWN)

    @classmethod
    def of(cls, pid: int) -> "Namespace":
        return cls(f"/proc/{pid}/ns/net")

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Sockets, processes and threads that are made in this block belong to the namespace for life."""
        with _returning():
            _check(_libc.setns(self._file.fileno(), _NETWORK))
            yield

    def close(self) -> None:
        self._file.close()


def processes_in(inodes: Collection[int]) -> list[int]:
    """The other processes that live in any of these namespaces."""
    found = []
    for entry in Path("/proc").iterdir():
        if entry.name.isdecimal() and int(entry.name) != os.getpid():
            with suppress(OSError):
                if (entry / "ns/net").stat().st_ino in inodes:
                    found.append(int(entry.name))
    return found


def empty(namespaces: Collection[Namespace]) -> None:
    """End everything that runs in these namespaces, daemons started from the prompt included; never the caller's."""
    inodes = {namespace.inode for namespace in namespaces} - {os.stat(_OWN).st_ino}

    def none_left() -> bool:
        pids = processes_in(inodes)
        for pid in pids:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        return not pids

    wait_for(none_left, "the lab's processes to end")
