"""Breaks Abilene in one way after another while numbered packets flow through a chain, and prints what each cost.

    sudo .venv/bin/python mininet_scripts/failure_drill.py

The exit status is 1 if a fault costs more than the controller promises.
"""

import sys
from contextlib import contextmanager

from rinp.formats import load
from rinp.lab import Lab, LabError, wait_for

SOURCE, TARGET, VIDEO = "seattle", "newyork", 5004
INTERVAL = 0.002
NOTHING = INTERVAL / 2


@contextmanager
def link_cut(lab, route):
    ends = route["path"][1:3]
    lab.set_link(*ends, up=False)
    yield
    lab.set_link(*ends, up=True)


@contextmanager
def controller_killed(lab, _):
    lab.controller.kill()
    yield
    lab.controller.start()


@contextmanager
def link_cut_with_no_controller(lab, route):
    with controller_killed(lab, route), link_cut(lab, route):
        yield


@contextmanager
def compute_host_unplugged(lab, route):
    lab.set_host(route["stops"][0]["compute"], up=False)
    yield
    lab.set_host(route["stops"][0]["compute"], up=True)


@contextmanager
def compute_host_stalled(lab, route):
    lab.set_forwarding(route["stops"][0]["compute"], on=False)
    yield
    lab.set_forwarding(route["stops"][0]["compute"], on=True)


@contextmanager
def switch_reconnected(lab, route):
    lab.ovs.run("ovs-appctl", "bridge/reconnect", route["path"][0])
    yield


@contextmanager
def switch_emptied(lab, route):
    switch = route["path"][-2]
    lab.ovs.run("ovs-vsctl", "del-controller", switch)
    for command in ("del-flows", "del-groups", "del-meters"):
        lab.ofctl(command, switch)
    lab.connect(switch)
    yield


@contextmanager
def rule_deleted(lab, route):
    lab.ofctl("del-flows", route["path"][0], f"udp,tp_dst={VIDEO},nw_src={lab.address(SOURCE)}")
    yield


@contextmanager
def scenario_reloaded(lab, _):
    lab.controller.reload()
    yield


FAULTS = [  # What happens, how, and the most seconds of traffic that it may cost.
    ("a link is cut", link_cut, 0.05),
    ("a link is cut while the controller is down", link_cut_with_no_controller, 0.05),
    ("a compute host is unplugged", compute_host_unplugged, 3.0),
    ("a compute host stops forwarding", compute_host_stalled, 3.0),
    ("the controller is killed and restarted", controller_killed, NOTHING),
    ("a switch reconnects", switch_reconnected, NOTHING),
    ("the scenario is reloaded", scenario_reloaded, NOTHING),
    ("a switch comes back empty", switch_emptied, None),
    ("the flow's rule is deleted by hand", rule_deleted, None),
]


def drill(lab, fault):
    """What became of a stream that ran from before the fault until after it was mended."""
    with lab.traffic.stream(SOURCE, TARGET, VIDEO, interval=INTERVAL) as stream:
        stream.wait_until_flowing(500)
        [flow] = wait_for(lambda: lab.controller.flows(src_port=stream.source_ports[0]), "the flow to be listed")
        with fault(lab, flow["routes"][0]):
            stream.wait_until_flowing(500, timeout=60)
        lab.wait_until_ready()
        stream.wait_until_flowing(1000)
        tally = stream.stop(patience=0.5)
    lab.controller.call("DELETE", f"flows/{flow['id']}")
    return tally


def main():
    broken = 0
    with Lab(load("abilene")) as lab:
        print(f"{'Fault':44}{'Sent':>6}{'Lost':>6}{'Loss':>10}  Promise")
        for name, fault, most in FAULTS:
            tally = drill(lab, fault)
            loss = tally.lost * INTERVAL
            promise = "recovers" if most is None else "no loss" if most == NOTHING else f"under {most * 1000:g} ms"
            missed = most is not None and loss >= most
            broken += missed
            verdict = "BROKEN" if missed else "kept"
            print(f"{name:44}{tally.sent:6}{tally.lost:6}{loss * 1000:7.0f} ms  {promise}: {verdict}", flush=True)
    return 1 if broken else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except LabError as error:
        sys.exit(f"error: {error}")
