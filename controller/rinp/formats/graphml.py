"""GraphML, as in the Topology Zoo and as NetworkX and yEd write it."""

from collections.abc import Iterator

from rinp.formats.draft import Draft
from rinp.formats.elements import Element
from rinp.formats.graphs import GraphReader
from rinp.formats.text import Document


def read(root: Element, document: Document) -> Draft:
    found = list(root.all("graph"))
    if len(found) != 1:
        raise document.error(f"holds {len(found)} graphs; expected one")
    names = {key.get("id"): key.get("attr.name") or key.get("id") for key in root.all("key")}
    defaults = {
        kind: {
            names[key.get("id")]: key.first("default").text
            for key in root.all("key")
            if key.get("for") in (kind, "all", "") and key.first("default").text
        }
        for kind in ("graph", "node", "edge")
    }

    def attributes(element: Element) -> dict[str, str]:
        given = {names.get(data.get("key"), data.get("key")): data.text for data in element.all("data")}
        return defaults[element.tag] | _drawn(element) | given

    reader = GraphReader(document, attributes(found[0]))
    members = list(_members(found[0]))
    linked = {element.get(end) for element, _ in members for end in ("source", "target")}
    for element, by_default in members:
        if element.tag == "hyperedge":
            document.report("a hyperedge cannot be read; draw it as a node with links", element.line)
        elif element.tag == "node":
            # A group only holds other nodes, unless a link ends at it.
            if element.get("id") in linked or not any(element.all("graph")):
                reader.node(element.get("id"), attributes(element), element.line)
        elif element.tag == "edge":
            ends = element.get("source"), element.get("target")
            said = element.get("directed")
            directed = said in ("true", "1") if said else by_default or None
            if arrows := next((part for part in _drawing(element) if part.tag == "Arrows"), None):
                # yEd calls every graph directed. What the user chose is in the arrowheads.
                at_source, at_target = (arrows.get(end) not in ("none", "") for end in ("source", "target"))
                directed, ends = at_source != at_target, ends[::-1] if at_source and not at_target else ends
            reader.edge(ends, attributes(element), directed, element.line)
        reader.draft.drawn |= element.tag != "data" and any(_drawing(element))
    return reader.draft


def _members(graph: Element) -> Iterator[tuple[Element, bool]]:
    """The children of a graph and of the graphs in its nodes, each with whether its graph is directed."""
    for element in graph.children:
        yield element, graph.get("edgedefault") == "directed"
        for inner in element.all("graph"):
            yield from _members(inner)


def _drawing(element: Element) -> Iterator[Element]:
    """All the elements inside the data of a node or an edge, which is where yEd keeps shapes and labels."""
    stack = [child for data in element.all("data") for child in data.children][::-1]
    while stack:
        yield (part := stack.pop())
        stack += part.children[::-1]


def _drawn(element: Element) -> dict[str, str]:
    """The first label that has text, and the place, whatever the kind of shape."""
    found: dict[str, str] = {}
    for part in _drawing(element):
        if part.tag in ("NodeLabel", "EdgeLabel", "Label", "Label.Text") and (text := part.text or part.get("Text")):
            found.setdefault("label", " ".join(text.split()))
        elif part.tag == "Geometry" and "x" not in found:
            found.update(x=part.get("x"), y=f"-{part.get('y')}".removeprefix("--"))  # On a screen, y runs down.
    return found
