"""Graphviz DOT, parsed by pydot."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from rinp.formats.draft import Draft
from rinp.formats.graphs import GraphReader
from rinp.formats.text import Document

_LARGEST = 2**20
"""Characters. pydot reads some tens of thousands a second."""
_DEEPEST = 6
"""pydot's time multiplies with each level of subgraphs."""
_MOST_EDGES = 1_000_000
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_NODE = re.compile(rf"{_QUOTED}|<.*>|[^:]*", re.DOTALL)

Attributes = dict[str, str]


def read(document: Document) -> Draft:
    graph = _parse(document)
    walk = _Walk(document)
    walk.visit(graph, {}, {})
    reader = GraphReader(document, walk.graph | _plain(graph["attributes"]))
    reader.draft.drawn = True
    for name, attributes in walk.nodes.items():
        # The name is what links and demands use; a label is often several lines of description.
        label = attributes.get("label", "") if name.isdecimal() else ""
        place = attributes["pos"].rstrip("!").split(",")[:2] if "pos" in attributes else None
        named = bool(label) and not re.search(r"[\\<|\n]", label)
        reader.node(name, attributes | {"pos": place} if place else attributes, labelled=named)

    is_digraph = graph["type"] == "digraph"
    edges: dict[object, tuple[tuple[str, str], Attributes]] = {}
    for index, (ends, attributes) in enumerate(walk.edges):
        key = index if not graph["strict"] else ends if is_digraph else frozenset(ends)
        edges.setdefault(key, (ends, {}))[1].update(attributes)
    for ends, attributes in edges.values():
        arrow = attributes.pop("dir", "forward" if is_digraph else None)
        if arrow == "forward" and attributes.get("arrowhead") == "none":
            arrow = "none"
        directed = arrow in ("forward", "back") if arrow else None
        reader.edge(ends[::-1] if arrow == "back" else ends, attributes, directed)
    return reader.draft


def _parse(document: Document) -> Mapping[str, Any]:
    # Imported here, as building the grammar would slow the reading of every other format.
    from pydot.dot_parser import GraphParser
    from pyparsing import ParseBaseException

    if len(document.text) > _LARGEST:
        raise document.error(f"holds more than {_LARGEST:,} characters, which is the limit for DOT; save it as GML")
    depth = 0
    for found in re.finditer(rf"{_QUOTED}|[{{}}]", document.text):
        depth += {"{": 1, "}": -1}.get(found[0], 0)
        if depth > _DEEPEST:
            raise document.error(f"subgraphs nest more than {_DEEPEST - 1} deep", document.line_at(found.start()))
    try:
        graphs = GraphParser.parser.parse_string(document.text, parse_all=True)
    except ParseBaseException as error:
        raise document.error(f"not valid DOT at {error.line.strip()[:60]!r}", error.lineno) from None
    except (RecursionError, ValueError, TypeError, AttributeError, IndexError):
        raise document.error("not valid DOT") from None
    if len(graphs) != 1:
        raise document.error(f"holds {len(graphs)} graphs; expected one")
    parsed: Mapping[str, Any] = graphs[0].obj_dict
    return parsed


class _Walk:
    """The nodes and edges of a graph, with the defaults that were in force where each was declared."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self.graph: Attributes = {}
        self.nodes: dict[str, Attributes] = {}
        self.edges: list[tuple[tuple[str, str], Attributes]] = []
        self._visited: dict[int, list[str]] = {}

    def visit(self, graph: Mapping[str, Any], for_nodes: Attributes, for_edges: Attributes) -> list[str]:
        """Returns the names of the nodes in this graph or subgraph."""
        names: list[str] = []
        for statement in sorted(_statements(graph), key=lambda statement: statement["sequence"]):
            attributes = _plain(statement["attributes"])
            if statement["type"] == "edge":
                tails, heads = (self._end(point, for_nodes, for_edges) for point in statement["points"])
                if len(self.edges) + len(tails) * len(heads) > _MOST_EDGES:
                    raise self._document.error(f"holds more than {_MOST_EDGES:,} links, which is the limit")
                self.edges += [((tail, head), for_edges | attributes) for tail in tails for head in heads]
                names += tails + heads
            elif statement["type"] != "node":
                names += self.visit(statement, for_nodes, for_edges)
            elif (name := statement["name"].lower()) == "node":
                for_nodes = for_nodes | attributes
            elif name == "edge":
                for_edges = for_edges | attributes
            elif name == "graph":
                self.graph |= attributes
            else:
                names += self._end(statement["name"], for_nodes, for_edges)
                self.nodes[names[-1]] |= attributes
        return list(dict.fromkeys(names))

    def _end(self, point: str | Mapping[str, Any], for_nodes: Attributes, for_edges: Attributes) -> list[str]:
        """The nodes at one end of an edge: one, without its port, or all those of a subgraph."""
        if not isinstance(point, str):
            if id(point) not in self._visited:  # The middle of `a -- {b c} -- d` is in two edges.
                self._visited[id(point)] = self.visit(point, for_nodes, for_edges)
            return self._visited[id(point)]
        name = _unquoted(_NODE.findall(point)[0])
        self.nodes.setdefault(name, dict(for_nodes))
        return [name]


def _statements(graph: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    for kind in ("nodes", "edges", "subgraphs"):
        for statements in graph[kind].values():
            yield from statements


def _plain(attributes: Mapping[str, Any]) -> Attributes:
    return {_unquoted(key): _unquoted(str(value)) for key, value in attributes.items() if value is not None}


def _unquoted(text: str) -> str:
    return text[1:-1].replace('\\"', '"').replace("\\\n", "") if text.startswith('"') else text
