"""A new flow's first packet, given to the switch of its first compute host. The oracle's own tables judge it."""

import pytest

from rinp.pipeline.rules import Table
from tests.control.forwarding import Walk
from tests.control.network import Network
from tests.control.square import APART, A, B, finish, sample, square, traffic, udp

A6, B6, FAR = "fd00::1", "fd00::2", "203.0.113.9"
CHAIN = ["firewall", "transcode"]


class FirstPacket:
    """Sends one, and follows each packet-out of it."""

    def __init__(self, network, **fields):
        self.network, self.sample = network, sample(network, **fields)
        self.outs = []
        """For each: the switch, whether the flow had its ingress rule, and the functions that it passed."""
        frame, carry = Walk(self.sample).frame(1, 1), network.carry
        carry(self.sample.at, frame)
        network.carry = lambda at, sent, actions=(): (
            self.out(at, actions) if frame in sent else carry(at, sent, actions)
        )

    def out(self, at, actions):
        self.walk = Walk(self.sample)
        self.walk.at, self.walk.first_actions = at, actions
        has_rule = any(rule.cookie for rule in self.network["w"].rules(Table.FLOWS))
        self.outs.append((self.network.controller.config.name_of(at[0]), has_rule, finish(self.network, self.walk)))


def network_of(*functions):
    network = Network(square([traffic("video", udp(5004), *functions)], capacities=APART))
    for name, ip, ipv6 in ("a", A, A6), ("b", B, B6):
        network.add_address(name, ipv6)
        network.add_address(name, ip, 10)
    network.exchange()
    return network


@pytest.mark.parametrize("functions", [CHAIN[:1], CHAIN])
@pytest.mark.parametrize(
    "fields", [{}, {"src": A6, "dst": B6}, {"vlan": 10}, {"dscp": 46}, {"dscp": 11}, {"dst": FAR, "via": "b"}], ids=str
)
def test_it_passes_its_whole_chain_once_and_arrives_as_it_was_sent(functions, fields):
    network = network_of(*functions)
    first = FirstPacket(network, **fields)
    network.run(1)
    assert [(switch, passed) for switch, _, passed in first.outs] == [("n", functions)]
    assert first.walk.reached == [(network.machines["b"].at, first.sample.vlan)]
    assert first.walk.dscp == first.sample.dscp


def test_it_does_not_wait_for_the_ingress():
    network = network_of("firewall")
    first = FirstPacket(network)
    network.exchange(rounds=2)
    assert first.outs == [("n", False, ["firewall"])]


def test_it_waits_for_the_rules_on_other_switches():
    network = network_of(*CHAIN)
    network["s"].deaf = True
    first = FirstPacket(network)
    network.run(0.5)
    assert not first.outs
    network["s"].deaf = False
    network.exchange()
    assert [passed for *_, passed in first.outs] == [CHAIN]


def test_it_does_not_take_a_chain_that_was_changed_while_it_waited():
    network = network_of(*CHAIN)
    network["s"].deaf = True
    first = FirstPacket(network)
    network.exchange()
    network.controller.reload(square([traffic("video", udp(5004), "inspect")], capacities=APART))
    network["s"].deaf = False
    network.run(1)
    assert CHAIN not in [passed for *_, passed in first.outs]


def test_it_goes_in_at_the_ingress_if_the_hosts_switch_was_away():
    network = network_of("firewall")
    first = FirstPacket(network)
    network.exchange(rounds=1)
    network.disconnect(network.dpids["n"])
    network.exchange()
    network.connect(network.dpids["n"])
    network.run(1)
    assert first.outs == [("w", True, ["firewall"])]


def test_a_packet_that_returns_before_a_switch_uses_its_rule_is_held():
    network = network_of("firewall")
    network["w"].deaf = True
    frame, host = Walk(sample(network)).frame(1, 1), network.machines["f0"]
    network.controller.packet_in(*network.machines["a"].at, frame)
    network.exchange()
    network.traces.clear()
    network.say(host, frame)
    network.exchange()
    assert not network.traces
    network["w"].deaf = False
    network.exchange()
    assert [trace.outcome for trace in network.traces] == ["delivered"]
