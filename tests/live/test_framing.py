"""Chains hold for IPv6, VLANs, routers, broadcasts and fragments, and at any MTU."""

import socket
import struct
from contextlib import contextmanager

import pytest

from rinp.lab import Lab, wait_for
from tests.live import hosts
from tests.live.hosts import add_loopback_address, ip, mac
from tests.live.support import compute, log, network, next_frame, reload, reserved, udp_packet, wire

pytestmark = pytest.mark.live

FUNCTIONS = {"firewall": "wall", "inspect": "scan"}
CHAINS = {53: {"firewall"}, 5004: {"inspect", "firewall"}, 9000: {"inspect"}, 2049: set()}
both_families = pytest.mark.parametrize("ipv6", [False, True], ids=["IPv4", "IPv6"])
any_vlan = pytest.mark.parametrize("vlan", [None, 10])


@pytest.fixture(scope="module")
def lab():
    with Lab(network("framing")) as lab:
        yield lab


def counts(lab):
    return {function: lab.counts(host).functions[function] for function, host in FUNCTIONS.items()}


def passed(lab, port, count=5, frames=1, source="a", target="b", **kind):
    """The functions that all frames of some datagrams pass. All must arrive, once."""
    before = counts(lab)
    tally = lab.traffic.stream(source, target, port, count=count, interval=0.01, **kind).finish(patience=10)
    assert (tally.received, tally.duplicates) == (count, 0)
    return {function for function, seen in counts(lab).items() if seen - before[function] >= count * frames}


def warnings(lab, about):
    return [text for text in lab.controller.get("status")["warnings"] if about in text]


def echoes(lab, **kind):
    before = counts(lab)["firewall"]
    with lab.traffic.connect("a", "b", 80, **kind) as connection:
        return connection.echo(300_000) and counts(lab)["firewall"] - before > 400


@any_vlan
@both_families
def test_classes_and_demands_pass_their_chains(lab, ipv6, vlan):
    assert {port: passed(lab, port, ipv6=ipv6, vlan=vlan) for port in CHAINS} == CHAINS
    assert echoes(lab, ipv6=ipv6, vlan=vlan)


@any_vlan
@both_families
def test_each_fragment_passes_the_chain_of_its_datagram(lab, ipv6, vlan):
    assert {port: passed(lab, port, frames=3, size=4000, ipv6=ipv6, vlan=vlan) for port in CHAINS} == CHAINS
    sender, before = lab.on_vlan("a", vlan) if vlan else "a", counts(lab)["inspect"]
    assert "1 received" in lab.run(sender, "ping", "-c1", "-W10", "-s4000", lab.address("b", ipv6=ipv6))
    assert counts(lab)["inspect"] - before >= 6


@any_vlan
@both_families
@pytest.mark.parametrize("port", [53, 5004, 9000])
def test_each_packet_arrives_with_its_own_dscp_and_ecn(lab, port, ipv6, vlan):
    assert passed(lab, port, count=1, ipv6=ipv6, vlan=vlan)
    source, target = (lab.on_vlan(host, vlan) if vlan else host for host in "ab")
    family, *option = (
        (socket.AF_INET6, socket.IPPROTO_IPV6, socket.IPV6_TCLASS) if ipv6 else (socket.AF_INET, 0, socket.IP_TOS)
    )
    with lab.socket(source, family, socket.SOCK_DGRAM) as sender, hosts.wire(lab, target) as raw:
        raw.settimeout(15)
        for dscp in range(64):
            sender.setsockopt(*option, service := dscp << 2 | dscp % 3)
            sender.sendto(b"service %d." % service, (lab.address("b", ipv6=ipv6), port))
            frame = next_frame(raw, lambda frame: b"service" in frame and frame[20 if ipv6 else 23] == 17)
            assert int.from_bytes(frame[14:16], "big") >> 4 * ipv6 & 255 == service
            assert 30 <= frame[21 if ipv6 else 22] < 64


def test_the_same_packets_in_two_vlans_pass_one_function_and_stay_apart(lab):
    ends = [
        (lab.on_vlan("a", 10), lab.on_vlan("b", 10)),
        (lab.on_vlan("a", 20), lab.on_vlan("c", 20, lab.address("b"))),
    ]
    receivers = [lab.socket(target, socket.AF_INET, socket.SOCK_DGRAM) for _, target in [*ends, ("a", "b")]]
    with receivers[0], receivers[1], receivers[2]:
        for receiver in receivers:
            receiver.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            receiver.bind((lab.address("b"), 5353))
            receiver.settimeout(15)
        chained = {"name": "same", "match": {"protocol": "udp", "dst_port": 5353}, "rate": 1}
        chained["chain"] = [{"function": "inspect", "work": 1}]
        classes = (*lab.scenario.classes, type(lab.scenario.classes[0]).model_validate(chained))
        reload(lab, lab.scenario.model_copy(update={"classes": classes}))
        wait_for(lambda: lab.controller.get("verification")["clean"], "the class")
        before = counts(lab)["inspect"]
        for _ in range(3):
            for number, source in enumerate([ends[0][0], ends[1][0], "a"]):
                with lab.socket(source, socket.AF_INET, socket.SOCK_DGRAM) as sender:
                    sender.bind(("", 40000))
                    sender.sendto(bytes([number]), (lab.address("b"), 5353))
            assert [receiver.recv(9)[0] for receiver in receivers] == [0, 1, 2]
    assert counts(lab)["inspect"] - before == 9


def test_a_class_with_a_vlan_and_no_chain_takes_that_vlan_alone(lab):
    assert [passed(lab, 5060, vlan=vlan) for vlan in (None, 10)] == [set(), set()]
    assert [flow["match"]["vlan"] for flow in lab.controller.flows(dst_port=5060)] == [10]


def test_a_reservation_and_a_trace_take_ipv6_addresses(lab):
    ends = {end: lab.address(host, ipv6=True) for end, host in [("src", "a"), ("dst", "b")]}
    match = {"protocol": "udp", "dst_port": 7000, **ends}
    flow = lab.controller.call(
        "POST", "flows", {"match": match, "rate": 1, "chain": [{"function": "inspect", "work": 1}]}
    )
    assert (flow["match"], passed(lab, 7000, ipv6=True), passed(lab, 7000)) == (match, {"inspect"}, set())
    trace = lab.controller.get("trace?" + "&".join(f"{name}={value}" for name, value in match.items()))
    assert (trace["outcome"], [hop["compute"] for hop in trace["hops"] if hop["compute"]]) == ("delivered", ["scan"])
    lab.controller.call("DELETE", f"flows/{flow['id']}")


def test_an_extension_header_does_not_hide_a_packet_from_its_class(lab):
    assert passed(lab, 5004, ipv6=True)
    before = counts(lab)["inspect"]
    with lab.socket("a", socket.AF_INET6, socket.SOCK_DGRAM) as sender, wire(lab, "b") as raw:
        for option in socket.IPV6_HOPOPTS, socket.IPV6_DSTOPTS:
            sender.setsockopt(socket.IPPROTO_IPV6, option, bytes([0, 0, 1, 4, 0, 0, 0, 0]))
        sender.sendto(b"behind two headers", (lab.address("b", ipv6=True), 5004))
        assert next_frame(raw, lambda frame: frame.endswith(b"behind two headers"))[20] == 0
    assert counts(lab)["inspect"] - before == 1


@pytest.mark.parametrize("far", ["198.51.100.", "2001:db8:9::"])
def test_chains_lead_to_a_router(lab, far):
    prefix, ipv6 = (f"{far}/64", True) if ":" in far else (f"{far}0/24", False)
    lab.run("b", "sysctl", "-qw", "net.ipv4.conf.all.arp_ignore=1", "net.ipv4.conf.all.arp_announce=2")
    ip(lab, "a", f"route add {prefix} via {lab.address('b', ipv6=ipv6)} onlink")
    for address in f"{far}1", f"{far}2":
        add_loopback_address(lab, "b", address)
        assert {port: passed(lab, port, address=address) for port in CHAINS} == CHAINS
        assert echoes(lab, address=address)
    assert not [host for host in lab.controller.get("topology")["hosts"] if host["ip"].startswith(far)]


def test_a_packet_that_a_router_sends_on_passes_its_chain_before_and_after_it(lab):
    lab.run(
        "c",
        "sysctl",
        "-qw",
        "net.ipv4.ip_forward=1",
        *(f"net.ipv4.conf.{each}.send_redirects=0" for each in ("all", "eth0")),
    )
    route = f"{lab.address('b')}/32 via {lab.address('c')} onlink"
    ip(lab, "a", f"route add {route}")
    try:
        assert passed(lab, 5004, frames=2) == CHAINS[5004]
        with reserved(lab, "a", "b", 7001, chain=[{"function": "inspect", "work": 1}]):
            assert passed(lab, 2049) == set()
    finally:
        ip(lab, "a", f"route delete {route}")


def test_a_broadcast_is_no_way_round_a_chain(lab):
    def send(port, to):
        packet = udp_packet(lab.address("a"), lab.address("b"), 1234, port, b"to all %d" % port)
        sender.send(to + mac(lab, "a") + b"\x08\x00" + packet)

    with wire(lab, "a") as sender, wire(lab, "b") as raw:
        for to in b"\xff" * 6, bytes.fromhex("01005e000001"):
            for port in 5004, 9000, 2049:
                send(port, to)
            assert next_frame(raw, lambda frame: b"to all" in frame).rstrip(b"\0").endswith(b"2049")
        two_tags = struct.pack("!HHHHH", 0x8100, 0, 0x8100, 0, 0x0800)
        sender.send(
            mac(lab, "b")
            + mac(lab, "a")
            + two_tags
            + udp_packet(lab.address("a"), lab.address("b"), 1, 5004, b"to all")
        )
        send(2049, mac(lab, "b"))
        assert next_frame(raw, lambda frame: b"to all" in frame).rstrip(b"\0").endswith(b"2049")
    wait_for(lambda: warnings(lab, "switch w drops broadcasts"), "the warning")


@contextmanager
def links_at(lab, mtu):
    def measure(size):
        for link in lab.scenario.links:
            lab.set_mtu(link.source, link.target, size)
        wait_for(lambda: {link["mtu"] for link in lab.controller.get("topology")["links"]} == {size}, "the MTU")

    measure(mtu)
    yield
    measure(1600)


def test_tcp_and_large_datagrams_pass_a_chain_at_an_mtu_of_1500(lab):
    with links_at(lab, 1500):
        assert len(found := warnings(lab, "has an MTU of 1500")) == 4
        assert "to 1512 or more" in found[0]
        assert passed(lab, 2049, size=1472) == set()
        for ipv6 in False, True:
            assert passed(lab, 5004, frames=3, size=4000, ipv6=ipv6) == CHAINS[5004]
            assert echoes(lab, ipv6=ipv6)
            assert echoes(lab, ipv6=ipv6, vlan=10)
    assert not warnings(lab, "MTU")


def test_the_tables_are_right_for_all_of_this(lab):
    result = lab.controller.get("verification")
    assert (result["findings"], result["differences"], result["clean"]) == ([], [], True)
    assert "Traceback" not in log(lab)
    assert "refused a rule" not in log(lab)


def test_a_compute_host_with_an_ipv6_address_is_probed_by_it(lab):
    boxes = tuple(host.model_copy(update={"ip": lab.address(host.name, ipv6=True)}) for host in lab.scenario.compute)
    reload(lab, lab.scenario.model_copy(update={"compute": boxes}))
    with wire(lab, "wall") as raw:
        for _ in range(3):
            next_frame(raw, lambda frame: frame[54:58] == struct.pack("!HH", 50505, 50505))
    assert passed(lab, 53, ipv6=True) == {"firewall"}
    lab.set_forwarding("wall", on=False)
    wait_for(lambda: compute(lab, "wall")["fault"] == "it does not forward", "the fault")
