"""What a packet that has an owner must pass before it gets labels: its destination, and its size."""

from rinp.pipeline.macs import TO_GROUP
from rinp.pipeline.owners import NO_CHAIN
from rinp.pipeline.rules import DIRECT, Rule, RuleKey, Table, also, exact
from rinp.pipeline.selector import address_field, family_of

LABEL_ROOM = 12
"""Bytes of the two labels of a leg, and of the one of local repair."""

GROUP_OWED_CHAIN = RuleKey(Table.CHECKS, 2, (TO_GROUP,))
"""No function forwards a broadcast or a multicast, so one that is owed a chain is dropped."""
FIXED_RULES = [
    Rule(RuleKey(Table.CHECKS, 3, also((TO_GROUP,), ("metadata", NO_CHAIN, NO_CHAIN))), goto=Table.HOSTS),
    Rule(GROUP_OWED_CHAIN),
    Rule(RuleKey(Table.CHECKS, 0), goto=Table.MARKS),
    Rule(RuleKey(Table.DIRECT, 0), goto=Table.FLOWS),
]


def size_rule(largest_frame: int) -> Rule:
    """The table MARKS sends a larger one to the controller."""
    return Rule(RuleKey(Table.CHECKS, 1), (("check_size", largest_frame),), Table.MARKS)


def direct_rule(ip: int, vlan: int, mac: int) -> Rule:
    """Notes that a packet is addressed to the owner of its destination, and not to a router."""
    match = also(exact(eth_type=family_of(ip), vlan_vid=vlan, eth_dst=mac), address_field("dst", ip))
    return Rule(RuleKey(Table.DIRECT, 1, match), ((DIRECT, 1),), Table.FLOWS)
