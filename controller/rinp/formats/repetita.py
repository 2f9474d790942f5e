"""Repetita `.graph` and `.demands` files. Their rates are kbit/s, and they name nodes by position."""

from rinp.formats.draft import Draft, Edge, Node, Traffic, position
from rinp.formats.text import Document

_COLUMNS = {"NODES": "label x y", "EDGES": "label src dest weight bw delay", "DEMANDS": "label src dest bw"}
_KILOBIT = 1e-3


def read(document: Document) -> Draft:
    draft = Draft()
    for section, rows in _sections(document).items():
        for line, row in rows:
            if section == "NODES" and len(row) >= 3:
                draft.nodes.append(Node(str(len(draft.nodes)), " ".join(row[:-2]), position(*row[-2:]), line))
            elif len(row) != len(_COLUMNS[section].split()) or not all(map(_is_count, row[1:3])):
                document.report(f"expected '{_COLUMNS[section]}', with nodes given by number", line)
            elif section == "EDGES":
                capacity = document.amount(row[4], "bw", line, _KILOBIT)
                draft.edges.append(Edge(str(int(row[1])), str(int(row[2])), capacity, True, line))
            else:
                rate = document.amount(row[3], "bw", line, _KILOBIT) or 0.0
                draft.traffic.append(Traffic(int(row[1]), int(row[2]), rate, row[0], line))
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
