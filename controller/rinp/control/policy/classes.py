"""Which class a packet belongs to."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter

from rinp.model.traffic import TrafficClass
from rinp.pipeline.index import SelectorIndex
from rinp.pipeline.owners import NO_CLASS, class_fragment_rules, class_rules, tag_for
from rinp.pipeline.rules import Rule
from rinp.pipeline.selector import Selector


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


class Classes:
    """The first class that matches a packet owns it. A symmetric class matches its replies, in the same position."""

    def __init__(self, classes: Iterable[TrafficClass]) -> None:
        self.regions: list[Region] = []
        self._index = SelectorIndex[Region]()
        for number, traffic in enumerate(classes, NO_CLASS + 1):
            match, functions = Selector.of(traffic.match), tuple(step.function for step in traffic.chain)
            tag = tag_for(functions, "class", traffic.symmetric, traffic.fail_open)
            directions = [(match, False, functions), (match.reversed(), True, functions[::-1])][: 1 + traffic.symmetric]
            for selector, is_reply, due in directions:
                self.regions.append(Region(traffic, number, len(self.regions), selector, is_reply, due, tag))
                self._index.add(selector, self.regions[-1])

    def overlapping(self, selector: Selector) -> list[Region]:
        """In order. For a single packet, the first is where it belongs."""
        return sorted(self._index.overlapping(selector), key=attrgetter("order"))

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
        return list(dict.fromkeys(rules))
