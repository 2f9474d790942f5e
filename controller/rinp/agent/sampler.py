"""Reads the load in a thread of its own, so that a slow source never delays an announcement."""

import threading
import time

from rinp.agent.protocol import INTERVAL, LONGEST_ERROR, Report
from rinp.agent.sources import TIMEOUT, LoadError, Source

_LIFETIME = TIMEOUT + 2 * INTERVAL


class Sampler:
    """A context manager. With no source, it reports that the load is not measured."""

    def __init__(self, source: Source | None) -> None:
        self._source, self._stopping = source, threading.Event()
        self._latest = time.monotonic(), Report()

    def __enter__(self) -> "Sampler":
        if self._source:
            threading.Thread(target=self._run, args=[self._source], daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()

    def report(self) -> Report:
        taken, report = self._latest
        if self._source and time.monotonic() - taken > _LIFETIME:
            return Report(error=f"its source has given no number for {_LIFETIME:g} s")
        return report

    def _run(self, source: Source) -> None:
        while not self._stopping.is_set():
            try:
                if (load := source()) is not None:
                    self._latest = time.monotonic(), Report(load=load)
            except LoadError as error:
                self._latest = time.monotonic(), Report(error=str(error)[:LONGEST_ERROR])
            self._stopping.wait(INTERVAL)
