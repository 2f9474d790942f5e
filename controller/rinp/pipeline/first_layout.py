"""The tables of release 0.1, as far as a switch that still has them must be understood."""

from collections.abc import Container

from rinp.pipeline.macs import FLOODED, TO_STATION
from rinp.pipeline.marks import RESERVED
from rinp.pipeline.rules import IPV4, Key, Rule, RuleKey, Table, exact

_RETURNS = 1
_ABOVE_ANY_FLOW = 2000


def has_first_layout(keys: Container[Key]) -> bool:
    """These were its rules for packets that no other rule matches."""
    return all(RuleKey(table, 0) in keys for table in (_RETURNS, 2, 3, 5))


def is_from_switches(key: Key) -> bool:
    """Whether a rule takes in plain frames from other switches. Release 0.1 sends none, so it can go in at once."""
    return isinstance(key, RuleKey) and len(key.match) > 1 and not {TO_STATION, FLOODED}.isdisjoint(key.match)


def bridging_rules() -> list[Rule]:
    """Make its table of returning packets hand on those that the present rules have sent to a function."""
    marked = [RuleKey(_RETURNS, _ABOVE_ANY_FLOW, exact(eth_type=IPV4, ip_dscp=mark)) for mark in RESERVED]
    return [Rule(key, goto=Table.MARKS) for key in [*marked, RuleKey(_RETURNS, 0)]]
