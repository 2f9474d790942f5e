"""Attributed graphs: what GML, GraphML, node-link JSON and NetworkX have in common."""

from collections.abc import Mapping
from typing import Any

from rinp.formats.draft import Draft, Edge, Node, Traffic, position
from rinp.formats.text import Document

_CAPACITIES = {"capacity": 1.0, "bandwidth": 1.0, "bw": 1.0, "linkspeedraw": 1e-6}
"""The attributes that may hold a link's capacity, each with its unit in Mbit/s."""
_COORDINATES = [("longitude", "latitude"), ("lon", "lat"), ("x", "y")]


def node(key: object, attributes: Mapping[Any, Any], line: int | None = None, labelled: bool = True) -> Node:
    found = {str(name).lower(): value for name, value in attributes.items()}
    label = found.get("label", found.get("name")) if labelled else None
    try:
        x, y = found.get("pos", found.get("position", ()))
    except (TypeError, ValueError):
        x, y = next(((found[x], found.get(y)) for x, y in _COORDINATES if x in found), (None, None))
    return Node(_text(key), None if label is None else str(label), position(x, y), line)


def edge(
    ends: tuple[object, object], attributes: Mapping[Any, Any], directed: bool, document: Document, line: int | None
) -> Edge:
    found = {str(name).lower(): value for name, value in attributes.items()}
    key = next((key for key in _CAPACITIES if key in found), None)
    what = f"the capacity of {ends[0]}:{ends[1]}"
    capacity = document.amount(found[key], what, line, _CAPACITIES[key]) if key else None
    return Edge(_text(ends[0]), _text(ends[1]), capacity, directed, line)


def _text(key: object) -> str:
    return "" if key is None else str(key)


def matrix(rows: object, document: Document) -> list[Traffic]:
    """Demands as `{source: {target: rate}}` or `{(source, target): rate}`."""
    if not isinstance(rows, Mapping):
        raise document.error("demands must map each source to a mapping of targets to rates")
    cells = []
    for key, row in rows.items():
        if isinstance(row, Mapping):
            cells += [(key, target, rate) for target, rate in row.items()]
        elif isinstance(key, tuple) and len(key) == 2:
            cells.append((key[0], key[1], row))
        else:
            raise document.error(f"the demands of {key!r} must be a mapping of targets to rates")
    return [
        Traffic(str(source), str(target), document.amount(rate, f"the rate from {source} to {target}") or 0.0)
        for source, target, rate in cells
    ]


def is_node_link(data: object) -> bool:
    return isinstance(data, dict) and "version" not in data and "nodes" in data


def read_node_link(data: dict[str, Any], document: Document) -> Draft:
    """NetworkX's node-link data, which is also TopoHub's form."""
    nodes, edges, graph = data["nodes"], data.get("edges", data.get("links", [])), data.get("graph")
    if not all(isinstance(items, list) and all(isinstance(item, dict) for item in items) for items in (nodes, edges)):
        raise document.error("'nodes' and 'edges' must be lists of mappings; a scenario file needs 'version: 1'")
    directed = data.get("directed") in (True, "true")
    return Draft(
        [node(item.get("id"), item) for item in nodes],
        [edge((item.get("source"), item.get("target")), item, directed, document, None) for item in edges],
        matrix(graph.get("demands", {}), document) if isinstance(graph, dict) else [],
    )


def read_networkx(graph: Any, document: Document) -> Draft:
    """A graph's nodes keep their keys as names, so that callers find them again in a plan."""
    return Draft(
        [node(key, attributes, labelled=False) for key, attributes in graph.nodes(data=True)],
        [edge((a, b), attributes, graph.is_directed(), document, None) for a, b, attributes in graph.edges(data=True)],
        matrix(graph.graph.get("demands", {}), document),
    )
