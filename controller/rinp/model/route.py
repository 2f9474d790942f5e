"""A route: the walk that a share of a flow takes, and where its work is done."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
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

    @classmethod
    def many(cls, count: int, *columns: Iterable[Any]) -> list["Route"]:
        """Routes from a column for each field. It is several times faster than the constructor."""
        routes = list(map(object.__new__, repeat(cls, count)))
        for each, values in zip(fields(cls), columns, strict=True):
            deque(map(getattr(cls, each.name).__set__, routes, values), maxlen=0)
        return routes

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
            "stops": [
                {"hop": hop, "compute": at, "function": name, "work": work} for hop, at, name, work in self.stops
            ],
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


@dataclass(frozen=True, slots=True)
class Detour:
    """The way that all traffic of the link from `path[0]` to `path[-1]` takes while that link is cut."""

    path: tuple[str, ...]
    lanes: tuple[int, ...] = ()
    """The lane of each hop; empty if all are 0."""
    lane: int = 0
    """Which of the parallel links is cut."""

    @classmethod
    def of(cls, around: Arc, hops: Sequence[Arc]) -> "Detour":
        lanes = tuple(hop.lane for hop in hops)
        return cls((around.source, *(hop.target for hop in hops)), lanes if any(lanes) else (), around.lane)

    @property
    def around(self) -> Arc:
        return Arc(self.path[0], self.path[-1], self.lane)

    def arcs(self) -> Iterator[Arc]:
        return map(Arc, self.path, self.path[1:], self.lanes or repeat(0))

    def to_dict(self) -> dict[str, Any]:
        data: dict[str, Any] = {"path": list(self.path)}
        if self.lanes:
            data["lanes"] = list(self.lanes)
        if self.lane:
            data["lane"] = self.lane
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Detour":
        return cls(tuple(data["path"]), tuple(data.get("lanes", ())), data.get("lane", 0))
