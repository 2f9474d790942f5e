"""GraphML, as in the Topology Zoo and as NetworkX and yEd write it."""

from rinp.formats import graphs
from rinp.formats.draft import Draft
from rinp.formats.elements import Element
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
        for kind in ("node", "edge")
    }

    def attributes(element: Element) -> dict[str, str]:
        given = {names.get(data.get("key"), data.get("key")): data.text for data in element.all("data")}
        if label := element.first("data/ShapeNode/NodeLabel").text:
            given.setdefault("label", label)
        return defaults[element.tag] | given

    draft = Draft()
    by_default = "true" if found[0].get("edgedefault") == "directed" else "false"
    for element in found[0].children:
        if element.tag == "hyperedge" or any(element.all("graph")):
            document.report("hyperedges and nested graphs cannot be read; flatten the graph", element.line)
        elif element.tag == "node":
            draft.nodes.append(graphs.node(element.get("id"), attributes(element), element.line))
        elif element.tag == "edge":
            ends, directed = (element.get("source"), element.get("target")), element.get("directed") or by_default
            draft.edges.append(
                graphs.edge(ends, attributes(element), directed in ("true", "1"), document, element.line)
            )
    return draft
