"""Replays a trace as real traffic, and prints the share that the controller accepts beside the simulator's.

    sudo .venv/bin/python mininet_scripts/replay_trace.py NETWORK TRACE [--policy NAME] [--speed N] [--flows N]

The exit status is 1 if the two differ by more than 3 points.
"""

import argparse
import math
import sys
import time

from rinp import InputError, load
from rinp.evaluation.replay import replay
from rinp.evaluation.workload import Arrival, read_trace
from rinp.lab import Lab, LabError
from rinp.lab.completion import complete
from rinp.model.fields import format_latency

TOLERANCE = 0.03
FIRST_PORT = 20_000
DATAGRAMS = 10
"""About so many for each flow, evenly over its life."""


def warn(text):
    print(f"warning: {text}", file=sys.stderr)


def prepared(scenario, arrivals, policy, speed):
    """The network as the lab builds it, and the arrivals at its rates and at the replay's pace."""
    data = scenario.model_dump(mode="json")
    slot = scenario.controller.price_slot / speed
    data["controller"] |= {"admission": policy, "replan_interval": 0, "price_slot": slot, "protect": False}
    data["demands"] = [demand | {"match": None} for demand in data["demands"]]
    for step in {step for _, request in arrivals for step in request.chain}:
        data["functions"].setdefault(step.function, {"tag": None})
    built = complete(load(data, warn=warn), warn)
    factor = built.links[0].capacity / scenario.links[0].capacity if scenario.links else 1.0
    return built, [
        Arrival(at / speed, asked._replace(rate=asked.rate * factor, duration=asked.duration / speed, symmetric=False))
        for at, asked in arrivals
    ]


def reservation(lab, request, ends, port):
    source, target = map(lab.address, ends)
    return {
        "match": {"protocol": "udp", "src": source, "dst": target, "dst_port": port},
        "rate": request.rate,
        "duration": request.duration,
        "chain": [step.model_dump() for step in request.chain],
        "priority": request.priority,
        "max_latency": None if request.max_latency is None else format_latency(request.max_latency),
    }


def play(lab, arrivals):
    """The share of each flow's datagrams that arrived, and the most seconds by which an event was late."""
    host_at = {host.at: host.name for host in lab.scenario.hosts}
    events = [(each.time, True, n) for n, each in enumerate(arrivals)]
    events += [(each.end, False, n) for n, each in enumerate(arrivals)]
    running, shares, late, began = {}, [0.0] * len(arrivals), 0.0, time.monotonic()
    for due, is_arrival, index in sorted(events):
        request = arrivals[index].request
        if not is_arrival and index not in running:
            continue
        time.sleep(max(began + due - time.monotonic(), 0))
        late = max(late, time.monotonic() - began - due)
        if is_arrival:
            ends = host_at[request.source], host_at[request.target]
            taken = {port for _, _, pair, port in running.values() if pair == ends}
            port = min(set(range(FIRST_PORT, FIRST_PORT + len(taken) + 1)) - taken)
            answer = lab.controller.request("POST", "flows", reservation(lab, request, ends, port))
            if answer.status == 201:
                stream = lab.traffic.stream(*ends, port, interval=request.duration / DATAGRAMS)
                running[index] = answer.body["id"], stream, ends, port
            elif answer.status != 409:
                raise LabError(f"reserving {request.name} gave {answer.status}: {answer.body}")
        else:
            flow, stream, *_ = running.pop(index)
            tally = stream.stop(patience=0.1)
            shares[index] = tally.received / tally.sent if tally.sent else 1.0
            lab.controller.request("DELETE", f"flows/{flow}")
    return shares, late


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("network", help="a scenario or network file")
    parser.add_argument("trace", help="a CSV file, as for rinp simulate")
    parser.add_argument("--policy", help="by default, the scenario's")
    parser.add_argument("--speed", type=float, default=1.0, help="how many times faster than the trace's own pace")
    parser.add_argument("--flows", type=int, help="replay only the first so many")
    asked = parser.parse_args()
    if not 0 < asked.speed < math.inf or (asked.flows is not None and asked.flows < 1):
        parser.error("--speed and --flows must be above 0")
    scenario = load(asked.network, warn=warn)
    arrivals, policy = read_trace(asked.trace, scenario, warn), asked.policy or scenario.controller.admission
    if left_out := sum(each.source == each.target or not each.rate for _, each in arrivals):
        warn(f"{left_out} flows have no rate, or one switch at both ends, and are left out")
    arrivals = [each for each in arrivals if each.request.source != each.request.target and each.request.rate]
    if not arrivals:
        raise InputError("the trace has no flow to send")
    scenario, arrivals = prepared(scenario, arrivals[: asked.flows], policy, asked.speed)
    print(f"{len(arrivals)} flows under {policy}, for {max(each.end for each in arrivals):.0f} s", flush=True)
    with Lab(scenario) as lab:
        shares, late = play(lab, arrivals)
    simulated, offered = replay(scenario, arrivals, policy), sum(each.volume for each in arrivals)
    live = sum(share * each.volume for share, each in zip(shares, arrivals, strict=True)) / offered
    print(f"{'Accepted':10}{'Flows':>8}{'Traffic':>9}")
    print(f"{'live':10}{sum(map(bool, shares)) / len(arrivals):8.1%}{live:9.1%}")
    print(f"{'simulated':10}{simulated.accepted / len(arrivals):8.1%}{simulated.volume / offered:9.1%}")
    if late > 1:
        warn(f"the replay fell up to {late:.0f} s behind; a lower --speed keeps the trace's times")
    return int(abs(live - simulated.volume / offered) > TOLERANCE)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (InputError, LabError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
