"""Compiling, caching, and a clock that does not count either."""

import time
from typing import cast

import numba
from numba.core import event

from rinp.model.compiling import F, compiled

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
"""Kernels allocate nothing. So they need no reference counts, which would cost more than the work of small calls."""

_compiler = event.TimingListener()
event.register("numba:compiler_lock", _compiler)


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    return compiled(function, nogil=True, **_OPTIONS)


def inner(function: F) -> F:
    """Compile a function that only kernels call. It needs no entry from Python, which halves its compile time."""
    lazy = numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)
    exact = lazy.get_call_template
    # Numba would compile it once more for each constant that a counter starts from.
    lazy.get_call_template = lambda arguments, named: exact(tuple(map(numba.types.unliteral, arguments)), named)
    return cast(F, lazy)


def solving_time() -> float:
    """A clock that stands still while kernels are compiled or loaded from the cache."""
    return time.perf_counter() - (float(_compiler.duration) if _compiler.done else 0.0)
