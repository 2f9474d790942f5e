"""`rinp verify` on Open vSwitch, with rules added by ovs-ofctl."""

import json
from contextlib import ExitStack, contextmanager

import pytest

from rinp.lab import Lab, wait_for
from tests.cli.commands import rinp
from tests.live.support import flow_of, log, network, reserved, rules

pytestmark = pytest.mark.live

COOKIE = "cookie=0x7777"
SENSOR = "udp,tp_dst=5000"


@pytest.fixture(scope="module")
def lab():
    """With no audit to take the rules away again, and one flow from alice to bob through gate and media."""
    scenario = network("mesh")
    settings = scenario.controller.model_copy(update={"audit_interval": 1e6, "idle_timeout": 600})
    with Lab(scenario.model_copy(update={"controller": settings})) as lab:
        stream = lab.traffic.stream("alice", "bob", 5000, count=1)
        flow_of(lab, stream)
        yield lab
        assert "Traceback" not in log(lab)


@contextmanager
def added(lab, *placed):
    for switch, rule in placed:
        lab.ofctl("add-flow", switch, f"{COOKIE},priority=65535,{rule}")
    try:
        yield
    finally:
        for switch, _ in placed:
            lab.ofctl("del-flows", switch, f"{COOKIE}/-1")


def verify(lab, capsys, *flags):
    status, output, _ = rinp(capsys, "verify", "--url", lab.controller.url, *flags)
    return status, json.loads(output) if flags else output


def test_a_busy_network_with_symmetric_flows_and_long_chains_is_clean(lab, capsys):
    with ExitStack() as stack:
        stack.enter_context(reserved(lab, "alice", "zoe", 6000, chain=[{"function": "inspect", "work": 1}]))
        flow_of(lab, stack.enter_context(lab.traffic.connect("alice", "zoe", 443)))
        for target, port in ("carol", 5004), ("zoe", 5005), ("carol", 5006):
            stack.enter_context(lab.traffic.stream("mallory", target, port, interval=0.05)).wait_until_sent(3)
        status, result = verify(lab, capsys, "--json")
    assert (status, result["findings"], result["differences"], result["switches"]) == (0, [], [], 9)


def test_a_bypass_that_real_packets_take_is_shown_with_its_rule(lab, capsys):
    with added(lab, ("a", f"{SENSOR},nw_dst={lab.address('zoe')},actions=goto_table:20")):
        before = lab.counts("gate").functions
        assert lab.traffic.stream("alice", "zoe", 5000, count=1).finish(patience=10).received == 1
        assert lab.counts("gate").functions == before
        status, output = verify(lab, capsys)
        assert rules(lab, "a", f"{COOKIE}/-1")
    assert status == 1
    assert "Skipped step: it gets through without firewall; the class sensor is owed firewall, inspect." in output
    assert f"-> {lab.address('zoe')}:5000" in output
    assert "on a, not sent by the controller: table=0,priority=65535," in output
    wait_for(lambda: verify(lab, capsys)[0] == 0, "a clean result")


@pytest.mark.parametrize(
    ("kind", "shown", "placed"),
    [
        ("skipped-step", "udp_src=777", [("a", f"{SENSOR},tp_src=777,actions=resubmit(,20)")]),
        ("skipped-step", "output:normal", [("d", "tcp,tp_dst=0x50/0xfff0,actions=NORMAL")]),
        ("skipped-step", "output:flood", [("d", "ip,nw_tos=40,actions=write_actions(FLOOD)")]),
        ("skipped-step", "tcp_flags=2/2", [("a", "tcp,tcp_flags=+syn,actions=goto_table:20")]),
        ("skipped-step", "ip_frag", [("a", "ip,nw_frag=later,actions=goto_table:20")]),
        ("skipped-step", "vlan_vid", [("a", "ip,dl_vlan=7,actions=pop_vlan,goto_table:20")]),
        ("skipped-step", "udp_dst:53", [("a", f"{SENSOR},actions=set_field:53->udp_dst,goto_table:12")]),
        ("skipped-step", "metadata:0x0000", [("a", "table=12,udp,actions=write_metadata:0,goto_table:13")]),
        (
            "skipped-step",
            "reg5=4",
            [
                ("a", "ip,nw_ttl=9,actions=load:1->NXM_NX_REG5[2],goto_table:5"),
                ("a", "table=5,reg5=4,actions=goto_table:20"),
            ],
        ),
        ("loop", "output:in_port", [("c", "mpls,actions=IN_PORT"), ("d", "mpls,actions=IN_PORT")]),
        ("black-hole", "actions=drop", [("spur", f"{SENSOR},actions=drop")]),
        ("black-hole", "tcp_dst=22", [("z", "table=25,tcp,tp_dst=22,actions=drop")]),
        ("unknown-action", "actions=ct", [("a", f"{SENSOR},actions=ct(table=20)")]),
    ],
)
def test_a_rule_added_by_hand_is_caught(lab, capsys, kind, shown, placed):
    with added(lab, *placed):
        status, result = verify(lab, capsys, "--json")
    found = [(each["kind"], each["rule"]) for each in result["findings"] if each["unexpected"]]
    assert status == 1
    assert [rule for each, rule in found if each == kind and shown in rule], found


def test_a_group_added_by_hand_is_followed(lab, capsys):
    lab.ofctl("add-group", "a", "group_id=900,type=select,bucket=resubmit(,12),bucket=resubmit(,20)")
    try:
        with added(lab, ("a", f"{SENSOR},actions=group:900")):
            _, result = verify(lab, capsys, "--json")
    finally:
        lab.ofctl("del-groups", "a", "group_id=900")
    assert [(each["kind"], each["rule"][:24]) for each in result["findings"]] == [
        ("skipped-step", "group_id=900,type=select")
    ]


def test_a_split_demand_is_clean():
    with Lab(network("uneven")) as lab:
        match = {"src": lab.address("alice"), "dst": lab.address("bob")}
        chain = [{"function": "inspect", "work": 10}, {"function": "forget", "work": 1}]
        lab.controller.call("PUT", "demands/bulk", {"from": "a", "to": "d", "rate": 70, "chain": chain, "match": match})
        lab.controller.call("POST", "plans")
        wait_for(lambda: rules(lab, "a", "table=19"), "the demand to be split", 180)
        result = lab.controller.get("verification")
    assert (result["clean"], result["findings"], result["differences"]) == (True, [], [])
