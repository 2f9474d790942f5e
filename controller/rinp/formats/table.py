"""CSV as spreadsheets save it: any separator, a title above the header, units in the header, decimal commas."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import NamedTuple

from rinp.formats.text import MAX_VALUES, TOO_MANY, Document
from rinp.formats.units import LENGTH, RATE, TIME, in_bytes, may_be_unit, split_heading, squeezed
from rinp.model.errors import suggest

Columns = Mapping[str, str]
"""For each column, the headers that mean it, with spaces between them."""

SEPARATORS = ",;\t| "
EMPTY = ("", "-", "n/a", "na", "null", "none")
TOTALS = ("total", "totals", "sum", "grandtotal")
_HEADER_WITHIN = 30
_QUANTITIES = {"capacity": RATE, "rate": RATE, "latency": TIME, "length": LENGTH}
_UNIT_IN_TEXT = re.compile(
    r"(\d[\d.,]*\s*)?(?<![a-z])"
    r"((?:[kmgt]i?|kilo|mega|giga|tera)? ?(?:bits?|bytes?|b)(?:/s(?:ec(?:ond)?)?|ps| per second)"
    r"|(?:[kmgt]|kilo|mega|giga|tera)(?:bit|byte)s?)\b",
    re.IGNORECASE,
)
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


def rows_of(document: Document, separator: str) -> Iterator[Row]:
    """The rows that are not empty. With a space as the separator, any run of spaces and tabs separates."""
    text = document.text
    if separator == " ":
        text = re.sub(r"(?m)^ *(?:[#%] *)?(?=\S)", lambda found: found[0].replace(" ", ""), text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if separator == " ":
                cells = _rejoined(cells)
            if cells:
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise document.error(f"not valid CSV: {error}; is a quote never closed?", line) from None


def _rejoined(words: list[str]) -> list[str]:
    """Words as cells: a unit stays with the header or the number before it, and a comment at the end is dropped."""
    cells = words[:1]
    for word in words[1:]:
        if word == "#":
            break
        is_unit = len(word) > 1 and cells[-1][-1:].isdigit() and len(cells) > 2 and (RATE.size(word) or TIME.size(word))
        if is_unit or word.startswith(("(", "[")):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def meaning_of(header: str, columns: Columns) -> tuple[str | None, str]:
    """The column that a header means, if any, and the unit or remark that follows its name."""
    meanings = {heading: name for name, headings in columns.items() for heading in headings.split()}
    if "mbps" in meanings and len(squeezed(header)) > 2 and RATE.size(header):
        return meanings["mbps"], header
    found = split_heading(header, {heading: _QUANTITIES.get(name) for heading, name in meanings.items()})
    return (meanings[found.name], found.rest) if found else (None, "")


def has_columns(columns: Columns, *needed: str) -> Callable[[list[str]], bool]:
    """A test for the header row."""

    def test(cells: list[str]) -> bool:
        return {meaning_of(cell, columns)[0] for cell in cells[:200] if not cell[:1].isdigit()} >= set(needed)

    return test


@dataclass
class Table:
    document: Document
    separator: str
    header: Row
    rows: list[Row]
    decimal_mark: str | None = None
    _columns: dict[str, tuple[int, float | None]] = field(default_factory=dict)

    @classmethod
    def find(
        cls,
        document: Document,
        is_header: Callable[[list[str]], bool],
        decimal_mark: str | None,
        separators: str = SEPARATORS,
    ) -> "Table | None":
        """The table under the first row that passes as a header, with whichever separator makes it pass."""
        for separator in separators:
            if sum(map(document.text.count, SEPARATORS.strip(" ") + "\n" + separator.strip(",;\t|"))) > MAX_VALUES:
                raise document.error(TOO_MANY)
            rows = rows_of(document, separator)
            try:
                header = next((row for row in islice(rows, _HEADER_WITHIN) if is_header(row.cells)), None)
            except ValueError:
                continue
            if header:
                body = [row for row in rows if not is_comment(row, separator)]
                return cls(document, separator, header, body, decimal_mark)
        return None

    def name_columns(self, columns: Columns, *needed: str) -> None:
        """Find the known columns, and say what becomes of the others."""
        self._join_row_of_units(columns)
        unknown = []
        for index, cell in enumerate(self.header.cells):
            name, rest = meaning_of(cell, columns)
            if name is None:
                unknown += [cell] if cell else []
            elif name not in self._columns:
                self._columns[name] = index, self.unit_in(cell, rest, name)
            elif name in ("latency", "length", "unit"):
                unknown.append(cell)
            else:
                other = self.header.cells[self._columns[name][0]]
                self.document.report(f"both {other!r} and {cell!r} could be the {name}; rename one", self.header.line)
        absent = [name for name in columns if name not in self._columns and name not in ("latency", "length")]
        for cell in unknown:
            typed = squeezed(re.sub(r"[(\[].*", "", cell))
            near = [name for name in absent if len(name) > 4 and _one_slip(typed, name)]
            if near:
                self.document.report(f"unknown column {cell!r}{suggest(near[0], near)}", self.header.line)
                absent.remove(near[0])
        for name in needed:
            if name in absent:
                others = ", ".join(columns[name].split()[1:3])
                hint = f" (or {others})" if others else ""
                self.document.report(f"the header has no column {name!r}{hint}", self.header.line)
        self.document.raise_problems()
        self.document.warn_of([repr(cell) for cell in unknown], "column", "ignored {}", most=20)
        self.rows = [row for row in self.rows if row.cells != self.header.cells]  # Files joined end to end.
        if self.rows and squeezed(self.rows[-1].cells[0]) in TOTALS and not self.text(self.rows[-1], "to"):
            self.document.warn(f"ignored the totals on line {self.rows.pop().line}")
        self.check_widths()

    def _join_row_of_units(self, columns: Columns) -> None:
        """A second line of the header has nothing under `from` and `to`, and no number."""
        pairs = list(zip_longest(self.header.cells, self.rows[0].cells if self.rows else (), fillvalue=""))
        stated = [name for name, unit in pairs if unit.casefold() not in EMPTY]
        is_data = any(meaning_of(name, columns)[0] in ("from", "to", None) for name in stated)
        if self.rows and not is_data and not any(unit[:1].isdigit() for _, unit in pairs):
            cells = [f"{name} ({unit.strip('()[]')})" if name in stated else name for name, unit in pairs]
            self.header, self.rows = Row(self.header.line, cells), self.rows[1:]

    def unit_in(self, header: str, rest: str, column: str) -> float | None:
        """The unit in `rest`, the part of a header after the column's name; for a rate, else the one in the title."""
        quantity = _QUANTITIES.get(column)
        if not quantity:
            return None
        if unit := quantity.size(rest):
            return unit
        if quantity is RATE and may_be_unit(rest):
            cause = "is in bytes" if in_bytes(rest) else "has a unit that is not understood"
            self.document.report(f"{header!r} {cause}; give bits a second, as in 'Gbit/s'", self.header.line)
        elif rest:
            self.document.warn(f"{rest!r} in the header {header!r} is no known unit, and was ignored")
        return self._unit_in_title() if quantity is RATE else None

    def _unit_in_title(self) -> float | None:
        """A unit that a line above the header states, as in `Capacities in Gbit/s`."""
        above = self.document.text.split("\n", self.header.line)[: self.header.line - 1]
        stated = [(line, found) for line, text in enumerate(above, 1) for found in _UNIT_IN_TEXT.finditer(text[:500])]
        units = {RATE.size(found[2]) for _, found in stated if not found[1]}
        if not stated:
            return None
        line, found = next(((line, found) for line, found in stated if not found[1]), stated[0])
        if len(units) == 1 and (unit := units.pop()):
            self.document.warn(f"took the unit {found[2].strip()} from line {line}")
            return unit
        self.document.warn(f"line {line} mentions {found[0].strip()!r}, but the header has no unit; read Mbit/s")
        return None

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

    def unit(self, column: str) -> float | None:
        return self._columns[column][1] if column in self._columns else None

    def amounts(self, *columns: str, plain: Collection[str] = ()) -> list[list[float | None]]:
        """The numbers in these columns, row by row. Those in `plain` are not rates, so `5m` is no number there."""
        return [
            [self.amount(row, column, cell, column in plain) for column, cell in zip(columns, cells, strict=True)]
            for row, cells in zip(self.rows, self.decimals_in(*columns), strict=True)
        ]

    def amount(self, row: Row, column: str, cell: str, plain: bool = False) -> float | None:
        """A cell of `decimals_in` as a number, in the unit of the cell, the row or the header."""
        if plain and cell[:1].isdigit() and cell[-1].isalpha():
            self.document.report(f"{column!r} must be a number with no unit, not {cell!r}", row.line)
            return 1.0
        stated = "" if plain else self.text(row, "unit")
        if stated and not RATE.size(stated):
            self.document.report(f"the unit {stated!r} is not understood; give bits a second, as in 'Gbit/s'", row.line)
        unit = (RATE.size(stated) if stated else self.unit(column)) or 1.0
        return self.document.amount(cell, repr(column), row.line, unit)

    def decimals_in(self, *columns: str) -> list[list[str]]:
        cells = [[self.text(row, column) for column in columns] for row in self.rows]
        return self.decimals(cells, [repr(column) for column in columns])

    def decimals(self, cells: list[list[str]], names: list[str]) -> list[list[str]]:
        """Cells with a decimal point and no grouping. They are read together, as one may show the mark of all."""
        mark = self.decimal_mark or self._evident_mark(cells)
        return [
            [self._decimal(cell, mark, name, row.line) for cell, name in zip(line, names, strict=False)]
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

    def _decimal(self, cell: str, mark: str | None, name: str, line: int) -> str:
        if cell.casefold() in EMPTY:
            return ""
        cell = _SPACED_THOUSANDS.sub("", cell)
        if ("." in cell or "," in cell) and (found := _NUMBER.fullmatch(cell)):
            digits, rest = found.groups()
            if mark is None and "," not in digits and self.separator != ";":
                mark = "."
            if mark is None and _GROUPED["."].fullmatch(digits):
                cause = "the mark may be decimal or group thousands; say which is the decimal one with --decimal-mark"
                self.document.report(f"{name} {cell!r} is ambiguous: {cause}", line)
                return "0"
            if mark is None or not _GROUPED[mark].fullmatch(digits):
                self.document.report(f"{name} {cell!r} is not a number with the decimal mark {mark or '.'!r}", line)
                return "0"
            cell = digits.replace("," if mark == "." else ".", "").replace(",", ".") + rest
        return cell


def is_comment(row: Row, separator: str) -> bool:
    first = row.cells[0]
    if separator == " ":
        return first.startswith(("#", "%"))
    return first.startswith("# ") or (first.startswith(("#", "%")) and len(row.cells) == 1)


def _one_slip(typed: str, name: str) -> bool:
    """Whether one letter more, fewer, wrong or out of place makes the difference."""

    def shortened(word: str) -> set[str]:
        return {word, *(word[:index] + word[index + 1 :] for index in range(len(word)))}

    return bool(shortened(typed) & shortened(name))
