"""When a kernel is compiled. Importing Numba and loading its cache takes longer than a tiny plan does in Python."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, cached_property, update_wrapper
from importlib import import_module
from typing import Any, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

_PATIENCE = 0.5
"""Seconds of processor time after which a tiny plan is not so tiny, and kernels are compiled after all."""

_interpret_until: ContextVar[float] = ContextVar("interpret_until", default=0.0)
_uncounted: list[float] = []


class _Function:
    """Numba's version is made when it is first needed, by a call from Python or by compiling a caller."""

    def __init__(self, function: Callable[..., Any], kind: str) -> None:
        update_wrapper(self, function)
        self._function, self._kind = function, kind

    @cached_property
    def _compiled(self) -> Any:
        decorate = getattr(_compiler(), self._kind)
        if self._kind == "kernel":
            with _not_counted():
                return decorate(self._function)
        # A call copies every array of the tuples that it passes, which costs more than most inner functions do.
        dispatcher = decorate(self._function)
        dispatcher.targetoptions["forceinline"] = True
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        return self._compiled._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        if self._kind == "inner":
            return self._function(*arguments)
        if "_compiled" in self.__dict__ or time.thread_time() >= _interpret_until.get():
            return self._compiled(*arguments)
        with np.errstate(all="ignore"):
            return self._function(*arguments)


def kernel(function: F) -> F:
    """A function that Python calls."""
    return cast(F, _Function(function, "kernel"))


def inner(function: F) -> F:
    """A function that only kernels call."""
    return cast(F, _Function(function, "inner"))


@contextmanager
def interpreting(tiny: bool) -> Iterator[None]:
    """For a `tiny` problem, kernels that are not loaded yet run as plain Python, with the same results."""
    token = _interpret_until.set(time.thread_time() + _PATIENCE if tiny else 0.0)
    try:
        yield
    finally:
        _interpret_until.reset(token)


def solving_time() -> float:
    """A clock that stands still in `load`, and while kernels are compiled or read from the cache."""
    clock = _compiler().solving_time if _compiler.cache_info().currsize else time.perf_counter
    return float(clock() - sum(_uncounted))


@contextmanager
def _not_counted() -> Iterator[None]:
    began = time.perf_counter()
    yield
    _uncounted.append(time.perf_counter() - began)


@cache
def load(module: str) -> Any:
    """Import a module that many plans do not need. The time that takes is no part of a solve's."""
    with _not_counted():
        return import_module(module)


@cache
def _compiler() -> Any:
    event, compiled = load("numba.core.event"), load("rinp.offline.kernels.compiled")

    class Notice(event.Listener):  # type: ignore[name-defined, misc]
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"].py_func.__module__.startswith("rinp."):
                _say_compiling()

        def on_end(self, ended: Any) -> None:
            """Nothing is said at the end."""

    event.register("numba:compile", Notice())
    return compiled


@cache
def _say_compiling() -> None:
    logging.getLogger("rinp").warning("compiling the solver, which can take half a minute; later runs reuse it")
