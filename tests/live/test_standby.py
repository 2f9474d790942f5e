"""Two controllers on three members of etcd, with numbered packets flowing through each fault.

RINP_TEST_OUTAGE=60 keeps all of etcd away for that many seconds.
"""

import os
import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count

import pytest
from playwright.sync_api import expect

from rinp.etcd.election import LEASE
from rinp.lab import LabError, wait_for
from rinp.lab.standby import StandbyLab
from rinp.lab.system import run
from rinp.model.traffic import TrafficClass
from tests.api.test_dashboard import browser, page  # noqa: F401
from tests.cli.commands import rinp
from tests.live.support import metric, network, path, reservation, tables

pytestmark = pytest.mark.live

CLASS, BULK, TOKEN = 5001, 8080, "a token for the test"
INSPECT = [{"function": "inspect", "work": 1}]
REMEMBER, IN_BULK = [{"function": "remember", "work": 1}], {"carry": "bulk", "symmetric": True}
OUTAGE = float(os.environ.get("RINP_TEST_OUTAGE", 3 * LEASE))
TAKEOVER, HANDOVER, LOCAL_REPAIR, INTERVAL = 5.0, 1.0, 0.05, 0.005
PORTS = count(6000)


@pytest.fixture(scope="module")
def cluster():
    scenario = network("uneven")
    settings = scenario.controller.model_copy(update={"replan_apply": "manual", "idle_timeout": 600})
    web = TrafficClass(name="web", match={"protocol": "tcp", "dst_port": BULK}, rate=1, chain=REMEMBER, **IN_BULK)
    scenario = scenario.model_copy(update={"controller": settings, "classes": (*scenario.classes, web)})
    with StandbyLab(scenario, controllers=2, members=3, environment={"RINP_TOKEN": TOKEN}) as lab:
        yield lab


@pytest.fixture
def lab(cluster, monkeypatch):
    monkeypatch.setenv("RINP_TOKEN", TOKEN)
    cluster.wait_for_standbys()
    yield cluster
    for each in cluster.controllers:
        assert not re.search("Traceback|missing or wrong|another controller as", each.log.read_text())
        assert TOKEN not in each.log.read_text()


def standby_of(lab):
    return next(each for each in lab.controllers if each is not lab.controller)


def request_for(lab, port=None):
    return reservation(lab, "alice", "carol", port or next(PORTS), chain=INSPECT)


def generation(lab):
    return max(int(each) for it in lab.controllers for each in re.findall(r"generation (\d+)", it.log.read_text()))


def has_every_switch(lab, controller):
    """Whether the switches themselves name it as their only master."""
    rows = lab.ovs.run("ovs-vsctl", "--format=csv", "--columns=role,target", "list", "controller").splitlines()
    masters = [row for row in rows if row.startswith("master")]
    return len(masters) == len(lab.scenario.switches) and all(f":{controller.openflow_port}" in row for row in masters)


@contextmanager
def nothing_lost(lab, most=0):
    """A flow of a class and a reservation carry packets through their functions, and keep their ids and routes."""
    port = next(PORTS)
    kept = [lab.controller.call("POST", "flows", request_for(lab, port))]
    with (
        lab.traffic.stream("alice", "carol", CLASS, interval=INTERVAL) as of_class,
        lab.traffic.stream("alice", "carol", port, interval=INTERVAL) as reserved,
    ):
        of_class.wait_until_flowing()
        kept += lab.controller.flows(origin="packet", src_port=of_class.source_ports[0])
        before = inspected(lab)
        yield kept[1]
        reserved.wait_until_flowing(20)
        assert inspected(lab) > before
        for stream in of_class, reserved:
            tally = stream.stop(patience=0.3 if most else 2)
            assert (tally.lost <= most, tally.duplicates) == (True, 0), tally
    assert inspected(lab) >= tally.received
    for flow in kept:
        now = lab.controller.get(f"flows/{flow['id']}")
        assert most or path(now) == path(flow)
        lab.controller.call("DELETE", f"flows/{flow['id']}")


def inspected(lab):
    return sum(lab.counts(host).functions["inspect"] for host in ("north", "south"))


@contextmanager
def dropping(lab, match):
    with lab.fabric.entered():
        chain = "add chain ip cut arriving { type filter hook input priority 0; }"
        run("nft", f"add table ip cut; {chain}; add rule ip cut arriving {match} drop")
    try:
        yield
    finally:
        with lab.fabric.entered():
            run("nft", "delete table ip cut")


def test_a_standby_sends_clients_to_the_leader_and_shows_its_role(lab, capsys):
    leader, standby = lab.controller, standby_of(lab)
    health = standby.get("/healthz")
    assert (health["role"], health["leader"], health["lag"] < 1) == ("standby", leader.url, True)
    assert standby.request("POST", "flows", request_for(lab)).status == 307
    assert (metric(lab, "rinp_leader"), metric(lab, "rinp_controllers")) == (1, 2)
    assert re.search(r"rinp_leader 0\.0\n(.|\n)*rinp_standby_lag_seconds 0\.\d", standby.get("/metrics"))
    status, output, _ = rinp(capsys, "status", "--url", standby.url)
    assert status == 0
    assert f"{standby.url} is a standby" in output
    assert re.search(rf"{leader.url} +leader +5 ", output)
    assert re.search(rf"{standby.url} +standby +5 +0\.0", output)


def test_a_standby_with_another_scenario_says_so(lab):
    standby = standby_of(lab)
    standby.configure(lab.scenario.model_copy(update={"classes": lab.scenario.classes[:1]}))
    standby.reload()
    [warning] = wait_for(lambda: lab.controller.get("status")["warnings"], "the warning")
    assert f"the standby at {standby.url} has a different scenario" in warning
    wait_for(lambda: all(warning in each.log.read_text() for each in lab.controllers), "both to log it")
    standby.configure(lab.scenario)
    standby.reload()
    wait_for(lambda: not lab.controller.get("status")["warnings"], "the warning to go")


def test_when_the_leader_is_killed_all_that_it_acknowledged_is_there(lab, page):  # noqa: F811
    old, new = lab.controller, standby_of(lab)
    page.goto(new.url)
    page.get_by_label("Token").fill(TOKEN)
    page.get_by_role("button", name="Connect").click()
    expect(page.locator("#connection")).to_have_text("Live")
    with nothing_lost(lab):
        old.call("PUT", "demands/later", {"from": "a", "to": "d", "rate": 3})
        old.call("PUT", "drains/south")
        gone, last = (old.call("POST", "flows", request_for(lab, port)) for port in (7000, 7001))
        old.call("DELETE", f"flows/{gone['id']}")
        began = time.monotonic()
        old.kill()
        assert lab.new_flow_delay("alice", "bob", CLASS, began) < TAKEOVER
        assert lab.wait_for_leader() is new
        old.start()
    assert [new.request("GET", f"flows/{each['id']}").status for each in (gone, last)] == [404, 200]
    assert (new.get("demands/later")["rate"], new.get("drains")["items"][0]["target"]) == (3, "south")
    assert new.call("POST", "flows", request_for(lab, 7002))["id"] > last["id"]
    expect(page.locator("#list")).to_contain_text("7002")
    for target in "demands/later", "drains/south":
        new.call("DELETE", target)


def test_a_frozen_leader_that_wakes_changes_and_acknowledges_nothing(lab):
    old, before = lab.controller, generation(lab)
    with nothing_lost(lab), ThreadPoolExecutor() as pool:
        began = time.monotonic()
        os.kill(old.pid, signal.SIGSTOP)
        try:
            # These wait in its sockets, as do the first packets of the new flow.
            asked = [("POST", "flows", request_for(lab, 7100)), ("PUT", "drains/north"), ("GET", "status")]
            replies, role = [pool.submit(old.request, *each) for each in asked], pool.submit(lab.role, old)
            assert lab.new_flow_delay("alice", "bob", CLASS, began) < TAKEOVER
            new, held = lab.wait_for_leader(but=old), tables(lab)
        finally:
            os.kill(old.pid, signal.SIGCONT)
        assert ({reply.result().status for reply in replies}, role.result()) == ({307}, "standby")
        lab.wait_for_standbys()
        assert all(rules <= held[switch] for switch, rules in tables(lab).items())
    assert (lab.controller, new.flows(dst_port=7100), new.get("drains")["items"]) == (new, [], [])
    assert generation(lab) == before + 1
    wait_for(lambda: has_every_switch(lab, new), "the switches to name their master")


def test_a_leader_that_is_stopped_hands_over_within_a_second(lab):
    old = lab.controller
    with nothing_lost(lab):
        began = time.monotonic()
        os.kill(old.pid, signal.SIGTERM)
        wait_for(lambda: lab.role(standby_of(lab)) == "leader", "the handover")
        assert lab.new_flow_delay("alice", "bob", CLASS, began) < HANDOVER
        lab.wait_for_leader(but=old)
        with pytest.raises(LabError, match="status 0"):
            wait_for(lambda: not old.pid, "it to end")
        old.start()


@pytest.mark.parametrize("member", ["the leader", "the one in use"])
def test_flows_are_admitted_while_a_member_of_etcd_is_dead(lab, member):
    def in_use():
        with lab.fabric.entered():
            own = run("ss", "-Htn", "dst", lab.etcd_host(lab.controllers.index(lab.controller)))
        return next(number for number, port in enumerate(lab.etcd.ports) if re.search(rf":{port}\b", own))

    with nothing_lost(lab):
        began = time.monotonic()
        lab.etcd.kill([lab.etcd.leader() if member == "the leader" else in_use()])
        try:
            assert lab.new_flow_delay("alice", "bob", CLASS, began) < TAKEOVER
            assert lab.wait_for_leader().call("POST", "flows", request_for(lab))["state"] == "active"
        finally:
            lab.etcd.start()


def test_without_etcd_traffic_goes_on_and_writes_are_refused_until_it_is_back(lab):
    leader = lab.controller
    with (
        nothing_lost(lab, most=LOCAL_REPAIR / INTERVAL) as flow,
        lab.traffic.stream("alice", "bob", 9, interval=INTERVAL) as unclassified,
    ):
        unclassified.wait_until_flowing()
        lab.traffic.connect("alice", "bob", BULK)  # With no controller, ARP could not go round the cut.
        lab.etcd.kill()
        until = time.monotonic() + OUTAGE
        try:
            assert leader.request("POST", "flows", request_for(lab, 7200)).status == 503
            wait_for(lambda: all(each.request("GET", "/healthz").status == 503 for each in lab.controllers), "503")
            wait_for(lambda: lab.role(leader) == "standby", "its lease to end")
            held = tables(lab)
            lab.set_link(*path(flow)[:2], up=False)
            while time.monotonic() < until:
                reply = leader.request("PUT", "drains/north")
                assert (reply.status, "cannot reach etcd" in reply.body["detail"]) == (503, True)
                unclassified.wait_until_flowing(100)
                before = lab.counts("north").functions["remember"]
                with lab.traffic.connect("alice", "bob", BULK) as connection:
                    assert connection.echo(5000)
                assert lab.counts("north").functions["remember"] > before + 8
            assert unclassified.stop(patience=0.3).lost <= LOCAL_REPAIR / INTERVAL
            assert "etcd" in leader.get("status")["warnings"][0]
            assert tables(lab) == held
        finally:
            lab.etcd.start()
        lab.new_flow_delay("alice", "bob", CLASS, 0)
        lab.wait_for_standbys()
        wait_for(lambda: path(lab.controller.get(f"flows/{flow['id']}")) != path(flow), "a route round the cut")
        wait_for(lambda: all(each.request("GET", "/healthz").status == 200 for each in lab.controllers), "health")
        assert (lab.controller.flows(dst_port=7200), lab.controller.get("drains")["items"]) == ([], [])
    lab.set_link(*path(flow)[:2], up=True)
    lab.wait_until_ready()


def test_a_leader_that_alone_loses_etcd_hears_of_the_next_from_the_switches(lab):
    old, new = lab.controller, standby_of(lab)
    with nothing_lost(lab), dropping(lab, f"ip daddr {lab.etcd_host(lab.controllers.index(old))}"):
        assert lab.wait_for_leader(but=old) is new
        wait_for(lambda: old.request("GET", "status").status == 503, "it to step down")
        assert (lab.role(old), old.request("PUT", "drains/north").status) == ("standby", 503)
        lab.new_flow_delay("alice", "bob", CLASS, 0)


def test_a_leader_that_loses_its_switches_gives_way(lab):
    old, new = lab.controller, standby_of(lab)
    with nothing_lost(lab), dropping(lab, f"tcp dport {old.openflow_port}"):
        assert lab.new_flow_delay("alice", "bob", CLASS, time.monotonic()) < TAKEOVER
        assert (lab.role(old), lab.wait_for_leader()) == ("standby", new)


def test_the_next_leader_finishes_a_plan_and_undoes_an_unanswered_reservation(lab, capsys):
    old, match = lab.controller, {"src": lab.address("alice"), "dst": lab.address("bob"), "protocol": "udp"}
    old.call("PUT", "demands/bulk", {"from": "a", "to": "d", "rate": 70, "chain": INSPECT, "match": match})
    plan = old.call("POST", "plans")["id"]
    wait_for(lambda: old.get(f"plans/{plan}?wait=10")["state"] == "done", "the plan", 180)
    one_route = {rule for rule in tables(lab)["a"] if "cookie=" in rule}
    with lab.traffic.stream("alice", "bob", 9, flows=50, interval=INTERVAL) as stream, ThreadPoolExecutor() as pool:
        stream.wait_until_flowing(50)
        # The first stage reaches the switches. Their answers are lost, so the last is never sent.
        with dropping(lab, f"tcp dport {old.openflow_port}"):
            unanswered = pool.submit(old.request, "POST", "flows", request_for(lab, 7300))
            wait_for(lambda: old.flows(dst_port=7300, origin="reservation"), "the reservation to be stored")
            pool.submit(old.request, "POST", f"plans/{plan}/apply")
            wait_for(lambda: old.get(f"plans/{plan}")["applied"], "the plan to be stored")
            assert (old.get("status")["moving"], one_route <= tables(lab)["a"]) == (True, True)
            old.kill()
        assert isinstance(unanswered.exception(), LabError)
        new = lab.wait_for_leader()
        assert (len(new.flows(name="bulk")[0]["routes"]), new.flows(dst_port=7300, origin="reservation")) == (2, [])
        wait_for(lambda: not one_route <= tables(lab)["a"], "the plan to be finished")
        before = [lab.counts(host).functions["inspect"] for host in ("north", "south")]
        stream.wait_until_flowing(600)  # Until the old rules have gone.
        after = [lab.counts(host).functions["inspect"] for host in ("north", "south")]
        assert all(now > then for now, then in zip(after, before, strict=True))
        tally = stream.stop()
    assert (tally.lost, tally.duplicates) == (0, 0)
    wait_for(lambda: "tp_dst=7300" not in str(tables(lab)), "the reservation's rules to go")
    assert rinp(capsys, "verify", "--url", new.url)[0] == 0
    old.start()
