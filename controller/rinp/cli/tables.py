"""Plain text tables, in which names stay text and lines are never wrapped or cut."""

from collections.abc import Container, Sequence
from itertools import zip_longest

from rich.cells import cell_len

from rinp.formats.text import printable


def table(header: Sequence[str], rows: Sequence[Sequence[str]], right: Container[int] = ()) -> str:
    """The columns numbered in `right` are aligned to the right."""
    lines = [[printable(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(cell_len, column)) for column in zip_longest(*lines, fillvalue="")]

    def padded(column: int, cell: str) -> str:
        gap = " " * (widths[column] - cell_len(cell))
        return gap + cell if column in right else cell + gap

    return "\n".join("  ".join(padded(*cell) for cell in enumerate(line)).rstrip() for line in lines)
