"""Chains hold for VLANs, IPv6, routers, broadcasts, fragments and packets that labels would make too large."""

import struct

import pytest

from rinp.control.base import frames, neighbours, packets
from rinp.control.flows.datagrams import LIFETIME
from rinp.control.flows.flows import MOST_FRAMINGS
from rinp.model.addresses import parse
from rinp.pipeline.lookup import Headers
from rinp.pipeline.macs import BROADCAST, CONTROLLER_MAC
from rinp.pipeline.rules import IPV4, IPV6, TAGGED, Table
from rinp.pipeline.selector import Selector
from tests.control.forwarding import Walk
from tests.control.network import Network
from tests.control.square import APART, VIDEO, A, B, demand, finish, put, reserve, sample, sent, square, traffic, udp

A6, B6, FAR = "fd00::1", "fd00::2", "203.0.113.9"
KINDS = {
    "class": {"classes": [traffic("video", udp(5004), "firewall", "transcode")]},
    "demand": {"classes": [], "demands": [demand("video", "w", udp(5004), "firewall", "transcode")]},
}
each_kind = pytest.mark.parametrize("kind", KINDS)
CHAIN = ["firewall", "transcode"]


def network_of(kind):
    network = Network(square(**KINDS[kind], capacities=APART))
    network.add_address("a", A6)
    network.add_address("b", B6)
    network.exchange()
    return network


def reached(network, *packet, **fields):
    """The functions that the second packet passes, and the hosts and VLANs that it reaches."""
    sent(network, *packet, **fields)
    walk = Walk(sample(network, *packet, **fields))
    names = {machine.at: name for name, machine in network.machines.items()}
    return finish(network, walk), [(names[end], vlan) for end, vlan in walk.reached]


def heard(network, name, family):
    found = (packets.parse(frame) for frame in network.machines[name].heard if frames.kind_of(frame) == "packet")
    return [packet for packet in found if packet.selector.family == family]


@each_kind
def test_ipv6_passes_its_chain(kind):
    assert reached(network_of(kind), src=A6, dst=B6) == (CHAIN, [("b", 0)])


def test_many_vlans_with_the_same_packets_share_a_firewall_and_stay_apart():
    network = Network(square(controller={"host_interval": 100}))
    for vlan in range(1, 61):
        network.add_address("a", f"10.1.0.{(vlan + 1) // 2}", vlan)
        network.add_address("bc"[vlan % 2], B, vlan)
    network.exchange()
    for vlan in range(1, 61):
        found = reached(network, src=f"10.1.0.{(vlan + 1) // 2}", vlan=vlan)
        assert found == (["firewall"], [("bc"[vlan % 2], vlan)])
    assert reached(network) == (["firewall"], [("b", 0)])


def test_a_match_with_a_vlan_takes_no_other_frames():
    network = Network(square([traffic("ten", udp(vlan=10), "firewall"), traffic("none", udp(vlan=0), "inspect")]))
    for vlan in 10, 20:
        network.add_address("a", A, vlan)
        network.add_address("b", B, vlan)
    network.exchange()
    assert [sent(network, vlan=vlan) for vlan in (0, 10, 20)] == [["inspect"], ["firewall"], []]


@pytest.mark.parametrize("functions", [(), ("firewall",)])
def test_a_demand_gets_rules_for_each_vlan_that_it_meets_and_keeps_them(tmp_path, functions):
    network = Network(square([], [demand("all", "w", udp(), *functions)]), tmp_path / "state.db")
    vlans = range(1, MOST_FRAMINGS + 3)
    for vlan in vlans:
        network.add_address("a", A, vlan)
        network.add_address("b", B, vlan)
        network.exchange()
        assert reached(network, vlan=vlan) == (list(functions), [("b", vlan)])
    network.run(3)
    before = network.tables()
    network.restart()
    network.run(3)
    assert network.tables() == before
    assert len(network.controller.flows.by_id[1].framings) == (MOST_FRAMINGS if functions else 1)


def test_a_demand_that_is_given_a_chain_keeps_its_packets_in_their_vlan():
    network = Network(square([], [demand("all", "w", udp())]))
    network.add_address("a", A, 10)
    network.add_address("b", B, 10)
    network.exchange()
    assert reached(network, vlan=10) == ([], [("b", 10)])
    network.scenario = square([], [demand("all", "w", udp(), "firewall")])
    network.controller.reload(network.scenario)
    network.run(1)
    assert reached(network, vlan=10) == (["firewall"], [("b", 10)])


@pytest.mark.parametrize("changed", [(udp(vlan=10),), (udp(), "firewall")])
def test_a_demand_that_is_changed_keeps_no_rules_for_the_vlans_that_it_had_met(changed):
    network = Network(square([], [demand("all", "w", udp())]))
    network.add_address("a", A, 10)
    network.add_address("b", B, 10)
    network.exchange()
    assert sent(network, vlan=10) == []
    put(network, "all", "w", *changed)
    assert reached(network, vlan=10) == (list(changed[1:]), [("b", 10)])
    network.operations.remove_demand("all")
    network.run(3)
    assert [rule.key.priority for rule in network["w"].rules(Table.FLOWS) if rule.cookie] == []


@each_kind
def test_a_far_address_is_reached_through_the_router_that_the_sender_chose(kind):
    network = network_of(kind)
    network.plug("other", "e", "10.0.0.9")
    network.run(1)
    network.add_address("other", "10.0.0.9")
    network.exchange()
    for port, router in enumerate(["b", "other"], 1):
        sent(network, dst=FAR, via=router, src_port=port)
        network.run(1.5)
        assert reached(network, dst=FAR, via=router, src_port=port) == (CHAIN, [(router, 0)])
    assert reached(network) == (CHAIN, [("b", 0)])


def test_many_far_addresses_cost_no_rules():
    network = network_of("demand")
    sent(network, dst=FAR, via="b")
    network.run(4)
    before = network.tables()
    for number in range(50):
        assert sent(network, dst=f"198.51.100.{number}", via="b") == CHAIN
        assert sent(network, 9, dst=f"198.51.100.{number}", via="b") == []
    assert network.tables() == before


def test_a_packet_that_a_router_sends_back_in_passes_its_chain_each_time():
    network = Network(square([VIDEO | {"symmetric": True}]))
    for _ in range(2):
        assert reached(network, via="c") == (["firewall"], [("c", 0)])
        assert reached(network, sender="c") == (["firewall"], [("b", 0)])
        assert reached(network, 40000, B, A, 5004, via="c") == (["firewall"], [("c", 0)])
        assert reached(network, 40000, B, A, 5004, sender="c") == (["firewall"], [("a", 0)])
    assert len(network.controller.flows.by_id) == 2


def test_replies_to_a_router_s_shared_mac_address_keep_their_flow():
    network = Network(square([VIDEO | {"symmetric": True}]))
    router = network.machines["c"]
    network.switches[router.at[0]].punt(router.at[1], frames.ethernet(BROADCAST, 0x5E000101, 0x9000, b""), True)
    assert reached(network, src=FAR, sender="c") == (["firewall"], [("b", 0)])
    assert reached(network, 40000, B, FAR, 5004, to_mac=0x5E000101) == (["firewall"], [("c", 0)])
    assert len(network.controller.flows.by_id) == 1
    assert not network.messages("flow-moved")


def test_a_source_with_a_reservation_may_still_send_through_a_router():
    network = Network(square([]))
    reserve(network, udp(5004, src=A, dst=B), "firewall")
    assert (sent(network, 9, sender="c"), sent(network, sender="c")) == ([], None)


@pytest.mark.parametrize(("wanted", "answers"), [(FAR, [CONTROLLER_MAC]), ("192.0.2.1", [])])
def test_a_compute_host_is_answered_for_a_far_address_only_if_packets_for_it_are_steered(wanted, answers):
    network = Network(square([traffic("far", {"dst": "203.0.113.0/24"}, "firewall")]))
    host = network.machines["f0"]
    network.carry(host.at, neighbours.frame(neighbours.Message(True, host.mac, host.ip, parse(wanted))))
    network.exchange()
    replies = (neighbours.parse(frame) for frame in host.heard if frames.kind_of(frame) == "arp")
    assert [reply.sender_mac for reply in replies if not reply.is_request] == answers


@each_kind
@pytest.mark.parametrize("to_mac", [BROADCAST, 0x01005E000001, 0x02FF])
def test_a_frame_for_all_or_for_nobody_is_no_way_round_a_chain(kind, to_mac):
    network = network_of(kind)
    assert sent(network, to_mac=to_mac) in (None, CHAIN)
    assert sorted(reached(network, 9, to_mac=to_mac)[1]) == [("b", 0), ("c", 0)]


def test_a_class_with_no_chain_lets_its_broadcasts_pass_before_one_that_takes_all():
    network = Network(square([traffic("dhcp", udp(67)), traffic("all", {}, "firewall")]))
    assert (sent(network, 67, to_mac=BROADCAST), sent(network, 68, to_mac=BROADCAST)) == ([], None)
    assert not network.controller.flows.by_id


@pytest.mark.parametrize(("classes", "passes"), [([], True), ([VIDEO], False)])
def test_a_second_vlan_tag_hides_no_packet_from_its_class(classes, passes):
    network = Network(square(classes))
    headers = Headers(int, eth_dst=BROADCAST, vlan_vid=TAGGED, eth_type=0x8100)
    assert (
        any(each.outcome == "delivered" for each in network.tracer().copies(headers, network.machines["a"].at))
        == passes
    )


def test_a_host_on_a_port_that_was_a_link_skips_no_chain():
    network = Network(square())
    for end in network.cables:
        for to_mac in BROADCAST, network.machines["b"].mac:
            assert finish(network, Walk(sample(network, to_mac=to_mac)._replace(at=end))) is None


def send_datagram(network, *packet, order=("later", "first"), **fields):
    """The hosts that each fragment passes, in the order in which they arrive."""
    network.traces.clear()
    for part in order:
        each = sample(network, *packet, fragment=part, **fields)
        network.carry(each.at, Walk(each).frame(7, 1))
    network.exchange()
    visits = [hop.compute for trace in network.traces for hop in trace.hops if hop.compute]
    return sorted(visits), sum(trace.outcome == "delivered" for trace in network.traces)


@pytest.mark.parametrize("ends", [{}, {"src": A6, "dst": B6}], ids=["IPv4", "IPv6"])
@pytest.mark.parametrize("order", [("first", "later"), ("later", "first")])
def test_each_fragment_passes_the_chain_of_its_own_datagram(ends, order):
    classes = [traffic("dns", udp(53), "firewall", symmetric=True), traffic("video", udp(5004), "transcode")]
    network = Network(square(classes, [demand("feed", "w", udp(9), "firewall", "transcode")], APART))
    network.add_address("a", A6)
    network.add_address("b", B6)
    network.exchange()
    hosts = {53: ["f0"] * 2, 5004: ["f1"] * 2, 9: ["f0", "f0", "f1", "f1"], 2049: []}
    assert {port: send_datagram(network, port, order=order, **ends) for port in hosts} == {
        port: (visits, 2) for port, visits in hosts.items()
    }


def test_a_fragment_whose_first_never_comes_is_dropped():
    network = Network(square())
    assert send_datagram(network, order=["later"]) == ([], 0)
    network.run(LIFETIME + 0.5)
    assert [event.data["reason"] for event in network.events if "reason" in event.data] == ["fragment"]


def test_a_flow_that_sends_only_fragments_is_not_idle():
    network = Network(square())
    send_datagram(network)
    network.go_idle(network.packet("a", "b"))
    network.run(1)
    assert network.flow(network.packet("a", "b")).state == "active"
    network.run(10)
    network.go_idle(network.packet("a", "b"))
    network.run(1)
    assert not network.controller.flows.by_id


def test_a_reservation_of_both_families_ends_only_when_both_are_idle():
    network = Network(square([], controller={"idle_timeout": 1}))
    flow = reserve(network, udp(9), "firewall", source="w", target="e")
    flow.overdue = True
    network.controller.flows.install(flow)
    nine = Selector(0, 0, 17, None, 9, 0, 0, IPV6, None)
    for _ in range(5):
        network.run(1)
        network.go_idle(nine)
    network.run(1)
    assert flow.state == "active"
    network.go_idle(nine._replace(family=IPV4))
    network.run(1)
    assert flow.state == "ended"


@pytest.mark.parametrize("extension", [0, 43, 60, 51])
def test_ports_are_read_behind_an_extension_header(extension):
    plain = packets.udp(1, 2, Selector.packet(parse(A6), parse(B6), 17, 40000, 5004))
    header = struct.pack("!HB", 8 + 16, extension)
    frame = plain[:18] + header + plain[21:54] + bytes([17, 2 if extension == 51 else 1]) + bytes(14) + plain[54:62]
    assert packets.parse(frame).selector == packets.parse(plain).selector
    assert packets.parse(frame[:18] + struct.pack("!H", 12) + frame[20:]) is None


def thin_network(mtu):
    network = network_of("class")
    network.mtus.update(dict.fromkeys(network.ends("w", "n"), mtu))
    network.run(16)
    return network


@pytest.mark.parametrize("mtu", [1283, 1500, 1511])
def test_a_link_s_mtu_is_measured_and_named_until_it_is_raised(mtu):
    network, sizes = (each := thin_network(mtu)), each.controller.sizes
    assert sorted(sizes.mtus.values()) == [mtu] * 2 + [1600] * 6
    [warning] = sizes.warnings(has_labels=True)
    assert f"has an MTU of {mtu}, so steered packets of over {mtu - 12} bytes" in warning
    assert len(sizes.warnings(has_labels=False)) == (mtu < 1500)
    network.mtus.update(dict.fromkeys(network.cables, 9001))
    network.run(8)
    assert (set(sizes.mtus.values()), sizes.warnings(has_labels=True)) == ({9001}, [])


@pytest.mark.parametrize(("src", "dst", "family"), [(A, B, IPV4), (A6, B6, IPV6)])
def test_a_packet_that_labels_would_make_too_large_gets_an_icmp_error(src, dst, family):
    network = thin_network(1500)
    a, b, headers = network.machines["a"], network.machines["b"], 28 if family == IPV4 else 48
    for port, size in (9, 1500), (5004, 1488), (5004, 1489):
        selector = Selector.packet(parse(src), parse(dst), 17, 40000, port)
        network.carry(a.at, packets.udp(b.mac, a.mac, selector, bytes(size - headers)))
        network.exchange()
    assert [packet.end - 14 for packet in heard(network, "b", family)] == [1500, 1488]
    [error] = [frame for frame in a.heard if frames.kind_of(frame) == "packet"]
    assert struct.unpack_from("!B3xI", error, 6 + headers) == (3 if family == IPV4 else 2, 1488)


def test_a_route_that_avoids_the_link_has_its_own_limit():
    network = thin_network(1300)
    b, c = network.machines["b"], network.machines["c"]
    network.carry(c.at, packets.udp(b.mac, c.mac, network.packet("c", "b"), bytes(1560)))
    network.exchange()
    assert [packet.end - 14 for packet in heard(network, "b", IPV4)] == [1588]


def test_one_that_may_be_fragmented_is():
    network = thin_network(1500)
    a, b = network.machines["a"], network.machines["b"]
    frame = packets.udp(b.mac, a.mac, network.packet("a", "b"), bytes(1472))
    network.carry(a.at, frame[:20] + bytes(2) + frame[22:])
    network.exchange()
    pieces = [(each.fragment.offset, each.end - each.fragment.start) for each in heard(network, "b", IPV4)]
    assert pieces == [(0, 1464), (1464, 16)]


@pytest.mark.parametrize("room", [300, 700, 1400])
def test_a_full_queue_is_not_taken_for_a_small_mtu(room):
    network = Network(square(controller={"lldp_interval": 1}))
    end, sizes = network.ends("w", "n")[0], network.controller.sizes
    network.run(3)
    network.queue_room[end] = room
    network.run(20)
    assert (sizes.mtus[end], network.messages("link-mtu")) == (1600, [])
    del network.queue_room[end]
    network.mtus[end] = 1400
    network.run(6)
    assert sizes.mtus[end] == 1400
