"""Packets that wait together are set up in phases, with the same result as one at a time."""

from rinp.control.base import packets
from rinp.pipeline.rules import Table
from tests.control.network import Network, visited
from tests.control.square import VIDEO, square, traffic, udp


def burst(network, *selectors):
    """What became of those that were given back to a switch."""
    for selector in selectors:
        network.carry(network.owner(selector.src).at, packets.udp(*network.macs(selector), selector))
    network.traces.clear()
    network.exchange()
    return [visited(trace) for trace in network.traces]


def test_the_packets_of_one_connection_make_one_flow_whichever_end_sends_them():
    network = Network(square([VIDEO | {"symmetric": True}]))
    network.send(network.packet("a", "b", src_port=1))
    one, other = network.packet("a", "b", src_port=2), network.packet("a", "b", src_port=3)
    hosts = burst(network, one, other, one, one.reversed(), other)
    assert len(hosts) == 5
    assert all(hosts)
    assert list(network.controller.flows.by_id) == [1, 2, 3]


def test_a_flow_that_is_displaced_before_it_has_rules_is_never_let_in():
    low, high = traffic("low", udp(1), rate=60), traffic("high", udp(2), rate=60, priority=1)
    links = [{"from": one, "to": other, "capacity": 100} for one, other in ["wn", "ne", "es"]]
    network, written = Network(square([low, high, VIDEO], links=links)), []
    network.send(network.packet("a", "b"))
    network.changed = lambda switch: written.extend(switch.rules(Table.FLOWS))
    first, second = (network.packet("a", "b", dst_port=port) for port in (1, 2))
    assert burst(network, first, second) == [[]]
    assert [network.flow(each).state for each in (first, second)] == ["failed", "active"]
    assert not any(rule.actions for rule in written if rule.cookie >> 1 == network.flow(first).id)
