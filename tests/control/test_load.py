"""Load never makes a healthy part look dead, and does not hide one that has failed."""

from dataclasses import dataclass, field

import pytest

from rinp.control.base import frames, neighbours, packets
from rinp.control.discovery.hosts import SILENCE
from rinp.control.inbox import MOST_WAITING
from rinp.pipeline.punts import pause_rule, punt_keys
from tests.control.network import STEP, Network, ring, visited
from tests.control.test_discovery import announcement, ask

JUNK = frames.ethernet(0, 0, 0x9000, b"")


@dataclass
class Overload:
    """Every switch counts what it should send up, and drops it, as its queue is full of other packets."""

    network: Network
    counted: list = field(default_factory=list)

    def __post_init__(self):
        for switch in self.network.switches.values():
            switch.punt = lambda port, frame, switch=switch: self.counted.append(
                (self.network.time + 0.5, switch.counts.rules, punt_keys(port, frames.kind_of(frame))[0])
            )

    def run(self, seconds, each_second=lambda: None):
        for step in range(round(seconds / STEP)):
            if step * STEP % 1 == 0:
                each_second()
            while self.counted and self.counted[0][0] <= self.network.time:
                _, counts, key = self.counted.pop(0)
                counts[key] = counts.get(key, (0, 0))[0] + 1, 0
            for dpid in list(self.network.switches) * 100:
                self.network.controller.packet_in(dpid, 1, JUNK)
            self.network.run(STEP)


def falls(network):
    return network.messages("link-down") + network.messages("compute-down")


def test_lost_probes_are_no_evidence_and_a_compute_host_that_stops_is_found_in_time():
    network = Network(ring(controller={"lldp_interval": 0.5}))
    overload = Overload(network)
    overload.run(6)
    assert falls(network) == []
    network.machines["north"].forwards = False
    overload.run(2.5)
    assert falls(network) == ["compute host north is down: it does not forward"]


def test_a_link_that_goes_silent_under_load_is_found_in_time():
    network = Network(ring(controller={"lldp_interval": 1}))
    overload = Overload(network)
    overload.run(5)
    network.silent.add(network.ends("a", "b")[0])
    overload.run(3)
    assert falls(network) == ["link a -> b is down: its discovery packets do not arrive"]


def test_a_full_link_that_drops_most_discovery_packets_stays_up():
    network, sent = Network(ring(controller={"lldp_interval": 1})), []
    transmit, full = network.transmit, network.ends("a", "b")[0]

    def drop_five_of_six(end, frame):
        sent.append(end)
        if end != full or sent.count(full) % 6 == 0:
            transmit(end, frame)

    network.transmit = drop_five_of_six
    network.run(10)
    assert falls(network) == []


def test_an_agent_whose_host_drops_probes_is_kept_under_load_until_it_stops():
    network = Network(ring(compute=[]))
    box = network.plug("box", "d", "10.0.0.50")
    network.run(0.5)
    frame = announcement(network, box)
    network.say(box, frame)
    network.run(1)
    overload = Overload(network)
    overload.run(8, lambda: network.say(box, frame))
    assert falls(network) == []
    overload.run(5)
    assert falls(network) == ["compute host box is down: its agent has stopped announcing"]


def test_a_host_whose_answers_are_lost_keeps_its_address():
    network = Network(ring(compute=[]))
    carol, other = network.machines["carol"], network.plug("other", "d", "10.0.0.9")
    network.run(1)
    network.controller.hosts.known[carol.ip].seen -= SILENCE
    overload, claim = Overload(network), neighbours.frame(neighbours.Message(True, other.mac, carol.ip, 1))
    overload.run(6, lambda: network.controller.packet_in(*other.at, claim))
    assert network.controller.hosts.place(carol.ip)[:2] == carol.at
    carol.alive = False
    overload.run(4, lambda: network.controller.packet_in(*other.at, claim))
    assert network.controller.hosts.place(carol.ip)[:2] == other.at


def test_new_flows_leave_a_ports_budget_for_arp():
    network = Network(ring(controller={"packet_in_rate": 5}))
    alice = network.machines["alice"]
    for port in range(1, 50):
        network.say(alice, packets.udp(0, alice.mac, network.packet(src_port=port)))
    assert [reply.sender_mac for reply in ask(network, alice, "10.0.0.3")] == [network.machines["carol"].mac]
    assert 5 <= len(network.messages("flow-admitted") + network.messages("flow-refused")) <= 10


@pytest.fixture
def flooded():
    """Switch a has sent up more of one port's packets than may wait, and then one of another port."""
    network = Network(ring(controller={"packet_in_rate": 10**6}))
    flooder, alice = network.plug("flooder", "a", "10.0.0.9"), network.machines["alice"]
    network.run(0.5)
    for port in range(1, 2 * MOST_WAITING):
        network.controller.packet_in(*flooder.at, packets.udp(0, flooder.mac, network.packet("flooder", src_port=port)))
    network.controller.packet_in(*alice.at, packets.udp(0, alice.mac, network.packet()))
    return network


def test_a_flooding_port_is_paused_and_another_has_its_turn_first(flooded):
    flooded.tick()
    flooded.exchange(rounds=4)
    paused = [
        name
        for name in ("alice", "flooder")
        if pause_rule(flooded.machines[name].at[1], "packet").key in flooded["a"].entries
    ]
    assert paused == ["flooder"]
    assert visited(flooded.trace(flooded.packet())) in (["north"], ["south"])


def test_a_switch_that_is_behind_is_not_given_more_work(flooded):
    flooded["a"].deaf = True
    flooded.run(3)
    decided = len(flooded.messages("flow-admitted") + flooded.messages("flow-refused"))
    dropped = sum(event.data.get("reason") == "overload" for event in flooded.events)
    assert decided < 100
    assert decided + dropped == 2 * MOST_WAITING
