"""How long the controller's event loop stalls under the largest changes, by its own metric."""

import os
import random
import signal
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from rinp import formats
from rinp.evaluation.bench.controller_rig import Rig, running_rinp, scenario_on
from rinp.evaluation.bench.measure import Measure
from rinp.model.scenario import Scenario
from rinp.model.traffic import Demand, Match, Step
from rinp.pipeline.rules import Table

_LONGEST_STALL = 100
"""Milliseconds."""


def with_demands(topology: str, count: int) -> Iterator[Measure]:
    """The metric only rises, so each figure includes the steps before it."""
    scenario = scenario_on(topology, 5)
    with running_rinp(scenario) as rig:
        for function, what in ("process", "adds"), ("inspect", "changes"):
            rig.config.write_text(formats.dump(_with_demands(scenario, count, function)))
            os.kill(rig.pid, signal.SIGHUP)
            _await_gates(rig, count, "the reload")
            rig.load.settle(quiet=3)
            yield _stall(rig, f"a reload that {what} {count:,} demands")
        for path in "scenario", "flows?limit=1000", "demands?limit=1000", "topology":
            _ask(rig, "GET", f"/api/v1/{path}")
        yield _stall(rig, f"GET of the scenario and of the largest pages, with {count:,} demands")


def in_a_fault(topology: str, count: int) -> Iterator[Measure]:
    """All flows pass one of two compute hosts, whose port then goes down."""
    scenario = scenario_on(topology, 2)
    used, spare = (host.name for host in scenario.compute)
    with running_rinp(scenario) as rig:
        _ask(rig, "PUT", f"/api/v1/drains/{spare}")
        rig.load.start_flows(count)
        _ask(rig, "DELETE", f"/api/v1/drains/{spare}")
        rig.load.settle(quiet=3 + count / 5000)
        began = time.perf_counter()
        rig.load.unplug(used)
        _await_gates(rig, count, "the flows to move")
        seconds, where = time.perf_counter() - began, f"on {len(scenario.switches)} switches"
        rig.load.serve(lambda: rig.load.count(Table.RETURNS) == len(scenario.switches) + count, "the old rules to go")
        yield Measure(f"Moving {count:,} flows off a failed compute host", seconds, " s", where, at_most=3)
        yield _stall(rig, f"setting up {count:,} flows and moving them")


def _with_demands(scenario: Scenario, count: int, function: str) -> Scenario:
    chain, pick, demands = (Step(function=function, work=0.01),), random.Random(0).sample, []
    for number in range(count):
        source, target = pick(scenario.hosts, 2)
        match = Match(protocol="udp", src=source.ip, dst=target.ip, dst_port=10_000 + number)
        demands.append(
            Demand(name=f"d{number}", source=source.at, target=target.at, rate=0.01, chain=chain, match=match)
        )
    return scenario.model_copy(update={"demands": tuple(demands)})


def _await_gates(rig: Rig, count: int, what: str) -> None:
    total = rig.load.gates_written + count
    rig.load.serve(lambda: rig.load.gates_written >= total, what)


def _ask(rig: Rig, method: str, path: str) -> bytes:
    """The switches go on answering meanwhile."""
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(rig.request, method, path)
        rig.load.serve(answer.done, f"{method} {path}")
    return answer.result()


def _stall(rig: Rig, during: str) -> Measure:
    lines = _ask(rig, "GET", "/metrics").decode().splitlines()
    seconds = next(float(line.split()[1]) for line in lines if line.startswith("rinp_longest_stall_seconds "))
    return Measure(f"Longest stall in {during}", seconds * 1000, " ms", "by its metric", at_most=_LONGEST_STALL)
