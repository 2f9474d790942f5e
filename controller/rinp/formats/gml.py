"""GML, as in the Topology Zoo. NetworkX's reader refuses most of the Zoo, for repeated labels and parallel links."""

import html
import re
from typing import NamedTuple

from rinp.formats import graphs
from rinp.formats.draft import Draft
from rinp.formats.text import MAX_DEPTH, MAX_VALUES, TOO_DEEP, TOO_MANY, Document

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"?|[\[\]\n]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&#?\w{1,32};")


class _Block(NamedTuple):
    key: str
    line: int
    values: dict[str, str]
    blocks: "list[_Block]"


def read(document: Document) -> Draft:
    found = [block for block in _parse(document).blocks if block.key == "graph"]
    if len(found) != 1:
        raise document.error(f"holds {len(found)} graphs; expected one")
    directed = found[0].values.get("directed") == "1"
    draft = Draft()
    for key, line, values, blocks in found[0].blocks:
        if key == "node":
            drawing = next((block.values for block in blocks if block.key == "graphics"), {})
            draft.nodes.append(graphs.node(values.get("id"), drawing | values, line))
        elif key == "edge":
            draft.edges.append(
                graphs.edge((values.get("source"), values.get("target")), values, directed, document, line)
            )
    return draft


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
                key = token.lower()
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
