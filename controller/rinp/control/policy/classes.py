"""Which class a packet belongs to."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count
from operator import attrgetter
from typing import NamedTuple

from rinp.model.addresses import LINK_LOCAL, host_mask, is_within
from rinp.model.endings import Functions, rewritten, split
from rinp.model.network import ComputeHost, Ending
from rinp.model.traffic import Step, TrafficClass
from rinp.pipeline.index import SelectorIndex
from rinp.pipeline.owners import NO_CLASS, class_fragment_rules, class_rules, tag_for, unknown_source_rules
from rinp.pipeline.rules import Rule
from rinp.pipeline.selector import Selector, family_of


@dataclass(frozen=True, slots=True, eq=False)
class Region:
    """Packets that a class claims: its match, or its replies if it is symmetric."""

    traffic: TrafficClass
    number: int
    """Of the class."""
    order: int
    selector: Selector
    is_reply: bool
    functions: tuple[str, ...]
    """In the order in which these packets must pass them."""
    tag: int
    ending: Ending | None = None
    """How its flows end at the host of their last step. `traffic` then has the steps up to that one."""
    onward: tuple[Step, ...] = ()
    """The steps that rewritten packets have left."""


class Rewriter(NamedTuple):
    """A compute host that gives packets its own address."""

    functions: tuple[str, ...]
    """Those with which it does."""
    mac: int | None
    addresses: tuple[int, ...]


def class_tag(traffic: TrafficClass, ending: Ending | None = None) -> int:
    """Classes of flows with the same chain share one. The rules of a bulk class take its own packets only."""
    functions = tuple(step.function for step in traffic.chain)
    own = (traffic.name, *Selector.of(traffic.match)) if traffic.carry == "bulk" else ()
    return tag_for(functions, ending or "class", traffic.symmetric, traffic.fail_open, *own)


class Classes:
    """The first class that matches a packet owns it. A symmetric class matches its replies, in the same position.

    What a rewriting host sends, and what is sent to it, comes before all classes if it could have been rewritten.
    """

    def __init__(
        self, classes: Iterable[TrafficClass], functions: Functions | None = None, rewriters: Iterable[Rewriter] = ()
    ) -> None:
        self.regions: list[Region] = []
        self._index = SelectorIndex[Region]()
        self._functions, numbered = functions or {}, list(enumerate(classes, NO_CLASS + 1))
        self._rewriting = [
            (split(traffic.chain, self._functions)[0][-1].function, traffic, onward, number + len(numbered))
            for number, traffic in numbered
            if (onward := rewritten(traffic, self._functions))
        ]
        self._orders = count()
        sent = {rewriter.mac: list(self._add_rewritten(rewriter)) for rewriter in rewriters}
        order = next(self._orders) if sent else 0
        self.unknown_source_rules = {
            mac: list(unknown_source_rules(mac, each, order)) for mac, each in sent.items() if mac
        }
        """For the MAC address of each rewriting host, those that stop what it sends from an address that is new."""
        for number, traffic in numbered:
            self._add(traffic, number, Selector.of(traffic.match))
        self.has_endings = any(region.ending for region in self.regions)

    def _add(self, traffic: TrafficClass, number: int, match: Selector) -> None:
        steps, ending, onward = split(traffic.chain, self._functions)
        traffic = traffic.model_copy(update={"chain": steps}) if onward else traffic
        functions = tuple(step.function for step in steps)
        tag = class_tag(traffic, ending)
        directions = [(match, False, functions), (match.reversed(), True, functions[::-1])][: 1 + traffic.symmetric]
        for selector, is_reply, due in directions:
            order = next(self._orders)
            self.regions.append(Region(traffic, number, order, selector, is_reply, due, tag, ending, onward))
            self._index.add(selector, self.regions[-1])

    def _add_rewritten(self, rewriter: Rewriter) -> Iterator[Selector]:
        """Gives the packets that it may send on, from any address."""
        for function, _, onward, number in self._rewriting:
            if function in rewriter.functions:
                yield (match := Selector.of(onward.match))
                for address in rewriter.addresses:
                    if match.family in (None, family := family_of(address)) and not is_within(address, *LINK_LOCAL):
                        self._add(
                            onward, number, match._replace(src=address, src_mask=host_mask(address), family=family)
                        )

    def rewritten_by(self, host: ComputeHost) -> list[Selector]:
        """What a host may send that it was not given: rewritten packets, and replies as they were before that."""
        return [
            selector
            for function, traffic, onward, _ in self._rewriting
            if host.can_end(function)
            for selector in (
                Selector.of(onward.match)._replace(vlan=None),
                Selector.of(traffic.match).reversed()._replace(vlan=None),
            )
        ]

    def overlapping(self, selector: Selector) -> list[Region]:
        """In order. For a single packet, the first is where it belongs."""
        return sorted(self._index.overlapping(selector), key=attrgetter("order"))

    def first(self, packet: Selector) -> Region | None:
        """Where a packet belongs."""
        first = None
        for region in self._index.overlapping(packet):
            if first is None or region.order < first.order:
                first = region
        return first

    def around(self, selector: Selector) -> Region | None:
        """The first class whose match holds the whole selector."""
        holding = (each for each in self.overlapping(selector) if each.selector.contains(selector))
        return next((each for each in holding if not each.is_reply), None)

    @cached_property
    def rules(self) -> list[Rule]:
        rules: list[Rule] = []
        for region in self.regions:
            rules += class_rules(region.selector, region.order, region.number, region.tag)
            rules += class_fragment_rules(region.selector, bool(region.functions))
        return list(dict.fromkeys(chain(rules, *self.unknown_source_rules.values())))
