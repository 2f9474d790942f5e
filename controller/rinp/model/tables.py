"""A scenario's links and demands as arrays. The planner and the evaluator both read them."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain, repeat
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rinp.model.resources import link_capacities, link_latencies
from rinp.model.scenario import Scenario
from rinp.model.traffic import Demand

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def numbering(names: Iterable[Any]) -> dict[Any, int]:
    distinct = dict.fromkeys(names)
    return dict(zip(distinct, range(len(distinct)), strict=True))


def numbered(names: Iterable[Any], numbers: Mapping[Any, int], count: int) -> Ints:
    """-1 for a name that has no number."""
    return np.fromiter(map(numbers.get, names, repeat(-1)), np.int64, count)


def starts(groups: Sequence[Sequence[Any]]) -> Ints:
    """Where each group begins once all are joined, followed by where the last ends."""
    first = np.zeros(len(groups) + 1, np.int64)
    np.fromiter(map(len, groups), np.int64, len(groups)).cumsum(out=first[1:])
    return first


def column(rows: Sequence[Any], key: str | int, kind: type = np.float64) -> NDArray[Any]:
    return np.fromiter(map(itemgetter(key), rows), kind, len(rows))


class DemandTable:
    """The steps of demand d are those from `first_step[d]` to `first_step[d + 1]`."""

    def __init__(self, demands: Sequence[Demand], node: Mapping[str, int]) -> None:
        # A model's own dict is read twice as fast as its attributes.
        self._rows = rows = list(map(vars, demands))
        self.names: list[str] = list(map(itemgetter("name"), rows))
        self.source, self.target = (
            numbered(map(itemgetter(end), rows), node, len(rows)) for end in ("source", "target")
        )
        self.rate: Floats = column(rows, "rate")
        self.all_ordered = all(map(itemgetter("ordered"), rows))
        chains = list(map(itemgetter("chain"), rows))
        self.first_step, steps = starts(chains), list(map(vars, chain.from_iterable(chains)))
        functions = list(map(itemgetter("function"), steps))
        self.functions = numbering(functions)
        self.function = numbered(functions, self.functions, len(steps))
        self.work: Floats = column(steps, "work")
        self.scale: Floats = column(steps, "scale")
        self.divisible: Flags = column(steps, "divisible", bool)

    @cached_property
    def max_latency(self) -> Floats:
        """Infinite where there is no limit."""
        limits = np.array(list(map(itemgetter("max_latency"), self._rows)), np.float64)
        return np.where(np.isnan(limits), np.inf, limits)


class Tables:
    """Switches, the directions of links, and demands are numbered in the scenario's order."""

    def __init__(self, scenario: Scenario) -> None:
        self._demands = scenario.demands
        self.node: dict[str, int] = numbering(scenario.switches)
        self.links, self.latencies = link_capacities(scenario.links), link_latencies(scenario.links)
        self.arcs = arcs = list(self.links)
        self.tail, self.head = (numbered(map(itemgetter(end), arcs), self.node, len(arcs)) for end in (0, 1))
        self.lane: Ints = column(arcs, 2, np.int64)
        self.capacity: Floats = np.fromiter(self.links.values(), np.float64, len(arcs))
        self.latency: Floats = np.fromiter(map(self.latencies.get, arcs, repeat(0)), np.float64, len(arcs))

    @cached_property
    def demands(self) -> DemandTable:
        return DemandTable(self._demands, self.node)
