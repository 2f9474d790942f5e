"""What a standby holds, and what a takeover does to the switches."""

import pytest

from rinp.control.service.operations import Reservation
from rinp.control.state.config import Drain
from rinp.control.state.replica import Replica
from rinp.control.state.store import StoreError
from rinp.control.switches.mirror import LINGER
from rinp.model.traffic import Match, Step
from tests.control.network import ring, visited
from tests.control.standby import Log, Standby, StandbyNetwork


@pytest.fixture
def network():
    network = StandbyNetwork(ring())
    for port in range(1, 6):
        network.send(network.packet(src_port=port))
    match = Match(protocol="udp", src="10.0.0.1", dst="10.0.0.3", dst_port=9)
    network.operations.reserve(Reservation(match, 3, 600, [Step(function="firewall", work=1)]))
    network.run(1)
    return network


def rules(controller):
    return {dpid: (each.entries, each.policy.wanted) for dpid, each in controller.installer.mirrors.items()}


def test_a_standby_has_the_leaders_rules_and_ledger_after_each_kind_of_change(network):
    for change in [
        lambda: network.go_idle(network.packet(src_port=1)),
        lambda: network.set_link("a", "b", False),
        lambda: network.operations.drain(Drain("compute", "south")),
        lambda: network.move("carol", "b"),
        lambda: setattr(network.machines["north"], "alive", False),
    ]:
        change()
        network.run(4 + LINGER)
        network.standby.catch_up()
        while network.standby.controller.flush():
            pass
        leader, standby = network.controller, network.standby.controller
        assert rules(standby) == rules(leader)
        held = [
            {each: it.router.ledger.held(each) for each in leader.router.ledger.resources} for it in (leader, standby)
        ]
        assert held[0] == pytest.approx(held[1])


def test_a_takeover_writes_nothing_to_switches_that_are_right(network):
    network.run(LINGER)
    writes = [switch.writes for switch in network.switches.values()]
    network.restart()
    network.run(4 * LINGER)
    assert [switch.writes for switch in network.switches.values()] == writes


def test_a_link_may_return_while_the_switches_still_have_the_last_leaders_groups_for_it(network):
    network.set_link("a", "b", False)
    network.run(0.5)
    network.restart()
    network.set_link("a", "b", True)
    network.run(3)
    assert (len(network.controller.compiled.fabric.ports), network.messages("switch-error")) == (8, [])


def test_new_flows_do_not_wait_for_the_rules_of_the_others_to_be_read(network):
    network.restart()
    network.exchange()
    assert not any(mirror.is_known for mirror in network.controller.installer.mirrors.values())
    assert visited(network.send(network.packet(src_port=99)))


@pytest.mark.parametrize("rounds", range(6))
@pytest.mark.parametrize("late", "ab")
def test_no_packet_is_lost_when_the_leader_dies_while_it_moves_flows(network, rounds, late):
    packets = [network.packet(src_port=port) for port in range(1, 6)] + [network.packet(dst_port=9)]

    def check(_):
        assert all(visited(network.trace(packet)) for packet in packets)

    assert any(visited(network.trace(packet)) == ["south"] for packet in packets)
    network.changed = check
    network.operations.drain(Drain("compute", "south"))
    network.exchange(rounds=rounds)
    network.controller.flush()
    network.restart()
    network[late].deaf = True
    network.run(2 * LINGER)
    network[late].deaf = False
    network.run(5 * LINGER)
    assert {host for packet in packets for host in visited(network.trace(packet))} == {"north"}
    assert network.tables() == {dpid: each.held() for dpid, each in network.controller.installer.mirrors.items()}
    assert not network.messages("drift")


def test_a_record_that_cannot_be_followed_leaves_the_takeover_to_a_restore(network, caplog):
    network.changes.append({("novelty", "1"): "1"})
    standby = Standby(network)
    standby.catch_up()
    assert (standby.follower.take_over(), len(standby.store.load("flow"))) == (False, 6)
    assert "'novelty'" in caplog.text


class SlowLog(Log):
    stored = 0


def test_nothing_leaves_before_it_is_stored_or_while_the_lead_is_in_doubt():
    store, sent = Replica("shared"), []
    log = store.log = SlowLog([])
    for number in 1, 2:
        store.put("flow", number, {})
        store.commit()
        store.when_stored(lambda number=number: sent.append(number))
    for log.stored, log.is_leading, expected in (0, True, []), (1, True, [1]), (2, False, [1]), (2, True, [1, 2]):
        store.release()
        assert sent == expected


def test_a_write_that_is_not_confirmed_is_undone():
    store = Replica("shared")
    store.log = SlowLog([])
    store.put("flow", 1, "before")
    with pytest.raises(StoreError):
        store.write({("flow", 1): "after", ("flow", 2): "new"})
    assert store.log.changes[-1] == {("flow", "1"): '"before"', ("flow", "2"): None}
    assert store.load("flow") == {"1": "before"}
