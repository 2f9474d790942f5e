"""The folder that `rinp evaluate` writes: numbers, plots and one page that holds it all."""

import base64
import json
from collections.abc import Sequence
from dataclasses import asdict
from html import escape
from importlib.metadata import version
from pathlib import Path

from rinp.evaluation.experiments import Effort
from rinp.evaluation.findings import Findings, write_csv
from rinp.evaluation.plots import draw

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem; color: #1a1a1a;
       background: white }
p, li { max-width: 48rem }
nav a { margin-right: 1rem }
h2 { margin-top: 3rem; border-top: 1px solid #ddd; padding-top: 1rem }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .3rem 1.2rem .3rem 0; border-bottom: 1px solid #e5e5e5; vertical-align: top }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(28rem, 100%), 1fr)); gap: 1.5rem }
figure { margin: 0 }
img { width: 100% }
figcaption { font-size: .9rem; color: #555 }
"""


def write(folder: Path, experiments: Sequence[Findings], effort: Effort) -> Path:
    """Returns the page."""
    for findings in experiments:
        for chart in findings.charts:
            write_csv(folder / f"{chart.name}.csv", chart.table())
            draw(chart, folder / f"{chart.name}.png", folder / f"{chart.name}.svg")
    results = {"rinp": version("rinp"), "effort": asdict(effort), "experiments": list(map(asdict, experiments))}
    (folder / "results.json").write_text(json.dumps(results, allow_nan=False), "utf-8")

    form = " This is the quick form: it shows that everything runs, and its figures are rough." if effort.quick else ""
    links = " ".join(f'<a href="#{findings.name}">{escape(findings.title)}</a>' for findings in experiments)
    page = folder / "report.html"
    page.write_text(
        f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>rinp: the paper's evaluation, repeated</title>
<style>{_STYLE}</style>
<h1>The paper's evaluation, repeated</h1>
<p>The experiments of Mei, Gou, Yang, Cai and Liu, “On Routing Optimization in Networks with Embedded Computational
Services”, run by rinp {escape(version("rinp"))} with the seeds {", ".join(map(str, effort.seeds))}.{form}</p>
<p>Each figure is the mean over seeds, with the least and the most in brackets; bands and error bars show the same
range. Delay is the sum of f/(C−f) over links. The paper's VR and city data are not public, so those networks are
stand-ins of the same size: compare trends and ratios, not absolute delays.</p>
<nav>{links}</nav>
{"".join(_section(folder, findings, len(effort.seeds)) for findings in experiments)}
</html>
""",  # noqa: RUF001
        "utf-8",
    )
    return page


def _section(folder: Path, findings: Findings, seeds: int) -> str:
    rows = "".join(
        "<tr>"
        + "".join(f"<td>{escape(cell)}</td>" for cell in (figure.measure, figure.paper, figure.describe(seeds)))
        + "</tr>\n"
        for figure in findings.figures.values()
    )
    notes = "".join(f"<li>{escape(note)}</li>" for note in findings.notes)
    charts = "".join(
        f'<figure><img alt="{escape(chart.title)}" src="data:image/png;base64,'
        f'{base64.b64encode((folder / f"{chart.name}.png").read_bytes()).decode()}">'
        f'<figcaption>{escape(chart.caption)} <a href="{chart.name}.csv">Numbers</a></figcaption></figure>\n'
        for chart in findings.charts
    )
    return f"""<h2 id="{findings.name}">{escape(findings.title)}</h2>
<p>{escape(findings.method)}</p>
<table><tr><th>Measure</th><th>Paper</th><th>This run</th></tr>
{rows}</table>
{f"<ul>{notes}</ul>" if notes else ""}
<div class="charts">{charts}</div>
"""
