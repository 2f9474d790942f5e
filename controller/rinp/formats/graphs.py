"""Attributed graphs: what GML, GraphML, DOT, node-link JSON and NetworkX have in common."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from rinp.formats.draft import Draft, Edge, Node, position, truth
from rinp.formats.text import Document
from rinp.formats.units import LENGTH, RATE, TIME, Quantity, may_be_unit, scaled, split_heading, squeezed

CAPACITY = "capacity bandwidth bw linkspeedraw linkfwdcap linkcapacity linkbandwidth linkbw cap linkspeed speed"
"""The names of a link's capacity. Where a link has several, the first wins."""
LATENCY = "latency delay linklatency linkdelay propagationdelay propdelay"
DISTANCE = "length dist distance linklength"
_ALWAYS_CAPACITY = CAPACITY.split()[:4]
"""A value under one of these that is no rate is an error. Under the other names, it may mean something else."""
_OWN_UNITS = {"linkspeedraw": 1e-6, "linkdelay": 1.0}
_QUANTITIES: dict[str, Quantity | None] = {
    **dict.fromkeys([*CAPACITY.split(), "linkbkwdcap"], RATE),
    **dict.fromkeys(LATENCY.split(), TIME),
    **dict.fromkeys(DISTANCE.split(), LENGTH),
}
_UNIT_KEYS = {
    RATE: ("capacityunit", "capacityunits", "bandwidthunit", "linkspeedunits", "unit", "units"),
    TIME: ("latencyunit", "delayunit"),
    LENGTH: ("lengthunit", "distanceunit"),
}
_DEGREES = [("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat")]
_COMPUTE = ("compute", "nodecap", "computecapacity")
_DIRECTIONS = {"directed": True, "oneway": True, "bidirectional": False}
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Za-z][a-z]*")
_MEANINGFUL = re.compile(
    r"caps?|.*capacit.*|.*bandwidth.*|bw|.*speed|(bit|data)?rate|throughput|.*demands?|traffic.*|flows?|commodit.*"
    r"|.*delay|.*latency|rtt|units?|direction|[kmgt]?bps|[kmgt]bits?|cpus?|cores|compute|max"
)
_SPEED_IN_TEXT = re.compile(r"\d\s*([kmgt](b|ig|e\b|\b))|\b(oc|stm)-?\d", re.IGNORECASE)
_CAPTIONS = ("label", "xlabel", "linklabel", "description", "weight", "value")


class _Found(NamedTuple):
    key: str
    """As the file spells it."""
    value: Any
    rest: str
    """What follows the known name in the key."""


@lru_cache(maxsize=1024)
def _split(key: str) -> tuple[str, str]:
    return split_heading(key, _QUANTITIES) or (squeezed(key), "")


@lru_cache(maxsize=1024)
def looks_meaningful(key: str) -> bool:
    """Whether a name may be that of a capacity, a demand, a latency, a unit or a direction."""
    return any(_MEANINGFUL.fullmatch(word.lower()) for word in _WORDS.findall(key[:100]))


def _by_name(attributes: Mapping[Any, Any]) -> dict[str, _Found]:
    found: dict[str, _Found] = {}
    for key, value in attributes.items():
        if value is not None and not (isinstance(value, str) and not value.strip()):
            name, rest = _split(str(key))
            found[f"{key} again" if name in found else name] = _Found(str(key), value, rest)
    return found


class GraphReader:
    """Builds a draft from nodes and edges with attributes, and lists the attributes that it leaves unused."""

    def __init__(self, document: Document, attributes: Mapping[Any, Any] | None = None) -> None:
        """`attributes` are those of the whole graph."""
        self.document, self.draft = document, Draft()
        found = _by_name(attributes or {})
        self._units = {quantity: self._stated_unit(found, quantity) for quantity in _UNIT_KEYS}
        self._leave(found, "the graph")

    def node(self, key: object, attributes: Mapping[Any, Any], line: int | None = None, labelled: bool = True) -> None:
        plain = {str(name).lower(): value for name, value in attributes.items()}
        label = plain.get("label", plain.get("name")) if labelled else None
        try:
            x, y = plain.get("pos", plain.get("position", ()))
        except (TypeError, ValueError):
            x, y = next(((plain[x], plain.get(y)) for x, y in [*_DEGREES, ("x", "y")] if x in plain), (None, None))
        found = _by_name(attributes)
        size = next((found.pop(name).value for name in _COMPUTE if name in found), None)
        compute = self.document.amount(size, f"the compute capacity of {key}", line) if size else None
        self._leave(found, "nodes")
        self.draft.nodes.append(Node(_text(key), None if label is None else str(label), position(x, y), line, compute))

    def edge(
        self, ends: tuple[object, object], attributes: Mapping[Any, Any], directed: bool | None, line: int | None = None
    ) -> None:
        found = _by_name(attributes)
        for name, means in _DIRECTIONS.items():
            if name in found and (said := truth(found[name].value)) is not None:
                directed = said == means
                del found[name]
        edge = Edge(_text(ends[0]), _text(ends[1]), None, directed, line)
        units = {quantity: self._stated_unit(found, quantity) or unit for quantity, unit in self._units.items()}
        if "linkspeedraw" in found:
            found.pop("linkspeed", None)  # The Topology Zoo gives each speed twice.
        capacity = self._capacity(found, CAPACITY, units[RATE], edge)
        back = self._capacity(found, "linkbkwdcap", units[RATE], edge)
        edge = edge._replace(capacity=capacity or self._captioned(found, edge))
        if latency := self._take(found, LATENCY, TIME, units[TIME]):
            edge = edge.with_latency(*latency)
        if length := self._take(found, DISTANCE, LENGTH, units[LENGTH]):
            edge = edge._replace(length=scaled(length[0], length[1] or 1.0))
        self._leave(found, "links")
        if back is None or back == capacity:
            self.draft.edges.append(edge._replace(directed=False) if back else edge)
            return
        self.draft.edges.append(edge._replace(directed=True))
        if back:
            self.draft.edges.append(edge.reversed()._replace(capacity=back, directed=True))

    def _stated_unit(self, found: dict[str, _Found], quantity: Quantity) -> float | None:
        for name in _UNIT_KEYS[quantity]:
            if name in found and (unit := quantity.size(str(found[name].value))):
                del found[name]
                return unit
        return None

    def _capacity(self, found: dict[str, _Found], names: str, unit: float | None, edge: Edge) -> float | None:
        name = next((name for name in names.split() if name in found), None)
        if name not in _ALWAYS_CAPACITY:
            taken = self._take(found, names, RATE, unit)
            return self.document.amount(taken[0], "the capacity", edge.line, taken[1] or 1.0) if taken else None
        key, value, rest = found.pop(name)
        if rest and not RATE.size(rest):
            if may_be_unit(rest):
                self.document.report(f"the unit in {key!r} is not understood; give bits a second, as in Gbit/s")
            self.draft.unused[f"{rest!r} in {key!r}"] = None
        unit = RATE.size(rest) or _OWN_UNITS.get(name) or unit or 1.0
        return self.document.amount(value, f"the capacity of {edge.source}:{edge.target}", edge.line, unit)

    def _take(
        self, found: dict[str, _Found], names: str, quantity: Quantity, unit: float | None
    ) -> tuple[float, float | None] | None:
        """The first of these attributes that can be read: its number, and its unit if one is stated."""
        for name in names.split():
            if name in found:
                _, value, rest = found[name]
                measure = quantity.measure(value)
                if measure and (not rest or quantity.size(rest)):
                    del found[name]
                    return measure.number, measure.unit or quantity.size(rest) or _OWN_UNITS.get(name) or unit
        return None

    def _captioned(self, found: dict[str, _Found], edge: Edge) -> float | None:
        """The capacity of a link that has none, if its label is a rate with a unit."""
        for name in _CAPTIONS:
            if name in found:
                key, value, _ = found[name]
                measure = RATE.measure(value)
                if measure and measure.unit and name in ("label", "xlabel") and not str(value).endswith("m"):
                    return self.document.amount(measure.number, "the label", edge.line, measure.unit)
                if measure or _SPEED_IN_TEXT.search(str(value)[:200]):
                    self.draft.unused[f"{key!r} on links"] = None
        return None

    def _leave(self, found: dict[str, _Found], owner: str) -> None:
        for key, _, _ in found.values():
            if looks_meaningful(key):
                self.draft.unused[f"{key!r} on {owner}"] = None


def _text(key: object) -> str:
    return "" if key is None else str(key)
