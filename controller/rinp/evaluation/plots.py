"""Charts as pictures."""

from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rinp.evaluation.findings import Chart

_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#555555", "#56B4E9"]
"""Okabe and Ito's, which readers with colour blindness can tell apart."""
_MARKERS = "os^Dv<>"
_DASHES = ["-", "--", "-.", ":"]


def draw(chart: Chart, *paths: Path) -> None:
    """Each path's suffix chooses its format."""
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    {"line": _lines, "bar": _groups, "box": _groups}[chart.kind](axes, chart)
    axes.set(title=chart.title, xlabel=chart.x_label, ylabel=chart.y_label)
    axes.set_ylim(bottom=0)
    axes.grid(axis="y", alpha=0.3)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    if len(chart.series) > 1:
        wide = max(map(len, chart.series)) > 22
        figure.legend(loc="outside lower center", ncols=2 if wide else 3, frameon=False)
    for path in paths:
        figure.savefig(path, dpi=130)
        figure.set_layout_engine(None)  # The other formats keep this layout, which takes as long as drawing.


def _lines(axes: Axes, chart: Chart) -> None:
    """The mean over seeds, in a band from the least to the most."""
    for index, (label, points) in enumerate(chart.series.items()):
        xs, colour = list(points), _COLOURS[index % len(_COLOURS)]
        means, lows, highs = (
            [of(values) if values else np.nan for values in points.values()] for of in (fmean, min, max)
        )
        marker = _MARKERS[index % len(_MARKERS)] if len(xs) < 30 else ""
        axes.plot(xs, means, color=colour, marker=marker, fillstyle="none", ls=_DASHES[index % 4], label=label)
        axes.fill_between(xs, lows, highs, color=colour, alpha=0.1, linewidth=0)
        if len(xs) <= 10:
            axes.set_xticks(xs, [f"{x:g}" for x in xs])


def _groups(axes: Axes, chart: Chart) -> None:
    """For each x, a bar or a box for each series."""
    xs = list(dict.fromkeys(x for points in chart.series.values() for x in points))
    width = 0.8 / len(chart.series)
    for index, (label, points) in enumerate(chart.series.items()):
        colour = _COLOURS[index % len(_COLOURS)]
        samples = [values for values in points.values() if values]
        places = [xs.index(x) - 0.4 + (index + 0.5) * width for x, values in points.items() if values]
        if samples and chart.kind == "bar":
            means = np.array([fmean(values) for values in samples])
            reach = np.abs([means - list(map(min, samples)), list(map(max, samples)) - means])
            axes.bar(places, means, 0.9 * width, yerr=reach, color=colour, label=label, capsize=2, ecolor="#222222")
        elif samples:
            style: dict[str, Any] = {
                "boxprops": {"facecolor": colour, "alpha": 0.6},
                "medianprops": {"color": "black"},
                "meanprops": {"marker": "^", "markerfacecolor": "white", "markeredgecolor": "black"},
                "flierprops": {"markersize": 3},
            }
            boxes = axes.boxplot(
                samples, positions=places, widths=0.8 * width, patch_artist=True, showmeans=True, **style
            )
            boxes["boxes"][0].set_label(label)
    axes.set_xticks(range(len(xs)), [x if isinstance(x, str) else f"{x:g}" for x in xs])
