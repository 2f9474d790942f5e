import struct
from ipaddress import IPv4Address

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rinp.agent.protocol import Announcement, Message, pack, sign, unpack
from rinp.control.base import frames, neighbours, packets
from rinp.model.addresses import parse
from rinp.model.route import Arc
from rinp.pipeline.macs import BROADCAST
from rinp.pipeline.punts import AGENT
from rinp.pipeline.rules import ARP, IPV4, LLDP, TAGGED
from rinp.pipeline.selector import Selector
from tests.control.forwarding import Walk
from tests.control.network import SECRET, Network, ring, visited
from tests.control.oracle import Sample


def arcs(network):
    return set(network.controller.compiled.fabric.ports)


def last(machine, ethertype):
    return [frame for frame in machine.heard if frame[12:14] == struct.pack("!H", ethertype)][-1]


def ask(network, machine, target, claimed=None):
    machine.heard.clear()
    network.say(
        machine,
        neighbours.frame(neighbours.Message(True, machine.mac, claimed or machine.ip, int(IPv4Address(target)))),
    )
    network.exchange()
    return [reply for frame in machine.heard if (reply := neighbours.parse(frame)) and not reply.is_request]


def test_the_graph_has_the_scenarios_names_capacities_and_lanes():
    extra = [{"from": "b", "to": "a", "capacity": 7}, {"from": "a", "to": "c", "capacity": 9, "directed": True}]
    graph = Network(ring(links=[*ring().links, *extra])).controller.compiled.fabric.graph
    assert [graph["a"]["b"][lane]["capacity"] for lane in (0, 1)] == [100, 7]
    assert (graph.has_edge("a", "c"), graph.has_edge("c", "a")) == (True, False)
    assert [each.host.name for each in graph.nodes["b"]["compute"]] == ["north"]


def test_with_no_file_it_runs_on_port_speeds():
    network = Network(ring())
    network.scenario = type(network.scenario)(version=1)
    network.restart()
    network.run(1)
    assert {size for *_, size in network.controller.compiled.fabric.graph.edges(data="capacity")} == {10_000}
    assert visited(network.send(network.packet())) == []


def test_a_host_cannot_forge_or_replay_a_link():
    network = Network(ring())
    one, other = network.plug("one", "a", "10.0.0.8"), network.plug("other", "c", "10.0.0.9")
    network.run(1)
    before, genuine = arcs(network), last(one, LLDP)
    network.say(other, frames.lldp(*one.at, 15, struct.pack("!QId", *one.at, network.time) + bytes(16)))
    network.say(one, genuine)
    network.say(network.machines["carol"], genuine)
    network.run(3)
    network.say(other, genuine)
    network.run(1)
    assert arcs(network) == before


def test_arp_reaches_its_owner_and_is_answered_once():
    network = Network(ring())
    alice = network.machines["alice"]
    assert [reply.sender_mac for reply in ask(network, alice, "10.0.0.3")] == [network.machines["carol"].mac]
    assert not ask(network, alice, "10.0.0.77")


def test_no_host_is_learned_on_a_link_between_switches():
    network = Network(ring())
    end = network.ends("a", "b")[0]
    network.switches[end[0]].punt(end[1], neighbours.frame(neighbours.Message(True, 0x020000000099, 0x0A000063, 1)))
    network.run(0.5)
    assert 0x0A000063 not in network.controller.hosts.known


def test_an_address_moves_only_when_its_owner_is_gone():
    network = Network(ring())
    carol, other = network.machines["carol"], network.plug("other", "d", "10.0.0.9")
    network.run(0.5)
    network.send(network.packet())
    for _ in range(3):
        ask(network, other, "10.0.0.1", claimed=carol.ip)
        network.run(1.5)
    assert network.controller.hosts.place(carol.ip)[:2] == carol.at
    carol.alive = False
    for _ in range(2):
        ask(network, other, "10.0.0.1", claimed=carol.ip)
        network.run(1.5)
    arrival = network.trace(network.packet()).hops[-1]
    assert (arrival.dpid, arrival.out_port) == other.at


def test_a_dead_compute_hosts_address_cannot_be_claimed_elsewhere():
    network = Network(ring())
    north = network.machines["north"]
    network.set_port(north.at, False)
    network.run(1)
    ask(network, network.machines["alice"], "10.0.0.3", claimed=north.ip)
    network.run(1)
    assert not network.controller.compute.by_name["north"].up
    assert "belongs elsewhere" in network.messages("claim-ignored")[0]


def test_a_flood_of_addresses_fills_only_its_own_port():
    network = Network(ring(controller={"max_hosts_per_port": 8, "packet_in_rate": 50}))
    for number in range(500):
        ask(network, network.machines["carol"], "10.9.9.9", claimed=0x0B000000 + number)
    assert len(network.controller.hosts.known) == 4 + 7
    assert sum(event.data.get("reason") == "rate-limit" for event in network.events) >= 390
    assert visited(network.send(network.packet())) == ["north"]


def test_a_silent_host_is_forgotten_only_if_it_does_not_answer():
    network = Network(ring(compute=[], controller={"audit_interval": 1000}))
    network.machines["carol"].alive = False
    network.run(310)
    assert list(network.controller.hosts.known) == [network.machines["alice"].ip]


def test_a_flapping_link_is_damped():
    network = Network(ring())
    for _ in range(3):
        network.set_link("a", "b", False)
        network.run(0.5)
        network.set_link("a", "b", True)
        network.run(0.5)
    assert Arc("a", "b") not in arcs(network)
    network.run(5)
    assert Arc("a", "b") in arcs(network)


def test_a_link_that_dies_silently_times_out_but_not_while_the_controller_is_stalled():
    network = Network(ring(controller={"lldp_interval": 1}))
    network.run(2)
    network.time += 600
    network.run(1)
    assert len(arcs(network)) == 8
    network.silent.update(network.ends("a", "b"))
    network.run(5)
    assert len(arcs(network)) == 6


def test_nothing_times_out_while_answers_wait_to_be_read():
    network = Network(ring(controller={"lldp_interval": 1}))
    for _ in range(80):
        network.tick()
        network.controller.flush()
    network.run(3)
    assert not network.messages("link-down") + network.messages("compute-down")


def announcement(network, machine, secret=SECRET):
    def frame(message, body=b""):
        return frames.ethernet(BROADCAST, machine.mac, AGENT, pack(message, body))

    network.say(machine, frame(Message.HELLO))
    network.exchange()
    _, challenge = unpack(last(machine, AGENT)[frames.ETHERNET :])
    offer = Announcement(name="box", ip=str(IPv4Address(machine.ip)), capacity={"firewall": 9})
    return frame(Message.ANNOUNCE, sign(secret, challenge, machine.mac.to_bytes(6, "big"), offer))


@pytest.fixture
def with_agent():
    network = Network(ring(compute=[]))
    box = network.plug("box", "d", "10.0.0.50", forwards=True)
    network.run(0.5)
    return network, box


def test_an_agent_offers_its_host_while_it_announces(with_agent):
    network, box = with_agent
    network.say(box, announcement(network, box))
    network.run(1)
    assert visited(network.send(network.packet())) == ["box"]
    network.run(6)
    assert network.flow(network.packet()).state == "failed"


@pytest.mark.parametrize("trick", ["wrong secret", "another port", "later", "twice"])
def test_an_announcement_cannot_be_forged_or_replayed(with_agent, trick):
    network, box = with_agent
    frame = announcement(network, box, b"guess" if trick == "wrong secret" else SECRET)
    if trick == "later":
        network.run(3)
    if trick == "twice":
        network.say(box, frame)
    network.say(network.machines["alice"] if trick == "another port" else box, frame)
    network.run(0.5)
    assert len(network.messages("claim-ignored")) == 1
    assert bool(network.controller.compute.by_name) == (trick == "twice")


def test_no_frame_stops_the_controller():
    network = Network(ring(controller={"packet_in_rate": 10**6}))
    alice = network.machines["alice"]
    seeds = [last(alice, LLDP), last(alice, ARP), last(network.machines["north"], IPV4)]
    seeds.append(announcement(network, network.machines["south"]))
    seeds.append(packets.udp(0, alice.mac, network.packet()))
    six = Selector.packet(parse("fd00::1"), parse("fd00::3"), 17, 1, 5004, TAGGED | 10)
    seeds += [packets.udp(0, alice.mac, six), neighbours.frame(neighbours.Message(True, alice.mac, six.src, six.dst))]
    fragments = (
        Sample("", alice.at, *pair, "udp", 1, 5004, "first") for pair in [("::5", "::6"), ("1.1.1.1", "10.0.0.3")]
    )
    seeds += [Walk(each).frame(1, 1) for each in fragments]
    ends = [*(machine.at for machine in network.machines.values()), *network.ends("a", "b"), (1, 99)]

    @settings(max_examples=500)
    @given(st.sampled_from(seeds), st.integers(0, 80), st.binary(max_size=4), st.booleans(), st.sampled_from(ends))
    def mutate(frame, position, noise, cut, end):
        frame = frame[:position] + noise + (b"" if cut else frame[position + len(noise) :])
        network.controller.packet_in(*end, frame, position % 5 == 0)
        network.controller.flush()

    network.carry = lambda *_: None
    mutate()
    network.run(3)
    del network.carry
    for name in "alice", "carol":  # A mutated frame may have announced their addresses elsewhere.
        ask(network, network.machines[name], "10.0.0.102")
    network.run(20)
    assert visited(network.send(network.packet(src_port=1234))) in (["north"], ["south"])
