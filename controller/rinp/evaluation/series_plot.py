"""A series' figures over time, one above the other."""

from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from rinp.evaluation.series import Period, worst_hour


def draw(periods: Sequence[Period], path: Path) -> None:
    """The path's suffix chooses its format."""
    xs: Any = np.array([period.time or number for number, period in enumerate(periods, 1)])
    panels: dict[str, Sequence[float | None]] = {
        "Offered (Mbit/s)": [period.plan.offered for period in periods],
        "Delay": [period.plan.delay for period in periods],
        "Busiest link (%)": [p.plan.max_utilization and 100 * p.plan.max_utilization for p in periods],
        "Changed routes": [period.changed for period in periods],
    }
    # The line breaks where matrices are missing.
    steps = np.diff(xs)
    gaps: Any = np.flatnonzero(steps > 1.5 * sorted(steps)[len(steps) // 2]) + 1 if len(steps) else []
    unplanned = xs[[not period.plan.found for period in periods]]
    hour: Any = worst_hour(periods)
    with matplotlib.rc_context({"date.converter": "concise"}):
        figure = Figure(figsize=(9, 8), layout="constrained")
        rows = figure.subplots(len(panels), sharex=True)
        for axes, (label, values) in zip(rows, panels.items(), strict=True):
            line = np.insert(xs, gaps, xs[gaps]), np.insert(np.array(values, float), gaps, np.nan)
            axes.plot(*line, color="#0072B2", linewidth=1, marker="." if len(xs) <= 100 else "")
            if hour:
                axes.axvspan(hour[0], hour[0] + timedelta(hours=1), color="#E69F00", alpha=0.3, label="Worst hour")
            if len(unplanned):
                axes.plot(unplanned, np.zeros(len(unplanned)), "x", color="#D55E00", clip_on=False, label="No plan")
            axes.set_ylabel(label)
            axes.set_ylim(0, 1.1 * max(filter(None, values), default=1))
            axes.grid(axis="y", alpha=0.3)
            axes.spines[["top", "right"]].set_visible(False)
        rows[-1].set_xlabel("" if periods[0].time else "Matrix")
        if hour or len(unplanned):
            figure.legend(*rows[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)
        figure.savefig(path, dpi=130)
