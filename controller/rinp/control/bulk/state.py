"""What the controller knows of one bulk class."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rinp.control.bulk.routes import Carried, Pair
from rinp.model.route import Route
from rinp.model.traffic import TrafficClass
from rinp.pipeline.bulk import BulkRules
from rinp.pipeline.legs import Framing
from rinp.pipeline.tracking import Pinned


class Split(NamedTuple):
    """What a plan chose for a pair, and for how many Mbit/s."""

    rate: float
    routes: tuple[Route, ...]


@dataclass(slots=True, eq=False)
class BulkClass:
    traffic: TrafficClass
    service: str | None = None
    """The address of the service that it ends at. That takes the place of the second switch of each pair."""
    splits: dict[Pair, Split] = field(default_factory=dict)
    framings: list[Framing] = field(default_factory=list)
    """The VLANs and routers that its packets have had."""
    pins: dict[Pinned, float] = field(default_factory=dict)
    """The hosts that connections may be kept on, each with the uptime at which one last was."""

    carried: dict[Pair, Carried] = field(default_factory=dict)
    rules: BulkRules | None = None
    trouble: str | None = None
    """Why some of its packets have no rules."""
    measured: dict[int, dict[tuple[Pair, bool], float]] = field(default_factory=dict)
    """What each switch adds to the rates."""
    rates: dict[tuple[Pair, bool], float] | None = None
    """Mbit/s of each pair, and with True of its replies. None until a counter has been read twice."""

    @property
    def owner(self) -> tuple[str, str]:
        """Of its rules."""
        return "bulk", self.traffic.name

    def rates_of(self, pair: Pair) -> tuple[float, float]:
        """With that of its replies. Before any measurement, the pairs of different switches share the class's rate."""
        if self.rates is not None:
            return self.rates.get((pair, False), 0.0), self.rates.get((pair, True), 0.0)
        pairs = len(self.carried) - (0 if self.service else round(len(self.carried) ** 0.5))
        return self.traffic.rate / pairs if pair[0] != pair[1] else 0.0, 0.0

    def is_bypassed(self, pair: Pair) -> bool:
        return bool(self.traffic.chain) and any(not route.stops for route in self.carried[pair].routes)

    def record(self, splits: Mapping[Pair, Split] | None = None) -> dict[str, Any]:
        listed = (self.splits if splits is None else splits).values()
        return {
            "splits": [[rate, [route.to_dict() for route in routes]] for rate, routes in listed],
            "framings": self.framings,
            "pins": list(self.pins),
        }

    def restore(self, record: Mapping[str, Any], uptime: float) -> None:
        splits = (Split(rate, tuple(map(Route.from_dict, routes))) for rate, routes in record["splits"])
        self.splits = {(split.routes[0].path[0], self.service or split.routes[0].path[-1]): split for split in splits}
        self.framings = [Framing(*each) for each in record["framings"]]
        self.pins = {tuple((function, host) for function, host in pinned): uptime for pinned in record["pins"]}
