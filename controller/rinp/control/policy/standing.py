"""What a reservation or a standing demand claims, and how two such claims relate."""

from dataclasses import dataclass

from rinp.pipeline.owners import tag_for
from rinp.pipeline.selector import Selector


@dataclass(frozen=True, slots=True, eq=False)
class Standing:
    label: str
    selector: Selector
    functions: tuple[str, ...]
    source: str
    """The switch where its packets are let in."""
    follows_host: bool = False
    colour: int = 0
    """Differs from that of every other whose packets could be taken for its own on their way back from a function."""
    refused_below: int | None = None
    """For a demand that is refused as a conflict: the least specificity among it and its rivals."""

    @property
    def tag(self) -> int:
        return tag_for(self.functions, "standing", self.label)

    @property
    def everywhere(self) -> bool:
        """Whether it claims its packets on every switch. Otherwise they are those that enter at its source."""
        return self.selector.has_one_source and (self.follows_host or bool(self.functions))

    @property
    def rank(self) -> int:
        """Of those that claim a packet, the highest owns it. A refused demand gives way to its rivals."""
        return 2 * self.selector.specificity + 1 if self.refused_below is None else 2 * self.refused_below

    def applies_at(self, switch: str) -> bool:
        return switch == self.source or self.everywhere

    def conflicts_with(self, other: "Standing") -> bool:
        """For two that overlap: whether nothing says which chain the packets that they share are owed."""
        if self.selector.specificity == other.selector.specificity:
            return True
        nested = self.selector.contains(other.selector) or other.selector.contains(self.selector)
        return not nested and self.functions != other.functions and (self.applies_at(other.source) or other.everywhere)

    def can_share_colour(self, other: "Standing") -> bool:
        """For two that overlap: whether a returning packet that matches both is always the narrower one's."""
        narrow, broad = (self, other) if self.rank > other.rank else (other, self)
        return broad.selector.contains(narrow.selector) and (
            narrow.everywhere or (narrow.source == broad.source and not broad.everywhere)
        )
