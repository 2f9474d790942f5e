"""Each fault, with numbered packets flowing. Every test mends what it broke."""

from contextlib import ExitStack, contextmanager

import pytest

from rinp.lab import Lab, wait_for
from rinp.model.traffic import Match
from rinp.pipeline.rules import Table
from tests.live.support import (
    compute,
    drained,
    flow_of,
    link,
    log,
    network,
    path,
    release_all,
    reload,
    reservation,
    reserved,
    settled_tables,
    stops,
    table_full,
    tables,
    wait_for_tables,
)

pytestmark = pytest.mark.live

GUARDED, RELAXED, ARCHIVED, UNCLASSIFIED = 5000, 5001, 5002, 9
INSPECT = [{"function": "inspect", "work": 1}]
LOCAL_REPAIR, HOST_REPAIR = 0.05, 3.0


@pytest.fixture(scope="module")
def diamond():
    with Lab(network("diamond")) as lab:
        yield lab


@pytest.fixture
def lab(diamond):
    diamond.wait_until_ready()
    release_all(diamond)
    yield diamond
    assert "Traceback" not in log(diamond)


@contextmanager
def flowing(lab, port, source="alice", target="bob"):
    with lab.traffic.stream(source, target, port) as stream:
        stream.wait_until_flowing(20)
        yield stream


@contextmanager
def broken(switch, *names, state="up"):
    switch(*names, **{state: False})
    try:
        yield
    finally:
        switch(*names, **{state: True})


def test_after_a_cut_the_flow_is_routed_and_accounted_again(lab):
    with flowing(lab, GUARDED) as stream:
        _, middle, _ = path(flow_of(lab, stream))
        other = {"b": "c", "c": "b"}[middle]
        with broken(lab.set_link, "a", middle):
            wait_for(lambda: path(flow_of(lab, stream))[1] == other, "a new route")
            assert (link(lab, "a", middle)["up"], link(lab, "a", middle)["reserved"]) == (False, 0)
            assert link(lab, "a", other)["reserved"] == 1
            stream.wait_until_flowing(100)
        lab.wait_until_ready()
        stream.wait_until_flowing(100)
        tally = stream.stop(patience=0.3)
    assert tally.lost * 0.002 < LOCAL_REPAIR
    assert tally.duplicates == 0


def test_a_flow_with_no_way_left_fails_with_the_reason_and_comes_back(lab):
    with flowing(lab, ARCHIVED) as stream:
        with broken(lab.set_link, "d", "e"):
            assert flow_of(lab, stream, "failed")["reason"]
            assert link(lab, "a", "b")["reserved"] + link(lab, "a", "c")["reserved"] == 0
        stream.wait_until_flowing()
        assert stops(flow_of(lab, stream)) == ["far"]


def test_a_flapping_link_is_damped(lab):
    for _ in range(2):
        wait_for(lambda: link(lab, "b", "c")["up"], "the link to be up")
        with broken(lab.set_link, "b", "c"):
            wait_for(lambda: not link(lab, "b", "c")["up"], "the link to be down")
    wait_for(lambda: "link b -> c flaps" in log(lab), "the link to be damped")
    assert not link(lab, "b", "c")["up"]


@pytest.mark.parametrize("fault", ["unplugged", "stops forwarding"])
def test_the_flows_of_a_failed_compute_host_move_within_three_seconds(lab, fault):
    switch, state = (lab.set_host, "up") if fault == "unplugged" else (lab.set_forwarding, "on")
    with flowing(lab, GUARDED) as stream:
        stream.wait_until_flowing(300)  # Long enough for a probe to have come back.
        [host] = stops(flow_of(lab, stream))
        with broken(switch, host, state=state):
            wait_for(lambda: stops(flow_of(lab, stream)) != [host], "the flow to move")
            stream.wait_until_flowing(20)
            assert not compute(lab, host)["up"]
            assert stream.stop(patience=0.2).lost * 0.002 < HOST_REPAIR


def test_with_no_compute_host_left_flows_are_dropped_unless_they_fail_open(lab):
    with flowing(lab, GUARDED) as guarded, flowing(lab, RELAXED) as relaxed:
        with broken(lab.set_host, "north"), broken(lab.set_host, "south"):
            assert flow_of(lab, guarded, "failed")["reason"]
            relaxed.wait_until_flowing()
            assert stops(flow_of(lab, relaxed)) == []
            arrived = guarded.received
            guarded.wait_until_sent(100)
            assert lab.traffic.stream("alice", "bob", GUARDED, count=20).finish(patience=0.3).received == 0
            assert guarded.received == arrived
        guarded.wait_until_flowing()
        wait_for(lambda: stops(flow_of(lab, relaxed)), "the flow that failed open to be processed again")


def test_a_controller_that_is_killed_and_restarted_loses_nothing(lab):
    def state():
        flows = [(flow["id"], flow["match"], flow["state"], flow["routes"]) for flow in lab.controller.flows()]
        return flows, [link(lab, "a", other)["reserved"] for other in "bc"]

    def price():
        offer = lab.controller.call(
            "POST", "flows/dry-run", reservation(lab, "alice", "bob", 6002, rate=30, chain=INSPECT)
        )
        return offer["price"]

    settled_tables(lab)
    with ExitStack() as stack:
        streams = [stack.enter_context(flowing(lab, port)) for port in (GUARDED, ARCHIVED, UNCLASSIFIED)]
        for port in (6000, 6001):
            stack.enter_context(reserved(lab, "alice", "bob", port, rate=60, chain=INSPECT))
        before, priced = state(), price()
        acknowledged = stack.enter_context(reserved(lab, "bob", "alice", 6000, rate=1))
        lab.controller.kill()
        installed = tables(lab)
        streams[0].wait_until_flowing(100)
        lab.controller.start()
        lab.wait_until_ready()
        wait_for(lambda: {flow["state"] for flow in lab.controller.flows()} == {"active"}, "the flows to be confirmed")
        streams[0].wait_until_flowing(600)  # Long enough for an audit.
        flows, loads = state()
        assert ([flow for flow in flows if flow[0] != acknowledged["id"]], loads) == before
        assert acknowledged["id"] in [flow[0] for flow in flows]
        assert price() == pytest.approx(priced, rel=0.05)
        assert priced > 0
        assert tables(lab) == installed
        assert [stream.stop().lost for stream in streams] == [0, 0, 0]


def test_a_switch_that_reconnects_loses_no_packet(lab):
    with flowing(lab, GUARDED) as stream:
        connections = log(lab).count("switch a connected")
        lab.ovs.run("ovs-appctl", "bridge/reconnect", "a")
        wait_for(lambda: log(lab).count("switch a connected") > connections, "the switch to connect again")
        stream.wait_until_flowing(200)
        assert stream.stop().lost == 0


def test_a_switch_that_comes_back_empty_gets_its_tables_again(lab):
    settled_tables(lab)
    with reserved(lab, "alice", "bob", 6000, chain=INSPECT), flowing(lab, 6000) as stream:
        before = tables(lab)
        lab.ovs.run("ovs-vsctl", "del-controller", "a")
        for command in ("del-flows", "del-groups", "del-meters"):
            lab.ofctl(command, "a")
        assert not tables(lab)["a"]
        lab.connect("a")
        wait_for_tables(lab, before)
        stream.wait_until_flowing()


def test_a_switch_that_stays_away_loses_its_flows_and_gets_what_it_missed(lab):
    empty = settled_tables(lab)
    with flowing(lab, GUARDED) as stream:
        _, middle, _ = path(flow_of(lab, stream))
        lab.connect(middle, target="tcp:127.0.0.1:1")
        try:
            wait_for(lambda: middle not in path(flow_of(lab, stream)), "a route round the switch")
            stream.wait_until_flowing(100)
        finally:
            lab.connect(middle)
        lab.wait_until_ready()
        assert stream.stop().lost == 0
    release_all(lab)
    wait_for_tables(lab, empty)


def test_an_audit_undoes_what_was_added_deleted_or_changed_by_hand(lab):
    settled_tables(lab)
    with reserved(lab, "alice", "bob", 6000, chain=INSPECT):
        before = tables(lab)
        lab.ofctl("add-flow", "a", "priority=999,udp,actions=drop")
        lab.ofctl("add-flow", "a", "table=77,tcp,actions=output:1")
        lab.ofctl("add-group", "b", "group_id=777,type=all,bucket=output:1")
        lab.ofctl("del-flows", "c", f"table={Table.LABELS:d}")
        lab.ofctl("del-flows", "a", f"table={Table.FLOWS:d},udp,tp_dst=6000")
        lab.ofctl("mod-flows", "d", f"table={Table.DELIVER:d},ip,actions=drop")
        wait_for_tables(lab, before)
    assert "alien" in log(lab)


@pytest.mark.parametrize(
    ("switch", "table"),
    [("a", Table.FLOWS), ("e", Table.RETURNS)],
    ids=["at the ingress", "at the compute host"],
)
def test_a_full_table_fails_the_flow_with_the_reason_and_leaves_nothing(lab, switch, table):
    before = settled_tables(lab)
    with table_full(lab, switch, table):
        asked = reservation(lab, "alice", "bob", 6000, chain=[{"function": "archive", "work": 1}])
        reply = lab.controller.request("POST", "flows", asked)
        assert reply.status == 409
        assert f"switch {switch} refused a rule" in reply.body["detail"]
        assert lab.traffic.stream("alice", "bob", ARCHIVED, count=20).finish(patience=0.3).received == 0
        assert compute(lab, "far")["reserved"] == link(lab, "d", "e")["reserved"] == 0
        wait_for_tables(lab, before)


def test_a_reload_leaves_unrelated_traffic_alone_and_a_bad_file_is_refused(lab):
    def new_flow_is_archived():
        before = lab.counts("far").functions["archive"]
        lab.traffic.stream("alice", "bob", 5003, count=1).finish()
        return lab.counts("far").functions["archive"] > before

    before = settled_tables(lab)
    added = lab.scenario.classes[2].model_copy(update={"name": "new", "match": Match(protocol="udp", dst_port=5003)})
    with flowing(lab, GUARDED) as guarded, flowing(lab, UNCLASSIFIED) as unclassified:
        route = flow_of(lab, guarded)["routes"]
        reload(lab, lab.scenario.model_copy(update={"classes": (*lab.scenario.classes, added)}))
        wait_for(new_flow_is_archived, "the new class to apply")

        lab.controller.config.write_text('{"version": 1, "links": [{"from": "a", "to": "b", "capacty": 5}]}')
        lab.controller.reload()
        wait_for(lambda: "capacty" in log(lab), "the bad file to be refused")
        assert new_flow_is_archived()

        reload(lab)
        guarded.wait_until_flowing(100)
        assert flow_of(lab, guarded)["routes"] == route
        assert (guarded.stop().lost, unclassified.stop().lost) == (0, 0)
    release_all(lab)
    wait_for_tables(lab, before)


@pytest.mark.parametrize("kind", ["link", "switch", "compute"])
def test_draining_and_undraining_lose_no_packet(lab, kind):
    with flowing(lab, GUARDED) as stream, flowing(lab, UNCLASSIFIED) as unclassified:
        before = flow_of(lab, stream)
        target = {"link": ":".join(path(before)[:2]), "switch": path(before)[1], "compute": stops(before)[0]}[kind]
        assert lab.controller.flows(via=target)
        with drained(lab, target):
            assert not lab.controller.flows(via=target)
            stream.wait_until_flowing(100)
        stream.wait_until_flowing(100)
        tallies = [stream.stop(), unclassified.stop()]
    assert [(tally.lost, tally.duplicates) for tally in tallies] == [(0, 0), (0, 0)]
