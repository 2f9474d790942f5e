"""rinp on Open vSwitch's kernel datapath. scripts/check-kernel runs this file, in its order."""

import time
from collections import Counter

import pytest

from rinp.lab import wait_for
from rinp.segments.labels import kind_of
from tests.kernel.guest import CABLE, PATIENCE, counter, guest_lab, in_fabric
from tests.live.support import capture, labels_of, path, reservation

VIDEO, WEB, SLOW, PLAIN = 5004, 80, 5006, 81
INTERVAL = 0.02


@pytest.fixture(scope="module")
def lab():
    with guest_lab("datapath") as lab:
        yield lab


def flowing(lab, source, target, port, **options):
    stream = lab.traffic.stream(source, target, port, interval=INTERVAL, **options)
    stream.wait_until_flowing(timeout=PATIENCE)
    return stream


def processed(lab):
    return Counter(lab.counts("wall").functions | lab.counts("codec").functions)


def check_tcp(lab, connection, target="b", vlan=None):
    """TCP that the switches cannot segment still gets through, slowly: it resends one segment in seven."""
    source, target = (lab.on_vlan(host, vlan) if vlan else host for host in ("a", target))
    before = counter(lab, source, "RetransSegs")
    assert connection.echo(1_000_000)
    assert counter(lab, source, "RetransSegs") - before < 60
    assert counter(lab, target, "InCsumErrors") == 0


def test_full_size_datagrams_pass_their_chain(lab):
    flowing(lab, "a", "b", VIDEO).stop(patience=0)
    before = processed(lab)
    tally = lab.traffic.stream("a", "b", VIDEO, count=50, interval=INTERVAL, size=1472).finish(PATIENCE)
    assert (tally.received, tally.duplicates) == (50, 0)
    assert min((processed(lab) - before)[name] for name in ("firewall", "transcode")) >= 50


@pytest.mark.parametrize("port", [WEB, PLAIN], ids=["chained", "plain"])
def test_tcp_from_a_host_with_offload_is_segmented(lab, port):
    with lab.traffic.connect("a", "b", port, PATIENCE) as connection:
        check_tcp(lab, connection)


def test_a_policed_flow_is_held_to_its_rate(lab):
    with lab.traffic.stream("a", "b", SLOW, interval=0.01, size=1208) as stream:
        wait_for(lambda: lab.controller.flows(dst_port=SLOW, state="active"), "the flow", PATIENCE)
        stream.wait_until_sent(100)
        began, before = time.monotonic(), stream.received
        stream.wait_until_sent(200)
        arrived, seconds = stream.received - before, time.monotonic() - began
    burst, each_second = 53, 10  # Frames of 1,250 bytes.
    assert 0 < arrived <= burst + each_second * seconds


def test_a_demand_is_split_as_planned(lab):
    def split():
        routes = lab.controller.flows(name="feed", state="active")
        return routes and len(routes[0]["routes"]) == 2 and routes[0]["routes"]

    def share_by_s2():
        with capture(lab) as sent:
            tally = lab.traffic.stream("a", "b", 7000, count=200, interval=INTERVAL, flows=200).finish(PATIENCE)
        assert tally.lost == 0
        ports = Counter(port for switch, port, frame in sent if switch == "s1" and frame.endswith(b"." * 100))
        return ports[by_s2] / ports.total()

    demand = {"from": "s1", "to": "s4", "rate": 80, "match": {"protocol": "udp", "dst_port": 7000}}
    lab.controller.call("PUT", "demands/feed", demand)
    try:
        lab.controller.call("POST", "plans", {})
        planned = next(route["share"] for route in wait_for(split, "the plan", 3 * PATIENCE) if "s2" in route["path"])
        by_s2 = next(port for arc, port in lab.topo.link_ports.items() if arc[:2] == ("s1", "s2"))
        assert 0.25 < planned < 0.75
        wait_for(lambda: abs(share_by_s2() - planned) < 0.15, "the planned shares", PATIENCE)
    finally:
        lab.controller.call("DELETE", "demands/feed")


def test_switches_add_a_third_label_to_go_round_a_cut_with_no_controller(lab):
    def reserve(port, rate, protocol="udp"):
        request = reservation(lab, "a", "c", port, rate)
        request["match"]["protocol"] = protocol
        return lab.controller.get(f"flows/{lab.controller.call('POST', 'flows', request)['id']}")

    # With s1-s2 full, a reaches c the long way, which takes two labels.
    _, long = sorted((reserve(port, 97) for port in (7, 8)), key=lambda flow: len(path(flow)))
    lab.controller.call("DELETE", f"flows/{long['id']}")
    for protocol in "udp", "tcp":
        assert path(reserve(9, 5, protocol)) == ["s1", "s6", "s5", "s4", "s3", "s2"]
    with flowing(lab, "a", "c", 9, size=1472) as stream, lab.traffic.connect("a", "c", 9, PATIENCE) as connection:
        in_fabric(lab, f"ip link set {CABLE} down")
        depths = set()
        for link in ("s1", "s6"), ("s6", "s5"), ("s5", "s4"):  # Three pushes; one push onto two; a pop and a push.
            lab.set_link(*link, up=False)
            stream.wait_until_flowing(2, PATIENCE)
            with capture(lab) as sent:
                stream.wait_until_flowing(5, PATIENCE)
            stacks = [labels for *_, frame in sent if (labels := labels_of(frame))]
            assert any(kind_of(labels[0]) == "bypass" for labels in stacks), link
            depths.update(map(len, stacks))
            check_tcp(lab, connection, "c")
            lab.set_link(*link, up=True)
        assert max(depths) == 3
        assert stream.stop(patience=0).duplicates == 0
