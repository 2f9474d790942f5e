"""Chooses Open vSwitch's datapath, and loads the kernel modules that it needs."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from rinp.lab.ovs import Datapath
from rinp.lab.system import LabError, run

Choice = Literal["kernel", "user", "auto"]

_LOADED = Path("/sys/module")


def choose(choice: Choice, warn: Callable[[str], None]) -> Datapath:
    """`auto` is the kernel's datapath if its module can be loaded."""
    if choice == "user":
        return "user"
    if problem := _load("openvswitch"):
        if choice == "auto":
            return "user"
        raise LabError(
            f"the kernel datapath needs the module openvswitch, which cannot be loaded: {problem}\n"
            f"Install the modules of Linux {os.uname().release}, or use --datapath user. "
            "In a container, run `sudo modprobe -a openvswitch mpls_gso` outside it."
        )
    if problem := _load("mpls_gso"):
        warn(
            f"the module mpls_gso cannot be loaded: {problem}. Unless the kernel has it built in, TCP through a chain "
            "is very slow from a host on which you turn transmit offload on"
        )
    return "kernel"


def _load(module: str) -> str | None:
    """Why the module cannot be had, if so. A container has no modules to load, but may use those of its host."""
    if (_LOADED / module).exists():
        return None
    try:
        run("modprobe", module)
    except FileNotFoundError:
        return "modprobe is not installed (Debian's package is kmod)"
    except LabError as error:
        return str(error)
    return None
