"""Repetita `.graph` and `.demands` files. Rates are kbit/s, delays microseconds, and nodes are named by position."""

from rinp.formats.draft import Draft, Edge, Node, Traffic, position
from rinp.formats.text import Document
from rinp.formats.units import TIME

_COLUMNS = {"NODES": "label x y", "EDGES": "label src dest weight bw delay", "DEMANDS": "label src dest bw"}
_KILOBIT = 1e-3
_LARGEST_IN_MS = 500


def read(document: Document) -> Draft:
    draft = Draft(latency_unit="us")
    for section, rows in _sections(document).items():
        for line, row in rows:
            if section == "NODES" and len(row) >= 3:
                draft.nodes.append(Node(str(len(draft.nodes)), " ".join(row[:-2]), position(*row[-2:]), line))
            elif len(row) != len(_COLUMNS[section].split()) or not all(map(_is_count, row[1:3])):
                document.report(f"expected '{_COLUMNS[section]}', with nodes given by number", line)
            elif section == "EDGES":
                capacity = document.amount(row[4], "bw", line, _KILOBIT)
                edge = Edge(str(int(row[1])), str(int(row[2])), capacity, True, line)
                if delay := TIME.measure(row[5]):
                    edge = edge.with_latency(*delay)
                else:
                    draft.unused[f"the delay {row[5][:30]!r}"] = None
                draft.edges.append(edge)
            else:
                rate = document.amount(row[3], "bw", line, _KILOBIT) or 0.0
                draft.traffic.append(Traffic(int(row[1]), int(row[2]), rate, row[0], line))
    # The files that come from Rocketfuel kept its milliseconds, and have small numbers and names such as `Perth,+AU1`.
    delays = {edge.bare_latency or 0.0 for edge in draft.edges}
    draft.latency_in_doubt = len(delays) > 1 and max(delays) < _LARGEST_IN_MS
    if draft.latency_in_doubt and any(",+" in (node.label or "") for node in draft.nodes):
        draft.latency_unit = "ms"
    return draft


def _is_count(text: str) -> bool:
    return text.isdecimal() and len(text) < 10


def _sections(document: Document) -> dict[str, list[tuple[int, list[str]]]]:
    sections: dict[str, list[tuple[int, list[str]]]] = {}
    promised: dict[str, tuple[int, int]] = {}
    rows = None
    for line, text in enumerate(document.text.split("\n"), 1):
        row = text.split()
        if len(row) == 2 and row[0].upper() in _COLUMNS and _is_count(row[1]):
            rows = sections.setdefault(row[0].upper(), [])
            promised[row[0].upper()] = line, int(row[1])
        elif row and rows is not None and " ".join(row).lower() not in _COLUMNS.values():
            rows.append((line, row))
    for section, (line, count) in promised.items():
        if len(sections[section]) != count:
            document.report(f"says {section} {count}, but {len(sections[section])} follow", line)
    if "NODES" in sections and "EDGES" not in sections:
        document.report("has no EDGES section; is the file cut short?")
    return sections
