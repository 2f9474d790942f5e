"""A rule that is missing, late or refused drops packets."""

import pytest

from rinp.pipeline.marks import MARKS
from rinp.pipeline.rules import Table
from rinp.segments.labels import RANGES
from tests.control.forwarding import Forwarding, Walk
from tests.control.machine import FULL_TABLES
from tests.control.network import Network
from tests.control.square import (
    APART,
    VIDEO,
    A,
    B,
    demand,
    finish,
    passed,
    put,
    reserve,
    sample,
    sent,
    square,
    traffic,
    udp,
)

FEED = demand("feed", "w", udp(9), "firewall")


def watch(network, *packet):
    """What a packet would pass after each message that a switch applies from now on."""
    seen = []
    network.changed = lambda _: seen.append(passed(network, *packet))
    return seen


def fill(switch, table):
    switch.room[table] = len(switch.rules(table))


@pytest.mark.parametrize(("switch", "table"), [("w", Table.REQUESTS), ("w", Table.FLOWS), ("n", Table.RETURNS)])
def test_a_demand_whose_rule_is_refused_is_dropped_until_there_is_room(switch, table):
    network = Network(square(capacities=APART))
    assert sent(network) == ["firewall"]
    fill(network[switch], table)
    put(network, "feed", "w", udp(9), "firewall")
    for _ in range(3):
        assert (passed(network, 9), passed(network)) == (None, ["firewall"])
        network.run(2)
    assert "its table is full" in network.controller.flows.standing["feed"].reason
    network[switch].room.clear()
    network.run(4)
    assert (passed(network, 9), passed(network, 10)) == (["firewall"], [])


def test_a_class_whose_rule_is_refused_is_dropped():
    network = Network(square([]))
    fill(network["w"], Table.CLASSES)
    network.controller.reload(square())
    network.exchange()
    assert (sent(network), passed(network, 9, src=B, dst=A)) == (None, [])


def test_a_reservation_that_does_not_fit_in_the_policy_s_table_disturbs_nothing():
    network = Network(square())
    fill(network["w"], Table.REQUESTS)
    seen = watch(network, 10)
    assert reserve(network, udp(9, src=A, dst=B), "firewall").state == "ended"
    network.run(3)
    assert seen
    assert None not in seen


@pytest.mark.parametrize("table", FULL_TABLES)
def test_a_switch_that_comes_back_empty_with_a_table_too_small_lets_nothing_past(table):
    network = Network(square(demands=[demand("feed", "n", udp(9), "firewall", "transcode")], capacities=APART))
    for size in range(0, len(network["n"].rules(table)), 3 if table == Table.PORTS else 20):
        network.power_off("n")
        network["n"].room[table] = size
        seen = watch(network, 9, "10.0.0.3")
        network.connect(network.dpids["n"])
        network.run(0.5)
        assert all(each in (None, ["firewall", "transcode"]) for each in seen)


def test_a_class_rule_that_is_deleted_by_hand_is_put_back_at_once():
    network = Network(square())
    rule = max(network["w"].rules(Table.CLASSES))
    del network["w"].entries[rule.key]
    network.controller.rule_removed(network.dpids["w"], rule.key, rule.cookie, idle=False)
    network.exchange()
    assert passed(network) is None


def test_a_match_that_is_widened_while_a_switch_reconnects_is_never_unprotected():
    network = Network(square([], [FEED], APART))
    network.disconnect(network.dpids["n"])
    network.controller.reload(square([], [FEED | {"match": udp()}], APART))
    network.run(0.5)
    old, new = [passed(network, 9)], [passed(network, 10)]
    for _ in range(7):
        network.run(1)
        old.append(passed(network, 9))
        new.append(passed(network, 10))
    network.connect(network.dpids["n"])
    network.run(1)
    assert [] not in old + new
    assert passed(network, 9) == passed(network, 10) == ["firewall"]


def test_a_step_that_is_appended_to_a_live_chain_is_not_skipped_and_loses_nothing():
    network = Network(square([], [FEED], APART))
    seen = watch(network, 9)
    put(network, "feed", "w", udp(9), "firewall", "transcode")
    assert passed(network, 9) == passed(network, 9, bucket=1) == ["firewall", "transcode"]
    network.run(4)
    assert all(each in (["firewall"], ["firewall", "transcode"]) for each in seen)


def test_a_packet_whose_own_return_rule_is_gone_does_not_take_another_flow_s():
    demands = [demand("all", "w", udp(), "firewall"), demand("nine", "w", udp(9), "firewall", "transcode")]
    network = Network(square([], demands, APART))
    walk, forwarding = Walk(sample(network, 9)), Forwarding(network)
    for switch in network.switches.values():
        forwarding.read(switch)
    assert forwarding.advance(walk) == "in a function"
    for rule in network["n"].rules(Table.RETURNS):
        if ("udp_dst", 9, -1) in rule.key.match:
            del network["n"].entries[rule.key]
    assert finish(network, walk) is None


@pytest.mark.parametrize("dscp", [*MARKS, 1, 46])
def test_a_sender_s_dscp_does_not_choose_the_chain(dscp):
    demands = [demand("all", "w", udp(), "firewall", "transcode"), demand("nine", "w", udp(9), "inspect")]
    network = Network(square([], demands, APART))
    assert (passed(network, 9, dscp=dscp), passed(network, 10, dscp=dscp)) == (["inspect"], ["firewall", "transcode"])


def test_a_port_that_flaps_does_not_keep_old_chains_in_force():
    network = Network(square([VIDEO | {"rate": 0.01, "chain": [{"function": "firewall", "work": 0.01}]}]))
    for port in range(1, 301):
        network.send(network.packet("a", "b", port), settle=port % 50 == 0)
    network.controller.reload(square([traffic("video", udp(5004), "inspect")]))
    for turn in range(40):
        network.set_port(network.machines["c"].at, turn % 2)
        network.exchange(rounds=1)
        network.controller.compiler.finish()
    assert not network.controller.flows.by_id
    assert sent(network, src_port=1) == ["inspect"]


@pytest.mark.parametrize("change", [[demand("feed", "w", udp(), "inspect")], []], ids=["chain", "removal"])
def test_a_plan_for_a_demand_that_has_changed_since_is_not_applied(change):
    network = Network(square([], [demand("feed", "w", udp(), "firewall") | {"rate": 60}]))
    network.solver.paused = True
    stale = network.controller.plans.request()
    network.controller.reload(square([], [each | {"rate": 60} for each in change]))
    network.exchange()
    network.solver.paused = False
    following = network.controller.plans.request()
    network.run(0.5)
    assert (stale.state, stale.applied, following.state) == ("done", False, "done")
    assert [passed(network, 9, bucket=bucket) for bucket in (0, 63)] == [["inspect"] * len(change)] * 2


def test_an_answer_that_cannot_be_read_does_not_hold_up_later_plans():
    network = Network(square([], [FEED]))
    first, second = network.controller.plans.request(), network.controller.plans.request()
    network.solver.finish(('{"moves": {}}', "[]"))
    network.run(0.25)
    assert (first.state, second.state) == ("failed", "done")


def test_when_meter_numbers_run_out_that_flow_alone_is_refused(monkeypatch):
    network = Network(square([VIDEO | {"police": True}]))
    monkeypatch.setitem(RANGES, "meter", range(1, len(network.controller.compiled.labels.numbers["meter"]) + 2))
    assert sent(network, src_port=1) == ["firewall"]
    reserved = network.controller.router.ledger.reserved.tolist()
    assert sent(network, src_port=2) is None
    assert "meter numbers" in network.messages("flow-refused")[0]
    network.plug("d", "w", "10.0.0.4")
    network.run(1)
    assert network.controller.router.ledger.reserved.tolist() == reserved
    assert (passed(network, src_port=1), network.controller.compiled.changes) == (["firewall"], [])


def test_marks_that_no_rule_reads_are_used_again():
    network = Network(square([], capacities=[{"firewall": 80}, 80], functions={}))
    for number in range(2 * len(MARKS)):
        steps = [{"function": "firewall", "work": 50}, {"function": f"step{number}", "work": 50}]
        network.controller.reload(square([], [FEED | {"chain": steps}], [{"firewall": 80}, 80]))
        network.run(0.5)
        assert network.controller.flows.standing["feed"].state == "active"
