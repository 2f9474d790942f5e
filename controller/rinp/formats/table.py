"""CSV as spreadsheets save it: any separator, a title above the header, units in the header, decimal commas."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from rinp.formats.text import MAX_VALUES, TOO_MANY, Document
from rinp.model.errors import suggest

Columns = Mapping[str, str]
"""For each column, the headers that mean it, with spaces between them."""

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 30
_UNIT = re.compile(r"(?:[\s_(\[/]|\sin\s)+([kmgt]?)(?:bits?/s(?:ec)?|bps|b/s|bits?)[\s)\]]*$", re.IGNORECASE)
_BYTES = re.compile(r"[\s_(\[/][kKMGT]?(B/s|Bps|[bB]ytes?)")
_MEGABITS = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_NUMBER = re.compile(r"(\d[\d.,]*|[.,]\d+)(.*)", re.DOTALL)
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'\u2019](?=\d{3}(?!\d))")
_GROUPED = {
    ".": re.compile(r"(?:[1-9]\d{0,2}(?:,\d{3})+|\d*)(?:\.\d*)?"),
    ",": re.compile(r"(?:[1-9]\d{0,2}(?:\.\d{3})+|\d*)(?:,\d*)?"),
}
"""A well-formed number, for each decimal mark."""


class Row(NamedTuple):
    line: int
    cells: list[str]


def _rows(document: Document, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(document.text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise document.error(f"not valid CSV: {error}; is a quote never closed?", line) from None


def _heading(cell: str) -> tuple[str, float]:
    """A header without case, punctuation and unit; and that unit in Mbit/s."""
    unit = _UNIT.search(f" {cell[:100]}")
    name = f" {cell[:100]}"[: unit.start()] if unit else cell[:100]
    name = re.sub(r"[\W_]", "", re.sub(r"[(\[].*", "", name).casefold())
    return name or ("mbps" if unit else ""), _MEGABITS[unit[1].lower()] if unit else 1.0


def has_columns(columns: Columns, *needed: str) -> Callable[[list[str]], bool]:
    """A test for the header row."""
    return lambda cells: all({_heading(cell)[0] for cell in cells} & set(columns[name].split()) for name in needed)


@dataclass
class Table:
    document: Document
    separator: str
    header: Row
    rows: list[Row]
    decimal_mark: str | None = None
    _columns: dict[str, tuple[int, float]] = field(default_factory=dict)

    @classmethod
    def find(
        cls, document: Document, is_header: Callable[[list[str]], bool], decimal_mark: str | None
    ) -> "Table | None":
        """The table under the first row that passes as a header, with whichever separator makes it pass."""
        if sum(map(document.text.count, _SEPARATORS + "\n")) > MAX_VALUES:
            raise document.error(TOO_MANY)
        for separator in _SEPARATORS:
            rows = _rows(document, separator)
            try:
                header = next((row for row in islice(rows, _HEADER_WITHIN) if is_header(row.cells)), None)
            except ValueError:
                continue
            if header:
                return cls(document, separator, header, [row for row in rows if not _is_comment(row)], decimal_mark)
        return None

    def name_columns(self, columns: Columns, *needed: str) -> None:
        """Find the known columns, and say what becomes of the others."""
        meanings = {heading: name for name, headings in columns.items() for heading in headings.split()}
        unknown = []
        for index, cell in enumerate(self.header.cells):
            heading, unit = _heading(cell)
            name = meanings.get(heading)
            if name is None:
                unknown += [cell] if cell else []
            elif name in self._columns:
                other = self.header.cells[self._columns[name][0]]
                self.document.report(f"both {other!r} and {cell!r} could be the {name}; rename one", self.header.line)
            elif _BYTES.search(cell):
                self.document.report(f"{cell!r} is in bytes; give bits a second", self.header.line)
            else:
                self._columns[name] = index, unit
        absent = [name for name in columns if name not in self._columns]
        for cell in unknown:
            near = [name for name in absent if len(name) > 4 and _one_slip(_heading(cell)[0], name)]
            if near:
                self.document.report(f"unknown column {cell!r}{suggest(near[0], near)}", self.header.line)
                absent.remove(near[0])
        for name in needed:
            if name in absent:
                others = ", ".join(columns[name].split()[1:3])
                hint = f" (or {others})" if others else ""
                self.document.report(f"the header has no column {name!r}{hint}", self.header.line)
        self.document.raise_problems()
        self.document.warn_of([repr(cell) for cell in unknown], "column", "ignored {}")
        self.rows = [row for row in self.rows if row.cells != self.header.cells]  # Files joined end to end.
        self.check_widths()

    def check_widths(self) -> None:
        for row in self.rows:
            if len(row.cells) > len(self.header.cells):
                hint = "; put quotes around a name or number that holds a comma" if self.separator == "," else ""
                self.document.report(f"the row has more cells than the header{hint}", row.line)

    def has(self, column: str) -> bool:
        return column in self._columns

    def heading(self, column: str) -> str:
        return self.header.cells[self._columns[column][0]]

    def text(self, row: Row, column: str, needed: bool = False) -> str:
        index = self._columns[column][0] if column in self._columns else len(row.cells)
        cell = row.cells[index] if index < len(row.cells) else ""
        if needed and not cell:
            self.document.report(f"{column!r} is empty", row.line)
        return cell

    def amounts(self, *columns: str, plain: Collection[str] = ()) -> list[list[float | None]]:
        """The numbers in these columns, row by row. Those in `plain` are not rates, so `5m` is no number there."""
        cells = [[self.text(row, column) for column in columns] for row in self.rows]
        for row, line in zip(self.rows, cells, strict=True):
            for index, (column, cell) in enumerate(zip(columns, line, strict=True)):
                if column in plain and cell[:1].isdigit() and cell[-1].isalpha():
                    self.document.report(f"{column!r} must be a number with no unit, not {cell!r}", row.line)
                    line[index] = "1"
        units = [self._columns.get(column, (0, 1.0))[1] for column in columns]
        return self.numbers(cells, [repr(column) for column in columns], units)

    def numbers(self, cells: list[list[str]], names: list[str], units: list[float]) -> list[list[float | None]]:
        """Cells as numbers. They are read together, as one may show which mark is the decimal one in all."""
        mark = self.decimal_mark or self._evident_mark(cells)
        return [
            [
                self._number(cell, mark, name, row.line, unit)
                for cell, name, unit in zip(line, names, units, strict=False)
            ]
            for row, line in zip(self.rows, cells, strict=True)
        ]

    def _evident_mark(self, cells: list[list[str]]) -> str | None:
        for line in cells:
            for cell in line:
                if ("." in cell or "," in cell) and (found := _NUMBER.fullmatch(_SPACED_THOUSANDS.sub("", cell))):
                    marks = [mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(found[1])]
                    if len(marks) == 1:
                        return marks[0]
        return None

    def _number(self, cell: str, mark: str | None, name: str, line: int, unit: float) -> float | None:
        if cell.casefold() in ("-", "n/a", "na", "null", "none"):
            return None
        cell = _SPACED_THOUSANDS.sub("", cell)
        if ("." in cell or "," in cell) and (found := _NUMBER.fullmatch(cell)):
            digits, rest = found.groups()
            if mark is None and "," not in digits and self.separator != ";":
                mark = "."
            if mark is None and _GROUPED["."].fullmatch(digits):
                cause = "the mark may be decimal or group thousands; say which is the decimal one with --decimal-mark"
                self.document.report(f"{name} {cell!r} is ambiguous: {cause}", line)
                return 0.0
            if mark is None or not _GROUPED[mark].fullmatch(digits):
                self.document.report(f"{name} {cell!r} is not a number with the decimal mark {mark or '.'!r}", line)
                return 0.0
            cell = digits.replace("," if mark == "." else ".", "").replace(",", ".") + rest
        return self.document.amount(cell, name, line, unit)


def unit_of(cell: str) -> float:
    return _heading(cell)[1]


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("# ") or (row.cells[0].startswith("#") and len(row.cells) == 1)


def _one_slip(typed: str, name: str) -> bool:
    """Whether one letter more, fewer, wrong or out of place makes the difference."""

    def shortened(word: str) -> set[str]:
        return {word, *(word[:index] + word[index + 1 :] for index in range(len(word)))}

    return bool(shortened(typed) & shortened(name))
