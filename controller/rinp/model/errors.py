"""The error that all bad input becomes."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, flag or argument is wrong. The message names the cause, one problem to a line."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A clause that names the nearest known name, to append to a message; empty if none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    return f"; did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
