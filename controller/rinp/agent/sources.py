"""Where an agent reads its host's load. Each source gives a share of the capacity, or raises LoadError."""

import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, build_opener

from prometheus_client.parser import text_string_to_metric_families

from rinp.model.errors import InputError

Source = Callable[[], float | None]
"""Gives None while it needs another reading to make a rate."""

TIMEOUT = 3.0
_LONGEST_OUTPUT = 256
_LARGEST_PAGE = 1 << 24


class LoadError(Exception):
    """The load cannot be read at present."""


class Cpu:
    """The share of time for which the processors that this process may run on were busy, since the last call."""

    def __init__(self, statistics: Path = Path("/proc/stat")) -> None:
        self._statistics = statistics
        self._last: dict[str, tuple[int, int]] = {}

    def __call__(self) -> float | None:
        names = {f"cpu{number}" for number in os.sched_getaffinity(0)}
        try:
            rows = [line.split() for line in self._statistics.read_text().splitlines()]
        except OSError as error:
            raise LoadError(f"cannot read {self._statistics}: {error.strerror}") from None
        # The fourth and fifth times are idle and waiting for I/O. The first two include those after the eighth.
        now = {row[0]: (sum(map(int, row[1:9])), int(row[4]) + int(row[5])) for row in rows if names & {*row[:1]}}
        last, self._last = self._last, now
        if not last and now:
            return None
        total, idle = (sum(now[cpu][part] - last[cpu][part] for cpu in now.keys() & last.keys()) for part in (0, 1))
        if total <= 0:
            raise LoadError(f"{self._statistics} counts no processor time")
        return min(max(1 - idle / total, 0.0), 1.0)


class Command:
    """The number that a shell command prints, as a share of `full`."""

    def __init__(self, line: str, full: float) -> None:
        self._line, self._full = line, full

    def __call__(self) -> float:
        text = self._output().decode(errors="replace").strip()
        try:
            return float(text) / self._full
        except ValueError:
            raise LoadError(f"the command printed {text[:40]!r}, and not one number") from None

    def _output(self) -> bytes:
        environment = {name: value for name, value in os.environ.items() if name != "RINP_SECRET"}
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        began = time.monotonic()
        try:
            child = subprocess.Popen(self._line, shell=True, env=environment, start_new_session=True, **streams)  # type: ignore[call-overload]
        except OSError as error:
            raise LoadError(f"cannot run the command: {error.strerror}") from None
        timer = threading.Timer(TIMEOUT, _end_group, [child.pid])
        timer.start()
        with child:
            output: bytes = child.stdout.read(_LONGEST_OUTPUT)
        timer.cancel()
        if time.monotonic() - began >= TIMEOUT:
            raise LoadError(f"the command took more than {TIMEOUT:g} s")
        if len(output) == _LONGEST_OUTPUT:
            raise LoadError("the command printed more than one number")
        if child.returncode:
            raise LoadError(f"the command ended with status {child.returncode}")
        return output


def _end_group(leader: int) -> None:
    with suppress(ProcessLookupError):
        os.killpg(leader, signal.SIGKILL)


class Prometheus:
    """The sum of a metric's samples on an exporter's page, as a share of `full`. Of a counter, its rate a second."""

    def __init__(self, url: str, selector: str, full: float) -> None:
        try:
            parts = urlsplit(url)
            is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_valid = False
        if not is_valid:
            raise InputError(f"{url!r} is not an address such as http://127.0.0.1:9100/metrics")
        try:
            (family,) = text_string_to_metric_families(f"{selector} 0")
            (self._wanted,) = family.samples
        except (ValueError, IndexError):
            raise InputError(f'{selector!r} is not a metric such as jobs or jobs{{queue="video"}}') from None
        self._url, self._selector, self._full = url, selector, full
        self._last: tuple[float, float] | None = None

    def __call__(self) -> float | None:
        total, is_counter = self._read()
        if not is_counter:
            return total / self._full
        now = time.monotonic()
        last, self._last = self._last, (now, total)
        if last is None or total < last[1]:
            return None
        return (total - last[1]) / (now - last[0]) / self._full

    def _read(self) -> tuple[float, bool]:
        name, labels = self._wanted.name, self._wanted.labels
        lines = [line for line in self._page().splitlines() if name.removesuffix("_total") in line]
        try:
            found = [
                (sample.value, family.type == "counter")
                for family in text_string_to_metric_families("\n".join(lines))
                for sample in family.samples
                # The parser adds that ending to a counter that lacks it.
                if sample.name in (name, name + "_total" * (family.type == "counter"))
                and labels.items() <= sample.labels.items()
            ]
        except (ValueError, IndexError):
            raise LoadError("the exporter's page is not in Prometheus's text format") from None
        if not found:
            raise LoadError(f"the exporter has no metric {self._selector}")
        return sum(value for value, _ in found), found[0][1]

    def _page(self) -> str:
        try:
            with build_opener(ProxyHandler({})).open(self._url, timeout=TIMEOUT) as response:
                page: bytes = response.read(_LARGEST_PAGE)
        except HTTPError as error:
            with error:
                raise LoadError(f"the exporter answers with status {error.code}") from None
        except (OSError, HTTPException, ValueError) as error:
            raise LoadError(f"cannot read the exporter: {getattr(error, 'reason', error)}") from None
        if len(page) == _LARGEST_PAGE:
            raise LoadError(f"the exporter's page is larger than {_LARGEST_PAGE >> 20} MB")
        return page.decode(errors="replace")
