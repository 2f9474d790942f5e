"""rinp evaluate"""

from pathlib import Path
from typing import Annotated

import typer

from rinp.cli.tables import table
from rinp.cli.workers import Cluster, Jobs, working
from rinp.evaluation import report
from rinp.evaluation.experiments import EXPERIMENTS, TOTEM, Effort, run
from rinp.formats.text import printable
from rinp.model.errors import InputError, suggest

_NAMES = [*EXPERIMENTS, TOTEM]


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[EXPERIMENT]...", help=f"Any of {', '.join(_NAMES)}. By default, all."),
    ] = None,
    output: Annotated[Path, typer.Option(metavar="FOLDER", help="Where the report goes.")] = Path("rinp-evaluation"),
    quick: Annotated[bool, typer.Option("--quick", help="One seed, few points and short time limits.")] = False,
    seeds: Annotated[int | None, typer.Option(min=1, max=1000, help="How many seeds: by default 5.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="The first seed.")] = 0,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="For each MIP: by default 15.")] = None,
    totem: Annotated[
        str | None,
        typer.Option(metavar="PATH", help="TOTEM's GÉANT, as its archive or a folder: adds that experiment."),
    ] = None,
    jobs: Jobs = 1,
    cluster: Cluster = None,
) -> None:
    """Repeat the paper's experiments, and write their plots, their numbers and one HTML report."""
    for name in names or ():
        if name not in _NAMES:
            hint = suggest(name, _NAMES) or f"; choose from {', '.join(_NAMES)}"
            raise InputError(f"unknown experiment {name!r}{hint}")
    chosen = list(dict.fromkeys([*(names or EXPERIMENTS), *([TOTEM] if totem else [])]))
    if TOTEM in chosen and not totem:
        raise InputError("the experiment totem needs TOTEM's data; add --totem traffic-matrices-anonymized-v2.tar.bz2")
    if time_limit is not None and not 0 < time_limit <= 1e6:
        raise InputError(f"--time-limit must be a number of seconds above 0, not {time_limit}")
    count = seeds or (1 if quick else 5)
    effort = Effort(tuple(range(seed, seed + count)), quick, time_limit or (1.0 if quick else 15.0))
    try:
        output.mkdir(parents=True, exist_ok=True)
        (output / "report.html").touch()  # Fail now, not after minutes of work.
    except OSError as error:
        raise InputError(printable(f"cannot write to {output}: {error.strerror}")) from None

    results = []
    with working(jobs, cluster) as workers:
        for findings in run(chosen, effort, workers, totem or ""):
            results.append(findings)
            rows = [(figure.measure, figure.paper, figure.describe(count)) for figure in findings.figures.values()]
            print(table((findings.title, "Paper", "This run"), rows), *findings.notes, "", sep="\n", flush=True)
    print(printable(f"Report: {report.write(output, results, effort)}"))
