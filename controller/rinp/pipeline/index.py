"""Finds the selectors that overlap another, without looking at them all."""

from collections.abc import Hashable, Iterator
from typing import Generic, TypeVar

from rinp.pipeline.selector import Selector

_Item = TypeVar("_Item", bound=Hashable)
_Buckets = dict[int, dict[_Item, int]]


class SelectorIndex(Generic[_Item]):
    """Tuple space search: a look-up costs one hash for each distinct mask, however many items have it."""

    def __init__(self) -> None:
        self._by_mask: dict[int, dict[int, _Buckets[_Item]]] = {}
        """For each mask, its items hashed by that mask, and by each part of it that a look-up has needed."""

    def add(self, selector: Selector, item: _Item) -> None:
        value, mask = selector.bits()
        for part, buckets in self._by_mask.setdefault(mask, {mask: {}}).items():
            buckets.setdefault(value & part, {})[item] = value

    def remove(self, selector: Selector, item: _Item) -> None:
        value, mask = selector.bits()
        views = self._by_mask[mask]
        for part, buckets in views.items():
            del buckets[value & part][item]
            if not buckets[value & part]:
                del buckets[value & part]
        if not views[mask]:
            del self._by_mask[mask]

    def overlapping(self, selector: Selector) -> Iterator[_Item]:
        if not self._by_mask:
            return
        value, asked = selector.bits()
        for mask, views in self._by_mask.items():
            part = mask & asked
            if part not in views:
                views[part] = {}
                for bucket in views[mask].values():
                    for item, bits in bucket.items():
                        views[part].setdefault(bits & part, {})[item] = bits
            yield from views[part].get(value & part, ())
