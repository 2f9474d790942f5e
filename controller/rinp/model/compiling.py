"""Numba, for the planner and for admission."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F, **options: Any) -> F:
    """Compile on first use, and cache beside the source or else in the user's cache folder."""
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither folder is writable.
        return cast(F, numba.njit(**options)(function))
