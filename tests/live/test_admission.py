"""Moves, priorities, latency limits and packages' policies, on real switches."""

import os
import select
import socket
import subprocess
import sys
import threading
import time
from collections import deque
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from random import Random

import pytest

from rinp.lab import Lab, wait_for
from rinp.lab.system import run
from rinp.model.route import Arc
from tests.live.support import (
    EVERY_PROTOCOL,
    drained,
    flow_of,
    link,
    log,
    network,
    path,
    release_all,
    reload,
    reservation,
    stops,
)
from tests.online.plugins import install

pytestmark = pytest.mark.live

BULKY, QUICK, CALL, GUARDED, PROMPT = range(1, 6)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    paths = [str(install(tmp_path_factory.mktemp("package"))), *filter(None, [os.environ.get("PYTHONPATH")])]
    with Lab(network("ranks"), environment={"PYTHONPATH": os.pathsep.join(paths)}) as lab:
        yield lab


@pytest.fixture
def lab(shared):
    yield shared
    release_all(shared)
    assert "Traceback" not in log(shared)


@contextmanager
def flowing(lab, port, source="a", target="b"):
    with lab.traffic.stream(source, target, port, interval=0.005) as stream:
        stream.wait_until_flowing(20)
        yield stream


def refusal_of(lab, port, source="a", target="b"):
    with lab.traffic.stream(source, target, port, interval=0.05) as stream:
        query = f"refusals?src_port={stream.source_ports[0]}"
        # That of an earlier reservation, which names no source port, passes the filter too.
        [refusal, *_] = wait_for(
            lambda: [each for each in lab.controller.get(query)["items"] if "src_port" in each["match"]], "the refusal"
        )
        assert not stream.received
    return refusal


def test_a_move_makes_room_and_loses_no_packet(lab):
    with flowing(lab, BULKY) as old:
        assert path(flow_of(lab, old)) == ["w", "n", "e"]
        with flowing(lab, QUICK) as new:
            moved, admitted = flow_of(lab, old), flow_of(lab, new)
            old.wait_until_flowing(400)  # Until the old rules have gone.
            assert (old.stop().lost, new.stop().lost) == (0, 0)
    assert (path(moved), path(admitted)) == (["w", "s", "e"], ["w", "n", "e"])
    assert f"it made room for flow#{admitted['id']}" in moved["why"]


def test_no_move_changes_a_stateful_host(lab):
    with ExitStack() as stack:
        with drained(lab, "spare"):
            old = stack.enter_context(flowing(lab, GUARDED))
        wait_for(lambda: not lab.controller.get("status")["moving"], "the drain to be lifted")
        before = flow_of(lab, old)
        assert (path(before), stops(before)) == (["w", "n", "e"], ["wall"])
        with flowing(lab, QUICK, "a", "c"):
            old.wait_until_flowing(400)
            after = flow_of(lab, old)
            assert old.stop().lost == 0
    assert (path(after), stops(after)) == (["w", "s", "e", "n", "e"], ["wall"])


def test_a_higher_class_displaces_a_lower_one_which_says_why_and_returns(lab):
    with flowing(lab, BULKY) as first, flowing(lab, BULKY) as second:
        assert refusal_of(lab, BULKY)["cause"] == "link-full"
        with flowing(lab, CALL) as call:
            (failed,) = lab.controller.flows(state="failed")
            winner = flow_of(lab, call)
            assert call.stop().lost == 0
        assert f"displaced by flow#{winner['id']} of the class call, whose priority is 5" in failed["reason"]
        lab.controller.call("DELETE", f"flows/{winner['id']}")
        for stream in first, second:
            stream.wait_until_flowing(20)
        assert sorted(bool(stream.stop(patience=0.2).lost) for stream in (first, second)) == [False, True]


def test_after_a_cut_the_higher_class_takes_the_way_that_is_left(lab):
    with flowing(lab, CALL) as call, flowing(lab, BULKY) as bulky:
        cut, left = (path(flow_of(lab, stream)) for stream in (call, bulky))
        lab.set_link(*cut[:2], up=False)
        assert "displaced by" in flow_of(lab, bulky, "failed")["reason"]
        assert path(flow_of(lab, call)) == left
        call.wait_until_flowing(20)
        lab.set_link(*cut[:2], up=True)
        assert path(flow_of(lab, bulky)) == cut
        bulky.wait_until_flowing(20)
    lab.wait_until_ready()


@pytest.mark.parametrize("policy", ["primal-dual", "fit", "adaptive"])
def test_light_flows_do_not_go_round_a_link_that_others_use(lab, policy):
    reload(lab, admission=policy)
    with lab.traffic.stream("a", "c", PROMPT, interval=0.005, flows=8) as stream:
        stream.wait_until_flowing(20)
    assert [path(flow) for flow in lab.controller.flows(name="prompt")] == [["w", "n"]] * 8


def test_a_packages_policy_runs_and_cannot_overbook(lab):
    def reserve(rate, target="c", port=9):
        return lab.controller.request("POST", "flows", reservation(lab, "a", target, port, rate)).body

    try:
        reload(lab, admission="headroom")
        assert reserve(90, "b")["cause"] == "policy"
        with flowing(lab, BULKY) as stream:
            assert "The policy headroom admitted it" in flow_of(lab, stream)["why"]
        release_all(lab)
        reload(lab, admission="moody")
        assert reserve(70)["state"] == "active"
        assert "link w -> n has 30 Mbit/s free, and the flow needs 70" in reserve(70, port=10)["detail"]
        assert reserve(3, port=11)["cause"] == "policy-error"
        assert any("three is too much" in text for text in lab.controller.get("status")["warnings"])
        assert "the policy moody raised AssertionError" in log(lab)
        assert (reserve(30, port=12)["state"], link(lab, "w", "n")["reserved"]) == ("active", 100)
    finally:
        reload(lab)


@contextmanager
def delayed(lab, source, target, seconds):
    """Puts a relay into a link. Gives a list whose one item is the delay. The link is dead afterwards."""
    switch, port = lab.topo.switch_nodes[source], lab.topo.link_ports[Arc(source, target)]
    cable, delay, done = f"{switch}-eth{port}", [seconds], threading.Event()
    with lab.fabric.entered():
        run("ip", "link", "add", "near", "mtu", "1600", "up", "type", "veth", "peer", "name", "far", "mtu", "1600")
        run("ip", "link", "set", "far", "up")
        ends = [socket.socket(socket.AF_PACKET, socket.SOCK_RAW, EVERY_PROTOCOL) for _ in range(2)]
    for end, name in zip(ends, ("far", cable), strict=True):
        end.bind((name, 0))

    def relay():
        queue = deque()
        while not done.is_set():
            for end in select.select(ends, [], [], max(queue[0][0] - time.monotonic(), 0) if queue else 0.1)[0]:
                frame, (_, _, direction, *_) = end.recvfrom(2048)
                if direction != socket.PACKET_OUTGOING:
                    queue.append((time.monotonic() + delay[0], ends[end is ends[0]], frame))
            while queue and queue[0][0] <= time.monotonic():
                with suppress(OSError):
                    queue[0][1].send(queue[0][2])
                queue.popleft()

    lab.ovs.run("ovs-vsctl", "del-port", cable)
    lab.ovs.run("ovs-vsctl", "add-port", switch, "near", "--", "set", "interface", "near", f"ofport_request={port}")
    thread = threading.Thread(target=relay, daemon=True)
    thread.start()
    with ends[0], ends[1]:
        try:
            yield delay
        finally:
            done.set()
            thread.join()


def test_a_link_with_no_declared_latency_is_measured_and_limits_go_by_that(lab):
    def measured():
        return link(lab, "e", "s")["latency_ms"] or 0

    with delayed(lab, "e", "s", 0.0) as delay:
        lab.wait_until_ready()
        assert link(lab, "s", "w")["latency_ms"] == 3
        wait_for(lambda: measured() < 5, "the link to be measured as fast")
        lab.controller.call("PUT", "drains/w:n")
        with flowing(lab, PROMPT) as stream:
            assert path(flow_of(lab, stream)) == ["w", "s", "e"]
            delay[0] = 0.04
            wait_for(lambda: 36 < measured() < 50, "the link to be measured at 40 ms")
            assert "and the limit is 10 ms" in flow_of(lab, stream, "failed")["reason"]
            refusal = refusal_of(lab, PROMPT)
            assert refusal["cause"] == "latency"
            assert float(refusal["detail"].split()[4]) == pytest.approx(43, abs=10)
            lab.controller.call("DELETE", "drains/w:n")
            assert path(flow_of(lab, stream)) == ["w", "n", "e"]


def test_a_trace_is_accepted_live_as_in_the_simulator(tmp_path):
    chance, ends = Random(0), ["w", "n", "e", "s"]
    flows = [(0.1 * n, *chance.sample(ends, 2), chance.randint(20, 50), chance.uniform(1, 3)) for n in range(50)]
    rows = [",".join(map(str, flow)) for flow in flows]
    (tmp_path / "trace.csv").write_text("\n".join(["time,from,to,rate,duration", *rows]))
    script = Path(__file__).parents[2] / "mininet_scripts" / "replay_trace.py"
    files = Path(__file__).with_name("networks") / "ranks.yaml", tmp_path / "trace.csv"
    done = subprocess.run([sys.executable, script, *files], capture_output=True, text=True, timeout=300, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    live, simulated = (float(line.split()[-1][:-1]) for line in done.stdout.splitlines()[-2:])
    assert 40 < simulated < 95
    assert live == pytest.approx(simulated, abs=3)
