"""What is remembered of a connection whose flow has ended."""

import pytest

from rinp.control.flows import dormant
from tests.control.network import Network, ring, video, visited
from tests.control.standby import StandbyNetwork


def stateful(**settings):
    """Each host has room for two flows."""
    traffic = video(symmetric=True, chain=[{"function": "firewall", "work": 10}])
    return ring(
        classes=[traffic], functions={"firewall": {"stateful": True}}, controller={"admission": "fit", **settings}
    )


def rest(network, *ports):
    for port in ports:
        for packet in (forward := network.packet(src_port=port)), forward.reversed():
            network.go_idle(packet)
            network.exchange()


def host_of(network, port, is_reply=False):
    packet = network.packet(src_port=port)
    hosts = visited(network.send(packet.reversed() if is_reply else packet))
    return hosts and hosts[0]


def second_host(network):
    """Port 2 rests on the host that a new flow would not get."""
    first, second = host_of(network, 1), host_of(network, 2)
    assert first != second
    rest(network, 1, 2)
    assert network.controller.flows.by_id == {}
    return first, second


@pytest.mark.parametrize("is_reply", [False, True])
@pytest.mark.parametrize("has_standby", [False, True])
def test_a_connection_keeps_its_host_through_a_restart_or_a_takeover(tmp_path, has_standby, is_reply):
    network = StandbyNetwork(stateful(), 0) if has_standby else Network(stateful(), tmp_path / "state.db")
    _, second = second_host(network)
    network.run(1)
    if has_standby:
        network.standby.catch_up()
    network.restart()
    network.run(3)
    assert host_of(network, 2, is_reply) == second


def test_it_is_forgotten_after_the_timeout():
    network = Network(stateful(affinity_timeout=3))
    first, _ = second_host(network)
    network.run(4)
    assert (network.controller.store.load("dormant"), host_of(network, 2)) == ({}, first)


def test_the_oldest_is_forgotten_when_there_are_too_many(monkeypatch):
    monkeypatch.setattr(dormant, "MOST_KEPT", 1)
    network = Network(stateful())
    _, second = second_host(network)
    assert (len(network.controller.store.load("dormant")), host_of(network, 2)) == (1, second)


def test_it_waits_for_a_host_that_is_full_and_leaves_one_that_is_down():
    network = Network(stateful())
    first, second = second_host(network)
    hosts = {port: host_of(network, port) for port in (3, 4, 5, 6)}
    rest(network, *(port for port, host in hosts.items() if host == first))
    assert (host_of(network, 2), network.controller.refusals.latest[-1].refusal.cause) == (None, "compute-full")
    rest(network, 2, *(port for port, host in hosts.items() if host == second))
    network.machines[second].alive = False
    network.run(6)
    assert host_of(network, 2) == first
