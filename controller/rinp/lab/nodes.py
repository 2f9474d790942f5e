"""Mininet switches, hosts and interfaces that are set up for labelled traffic."""

import os
import subprocess
import sys
from ipaddress import IPv6Address
from typing import Any

from mininet.link import TCIntf
from mininet.node import Host, OVSSwitch

from rinp.lab import resizer
from rinp.lab.functions import RESIZER_TAP, Behaviour, bridge_ruleset, ruleset
from rinp.lab.system import LabError, run

INTERFACE = "eth0"
"""The one interface of every host."""
INLINE_INTERFACES = INTERFACE, "eth1"
"""Those of an inline appliance, in the order of its ports."""
SLOWEST_SHAPING = 0.01
QUEUE_BYTES = 48_000
"""All ports of a userspace switch share one send buffer, which a long queue on one of them would fill."""
HAS_IPV6 = os.path.exists("/proc/sys/net/ipv6")
"""False on a kernel that was built or booted without it."""


def ipv6_for(ip: str) -> str:
    """The IPv6 address of the host with this IPv4 address: fd00::a00:1, or fd00::10.0.0.1, for 10.0.0.1."""
    return str(IPv6Address(f"fd00::{ip}"))


def ipv6_setup(interface: str, ip: str) -> list[str]:
    """Commands that give a host its IPv6 address, usable at once, and make it take every address to be on its link."""
    settings = ["accept_dad=0", "router_solicitations=0", "keep_addr_on_down=1"]
    # Turning it off and on again renews the link-local address, which would otherwise still be tentative.
    settings = ["disable_ipv6=1", *settings, "disable_ipv6=0"]
    commands = [
        "sysctl -qw " + " ".join(f"net.ipv6.conf.{interface}.{setting}" for setting in settings),
        f"ip address add {ipv6_for(ip)}/128 dev {interface} nodad",
        f"ip -6 route add default dev {interface}",
    ]
    return commands if HAS_IPV6 else []


class Switch(OVSSwitch):  # type: ignore[misc]
    @classmethod
    def isOldOVS(cls) -> bool:  # noqa: N802
        """Mininet compares versions with distutils, which warns."""
        return False


class Port(TCIntf):  # type: ignore[misc]
    """One end of a cable. Mininet configures a TCIntf again after Open vSwitch has cleared its queue."""

    def config(self, rate: float | None = None, mtu: int = 1500, **_: Any) -> None:
        # With transmit offload, a userspace switch forwards TCP with its checksums not filled in.
        commands = [f"ip link set {self} mtu {mtu} up", f"ethtool -K {self} tx off >/dev/null"]
        if rate is not None:
            bits = round(max(rate, SLOWEST_SHAPING) * 1e6)
            burst = max(
                3200, 2 * mtu, bits // 8 // 250
            )  # What the link carries in a tick of the coarsest common timer.
            commands.append(f"tc qdisc replace dev {self} root tbf rate {bits}bit burst {burst} limit {QUEUE_BYTES}")
        output = self.cmd(" && ".join([*commands, "echo done"]))
        if not output.rstrip().endswith("done"):
            raise LabError(f"cannot set up {self}: {output.strip()}")


class _Node(Host):  # type: ignore[misc]
    def _run(self, *command: str, stdin: str = "") -> None:
        run("mnexec", "-a", str(self.pid), *command, stdin=stdin)


class InlineNode(_Node):
    """A Linux bridge with no address, which runs the functions that a frame asks for."""

    def config(self, **params: Any) -> None:
        super().config(**params)
        joining = [f"link set {interface} master br0" for interface in INLINE_INTERFACES]
        self._run("ip", "-batch", "-", stdin="\n".join(["link add br0 type bridge", *joining, "link set br0 up\n"]))
        self._run("nft", "-f", "-", stdin=bridge_ruleset(params["functions"]))


class EndHost(_Node):
    """A host that takes every address to be on its link."""

    def config(self, **params: Any) -> None:
        super().config(**params, defaultRoute=f"dev {INTERFACE}")
        self._run("sh", "-ec", "; ".join(["sysctl -qw net.ipv4.ip_forward=0", *ipv6_setup(INTERFACE, self.IP())]))


class ComputeNode(EndHost):
    """A host that forwards what it is sent, after running the functions that the frame asks for."""

    _resizer: "subprocess.Popen[bytes] | None" = None

    def config(self, **params: Any) -> None:
        super().config(**params)
        functions: dict[str, Behaviour] = params["functions"]
        settings = [f"conf.{where}.{key}=0" for where in ("all", INTERFACE) for key in ("send_redirects", "rp_filter")]
        forwarding = ["net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1"]
        self._run("sysctl", "-qew", *forwarding, *(f"net.ipv4.{setting}" for setting in settings))
        if scales := [f"{function.tag}={function.scale}" for function in functions.values() if function.scale != 1]:
            self._start_resizer(scales)
        self._run("nft", "-f", "-", stdin=ruleset(functions, INTERFACE))
        if any(function.tracks_connections for function in functions.values()):
            # By default, conntrack adopts a connection whose handshake it has not seen.
            self._run("sysctl", "-qw", "net.netfilter.nf_conntrack_tcp_loose=0")

    def terminate(self) -> None:
        if self._resizer:
            self._resizer.kill()
            self._resizer.communicate()
        super().terminate()

    def _start_resizer(self, scales: list[str]) -> None:
        command = ["setpriv", "--pdeathsig", "KILL", sys.executable, "-I", "-S", resizer.__file__, RESIZER_TAP, *scales]
        self._resizer = process = self.popen(command, stdin=subprocess.DEVNULL, stderr=None)
        if not process.stdout.readline():
            raise LabError(f"the function that resizes packets did not start on {self.name}")
        self._run("ip", "link", "set", RESIZER_TAP, "up")
