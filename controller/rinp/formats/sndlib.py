"""SNDlib networks and demand matrices, native and XML."""

import re
from collections.abc import Iterator

from rinp.formats.draft import Draft, Edge, Node, Traffic, position
from rinp.formats.elements import Element
from rinp.formats.text import Document

_UNITS = {"": 1.0, "BITSPERSEC": 1e-6, "BITPERSEC": 1e-6, "KBITPERSEC": 1e-3, "MBITPERSEC": 1.0, "GBITPERSEC": 1e3}
_SECTION = re.compile(r"(META|NODES|LINKS|DEMANDS|ADMISSIBLE_PATHS)\s*\(\s*(\))?", re.IGNORECASE)
_SHAPES = {
    "NODES": ("name ( longitude latitude )", r"(\S+)(?: \( (\S+) (\S+) \))?"),
    "LINKS": (
        "name ( source target ) capacity cost cost cost ( modules )",
        r"\S+ \( (\S+) (\S+) \) (\S+) \S+ \S+ \S+ \(([^()]*)\)",
    ),
    "DEMANDS": ("name ( source target ) unit value hops", r"(\S+) \( (\S+) (\S+) \) \S+ (\S+) (\S+)"),
}


def read_native(document: Document) -> Draft:
    if kind := re.match(r"\s*\?SNDlib[^\n]*type: *(model|solution)", document.text):
        raise document.error(f"this SNDlib {kind[1]} file holds no network; use the network file")
    stated = re.search(r"^[ \t]*unit[ \t]*=[ \t]*(\S+)", document.text, re.MULTILINE)
    unit = _unit(stated[1] if stated else "", document)
    draft, restricted = Draft(), False
    for section, line, text in _entries(document):
        if section not in _SHAPES:
            restricted |= section == "ADMISSIBLE_PATHS"
        elif not (found := re.fullmatch(_SHAPES[section][1], text)):
            document.report(f"expected '{_SHAPES[section][0]}'", line)
        elif section == "NODES":
            draft.nodes.append(Node(found[1], None, position(found[2], found[3]), line))
        elif section == "LINKS":
            draft.edges.append(_link(found[1], found[2], found[3], found[4].split()[::2], unit, document, line))
        else:
            rate = document.amount(found[4], "the demand value", line, unit) or 0.0
            draft.traffic.append(Traffic(found[2], found[3], rate, found[1], line))
            restricted |= found[5].upper() != "UNLIMITED"
    return _finish(draft, restricted, document)


def _entries(document: Document) -> Iterator[tuple[str, int, str]]:
    """Each line within a section, with single spaces between its words and brackets."""
    section, start, depth = "", 0, 0
    for line, raw in enumerate(document.text.split("\n"), 1):
        text = " ".join(raw.partition("#")[0].replace("(", " ( ").replace(")", " ) ").split())
        if not text or (text[0] == "?" and not section):
            continue
        if not section:
            if not (found := _SECTION.fullmatch(text)):
                raise document.error(f"expected a section such as 'NODES (', not {text[:30]!r}", line)
            section, start, depth = "" if found[2] else found[1].upper(), line, 0
        elif text == ")" and depth <= 0:
            section = ""
        else:
            if section == "ADMISSIBLE_PATHS":
                depth += text.count("(") - text.count(")")
            yield section, line, text
    if section:
        raise document.error(f"the {section} section is never closed; is the file cut short?", start)


def read_xml(root: Element, document: Document) -> Draft:
    unit = _unit(root.first("meta/unit").text, document)
    draft, restricted = Draft(drawn=root.first("networkStructure/nodes").get("coordinatesType") == "pixel"), False
    for node in root.all("networkStructure/nodes/node"):
        place = position(node.first("coordinates/x").text, node.first("coordinates/y").text)
        draft.nodes.append(Node(node.get("id"), None, place, node.line))
    for link in root.all("networkStructure/links/link"):
        source, target = link.first("source").text, link.first("target").text
        modules = [module.text for module in link.all("additionalModules/addModule/capacity")]
        installed = link.first("preInstalledModule/capacity").text
        draft.edges.append(_link(source, target, installed, modules, unit, document, link.line))
    for demand in root.all("demands/demand"):
        rate = document.amount(demand.first("demandValue").text, "demandValue", demand.line, unit)
        if rate is None:
            document.report("the demand has no demandValue", demand.line)
        source, target = demand.first("source").text, demand.first("target").text
        draft.traffic.append(Traffic(source, target, rate or 0.0, demand.get("id"), demand.line))
        restricted |= any(demand.all("admissiblePaths/admissiblePath")) or any(demand.all("maxPathLength"))
    return _finish(draft, restricted, document)


def _unit(name: str, document: Document) -> float:
    if name.upper() not in _UNITS:
        document.warn(f"unknown unit {name!r}; read the numbers as Mbit/s")
    return _UNITS.get(name.upper(), 1.0)


def _link(
    source: str, target: str, installed: str, modules: list[str], unit: float, document: Document, line: int
) -> Edge:
    offers = [document.amount(module, "a module's capacity", line, unit) or 0.0 for module in modules]
    capacity = document.amount(installed, "the capacity", line, unit)
    return Edge(source, target, capacity, None, line, max(offers, default=None))


def _finish(draft: Draft, restricted: bool, document: Document) -> Draft:
    if restricted:
        document.warn("ignored the admissible paths and hop limits; a demand may take any path")
    return draft
