"""The rules that say who owns a packet from a host.

They put a tag in the packet's metadata, and a tag stands for one chain. A tagged packet goes on only by a rule for that
tag. An untagged one is owed no chain, and one rule here is the only way to plain forwarding.
"""

import hashlib
from functools import lru_cache

from rinp.pipeline.rules import EXACT, Action, Rule, RuleKey, Table, also, exact
from rinp.pipeline.selector import Selector

NO_CLASS = 0
"""Classes are numbered from 1."""

UNCLASSIFIED = RuleKey(Table.REQUESTS, 1, exact(metadata=0))
FIXED_RULES = [
    Rule(RuleKey(Table.CLASSES, 0), goto=Table.REQUESTS),
    Rule(RuleKey(Table.REQUESTS, 0), goto=Table.MARKS),
    Rule(UNCLASSIFIED, goto=Table.HOSTS),
]

_HIGHEST_PRIORITY = 65_535
_REQUEST_PRIORITY, _FRAGMENT_PRIORITY, _SOURCE_PRIORITY = 10, 1000, 1001


@lru_cache(maxsize=1024)
def tag_for(*identity: object) -> int:
    """A number that is never 0, and the same in every run for the same plain values."""
    return int.from_bytes(hashlib.blake2b(repr(identity).encode(), digest_size=8).digest(), "big") | 1


def class_rule(selector: Selector, order: int, number: int, tag: int) -> Rule:
    """Of the rules that match a packet, that of the lowest `order` wins."""
    key = RuleKey(Table.CLASSES, _HIGHEST_PRIORITY - order, selector.fields())
    return Rule(key, (("reg1", number), ("metadata", tag)), Table.REQUESTS)


def request_rule(selector: Selector, rank: int, in_class: int, tag: int | None) -> Rule:
    """Takes packets of one class, or of none, for a reservation or a demand. Without a tag, it drops them."""
    key = RuleKey(Table.REQUESTS, _REQUEST_PRIORITY + rank, also(selector.fields(), ("reg1", in_class, EXACT)))
    actions: tuple[Action, ...] = () if tag is None else (("metadata", tag),)
    return Rule(key, actions, Table.MARKS if actions else None)


def fragment_rule(selector: Selector) -> Rule:
    """Drops the fragments that may belong to a reservation or a demand with ports, which cannot see them."""
    return Rule(RuleKey(Table.REQUESTS, _FRAGMENT_PRIORITY, selector.fragments().fields()))


def source_rule(address: int) -> Rule:
    """Stops all that comes from an address, on a switch that lacks the rules for its reservations and demands."""
    return Rule(RuleKey(Table.REQUESTS, _SOURCE_PRIORITY, Selector.from_host(address).fields()), goto=Table.PUNT)
