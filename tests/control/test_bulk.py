"""Bulk classes on simulated switches. tests/live/test_bulk.py has what depends on real connection tracking."""

from collections import Counter

import pytest
from pydantic import ValidationError

from rinp.model.resources import Pool
from rinp.model.traffic import TrafficClass
from rinp.pipeline.rules import BUCKETS, TAGGED, Rule, RuleKey, Table, exact
from rinp.pipeline.trace import headers_of
from tests.control.network import STEP, Network, ring, video, visited
from tests.control.test_verification import TRANSCODE, TWO_HOSTS, only, verified

STATEFUL = {"firewall": {"stateful": True}}
NEAR_AND_FAR = [
    {"name": "near", "at": "a", "ip": "10.0.0.102", "capacity": 10},
    {"name": "far", "at": "d", "ip": "10.0.0.104", "capacity": 30},
]
"""For traffic from a to b."""
PEOPLE = [{"name": "alice", "at": "a", "ip": "10.0.0.1"}, {"name": "carol", "at": "b", "ip": "10.0.0.3"}]


def bulk_ring(state=":memory:", controller=(), **changes):
    """Each Mbit/s takes half a unit of work."""
    classes, settings = [video(carry="bulk", **changes)], {"stats_interval": 2, **dict(controller)}
    return Network(
        ring(classes=classes, hosts=PEOPLE, compute=NEAR_AND_FAR, functions=STATEFUL, controller=settings), state
    )


def split(network, packet=None):
    """The share of new connections that each host gets."""
    taken = Counter(
        name for bucket in range(BUCKETS) for name in visited(network.trace(packet or network.packet(), bucket))
    )
    return {name: count / BUCKETS for name, count in taken.items()}


def reachable(network):
    """The hosts that a connection can be on, whatever its pin."""
    packet = network.packet()
    headers = headers_of(packet, dict(zip(("eth_dst", "eth_src"), network.macs(packet), strict=True)))
    return {
        name for (trace,) in network.tracer().explore(headers, network.machines["alice"].at) for name in visited(trace)
    }


def send(network, rate, packet=None):
    """The rules that the packet meets count so many Mbit/s, until that has been measured."""
    first = network.trace(packet or network.packet()).hops[0]
    counts = network.switches[first.dpid].counts.rules
    for _ in range(round(6 / STEP)):
        for rule in first.rules:
            counts[rule.key] = 1, counts.get(rule.key, (0, 0))[1] + round(rate * 1e6 / 8 * STEP)
        network.run(STEP)


def replan(network):
    record = network.controller.plans.request()
    network.run(0.5)
    return record


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"police": True}, "'police'"),
        ({"max_latency": "2 ms"}, "'max_latency'"),
        ({"priority": 1}, "'priority'"),
        ({"rate": 0}, "rate above 0"),
    ],
)
def test_what_only_a_flow_can_have_is_refused(changes, words):
    with pytest.raises(ValidationError, match=words):
        TrafficClass(**video(carry="bulk", **changes))


def test_a_chain_that_ends_at_a_host_is_refused():
    with pytest.raises(ValueError, match="remove 'carry'"):
        ring(classes=[video(carry="bulk")], functions={"firewall": {"rewrites": "source"}})


def test_the_split_follows_the_load_up_and_survives_a_restart(tmp_path):
    network = bulk_ring(tmp_path / "state.db")
    send(network, 12)
    ledger = network.controller.router.ledger
    assert ledger.background[ledger.numbers[Pool("near", "*")]] == pytest.approx(6, rel=0.07)
    assert (replan(network).applied, split(network)) == (False, {"near": 1})
    send(network, 36)
    assert "compute host near to 180%" in next(network.controller.matrix.warnings())
    assert replan(network).applied
    assert split(network) == pytest.approx({"near": 10 / 18, "far": 8 / 18}, abs=0.02)
    network.run(3)
    held = network.tables()
    network.restart()
    network.run(3)
    assert (network.tables(), network.controller.flows.by_id) == (held, {})


def test_a_load_that_fits_nowhere_is_spread_by_capacity():
    network = bulk_ring()
    send(network, 90)
    assert replan(network).applied
    assert split(network) == pytest.approx({"near": 0.25, "far": 0.75}, abs=0.03)


def test_replies_that_are_the_larger_direction_set_the_split_of_both():
    network = bulk_ring(symmetric=True, controller={"replan_apply": "manual"})
    reply = network.packet().reversed()
    send(network, 40, reply)
    record = replan(network)
    assert (record.note, split(network)) == ("it waits for the operator", {"near": 1})
    network.operations.apply(record)
    network.run(0.5)
    assert split(network) == split(network, reply) == pytest.approx({"near": 0.5, "far": 0.5}, abs=0.02)
    for bucket in range(BUCKETS):
        assert visited(network.trace(reply, bucket)) == visited(network.trace(network.packet(), bucket))


def test_the_rules_for_a_host_that_no_split_has_go_when_it_has_been_silent():
    network = bulk_ring(controller={"affinity_timeout": 20})
    send(network, 36)
    replan(network)
    send(network, 4)
    assert replan(network).applied
    assert (split(network), reachable(network)) == ({"near": 1}, {"near", "far"})
    network.run(26)
    assert reachable(network) == {"near"}


@pytest.mark.parametrize(("fail_open", "outcome", "words"), [(False, None, "is dropped"), (True, [], "unprocessed")])
def test_with_no_host_left_it_is_dropped_or_fails_open(fail_open, outcome, words):
    network = bulk_ring(fail_open=fail_open)
    for name in "near", "far":
        network.machines[name].alive = False
    network.run(6)
    assert visited(network.send(network.packet())) == outcome
    assert words in next(network.controller.bulk.warnings())
    assert verified(network).findings == []
    network.machines["far"].alive = True
    network.run(6)
    assert (split(network), list(network.controller.bulk.warnings())) == ({"far": 1}, [])


def test_a_compute_hosts_own_connections_pass_another_host():
    network = bulk_ring()
    assert visited(network.send(network.packet("near", "carol"))) == ["far"]
    assert visited(network.send(network.packet("alice", "near"))) == ["far"]
    assert len(network.controller.flows.by_id) == 2


def test_replies_pass_two_hosts_in_reverse_and_verify_sees_a_rule_that_skips_one_for_old_connections():
    chain = [*video()["chain"], TRANSCODE]
    network = Network(ring(classes=[video(carry="bulk", symmetric=True, chain=chain)], compute=TWO_HOSTS))
    packet = network.packet()
    assert [visited(network.send(each)) for each in (packet, packet.reversed())] == [
        ["north", "south"],
        ["south", "north"],
    ]
    assert verified(network).findings == []
    (pin,) = set(network.controller.bulk.by_name["video"].rules.pinned[network.dpids["a"]].values())
    alien = Rule(RuleKey(Table.PINS, 9, exact(ct_mark=pin)), (("resubmit", 0xFFFFFFF8 << 8 | Table.HOSTS),))
    network["a"].entries[alien.key] = alien
    assert only(verified(network), "skipped-step").switch == "a"


def test_a_class_that_stops_being_bulk_leaves_nothing_behind():
    network = bulk_ring()
    network.controller.reload(network.scenario.model_copy(update={"classes": (TrafficClass(**video()),)}))
    network.run(5)
    assert [rule for switch in network.switches.values() for rule in switch.rules(*range(Table.ENDS, 100))] == []
    assert (visited(network.send(network.packet())), network.controller.store.load("bulk")) == (["near"], {})


def test_a_tagged_packet_whose_rule_at_the_egress_is_gone_does_not_leave_untagged():
    network = bulk_ring(symmetric=True)
    for name, ip in ("alice", "10.0.0.1"), ("carol", "10.0.0.3"):
        network.add_address(name, ip, 10)
    network.exchange()
    packet = network.packet()._replace(vlan=TAGGED | 10)
    assert network.send(packet).outcome == "delivered"
    for rule in network["b"].rules(Table.TAGS):
        if rule.key.priority > 1:
            del network["b"].entries[rule.key]
    assert network.trace(packet).outcome == "dropped"
