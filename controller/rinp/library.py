"""`rinp.load` and `rinp.plan`."""

import os
from collections.abc import Callable, Iterable
from dataclasses import fields
from threading import Event
from typing import Any

from pydantic import ValidationError

from rinp import formats, offline
from rinp.model.errors import InputError, suggest
from rinp.model.plan import Plan
from rinp.model.scenario import Scenario

_READING = {field.name for field in fields(formats.ReadOptions)}
_SOLVING = {field.name for field in fields(offline.Options)}


def load(source: Any, **options: Any) -> Scenario:
    """A scenario from a path, a name such as `abilene`, a NetworkX graph, or a dict in the form of a scenario file.

    The keywords are the fields of `rinp.formats.ReadOptions`. Raises InputError.
    """
    _refuse_unknown(options, _READING)
    if isinstance(source, str | os.PathLike):
        return formats.load(source, **options)
    if hasattr(source, "is_multigraph"):
        return formats.from_networkx(source, **options)
    if not isinstance(source, Scenario | dict):
        raise InputError(f"expected a path, a name, a NetworkX graph or a scenario, not {type(source).__name__}")
    if options:
        raise InputError(f"{', '.join(options)} can only be added while a file or a graph is read, not to a scenario")
    try:
        return Scenario.model_validate(source)
    except ValidationError as error:
        problems = [f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}" for problem in error.errors()]
        raise InputError("\n".join(problems)) from None


def plan(
    source: Any,
    algorithm: str = "sr-infinite",
    *,
    fail: str | Iterable[str] = (),
    scale: float = 1.0,
    progress: Callable[[offline.Progress], None] | None = None,
    stop: Event | None = None,
    **options: Any,
) -> Plan:
    """Plan the demands of anything that `load` takes. Where there is no plan, its `status` and `reason` say why.

    The other keywords are those of `load` and the fields of `rinp.offline.Options`. Raises InputError.
    """
    _refuse_unknown(options, {*_READING, *_SOLVING, "fail", "scale", "progress", "stop"})
    solving = {"algorithm": algorithm, **{name: options.pop(name) for name in _SOLVING & options.keys()}}
    chosen = offline.Options(**solving)
    failed = [fail] if isinstance(fail, str) else fail
    return offline.solve(*offline.what_if(load(source, **options), chosen, failed, scale), progress, stop)


def _refuse_unknown(options: Iterable[str], known: set[str]) -> None:
    for name in options:
        if name not in known:
            raise InputError(f"unknown option {name!r}{suggest(name, known)}")
