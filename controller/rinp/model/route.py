"""A route: the walk that a share of a flow takes, and where its work is done."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any, NamedTuple


class Arc(NamedTuple):
    """One direction of a link."""

    source: str
    target: str
    lane: int = 0
    """Which of the parallel links from `source` to `target`, counted in the order of the scenario."""

    def __str__(self) -> str:
        return f"link {self.source} -> {self.target}" + (f" (lane {self.lane})" if self.lane else "")


class Stop(NamedTuple):
    """Work that a route puts on a compute host, at the switch `path[hop]`."""

    hop: int
    compute: str
    function: str
    work: float


@dataclass(frozen=True, slots=True)
class Route:
    """A walk through switches, which may turn back or use a link twice."""

    demand: str
    share: float
    path: tuple[str, ...]
    stops: tuple[Stop, ...] = ()
    lanes: tuple[int, ...] = ()
    """The lane of each hop; empty if all are 0."""
    latency_ms: float | None = field(default=None, compare=False)
    """In a plan for a network that has latencies, the sum of those on the path."""

    def named(self, demand: str) -> "Route":
        return Route(demand, self.share, self.path, self.stops, self.lanes)

    def arcs(self) -> Iterator[Arc]:
        return map(Arc, self.path, self.path[1:], self.lanes or repeat(0))

    def hops(self) -> Iterator[Any]:
        """The arcs as plain tuples, which equal them and are much cheaper to make."""
        return zip(self.path, self.path[1:], self.lanes or repeat(0), strict=False)

    def to_dict(self) -> dict[str, Any]:
        data = {
            "demand": self.demand,
            "share": self.share,
            "path": list(self.path),
            "stops": [stop._asdict() for stop in self.stops],
        }
        if self.lanes:
            data["lanes"] = list(self.lanes)
        if self.latency_ms is not None:
            data["latency_ms"] = self.latency_ms
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Route":
        stops = tuple(Stop(**stop) for stop in data.get("stops", ()))
        return cls(data["demand"], data["share"], tuple(data["path"]), stops, tuple(data.get("lanes", ())))
