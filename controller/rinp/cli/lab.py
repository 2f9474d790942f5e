"""`rinp lab`: a scenario in Mininet, with a prompt."""

import signal
import socket
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from rinp.cli.source import takes_scenario, warn
from rinp.formats import dump
from rinp.lab import Lab, LabError
from rinp.lab.completion import complete
from rinp.lab.datapath import Choice, choose
from rinp.lab.prompt import explore
from rinp.lab.relay import LOOPBACK
from rinp.lab.system import check_prerequisites
from rinp.lab.topo import TRUNK_MTU
from rinp.model.scenario import Scenario

USUAL_PORT = 8080

RestPort = Annotated[
    int | None,
    typer.Option(
        min=0, max=65535, help="The port of REST and the dashboard. By default 8080, or any if that is taken."
    ),
]
DatapathOption = Annotated[
    Choice, typer.Option(help="Open vSwitch's datapath. With auto, the kernel's if its module can be loaded.")
]


def _usual_or_any_port() -> int:
    try:
        socket.create_server((LOOPBACK, USUAL_PORT)).close()
    except OSError:
        return 0
    return USUAL_PORT


@contextmanager
def running(
    scenario: Scenario, port: int | None, agents: Collection[str] = (), datapath: Choice = "auto", mtu: int = TRUNK_MTU
) -> Iterator[Lab]:
    """A lab for a command: a signal to stop removes it, and a failure becomes a message and exit status 1."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    try:
        check_prerequisites()
        lab = Lab(
            scenario,
            agents=agents,
            rest_port=_usual_or_any_port() if port is None else port,
            datapath=choose(datapath, warn),
            mtu=mtu,
            warn=warn,
        )
        switches = f"{len(scenario.switches)} switches on the {lab.datapath} datapath"
        print(f"Building {switches} and starting the controller...", file=sys.stderr)
        with lab:
            yield lab
    except LabError as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(1) from None


@takes_scenario
def command(
    scenario: Scenario,
    port: RestPort = None,
    agent: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Leave this compute host out of the file, and run `rinp agent` on it."),
    ] = None,
    datapath: DatapathOption = "auto",
    mtu: Annotated[int, typer.Option(min=1280, max=9216, help="The MTU of the links between switches.")] = TRUNK_MTU,
    show_scenario: Annotated[
        bool, typer.Option("--show-scenario", help="Build nothing; print the scenario with what the lab fills in.")
    ] = False,
) -> None:
    """Build a scenario in Mininet on a private Open vSwitch, start the controller, and open a prompt. Needs root."""
    if show_scenario:
        print(dump(complete(scenario, warn)), end="")
        return
    with running(scenario, port, agent or (), datapath, mtu) as lab:
        explore(lab)
