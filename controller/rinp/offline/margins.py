"""Room that a plan must leave for failures. Each need is a resource whose load is the sum of some others' loads."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rinp.model.errors import InputError
from rinp.model.resources import Pool, link_arcs, link_names
from rinp.model.route import Arc
from rinp.model.scenario import Scenario

_MOST_GROUPS = 2000

Detours = Mapping[int, Sequence[int]]
"""For each link that has a way round, the links of that way. Links are numbered, with one number for each direction."""


@dataclass(frozen=True, slots=True)
class Margins:
    detours: Detours = field(default_factory=dict)
    level: float = math.inf
    """The highest utilisation that a link may reach under a cut."""
    spare_host: bool = False
    """Whether the work of any one compute host must fit into what the others have free."""
    overload: bool = False
    """Whether links may carry more than their capacity."""


class UnderCut(NamedTuple):
    """A link's load while another is cut."""

    parts: tuple[int, ...]
    """The link, and the directions of the cut one whose detours cross it."""
    arc: Arc
    cut: str

    def __str__(self) -> str:
        return f"{self.arc} while {self.cut} is cut"


class WithoutHost(NamedTuple):
    """The load of some pools, with the work that a lost host did for the functions that only they offer."""

    host: str
    functions: tuple[str, ...]
    pools: frozenset[Pool]

    def __str__(self) -> str:
        return f"the capacity for {', '.join(self.functions)} without compute host {self.host}"


def cuts_of(scenario: Scenario) -> list[range]:
    """The numbers of the directions of each link."""
    cuts, first = [], 0
    for link in scenario.links:
        cuts.append(range(first, first := first + (1 if link.directed else 2)))
    return cuts


def under_cuts(scenario: Scenario, detours: Detours) -> Iterator[UnderCut]:
    if not detours:
        return
    arcs = [arc for _, own in link_arcs(scenario.links) for arc in own]
    for name, cut in zip(link_names(scenario.links), cuts_of(scenario), strict=True):
        crossing: defaultdict[int, list[int]] = defaultdict(list)
        for direction in cut:
            for link in detours.get(direction, ()):
                crossing[link].append(direction)
        yield from (UnderCut((link, *directions), arcs[link], name) for link, directions in crossing.items())


def without_hosts(scenario: Scenario) -> Iterator[WithoutHost]:
    """By Hall's theorem, a lost host's work fits if that of every group of functions fits the pools that offer them.

    Groups that share no pool need no sum of their own.
    """
    functions = sorted({step.function for demand in scenario.demands for step in demand.chain if step.work})
    for lost in scenario.compute:
        others = [host for host in scenario.compute if host is not lost]
        homes = {
            function: frozenset(Pool(host.name, pool) for host in others if (pool := host.pool(function)))
            for function in functions
            if lost.pool(function)
        }
        groups = list(dict.fromkeys(homes.values()))
        for pools in groups:
            groups += dict.fromkeys(pools | own for own in homes.values() if pools & own and pools | own not in groups)
            if len(groups) > _MOST_GROUPS:
                raise InputError(f"the functions of {lost.name} share pools in too many ways to plan for its loss")
            yield WithoutHost(lost.name, tuple(function for function, own in homes.items() if own <= pools), pools)


def most_traffic(scenario: Scenario) -> float:
    """More than any link can be asked to carry: every demand, fully grown, on every leg that it can have."""
    return sum(
        demand.rate
        * math.prod(max(step.scale, 1) for step in demand.chain)
        * (1 + sum(len(scenario.compute) if step.divisible else 1 for step in demand.chain))
        for demand in scenario.demands
    )
