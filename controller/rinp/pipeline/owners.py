"""The rules that say who owns a packet from a host.

They put a tag in the packet's metadata, and a tag stands for one chain. A tagged packet goes on only by a rule for that
tag. An untagged one is owed no chain, and one rule here is the only way to plain forwarding.
"""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

from rinp.model.traffic import WITH_PORTS
from rinp.pipeline.rules import EXACT, VLAN_TYPES, WHOLE, Action, Rule, RuleKey, Table, also, exact
from rinp.pipeline.selector import Selector

NO_CLASS = 0
"""Classes are numbered from 1."""
NO_CHAIN = 2
"""The bit that is set in the tag of an empty chain."""

UNCLASSIFIED = RuleKey(Table.REQUESTS, 1, exact(metadata=0))
FIXED_RULES = [
    Rule(RuleKey(Table.CLASSES, 0), goto=Table.REQUESTS),
    Rule(RuleKey(Table.REQUESTS, 0), goto=Table.CHECKS),
    Rule(UNCLASSIFIED, goto=Table.HOSTS),
]

_HIGHEST_PRIORITY = 65_535
_REQUEST_PRIORITY, _FRAGMENT_PRIORITY, _SOURCE_PRIORITY = 10, 2000, 2001

_DAMAGED = [
    match
    for each in Selector(0, 0, None, None, None, 0, 0, None, None).per_family()
    for match in (
        each._replace(protocol=0).fields(),
        *(
            also(each._replace(protocol=number, src_port=0, dst_port=0).fields(), WHOLE)
            for number in sorted(WITH_PORTS)
        ),
    )
]
"""A switch reads the fields of a header that is cut short as 0."""
UNREADABLE = [
    *(Rule(RuleKey(Table.CLASSES, _HIGHEST_PRIORITY, exact(eth_type=kind))) for kind in VLAN_TYPES),
    *(Rule(RuleKey(Table.CLASSES, _HIGHEST_PRIORITY, match), goto=Table.PUNT) for match in _DAMAGED),
]
"""Where there are chains, these stop what hides its class: a second VLAN tag, or headers that are damaged."""


@lru_cache(maxsize=1024)
def tag_for(functions: Sequence[str], *identity: object) -> int:
    """A number that is never 0, and the same in every run for the same plain values."""
    digest = hashlib.blake2b(repr((functions, identity)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "big") & ~NO_CHAIN | NO_CHAIN * (not functions) | 1


def class_rules(selector: Selector, order: int, number: int, tag: int) -> Iterator[Rule]:
    """Of the rules that match a packet, that of the lowest `order` wins."""
    for each in selector.per_family():
        key = RuleKey(Table.CLASSES, _HIGHEST_PRIORITY - 2 - order, each.fields())
        yield Rule(key, (("reg1", number), ("metadata", tag)), Table.REQUESTS)


def class_fragment_rules(selector: Selector, has_chain: bool) -> Iterator[Rule]:
    """A fragment that may be owed a chain goes to the controller, which knows its datagram. Others have no class."""
    for each in selector.per_family():
        key = RuleKey(Table.CLASSES, _HIGHEST_PRIORITY - (not has_chain), each.fragment_fields())
        yield Rule(key, goto=Table.PUNT if has_chain else Table.REQUESTS)


def unknown_source_rules(mac: int, selectors: Iterable[Selector], order: int) -> Iterator[Rule]:
    """Send these packets of a rewriting host to the controller, unless a rule of a lower `order` knows their source."""
    sender = "eth_src", mac, EXACT
    for each in (each for selector in selectors for each in selector.per_family()):
        yield Rule(RuleKey(Table.CLASSES, _HIGHEST_PRIORITY - 2 - order, also(each.fields(), sender)), goto=Table.PUNT)
        yield Rule(RuleKey(Table.CLASSES, _HIGHEST_PRIORITY, also(each.fragment_fields(), sender)), goto=Table.PUNT)


def request_rule(selector: Selector, rank: int, in_class: int, tag: int | None) -> Rule:
    """Takes packets of one class, or of none, for a reservation or a demand. Without a tag, it drops them."""
    key = RuleKey(Table.REQUESTS, _REQUEST_PRIORITY + rank, also(selector.fields(), ("reg1", in_class, EXACT)))
    actions: tuple[Action, ...] = () if tag is None else (("metadata", tag),)
    return Rule(key, actions, Table.CHECKS if actions else None)


def fragment_rule(selector: Selector) -> Rule:
    """Sends the fragments that may belong to a reservation or a demand to the controller."""
    return Rule(RuleKey(Table.REQUESTS, _FRAGMENT_PRIORITY, selector.fragment_fields()), goto=Table.PUNT)


def source_rule(address: int) -> Rule:
    """Stops all that comes from an address, on a switch that lacks the rules for its reservations and demands."""
    return Rule(RuleKey(Table.REQUESTS, _SOURCE_PRIORITY, Selector.from_host(address).fields()), goto=Table.PUNT)
