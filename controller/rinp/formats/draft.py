"""What every outside format is read into."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rinp.formats.units import scaled
from rinp.model.traffic import Step

FUNCTION = "process"
"""The name of the function where a file or flag gives work and no name."""
_TRUTHS = dict.fromkeys(("true", "yes", "y", "1", "x"), True) | dict.fromkeys(("false", "no", "n", "0", ""), False)


class Node(NamedTuple):
    id: str
    label: str | None = None
    """None where the format names nodes by their id."""
    position: tuple[float, float] | None = None
    line: int | None = None
    compute: float | None = None
    """The capacity of a compute host there."""


class Terminal(NamedTuple):
    """A host that sends and receives traffic, and the id of its node."""

    name: str
    at: str
    ip: str | None


class Edge(NamedTuple):
    source: str
    target: str
    capacity: float | None = None
    """Mbit/s. None and 0 both mean that the file gives none."""
    directed: bool | None = None
    """None where the file does not say whether this is a link or one direction of one."""
    line: int | None = None
    on_offer: float | None = None
    """The largest capacity that could be installed."""
    latency: float | None = None
    """Milliseconds."""
    bare_latency: float | None = None
    """A latency whose unit the file does not state."""
    length: float | None = None
    """Kilometres."""

    def with_latency(self, number: float, unit: float | None) -> "Edge":
        """`unit` is in milliseconds."""
        return self._replace(latency=scaled(number, unit)) if unit else self._replace(bare_latency=number)

    def reversed(self) -> "Edge":
        return self._replace(source=self.target, target=self.source)


class Traffic(NamedTuple):
    source: str | int
    """A node's name or id or, as a number, its place in the file."""
    target: str | int
    rate: float
    name: str | None = None
    line: int | None = None
    work: float | None = None
    function: str | None = None


@dataclass
class Draft:
    """A file's content, as it stands there."""

    nodes: list[Node] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    traffic: list[Traffic] = field(default_factory=list)
    unit: float = 1.0
    """Mbit/s in the file's own unit, for a matrix that relies on it."""
    terminals: list[Terminal] = field(default_factory=list)
    unused: dict[str, None] = field(default_factory=dict)
    """What was not read, and may be a capacity, a demand, a latency, a unit or a direction."""
    drawn: bool = False
    """Whether the file is a drawing: its positions are no degrees, and its arrows may be the editor's default."""
    latency_unit: str = "ms"
    """The unit that bare latencies usually have in this format."""
    latency_in_doubt: bool = True

    def ends(self) -> list[str]:
        """The ids that the edges name, in order."""
        return list(dict.fromkeys(end for edge in self.edges for end in (edge.source, edge.target)))


def position(x: Any, y: Any) -> tuple[float, float] | None:
    """Coordinates, if both are numbers. They only serve maps, so a file is not refused over them."""
    try:
        found = float(x), float(y)
    except (TypeError, ValueError, OverflowError):
        return None
    return found if all(map(math.isfinite, found)) else None


def truth(value: object) -> bool | None:
    """None if the value says neither yes nor no."""
    return _TRUTHS.get(str(value).strip().lower())


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with `-2`, `-3` and so on after those that repeat."""
    taken = set(names)
    uses: Counter[str] = Counter()
    result = []
    for name in names:
        uses[name] += 1
        while uses[name] > 1 and f"{name}-{uses[name]}" in taken:
            uses[name] += 1
        result.append(name if uses[name] == 1 else f"{name}-{uses[name]}")
    return result


def chain_of(work: float | None, function: str | None = None) -> tuple[Step, ...]:
    return () if work is None else (Step(function=function or FUNCTION, work=work),)
