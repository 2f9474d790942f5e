"""How long `rinp verify` takes, and how long it holds up the controller. docs/verification.md gives the method."""

import json
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from rinp.evaluation.bench.controller_rig import running_rinp, scenario_on
from rinp.evaluation.bench.measure import BenchError, Measure

_PAUSE = 0.005
"""Seconds between the requests that find out whether the event loop is running."""


def run(quick: bool) -> Iterator[Measure]:
    """No stall can be longer than the longest time between two answers of the controller."""
    topology, flows = ("sndlib/abilene", 100) if quick else ("sndlib/germany50", 5000)
    scenario = scenario_on(topology, 5)
    with running_rinp(scenario) as rig, ThreadPoolExecutor(2) as pool:
        rig.load.start_flows(flows)
        rig.load.settle(quiet=1)
        began = time.perf_counter()
        check = pool.submit(rig.request, "GET", "/api/v1/verification")

        def watch() -> list[float]:
            gaps, last = list[float](), time.perf_counter()
            while not (gaps and check.done()):
                time.sleep(_PAUSE)
                rig.request("GET", "/healthz")
                gaps.append(time.perf_counter() - last)
                last += gaps[-1]
            return gaps

        watching = pool.submit(watch)
        rig.load.serve(watching.done, "the verification")
        seconds, result, gaps = time.perf_counter() - began, json.loads(check.result()), watching.result()
    if not result["clean"]:
        raise BenchError(f"a healthy network did not verify clean: {result['findings'][:1] or result['unread']}")
    name = f"Verification of {len(scenario.switches)} switches with {flows:,} flows"
    yield Measure(name, seconds, " s", f"{result['packets']:,} packets, {result['rules']:,} rules", at_most=10)
    detail = f"the longest of {len(gaps):,} gaps between answers"
    yield Measure("Longest stall in a verification", max(gaps) * 1000, " ms", detail, at_most=100)
