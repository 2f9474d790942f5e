"""Overlapping matches and full tables on real switches. The functions' own counters say what a packet passed."""

from contextlib import contextmanager

import pytest

from rinp.lab import Lab, wait_for
from rinp.pipeline.rules import Table
from tests.live.support import network, release_all, rules, table_full

pytestmark = pytest.mark.live

COUNT = 10


@pytest.fixture(scope="module")
def lab():
    with Lab(network("square")) as lab:
        yield lab


def steps(*functions):
    return [{"function": function, "work": 1} for function in functions]


@contextmanager
def demand(lab, name, source, target, match, *functions):
    body = {"from": source, "to": target, "rate": 1, "match": {"protocol": "udp"} | match, "chain": steps(*functions)}
    try:
        yield lab.controller.call("PUT", f"demands/{name}", body)["flow"]
    finally:
        lab.controller.call("DELETE", f"demands/{name}")


def arrivals(lab, source, target, port, patience=5):
    """How many datagrams arrive, and how many the firewall and the transcoder see."""

    def seen():
        return lab.counts("wall").functions["firewall"], lab.counts("codec").functions["transcode"]

    before = seen()
    received = lab.traffic.stream(source, target, port, count=COUNT).finish(patience).received
    return received, *(now - then for now, then in zip(seen(), before, strict=True))


def test_a_broader_demand_and_an_overlapping_reservation_leave_a_class_its_firewall(lab):
    with demand(lab, "bulk", "w", "e", {}):
        assert arrivals(lab, "a", "b", 5004) == (COUNT, COUNT, 0)
        assert arrivals(lab, "a", "b", 9) == (COUNT, 0, 0)
    lab.controller.call("POST", "flows", {"match": {"src": lab.address("a"), "dst": lab.address("b")}, "rate": 1})
    assert arrivals(lab, "a", "b", 5004) == (COUNT, COUNT, 0)
    release_all(lab)


def test_a_returning_packet_stays_on_its_own_chain(lab):
    with (
        demand(lab, "first", "w", "e", {}, "transcode", "firewall"),
        demand(lab, "second", "e", "n", {"dst_port": 9}, "firewall", "transcode"),
    ):
        assert arrivals(lab, "a", "b", 9) == arrivals(lab, "b", "c", 9) == (COUNT, COUNT, COUNT)


def test_a_reserved_source_address_does_not_get_past_its_chain_from_another_switch(lab):
    match = {"src": lab.address("a"), "dst": lab.address("b")}
    lab.controller.call("POST", "flows", {"match": match, "rate": 1, "chain": steps("firewall")})
    packet = (
        f"in_port={lab.controller.get('topology')['hosts'][2]['port']},udp,nw_src={match['src']},nw_dst={match['dst']}"
    )

    def actions():
        return lab.ovs.run("ovs-appctl", "ofproto/trace", "n", packet).rpartition("Datapath actions:")[2]

    wait_for(lambda: "controller" in actions(), "the switch to stop the address")
    assert "push_mpls" not in actions()
    release_all(lab)


def test_a_demand_that_a_full_table_refuses_is_dropped_and_named_until_there_is_room(lab):
    release_all(lab)
    wait_for(lambda: len(rules(lab, "w", f"table={Table.REQUESTS:d}")) == 2, "the reservations' rules to go")
    with (
        table_full(lab, "w", Table.REQUESTS) as make_room,
        demand(lab, "feed", "w", "e", {"dst_port": 9}, "firewall") as flow,
    ):
        assert "its table is full" in flow["reason"]
        wait_for(lambda: arrivals(lab, "a", "b", 9, patience=0.2) == (0, 0, 0), "its packets to be dropped")
        assert arrivals(lab, "a", "b", 5004) == (COUNT, COUNT, 0)
        assert "switch w refused" in lab.controller.get("status")["warnings"][0]
        make_room()
        wait_for(lambda: arrivals(lab, "a", "b", 9, patience=0.2) == (COUNT, COUNT, 0), "the demand to be carried")
