"""What the lab needs of the machine, and how it runs programs there."""

import os
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

PACKAGES = {
    "Open vSwitch": ("openvswitch-switch", ["ovsdb-tool", "ovsdb-server", "ovs-vswitchd", "ovs-vsctl", "ovs-ofctl"]),
    "Mininet": ("mininet", ["mnexec"]),
    "ifconfig": ("net-tools", ["ifconfig"]),
    "iproute2": ("iproute2", ["ip", "tc"]),
    "ethtool": ("ethtool", ["ethtool"]),
    "nftables": ("nftables", ["nft"]),
    "ping": ("iputils-ping", ["ping"]),
    "setpriv": ("util-linux", ["setpriv"]),
    "sysctl": ("procps", ["sysctl"]),
}
"""The Debian package and the programs of each thing that the lab runs."""


class LabError(RuntimeError):
    """The lab cannot be built, or something in it did not happen in time."""


def missing_prerequisites() -> list[str]:
    """What stands in the way of a lab, each with the command that mends it."""
    root = os.geteuid() == 0
    # sudo will add the sbin directories that an ordinary user's PATH lacks.
    path = os.environ.get("PATH", "") + ("" if root else ":/usr/local/sbin:/usr/sbin:/sbin")
    problems = [
        f"{name} is not installed; run: sudo apt-get install {package}"
        for name, (package, programs) in PACKAGES.items()
        if not all(shutil.which(program, path=path) for program in programs)
    ]
    if not root:
        problems.append(f"the lab needs root; run: sudo {shlex.join([sys.executable, *sys.orig_argv[1:]])}")
    elif not os.path.exists("/dev/net/tun"):
        problems.append("/dev/net/tun is missing; run: sudo modprobe tun (in a container, add --privileged)")
    return problems


def check_prerequisites() -> None:
    if problems := missing_prerequisites():
        raise LabError("\n".join(problems))


def run(*command: str, stdin: str = "", env: Mapping[str, str] | None = None) -> str:
    """The output of a program that must succeed."""
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, env=env, timeout=120, check=False)
    if done.returncode:
        raise LabError(f"{shlex.join(command)} failed: {(done.stderr or done.stdout).strip()}")
    return done.stdout


def spawn(command: Sequence[str], log: Path, env: Mapping[str, str] | None = None) -> "subprocess.Popen[bytes]":
    """Start a program that Ctrl-C does not reach, and that dies with the calling thread even if that is killed."""
    with log.open("ab") as output:
        return subprocess.Popen(
            ["setpriv", "--pdeathsig", "KILL", *command],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=env,
            start_new_session=True,
        )


def wait_for(condition: Callable[[], T | None], what: str, timeout: float = 15.0) -> T:
    """Poll until `condition` returns something true, and return that. `what` completes "waited for ..."."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise LabError(f"waited {timeout:g} s for {what}")
        time.sleep(0.05)
    return result
