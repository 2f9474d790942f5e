"""Ryu or os-ken, whichever is running, under one set of names."""

import os
import sys
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from rinp.model.errors import InputError

_PACKAGES = {"ryu": "ryu", "os-ken": "os_ken"}


def _choose() -> str:
    running = [name for name, package in _PACKAGES.items() if f"{package}.base.app_manager" in sys.modules]
    name = running[0] if running else os.environ.get("RINP_FRAMEWORK") or ("ryu" if find_spec("ryu") else "os-ken")
    if name not in _PACKAGES:
        raise InputError(f"RINP_FRAMEWORK must be ryu or os-ken, not {name!r}")
    if not find_spec(_PACKAGES[name]):
        raise InputError(f"RINP_FRAMEWORK asks for {name}, which is not installed; unset it, or install {name}")
    return name


NAME = _choose()


def module(path: str) -> ModuleType:
    """A module of the framework, such as `controller.handler`."""
    return import_module(f"{_PACKAGES[NAME]}.{path}")
