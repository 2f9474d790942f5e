"""Which chain a packet is owed. The switches' rules, admission, conflicts and traces all follow from this.

A packet belongs to the first class that matches it. A reservation or a demand takes it from that class only if its
match lies wholly inside the class's, and otherwise only takes packets of no class. Among those, the narrowest wins.
"""

from collections.abc import Iterable, Iterator
from itertools import count
from operator import attrgetter
from typing import NamedTuple

from rinp.control.policy.classes import Classes, Region
from rinp.control.policy.standing import Standing
from rinp.model.traffic import TrafficClass
from rinp.online import Refusal
from rinp.pipeline.index import SelectorIndex
from rinp.pipeline.owners import NO_CLASS, fragment_rule, request_rule
from rinp.pipeline.rules import Rule
from rinp.pipeline.selector import Selector


class Classified(NamedTuple):
    """A packet that a class owns."""

    region: Region
    fail_open: bool

    @property
    def functions(self) -> tuple[str, ...]:
        return self.region.functions


Owner = Classified | Standing | Refusal | None
"""A refusal means that the packet must be dropped, and None that it is owed no chain."""


class Policy:
    def __init__(self, classes: Iterable[TrafficClass] = ()) -> None:
        self.classes = Classes(classes)
        self.version = 0
        """Rises with every change."""
        self.standing: dict[str, Standing] = {}
        """By label."""
        self._index = SelectorIndex[Standing]()
        self._fragments = SelectorIndex[Standing]()

    def set_classes(self, classes: Iterable[TrafficClass]) -> None:
        self.classes, self.version = Classes(classes), self.version + 1

    def put(self, standing: Standing) -> None:
        self.remove(standing.label)
        self.standing[standing.label] = standing
        self._index.add(standing.selector, standing)
        if _drops_fragments(standing):
            self._fragments.add(standing.selector.fragments(), standing)

    def remove(self, label: str) -> None:
        self.version += 1
        if standing := self.standing.pop(label, None):
            self._index.remove(standing.selector, standing)
            if _drops_fragments(standing):
                self._fragments.remove(standing.selector.fragments(), standing)

    def owner(self, packet: Selector, switch: str) -> Owner:
        """Who owns a packet that a host sends into `switch`."""
        regions = self.classes.overlapping(packet)
        if packet.is_fragments:
            return self._fragment_owner(packet, switch, regions)
        return self._certain_owner(packet, switch, regions[0] if regions else None)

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

    def may_take_from_classes(self, standing: Standing) -> bool:
        """Whether it changes what becomes of any packet of a class: as an exception, or by its fragments."""
        fragments = self.classes.overlapping(standing.selector.fragments()) if standing.functions else []
        return bool(fragments) or self.class_number(standing) != NO_CLASS

    def rules(self, standing: Standing) -> Iterator[Rule]:
        """What a switch where it applies must hold."""
        number = self.class_number(standing)
        if standing.refused_below is None:
            yield request_rule(standing.selector, standing.rank, number, standing.tag)
        elif self._takes(standing, number):
            yield request_rule(standing.selector, standing.rank, number, None)
        if _drops_fragments(standing):
            yield fragment_rule(standing.selector)

    def _others(self, standing: Standing) -> Iterator[Standing]:
        overlapping = self._index.overlapping(standing.selector)
        return (other for other in overlapping if other.label != standing.label and other.refused_below is None)

    def _takes(self, standing: Standing, number: int) -> bool:
        """A refused demand takes no packet from a class. If it has a chain, it takes the others, to drop them."""
        if standing.refused_below is not None and (number != NO_CLASS or not standing.functions):
            return False
        return self.class_number(standing) == number

    def _certain_owner(self, packet: Selector, switch: str, region: Region | None) -> Owner:
        number = region.number if region else NO_CLASS
        claims = [each for each in self._index.overlapping(packet) if each.applies_at(switch)]
        if not (claims and (claims := [each for each in claims if self._takes(each, number)])):
            return Classified(region, region.traffic.fail_open) if region else None
        standing = max(claims, key=attrgetter("rank"))
        if standing.refused_below is not None:
            return Refusal("conflict", f"the demand {standing.label} conflicts with another, and is not carried")
        if standing.source != switch:
            return Refusal("wrong-source", f"{standing.label} takes these packets in at {standing.source} only")
        return standing

    def _fragment_owner(self, packet: Selector, switch: str, regions: list[Region]) -> Owner:
        """A fragment shows no ports, so it takes the chain of all that it might belong to, if they agree."""
        if unseen := next((each for each in self._fragments.overlapping(packet) if each.applies_at(switch)), None):
            return Refusal("fragment", f"a fragment shows no ports, and could belong to {unseen.label}")
        first_certain = next((place for place, region in enumerate(regions) if region.is_certain), len(regions))
        certain = self._certain_owner(packet, switch, next(iter(regions[first_certain:]), None))
        if first_certain == 0 or isinstance(certain, Refusal):
            return certain
        owners: list[Classified | Standing] = [
            Classified(region, region.traffic.fail_open) for region in regions[:first_certain]
        ]
        owners += [certain] if certain and certain.functions else []
        if rival := next((each for each in owners if each.functions != owners[0].functions), None):
            names = f"{regions[0].traffic.name} and {_name(rival)}"
            kind = "the classes " * isinstance(rival, Classified)
            return Refusal("fragment", f"a fragment shows no ports, and could belong to {kind}{names}")
        return Classified(regions[0], all(isinstance(each, Classified) and each.fail_open for each in owners))


def _drops_fragments(standing: Standing) -> bool:
    return bool(standing.functions) and standing.selector.has_ports


def _name(owner: Classified | Standing) -> str:
    return owner.label if isinstance(owner, Standing) else owner.region.traffic.name
