"""Measured work, provisioning, and hosts that have never forwarded. The tests run in order, on one lab."""

import os
import sys
from collections import Counter
from contextlib import contextmanager

import pytest

from rinp.lab import Lab, wait_for
from tests.live.support import compute, log, metric, network, release_all, reservation, stops

SPIN = "import time\nend = time.monotonic() + 90\nwhile time.monotonic() < end: pass"


@pytest.fixture(scope="module")
def lab():
    with Lab(network("firewalls"), start_controller=False) as lab:
        lab.run("f0", "sysctl", "-qw", "net.ipv4.ip_forward=0")
        lab.start_controller()
        lab.wait_until_ready()
        yield lab


def warning(lab, words):
    return next((each for each in lab.controller.get("status")["warnings"] if words in each), None)


def hosts_of_new_flows(lab):
    release_all(lab)
    assert lab.traffic.stream("a", "b", 5004, count=10, flows=10, interval=0.02).finish().lost == 0
    return Counter(host for flow in lab.controller.flows() for host in stops(flow))


@contextmanager
def running(process):
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def test_a_host_that_has_never_forwarded_is_named_and_avoided_until_it_does(lab):
    with lab.traffic.stream("a", "b", 5004, flows=10, interval=0.01):
        assert "ip_forward" in wait_for(lambda: warning(lab, "compute host f0 has never forwarded"), "the warning")
        wait_for(lambda: [stops(flow) for flow in lab.controller.flows(state="active")] == [["f1"]] * 10, "the moves")
    assert hosts_of_new_flows(lab) == {"f1": 10}

    # As the only host left, it gets the flows again: they may fail open, but not on a suspicion.
    lab.controller.call("PUT", "drains/f1")
    wait_for(lambda: warning(lab, "flows still go to it"), "f0 to be used again")
    assert lab.traffic.stream("a", "b", 5004, count=20, flows=2).finish(patience=0.5).received == 0
    assert "unprocessed" not in log(lab)
    lab.controller.call("DELETE", "drains/f1")

    # A firewall that drops the probes is cleared by the first packet that it lets through.
    hook = "add chain ip strict leave { type filter hook forward priority 0; }"
    lab.run("f0", "nft", f"add table ip strict; {hook}; add rule ip strict leave udp dport 50505 drop")
    lab.run("f0", "sysctl", "-qw", "net.ipv4.ip_forward=1")
    lab.controller.call("PUT", "drains/f1")
    with lab.traffic.stream("a", "b", 5004, flows=5, interval=0.01):
        wait_for(lambda: not warning(lab, "never forwarded"), "the warning to go")
    lab.controller.call("DELETE", "drains/f1")
    assert hosts_of_new_flows(lab)["f0"] > 0


def test_a_host_that_another_process_makes_busy_gets_no_flows(lab):
    core = min(os.sched_getaffinity(0))
    with (
        running(lab.spawn("f0", ["taskset", "--cpu-list", str(core), sys.executable, "-c", SPIN])),
        running(lab.start_agent("f0", load=())) as agent,
    ):
        os.sched_setaffinity(agent.pid, {core})  # Its host has one core, as far as it can tell.
        wait_for(lambda: warning(lab, "compute host f0 is busy"), "f0 to be busy", 60)
        assert hosts_of_new_flows(lab) == {"f1": 10}
        assert metric(lab, "rinp_compute_unbooked", compute="f0") > 70


def test_a_commands_number_counts_until_it_is_absurd(lab, tmp_path):
    def write(text):
        (tmp_path / "next").write_text(text)
        (tmp_path / "next").replace(tmp_path / "jobs")

    write("8")
    with running(lab.start_agent("f1", load=["--load-command", f"cat {tmp_path}/jobs", "--load-full", "8"])):
        wait_for(lambda: compute(lab, "f1")["busy"], "f1 to be busy", 60)
        wait_for(lambda: warning(lab, "f0 is not known"), "the agent of f0 to be missed")
        assert hosts_of_new_flows(lab) == {"f0": 10}
        write("-3")
        assert "reports -0.375 times" in wait_for(lambda: warning(lab, "f1 is not known"), "the warning")
        assert hosts_of_new_flows(lab)["f1"] > 0


def test_a_metric_on_the_hosts_own_loopback_gives_its_load(lab, tmp_path):
    (tmp_path / "metrics").write_text('# TYPE jobs gauge\njobs{queue="video"} 2\njobs{queue="audio"} 5\n')
    exporter = [sys.executable, "-m", "http.server", "--bind", "127.0.0.1", "--directory", str(tmp_path), "9400"]
    flags = ["--load-url", "http://127.0.0.1:9400/metrics", "--load-metric", 'jobs{queue="video"}']
    with running(lab.start_agent("f0", load=flags)):
        wait_for(lambda: warning(lab, "cannot read the exporter"), "the exporter to be missed", 60)
        with running(lab.spawn("f0", exporter)):
            wait_for(lambda: (compute(lab, "f0")["load"] or 0) > 1.5 / 80, "the load", 60)
            assert compute(lab, "f0")["load"] <= 2 / 80


def test_an_autoscaler_that_follows_the_advice_ends_the_refusals(lab):
    release_all(lab)
    requests = [reservation(lab, "a", "b", 7000 + n, 5, [{"function": "firewall", "work": 50}]) for n in range(4)]
    for request in requests:
        lab.controller.request("POST", "flows", request)
    assert len(lab.controller.flows()) == 2
    lab.controller.call("POST", "provisioning")
    advice = wait_for(lambda: (view := lab.controller.get("provisioning"))["time"] and view, "the advice", 120)
    assert (advice["carried"], advice["refused"]) == (10, 10)
    for pool in advice["items"]:
        name = pool["compute"]
        assert metric(lab, "rinp_compute_recommended_capacity", compute=name) == pytest.approx(125, rel=0.05)
        host = lab.controller.get(f"compute/{name}")
        lab.controller.call("PUT", f"compute/{name}", host | {"capacity": pool["recommended"]})
    for request in requests[2:]:
        lab.controller.call("POST", "flows", request)
    assert lab.traffic.stream("a", "b", 7003, count=20).finish().lost == 0
