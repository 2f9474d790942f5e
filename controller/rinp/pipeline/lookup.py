"""One switch's entries, indexed to find the rule that a packet matches."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from operator import itemgetter

from rinp.pipeline.rules import EXACT, Entry, Group, Rule

Headers = defaultdict[str, int]
"""A packet's fields, and those that a switch keeps beside it. One that was never set is 0."""

_Masks = tuple[tuple[str, int], ...]


@dataclass(slots=True)
class _Subtable:
    """The rules that match on the same bits."""

    read: Callable[[Headers], Hashable]
    highest: int = -1
    rules: dict[Hashable, tuple[int, Rule]] = field(default_factory=dict)


class Tables:
    """Tuple space search: a look-up costs one hash for each distinct mask in the table."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.groups: dict[int, Group] = {}
        self.readers: defaultdict[str, set[int]] = defaultdict(set)
        """The tables that match on each field."""
        self.pins: set[int] = set()
        """The values of `ct_mark` that rules match."""
        self._by_masks: dict[tuple[int, _Masks], _Subtable] = {}
        self._by_table: defaultdict[int, list[_Subtable]] = defaultdict(list)
        for entry in entries:
            self.add(entry)

    def add(self, entry: Entry, wins_ties: bool = False) -> None:
        """OpenFlow leaves open which of two matching rules of one priority is used."""
        if isinstance(entry, Group):
            self.groups[entry.key.id] = entry
        if not isinstance(entry, Rule):
            return
        table, priority, match = entry.key
        masks, rank = tuple([(name, mask) for name, _, mask in match]), 2 * priority + wins_ties
        subtable = self._by_masks.get((table, masks))
        if subtable is None:
            subtable = self._by_masks[table, masks] = _Subtable(_reader(masks))
            self._by_table[table].append(subtable)
            for name, _ in masks:
                self.readers[name].add(table)
        if entry.key.table in self.readers.get("ct_mark", ()):
            self.pins.update(value for name, value, _ in match if name == "ct_mark")
        values = subtable.read(defaultdict(int, {name: value for name, value, _ in match}))
        if values not in subtable.rules or subtable.rules[values][0] < rank:
            subtable.rules[values] = rank, entry
        if rank > subtable.highest:
            subtable.highest = rank
            self._by_table[table].sort(key=lambda each: -each.highest)

    def lookup(self, table: int, headers: Headers) -> Rule | None:
        best, rule = -1, None
        for subtable in self._by_table[table]:
            if subtable.highest <= best:
                break
            found = subtable.rules.get(subtable.read(headers))
            if found and found[0] > best:
                best, rule = found
        return rule


def _reader(masks: _Masks) -> Callable[[Headers], Hashable]:
    if masks and all(mask == EXACT for _, mask in masks):
        return itemgetter(*(name for name, _ in masks))
    return lambda headers: tuple([headers[name] & mask for name, mask in masks])
