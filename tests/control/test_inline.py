"""Inline appliances among simulated switches. The state machine has one too."""

from types import SimpleNamespace

import pytest
from pydantic import ValidationError

from rinp.control.base import frames, packets
from rinp.control.service.operations import ConflictError
from rinp.control.service.warnings import warnings
from rinp.model.network import ComputeHost
from rinp.pipeline.macs import BROADCAST
from rinp.pipeline.rules import EXACT, MPLS, Table
from tests.control.network import Network, ring, video, visited
from tests.control.standby import StandbyNetwork
from tests.control.test_verification import add, only, port, verified

BOX = {"name": "ids", "at": "b", "ports": [21, 22], "capacity": 20}
SOUTH = {"name": "south", "at": "d", "ip": "10.0.0.104", "capacity": 20}


def scenario(*compute, **changes):
    settings = {"admission": "fit", "audit_interval": 1e6}
    return ring(**{"compute": compute, "classes": [video(symmetric=True)], "controller": settings} | changes)


@pytest.fixture
def network(tmp_path):
    return Network(scenario(BOX), tmp_path / "state.db")


def crossed(trace):
    """The ports at which a packet went into the box and came out."""
    assert visited(trace) == ["ids"]
    place = next(number for number, hop in enumerate(trace.hops) if hop.compute)
    return trace.hops[place].out_port, trace.hops[place + 1].in_port


def fault(network):
    return network.controller.compute.by_name["ids"].fault


def said(network):
    return warnings(network.controller, SimpleNamespace(in_turns=iter))


def flooded(network):
    """The ports to which b, the box's switch, floods. Its links aside."""
    ports = {value for rule in network["b"].rules(Table.FLOOD) for verb, value in rule.actions if verb == "output"}
    return {number for number in ports if (network.dpids["b"], number) not in network.cables}


def never_flooding(network):
    def check(_):
        assert not flooded(network)

    network.changed = check


def reload(network, *compute, **changes):
    network.scenario = scenario(*compute, **changes)
    network.controller.reload(network.scenario)
    network.run(3)


@pytest.mark.parametrize(
    ("changes", "others", "message"),
    [
        ({"ports": [21]}, [], "has two ports"),
        ({"ports": 21}, [], "has two ports"),
        ({"ports": [21, 22, 23]}, [], "has two ports"),
        ({"ports": [21, 21]}, [], "has 21 twice"),
        ({"ports": [0, 21]}, [], "greater than or equal to 1"),
        ({"ip": "10.0.0.9"}, [], "leave 'ip' out"),
        ({"port": 21}, [], "leave 'port' out"),
        ({}, [SOUTH | {"at": "b", "port": 22}], "ids and south both have port 22 of b"),
        ({}, [BOX | {"name": "next", "ports": [22, 23]}], "next and ids both have port 22 of b"),
    ],
)
def test_a_wrong_declaration_is_refused(changes, others, message):
    with pytest.raises(ValidationError, match=message):
        scenario(BOX | changes, *others)


def test_an_operator_cannot_give_its_port_to_another_host(network):
    for other in SOUTH | {"at": "b", "port": 21}, BOX | {"name": "next", "ports": [20, 21]}:
        with pytest.raises(ConflictError, match="both have port 21 of b"):
            network.operations.put_compute(ComputeHost(**other))


def test_packets_cross_one_way_and_replies_the_other_also_when_its_ports_are_swapped(network):
    packet = network.packet()
    assert (crossed(network.send(packet)), crossed(network.send(packet.reversed()))) == ((21, 22), (22, 21))
    assert crossed(network.operations.trace(packet, mac=network.machines["carol"].mac)) == (21, 22)
    network.operations.put_compute(ComputeHost(**BOX | {"ports": [22, 21]}))
    network.run(1)
    assert (crossed(network.send(packet)), crossed(network.send(packet.reversed()))) == ((22, 21), (21, 22))
    assert said(network) == []


def test_a_connection_whose_reply_comes_first_keeps_the_direction_of_its_class(network):
    assert crossed(network.send(network.packet().reversed())) == (22, 21)


def test_its_icmp_error_reaches_the_sender_of_a_request_or_a_reply(network):
    for packet, sender, port_number in (network.packet(), "alice", 21), (network.packet().reversed(), "carol", 22):
        network.send(packet)
        frame = packets.udp(0x0249, 0x0252, packet)
        error = packets.too_big(frame, packets.parse(frame), 1400, 0x0252, 0)
        network.carry((network.dpids["b"], port_number), error)
        network.exchange()
        assert network.machines[sender].heard[-1][14:] == error[14:]


def test_a_host_is_not_sought_through_it_when_its_switch_first_connects():
    network = Network(scenario(BOX, hosts=[{"name": "bob", "at": "b", "ip": "10.0.0.2"}]))
    assert {frames.kind_of(frame) for frame in network.boxes["ids"].heard} == {"probe"}


def test_it_gets_only_probes_and_is_no_host(network):
    assert {frames.kind_of(frame) for frame in network.boxes["ids"].heard} == {"probe"}
    network.carry((network.dpids["b"], 22), frames.ethernet(BROADCAST, 0x02AA, 0x0806, bytes(28)))
    network.run(1)
    assert {place.dpid for place in network.controller.hosts.stations.places.values()} == {1, 3}


def test_a_box_that_stops_one_way_is_down_even_after_a_restart(network):
    box = network.boxes["ids"]
    network.send(network.packet())
    box.blocks = lambda at, frame: at[1] == 22
    network.run(3)
    assert (fault(network), network.flow(network.packet()).state) == ("it does not forward", "failed")
    network.restart()
    network.run(1)
    assert fault(network) == "it does not forward"
    box.blocks = lambda at, frame: False
    network.run(2)
    assert crossed(network.send(network.packet())) == (21, 22)


def test_a_firewall_may_always_drop_the_probes_of_one_way():
    network = Network(scenario())
    network.plug_box("ids", "b", [21, 22]).blocks = lambda at, frame: at[1] == 22
    reload(network, BOX)
    network.run(5)
    assert fault(network) is None


def test_its_ports_must_be_there_and_up_and_no_link(network):
    network.set_port((network.dpids["b"], 22), False)
    network.run(0.25)
    assert fault(network) == "its port 22 is down"
    reload(network, BOX | {"ports": [21, 23]})
    assert fault(network) == "its switch has no port 23"
    reload(network, BOX | {"ports": [21, 1]})
    assert fault(network) == "its port 1 leads to another switch"
    assert len(network.controller.compiled.fabric.ports) == 8


def test_a_link_is_found_on_a_port_that_was_declared_by_mistake():
    network = Network(scenario(BOX))
    one, other = (network.dpids["b"], 21), network["d"].add_port()
    del network.boxes["ids"]
    network.cables |= {one: other, other: one}
    network.set_port(other, True)
    network.run(8)
    assert fault(network) == "its port 21 leads to another switch"
    assert len(network.controller.compiled.fabric.ports) == 10


def test_one_that_has_never_forwarded_is_named_and_avoided():
    network = Network(scenario(SOUTH))
    network.plug_box("ids", "b", [21, 22]).alive = False
    reload(network, BOX, SOUTH)
    label = "mpls_label", network.controller.compiled.labels.get("service", "ids"), EXACT
    replies = next(
        rule.key
        for rule in network["b"].rules(Table.LABELS)
        if label in rule.key.match and ("output", 22) in rule.actions
    )
    network["b"].counts.rules[replies] = 100, 10_000
    network.run(8)
    (warning,) = said(network)
    assert "ids has never forwarded: 100 packets" in warning
    assert "bridge the cables from ports 21 and 22" in warning
    assert [visited(network.send(network.packet(src_port=40000 + n))) for n in range(4)] == [["south"]] * 4
    back = next(
        rule.key
        for rule in network["b"].rules(Table.PORTS)
        if rule.goto == Table.CHECKS and ("in_port", 21, EXACT) in rule.key.match
    )
    network["b"].counts.rules[back] = 1, 100
    network.run(6)
    assert said(network) == []


@pytest.mark.parametrize("kind", [Network, StandbyNetwork])
def test_its_ports_stay_closed_until_they_go_down_though_it_leaves_the_scenario(kind, tmp_path):
    network = StandbyNetwork(scenario(BOX)) if kind is StandbyNetwork else Network(scenario(BOX), tmp_path / "state.db")
    never_flooding(network)
    network.boxes["ids"].blocks = lambda at, frame: frames.kind_of(frame) == "lldp"
    reload(network)
    network.restart()
    network.run(5)
    assert [text.split(" led to")[0] for text in said(network)] == ["port 21 of b", "port 22 of b"]
    network.changed = lambda _: None
    del network.boxes["ids"]
    for is_up in False, True:
        network.set_port((network.dpids["b"], 21), is_up)
        network.run(2)
    assert flooded(network) == {21}
    reload(network, SOUTH | {"at": "b", "port": 22})
    assert (flooded(network), said(network)) == ({21, 22}, [])


def test_a_bridge_that_is_not_declared_yet_makes_no_loop(tmp_path):
    network = Network(scenario(), tmp_path / "state.db")
    never_flooding(network)
    network.plug_box("ids", "b", [21, 22])
    network.run(8)
    network.restart()
    network.run(2)
    (warning,) = said(network)
    assert warning.startswith("ports 21 and 22 of b are joined")
    reload(network, BOX)
    assert (crossed(network.send(network.packet())), said(network)) == ((21, 22), [])


def test_declaring_it_takes_its_ports_from_the_hosts():
    network = Network(scenario())
    network.plug_box("ids", "b", [21, 22]).alive = False
    network.run(2)
    network.carry((network.dpids["b"], 21), frames.ethernet(BROADCAST, 0x02AA, 0x9000, b""))
    network.run(1)
    assert (flooded(network), (0, 0x02AA) in network.controller.hosts.stations.places) == ({21, 22}, True)
    reload(network, BOX)
    assert (flooded(network), (0, 0x02AA) in network.controller.hosts.stations.places) == (set(), False)


def test_a_standby_takes_it_over_with_no_change_to_the_switches():
    network = StandbyNetwork(scenario(BOX))
    network.send(network.packet())
    network.run(1)
    writes = [switch.writes for switch in network.switches.values()]
    network.restart()
    network.run(5)
    assert (network.takeovers, fault(network)) == (1, None)
    assert [switch.writes for switch in network.switches.values()] == writes
    assert crossed(network.trace(network.packet().reversed())) == (22, 21)


def test_verification_follows_packets_through_it(network):
    network.send(network.packet())
    network.run(3)
    assert verified(network).clean
    labels = network.controller.compiled.labels
    round_it = [("swap", labels.get("node", network.dpids["c"])), ("group", port(network, "b", "c"))]
    rule = add(network, "b", Table.LABELS, round_it, eth_type=MPLS, mpls_label=labels.get("service", "ids"))
    assert "skipped-step" in {finding.kind for finding in verified(network).findings}
    del network["b"].entries[rule.key]
    add(network, "b", Table.PORTS, in_port=21)
    assert only(verified(network), "black-hole").packet["src_port"] == 5004


def test_verification_finds_a_flood_that_goes_round_through_it(network):
    add(network, "b", Table.FLOOD, [("output", 21)])
    add(network, "b", Table.PORTS, goto=Table.FLOOD, in_port=22)
    only(verified(network), "loop")
