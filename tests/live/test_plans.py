"""Plans going live, and a solver that misbehaves."""

import os
import signal
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from rinp.lab import Lab, wait_for
from tests.live.support import drained, flow_of, log, network, path, release_all, reload, reserved, stops

pytestmark = pytest.mark.live

STATEFUL, STATELESS = 5000, 5001
CONNECTIONS = 2000
"""Enough that a fair hash is within five points of its shares, but for one run in a hundred thousand."""


@pytest.fixture(scope="module")
def uneven():
    with Lab(network("uneven")) as lab:
        yield lab


@pytest.fixture
def lab(uneven):
    release_all(uneven)
    yield uneven
    reload(uneven)
    assert "Traceback" not in log(uneven)


def plan(lab):
    """A new plan, once it is done. The first may have to wait for Numba's compiler."""
    number = lab.controller.call("POST", "plans")["id"]
    return finished(lab, number)


def finished(lab, number):
    def done():
        answer = lab.controller.get(f"plans/{number}?wait=10")
        return answer["state"] in ("done", "failed") and answer

    return wait_for(done, "the plan", 180)


@contextmanager
def standing_demand(lab):
    """All that alice sends to bob. It starts on one path, and a plan splits it."""
    match = {"src": lab.address("alice"), "dst": lab.address("bob")}
    demand = {"from": "a", "to": "d", "rate": 70, "chain": [{"function": "inspect", "work": 10}], "match": match}
    lab.controller.call("PUT", "demands/bulk", demand)
    try:
        yield lambda: lab.controller.flows(name="bulk")[0]
    finally:
        lab.controller.call("DELETE", "demands/bulk")


def inspected(lab):
    return [lab.counts(host).functions["inspect"] for host in ("north", "south")]


def test_a_plan_goes_live_without_loss_and_steady_traffic_causes_no_churn(lab):
    with standing_demand(lab) as flow, lab.traffic.stream("alice", "bob", 9, flows=50) as stream:
        stream.wait_until_flowing(100)
        before = sum(inspected(lab))
        assert len(flow()["routes"]) == 1
        first = plan(lab)
        assert first["applied"]
        stream.wait_until_flowing(600)  # Until the old rules have gone.
        routes = flow()["routes"]
        assert len(routes) == 2

        reload(lab, replan_interval=0.1)
        wait_for(lambda: lab.controller.get("plans/latest")["id"] >= first["id"] + 2, "two periodic plans", 60)
        assert flow()["routes"] == routes
        tally = stream.stop()
        assert (tally.lost, tally.duplicates) == (0, 0)
        assert sum(inspected(lab)) >= tally.sent > before


def test_the_measured_split_is_that_of_the_plan_and_needs_no_controller(lab):
    def share_of_north(send):
        before = inspected(lab)
        send()
        north, south = (now - then for now, then in zip(inspected(lab), before, strict=True))
        assert north + south >= CONNECTIONS
        return north / (north + south)

    def udp():
        stream = lab.traffic.stream("alice", "bob", 9, count=CONNECTIONS, interval=0.001, flows=CONNECTIONS)
        assert stream.finish().lost == 0

    def tcp():
        for _ in range(CONNECTIONS):
            with lab.traffic.connect("alice", "bob", 80):
                pass

    with standing_demand(lab) as flow:
        assert plan(lab)["applied"]
        planned = sum(route["share"] for route in flow()["routes"] if route["stops"][0]["compute"] == "north")
        assert 0.56 < planned < 0.9
        wait_for(lambda: not lab.controller.get("status")["moving"], "the plan to be installed")
        assert lab.traffic.stream("alice", "bob", 9, count=50, flows=50).finish().lost == 0  # Hosts need ARP once.
        assert lab.traffic.stream("bob", "alice", 9, count=1).finish().lost == 0
        lab.controller.kill()
        try:
            assert share_of_north(udp) == pytest.approx(planned, abs=0.05)
            assert share_of_north(tcp) == pytest.approx(planned, abs=0.05)
        finally:
            lab.controller.start()
            lab.wait_until_ready()


def test_a_manual_plan_waits_and_then_moves_all_but_stateful_connections_without_loss(lab):
    reload(lab, replan_apply="manual")
    with drained(lab, "north"):
        streams = [
            lab.traffic.stream("alice", "carol", port, interval=0.004, size=1000) for port in (STATEFUL, STATELESS)
        ]
        assert [stops(flow_of(lab, stream)) for stream in streams] == [["far"], ["far"]]
    with streams[0], streams[1]:
        waiting = plan(lab)
        assert (waiting["applied"], stops(flow_of(lab, streams[1]))) == (False, ["far"])
        lab.controller.call("POST", f"plans/{waiting['id']}/apply")
        assert [stops(flow_of(lab, stream)) for stream in streams] == [["far"], ["north"]]
        streams[1].wait_until_flowing(300)
        stateful, stateless = (stream.stop() for stream in streams)
    assert (stateful.lost, stateless.lost) == (0, 0)
    assert lab.counts("far").functions["remember"] == stateful.sent
    assert lab.counts("north").functions["forget"] >= 300


def test_a_plan_that_no_longer_fits_is_not_applied(lab):
    reload(lab, replan_apply="manual")
    with standing_demand(lab) as flow:
        stale = plan(lab)
        [route] = flow()["routes"]
        with reserved(lab, "alice", "carol", 6000, rate=75) as rival:
            assert path(rival) != route["path"]
            reply = lab.controller.request("POST", f"plans/{stale['id']}/apply")
            assert (reply.status, "does not fit" in reply.body["detail"]) == (409, True)
            assert flow()["routes"] == [route]


def test_routing_goes_on_while_the_solver_hangs_and_after_it_crashes(lab):
    def solvers():
        """Only those that have begun their own program: until then, stopping one would stop its parent too."""
        threads = Path(f"/proc/{lab.controller.pid}/task").iterdir()
        children = [pid for thread in threads for pid in (thread / "children").read_text().split()]
        with suppress(OSError):
            return [
                int(pid)
                for pid in children
                if b"rinp.control.planning.job" in Path(f"/proc/{pid}/cmdline").read_bytes()
            ]
        return solvers()

    def new_flow_works():
        return lab.traffic.stream("alice", "carol", STATELESS, count=1).finish(patience=10).received == 1

    wait_for(lambda: not solvers(), "earlier solves to end", 60)
    number = lab.controller.call("POST", "plans")["id"]
    [solver] = wait_for(solvers, "the solver to start")
    os.kill(solver, signal.SIGSTOP)
    assert new_flow_works()
    os.kill(solver, signal.SIGKILL)
    assert finished(lab, number)["state"] == "failed"
    assert new_flow_works()
    reload(lab, replan_interval=0.1)
    retry = wait_for(lambda: lab.controller.request("GET", f"plans/{number + 1}").body.get("id"), "a retry")
    assert finished(lab, retry)["state"] == "done"
