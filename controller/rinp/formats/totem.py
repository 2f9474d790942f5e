"""TOTEM domains and intra-domain traffic matrices."""

from rinp.formats.draft import Draft, Edge, Node, Traffic, position
from rinp.formats.elements import Element
from rinp.formats.text import Document
from rinp.formats.units import TIME

_UNITS = {"bps": 1e-6, "kbps": 1e-3, "mbps": 1.0, "gbps": 1e3}


def read_domain(root: Element, document: Document) -> Draft:
    draft = Draft(unit=_unit(root, document, 1.0))
    stated = (unit.get("value") for unit in root.all("info/units/unit") if unit.get("type") == "delay")
    delay_unit = TIME.size(next(stated, ""))
    for node in root.all("topology/nodes/node"):
        place = node.first("location")
        draft.nodes.append(
            Node(node.get("id"), None, position(place.get("longitude"), place.get("latitude")), node.line)
        )
    # Each link appears again under <igp>, which may be the only place that gives its bandwidth.
    routed = {link.get("id"): link.first("static") for link in root.all("igp/links/link")}
    for link in root.all("topology/links/link"):
        static = routed.get(link.get("id"), link)
        bandwidth = link.first("bw").text or static.first("mbw").text or static.first("mrbw").text
        capacity = document.amount(None if bandwidth == "INF" else bandwidth, "the bandwidth", link.line, draft.unit)
        edge = Edge(link.first("from").get("node"), link.first("to").get("node"), capacity, True, link.line)
        if delay := TIME.measure(link.first("delay").text):
            edge = edge.with_latency(delay.number, delay.unit or delay_unit)
        elif link.first("delay").text:
            draft.unused[f"the delay {link.first('delay').text[:30]!r}"] = None
        draft.edges.append(edge)
    if not any(edge.latency or edge.bare_latency for edge in draft.edges):  # TOTEM writes 0 for an unknown delay.
        draft.edges = [edge._replace(latency=None, bare_latency=None) for edge in draft.edges]
    return draft


def read_matrix(root: Element, document: Document, domain_unit: float) -> Draft:
    if not any(root.all("IntraTM")):
        raise document.error("holds no <IntraTM>; an inter-domain matrix cannot be read")
    unit, draft = _unit(root, document, domain_unit), Draft()
    for source in root.all("IntraTM/src"):
        for target in source.all("dst"):
            if rate := document.amount(target.text, "the rate", target.line, unit):
                draft.traffic.append(Traffic(source.get("id"), target.get("id"), rate, None, target.line))
    return draft


def _unit(root: Element, document: Document, fallback: float) -> float:
    for unit in root.all("info/units/unit"):
        if unit.get("type") == "bandwidth":
            if unit.get("value").lower() not in _UNITS:
                document.report_unknown("unit", unit.get("value"), _UNITS, unit.line)
            return _UNITS.get(unit.get("value").lower(), 1.0)
    name = next(name for name, size in _UNITS.items() if size == fallback)
    document.warn(f"states no unit of bandwidth; read the numbers as {name}")
    return fallback
