"""Verification of simulated switches, whose tables the tests change by hand."""

import random
from types import SimpleNamespace

import pytest

from rinp.control.service.operations import Reservation
from rinp.control.service.verification import VerificationService
from rinp.control.verification import verifier
from rinp.model.traffic import Match, Step
from rinp.pipeline.macs import BROADCAST, FUNCTION_MAC
from rinp.pipeline.marks import MARKS
from rinp.pipeline.rules import (
    FRAGMENT,
    IN_PORT,
    IPV4,
    IPV6,
    MPLS,
    NORMAL,
    TAGGED,
    UNKNOWN,
    Group,
    GroupKey,
    Rule,
    RuleKey,
    Table,
    also,
    exact,
)
from tests.control.machine import Machine
from tests.control.network import STEP, Network, ring, video
from tests.control.test_plans import feed, replan, shares
from tests.control.test_state_machine import settle

FIREWALL, TRANSCODE = {"function": "firewall", "work": 2}, {"function": "transcode", "work": 1}
VIDEO = {"eth_type": IPV4, "ip_proto": 17, "udp_dst": 5004}
TWO_HOSTS = [
    {"name": "north", "at": "b", "ip": "10.0.0.102", "capacity": 20, "functions": ["firewall"]},
    {"name": "south", "at": "d", "ip": "10.0.0.104", "capacity": 20, "functions": ["transcode"]},
]


def verified(network, meanwhile=lambda: None):
    def until(check, seconds):
        deadline = network.time + seconds
        while not check() and network.time < deadline:
            meanwhile()
            network.run(STEP)

    return VerificationService(network.controller, network.operations, SimpleNamespace(until=until)).run()


def add(network, switch, table, actions=(), goto=None, priority=60_000, match=(), **fields):
    rule = Rule(RuleKey(table, priority, also(exact(**fields), *match)), tuple(actions), goto)
    network[switch].entries[rule.key] = rule
    return rule


def port(network, one, other):
    return next(number for dpid, number in network.ends(one, other) if dpid == network.dpids[one])


def only(result, kind):
    assert not result.clean
    assert {finding.kind for finding in result.findings} == {kind}
    return result.findings[0]


@pytest.fixture
def network():
    """One flow from alice to carol, through north and then south. No audit mends the tables."""
    classes = [video(chain=[FIREWALL, TRANSCODE], symmetric=True)]
    network = Network(ring(compute=TWO_HOSTS, classes=classes, controller={"audit_interval": 1e6}))
    network.send(network.packet())
    return network


def test_a_healthy_network_is_clean_and_is_not_written_to(network):
    writes = [switch.writes for switch in network.switches.values()]
    result = verified(network)
    assert (result.clean, result.findings, result.differences, result.switches) == (True, [], [], 4)
    assert result.packets > 50
    assert writes == [switch.writes for switch in network.switches.values()]


@pytest.mark.parametrize(
    ("match", "packet", "fields"),
    [
        (VIDEO, {"dst_port": 5004}, {}),
        (VIDEO | {"udp_src": 777}, {"src_port": 777, "dst_port": 5004}, {}),
        ({"eth_type": IPV4, "ip_dscp": 10}, {"dst_port": 5004}, {"ip_dscp": "10"}),
        ({"eth_type": IPV4, "ipv4_src": 0x0A090909}, {"src": "10.9.9.9"}, {}),
        ({"eth_src": 0x42}, {"dst_port": 5004}, {"eth_src": "00:00:00:00:00:42"}),
        ({"eth_type": IPV4, "ip_proto": 17, "udp_src": 5004}, {"src_port": 5004}, {}),
        ({"eth_type": IPV4, "ip_frag": 1}, {"dst_port": 5004}, {"ip_frag": "1"}),
        ({"eth_type": IPV6, "ipv6_src": 0x2001 << 112 | 9}, {"src": "2001::9"}, {}),
        ({"vlan_vid": TAGGED | 7}, {"vlan": 7, "dst_port": 5004}, {}),
        ({"eth_dst": BROADCAST}, {"dst_port": 5004}, {"eth_dst": "ff:ff:ff:ff:ff:ff"}),
    ],
)
def test_a_narrow_bypass_is_found_and_left_in_place(network, match, packet, fields):
    rule = add(network, "a", Table.PORTS, goto=Table.HOSTS, in_port=network.machines["alice"].at[1], **match)
    finding = only(verified(network), "skipped-step")
    assert packet.items() <= finding.packet.items()
    assert fields.items() <= finding.fields.items()
    assert (finding.switch, finding.ingress, finding.unexpected) == ("a", "a", True)
    assert finding.rule.startswith("table=0,priority=60000,")
    assert finding.rule.endswith(f" actions=goto_table:{Table.HOSTS:d}")
    assert rule.key in network["a"].entries


def test_a_bypass_that_takes_two_rules_is_found(network):
    add(network, "a", Table.PORTS, [("resubmit", IN_PORT << 8 | 99)], eth_type=IPV4, ip_dscp=10, in_port=3)
    add(network, "a", 99, [("resubmit", IN_PORT << 8 | Table.CLASSES)], priority=0)
    assert verified(network).clean
    add(network, "a", 99, [("resubmit", IN_PORT << 8 | Table.HOSTS)], eth_type=IPV4, ip_proto=17, udp_src=777)
    finding = only(verified(network), "skipped-step")
    assert (finding.packet["src_port"], finding.fields) == (777, {"ip_dscp": "10"})
    assert finding.rule.endswith(f"actions=resubmit(,{Table.HOSTS:d})")


@pytest.mark.parametrize("has_flow", [True, False])
def test_a_rule_that_takes_returning_packets_past_the_second_step_is_found(network, has_flow):
    source = {"udp_src": 40000 if has_flow else 777}
    add(network, "b", Table.PORTS, goto=Table.HOSTS, in_port=network.machines["north"].at[1], **VIDEO, **source)
    add(network, "b", Table.PORTS, goto=Table.CLASSES, priority=60_001, eth_type=IPV4, ipv4_src=0x0A000066)
    finding = only(verified(network), "skipped-step")
    assert "without transcode" in finding.detail
    assert (finding.under_way, finding.flow) == ((False, 1) if has_flow else (True, None))


def test_a_rule_that_only_a_future_flow_would_meet_is_found():
    network = Network(ring())
    label = network.controller.compiled.labels.get("service", "north")
    add(network, "b", Table.PORTS, [("in_port", 0)], Table.LABELS, eth_type=MPLS, mpls_label=label)
    assert verified(network).clean
    add(network, "b", Table.PORTS, [("pop", IPV4)], Table.HOSTS, eth_type=MPLS, mpls_label=label)
    finding = only(verified(network), "skipped-step")
    assert (finding.under_way, finding.fields["mpls_label"]) == (True, str(label))


def test_a_compute_hosts_own_traffic_is_owed_its_chain(network):
    add(network, "b", Table.PORTS, goto=Table.HOSTS, eth_type=IPV4, ipv4_src=network.machines["north"].ip)
    finding = only(verified(network), "skipped-step")
    assert (finding.packet["src"], finding.in_port) == ("10.0.0.102", network.machines["north"].at[1])


def test_a_visit_without_the_functions_tag_is_no_step():
    network = Network(ring(functions={"firewall": {"tag": 3}}))
    network.send(network.packet())
    assert verified(network).clean
    (gate,) = [rule for rule in network["a"].rules(Table.FLOWS) if rule.cookie]
    actions = tuple((verb, FUNCTION_MAC | 1 if verb == "eth_src" else value) for verb, value in gate.actions)
    network["a"].entries[gate.key] = gate._replace(actions=actions)
    assert "without firewall" in only(verified(network), "skipped-step").detail


def test_a_mark_that_a_host_can_forge_is_found():
    network = Network(ring())
    network.send(network.packet())
    del network["a"].entries[RuleKey(Table.RESERVED_DSCP, 1, exact(eth_type=IPV4, ip_dscp=MARKS[7]))]
    result = verified(network)
    assert only(result, "black-hole").fields == {"ip_dscp": str(MARKS[7])}
    assert [each.kind for each in result.differences] == ["missing"]


def test_a_missing_class_rule_is_a_skipped_step(network):
    for rule in network["c"].rules(Table.CLASSES):
        if FRAGMENT in rule.key.match:
            del network["c"].entries[rule.key]
    finding = verified(network).findings[0]
    assert (finding.kind, finding.fields, finding.ingress, finding.unexpected) == (
        "skipped-step",
        {"ip_frag": "1"},
        "c",
        False,
    )


def test_one_bucket_of_a_split_is_enough():
    network = Network(ring(demands=[feed()]))
    replan(network)
    network.run(3)
    assert len(shares(network)) == 2
    assert verified(network).clean
    rule = network["a"].rules(Table.SPLITS)[41]
    network["a"].entries[rule.key] = rule._replace(actions=(), goto=Table.HOSTS)
    assert "reg0=41" in only(verified(network), "skipped-step").rule


def test_overlaps_follow_the_policy():
    classes = [video(), {"name": "rest", "match": {"src": "10.0.0.0/30"}, "rate": 1, "chain": [TRANSCODE]}]
    network = Network(ring(compute=TWO_HOSTS, classes=classes, demands=[feed(rate=1)]))
    match = Match(protocol="udp", src="10.0.0.1", dst="10.0.0.3", src_port=5, dst_port=5004)
    network.operations.reserve(Reservation(match, 1, 600, [Step(**TRANSCODE)]))
    network.run(1)
    assert verified(network).clean
    (exception,) = [rule for rule in network["a"].rules(Table.REQUESTS) if ("udp_src", 5, -1) in rule.key.match]
    add(network, "a", Table.REQUESTS, goto=Table.HOSTS, match=exception.key.match)
    assert "flow#2 is owed transcode" in only(verified(network), "skipped-step").detail


def test_replies_go_backwards_where_a_match_holds_both_directions():
    chain = [FIREWALL, TRANSCODE]
    network = Network(ring(compute=TWO_HOSTS, classes=[video(match={"protocol": "udp"}, chain=chain, symmetric=True)]))
    assert network.send(network.packet()).outcome == "delivered"
    assert verified(network).clean


def test_a_loop_between_switches_is_found(network):
    for one, other in "ab", "ba":
        add(network, one, Table.PORTS, [("in_port", 0), ("output", port(network, one, other))], eth_type=MPLS)
    finding = only(verified(network), "loop")
    assert (set(finding.path[-3:]), finding.unexpected) == ({"a", "b"}, True)


def test_a_loop_in_one_switch_is_found(network):
    add(network, "a", Table.PORTS, [("resubmit", IN_PORT << 8 | 0)], **VIDEO)
    assert only(verified(network), "loop").path == ["a"]


def test_flooding_everywhere_ends_in_a_report(network):
    for switch in "abcd":
        add(network, switch, Table.PORTS, [("output", NORMAL)])
    assert {finding.kind for finding in verified(network).findings} == {"loop", "skipped-step"}


def test_a_copy_that_leaves_before_its_chain_is_a_skipped_step(network):
    tap = network.plug("tap", "a", "10.0.0.9")
    network.run(3)
    add(network, "a", Table.PORTS, [("write_actions", 1), ("output", tap.at[1])], Table.CLASSES, **VIDEO)
    assert only(verified(network), "skipped-step").path == ["a"]


@pytest.mark.parametrize(
    ("switch", "table", "match"),
    [
        ("a", Table.PORTS, {"eth_type": IPV4, "ip_proto": 6, "tcp_dst": 22}),
        ("a", Table.FLOWS, VIDEO | {"udp_src": 777}),
        ("d", Table.LABELS, {}),
        ("c", Table.DELIVER, {"eth_type": IPV4, "ip_proto": 1}),
    ],
)
def test_a_drop_is_a_black_hole(network, switch, table, match):
    add(network, switch, table, **match)
    finding = only(verified(network), "black-hole")
    assert (finding.switch, finding.rule.endswith("actions=drop")) == (switch, True)


def test_a_flow_that_has_lost_a_rule_on_its_way_is_a_black_hole(network):
    for rule in network["d"].rules(Table.RETURNS):
        if rule.cookie:
            del network["d"].entries[rule.key]
    finding = only(verified(network), "black-hole")
    assert (finding.flow, finding.switch) == (1, "d")


def test_a_changed_group_is_named(network):
    key = GroupKey(port(network, "a", "b"))
    network["a"].entries[key] = Group(key, ((0, (("output", key.id),)), (0, ())), "select")
    assert only(verified(network), "black-hole").rule.startswith(f"group_id={key.id},type=select")


def test_an_action_that_cannot_be_followed_is_a_finding(network):
    add(network, "a", Table.PORTS, [(f"{UNKNOWN}ct", 0)], Table.CLASSES, **VIDEO)
    assert only(verified(network), "unknown-action").rule.endswith(f"actions=ct,goto_table:{Table.CLASSES:d}")


def test_a_rule_that_harms_nothing_is_listed_and_is_no_finding(network):
    add(network, "a", Table.PORTS, goto=Table.CLASSES, **VIDEO)
    result = verified(network)
    assert (result.clean, [(each.switch, each.kind) for each in result.differences]) == (True, [("a", "unexpected")])


@pytest.mark.parametrize("fail_open", [False, True])
def test_what_the_policy_drops_or_lets_round_is_no_finding(fail_open):
    network = Network(ring(classes=[video(fail_open=fail_open)], demands=[feed(rate=500, match={"protocol": "tcp"})]))
    network.send(network.packet())
    for name in "north", "south":
        network.machines[name].alive = False
    network.run(5)
    network.send(network.packet(src_port=49152))
    flow = network.flow(network.packet())
    assert (flow.bypassed, flow.state) == ((True, "active") if fail_open else (False, "failed"))
    assert verified(network).clean


@pytest.mark.parametrize("reason", ["not connected", "did not answer"])
def test_a_switch_that_cannot_be_read_is_named(network, reason):
    if reason == "not connected":
        network.disconnect(network.dpids["b"])
    else:
        network["b"].read_entries = lambda done: None
    result = verified(network)
    assert (result.clean, result.findings, [each.switch for each in result.unread]) == (False, [], ["b"])
    assert reason in result.unread[0].reason


def test_a_check_that_runs_out_of_time_is_not_clean(network, monkeypatch):
    monkeypatch.setattr(verifier, "TIME_LIMIT", -1)
    result = verified(network)
    assert (result.clean, result.complete) == (False, False)


def test_a_fault_that_is_gone_at_the_next_reading_is_not_reported(network):
    switch, lost = network["d"], {rule.key: rule for rule in network["d"].rules(Table.RETURNS) if rule.cookie}
    read, readings = switch.read_entries, []

    def read_entries(done):
        readings.append(done)
        read(lambda found: done([each for each in found if len(readings) > 1 or each.key not in lost]))

    switch.read_entries = read_entries
    assert (verified(network).clean, len(readings)) == (True, 2)


def test_those_who_ask_during_a_check_get_the_next(network):
    shared, reports = verifier.Verifier(network.controller), []
    shared.verify(reports.append)
    network.exchange()
    add(network, "a", Table.PORTS, **VIDEO)
    shared.verify(reports.append)
    shared.verify(reports.append)
    network.run(3)
    assert [bool(report.findings) for report in reports] == [False, True, True]
    assert reports[1] is reports[2]


@pytest.mark.parametrize("seed", range(2))
def test_a_network_is_clean_after_any_faults_and_while_flows_come_and_go(seed, tmp_path):
    machine, choose = Machine(seed, tmp_path / "state.db"), random.Random(seed).choice

    def churn():
        for _ in range(3):
            choose([machine.arrive, machine.arrive, machine.reserve, machine.release, machine.go_idle])()
            machine.network.exchange(rounds=1)

    for _ in range(4):
        for _ in range(3):
            machine.step()
        machine.network.fail_store(False)
        settle(machine)
        result = verified(machine.network, churn)
        assert (result.findings, result.unread, result.differences) == ([], [], [])
