"""JSON and YAML as plain data, with nothing lost and nothing unbounded.

YAML scalars stay text. The scenario model knows which fields are numbers, so `NO`, `on` and `010` remain names.
"""

import json
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from rinp.formats.text import MAX_DEPTH, MAX_VALUES, TOO_DEEP, TOO_MANY, Document

Location = tuple[str | int, ...]
Repeats = list[tuple[int | None, str]]

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = frozenset({"~", "null", "Null", "NULL"})
_NAME_KEYS = frozenset({"name", "from", "to", "source", "target", "at", "function"})
_MAX_ALIASED = MAX_VALUES // 5


class _RepeatedKeyError(Exception):
    pass


def parse(document: Document) -> tuple[Any, Repeats]:
    """The data in a JSON or YAML document, and the keys that it repeats."""
    text = document.text
    if not re.match(r'\s*(\{\s*["}]|\[)', text):
        return _parse_yaml(document)
    if text.count(",") + text.count("[") + text.count("{") > MAX_VALUES:
        raise document.error(TOO_MANY)
    try:
        return json.loads(text, object_pairs_hook=_unique), []
    except RecursionError:
        raise document.error(TOO_DEEP) from None
    except _RepeatedKeyError as repeated:
        fault = document.error(f"the key {repeated.args[0]!r} is repeated; keep one")
    except json.JSONDecodeError as error:
        fault = document.error(f"not valid JSON: {error.msg} (column {error.colno})", error.lineno)
    except ValueError:
        raise document.error("a number has too many digits") from None
    try:
        # YAML's flow style looks like JSON, and its parser knows the line of a repeated key.
        data, repeats = _parse_yaml(document)
    except ValueError:
        raise fault from None
    if not repeats and re.search(r"\.json(\.gz)?$", document.name, re.IGNORECASE):
        raise fault
    return data, repeats


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        seen = set()
        for key, _ in pairs:
            if key in seen:
                raise _RepeatedKeyError(key)
            seen.add(key)
    return mapping


def _events(text: str) -> Iterator[Any]:
    loader = _LOADER(text)
    try:
        yield from iter(loader.get_event, None)
    finally:
        loader.dispose()


@dataclass(slots=True)
class _Open:
    """A list or mapping whose end has not been read."""

    value: Any
    anchor: str | None
    size_before: int
    key: str | None = None
    merging: bool = False
    merged: Any = None


def _parse_yaml(document: Document) -> tuple[Any, Repeats]:
    try:
        return _build(document)
    except yaml.MarkedYAMLError as error:
        mark, context = error.problem_mark, error.context_mark
        line = mark.line + 1 if mark else None
        cause = str(error.problem)
        if "nesting depth" in cause:  # Some builds of LibYAML look ahead and meet their own limit first.
            raise document.error(TOO_DEEP, line) from None
        if mark and "\t" in "".join(document.text.split("\n", mark.line + 1)[mark.line : mark.line + 1]):
            cause += "; indent with spaces, not tabs"
        elif space := re.search("(?m)(^ *|:)\u00a0", document.text):
            cause, line = "a no-break space stands where a plain one belongs", document.line_at(space.start())
        elif context and context.line + 1 != line:
            cause += f", {error.context} that starts on line {context.line + 1}"
        raise document.error(f"not valid YAML: {cause}", line) from None
    except (yaml.YAMLError, UnicodeError) as error:
        found = re.search("[\x00-\x08\x0b-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]", document.text)
        line = document.line_at(found.start()) if found else None
        raise document.error(f"not valid YAML: {getattr(error, 'reason', error)}", line) from None


def _build(document: Document) -> tuple[Any, Repeats]:
    root = top = _Open([], None, 0)
    stack: list[_Open] = []
    anchors: dict[str, tuple[Any, int]] = {}
    repeats: Repeats = []
    values = aliased = text_size = 0
    value: Any
    for event in _events(document.text):
        kind = type(event)
        values += 1
        if values > MAX_VALUES:
            raise document.error(TOO_MANY)
        if kind is yaml.ScalarEvent:
            value = event.value
            text_size += len(value) >> 5  # An alias of a long text costs as much as many values.
            if top.key is not None and not event.style and (not value or value in _NULLS):
                value = value if value and top.key in _NAME_KEYS else None
            if event.anchor:
                anchors[event.anchor] = value, 1 + (len(event.value) >> 5)
        elif kind is yaml.MappingStartEvent or kind is yaml.SequenceStartEvent:
            stack.append(top)
            top = _Open({} if kind is yaml.MappingStartEvent else [], event.anchor, values + aliased + text_size)
            if len(stack) > MAX_DEPTH:
                raise document.error(TOO_DEEP, event.start_mark.line + 1)
            continue
        elif kind is yaml.MappingEndEvent or kind is yaml.SequenceEndEvent:
            value = top.value if top.merged is None else {**top.merged, **top.value}
            if top.anchor:
                anchors[top.anchor] = value, values + aliased + text_size - top.size_before
            top = stack.pop()
        elif kind is yaml.AliasEvent:
            if event.anchor not in anchors:
                raise document.error(f"*{event.anchor} names no complete anchor above it", event.start_mark.line + 1)
            value, size = anchors[event.anchor]
            aliased += size
            if aliased > _MAX_ALIASED:
                message = f"aliases expand to more than {_MAX_ALIASED:,} values, which is the limit"
                raise document.error(message, event.start_mark.line + 1)
        else:
            continue
        _place(top, value, event, document, repeats)
    documents = [value for value in root.value if value != ""]
    if len(documents) > 1:
        raise document.error("holds several YAML documents; remove the '---' between them")
    return (documents[0] if documents else None), repeats


def _place(parent: _Open, value: Any, event: Any, document: Document, repeats: Repeats) -> None:
    """Put a finished value into the list or mapping that holds it."""
    if type(parent.value) is list:
        parent.value.append(value)
    elif parent.key is None:
        if type(value) is not str:
            raise document.error("a key must be a name, not a list or a mapping", event.start_mark.line + 1)
        if value in parent.value:
            repeats.append((event.start_mark.line + 1, f"the key {value!r} is repeated; keep one"))
        parent.key, parent.merging = value, value == "<<" and not getattr(event, "style", None)
    else:
        if parent.merging:
            for mapping in value if type(value) is list else [value]:
                if type(mapping) is not dict:
                    raise document.error("'<<' merges only mappings", event.start_mark.line + 1)
                parent.merged = {**mapping, **(parent.merged or {})}
        else:
            parent.value.setdefault(parent.key, value)
        parent.key = None


def find_lines(document: Document, locations: Collection[Location]) -> dict[Location, int | None]:
    """The line of each location or, if the text lacks it, of the nearest thing that would hold it."""
    wanted = {location[:length] for location in locations for length in range(1, len(location) + 1)}
    lines: dict[Location, int] = {}
    path: list[Any] = []  # For each open list, the current index; for a mapping, the current key or None.
    try:
        for event in _events(document.text) if "\n" in document.text.strip() else ():
            if isinstance(event, yaml.CollectionEndEvent):
                path.pop()
            elif not isinstance(event, yaml.NodeEvent):
                continue
            else:
                is_key = bool(path) and path[-1] is None
                if is_key:
                    path[-1] = getattr(event, "value", "")
                if tuple(path) in wanted:
                    lines.setdefault(tuple(path), event.start_mark.line + 1)  # type: ignore[union-attr]
                if len(lines) == len(wanted):
                    break
                if isinstance(event, yaml.CollectionStartEvent):
                    path.append(None if isinstance(event, yaml.MappingStartEvent) else 0)
                    continue
                if is_key:
                    continue
            if path:
                path[-1] = path[-1] + 1 if isinstance(path[-1], int) else None
    except (yaml.YAMLError, UnicodeError):
        pass  # A little JSON is not YAML. The message then names the field alone.
    return {
        location: next((lines[location[:n]] for n in range(len(location), 0, -1) if location[:n] in lines), None)
        for location in locations
    }
