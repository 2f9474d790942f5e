"""Which chain a packet passes when several matches hold it."""

import pytest

from rinp.control.service.operations import ConflictError
from tests.control.network import Network
from tests.control.square import APART, F0, VIDEO, A, B, C, demand, passed, put, reserve, sent, square, traffic, udp


def test_a_broader_demand_never_takes_a_class_s_packets():
    network = Network(square(demands=[demand("bulk", "w", udp())]))
    assert (passed(network), sent(network), passed(network, 9)) == (None, ["firewall"], [])


def test_a_reservation_that_merely_overlaps_a_class_leaves_it_its_packets():
    network = Network(square())
    assert reserve(network, {"src": A, "dst": B}).state == "active"
    assert (sent(network), passed(network, 9)) == (["firewall"], [])


def test_a_reservation_inside_a_class_replaces_its_chain_while_it_lasts():
    network = Network(square())
    assert sent(network) == ["firewall"]
    flow = reserve(network, udp(5004, src=A, dst=B), "inspect")
    assert (passed(network), sent(network, src=C)) == (["inspect"], ["firewall"])
    assert [each.spec.origin for each in network.controller.flows.by_id.values()] == ["reservation", "packet"]
    network.operations.release(flow)
    network.exchange()
    assert sent(network) == ["firewall"]


def test_an_exception_to_a_class_does_not_take_the_packets_of_an_earlier_class():
    classes = [traffic("to c", udp(dst=C), "inspect"), VIDEO]
    network = Network(square(classes, [demand("exempt", "w", udp(5004, src=A))]))
    assert (sent(network, dst=C), passed(network)) == (["inspect"], [])


def test_the_narrower_of_two_demands_wins():
    network = Network(square([], [demand("all", "w", udp(), "inspect"), demand("nine", "w", udp(9), "firewall")]))
    assert (passed(network, 9), passed(network, 10)) == (["firewall"], ["inspect"])


@pytest.mark.parametrize("second", [["firewall", "transcode"], ["transcode", "firewall"], ["firewall"]])
def test_overlapping_demands_from_two_switches_keep_their_packets_apart_on_every_leg(second):
    demands = [demand("first", "w", udp(), "transcode", "firewall"), demand("second", "e", udp(9), *second, target="n")]
    network = Network(square([], demands, APART))
    assert passed(network, 9) == ["transcode", "firewall"]
    assert passed(network, 9, src=B, dst=C) == second


def test_two_that_cross_with_different_chains_conflict():
    network = Network(square([], [demand("nine", "w", udp(9), "firewall")]))
    assert reserve(network, {"src": A, "dst": B}).cause == "conflict"
    with pytest.raises(ConflictError, match="nine"):
        put(network, "to b", "w", {"dst": B})
    assert reserve(network, {"src": A, "dst": B}, "firewall").state == "active"


def test_a_demand_that_conflicts_drops_its_packets_and_comes_up_when_its_rival_ends():
    network = Network(square([]))
    rival = reserve(network, udp(9, src=A, dst=B), "inspect")
    network.controller.reload(square([], [demand("late", "w", udp(src=A, dst=B, src_port=40000), "firewall")]))
    network.run(1)
    assert (passed(network, 9), passed(network, 10)) == (["inspect"], None)
    assert "late" in network.messages("config-refused")[0]
    network.operations.release(rival)
    network.exchange()
    assert passed(network, 9) == passed(network, 10) == ["firewall"]


def test_a_symmetric_class_owns_its_replies():
    classes = [traffic("dns", udp(53), "firewall", "transcode", symmetric=True), traffic("rest", {})]
    network = Network(square(classes, capacities=APART))
    assert sent(network, 40000, src=B, dst=A, src_port=53) == ["transcode", "firewall"]
    assert passed(network, 53) == ["firewall", "transcode"]


def test_a_source_port_does_not_make_a_packet_of_an_earlier_class_a_reply():
    network = Network(square([VIDEO, traffic("dns", udp(53), symmetric=True)]))
    assert sent(network, 53, src=B, dst=A, src_port=5004) == []
    assert sent(network, 5004, src_port=53) == ["firewall"]


def test_a_compute_host_s_own_packets_pass_their_chain_on_another_host():
    network = Network(square())
    assert sent(network, src=F0) == ["firewall"]
    assert [stop.compute for stop in network.controller.flows.by_id[1].routes[0].stops] == ["f1"]
    assert passed(network, 9, src=F0) == []


@pytest.mark.parametrize("announce", [True, False])
def test_a_reservation_holds_wherever_its_source_is_plugged_in(announce):
    network = Network(square([]))
    reserve(network, {"src": A, "dst": B}, "firewall")
    assert passed(network, 9, sender="c") is None
    seen = []
    network.changed = lambda _: seen.append(passed(network, 9))
    network.move("a", "n", announce)
    network.run(0.5)
    sent(network, 9)
    network.run(0.5)
    assert [] not in seen
    assert passed(network, 9) == ["firewall"]


def test_a_demand_for_one_source_drops_its_packets_on_another_switch_and_no_others():
    network = Network(square([], [demand("feed", "w", udp(9, src=A), "firewall")]))
    network.move("a", "n")
    network.run(1)
    assert (sent(network, 9), passed(network, 10)) == (None, [])


def test_a_demand_named_like_a_flow_leaves_that_flow_alone():
    network = Network(square([]))
    flow = reserve(network, udp(9, src=A, dst=B), "firewall")
    put(network, flow.label, "w", udp(10), "inspect")
    assert (passed(network, 9), passed(network, 10)) == (["firewall"], ["inspect"])
