"""Which format a file is in, by its content."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from rinp.formats import (
    brite,
    containerlab,
    dot,
    elements,
    gml,
    graphml,
    matrices,
    miniedit,
    node_link,
    repetita,
    rocketfuel,
    scenario_file,
    sheets,
    sndlib,
    totem,
    trees,
)
from rinp.formats.draft import Draft
from rinp.formats.text import Document
from rinp.model.scenario import Scenario

_START = 2**16
_VERSION = re.compile(r"""^[ \t]*["']?version["']?[ \t]*:[ \t]*["']?\d+["']?[ \t]*(#.*)?$""", re.MULTILINE)
_KEY = re.compile(r"""^[ \t]*(["']?\w+["']?[ \t]*:(\s|$)|[{\[]|- )""", re.MULTILINE)
_SNDLIB = re.compile(r"^[ \t]*(\?SNDlib|(NODES|LINKS|DEMANDS)[ \t]*\([ \t]*$)", re.MULTILINE)
_REPETITA = re.compile(r"^[ \t]*(NODES|DEMANDS)[ \t]+\d+[ \t]*$", re.MULTILINE | re.IGNORECASE)
_GML = re.compile(r'(^|" )[ \t]*graph\s*\[', re.MULTILINE | re.IGNORECASE)
_DOT = re.compile(
    r"""(?:\s|//[^\n]*\n|#[^\n]*\n|/\*(?:[^*]|\*(?!/))*\*/)*(?:strict\s+)?(?:di)?graph\b\s*(?:"[^"]*"\s*|[\w.]+\s*)?\{""",
    re.IGNORECASE,
)
_CONTAINERLAB = re.compile(r"^topology[ \t]*:[ \t]*(#.*)?$", re.MULTILINE)
_TEMPLATE = re.compile(r"^[ \t]*\{\{|:[ \t]+\{\{", re.MULTILINE)
_TABLE_NAME = re.compile(r"\.[ct]sv(\.gz)?$", re.IGNORECASE)
_SCENARIO_NAME = re.compile(r"\.(ya?ml|json)(\.gz)?$", re.IGNORECASE)


@dataclass(frozen=True)
class Network:
    """What a file of demands must know of the network that it belongs to."""

    switches: Sequence[str]
    other_names: Collection[str]
    unit: float


def read(document: Document, decimal_mark: str | None, demands_for: Network | None = None) -> Scenario | Draft:
    """A network or, with `demands_for`, the demands for one."""
    start = document.text[:_START].lstrip()
    named_table = bool(_TABLE_NAME.search(document.name))
    if start.startswith("<"):
        return _read_xml(document, demands_for)
    if _CONTAINERLAB.search(start) and not _VERSION.match(start):
        if template := _TEMPLATE.search(document.text):
            cause = "this containerlab topology is a template; give the file that it renders to"
            raise document.error(cause, document.line_at(template.start()))
        return _read_tree(document)
    if start.startswith("{") or (_VERSION.search(start) and not named_table):
        return _read_tree(document)
    if _DOT.match(start):
        return dot.read(document)
    if brite.START.match(start):
        return brite.read(document)
    if _SNDLIB.search(start):
        return sndlib.read_native(document)
    if _GML.search(start):
        return gml.read(document)
    if _REPETITA.search(start):
        return repetita.read(document)
    named_scenario = _SCENARIO_NAME.search(document.name)
    if named_scenario and _KEY.search(start):
        return _read_tree(document)
    if rocketfuel.recognises(start, document.name) and not demands_for:
        return rocketfuel.read(document)
    if node_link.EDGE_WITH_DATA.search(start):
        return node_link.read_edge_list(document)
    if demands_for:
        names = {*demands_for.switches, *demands_for.other_names}
        draft = sheets.read_demands(document, decimal_mark, headed=True)
        draft = draft or matrices.read_demands(document, demands_for.switches, names, decimal_mark)
        draft = draft or sheets.read_demands(document, decimal_mark, headed=False)
    else:
        draft = sheets.read_links(document, decimal_mark, headed=True) or matrices.read_links(document, decimal_mark)
        draft = draft or sheets.read_links(document, decimal_mark, headed=False)
    if draft:
        return draft
    if named_scenario or _VERSION.search(start) or (_KEY.search(start) and not named_table):
        return _read_tree(document)
    header = "'from,to,rate', or switch names across the top" if demands_for else "'from,to,capacity'"
    known = "a scenario, GML, GraphML, DOT, SNDlib, TOTEM, Repetita, Rocketfuel, BRITE, containerlab, MiniEdit or CSV"
    raise document.error(f"not {known}; a CSV file needs the header {header}, and a scenario needs 'version: 1'")


def _read_tree(document: Document) -> Scenario | Draft:
    data, repeats = trees.parse(document)
    for module in (node_link, containerlab, miniedit):
        if module.recognises(data):
            document.problems.extend(repeats)
            draft: Draft = module.read(data, document)
            return draft
    return scenario_file.validate(data, document, repeats)


def _read_xml(document: Document, demands_for: Network | None) -> Draft:
    root = elements.parse(document)
    if root.tag == "graphml":
        return graphml.read(root, document)
    if root.tag == "network":
        return sndlib.read_xml(root, document)
    if root.tag == "domain":
        return totem.read_domain(root, document)
    if root.tag == "TrafficMatrixFile":
        return totem.read_matrix(root, document, demands_for.unit if demands_for else 1.0)
    raise document.error(f"XML with the root <{root.tag}> is not GraphML, SNDlib or TOTEM", root.line)
