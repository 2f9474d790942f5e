"""The controller's benchmarks. docs/benchmarks.md gives the method."""

import time
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import product
from operator import attrgetter
from statistics import quantiles
from typing import NamedTuple

from rinp.evaluation.bench import controller_stalls
from rinp.evaluation.bench.controller_admission import decision_speed
from rinp.evaluation.bench.controller_full import set_ups_when_nearly_full
from rinp.evaluation.bench.controller_load import Load
from rinp.evaluation.bench.controller_rig import Rig, running, running_rinp, scenario_on
from rinp.evaluation.bench.measure import BenchError, Measure
from rinp.model.scenario import Scenario
from rinp.model.traffic import Demand
from rinp.pipeline.rules import Table

_PACE = 0.005
"""Seconds between the flows whose latency is measured."""
_TURNS = 5


class _Size(NamedTuple):
    small: str
    large: str
    hosts: int
    """Compute hosts on the large network."""
    batch: int
    """Flows that are timed together."""
    rounds: int


_FULL = _Size("sndlib/germany50", "gabriel/500/0", 25, 5000, 5)
_QUICK = _Size("sndlib/abilene", "sndlib/geant", 4, 100, 1)


def run(quick: bool) -> Iterator[Measure]:
    size = _QUICK if quick else _FULL
    yield decision_speed(scenario_on(size.large, size.hosts), held=size.batch, decisions=size.batch // 5)
    trials = sorted((_latency_during_a_solve(size) for _ in range(min(size.rounds, 3))), key=attrgetter("value"))
    yield trials[len(trials) // 2]
    yield from _at_scale(size)
    yield from controller_stalls.with_demands(size.small, 2 * size.batch)
    yield from controller_stalls.in_a_fault(size.small, 5 * size.batch)
    yield _set_up_rate(size)
    yield set_ups_when_nearly_full(size.small, size.batch, size.rounds)


def _seconds_for(load: Load, flows: int) -> float:
    began = time.perf_counter()
    load.start_flows(flows)
    return time.perf_counter() - began


def _end_all(rig: Rig, scenario: Scenario) -> None:
    """Each switch keeps one rule in the table of returning packets, for those that belong to no flow."""
    rig.load.end_flows()
    rig.load.serve(lambda: rig.load.count(Table.RETURNS) == len(scenario.switches), "the flows' rules to be deleted")


def set_up_rates(rigs: list[Rig], scenario: Scenario, batch: int, rounds: int) -> list[float]:
    """Flows a second for each. They take short turns, so that a machine that changes its pace favours none."""
    seconds, part = [0.0] * len(rigs), batch // _TURNS
    for number in range(1 + rounds):
        for _, (index, rig) in product(range(_TURNS), enumerate(rigs)):
            taken = _seconds_for(rig.load, part)
            seconds[index] += taken if number else 0.0  # The first round warms the caches.
        for rig in rigs:
            if rig.app == "rinp.app":
                _end_all(rig, scenario)
    return [rounds * _TURNS * part / each for each in seconds]


def _set_up_rate(size: _Size) -> Measure:
    if not find_spec("ryu"):
        raise BenchError("the last baseline, simple_switch_13, comes only with Ryu itself; scripts/setup installs it")
    scenario = scenario_on(size.small, 5)
    with running("ryu.app.simple_switch_13", scenario) as switch, running_rinp(scenario) as rinp:
        switch.load.serve(lambda: switch.load.count() == len(scenario.switches), "the switches to connect")
        switch.load.introduce_gateway()
        ours, theirs = set_up_rates([rinp, switch], scenario, size.batch, size.rounds)
    name = f"Flow set-ups on {size.small}, against simple_switch_13"
    return Measure(name, ours / theirs, "x", f"{ours:.0f} against {theirs:.0f} a second", at_least=1.0)


def _latency_during_a_solve(size: _Size) -> Measure:
    """The figure for a solve starts at its request, so it includes the snapshot that the controller writes."""
    settings = {"replan_algorithm": "sr-iteration", "replan_apply": "manual", "replan_time_limit": 600}
    scenario, count = scenario_on(size.small, 5, **settings), size.batch // 2
    # So many subflows, placed one at a time, keep the solver busy on any machine.
    first, *_, last = scenario.switches
    demands = tuple(Demand(name=f"d{number}", source=first, target=last, rate=1, split=1000) for number in range(300))
    with running_rinp(scenario.model_copy(update={"demands": demands})) as rig:
        rig.load.start_flows(size.batch)
        idle = rig.load.start_flows(count, interval=_PACE)
        rig.request("POST", "/api/v1/plans")
        solving = rig.load.start_flows(count, interval=_PACE)
        if not rig.is_solving():
            raise BenchError("the solve ended before the flows did")
    before, during = (quantiles(each, n=100)[-1] * 1000 for each in (idle, solving))
    detail = f"{during:.1f} ms against {before:.1f} ms"
    return Measure("99th-percentile set-up latency in a solve, against idle", during / before, "x", detail, at_most=2)


def _at_scale(size: _Size) -> Iterator[Measure]:
    scenario, batch = scenario_on(size.large, size.hosts), size.batch
    with running_rinp(scenario) as rig:
        load, where = rig.load, f"{len(scenario.switches)} switches"
        memory, entries = rig.memory(), load.count()
        for _ in range(20):
            load.start_flows(batch)
            load.end_flows()
        _end_all(rig, scenario)
        load.settle(quiet=3)
        after, churned = rig.memory(), f"after {20 * batch:,} flows come and go"
        yield Measure(f"Entries left {churned}", load.count() - entries, "", f"beside {entries:,}", at_most=0)
        yield Measure(f"Memory {churned}", after / memory, "x", f"{after:.0f} MB against {memory:.0f} MB", at_most=1.05)

        seconds = [_seconds_for(load, batch) for _ in range(11)]
        few, many = seconds[1] / batch * 1e6, seconds[10] / batch * 1e6
        name = f"Set-up cost with {10 * batch:,} flows, against {batch:,}"
        yield Measure(name, many / few, "x", f"{many:.0f} µs against {few:.0f} µs on {where}", at_most=1.5)
        detail = f"the peak, with {load.count():,} entries"
        yield Measure(f"Memory with {where} and {11 * batch:,} flows", rig.memory("VmHWM"), " MB", detail, at_most=689)
