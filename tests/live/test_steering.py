"""Real packets through chains, under real Ryu."""

import socket
import time
from urllib.parse import urlencode

import pytest

from rinp.lab import Lab, wait_for
from rinp.pipeline.rules import Table
from rinp.segments.labels import kind_of
from tests.live.support import (
    capture,
    compute,
    flow_of,
    labels_of,
    link,
    log,
    network,
    path,
    release_all,
    reservation,
    reserved,
    rules,
    settled_tables,
    stops,
    tables,
)

pytestmark = pytest.mark.live


@pytest.fixture(scope="module")
def lab():
    with Lab(network("mesh")) as lab:
        yield lab


def processed(lab):
    return lab.counts("gate").functions | lab.counts("media").functions


def growth(lab, before):
    return {name: count - before[name] for name, count in processed(lab).items() if count != before[name]}


def test_a_single_first_datagram_arrives_through_its_chain(lab):
    before = processed(lab)
    stream = lab.traffic.stream("alice", "bob", 5000, count=1)
    tally = stream.finish(patience=10)
    assert (tally.received, tally.duplicates) == (1, 0)
    assert growth(lab, before) == {"firewall": 1, "inspect": 1}
    assert path(flow_of(lab, stream)) == ["a", "b", "spur", "b", "c", "d"]


def test_no_datagram_of_new_flows_is_lost_or_doubled(lab):
    tally = lab.traffic.stream("alice", "zoe", 5000, count=400, interval=0.001, flows=10).finish()
    assert (tally.lost, tally.duplicates) == (0, 0)


def test_bulk_tcp_crosses_a_chain_of_two(lab):
    before = processed(lab)
    with lab.traffic.connect("alice", "bob", 80) as connection:
        assert connection.echo(4_000_000)
        assert stops(flow_of(lab, connection)) == ["gate", "media"]
    counted = growth(lab, before)
    assert counted.keys() == {"firewall", "inspect"}
    assert min(counted.values()) >= 4_000_000 / 1500


def test_a_full_size_ping_that_may_not_be_fragmented_crosses_a_chain_of_two(lab):
    before = processed(lab)
    output = lab.run("alice", "ping", "-M", "do", "-s", "1472", "-c", "3", "-i", "0.1", "-W", "5", lab.address("zoe"))
    assert "3 packets transmitted, 3 received" in output
    assert growth(lab, before) == {"firewall": 6, "inspect": 6}  # Replies are ICMP too.


def test_the_firewall_blocks_its_port(lab):
    before = lab.counts("gate").blocked
    with pytest.raises(TimeoutError):
        lab.traffic.connect("alice", "bob", 23, timeout=0.5)
    wait_for(lambda: lab.counts("gate").blocked > before, "the firewall to count what it blocked")


def test_a_chain_that_visits_a_host_twice_runs_each_function_once_and_shrinks_the_stream(lab):
    before = processed(lab)
    stream = lab.traffic.stream("alice", "carol", 5004, count=50, size=1000)
    tally = stream.finish()
    assert (tally.received, tally.bytes_received) == (50, 25_000)
    assert growth(lab, before) == {"inspect": 50, "firewall": 50, "shrink": 50}
    assert stops(flow_of(lab, stream)) == ["media", "gate", "media"]


def test_unclassified_traffic_takes_the_shortest_path_with_no_flow(lab):
    before = settled_tables(lab)
    with capture(lab) as sent:
        assert lab.traffic.stream("alice", "bob", 9, count=1, size=333).finish(patience=10).received == 1
    assert len([frame for *_, frame in sent if b"." * 300 in frame]) == 3
    assert lab.controller.flows() == []
    assert tables(lab) == before


def test_core_switches_hold_no_rules_for_a_flow(lab):
    before = settled_tables(lab)
    with lab.traffic.stream("alice", "zoe", 5000, interval=0.01) as stream:
        stream.wait_until_flowing()
        during = tables(lab)
    with_flow = {switch for switch in before if any("tp_src" in rule for rule in during[switch] - before[switch])}
    assert with_flow == {"a", "spur", "c"}


def test_an_idle_flow_is_removed_and_its_capacity_freed(lab):
    release_all(lab)
    stream = lab.traffic.stream("alice", "bob", 5000, count=5)
    flow_of(lab, stream)
    assert (link(lab, "b", "spur")["reserved"], compute(lab, "gate")["reserved"]) == (1, 1)
    wait_for(lambda: not lab.controller.flows(), "the flow to go")
    assert (link(lab, "b", "spur")["reserved"], compute(lab, "gate")["reserved"]) == (0, 0)
    wait_for(
        lambda: not any("tp_src" in rule for rule in rules(lab, "spur", f"table={Table.RETURNS:d}")), "its rules to go"
    )


def test_a_refused_flow_is_dropped_at_its_ingress_with_the_reason_kept(lab):
    with capture(lab) as sent:
        stream = lab.traffic.stream("alice", "carol", 5006, count=100, size=333)
        assert stream.finish(patience=0.3).received == 0
    assert not [frame for *_, frame in sent if b"." * 300 in frame]
    [refusal] = lab.controller.get(f"refusals?src_port={stream.source_ports[0]}")["items"]
    assert "media" in refusal["detail"]


def test_a_reservation_carries_traffic_at_once_and_frees_its_capacity_on_release(lab):
    release_all(lab)
    before = processed(lab)
    with reserved(lab, "alice", "bob", 6000, rate=30, chain=[{"function": "inspect", "work": 900}]) as flow:
        assert flow["state"] == "active"
        assert lab.traffic.stream("alice", "bob", 6000, count=20, flows=4).finish().received == 20
        assert growth(lab, before) == {"inspect": 20}
        second = reservation(lab, "alice", "bob", 6001, chain=[{"function": "inspect", "work": 200}])
        assert lab.controller.request("POST", "flows", second).status == 409
    assert (link(lab, "a", "c")["reserved"], compute(lab, "media")["reserved"]) == (0, 0)


def test_replies_of_a_symmetric_class_pass_a_conntrack_firewall_in_reverse_order(lab):
    blocked = lab.counts("gate").blocked
    with capture(lab) as sent, lab.traffic.connect("alice", "bob", 443) as connection:
        assert connection.echo(200_000)
    assert lab.counts("gate").blocked == blocked
    # Without both directions, conntrack would still be waiting for the handshake.
    entries = lab.run("gate", "cat", "/proc/net/nf_conntrack").splitlines()
    assert ["ASSURED" in entry for entry in entries if f"sport={connection.source_port}" in entry] == [True]
    ports = {("spur", lab.topo.host_ports["gate"]): "gate", ("c", lab.topo.host_ports["media"]): "media"}
    handshake = [(ports[at, port], frame[47]) for at, port, frame in sent if (at, port) in ports and frame[23] == 6]
    syn, syn_ack = 0x02, 0x12
    assert handshake[:4] == [("gate", syn), ("media", syn), ("media", syn_ack), ("gate", syn_ack)]


def test_fragments_go_through_their_chain(lab):
    before = processed(lab)
    tally = lab.traffic.stream("mallory", "bob", 5000, count=10, interval=0.01, size=4000).finish()
    assert tally.received == 10
    assert growth(lab, before) == {"firewall": 30, "inspect": 30}


def test_fragments_pass_the_chain_of_a_reservation_that_matches_ports(lab):
    with reserved(lab, "zoe", "alice", 6000, chain=[{"function": "inspect", "work": 1}]):
        before = processed(lab)
        assert lab.traffic.stream("zoe", "alice", 6000, count=5, size=4000).finish().received == 5
        assert growth(lab, before) == {"inspect": 15}


def test_a_class_is_policed_to_its_rate(lab):
    four_times_the_rate = lab.traffic.stream("alice", "bob", 5005, count=3000, interval=0.001, size=958)
    assert four_times_the_rate.finish(patience=0.3).received == pytest.approx(750, rel=0.4)
    half_the_rate = lab.traffic.stream("alice", "bob", 5005, count=100, interval=0.008, size=958)
    assert half_the_rate.finish().lost == 0


def test_rates_are_measured_and_unclassified_traffic_counts_as_load(lab):
    def is_about(rate, expected):
        return rate is not None and rate == pytest.approx(expected, rel=0.15)

    with (
        lab.traffic.stream("alice", "bob", 5000, size=958) as classified,
        lab.traffic.stream("zoe", "bob", 9, interval=0.004, size=958),
    ):
        wait_for(lambda: is_about(flow_of(lab, classified)["measured"], 4), "the flow's rate to be measured")
        wait_for(lambda: is_about(link(lab, "b", "spur")["measured"], 4), "the link's rate to be measured")
        wait_for(lambda: is_about(link(lab, "y", "x")["unclassified"], 2), "unclassified traffic to count as load")


def traced_and_real(lab, source, target, port):
    """What the tracer says that each switch sends, and what each does send: (switch, port, labels)."""
    marker = str(time.monotonic_ns()).encode()
    with (
        lab.socket(source, socket.AF_INET, socket.SOCK_DGRAM) as sender,
        lab.socket(target, socket.AF_INET, socket.SOCK_DGRAM) as receiver,
        capture(lab) as sent,
    ):
        receiver.bind(("", port))
        receiver.settimeout(10)
        sender.connect((lab.address(target), port))
        sender.send(marker.ljust(100))
        receiver.recv(100)
        match = {"protocol": "udp", "src": lab.address(source), "dst": lab.address(target), "dst_port": port}
        trace = lab.controller.get("trace?" + urlencode(match | {"src_port": sender.getsockname()[1]}))
    assert trace["outcome"] == "delivered"
    traced = [(hop["switch"], hop["out_port"], hop["labels_out"]) for hop in trace["hops"]]
    return traced, [(switch, out, labels_of(frame)) for switch, out, frame in sent if marker in frame]


def test_the_tracer_agrees_with_open_vswitch_hop_by_hop(lab):
    release_all(lab)
    there_and_back = [{"function": function, "work": 1} for function in ("inspect", "firewall", "shrink")]
    with (
        reserved(lab, "bob", "zoe", 7001, rate=60),
        reserved(lab, "bob", "zoe", 7002, rate=60),  # It has room only on the second of each pair of links.
        reserved(lab, "alice", "zoe", 7003, chain=there_and_back),
        reserved(lab, "alice", "mallory", 7004, chain=there_and_back[:1]),
    ):
        cases = [("bob", "zoe", 7001), ("bob", "zoe", 7002), ("alice", "zoe", 7003), ("alice", "mallory", 7004)]
        kinds = set()
        for case in [*cases, ("zoe", "alice", 7005), ("bob", "carol", 7006)]:
            traced, real = traced_and_real(lab, *case)
            assert traced == real
            kinds |= {kind_of(label) for *_, labels in real for label in labels}
    assert kinds == {"node", "service", "adjacency", "binding"}


def test_audits_of_healthy_switches_find_no_drift(lab):
    with (
        reserved(lab, "bob", "zoe", 7001, rate=60),
        reserved(lab, "bob", "zoe", 7002, rate=60),
        lab.traffic.stream("alice", "carol", 5004, interval=0.01) as stream,
        lab.traffic.stream("alice", "bob", 5005, interval=0.01),
        lab.traffic.stream("alice", "carol", 5006, interval=0.01),
    ):
        stream.wait_until_flowing(250)  # Two audits of every switch.
    assert not [line for line in log(lab).splitlines() if "alien" in line or "refused a rule" in line]
    assert "Traceback" not in log(lab)
