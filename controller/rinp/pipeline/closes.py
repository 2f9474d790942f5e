"""The rules that give the controller a copy of each TCP packet that may end a flow of a class."""

from collections.abc import Iterator, Sequence

from rinp.pipeline.rules import EXACT, Action, Rule, RuleKey, Table, also
from rinp.pipeline.selector import Selector

FIN, SYN, RESET = 0x01, 0x02, 0x04

_TCP = 6
_HIGHEST_PRIORITY = 65_535


def sent_rules(selectors: Sequence[tuple[Selector, bool]], meter: int) -> Iterator[Rule]:
    """For packets from hosts. The first selector that holds a packet says whether it is reported."""
    for order, (selector, is_reported) in enumerate(selectors):
        hides = any(later and selector.overlaps(other) for other, later in selectors[order:])
        actions: tuple[Action, ...] = (("report", meter),) if is_reported else ()
        for key in _keys(Table.NEIGHBOURS, _HIGHEST_PRIORITY - order, selector) if hides else ():
            yield Rule(key, actions, Table.CLASSES)


def returned_rules(selector: Selector, meter: int) -> Iterator[Rule]:
    """For the replies that start at the compute host where their flow ends."""
    for key in _keys(Table.CHECKS, 1, selector._replace(vlan=None)):
        yield Rule(key._replace(match=also(key.match, ("metadata", 0, EXACT))), (("report", meter),), Table.MARKS)


def _keys(table: Table, priority: int, selector: Selector) -> Iterator[RuleKey]:
    for each in selector._replace(protocol=_TCP).per_family() if selector.protocol in (None, _TCP) else ():
        for flag in FIN, RESET:
            yield RuleKey(table, priority, also(each.fields(), ("tcp_flags", flag, flag)))
