"""Mininet's prompt, with commands that send numbered traffic and read the compute hosts' counters."""

import os
import sys
from collections.abc import Iterable
from typing import TypedDict

from mininet.cli import CLI
from mininet.log import setLogLevel

from rinp.formats.text import printable
from rinp.lab.network import Lab
from rinp.lab.system import LabError
from rinp.model.errors import InputError, suggest

ECHO_BYTES = 1_000_000
MOST_DATAGRAMS = 100_000


class _Kind(TypedDict):
    ipv6: bool
    vlan: int | None


class _Prompt(CLI):  # type: ignore[misc]
    readlineInited = True  # noqa: N815 - or Mininet writes a history file

    def __init__(self, lab: Lab, script: Iterable[str] | None) -> None:
        self._lab, self._script = lab, script
        if script is None:
            super().__init__(lab.net)
            return
        # Mininet passes its input on to a host's running command, which would swallow the rest of the script.
        reader, writer = os.pipe()
        with open(reader) as silence, open(writer, "w"):
            super().__init__(lab.net, stdin=silence)

    def run(self) -> None:
        if self._script is None:
            super().run()
        for line in self._script or ():
            if self.onecmd(self.precmd(line.strip())):
                break

    def onecmd(self, line: str) -> object:
        try:
            return super().onecmd(line)
        except (InputError, LabError) as error:
            print(f"error: {error}", file=sys.stderr)
            return None
        finally:
            sys.stdout.flush()

    def do_udp(self, line: str) -> None:
        """Send numbered datagrams of 1,000 bytes, 200 a second, and count what arrives.
        Usage: udp SOURCE TARGET PORT [COUNT] [ipv6] [vlan=ID]"""
        line, kind = _kind(line)
        source, target, port, *count = self._arguments(line, "udp SOURCE TARGET PORT [COUNT] [ipv6] [vlan=ID]", 4)
        datagrams = _number(count[0], MOST_DATAGRAMS) if count else 200
        ends = source, target, _number(port, 65535)
        with self._lab.traffic.stream(*ends, count=datagrams, interval=0.005, size=1000, **kind) as stream:
            tally = stream.finish()
        print(f"{tally.received} of {tally.sent} datagrams arrived, {tally.bytes_received} of {tally.bytes_sent} bytes")

    def do_tcp(self, line: str) -> None:
        """Send a megabyte to an echo server, and compare what comes back.
        Usage: tcp SOURCE TARGET PORT [ipv6] [vlan=ID]"""
        line, kind = _kind(line)
        source, target, port = self._arguments(line, "tcp SOURCE TARGET PORT [ipv6] [vlan=ID]", 3)
        try:
            with self._lab.traffic.connect(source, target, _number(port, 65535), timeout=4, **kind) as connection:
                print(f"{ECHO_BYTES} bytes came back {'intact' if connection.echo(ECHO_BYTES) else 'damaged'}")
        except OSError as error:
            print(f"no connection: {error}")

    def do_counts(self, _: str) -> None:
        """Show the packets that each compute host has processed and blocked."""
        for host in self._lab.scenario.compute:
            counts = self._lab.counts(host.name)
            parts = [f"{name} {packets}" for name, packets in [*counts.functions.items(), ("blocked", counts.blocked)]]
            print(printable(f"{host.name}: {', '.join(parts)}"))

    def do_iperf(self, _: str) -> None:
        """Not offered: Mininet would end every iperf on the machine. Use tcp or udp, or HOST iperf ..."""
        print(self.do_iperf.__doc__, file=sys.stderr)

    do_iperfudp = do_iperf

    def _arguments(self, line: str, usage: str, most: int) -> list[str]:
        words = line.split()
        if not 3 <= len(words) <= most:
            raise InputError(f"usage: {usage}")
        hosts = {node: name for name, node in self._lab.topo.host_nodes.items()}
        for word in words[:2]:
            if word not in hosts:
                raise InputError(f"there is no host {word!r}{suggest(word, hosts)}")
            if self._lab.is_inline(hosts[word]):
                raise InputError(f"{word} is an inline appliance, which has no address")
        return [hosts[words[0]], hosts[words[1]], *words[2:]]


def _kind(line: str) -> tuple[str, _Kind]:
    """The line without the options that follow the port, and what they ask for."""
    words, kind = line.split(), _Kind(ipv6=False, vlan=None)
    while len(words) > 3 and (words[-1] == "ipv6" or words[-1].startswith("vlan=")):
        if (word := words.pop()) == "ipv6":
            kind["ipv6"] = True
        else:
            kind["vlan"] = _number(word.removeprefix("vlan="), 4094)
    return " ".join(words), kind


def _number(word: str, most: int) -> int:
    if not word.isdecimal() or not 1 <= int(word) <= most:
        raise InputError(f"{word!r} is not a number from 1 to {most}")
    return int(word)


def explore(lab: Lab) -> None:
    """Run the prompt until the user leaves it. Input that is not a terminal is run as a script."""
    # For `sh rinp flows` and `sh ovs-ofctl`.
    os.environ.update(lab.ovs.environment, RINP_URL=lab.controller.url)
    os.environ["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
    setLogLevel("output")
    if sys.stdin.isatty():
        import readline  # noqa: F401 - importing it turns line editing on

    for name, node in [*lab.topo.switch_nodes.items(), *lab.topo.host_nodes.items()]:
        if name != node:
            print(f"{printable(name)} is {node} at this prompt", file=sys.stderr)
    print(f"Dashboard and REST: {lab.controller.url}/", file=sys.stderr)
    print(f"Controller's log:   {lab.controller.log}", file=sys.stderr)
    print("Try: udp SOURCE TARGET PORT, tcp SOURCE TARGET PORT, counts, sh rinp flows, help, exit", file=sys.stderr)
    _Prompt(lab, None if sys.stdin.isatty() else sys.stdin)
