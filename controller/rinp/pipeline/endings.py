"""The rules for services' addresses, and for the ports of the compute hosts at which flows end."""

from collections.abc import Iterable, Iterator

from rinp.pipeline.owners import NO_CHAIN
from rinp.pipeline.punts import CHECKERS, punt_rules
from rinp.pipeline.rules import EXACT, Key, Rule, RuleKey, Table, also, exact
from rinp.pipeline.selector import Selector, address_field

ABOVE_GUARDS = 999
"""The priority of the rules that a guard leaves their packets to, such as that for the replies of a flow."""
EARLIER_CLASS_PRIORITY, BULK_PRIORITY = ABOVE_GUARDS - 1, ABOVE_GUARDS - 2
"""Of the rules that keep packets from the gates of a service's bulk classes, and of those gates."""

_GUARD_PRIORITY = BULK_PRIORITY - 1
"""Above that of any reservation or demand."""
_CHECK_PRIORITY = 41


def guard_rules(port: int, selectors: Iterable[Selector]) -> Iterator[Rule]:
    """These packets start at the host, so no broad rule may take them for ones that have passed their chain."""
    for selector in selectors:
        for each in selector._replace(vlan=None).per_family():
            for match in each.fields(), each.fragment_fields():
                key = RuleKey(Table.RETURNS, _GUARD_PRIORITY, also(match, ("in_port", port, EXACT)))
                yield Rule(key, goto=Table.PUNT)


def address_guard(address: int) -> Rule:
    """No broad rule takes a packet for a service into a chain, where a host that holds the address could keep it."""
    match = also(Selector.from_host(address).reversed().fields(), ("metadata", 0, NO_CHAIN))
    return Rule(RuleKey(Table.FLOWS, _GUARD_PRIORITY, match), goto=Table.PUNT)


def is_guard(key: Key) -> bool:
    return key[:2] in ((Table.RETURNS, _GUARD_PRIORITY), (Table.FLOWS, _GUARD_PRIORITY))


def check_rules(port: int, meter: int) -> Iterator[Rule]:
    """Give the controller the answers to its checks of a service, and a check that the host has only forwarded."""
    for family, address in CHECKERS.items():
        for end in "src", "dst":
            match = also(exact(in_port=port, eth_type=family), address_field(end, address))
            yield Rule(RuleKey(Table.PORTS, _CHECK_PRIORITY, match), goto=Table.PUNT)
    yield from punt_rules(port, "check", meter)
