"""Many independent calls, made in this process, in local processes or on a Dask cluster, with the same results."""

import gc
import logging
import os
import pickle
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager, suppress
from functools import lru_cache
from threading import Event, Thread
from typing import Any, Protocol, TypeVar

from rinp.model.errors import InputError

R = TypeVar("R")

_POLL = 0.2
_QUEUED_PER_WORKER = 3
_MOST_RESTARTS = 3
"""How often local processes are started again while no call finishes."""
_CONNECT_SECONDS = 10
_CLOSE_SECONDS = 2


class WorkersError(RuntimeError):
    """The workers cannot be reached, or keep dying."""


class _Pool(Protocol):
    def size(self) -> int:
        """How many calls can run at once now."""

    def submit(self, function: bytes, item: bytes) -> Future[bytes]: ...

    def close(self) -> None: ...


class Workers:
    """Where calls run. With no arguments, in this process; `open_workers` gives the other kinds."""

    def __init__(
        self, pool: _Pool | None = None, progress: Callable[[str], None] | None = None, stop: Event | None = None
    ) -> None:
        self._pool = pool
        self._progress = progress or (lambda _: None)
        self.stop = stop or Event()

    @property
    def parallel(self) -> bool:
        return self._pool is not None

    def local(self) -> "Workers":
        """With the same progress and stop, for calls that must be made in this process."""
        return Workers(None, self._progress, self.stop)

    def until(self, stop: Event) -> "Workers":
        """The same workers, for results that may be cut short."""
        return Workers(self._pool, self._progress, stop)

    def map(self, function: Callable[..., R], items: Sequence[Any], noun: str, **in_process: Any) -> Iterator[R]:
        """`function(item)` for each item, in order. Once `stop` is set, the remaining results are left out.

        The function and the items must be picklable, and a call must be safe to repeat. `noun` names the items in
        the progress. The keywords, such as a callback, are passed on only to calls made in this process.
        """
        if self._pool:
            yield from self._distribute(self._pool, pickle.dumps(function), items, noun)
            return
        for done, item in enumerate(items):
            self._progress(f"{done:,} of {len(items):,} {noun}")
            result = function(item, **in_process)
            if self.stop.is_set():
                return
            yield result

    def _distribute(self, pool: _Pool, function: bytes, items: Sequence[Any], noun: str) -> Iterator[Any]:
        waiting = list(reversed(range(len(items))))
        running: dict[Future[bytes], int] = {}
        finished: dict[int, Future[bytes]] = {}
        given = restarts = 0
        try:
            while given < len(items) and not self.stop.is_set():
                size = pool.size()
                while waiting and len(running) < _QUEUED_PER_WORKER * size:
                    index = waiting.pop()
                    running[pool.submit(function, pickle.dumps(items[index]))] = index
                idle = "" if size else "; waiting for a worker to join"
                self._progress(f"{given + len(finished):,} of {len(items):,} {noun}{idle}")
                if not running:
                    time.sleep(_POLL)
                done = wait(running, _POLL, FIRST_COMPLETED).done
                lost = {future for future in done if _was_lost(future)}
                for future in done - lost:
                    finished[running.pop(future)], restarts = future, 0
                if lost:
                    restarts += 1
                    if restarts > _MOST_RESTARTS:
                        raise WorkersError("the workers keep dying; if memory is short, lower --jobs")
                    pool.close()
                    waiting += sorted(running.values(), reverse=True)
                    running.clear()
                while given in finished:
                    yield _result(finished.pop(given))
                    given += 1
        finally:
            for future in running:
                future.cancel()


def _was_lost(future: Future[bytes]) -> bool:
    """Whether a local process died. A Dask scheduler repeats such calls by itself."""
    return not future.cancelled() and isinstance(future.exception(), BrokenExecutor)


def _result(future: Future[bytes]) -> Any:
    try:
        return pickle.loads(future.result())
    except CancelledError:
        raise WorkersError("the connection to the Dask scheduler was lost") from None
    except Exception as error:
        if type(error).__name__ == "KilledWorker":
            raise WorkersError("one call killed several Dask workers in turn; they may need more memory") from None
        raise


@lru_cache(maxsize=1)
def _unpickled(function: bytes) -> Any:
    """The function holds what all calls share, such as a large scenario, so a worker decodes it once."""
    return pickle.loads(function)


def _call(function: bytes, item: bytes) -> bytes:
    shared = _unpickled(function)
    result = pickle.dumps(shared(pickle.loads(item)))
    _freeze_once(id(shared))
    return result


@lru_cache(maxsize=1)
def _freeze_once(_: int) -> None:
    """The first call loads the solvers. Every full collection would search them and the shared data again."""
    gc.unfreeze()
    gc.collect()
    gc.freeze()


def _prepare_process(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit if the parent is killed."""

    def exit_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=exit_with_parent, daemon=True).start()


class _Processes:
    """They start with the first call, and again with the first after `close`."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._executor: Any = None

    def size(self) -> int:
        return self._count

    def submit(self, function: bytes, item: bytes) -> Future[bytes]:
        from loky import ProcessPoolExecutor

        if not self._executor:
            self._executor = ProcessPoolExecutor(self._count, initializer=_prepare_process, initargs=(os.getpid(),))
        future: Future[bytes] = Future()
        try:
            future = self._executor.submit(_call, function, item)
        except BrokenExecutor as error:
            future.set_exception(error)
        return future

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown(kill_workers=True)
            self._executor = None


class _Cluster:
    def __init__(self, address: str) -> None:
        from importlib.metadata import version

        try:
            from distributed import Client
        except ImportError:
            raise InputError("--cluster needs Dask; install rinp with its extra: pip install 'rinp[cluster]'") from None
        # Dask logs a traceback for each failure that WorkersError then reports in one line.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except ValueError as error:
            raise InputError(
                f"--cluster must be an address such as tcp://HOST:8786, not {address!r}: {error}"
            ) from None
        except (OSError, RuntimeError) as error:
            raise WorkersError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._executor = self._client.get_executor(pure=False)
        self._threads, self._counted = 0, -float("inf")
        for worker, found in self._client.run(version, "rinp", on_error="return").items():
            if found != version("rinp"):
                self.close()
                has = f"rinp {found}" if isinstance(found, str) else "no rinp"
                raise WorkersError(f"the Dask worker {worker} has {has}; install rinp {version('rinp')} there")

    def size(self) -> int:
        if self._client.status != "running":
            raise WorkersError("the connection to the Dask scheduler was lost")
        if time.monotonic() > self._counted + 1:
            try:
                self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
            except OSError:
                raise WorkersError("the connection to the Dask scheduler was lost") from None
        return self._threads

    def submit(self, function: bytes, item: bytes) -> Future[bytes]:
        future: Future[bytes] = self._executor.submit(_call, function, item)
        return future

    def close(self) -> None:
        with suppress(OSError):  # The scheduler may be gone.
            self._client.close(timeout=_CLOSE_SECONDS)


@contextmanager
def open_workers(
    jobs: int = 1,
    cluster: str | None = None,
    progress: Callable[[str], None] | None = None,
    stop: Event | None = None,
) -> Iterator[Workers]:
    """`jobs` local processes, 0 meaning one for each core; or the workers of the Dask scheduler at `cluster`."""
    if jobs < 0:
        raise InputError(f"--jobs must be a number of processes, or 0 for one on each core, not {jobs}")
    if cluster is not None and jobs != 1:
        raise InputError("give --jobs or --cluster, not both")
    if not jobs:
        from loky import cpu_count

        jobs = cpu_count()
    pool: _Pool | None = _Cluster(cluster) if cluster is not None else _Processes(jobs) if jobs > 1 else None
    try:
        yield Workers(pool, progress, stop)
    finally:
        if pool:
            pool.close()
