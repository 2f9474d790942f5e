"""Runs SNDlib's germany50 live, and prints how long discovery and the first packet of a new flow take.

sudo .venv/bin/python mininet_scripts/germany50.py
"""

import random
import statistics
import sys
import time

from rinp.formats import load
from rinp.lab import Lab, LabError
from rinp.lab.controller import OPENFLOW_PORT
from rinp.model.traffic import TrafficClass

FLOWS, ROUNDS, TARGET = 100, 3, 2.5
CHAINED, UNCLASSIFIED = 5000, 9


def scenario():
    network = load(
        "sndlib/germany50", default_capacity=100, compute_count=5, compute_capacity=1000, warn=lambda _: None
    )
    match = {"protocol": "udp", "dst_port": CHAINED}
    inspected = TrafficClass(name="inspected", match=match, rate=0.1, chain=[{"function": "inspect", "work": 1}])
    return network.model_copy(update={"classes": (inspected,), "demands": ()})


def latencies(lab, pairs, port):
    """Milliseconds from sending one datagram of a new 5-tuple to its arrival, for each pair of hosts."""
    tallies = [lab.traffic.stream(*pair, port, count=1).finish(patience=5) for pair in pairs]
    if lost := sum(tally.lost for tally in tallies):
        raise LabError(f"{lost} of {len(pairs)} first datagrams were lost")
    return [tally.first_latency * 1000 for tally in tallies]


def report(what, times):
    percentile = statistics.quantiles(times, n=20, method="inclusive")[-1]
    print(f"{what}: median {statistics.median(times):.1f} ms, 95th percentile {percentile:.1f} ms")


def main():
    with Lab(scenario(), start_controller=False) as lab:
        net = lab.scenario
        print(
            f"{len(net.switches)} switches, {len(net.links)} links, {len(net.hosts)} hosts, {len(net.compute)} compute"
        )
        started = time.monotonic()
        lab.controller.start()
        lab.controller.wait_until_listening(OPENFLOW_PORT)
        connected = time.monotonic()
        lab.connect(*net.switches)
        lab.wait_until_ready()
        print(f"Start of the controller until it listens: {connected - started:.1f} s")
        print(f"Discovery of every switch, link and host after that: {time.monotonic() - connected:.1f} s")

        chance = random.Random(0)
        pairs = [chance.sample([host.name for host in net.hosts], 2) for _ in range(FLOWS)]
        report(f"First packet of {FLOWS} new flows, with ARP", latencies(lab, pairs, CHAINED))
        # They take turns, so that a machine that changes its pace favours neither.
        turns = [latencies(lab, [pair], CHAINED) + latencies(lab, [pair], UNCLASSIFIED) for pair in pairs * ROUNDS]
        chained, plain = zip(*turns, strict=True)
        report(f"First packet of {len(turns)} more, between the same hosts", chained)
        report("An unclassified packet between those", plain)
        ratio = statistics.median(chained) / statistics.median(plain)
        print(f"A new flow's first packet takes {ratio:.1f} times as long; the target is {TARGET}")


if __name__ == "__main__":
    try:
        main()
    except LabError as error:
        sys.exit(f"error: {error}")
