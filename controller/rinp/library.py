"""`rinp.load` and `rinp.plan`: what Python callers pass, turned into what the readers and the planner take."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from threading import Event
from typing import Any

from pydantic import TypeAdapter, ValidationError

from rinp import formats, offline
from rinp.formats.text import counted
from rinp.model.errors import InputError, suggest
from rinp.model.plan import Plan
from rinp.model.route import Route
from rinp.model.scenario import Scenario

_READING = {field.name for field in fields(formats.ReadOptions)}
_SOLVING = {field.name for field in fields(offline.Options)}


def load(source: Any, **options: Any) -> Scenario:
    """A scenario from a path, a name such as `abilene`, a NetworkX graph, or a dict in the form of a scenario file.

    The keywords are the fields of `rinp.formats.ReadOptions`. Raises InputError.
    """
    _refuse_unknown(options, _READING)
    options = {name: _plain(value) for name, value in options.items()}
    if isinstance(source, str | os.PathLike):
        return formats.load(source, **options)
    if hasattr(source, "is_multigraph"):
        return formats.from_networkx(source, **options)
    if not isinstance(source, Scenario | dict):
        raise InputError(f"expected a path, a name, a NetworkX graph or a scenario, not {type(source).__name__}")
    return formats.from_data(_plain(source), **options)


def plan(
    source: Any,
    algorithm: str = "sr-infinite",
    *,
    fail: Any = (),
    scale: float = 1.0,
    progress: Callable[[offline.Progress], None] | None = None,
    stop: Event | None = None,
    **options: Any,
) -> Plan:
    """Plan the demands of anything that `load` takes. Where there is no plan, its `status` and `reason` say why.

    The other keywords are those of `load` and the fields of `rinp.offline.Options`. Raises InputError.
    """
    _refuse_unknown(options, {*_READING, *_SOLVING, "fail", "scale", "progress", "stop"})
    solving = {"algorithm": algorithm, **{name: _plain(options.pop(name)) for name in _SOLVING & options.keys()}}
    solving["start"] = _routes(solving.get("start"))
    for name in ("frozen", "pinned"):
        solving[name] = frozenset(map(str, _several(solving.get(name))))
    if not isinstance(scale := _plain(scale), int | float):
        raise InputError(f"the scale must be a number, not {scale!r}")
    options.setdefault("place_later", solving.get("place") is not None)
    chosen, scenario = offline.Options(**solving), load(source, **options)
    warn = options.get("warn", warnings.warn)
    changed, chosen = offline.what_if(scenario, chosen, _failures(_plain(fail), scenario, warn), scale)
    if lost := len(scenario.demands) - len(changed.demands):
        warn(f"left out {counted(lost, 'demand')} from or to a failed switch")
    return offline.solve(changed, chosen, progress, stop)


def _refuse_unknown(options: Iterable[str], known: set[str]) -> None:
    for name in options:
        if name not in known:
            raise InputError(f"unknown option {name!r}{suggest(name, known)}")


def _plain(value: Any) -> Any:
    """The value with NumPy's numbers and arrays as Python's, at any depth."""
    if type(value) is dict:
        return {_plain(key): _plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return value.tolist() if type(value).__module__ == "numpy" and hasattr(value, "tolist") else value


def _several(given: Any) -> list[Any]:
    """From None, one name, or any collection of them."""
    if given is None:
        return []
    return [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(map(_plain, given))


def _failures(given: Any, scenario: Scenario, warn: Callable[[str], None]) -> list[str]:
    """Names as `--fail` takes them, from names, the keys of a graph's nodes, and edges such as `(0, 1)`."""

    def name(item: Any) -> str:
        is_edge = isinstance(item, tuple | list) and str(item) not in scenario.switches and len(item) in (2, 3)
        return ":".join(map(str, item)) if is_edge else str(item)

    if isinstance(given, tuple) and str(given) in scenario.switches:
        return [str(given)]
    links = {frozenset((link.source, link.target)) for link in scenario.links}
    if isinstance(given, tuple) and len(given) == 2 and frozenset(map(str, given)) in links:
        if not all(isinstance(end, str) for end in given):
            return [name(given)]
        warn(f"fail={given!r} fails both switches; fail=[{given!r}] cuts only the link between them")
    return list(map(name, _several(given)))


def _routes(given: Any) -> list[Route]:
    """From a plan, its JSON as data, or the routes of either."""
    routes = (
        given.routes if isinstance(given, Plan) else given.get("routes", given) if isinstance(given, Mapping) else given
    )
    try:
        return TypeAdapter(list[Route]).validate_python(routes) if routes else []
    except ValidationError as error:
        first = error.errors()[0]
        where = "".join(f"{part}: " for part in first["loc"])
        raise InputError(f"start must be a plan or its routes ({where}{first['msg']})") from None
