"""Rocketfuel's maps of ISPs: routers (`.cch`), backbones (`.intra`) and points of presence (`edges`)."""

import os
import re

from rinp.formats.draft import Draft, Edge, Node
from rinp.formats.text import Document

_NUMBER = r"(\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)"
_ROUTER = re.compile(r"(\d+)\s+@[^()]*\(\d+\)\s*(?:&\d+\s*)?->([-<>{}\d\s]*)=.*")
_EXTERNAL = re.compile(r"-\d+\s+=\S+\s+r\d+")
_BACKBONE = re.compile(rf"([^\s;]+\d)\s+([^\s;]+\d)\s+{_NUMBER}")
_POP = re.compile(rf"(\d+:[^>]*?) -> (\d+:[^>]*?)\s+{_NUMBER}")
_SAMPLE = 50


def _lines(text: str) -> list[tuple[int, str]]:
    lines = enumerate(map(str.strip, text.split("\n")), 1)
    return [(number, line) for number, line in lines if line and not line.startswith("#")]


def recognises(start: str, name: str) -> bool:
    lines = [line[:2000] for _, line in _lines(start)[:_SAMPLE]]
    if any(_ROUTER.fullmatch(line) or _EXTERNAL.fullmatch(line) or _POP.fullmatch(line) for line in lines[:1]):
        return True
    # A backbone is an ordinary edge list, but for names such as `San+Jose,+CA4062`.
    marked = ".intra" in os.path.basename(name) or any(",+" in line for line in lines)
    return marked and bool(lines) and bool(_BACKBONE.fullmatch(lines[0]))


def read(document: Document) -> Draft:
    lines = _lines(document.text)
    is_map = _ROUTER.fullmatch(lines[0][1]) or _EXTERNAL.fullmatch(lines[0][1])
    return _read_routers(lines, document) if is_map else _read_links(lines, document)


def _read_routers(lines: list[tuple[int, str]], document: Document) -> Draft:
    """Each router lists its neighbours: `<id>` in the ISP, and `{-id}` outside it."""
    draft, outside = Draft(), []
    pairs: dict[frozenset[str], Edge] = {}
    for line, text in lines:
        if found := _ROUTER.fullmatch(text):
            draft.nodes.append(Node(found[1], line=line))
            for other in re.findall(r"<(\d+)>", found[2]):
                pairs.setdefault(frozenset((found[1], other)), Edge(found[1], other, None, False, line))
            outside += re.findall(r"\{(-\d+)\}", found[2])
        elif _EXTERNAL.fullmatch(text):
            outside.append(text.split()[0])
        else:
            document.report("expected a router, as in '7 @Paris,+France (2) -> <8> <9> =name r0'", line)
    document.warn_of(list(dict.fromkeys(outside)), "router", "left out {} outside the ISP")
    draft.edges = list(pairs.values())
    return draft


def _read_links(lines: list[tuple[int, str]], document: Document) -> Draft:
    """Only the file's name tells latencies, in ms, from routing weights."""
    name = os.path.basename(document.name).lower()
    has_latencies = bool(re.search(r"latenc|\.lat\b", name))
    draft = Draft()
    for line, text in lines:
        if found := _POP.fullmatch(text[:2000]) or re.fullmatch(rf"(\S+)\s+(\S+)\s+{_NUMBER}", text):
            edge = Edge(found[1], found[2], None, None, line)
            draft.edges.append(edge.with_latency(float(found[3]), 1.0) if has_latencies else edge)
        else:
            document.report("expected two names and a number", line)
    if not has_latencies:
        document.warn(
            "left the third column unused, as Rocketfuel's weights are no capacities; "
            "it is read as latency if the file's name has 'latencies' or '.lat' in it"
        )
    draft.nodes = [Node(end) for end in draft.ends()]
    return draft
