"""What etcd costs, and how long a takeover takes. docs/benchmarks.md gives the method."""

import json
import os
import signal
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median
from typing import NamedTuple

from rinp.evaluation.bench.controller import set_up_rates
from rinp.evaluation.bench.controller_rig import Rig, running, running_rinp, scenario_on
from rinp.evaluation.bench.measure import BenchError, Measure
from rinp.lab.etcd import Etcd
from rinp.lab.system import LabError
from rinp.model.scenario import Scenario

_MEMBERS = 3
_FIRST_FLOWS = 100
"""A takeover is over when so many new flows have been set up."""
_PACE = 0.005


class _Size(NamedTuple):
    network: str
    batch: int
    few: int
    many: int
    rounds: int


_FULL = _Size("sndlib/germany50", 5000, 500, 50_000, 3)
_QUICK = _Size("sndlib/abilene", 100, 10, 100, 1)


class _Takeover(NamedTuple):
    seconds: float
    after_election: float
    slowest: float
    """The longest set-up among the flows that follow, while the switches' tables are compared."""


def run(quick: bool) -> Iterator[Measure]:
    size = _QUICK if quick else _FULL
    scenario = scenario_on(size.network, 5)
    with _etcd() as etcd, ExitStack() as stack:
        leader = stack.enter_context(running_rinp(scenario, etcd.url()))
        with running_rinp(scenario) as on_sqlite:
            ours, theirs = set_up_rates([leader, on_sqlite], scenario, size.batch, size.rounds)
        name = f"Flow set-ups on {size.network} with etcd, against SQLite"
        yield Measure(name, ours / theirs, "x", f"{ours:.0f} against {theirs:.0f} a second", at_least=0.5)

        takeovers = []
        for flows in size.few, size.many - size.few:
            leader.load.start_flows(flows)
            for _ in range(size.rounds):
                standby = _warm_standby(stack, leader, etcd.url(), scenario)
                takeovers.append(_replace(leader, standby, size.batch // 5))
                leader = standby
        few, many = _medians(takeovers[: size.rounds]), _medians(takeovers[size.rounds :])
        detail = (
            f"{many.seconds:.2f} s against {few.seconds:.2f} s, of which {many.after_election:.2f} s and "
            f"{few.after_election:.2f} s after the election; then set-ups of up to {many.slowest:.2f} s and "
            f"{few.slowest:.2f} s"
        )
        name = f"A takeover with {size.many:,} flows, against {size.few:,}"
        yield Measure(name, many.seconds / few.seconds, "x", detail, at_most=2)


@contextmanager
def _etcd() -> Iterator[Etcd]:
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rinp-bench-")))
        try:
            etcd = stack.enter_context(Etcd(directory, _MEMBERS))
        except LabError as error:
            raise BenchError(str(error)) from None
        yield etcd


def _medians(takeovers: list[_Takeover]) -> _Takeover:
    return _Takeover(*map(median, zip(*takeovers, strict=True)))


def _warm_standby(stack: ExitStack, leader: Rig, state: str, scenario: Scenario) -> Rig:
    standby = stack.enter_context(running("rinp.app", scenario, state, meanwhile=leader.load))
    standby.load.play_switches_of(leader.load)
    leader.load.beside = standby.load

    def is_warm() -> bool:
        status = json.loads(leader.request("GET", "/api/v1/status"))
        ready = [each for each in status["controllers"] if each["switches"] == len(scenario.switches)]
        return len(ready) == 2 and not status["moving"] and json.loads(standby.request("GET", "/healthz"))["lag"] < 0.3

    leader.load.serve(is_warm, "the standby to catch up", interval=1.0)
    return standby


def _replace(leader: Rig, standby: Rig, more: int) -> _Takeover:
    load, began = standby.load, time.monotonic()
    os.kill(leader.pid, signal.SIGKILL)
    load.serve(load.is_read, "the standby to take over", interval=0.002)
    load.start_flows(_FIRST_FLOWS)
    ended = time.monotonic()
    slowest = max(load.start_flows(more, interval=_PACE))
    load.end_flows(newest=_FIRST_FLOWS + more)
    return _Takeover(ended - began, ended - load.claimed, slowest)
