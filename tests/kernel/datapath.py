"""rinp on Open vSwitch's kernel datapath. scripts/check-kernel runs this file, in its order."""

import re
import time
from collections import Counter

import pytest

from rinp.lab import wait_for
from rinp.segments.labels import kind_of
from tests.kernel.guest import CABLE, PATIENCE, check_tcp, guest_lab, in_fabric, trunks, warnings
from tests.live.support import capture, labels_of, path, reservation

VIDEO, WEB, SLOW, PLAIN = 5004, 80, 5006, 81
INTERVAL = 0.02
every_framing = pytest.mark.parametrize(
    ("ipv6", "vlan"),
    [(False, None), (True, None), (False, 10), (True, 10)],
    ids=["IPv4", "IPv6", "tagged IPv4", "tagged IPv6"],
)


@pytest.fixture(scope="module")
def lab():
    with guest_lab("datapath", mtu=1500) as lab:
        yield lab


def flowing(lab, source, target, port, **options):
    stream = lab.traffic.stream(source, target, port, interval=0.1, **options)
    stream.wait_until_flowing(timeout=PATIENCE)
    return stream


def processed(lab):
    return Counter(lab.counts("wall").functions | lab.counts("codec").functions)


def wait_for_mtu(lab, mtu):
    wait_for(lambda: {link["mtu"] for link in lab.controller.get("topology")["links"]} == {mtu}, "the MTU", PATIENCE)


def path_mtu(lab, ipv6, vlan):
    """What ICMP has told a of the way to b."""
    route = lab.run(lab.on_vlan("a", vlan) if vlan else "a", "ip", "route", "get", lab.address("b", ipv6=ipv6))
    return int(found[1]) if (found := re.search(r"mtu (\d+)", route)) else None


@every_framing
def test_at_an_mtu_of_1500_plain_tcp_fits_and_chained_tcp_is_told_to(lab, ipv6, vlan):
    wait_for_mtu(lab, 1500)
    for port, mtu in (PLAIN, None), (WEB, 1484 if vlan else 1488):
        with lab.traffic.connect("a", "b", port, PATIENCE, ipv6=ipv6, vlan=vlan) as connection:
            assert connection.echo(100_000)
        assert path_mtu(lab, ipv6, vlan) == mtu


def test_the_links_are_named_until_their_mtu_is_raised(lab):
    assert ["has an MTU of 1500" in warning for warning in warnings(lab)] == [True] * 6
    in_fabric(lab, "; ".join(f"ip link set {trunk} mtu 1600" for trunk in trunks(lab)))
    wait_for_mtu(lab, 1600)
    assert warnings(lab) == []
    for host in "a", lab.on_vlan("a", 10):
        lab.run(host, "sh", "-ec", "ip route flush cache; ip -6 route flush cache")


def test_the_hosts_tag_with_the_kernels_own_interfaces(lab):
    assert "vlan protocol 802.1Q id 10" in lab.run(lab.on_vlan("a", 10), "ip", "-details", "link")


@every_framing
def test_full_size_and_fragmented_datagrams_pass_their_chain(lab, ipv6, vlan):
    before = processed(lab)
    streams = [
        lab.traffic.stream("a", "b", VIDEO, count=10, interval=0.1, size=size, ipv6=ipv6, vlan=vlan)
        for size in (1452 if ipv6 else 1472, 4000)
    ]
    tallies = [stream.finish(PATIENCE) for stream in streams]
    assert [(tally.received, tally.duplicates) for tally in tallies] == [(10, 0)] * 2
    assert min((processed(lab) - before)[name] for name in ("firewall", "transcode")) >= 40


@every_framing
def test_chained_tcp_is_segmented_and_not_taken_for_too_big(lab, ipv6, vlan):
    with lab.traffic.connect("a", "b", WEB, PATIENCE, ipv6=ipv6, vlan=vlan) as connection:
        check_tcp(lab, connection, vlan=vlan)
    assert (path_mtu(lab, ipv6, vlan), warnings(lab)) == (None, [])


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

    def arrives_as_planned():
        with capture(lab) as sent:
            tally = lab.traffic.stream("a", "b", 7000, count=200, interval=INTERVAL, flows=200).finish(patience=10)
        ports = Counter(port for switch, port, frame in sent if switch == "s1" and frame.endswith(b"." * 100))
        return not tally.lost and abs(ports[by_s2] / ports.total() - planned) < 0.15

    demand = {"from": "s1", "to": "s4", "rate": 80, "match": {"protocol": "udp", "dst_port": 7000}}
    lab.controller.call("PUT", "demands/feed", demand)
    try:
        lab.controller.call("POST", "plans", {})
        planned = next(route["share"] for route in wait_for(split, "the plan", 3 * PATIENCE) if "s2" in route["path"])
        by_s2 = next(port for arc, port in lab.topo.link_ports.items() if arc[:2] == ("s1", "s2"))
        assert 0.25 < planned < 0.75
        wait_for(arrives_as_planned, "the planned shares", PATIENCE)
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
    plain = [flowing(lab, "a", "h5", PLAIN, ipv6=ipv6) for ipv6 in (False, True)]
    tagged = flowing(lab, "a", "b", VIDEO, vlan=10)
    with flowing(lab, "a", "c", 9, size=1472) as stream, lab.traffic.connect("a", "c", 9, PATIENCE) as connection:
        in_fabric(lab, f"ip link set {CABLE} down")
        depths = set()
        for link in ("s1", "s6"), ("s6", "s5"), ("s5", "s4"):  # Three pushes; one push onto two; a pop and a push.
            lab.set_link(*link, up=False)
            for each in stream, tagged, *plain:
                each.wait_until_flowing(2, PATIENCE)
            with capture(lab) as sent:
                stream.wait_until_flowing(5, PATIENCE)
            stacks = [labels for *_, frame in sent if (labels := labels_of(frame))]
            assert any(kind_of(labels[0]) == "bypass" for labels in stacks), link
            depths.update(map(len, stacks))
            check_tcp(lab, connection, "c")
            lab.set_link(*link, up=True)
        assert max(depths) == 3
        assert stream.stop(patience=0).duplicates == 0
