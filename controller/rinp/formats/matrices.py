"""Square tables of demands or of capacities. Rows are sources and columns are targets, with or without names."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from rinp.formats.draft import Draft, Edge, Node, Traffic
from rinp.formats.sheets import ENDS
from rinp.formats.table import EMPTY, SEPARATORS, TOTALS, Row, Table, is_comment, meaning_of
from rinp.formats.text import Document, counted
from rinp.formats.units import RATE, may_be_unit, squeezed

_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,' \u00a0\u202f]*(?:[eE][-+]?\d+)?")
_BRACKETS = re.compile(r"[(\[].*?[)\]]")


class _Cell(NamedTuple):
    source: str
    target: str
    amount: float
    line: int


def read_demands(
    document: Document, switches: Sequence[str], names: Collection[str], decimal_mark: str | None
) -> Draft | None:
    """None if the text is no matrix. `names` are all those that may stand for one of the `switches`."""
    folded = {name.casefold() for name in names}

    def known(cell: str) -> bool:
        return cell.casefold() in folded

    def is_header(cells: list[str]) -> bool:
        count = sum(map(known, cells[1:]))
        if known(cells[0]):  # There is no corner. In a list of demands, a number would follow two names.
            return count == len(cells) - 1 > 0 and len(set(cells)) == len(cells) and not any(map(_is_number, cells))
        return count > 0 and 2 * count >= sum(map(bool, cells[1:]))

    table = _numbers_only(document, decimal_mark)
    if table and _has_zero_corner(table) and len(table.rows) != len(switches):
        table.header, table.rows = Row(table.header.line, ["", *table.rows[0].cells[1:]]), table.rows[1:]
    elif table and _is_matrix(table, len(switches), known):
        if len(table.rows) != len(switches):
            size = f"{len(table.rows)} rows and no names"
            raise document.error(f"this matrix has {size}, but the network has {counted(len(switches), 'switch')}")
        first = ", ".join(switches[:3]) + (", ..." if len(switches) > 3 else "")
        document.warn(f"the matrix has no names; read its rows and columns in the network's order: {first}")
        _add_names(table, switches)
    elif table or not (table := _named(document, is_header, known, decimal_mark)):
        return None
    cells = _cells(table, known)
    order = {name: index for index, name in enumerate(table.header.cells)}
    sides = {order.get(cell.source, 0) < order.get(cell.target, 0) for cell in cells if cell.source != cell.target}
    if len(sides) == 1 and len(cells) > 2:
        document.warn("only one half of the matrix is filled; each demand runs one way, from its row to its column")
    return Draft(traffic=[Traffic(cell.source, cell.target, cell.amount, None, cell.line) for cell in cells])


def read_links(document: Document, decimal_mark: str | None) -> Draft | None:
    """A matrix of capacities, or of ones and zeros. None if the text is no matrix."""
    table = _numbers_only(document, decimal_mark)
    if table and _has_zero_corner(table):
        table.header, table.rows = Row(table.header.line, ["", *table.rows[0].cells[1:]]), table.rows[1:]
    elif table and _is_matrix(table, None, lambda _: True):
        document.warn(f"the matrix has no names; named its {len(table.rows)} nodes by number, from 0")
        _add_names(table, [str(number) for number in range(len(table.rows))])
    elif table or not (table := _with_same_names(document, decimal_mark)):
        return None
    names = [name for name in (_first(row) for row in table.rows) if squeezed(name) not in TOTALS]
    cells = _cells(table, set(names).__contains__)
    adjacency = all(cell.amount == 1 for cell in cells)
    if not adjacency:
        document.warn("read the matrix as the capacities of links; a matrix of traffic goes to --demands")
    # Where only one half is filled, each entry is a two-way link.
    order = {name: index for index, name in enumerate(names)}
    arcs = len({order.get(a, 0) < order.get(b, 0) for a, b, _, _ in cells if a != b}) > 1
    edges = [Edge(a, b, None if adjacency else amount, arcs, line) for a, b, amount, line in cells]
    return Draft([Node(name) for name in names], edges)


def _is_number(cell: str) -> bool:
    return cell.casefold() in EMPTY or bool(_NUMERIC.fullmatch(cell))


def _is_zero(cell: str) -> bool:
    return _is_number(cell) and not re.search("[1-9]", re.split("[eE]", cell)[0])


def _first(row: Row) -> str:
    return next(filter(None, row.cells))


def _starting(document: Document, separator: str, decimal_mark: str | None) -> Table | None:
    """The table that starts at the first row of two or more cells."""

    def is_first(cells: list[str]) -> bool:
        return sum(map(bool, cells)) > 1 and not is_comment(Row(0, cells), separator)

    return Table.find(document, is_first, decimal_mark, separator)


def _numbers_only(document: Document, decimal_mark: str | None) -> Table | None:
    """A square of numbers, all in `rows`. Trailing cells may be empty, so only the widest row shows the width."""
    for separator in SEPARATORS:
        if table := _starting(document, separator, decimal_mark):
            rows = [table.header, *table.rows]
            width = max(len(row.cells) for row in rows)
            if width == len(rows) and all(_is_number(cell) for row in rows for cell in row.cells):
                table.rows = [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]
                # With an empty corner, a first row that the first column repeats holds names.
                return None if not rows[0].cells[0] and _repeats_header(table) else table
    return None


def _repeats_header(table: Table) -> bool:
    names = table.rows[0].cells[1:]
    return (
        all(names) and len(set(names)) == len(names) and sorted(names) == sorted(row.cells[0] for row in table.rows[1:])
    )


def _has_zero_corner(table: Table) -> bool:
    """Whether the first row and column count the nodes, as in `0,1,2,3`, with a 0 in the corner."""
    top = table.rows[0].cells
    return len(top) > 3 and top == [str(number) for number in range(len(top))] and _repeats_header(table)


def _is_matrix(table: Table, switches: int | None, known: Callable[[str], bool]) -> bool:
    """Whether a square of numbers is a matrix, and not a few rows of from, to and a number."""
    if all(_is_zero(row.cells[index]) for index, row in enumerate(table.rows)):
        return True
    is_list = all(known(cell) and cell.isdecimal() for row in table.rows for cell in row.cells[:2])
    is_list = is_list and all(row.cells[0] != row.cells[1] for row in table.rows)
    return not is_list or len(table.rows) == switches != 3


def _add_names(table: Table, names: Sequence[str]) -> None:
    table.header = Row(table.header.line, ["", *names])
    table.rows = [Row(row.line, [name, *row.cells]) for name, row in zip(names, table.rows, strict=True)]


def _named(
    document: Document, is_header: Callable[[list[str]], bool], known: Callable[[str], bool], decimal_mark: str | None
) -> Table | None:
    """A matrix with names across the top, down the side, or both."""
    for separator in SEPARATORS:
        table = _starting(document, separator, decimal_mark)
        rows = [table.header, *table.rows] if table else []
        down_the_side = all(known(cells[0]) and all(map(_is_number, cells[1:])) for _, cells in rows)
        square = {len(row.cells) for row in rows} == {len(rows) + 1}
        # Two rows of from, to and a number have that shape too.
        if table and down_the_side and square and (len(rows) > 2 or not all(known(row.cells[1]) for row in rows)):
            document.warn("the matrix has no names across the top; read its columns in the order of its rows")
            table.header, table.rows = Row(rows[0].line, ["", *(row.cells[0] for row in rows)]), rows
            return table
        if (table := Table.find(document, is_header, decimal_mark, separator)) and _with_corner(table, known):
            return table
    return None


def _with_corner(table: Table, known: Callable[[str], bool]) -> bool:
    """Give a header of names alone its empty corner. False if the rows under it fit no matrix."""
    names = table.header.cells
    if not known(names[0]):
        return True
    if len(table.rows) == len(names) and all(_is_number(cell) for row in table.rows for cell in row.cells):
        table.document.warn("the matrix has no names down the side; read its rows in the order of its columns")
        _add_names(table, names)
        return True
    table.header = Row(table.header.line, ["", *names])
    return any(len(row.cells) > len(names) for row in table.rows)


def _with_same_names(document: Document, decimal_mark: str | None) -> Table | None:
    """A matrix whose names are not known in advance: its first column repeats its header."""
    for separator in SEPARATORS:
        table = _starting(document, separator, decimal_mark)
        if table and len(table.rows) > 1:
            side = {_first(row) for row in table.rows if squeezed(_first(row)) not in TOTALS}
            numeric = all(any(map(_is_number, row.cells[1:] or [""])) for row in table.rows)
            top = table.header.cells
            if len(side) > 1 and side <= set(top) and numeric and not (top[0] in side and any(map(_is_number, top))):
                return table if _with_corner(table, side.__contains__) else None
    return None


def _cells(table: Table, known: Callable[[str], bool]) -> list[_Cell]:
    """The cells that are not 0, without totals and remarks. The corner may give a unit, and swap the directions."""
    document = table.document
    margin = min(next(index for index, cell in enumerate(row.cells) if cell) for row in [table.header, *table.rows])
    margin = margin if table.rows else 0
    table.header, *rows = [Row(line, cells[margin:]) for line, cells in [table.header, *table.rows]]
    corner, *targets = table.header.cells
    totals = [row for row in rows if squeezed(row.cells[0]) in TOTALS and not known(row.cells[0])]
    table.rows = [row for row in rows if row not in totals and row.cells != table.header.cells]
    document.warn_of([repr(row.cells[0]) for row in totals], "row", "ignored {}")

    kept, ignored = [], []
    for index in range(max(len(row.cells) for row in [table.header, *table.rows]) - 1):
        name = targets[index] if index < len(targets) else ""
        values = [cell for row in table.rows for cell in row.cells[index + 1 : index + 2] if cell]
        is_text = not values or any(not _is_number(value) and not RATE.measure(value) for value in values)
        if known(name) or not (is_text or squeezed(name) in TOTALS):
            kept.append(index)
        elif name or values:
            ignored.append(repr(name) if name else f"number {index + margin + 2}")
    document.warn_of(ignored, "column", "ignored {}")
    if kept and kept[-1] >= len(targets):
        table.check_widths()
        document.raise_problems()

    unit = table.unit_in(corner, _unit_part(corner), "rate") or 1.0
    names = [f"the rate to {targets[index]!r}" for index in kept]
    texts = [[row.cells[index + 1] if index + 1 < len(row.cells) else "" for index in kept] for row in table.rows]
    cells = [
        _Cell(row.cells[0], targets[index], amount, row.line)
        for row, line in zip(table.rows, table.decimals(texts, names), strict=True)
        for index, name, text in zip(kept, names, line, strict=True)
        if (amount := document.amount(text, name, row.line, unit))
    ]
    if [meaning_of(word, ENDS)[0] for word in re.findall(r"[^\W_]+", corner)[:2]] == ["to", "from"]:
        document.warn(f"read the rows as targets and the columns as sources, as the corner says {corner!r}")
        return [cell._replace(source=cell.target, target=cell.source) for cell in cells]
    return cells


def _unit_part(corner: str) -> str:
    """What may be a unit in a corner such as `from/to (Gbit/s)` or `Traffic in Gbps`."""
    if found := _BRACKETS.search(corner):
        return found[0]
    words = [word for word in corner.replace("_", " ").split() if not _names_axes(word)]
    endings = [" ".join(words[start:]) for start in range(len(words))][-6:]
    return next((end for end in endings if RATE.size(end)), next((end for end in endings if may_be_unit(end)), ""))


def _names_axes(word: str) -> bool:
    return all(
        meaning_of(part, ENDS)[0] or len(part) < 2 for part in re.split(r"[/\\]", word) if part
    ) and not RATE.size(word)
