"""`rinp agent`."""

import math
import os
import socket
import sys
from itertools import groupby
from typing import Annotated

import typer
from pydantic import ValidationError

from rinp.agent.announcer import announce, open_interface
from rinp.agent.interface import address_of
from rinp.agent.protocol import CHALLENGE_SIZE, LONGEST, Announcement, Message, pack, sign
from rinp.agent.sampler import Sampler
from rinp.agent.sources import Command, Cpu, Prometheus, Source
from rinp.model.errors import InputError


def command(
    interface: Annotated[str, typer.Option(help="The interface that is plugged into the switch.")],
    capacity: Annotated[
        float | None, typer.Option(help="The work that it can do, as one pool for all its functions.")
    ] = None,
    function: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=CAPACITY]",
            help="A function that it offers, with or without a pool of its own. Repeat it. By default, all.",
        ),
    ] = None,
    name: Annotated[str | None, typer.Option(help="Its name. By default, the host name.")] = None,
    bandwidth: Annotated[str | None, typer.Option(help="The limit of its access link, in Mbit/s.")] = None,
    load_command: Annotated[
        str | None, typer.Option(metavar="COMMAND", help="A shell command that prints its load, in place of the CPU's.")
    ] = None,
    load_url: Annotated[
        str | None, typer.Option(metavar="URL", help="The page of a Prometheus exporter that has its load.")
    ] = None,
    load_metric: Annotated[
        str | None, typer.Option(metavar="METRIC", help='The metric on that page, as in jobs{queue="video"}.')
    ] = None,
    load_full: Annotated[
        float | None,
        typer.Option(metavar="NUMBER", help="What the command or metric gives at full load. By default, the capacity."),
    ] = None,
    no_load: Annotated[bool, typer.Option("--no-load", help="Measure nothing: only declared work counts.")] = False,
    ip: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="The address to announce. By default, the interface's IPv4 one, or else an IPv6 one.",
        ),
    ] = None,
) -> None:
    """Announce this machine as a compute host and report its load, until interrupted.

    The controller and the agent need the same secret in RINP_SECRET.
    """
    secret = os.fsencode(os.environ.get("RINP_SECRET", ""))
    if not secret:
        raise InputError("set RINP_SECRET to the secret that the controller has")
    pools = dict(item.rsplit("=", 1) for item in function or () if "=" in item)
    if (capacity is None) == (not pools) or (pools and len(pools) != len(function or ())):
        raise InputError("give either --capacity, or a capacity for each function as in --function firewall=20")
    _check_load_flags(load_command, load_url, load_metric, load_full, no_load)
    with open_interface(interface) as link:
        fields = {"name": name or socket.gethostname(), "ip": ip or address_of(interface), "bandwidth": bandwidth}
        try:
            offer = Announcement.model_validate(
                {**fields, "capacity": pools or capacity, "functions": None if pools else function or None}
            )
        except ValidationError as error:
            raise InputError("\n".join(f"--{each['loc'][0]}: {each['msg']}" for each in error.errors())) from None
        if len(pack(Message.ANNOUNCE, sign(secret, bytes(CHALLENGE_SIZE), b"", offer))) > LONGEST:
            raise InputError("the announcement does not fit in one frame; name this host in the scenario instead")
        whole = sum(offer.capacity.values()) if isinstance(offer.capacity, dict) else offer.capacity
        source = None if no_load else _source(load_command, load_url, load_metric, load_full or whole)
        with Sampler(source) as sampler:
            for outcome, _ in groupby(announce(link, secret, offer, sampler.report)):
                print(outcome, file=sys.stderr, flush=True)


def _check_load_flags(line: str | None, url: str | None, metric: str | None, full: float | None, none: bool) -> None:
    if (line is not None) + (url is not None) + none > 1:
        raise InputError("give only one of --load-command, --load-url and --no-load")
    if (url is None) != (metric is None):
        raise InputError("--load-url and --load-metric go together")
    if full is not None and line is None and url is None:
        raise InputError("--load-full is only used with --load-command or --load-url")
    if full is not None and not 0 < full < math.inf:
        raise InputError(f"--load-full must be a number above 0, not {full:g}")


def _source(line: str | None, url: str | None, metric: str | None, full: float) -> Source:
    if not full and (line is not None or url is not None):
        raise InputError("with a capacity of 0, --load-full must say what a full load is")
    if line is not None:
        return Command(line, full)
    return Cpu() if url is None or metric is None else Prometheus(url, metric, full)
