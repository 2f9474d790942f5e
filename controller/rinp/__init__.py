"""Routing with in-network processing.

`load` reads a network and `plan` routes its demands. Importing this package loads neither a solver nor Ryu.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rinp.library import load, plan
    from rinp.model.errors import InputError
    from rinp.model.plan import Plan
    from rinp.model.route import Route, Stop
    from rinp.model.scenario import Scenario

__all__ = ["InputError", "Plan", "Route", "Scenario", "Stop", "load", "plan"]

_HOMES = {
    "InputError": "model.errors",
    "Plan": "model.plan",
    "Route": "model.route",
    "Scenario": "model.scenario",
    "Stop": "model.route",
    "load": "library",
    "plan": "library",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"rinp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
