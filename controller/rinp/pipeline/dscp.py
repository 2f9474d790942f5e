"""Keeps the sender's DSCP while a mark has that field.

A function keeps little else that a switch can write, so the DSCP goes into the TTL: a set top bit, its six bits, and a
set lowest bit for the function to take off. The packet then goes on with a TTL of 32. Only one that came with at least
that is treated so, and so no TTL ever grows and no routing loop lasts. A DSCP of 0 needs no room, and its TTL stays.
"""

from collections.abc import Iterator

from rinp.pipeline.marks import LAST_VISIT, RESERVED
from rinp.pipeline.rules import IPV4, IPV6, TTL, WAS_MARKED, Action, Rule, RuleKey, Table, also, call, exact

RESTORED_TTL = 32

SAVE, SAVE_IF_RESERVED, RESTORE = map(call, (Table.SAVE_DSCP, Table.RESERVED_DSCP, Table.RESTORE_DSCP))
"""For a leg that ends at a function with a mark, for one without, and for a packet that comes back."""

_TOP_BIT = 0x80


def _rules(family: int) -> Iterator[Rule]:
    def key(table: Table, priority: int, ttl_bit: int = 0, **fields: int) -> RuleKey:
        return RuleKey(table, priority, also(exact(eth_type=family, **fields), *[(TTL, ttl_bit, ttl_bit)][:ttl_bit]))

    yield Rule(key(Table.SAVE_DSCP, 5, _TOP_BIT, ip_dscp=0), (("nw_ttl", _TOP_BIT - 1),))
    yield Rule(key(Table.SAVE_DSCP, 4, ip_dscp=0))
    for priority, bit in enumerate((RESTORED_TTL, 2 * RESTORED_TTL, _TOP_BIT), 1):
        yield Rule(key(Table.SAVE_DSCP, priority, bit), (("nw_ttl", _TOP_BIT | 1), ("save_dscp", 0)))
    for value in RESERVED:
        yield Rule(key(Table.RESERVED_DSCP, 1, ip_dscp=value), (SAVE, ("ip_dscp", LAST_VISIT)))
    restore: tuple[Action, ...] = ("restore_dscp", 0), ("nw_ttl", RESTORED_TTL), ("read_ttl", 0)
    yield Rule(key(Table.RESTORE_DSCP, 2, _TOP_BIT, **{WAS_MARKED: 1}), restore)
    yield Rule(key(Table.RESTORE_DSCP, 1, **{WAS_MARKED: 1}), (("ip_dscp", 0),))


FIXED_RULES = [*_rules(IPV4), *_rules(IPV6)]
