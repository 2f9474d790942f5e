"""The latency of links: from a file's numbers, or from distance."""

import math
from collections.abc import Sequence

from rinp.formats.draft import Edge
from rinp.formats.text import Document, counted
from rinp.formats.units import TIME
from rinp.model.fields import LARGEST
from rinp.model.scenario import Scenario

_KM_PER_MS = 200.0
"""The speed of light in optical fibre."""
_EARTH_RADIUS_KM = 6371.0

Position = tuple[float, float]


def in_milliseconds(edges: list[Edge], document: Document, asked: str | None, usual: str, doubt: bool) -> list[Edge]:
    """Give a unit to the latencies that have none: the one `asked` for, or else the format's `usual` one."""
    unit = TIME.size(asked or usual)
    bare = sum(bool(edge.bare_latency) for edge in edges)
    if bare and doubt and not asked:
        document.warn(
            f"read the latency of {counted(bare, 'link')} with no unit as {usual} (--latency-unit names another)"
        )
    edges = [edge if edge.bare_latency is None else edge.with_latency(edge.bare_latency, unit) for edge in edges]
    for edge in edges:
        if max(edge.latency or 0, edge.length or 0) > LARGEST:
            document.report(f"a latency or a length must be a number from 0 to {LARGEST:g}", edge.line)
    document.raise_problems()
    return edges


def with_derived_latency(
    scenario: Scenario, document: Document, lengths: Sequence[float | None] = (), drawn: bool = False
) -> Scenario:
    """Give each link that has no latency that of its length in km, or else of the great circle between its ends."""
    places = {name: switch.position for name, switch in scenario.switches.items() if switch.position}
    degrees = not drawn and all(abs(x) <= 180 and abs(y) <= 90 for x, y in places.values())
    circles = [
        _great_circle(places[link.source], places[link.target]) if {link.source, link.target} <= places.keys() else None
        for link in scenario.links
    ]
    lengths = lengths or [None] * len(circles)
    # TopoHub measures some networks that are drawn in pixels as if those were degrees.
    if not degrees and all(a and b and math.isclose(a, b, rel_tol=0.01) for a, b in zip(lengths, circles, strict=True)):
        lengths = [None] * len(circles)

    links, unknown, derived = [], [], 0
    for link, length, circle in zip(scenario.links, lengths, circles, strict=True):
        length = circle if length is None and degrees else length
        if link.latency is None and length is None:
            unknown.append(f"{link.source}:{link.target}")
        elif link.latency is None and length is not None:
            link, derived = link.model_copy(update={"latency": round(length / _KM_PER_MS, 6)}), derived + 1
        links.append(link)
    if unknown and len(unknown) == len(links):
        cause = "the positions are those of a drawing" if places and not degrees else "the file gives neither"
        raise document.error(f"--derive-latency needs lengths, or longitudes and latitudes, and {cause}")
    if links and not derived and not unknown:
        document.warn("--derive-latency changed nothing: every link has a latency")
    document.warn_of(unknown, "link", "left {} with no length and no coordinates without a latency, which counts as 0")
    return scenario.model_copy(update={"links": tuple(links)})


def _great_circle(one: Position, other: Position) -> float:
    (x1, y1), (x2, y2) = map(math.radians, one), map(math.radians, other)
    haversine = math.sin((y2 - y1) / 2) ** 2 + math.cos(y1) * math.cos(y2) * math.sin((x2 - x1) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(max(haversine, 0), 1)))
