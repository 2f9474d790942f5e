"""Containerlab topologies. Every node is a switch, and every cable a two-way link."""

from typing import Any

from rinp.formats.draft import Draft
from rinp.formats.graphs import GraphReader
from rinp.formats.text import Document

_OUTSIDE = ("host", "mgmt-net", "macvlan")
"""What stands in place of a node where a cable leaves the lab."""


def recognises(data: object) -> bool:
    return isinstance(data, dict) and "version" not in data and isinstance(data.get("topology"), dict)


def read(data: dict[str, Any], document: Document) -> Draft:
    nodes, links = data["topology"].get("nodes"), data["topology"].get("links") or []
    if not isinstance(nodes, dict) or not isinstance(links, list):
        raise document.error("a containerlab topology needs a mapping 'nodes' and a list 'links'")
    reader = GraphReader(document)
    for name in nodes:
        reader.node(name, {})
    leaving = []
    for index, link in enumerate(links):
        points = link.get("endpoints", [link.get("endpoint")]) if isinstance(link, dict) else None
        ends = list(map(_node_of, points)) if isinstance(points, list) else []
        if not all(ends) or len(ends) != (1 if isinstance(link, dict) and "endpoint" in link else 2):
            document.report(f'topology.links[{index}] needs two endpoints, as in ["r1:eth1", "r2:eth1"]')
        elif len(ends) == 1 or any(end in _OUTSIDE and end not in nodes for end in ends):
            leaving.append(":".join(ends))
        else:
            extras = [link[key] for key in ("labels", "vars") if isinstance(link.get(key), dict)]
            reader.edge((ends[0], ends[1]), {k: v for extra in [link, *extras] for k, v in extra.items()}, False)
    document.warn_of(leaving, "link", "left out {} with an end outside the lab")
    return reader.draft


def _node_of(point: object) -> str:
    """From `node:interface`, or the extended form."""
    if isinstance(point, dict):
        return str(point.get("node") or "")
    return point.partition(":")[0] if isinstance(point, str) else ""
