"""What an experiment yields, as plain data."""

import csv
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import fmean
from typing import Literal

from rinp.formats.text import printable


@dataclass
class Chart:
    """For each series and each x, one value from each seed; or, for boxes, all values."""

    name: str
    title: str
    kind: Literal["line", "bar", "box"]
    x_label: str
    y_label: str
    caption: str = ""
    series: dict[str, dict[float | str, list[float]]] = field(default_factory=dict)

    def add(self, series: str, x: float | str, value: float | None) -> None:
        """None, as from a solve that found no plan, leaves a gap."""
        values = self.series.setdefault(series, {}).setdefault(x, [])
        if value is not None:
            values.append(value)

    def table(self) -> Iterator[list[object]]:
        yield ["series", self.x_label or "x", self.y_label]
        for series, points in self.series.items():
            for x, values in points.items():
                for value in values:
                    yield [series, x, value]


@dataclass
class Figure:
    """One number beside the paper's."""

    measure: str
    paper: str
    style: str = ".1%"
    values: list[float] = field(default_factory=list)
    """One from each seed that gave one."""

    def add(self, value: float | None) -> None:
        if value is not None:
            self.values.append(value)

    def describe(self, seeds: int) -> str:
        if not self.values:
            return "no plan"
        # Rounding first keeps a solver's last digits from showing as -0.0%.
        digits = int(self.style[1]) + 2 * self.style.endswith("%")
        figures = fmean(self.values), min(self.values), max(self.values)
        mean, least, most = (format(round(value, digits) + 0.0, self.style) for value in figures)
        text = mean if least == most else f"{mean} ({least} to {most})"
        return text + (f", {len(self.values)} of {seeds} seeds" if len(self.values) < seeds else "")


@dataclass
class Findings:
    """One experiment."""

    name: str
    title: str
    method: str
    charts: list[Chart] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """What happened in this run that a reader should know, such as a solver that ran out of time."""

    def chart(self, name: str, title: str, kind: Literal["line", "bar", "box"], x: str, y: str, caption: str) -> Chart:
        self.charts.append(Chart(f"{self.name}-{name}", title, kind, x, y, caption))
        return self.charts[-1]

    def record(self, measure: str, paper: str, value: float | None, style: str = ".1%") -> None:
        self.figures.setdefault(measure, Figure(measure, paper, style)).add(value)

    def include(self, other: "Findings") -> None:
        """Add the values of another seed, whose charts must be among these."""
        charts = {chart.name: chart for chart in self.charts}
        for chart in other.charts:
            for series, points in chart.series.items():
                for x, values in points.items():
                    charts[chart.name].series.setdefault(series, {}).setdefault(x, []).extend(values)
        for measure, figure in other.figures.items():
            self.figures.setdefault(measure, replace(figure, values=[])).values += figure.values
        self.notes += other.notes


def ratio(value: float | None, base: float | None) -> float | None:
    return value / base if value is not None and base else None


def excess(value: float | None, base: float | None) -> float | None:
    """By what share `value` is above `base`."""
    return value / base - 1 if value is not None and base else None


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def inert(cell: object) -> object:
        if not isinstance(cell, str):
            return cell
        text = printable(cell)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

    with path.open("w", newline="", encoding="utf-8") as file:
        # With all text quoted, a spreadsheet that splits at semicolons cannot start a cell inside a name.
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows([inert(cell) for cell in row] for row in rows)
