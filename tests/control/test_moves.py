"""Hosts that move, addresses that fail over, and networks that are not what the state says."""

import pytest

from rinp.control.base import frames, neighbours
from rinp.control.discovery.stations import AGEING
from rinp.model.addresses import parse
from rinp.model.scenario import Scenario
from rinp.pipeline.macs import BROADCAST
from tests.control.network import Network
from tests.control.square import A, B, passed, reserve, sent, square, udp


def announce(network, machine):
    network.say(machine, neighbours.frame(neighbours.Message(True, machine.mac, machine.ip, machine.ip)))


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
    assert network.send(network.packet("a", "c")).hops[-1].out_port == network.machines["c"].at[1]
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


def announcements(machine):
    messages = (neighbours.parse(frame) for frame in machine.heard if frames.kind_of(frame) == "arp")
    return [(each.sender_ip, each.sender_mac) for each in messages if each.is_announcement]


def test_a_new_mac_address_that_is_not_announced_is_found_and_announced_within_three_seconds():
    network = Network(square())
    network.add_address("b", "fd00::2")
    assert sent(network) == ["firewall"]
    a, b = network.machines["a"], network.machines["b"]
    b.mac, a.heard = 0x02AA, []
    network.run(3)
    assert sorted(announcements(a)) == [(b.ip, 0x02AA), (parse("fd00::2"), 0x02AA)]
    assert (sent(network), passed(network, 9), len(network.controller.flows.by_id)) == (["firewall"], [], 1)


@pytest.mark.parametrize(("victim", "is_taken"), [("b", True), ("f0", False)])
def test_an_announcement_takes_an_address_from_a_host_that_answers_unless_it_computes(victim, is_taken):
    network = Network(square())
    owner, taker = network.machines[victim], network.machines["c"]
    network.carry(taker.at, neighbours.frame(neighbours.Message(True, taker.mac, owner.ip, owner.ip)))
    network.run(0.25 if is_taken else 3)
    assert network.controller.hosts.place(owner.ip)[:2] == (taker if is_taken else owner).at
    assert announcements(network.machines["a"]) == [(owner.ip, taker.mac)] * is_taken


def test_the_mac_address_of_a_compute_host_cannot_be_taken():
    network = Network(square())
    owner, taker = network.machines["f0"], network.machines["c"]
    network.carry(taker.at, frames.ethernet(BROADCAST, owner.mac, 0x9000, b""))
    network.carry(taker.at, neighbours.frame(neighbours.Message(True, owner.mac, parse("10.0.0.77"), 1)))
    network.run(1)
    assert network.controller.hosts.stations.places[0, owner.mac][:2] == owner.at


def test_a_station_with_no_address_is_kept_while_it_sends_and_then_forgotten():
    network = Network(square(compute=[], controller={"audit_interval": 1e6, "host_interval": 50}))
    places, port = network.controller.hosts.stations.places, network.machines["c"].at
    for _ in range(4):
        network.carry(port, frames.ethernet(BROADCAST, 0x02AA, 0x9000, b""))
        network.run(AGEING * 0.9)
        assert (0, 0x02AA) in places
    network.run(2 * AGEING)
    assert sorted(mac for _, mac in places) == [machine.mac for machine in network.machines.values()]


def test_a_cable_between_two_ports_of_one_switch_is_named_and_carries_no_flood():
    network = Network(square())
    one, other = network["w"].add_port(), network["w"].add_port()
    network.cables.update({one: other, other: one})
    for end in one, other:
        network.set_port(end, True)
    for _ in range(160):
        network.run(0.125)
        assert not {one[1], other[1]} & network.controller.edges.ports[one[0]]
    assert "ports 4 and 5 of w are joined" in network.controller.edges.warnings()[0]
