"""Hosts that move, addresses that fail over, and networks that are not what the state says."""

import pytest

from rinp.control.base import frames
from rinp.model.scenario import Scenario
from tests.control.network import Network
from tests.control.square import A, B, passed, reserve, sent, square, udp


def announce(network, machine):
    network.say(machine, frames.arp(frames.Arp(True, machine.mac, machine.ip, machine.ip)))


def hand_over(network, source, target):
    giver, taker = network.machines[source], network.machines[target]
    giver.ip, taker.ip = taker.ip, giver.ip
    for _ in range(5):
        announce(network, taker)


@pytest.mark.parametrize("away", [0, 40])
@pytest.mark.parametrize("declared", [True, False])
def test_a_receiver_that_is_replugged_and_says_nothing_is_served_within_three_seconds(declared, away):
    network = Network(square())
    if not declared:
        network.controller.reload(square(hosts=[]))
    assert sent(network) == ["firewall"]
    reserve(network, udp(9, src=A, dst=B), "inspect")
    network.set_port(network.machines["b"].at, False)
    network.run(away)
    network.move("b", "s", announce=False)
    network.run(3)
    assert (passed(network), passed(network, 9), passed(network, 10)) == (["firewall"], ["inspect"], [])


def test_an_address_that_fails_over_in_one_burst_is_served_within_three_seconds():
    network = Network(square())
    assert sent(network) == ["firewall"]
    hand_over(network, "b", "c")
    network.run(3)
    assert network.trace(network.packet("a", "c")).hops[-1].out_port == network.machines["c"].at[1]
    assert network.controller.flows.by_id[1].spec.target == "n"


def test_an_address_with_a_port_cannot_be_taken_even_when_its_host_is_silent():
    network = Network(square())
    home = network.machines["b"].at
    network.controller.reload(square(hosts=[{"name": "b", "at": "e", "ip": B, "port": home[1]}]))
    network.run(0.5)
    hand_over(network, "b", "c")
    network.run(3)
    assert network.controller.hosts.place(network.machines["c"].ip)[:2] == home
    assert "belongs elsewhere" in network.messages("claim-ignored")[0]


def test_an_address_that_flaps_is_damped_and_reported_until_it_is_calm():
    network = Network(square())
    address, hosts = network.machines["b"].ip, network.controller.hosts
    for source, target in ["bc", "cb"] * 2:
        hand_over(network, source, target)
        network.run(1.75)
        assert hosts.place(address)[:2] == network.machines[target].at
    assert hosts.warnings() == network.messages("host-damped")
    assert f"{B} flaps between port 3 of e and port 3 of n" in hosts.warnings()[0]
    hand_over(network, "b", "c")
    network.run(1.75)
    assert hosts.place(address)[:2] == network.machines["b"].at
    network.run(62)
    assert (hosts.place(address)[:2], hosts.warnings()) == (network.machines["c"].at, [])


def layout(links, hosts, switches):
    return Scenario.model_validate(
        {
            "version": 1,
            "switches": {name: {"dpid": int(name)} for name in switches},
            "links": [{"from": one, "to": other, "capacity": 100} for one, other in links],
            "hosts": [{"name": f"h{index}", "at": at, "ip": f"10.0.0.{index}"} for index, at in enumerate(hosts, 1)],
        }
    )


TREE = layout(["12", "13"], "2233", "123")
LAYOUTS = {
    "one switch": layout([], "111", "1"),
    "a line": layout(["32", "21"], "1232", "123"),
    "other ports": layout(["13", "12"], "3322", "123"),
    "more switches": layout(["14", "42", "43", "23"], "1123", "1234"),
}


@pytest.mark.parametrize("restart", [False, True], ids=["live", "restart"])
@pytest.mark.parametrize("declared", [False, True], ids=["no file", "old file"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_another_network_under_the_same_dpids_works_within_thirty_seconds(tmp_path, name, declared, restart):
    first, second = Network(TREE, tmp_path / "state.db"), Network(LAYOUTS[name])
    second.kill()
    second.scenario = TREE.model_copy(update={"links": ()} if declared else {"links": (), "hosts": ()})
    first.controller.reload(second.scenario)
    first.run(1)
    for dpid in first.switches:
        first.disconnect(dpid)
    for switch in second.switches.values():
        switch.entries.clear()
    if restart:
        first.kill()
        second.state = first.state
        second.start()
    else:
        second.controller = first.controller
        second.controller.clock.now = lambda: second.time + 10
        for dpid in second.switches:
            second.connect(dpid)
    second.run(30)
    for source in second.machines:
        for target in second.machines.keys() - {source}:
            trace = second.send(second.packet(source, target))
            assert (trace.hops[-1].dpid, trace.hops[-1].out_port) == second.machines[target].at, (source, target)
