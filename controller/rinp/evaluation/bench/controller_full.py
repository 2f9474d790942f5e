"""Set-ups under the policy `adaptive`, on a network so full that it moves and refuses flows."""

import json
import time
from statistics import median

import networkx as nx

from rinp.evaluation.bench.controller_load import Load
from rinp.evaluation.bench.controller_rig import running, running_rinp, scenario_on
from rinp.evaluation.bench.measure import BenchError, Measure
from rinp.model.scenario import Scenario
from rinp.pipeline.rules import Table

_FULL = 0.25
"""The network is filled until this share of a batch is refused."""
_EXCESS = 0.05
"""From then on, this share more flows ask than end, so that it stays so."""
_PARTS = 10
"""Flows come and go a tenth at a time."""


def set_ups_when_nearly_full(topology: str, flows: int, rounds: int) -> Measure:
    """Only flows that were admitted count as set-ups, though the time includes the refusals and the moves."""
    scenario, part = _filled_by(topology, flows), flows // _PARTS
    with running("ryu.app.simple_switch_13", scenario) as switch, running_rinp(scenario) as rinp:
        switch.load.serve(lambda: switch.load.count() == len(scenario.switches), "the switches to connect")
        switch.load.introduce_gateway()
        switch.load.start_flows(flows)
        load = rinp.load
        load.refusals, empty = 0, load.count(Table.FLOWS)
        if not any(len(load.start_flows(part)) <= part * (1 - _FULL) for _ in range(10 * _PARTS)):
            raise BenchError("the network did not fill")
        held, gates, refusals = load.count(Table.FLOWS) - empty, load.gates_written, load.refusals
        rates, admitted = [], 0
        for _ in range(rounds):
            batches = [_replace_some(load, part / held / (1 + _EXCESS), part) for _ in range(_PARTS)]
            count, seconds = map(sum, zip(*batches, strict=True))
            began, admitted = time.perf_counter(), admitted + count
            switch.load.start_flows(flows)
            rates.append((count / seconds, flows / (time.perf_counter() - began)))
        links = json.loads(rinp.request("GET", "/api/v1/topology"))["links"]
        moved, refused = load.gates_written - gates - admitted, load.refusals - refusals
    ours, theirs = map(median, zip(*rates, strict=True))
    full = sum(link["reserved"] > 0.9 * link["capacity"] for link in links)
    detail = (
        f"{ours:.0f} against {theirs:.0f} a second; {full} links over 90%, {refused / (admitted + refused):.0%} "
        f"refused, {moved:,} moves"
    )
    name = f"Flow set-ups with adaptive on a nearly full {topology}, against simple_switch_13"
    return Measure(name, ours / theirs, "x", detail, at_least=0.5)


def _filled_by(topology: str, flows: int) -> Scenario:
    """So many flows would take 40% of all links' capacity on direct paths. Chains and busy links do the rest."""
    scenario = scenario_on(topology, 5, admission="adaptive")
    hops = nx.average_shortest_path_length(nx.Graph((link.source, link.target) for link in scenario.links))
    rate = 0.4 * 2 * sum(link.capacity for link in scenario.links) / (hops * flows)
    return scenario.model_copy(update={"classes": (scenario.classes[0].model_copy(update={"rate": rate}),)})


def _replace_some(load: Load, share: float, count: int) -> tuple[int, float]:
    """How many of the new flows were set up, and in how many seconds. Ending the old ones is not timed."""
    load.end_flows(share=share)
    load.settle(quiet=count / 2500)
    began = time.perf_counter()
    return len(load.start_flows(count)), time.perf_counter() - began
