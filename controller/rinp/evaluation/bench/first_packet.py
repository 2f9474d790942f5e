"""germany50 in Mininet: how long discovery takes, and the first packet of a new flow."""

import random
import time
from collections.abc import Iterator, Sequence
from statistics import median, quantiles

from rinp import formats
from rinp.evaluation.bench.measure import BenchError, Measure
from rinp.lab import Lab, LabError
from rinp.lab.controller import OPENFLOW_PORT
from rinp.model.scenario import Scenario
from rinp.model.traffic import TrafficClass

_CHAINED, _UNCLASSIFIED = 5000, 9
_REST = 0.05
"""Seconds before each packet, so that it does not wait for the switches to finish with the last flow's rules."""


def run(quick: bool) -> Iterator[Measure]:
    topology, flows, rounds = ("sndlib/abilene", 5, 1) if quick else ("sndlib/germany50", 100, 3)
    try:
        with Lab(_scenario(topology), start_controller=False) as lab:
            yield _discovery(lab, topology)
            yield from _first_packets(lab, topology, flows, rounds)
    except (LabError, OSError) as error:
        raise BenchError(f"first packets could not be measured: {error}") from None


def _scenario(topology: str) -> Scenario:
    network = formats.load(topology, default_capacity=100, compute_count=5, compute_capacity=1000, warn=lambda _: None)
    match, chain = {"protocol": "udp", "dst_port": _CHAINED}, [{"function": "inspect", "work": 1}]
    inspected = TrafficClass.model_validate({"name": "inspected", "match": match, "rate": 0.1, "chain": chain})
    return network.model_copy(update={"classes": (inspected,), "demands": ()})


def _discovery(lab: Lab, topology: str) -> Measure:
    started = time.monotonic()
    lab.controller.start()
    lab.controller.wait_until_listening(OPENFLOW_PORT)
    listening = time.monotonic()
    lab.connect(*lab.scenario.switches)
    lab.wait_until_ready()
    detail = f"the controller took {listening - started:.1f} s to start before that"
    return Measure(f"Finding every switch, link and host of {topology}", time.monotonic() - listening, " s", detail)


def _first_packets(lab: Lab, topology: str, flows: int, rounds: int) -> Iterator[Measure]:
    """The two kinds take turns, so that a machine that changes its pace favours neither."""
    chance, hosts = random.Random(0), [host.name for host in lab.scenario.hosts]
    pairs = [chance.sample(hosts, 2) for _ in range(flows)]
    with_arp = [_milliseconds(lab, pair, _CHAINED) for pair in pairs]
    detail = f"the median; the 95th percentile is {_percentile(with_arp):.1f} ms"
    yield Measure("First packet of a new flow, with ARP", median(with_arp), " ms", detail)

    turns = [[_milliseconds(lab, pair, port) for port in (_CHAINED, _UNCLASSIFIED)] for pair in pairs * rounds]
    chained, plain = zip(*turns, strict=True)
    detail = (
        f"medians of {median(chained):.1f} and {median(plain):.1f} ms; "
        f"95th percentiles of {_percentile(chained):.1f} and {_percentile(plain):.1f} ms"
    )
    name = f"First packet of a new flow on {topology}, against an unclassified one"
    yield Measure(name, median(chained) / median(plain), "x", detail, at_most=2.5)


def _milliseconds(lab: Lab, pair: Sequence[str], port: int) -> float:
    """From sending one datagram of a new 5-tuple to its arrival."""
    time.sleep(_REST)
    seconds = lab.traffic.stream(pair[0], pair[1], port, count=1).finish(patience=15).first_latency
    if seconds is None:
        raise LabError(f"the first datagram from {pair[0]} to {pair[1]} was lost")
    return seconds * 1000


def _percentile(times: Sequence[float]) -> float:
    return quantiles(times, n=20, method="inclusive")[-1]
