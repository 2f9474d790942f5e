"""The scenario file: validation that reports every problem at once, and writing."""

import json
import unicodedata
from collections.abc import Iterator
from itertools import islice
from typing import Any, get_args

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from rinp.formats.text import MAX_LISTED, Document, without_collector
from rinp.formats.trees import Location, Repeats, find_lines
from rinp.model.errors import suggest
from rinp.model.scenario import Scenario

MAX_ITEMS = 1_000_000
"""The most items in one section."""
_MOST_ERRORS = 400_000
_UNNAMED = {"demands": "d", "hosts": "h", "compute": "compute", "classes": "class"}
_STAND_INS: dict[str, tuple[tuple[str, ...], dict[str, int]]] = {
    "links": (("from", "to"), {"capacity": 1}),
    "hosts": (("name", "at"), {}),
    "compute": (("name", "at"), {"capacity": 0}),
    "classes": (("name",), {"rate": 0}),
    "demands": (("name", "from", "to"), {"rate": 0}),
}
"""For each list: the fields that tie an item to others, and what else makes it valid."""
_UNION_TAGS = frozenset({"pooled", "per function", "[key]"})
_EXPECTED = {
    "tuple_type": "expected a list",
    "dict_type": "expected a mapping of keys to values",
    "model_type": "expected a mapping of keys to values",
    "string_type": "expected a name",
    "string_too_short": "expected a name",
    "float_parsing": "expected a number",
    "float_type": "expected a number",
    "int_parsing": "expected a whole number",
    "bool_parsing": "expected true or false",
}


def validate(data: Any, document: Document, repeats: Repeats | None = None) -> Scenario:
    """The scenario in parsed `data`. Lines in messages are those of `document`."""
    if not isinstance(data, dict):
        raise document.error("a scenario is a mapping of keys to values that starts with 'version: 1'")
    data = {key: value for key, value in data.items() if value is not None or key not in Scenario.model_fields}
    if data.get("version") == "1":
        data["version"] = 1
    if isinstance(data.get("version"), str | int) and str(data["version"]).isdecimal() and data["version"] != 1:
        raise document.error(f"version: this rinp reads version 1, not {data['version']}; a newer rinp may read it")
    for section, items in data.items():
        if isinstance(items, list | dict) and len(items) > MAX_ITEMS:
            raise document.error(f"{section}: holds more than {MAX_ITEMS:,} items, which is the limit")
    _name_items(data)
    errors: list[ErrorDetails] = []
    total = 0
    try:
        scenario = Scenario.model_validate(data)
        if not repeats:
            return scenario
    except ValidationError as error:
        total = error.error_count()
        errors = error.errors(include_url=False) if total <= _MOST_ERRORS else _errors_near_the_top(data)
        if not errors:
            raise document.error(f"has {total:,} problems, too many to list; check a part of it") from None
        if errors[0]["type"] != "scenario" and total < MAX_LISTED:
            errors += _errors_between_items(data, errors)
    problems = list(_explain(errors[:MAX_LISTED]))
    lines = find_lines(document, [location for location, _ in problems])
    found = [(lines[location], f"{_spell(location)}: {text}".removeprefix(": ")) for location, text in problems]
    found += repeats or []
    raise document.errors(found, len(found) + max(0, total - len(errors[:MAX_LISTED])))


def _errors_near_the_top(data: dict[str, Any]) -> list[ErrorDetails]:
    """The errors in the first items of each list and mapping. Listing millions would take gigabytes."""

    def first_items(value: Any, depth: int) -> Any:
        if isinstance(value, list) and depth:
            return [first_items(item, depth - 1) for item in value[:20]]
        if isinstance(value, dict) and depth:
            return {key: first_items(item, depth - 1) for key, item in islice(value.items(), 20)}
        return value

    try:
        Scenario.model_validate(first_items(data, 5))
    except ValidationError as error:
        return [problem for problem in error.errors(include_url=False) if problem["type"] != "scenario"]
    return []


def _name_items(data: dict[str, Any]) -> None:
    """Name each item that has no name after its place in the list: d0, d1 and so on."""
    lists = {section: data[section] for section in _UNNAMED if isinstance(data.get(section), list)}
    unnamed = [
        (items, index, _UNNAMED[section])
        for section, items in lists.items()
        for index, item in enumerate(items)
        if isinstance(item, dict) and "name" not in item
    ]
    if unnamed:
        named = (item.get("name") for items in lists.values() for item in items if isinstance(item, dict))
        taken = {name for name in named if isinstance(name, str)}
        for items, index, prefix in unnamed:
            name = f"{prefix}{index}"
            while name in taken:
                name += "_"
            items[index] = {"name": name, **items[index]}  # A copy, as YAML aliases share their mapping.


def _errors_between_items(data: dict[str, Any], errors: list[ErrorDetails]) -> list[ErrorDetails]:
    """The unknown and repeated names that a malformed field hides, as the model checks those last."""
    broken = {error["loc"][:2] for error in errors}
    wrong = {error["loc"][:3] for error in errors}
    rest: dict[str, Any] = {"version": 1}
    places: dict[str, list[int]] = {}
    for section in ("switches", "functions"):
        items = data.get(section, {})
        if isinstance(items, dict):
            rest[section] = {key: {} if (section, key) in broken else item for key, item in items.items()}
        elif (section,) not in broken:
            rest[section] = items
    for section, (ties, filler) in _STAND_INS.items():
        rest[section], places[section] = [], []
        for index, item in enumerate(data[section] if isinstance(data.get(section), list) else ()):
            if (section, index) in broken:
                if not isinstance(item, dict) or any(tie not in item or (section, index, tie) in wrong for tie in ties):
                    continue
                item = {tie: item[tie] for tie in ties} | filler
            rest[section].append(item)
            places[section].append(index)
    try:
        Scenario.model_validate(rest)
    except ValidationError as error:
        found = [problem for problem in error.errors(include_url=False) if problem["type"] == "scenario"]
        for problem in found:
            name, place, *fields = problem["loc"]
            if name in places:
                problem["loc"] = (name, places[str(name)][int(place)], *fields)
        return found
    return []


def _explain(errors: list[ErrorDetails]) -> Iterator[tuple[Location, str]]:
    hints = {
        error["loc"]: suggest(str(error["loc"][-1]), _keys_at(error["loc"][:-1]))
        for error in errors
        if error["type"] == "extra_forbidden"
    }
    misspelt = {(location[:-1], hint) for location, hint in hints.items()}
    for error in errors:
        location = tuple(part for n, part in enumerate(error["loc"]) if n < 2 or part not in _UNION_TAGS)
        kind, value = error["type"], error["input"]
        if kind == "extra_forbidden":
            known = f"; the keys here are {', '.join(_keys_at(location[:-1]))}"
            yield location, f"unknown key {location[-1]!r}{hints[error['loc']] or known}"
        elif kind == "missing":
            key = str(location[-1])
            if (location[:-1], suggest(key, [key])) not in misspelt:
                yield location, "is missing; add " + ("'version: 1'" if key == "version" else "it")
        elif kind in ("value_error", "scenario"):
            yield location, error["msg"].removeprefix("Value error, ")
        else:
            text = _EXPECTED.get(kind) or error["msg"].replace("Input should", "must").replace("String should", "must")
            shown = {dict: "a mapping", list: "a list", type(None): "nothing"}.get(type(value)) or repr(value)[:60]
            options = error["ctx"]["expected"].split("'")[1::2] if kind == "literal_error" else []
            yield location, f"{text}, not {shown}{suggest(shown.strip(chr(39)), options)}"


def _keys_at(location: Location) -> list[str]:
    """The keys that the mapping at `location` may have."""
    model: type[BaseModel] = Scenario
    parts = iter(location)
    for part in parts:
        annotation = model.model_fields[str(part)].annotation if part in model.model_fields else None
        model = next(_models_in(annotation), model)
        if getattr(annotation, "__origin__", None) in (dict, tuple):
            next(parts, None)
    return [field.alias or name for name, field in model.model_fields.items()]


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if not get_args(annotation) and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _spell(location: Location) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location).removeprefix(".")


@without_collector()
def dump(scenario: Scenario, as_json: bool = False) -> str:
    """The text of a scenario file, one item to a line. Defaults are left out, and rates are plain Mbit/s."""
    data = scenario.model_dump(mode="json", exclude_defaults=True)
    if as_json:
        return "{\n" + ",\n".join(f' "{key}": {_json_section(value)}' for key, value in data.items()) + "\n}\n"
    if not any(data.get("switches", {}).values()) and scenario.switches:
        data["switches"] = list(scenario.switches)
    for key, section in data.items():
        if isinstance(section, list):
            data[key] = [_Inline(item) if isinstance(item, dict) else item for item in section]
        elif isinstance(section, dict):
            data[key] = {name: _Inline(item) if isinstance(item, dict) else item for name, item in section.items()}
    # Reading composes accents, so a name with loose ones survives only as escapes.
    plain = unicodedata.is_normalized("NFC", json.dumps(data, ensure_ascii=False))
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=plain, width=2**30)


def _json_section(section: Any) -> str:
    if isinstance(section, list):
        return "[\n  " + ",\n  ".join(map(json.dumps, section)) + "\n ]"
    if isinstance(section, dict):
        return (
            "{\n  " + ",\n  ".join(f"{json.dumps(key)}: {json.dumps(item)}" for key, item in section.items()) + "\n }"
        )
    return json.dumps(section)


class _Inline(dict[str, Any]):
    """A mapping that is written on one line."""


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_representer(_Inline, lambda dumper, item: dumper.represent_mapping("tag:yaml.org,2002:map", item, True))
_Dumper.add_representer(
    float,
    lambda dumper, value: dumper.represent_int(int(value)) if value.is_integer() else dumper.represent_float(value),
)
