"""What is packed by hand is held to the framework's own encoder."""

import struct
from types import SimpleNamespace
from typing import get_args

import pytest

from rinp.openflow import decode, wire
from rinp.openflow.wire import ofp, parser
from rinp.pipeline.rules import CONTROLLER, MOVES, MPLS, Rule, RuleKey, Table, Verb, call
from rinp.pipeline.selector import Selector

DATAPATH = SimpleNamespace(ofproto=ofp, ofproto_parser=parser)


def test_a_rule_is_what_the_framework_would_send():
    selector = Selector(0x0A000000, 0x0A000103, 17, None, 5004, 0xFFFFFF00, vlan=None)
    rule = Rule(RuleKey(Table.FLOWS, 77, selector.fields()), (("push", 400_123), ("group", 3)), Table.LABELS, 9, 42, 10)
    actions = [
        parser.OFPActionPushMpls(MPLS),
        parser.OFPActionSetField(mpls_label=400_123),
        parser.OFPActionSetMplsTtl(255),
        parser.OFPActionGroup(3),
    ]
    match = {"ipv4_src": ("10.0.0.0", "255.255.255.0"), "ipv4_dst": "10.0.1.3", "ip_proto": 17, "udp_dst": 5004}
    theirs = parser.OFPFlowMod(
        DATAPATH,
        cookie=42,
        table_id=Table.FLOWS,
        idle_timeout=10,
        priority=77,
        flags=ofp.OFPFF_SEND_FLOW_REM,
        match=parser.OFPMatch(eth_type=0x800, **match),
        instructions=[
            parser.OFPInstructionMeter(9),
            parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions),
            parser.OFPInstructionGotoTable(Table.LABELS),
        ],
    )
    theirs.serialize()
    assert wire.apply(rule, False) == (ofp.OFPT_FLOW_MOD, bytes(theirs.buf[8:]))


@pytest.mark.parametrize(
    "fields", [{}, {"eth_src": ("02:00:00:00:00:00", "ff:00:00:00:00:00")}, {"eth_type": 0x86DD, "ipv6_src": "::1"}]
)
def test_an_alien_rule_is_deleted_by_its_own_match(fields):
    match = bytearray()
    parser.OFPMatch(**fields).serialize(match, 0)
    record = (48 + len(match)).to_bytes(2, "big") + bytes([200]) + bytes(9) + b"\0\7" + bytes(34) + match
    ((key, _),) = wire.read_entries(ofp.OFPMP_FLOW, bytes(16) + record)
    assert (key.table, key.priority, wire.delete(key)[1][40:]) == (200, 7, match)


def test_a_rule_is_decoded_as_it_was_sent():
    actions = [("in_port", 0), ("eth_src", 5), ("eth_dst", 6), ("ip_dscp", 7), ("reg1", 8), ("metadata", 2**63 + 1)]
    actions += [("hash", 9), ("push", 16_001), ("swap", 16_002), ("decrement", 0), ("pop", MPLS), ("group", 3)]
    actions += [(verb, 0) for verb in (*MOVES, "push_vlan", "pop_vlan", "exit")] + [
        ("flag_source", 1),
        call(Table.PUNT),
    ]
    actions += [(field, 5) for field in ("mpls_tc", "nw_ttl", "reg3", "reg5", "reg6", "reg7")] + [("check_size", 1502)]
    actions += [
        ("report", 4),
        ("reg2", 16_001),
        ("watch", 16_001),
        ("track", 16_001 << 8 | Table.ENDS),
        ("pin", 16_001 << 32 | 7),
    ]
    actions += [("share", 3), ("output", CONTROLLER), ("answer_arp", 0)]
    assert {verb for verb, _ in actions} == set(get_args(Verb))
    key = RuleKey(Table.FLOWS, 77, Selector(0x0A000000, 0x0A000103, 17, None, 5004, 0xFFFFFF00).fields())
    rule = Rule(key, tuple(actions), Table.LABELS, 9, 42, 10, 20)
    body = wire.apply(rule, False)[1][40:]
    record = struct.pack("!HB9xHHH6xQ16x", 48 + len(body), Table.FLOWS, 77, 10, 20, 42) + body
    assert list(decode.entries(ofp.OFPMP_FLOW, bytes(16) + record)) == [rule]
