"""Keeps a connection of a bulk class on its compute hosts, with the switches' own connection tracking.

A pin is a number for those hosts. The ingress stores it with a new connection, and the egress does so for the replies.
"""

import zlib
from collections.abc import Iterator
from functools import lru_cache

from rinp.pipeline.macs import PIN_MAC, TAG_MAC
from rinp.pipeline.rules import DIRECT, WHOLE, Action, Rule, RuleKey, Table, also, call, exact
from rinp.pipeline.selector import Selector

Pinned = tuple[tuple[str, str], ...]
"""The functions that must stay where they are, in the order of the chain, each with its host."""

NO_PIN = 0

_QUESTION = 1
"""The metadata of a packet with which the controller asks for a connection's pin."""
_WATCHED = 2
"""A bit of DIRECT."""
_WATCH_PRIORITY = 10


@lru_cache(maxsize=4096)
def pin_of(hosts: Pinned) -> int:
    return zlib.crc32(repr(hosts).encode()) or 1 if hosts else NO_PIN


def store_pin(zone: int, pin: int) -> Action:
    """Each switch has its own zone, since several may share a datapath."""
    return "pin", zone << 32 | pin


def pin_address(pin: int, tag: int) -> int:
    """The source address on the last leg, which tells the egress the pin and the VLAN tag."""
    return PIN_MAC | (pin + tag) % 2**32


@lru_cache(maxsize=4096)
def egress_rules(zone: int, pin: int, tag: int, family: int) -> list[Rule]:
    """Fragments are left out: connection tracking would hold them back."""
    restore: tuple[Action, ...] = (("eth_src", TAG_MAC | tag), ("push_vlan", 0), ("restore_tag", 0)) if tag else ()
    match = exact(eth_src=pin_address(pin, tag), eth_type=family)
    return [
        Rule(RuleKey(Table.TAGS, 3, also(match, WHOLE)), (store_pin(zone, pin), *restore), Table.DELIVER),
        Rule(RuleKey(Table.TAGS, 2, match), restore, Table.DELIVER),
    ]


def watch_rules(zone: int, replies: Selector) -> Iterator[Rule]:
    """Show the ingress the replies that take no chain. It would soon forget a connection that it sees one half of."""
    for selector in replies.per_family():
        for table in Table.HOSTS, Table.DELIVER:
            key = RuleKey(table, _WATCH_PRIORITY, also(selector.fields(), WHOLE, (DIRECT, 0, _WATCHED)))
            yield Rule(key, (("watch", zone), (DIRECT, _WATCHED), call(table)))


def question(zone: int) -> list[Action]:
    """For a packet-out. The packet comes back with its connection's pin in its source address."""
    return [("metadata", _QUESTION), ("track", zone << 8 | Table.PINS)]


@lru_cache(maxsize=4096)
def answer_rule(pin: int) -> Rule:
    match = exact(metadata=_QUESTION, ct_mark=pin) if pin else exact(metadata=_QUESTION)
    return Rule(RuleKey(Table.PINS, 1 + bool(pin), match), (("eth_src", PIN_MAC | pin), call(Table.PUNT)))


def answered_pin(mac: int) -> int | None:
    return mac ^ PIN_MAC if mac >> 32 == PIN_MAC >> 32 else None
