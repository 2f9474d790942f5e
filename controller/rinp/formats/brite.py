"""The output of the BRITE topology generator. Its bandwidths are Mbit/s, its delays ms and its lengths km."""

import re

from rinp.formats.draft import Draft, Edge, Node, position
from rinp.formats.text import Document
from rinp.formats.units import LENGTH, TIME

START = re.compile(r"Topology:\s*\(\s*\d+\s+Nodes", re.IGNORECASE)
_SECTION = re.compile(r"\s*(Nodes|Edges):\s*\(\s*(\d{1,9})\s*\):?\s*", re.IGNORECASE)


def read(document: Document) -> Draft:
    draft, section = Draft(drawn=True), ""
    promised: dict[str, tuple[int, int]] = {}
    for line, text in enumerate(document.text.split("\n"), 1):
        row = text.split()
        if found := _SECTION.fullmatch(text):
            section = found[1].lower()
            promised[section] = line, int(found[2])
        elif not row or not section:
            continue
        elif section == "nodes" and len(row) >= 3:
            draft.nodes.append(Node(row[0], None, position(row[1], row[2]), line))
        elif section == "edges" and len(row) >= 6:
            draft.edges.append(_edge(row, document, line))
        else:
            columns = "id x y" if section == "nodes" else "id from to length delay bandwidth"
            document.report(f"expected '{columns} ...'", line)
    for section, count in [("nodes", len(draft.nodes)), ("edges", len(draft.edges))]:
        if section not in promised:
            document.report(f"this BRITE file has no {section}; is it cut short?")
        elif promised[section][1] != count:
            document.report(f"says {promised[section][1]} {section}, but {count} follow", promised[section][0])
    return draft


def _edge(row: list[str], document: Document, line: int) -> Edge:
    """BRITE writes -1 for what it has not computed."""
    capacity = None if row[5] in ("-1", "-1.0", "-1.00") else document.amount(row[5], "the bandwidth", line)
    length, delay = LENGTH.measure(row[3]), TIME.measure(row[4])
    edge = Edge(row[1], row[2], capacity, row[-1] == "D", line, length=length.number if length else None)
    return edge.with_latency(delay.number, 1.0) if delay else edge
