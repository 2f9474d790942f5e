"""`rinp agent`."""

import os
import socket
import sys
from itertools import groupby
from typing import Annotated

import typer
from pydantic import ValidationError

from rinp.agent.announcer import address_of, announce, open_interface
from rinp.agent.protocol import CHALLENGE_SIZE, LONGEST, Announcement, Message, pack, sign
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
) -> None:
    """Announce this machine as a compute host, until interrupted.

    The controller and the agent need the same secret in RINP_SECRET.
    """
    secret = os.fsencode(os.environ.get("RINP_SECRET", ""))
    if not secret:
        raise InputError("set RINP_SECRET to the secret that the controller has")
    pools = dict(item.rsplit("=", 1) for item in function or () if "=" in item)
    if (capacity is None) == (not pools) or (pools and len(pools) != len(function or ())):
        raise InputError("give either --capacity, or a capacity for each function as in --function firewall=20")
    with open_interface(interface) as link:
        fields = {"name": name or socket.gethostname(), "ip": address_of(interface), "bandwidth": bandwidth}
        try:
            offer = Announcement.model_validate(
                {**fields, "capacity": pools or capacity, "functions": None if pools else function or None}
            )
        except ValidationError as error:
            raise InputError("\n".join(f"--{each['loc'][0]}: {each['msg']}" for each in error.errors())) from None
        if len(pack(Message.ANNOUNCE, sign(secret, bytes(CHALLENGE_SIZE), b"", offer))) > LONGEST:
            raise InputError("the announcement does not fit in one frame; name this host in the scenario instead")
        for outcome, _ in groupby(announce(link, secret, offer)):
            print(outcome, file=sys.stderr, flush=True)
