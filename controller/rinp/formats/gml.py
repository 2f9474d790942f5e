"""GML, as in the Topology Zoo. NetworkX's reader refuses most of the Zoo, for repeated labels and parallel links."""

import html
import re
from typing import NamedTuple

from rinp.formats.draft import Draft
from rinp.formats.graphs import GraphReader
from rinp.formats.text import MAX_DEPTH, MAX_VALUES, TOO_DEEP, TOO_MANY, Document

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"?|[\[\]\n]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&#?\w{1,32};")
_STRUCTURE = frozenset(
    "node edge id source target directed multigraph graphics x y isgroup arrow sourcearrow targetarrow".split()  # noqa: SIM905
)
"""Keys that are read in any case. The others keep theirs, which may tell bits from bytes."""


class _Block(NamedTuple):
    key: str
    line: int
    values: dict[str, str]
    blocks: "list[_Block]"


def read(document: Document) -> Draft:
    root = _parse(document)
    found = [block for block in root.blocks if block.key == "graph"]
    if len(found) != 1:
        raise document.error(f"holds {len(found)} graphs; expected one")
    graph = found[0]
    others = {block.key: "..." for block in graph.blocks if block.key not in ("node", "edge")}
    reader = GraphReader(document, graph.values | others)
    reader.draft.drawn = from_yed = "yfiles" in root.values.get("creator", "").lower()
    by_default = (
        True if graph.values.get("directed") == "1" else False if graph.values.get("multigraph") == "1" else None
    )
    linked = {block.values.get(end) for block in graph.blocks for end in ("source", "target")}
    for key, line, values, blocks in graph.blocks:
        drawing = next((block.values for block in blocks if block.key == "graphics"), {})
        inner = {block.key: "..." for block in blocks}
        if key == "node" and ("isgroup" not in values or values.get("id") in linked):
            place = {axis: drawing[axis] for axis in "xy" if axis in drawing}
            reader.node(values.get("id"), inner | place | values, line)
        elif key == "edge":
            ends, directed = (values.get("source"), values.get("target")), by_default
            if from_yed or "arrow" in drawing:
                # yEd calls every graph directed. What the user chose is in the arrowheads.
                at_source = drawing.get("sourcearrow", "none") != "none" or drawing.get("arrow") in ("first", "both")
                at_target = drawing.get("targetarrow", "none") != "none" or drawing.get("arrow") in ("last", "both")
                if by_default:
                    directed, ends = at_source != at_target, ends[::-1] if at_source and not at_target else ends
            reader.edge(ends, inner | values, directed, line)
    return reader.draft


def _parse(document: Document) -> _Block:
    stack = [_Block("", 1, {}, [])]
    key, line = None, 1
    for count, found in enumerate(_TOKEN.finditer(document.text)):
        token = found[0]
        if count > 3 * MAX_VALUES:  # A key, a value and a line break.
            raise document.error(TOO_MANY)
        if token == "\n":
            line += 1
        elif token[0] == "#":
            continue
        elif key is None:
            if token == "]" and len(stack) > 1:
                stack.pop()
            elif token[0] in '["]':
                raise document.error(
                    f"expected a key, not {token[:30]!r}; is a quote or a bracket missing above?", line
                )
            else:
                key = token if len(stack) > 1 and token.lower() not in _STRUCTURE else token.lower()
        elif token == "[":
            stack.append(_Block(key, line, {}, []))
            stack[-2].blocks.append(stack[-1])
            key = None
            if len(stack) > MAX_DEPTH:
                raise document.error(TOO_DEEP, line)
        else:
            if token == "]":
                raise document.error(f"{key!r} has no value", line)
            if token[0] == '"':
                if not token[1:].endswith('"'):
                    raise document.error("this quote is never closed", line)
                line += token.count("\n")
                token = _ENTITY.sub(lambda entity: html.unescape(entity[0]), token[1:-1])
            stack[-1].values[key], key = token, None
    if len(stack) > 1:
        raise document.error(f"the '[' of this {stack[-1].key} is never closed; is the file cut short?", stack[-1].line)
    return stack[0]
