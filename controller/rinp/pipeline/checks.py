"""What a packet that has an owner must pass before it gets labels: its destination, and its size."""

from rinp.pipeline.macs import TO_GROUP
from rinp.pipeline.owners import NO_CHAIN
from rinp.pipeline.rules import DIRECT, TOO_LARGE, Action, Rule, RuleKey, Table, also, call, exact
from rinp.pipeline.selector import address_field, family_of

GROUP_OWED_CHAIN = RuleKey(Table.CHECKS, 2, (TO_GROUP,))
"""No function forwards a broadcast or a multicast, so one that is owed a chain is dropped."""
FIXED_RULES = [
    Rule(RuleKey(Table.CHECKS, 3, also((TO_GROUP,), ("metadata", NO_CHAIN, NO_CHAIN))), goto=Table.HOSTS),
    Rule(GROUP_OWED_CHAIN),
    Rule(RuleKey(Table.CHECKS, 0), goto=Table.MARKS),
    Rule(RuleKey(Table.DIRECT, 0), goto=Table.FLOWS),
    Rule(RuleKey(Table.SIZE, 1, exact(**{TOO_LARGE: 1})), (call(Table.PUNT), ("exit", 0))),
]


def size_check(largest_frame: int | None) -> tuple[Action, ...]:
    """A rule that starts with these sends a larger frame to the controller, and does no more with it."""
    return (("check_size", largest_frame), call(Table.SIZE)) if largest_frame else ()


def without_size_check(actions: tuple[Action, ...]) -> tuple[int | None, tuple[Action, ...]]:
    """The largest frame that a rule takes, and its other actions."""
    return (actions[0][1], actions[2:]) if actions[0][0] == "check_size" else (None, actions)


def direct_rule(ip: int, vlan: int, mac: int) -> Rule:
    """Notes that a packet is addressed to the owner of its destination, and not to a router."""
    match = also(exact(eth_type=family_of(ip), vlan_vid=vlan, eth_dst=mac), address_field("dst", ip))
    return Rule(RuleKey(Table.DIRECT, 1, match), ((DIRECT, 1),), Table.FLOWS)
