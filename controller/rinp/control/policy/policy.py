"""Which chain a packet is owed. The switches' rules, admission, conflicts and traces all follow from this.

A packet belongs to the first class that matches it. A reservation or a demand takes it from that class only if its
match lies wholly inside the class's, and otherwise only takes packets of no class. Among those, the narrowest wins.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import count
from operator import attrgetter

from rinp.control.policy.classes import Classes, Region, Rewriter
from rinp.control.policy.standing import Standing
from rinp.model.endings import Functions
from rinp.model.traffic import TrafficClass
from rinp.online import Refusal
from rinp.pipeline.index import SelectorIndex
from rinp.pipeline.owners import NO_CLASS, fragment_rule, request_rule
from rinp.pipeline.rules import IPV6, Rule
from rinp.pipeline.selector import Selector

Owner = Region | Standing | Refusal | None
"""A refusal means that the packet must be dropped, and None that it is owed no chain."""


class Policy:
    def __init__(self, classes: Iterable[TrafficClass] = (), functions: Functions | None = None) -> None:
        self.classes = Classes(classes, functions)
        self.version = 0
        """Rises with every change."""
        self.standing: dict[str, Standing] = {}
        """By label."""
        self._index = SelectorIndex[Standing]()
        self.chain_starts: Counter[str] = Counter()
        """The switches where reservations and demands with a chain enter, and how many do."""
        self.chain_starts_version = 0
        """Rises when a switch joins or leaves those."""

    @property
    def has_chains(self) -> bool:
        return bool(self.chain_starts) or any(region.functions for region in self.classes.regions)

    def set_classes(self, classes: Iterable[TrafficClass], functions: Functions, rewriters: Iterable[Rewriter]) -> None:
        self.classes, self.version = Classes(classes, functions, rewriters), self.version + 1

    def put(self, standing: Standing) -> None:
        self._count(standing, 1)
        self.remove(standing.label)
        self.standing[standing.label] = standing
        self._index.add(standing.selector, standing)

    def remove(self, label: str) -> None:
        self.version += 1
        if standing := self.standing.pop(label, None):
            self._index.remove(standing.selector, standing)
            self._count(standing, -1)

    def owner(self, packet: Selector, switch: str) -> Owner:
        """Who owns a packet that a host sends into `switch`. A fragment has the ports of its datagram."""
        region = self.classes.first(packet)
        if not self.standing:
            return region
        number = region.number if region else NO_CLASS
        claims = [each for each in self._index.overlapping(packet) if each.applies_at(switch)]
        if not (claims and (claims := [each for each in claims if self._takes(each, number)])):
            return region
        standing = max(claims, key=attrgetter("rank"))
        if standing.refused_below is not None:
            return Refusal("conflict", f"the demand {standing.label} conflicts with another, and is not carried")
        if standing.source != switch:
            return Refusal("wrong-source", f"{standing.label} takes these packets in at {standing.source} only")
        return standing

    def overlapping(self, selector: Selector) -> Iterator[Standing]:
        return self._index.overlapping(selector)

    def is_steered(self, address: int) -> bool:
        """Whether any packet for an address is owed a chain."""
        packets = Selector.from_host(address).reversed()
        return any(each.functions for each in self.classes.overlapping(packets)) or any(
            each.functions for each in self._index.overlapping(packets)
        )

    def rivals(self, standing: Standing) -> list[Standing]:
        """Those in force that a new or changed one conflicts with."""
        return [other for other in self._others(standing) if standing.conflicts_with(other)]

    def colour_for(self, standing: Standing) -> int:
        others = (other for other in self._others(standing) if other.functions and standing.functions)
        taken = {other.colour for other in others if not standing.can_share_colour(other)}
        return next(colour for colour in count() if colour not in taken)

    def class_number(self, standing: Standing) -> int:
        """The class that it is an exception to."""
        region = self.classes.around(standing.selector)
        return region.number if region else NO_CLASS

    def rules(self, standing: Standing) -> Iterator[Rule]:
        """What a switch where it applies must hold."""
        number = self.class_number(standing)
        for selector in standing.selector.per_family():
            if standing.refused_below is None:
                yield request_rule(selector, standing.rank, number, standing.tag)
            elif self._takes(standing, number):
                yield request_rule(selector, standing.rank, number, None)
            if _must_see_fragments(selector, bool(standing.functions), number != NO_CLASS):
                yield fragment_rule(selector)

    def _count(self, standing: Standing, change: int) -> None:
        if standing.functions:
            self.chain_starts_version += standing.source not in self.chain_starts
            self.chain_starts[standing.source] += change
            if not self.chain_starts[standing.source]:
                del self.chain_starts[standing.source]
                self.chain_starts_version += 1

    def _others(self, standing: Standing) -> Iterator[Standing]:
        overlapping = self._index.overlapping(standing.selector)
        return (other for other in overlapping if other.label != standing.label and other.refused_below is None)

    def _takes(self, standing: Standing, number: int) -> bool:
        """A refused demand takes no packet from a class. If it has a chain, it takes the others, to drop them."""
        if standing.refused_below is not None and (number != NO_CLASS or not standing.functions):
            return False
        return self.class_number(standing) == number


def _must_see_fragments(selector: Selector, has_chain: bool, is_exception: bool) -> bool:
    """Whether its own rule would miss fragments that are owed its chain, or take only the first of a datagram."""
    hides_protocol = selector.family == IPV6 and selector.protocol is not None
    if has_chain:
        return selector.has_ports or hides_protocol or is_exception
    return hides_protocol and not selector.has_ports
