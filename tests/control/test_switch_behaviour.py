"""What the controller must allow for in a switch: its counters, its cache and its reading of packets."""

import pytest

from rinp.control.base import packets
from rinp.control.flows.resubmitter import MOST_RETURNS
from rinp.control.state.config import Drain
from rinp.pipeline.trace import Tracer
from tests.control.network import STEP, Network, ring, video, visited

CACHE_LAG = 1.375
"""Open vSwitch's cache has outlived a barrier by 1.3 s."""


def drops(network):
    return [event.data["reason"] for event in network.events if event.kind == "packet-dropped"]


@pytest.mark.parametrize(
    ("police", "meters", "sent", "planned"),
    [(True, True, 8.4, 1), (True, True, 0.5, 0.5), (True, False, 8.4, 8.4), (False, True, 8.4, 8.4)],
)
def test_a_flow_is_planned_at_what_its_meter_lets_in(police, meters, sent, planned):
    network = Network(ring(classes=[video(rate=1, police=police)], controller={"stats_interval": 1}))
    network["a"].meters = meters
    network.disconnect(network.dpids["a"])
    network.connect(network.dpids["a"])
    network.run(1)
    network.send(network.packet())
    flow = network.flow(network.packet())
    for step in range(1, 32):
        network["a"].counts.flows[2 * flow.id] = round(step * STEP * sent * 125_000)
        network.run(STEP)
    assert flow.expected_rate == pytest.approx(planned)


def test_the_rules_of_an_old_route_outlast_the_cache_of_its_ingress():
    network = Network(ring())
    packet, ingress = network.packet(), network.dpids["a"]
    [first] = visited(network.send(packet))
    cached = dict(network["a"].entries)

    def by_the_cache():
        now = network.tracer()
        stale = Tracer({**now.tables, ingress: cached}, now.links, now.compute)
        return visited(stale.trace(packet, network.machines["alice"].at, eth_dst=network.machines["carol"].mac))

    network.operations.drain(Drain("compute", first))
    while visited(network.trace(packet)) == [first]:
        network.run(STEP)
    network.run(CACHE_LAG)
    assert by_the_cache() == [first]
    network.run(5)
    assert by_the_cache() is None


@pytest.mark.parametrize("sender", ["a host", "a compute host", "a host, to a new one"])
def test_a_packet_that_a_stale_cache_sends_up_is_sent_on(sender):
    network = Network(ring())
    network.plug("dave", "c", "10.0.0.4")
    network.run(1)
    network.add_address("dave", "10.0.0.4")
    packet = network.packet(target="dave", dst_port=9) if "new" in sender else network.packet()
    network.exchange()
    stops = visited(network.send(packet))
    network.run(CACHE_LAG)
    network.traces.clear()
    writes, machine = network["a"].writes, network.machines[stops[0] if "compute" in sender else "alice"]
    network.say(machine, packets.udp(network.macs(packet)[0], machine.mac, packet))
    network.exchange()
    assert [trace.outcome for trace in network.traces] == ["delivered"]
    assert network["a"].writes == writes


def test_a_packet_that_a_switch_sends_up_whatever_its_rules_is_dropped():
    network = Network(ring())
    network.plug("dave", "c", "10.0.0.4")
    network.run(1)
    alice, returns = network.machines["alice"], []

    def send_up_again(at, frame, actions):
        returns.append(at)
        network.tick()
        network.say(alice, frame)

    network.carry = send_up_again
    network.say(alice, packets.udp(0, alice.mac, network.packet(target="dave", dst_port=5004)))
    network.exchange()
    assert 1 < returns.count(alice.at) == len(returns) - 1 <= MOST_RETURNS + 1, "one takes the shortcut"
    assert drops(network) == ["loop"]
