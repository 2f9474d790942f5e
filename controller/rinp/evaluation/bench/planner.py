"""The planner's benchmarks. docs/benchmarks.md gives the method."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from statistics import mean, median
from typing import NamedTuple

from rinp.evaluation.bench import planner_options
from rinp.evaluation.bench.measure import BenchError, Measure
from rinp.evaluation.bench.planner_baseline import Timed, solve_aggregated, solve_compact
from rinp.evaluation.bench.planner_instances import GABRIEL100, GEANT, GERMANY50, LARGE, Instance, timed_plan
from rinp.evaluation.vr import vr_scenario
from rinp.model.plan import Plan
from rinp.model.scenario import Scenario

_PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)"""
"""Runs a command and reports its peak memory, which would otherwise start at that of this large process."""


class _Size(NamedTuple):
    small: Instance
    medium: Instance
    wide: Instance
    large: Instance
    vr_instances: int
    vr_flows: int
    time_limit: float
    """Seconds for each LP and MIP."""
    turns: int
    """The most for an LP that takes under a second."""


class _Command(NamedTuple):
    solving: float
    seconds: float
    megabytes: float


class _Peer(NamedTuple):
    name: str
    solve: Callable[[Scenario, float], Timed]


_PAPERS, _AGGREGATED = _Peer("the paper's LP", solve_compact), _Peer("the aggregated LP", solve_aggregated)
_FULL = _Size(GEANT, GERMANY50, GABRIEL100, LARGE, 20, 16, 120, 5)
_QUICK = _Size(
    GEANT._replace(demands=20),
    GERMANY50._replace(demands=150),
    GABRIEL100._replace(hosts=3, demands=50, capacity=5000),
    GERMANY50._replace(demands=3000),
    2,
    8,
    1,
    1,
)


def run(quick: bool) -> Iterator[Measure]:
    size = _QUICK if quick else _FULL
    baseline = yield from _against_the_lp(size.small, _PAPERS, size, at_least=1500)
    yield from _against_the_lp(size.medium, _PAPERS, size, at_least=1000)
    for instance, target in (size.small, 5), (size.medium, 60), (size.wide, 60):
        yield from _against_the_lp(instance, _AGGREGATED, size, target)
    yield from _at_scale(size, baseline)
    yield from _against_the_mip(size)
    plan = timed_plan(size.medium.scenario(), algorithm="sr-search")
    name = f"sr-search on {size.medium.name}, above the SR-Infinite bound"
    yield Measure(name, 100 * (plan.gap or 0), "%", f"in {plan.seconds:.2f} s", at_most=2)
    yield from planner_options.run(size.medium, 8)


def _against_the_lp(instance: Instance, peer: _Peer, size: _Size, at_least: float) -> Generator[Measure, None, float]:
    """Returns the LP's seconds. An LP that takes under a second has more turns, and the median ratio counts."""
    scenario, turns = instance.scenario(), list[tuple[Plan, Timed]]()
    while not turns or (len(turns) < size.turns and turns[0][1].seconds < 0.9):
        turns.append((timed_plan(scenario, 9), peer.solve(scenario, size.time_limit)))
    plan, (seconds, delay) = sorted(turns, key=lambda turn: turn[1].seconds / turn[0].seconds)[len(turns) // 2]
    if plan.status != "optimal" or (delay and not (plan.lower_bound or 0) <= delay <= 1.02 * (plan.delay or 0)):
        raise BenchError(f"on {instance.name}, the delay of {delay} from {peer.name} does not agree with {plan}")
    outcome = f"delay {plan.delay:.3f} against {delay:.3f}" if delay else "when the LP was stopped with no answer"
    detail = f"{plan.seconds * 1000:.1f} ms against {seconds:.3g} s, {outcome}"
    yield Measure(f"sr-infinite on {instance.name}, against {peer.name}", seconds / plan.seconds, "x", detail, at_least)
    return seconds


def _command(instance: Instance) -> _Command:
    """`rinp plan --json`, from a file to a file."""
    with tempfile.TemporaryDirectory(prefix="rinp-bench-") as directory:
        source, result = Path(directory, "scenario.json"), Path(directory, "plan.json")
        source.write_text(json.dumps(instance.data()))
        command = [sys.executable, "-c", _PEAK, sys.executable, "-m", "rinp", "plan", str(source), "--json"]
        with result.open("w") as output:
            began = time.perf_counter()
            messages = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, check=True).stderr
            seconds = time.perf_counter() - began
        plan = json.loads(result.read_text() or "{}")
    if plan.get("status") != "optimal":
        raise BenchError(f"rinp plan proved no plan for {instance.demands:,} demands: {plan.get('reason')}")
    return _Command(plan["seconds"], seconds, int(messages.split()[-1]) * 1024 / 1e6)


def _at_scale(size: _Size, baseline: float) -> Iterator[Measure]:
    instances = size.small._replace(demands=20), size.large._replace(demands=size.large.demands // 10), size.large
    runs = [[_command(instance) for instance in instances] for _ in range(1 if size is _QUICK else 3)]
    empty, tenth, whole = (_Command(*map(median, zip(*own, strict=True))) for own in zip(*runs, strict=True))

    demands, against = f"{size.large.demands:,} demands", f"against the paper's LP on {size.small.name}"
    for what, seconds, most in ("the solve", whole.solving, 0.2), ("the command", whole.seconds, 0.4):
        detail = f"{seconds:.1f} s against {baseline:.1f} s"
        yield Measure(f"{demands}, {what}, {against}", seconds / baseline, "x", detail, at_most=most)
    yield Measure(f"{demands}, memory", whole.megabytes, " MB", "the command's peak", at_most=600)
    detail = f"the solve: {whole.solving:.2f} s against {tenth.solving:.2f} s"
    yield Measure("Ten times the demands, time", whole.solving / tenth.solving, "x", detail, at_most=12)
    more, less = (max(each.megabytes - empty.megabytes, 1) for each in (whole, tenth))
    detail = f"{more:.0f} MB against {less:.0f} MB, above the {empty.megabytes:.0f} MB of a tiny plan"
    yield Measure("Ten times the demands, memory", more / less, "x", detail, at_most=12)


def _against_the_mip(size: _Size) -> Iterator[Measure]:
    """Where a MIP is stopped, its bound stands for the optimum, which can only count against the search."""
    scenarios = [vr_scenario(seed, size.vr_flows) for seed in range(size.vr_instances)]
    searches = [timed_plan(scenario, 3, algorithm="sr-search") for scenario in scenarios]
    mips = [timed_plan(scenario, algorithm="mip", time_limit=size.time_limit) for scenario in scenarios]
    optima = [mip.delay if mip.status == "optimal" else mip.lower_bound for mip in mips]
    gaps = [100 * ((plan.delay or 0) / (best or 1) - 1) for plan, best in zip(searches, optima, strict=True)]
    proved = sum(mip.status == "optimal" for mip in mips)
    detail = f"at worst {max(gaps):.2f}%; {proved} of {len(mips)} MIPs were proved optimal"
    yield Measure(f"sr-search on {len(gaps)} VR instances, above the MIP", mean(gaps), "%", detail, at_most=0.2)
    ours, theirs = (mean(plan.seconds for plan in plans) for plans in (searches, mips))
    typical = median(mip.seconds / plan.seconds for plan, mip in zip(searches, mips, strict=True))
    detail = f"means of {ours * 1000:.0f} ms against {theirs:.2f} s"
    yield Measure("sr-search on those, against the MIP's time", theirs / ours, "x", detail, at_least=50)
    yield Measure("The same on the median instance", typical, "x", "the median of the ratios", at_least=50)
