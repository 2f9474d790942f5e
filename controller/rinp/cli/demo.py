"""`rinp demo`: real traffic across Abilene, checked."""

import sys
from functools import partial
from importlib.resources import files
from typing import Annotated

import typer

from rinp.cli.lab import DatapathOption, RestPort, running
from rinp.formats import load
from rinp.lab import LabError
from rinp.lab.demo import Demo
from rinp.lab.film import with_film
from rinp.lab.prompt import explore


def command(
    port: RestPort = None,
    stay: Annotated[
        bool | None,
        typer.Option("--stay/--no-stay", help="Whether to open a prompt at the end. By default, on a terminal."),
    ] = None,
    datapath: DatapathOption = "auto",
) -> None:
    """Send TCP, UDP and video across Abilene in Mininet, and check what the compute hosts measure. Needs root.

    The exit status is 1 if anything did not happen as it should.
    """
    # By path, so that a file called abilene in the working directory cannot stand in for it.
    scenario = load(str(files("rinp.topologies") / "abilene.yaml"))
    # Its demands are for `rinp plan`. Plans and what-ifs here should be of the traffic that really flows.
    with running(with_film(scenario.model_copy(update={"demands": ()})), port, datapath=datapath) as lab:
        demo = Demo(lab, partial(print, flush=True))
        try:
            demo.run()
        except OSError as error:
            raise LabError(f"the demo's traffic did not get through: {error}") from None
        if demo.failures:
            raise LabError(f"{len(demo.failures)} of the demo's checks failed")
        print("\nThe demo passed.", flush=True)
        if (sys.stdin.isatty() and sys.stdout.isatty()) if stay is None else stay:
            demo.keep_busy()
            explore(lab)
        else:
            print(f"With --stay, the network and its dashboard at {lab.controller.url}/ stay up.", file=sys.stderr)
