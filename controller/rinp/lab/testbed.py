"""What every lab has: a Mininet network on a private Open vSwitch, a controller, and a way into each host.

The switches and the controller share a network namespace that the lab makes, so labs cannot clash with each other or
with the machine's own interfaces, ports and Open vSwitch.
"""

import os
import resource
import signal
import socket
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple, TypeVar

from mininet.net import Mininet

from rinp.lab import namespaces
from rinp.lab.controller import Controller
from rinp.lab.namespaces import Namespace
from rinp.lab.nodes import ipv6_for
from rinp.lab.ovs import Datapath, OpenVSwitch
from rinp.lab.relay import Relay
from rinp.lab.system import LabError, check_prerequisites, run, spawn
from rinp.lab.traffic import Traffic
from rinp.lab.vlans import vlan_interface

Self = TypeVar("Self", bound="Testbed")


class _Host(NamedTuple):
    namespace: Namespace
    interface: str
    ip: str
    log: Path


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                stack.callback(signal.signal, number, signal.signal(number, signal.SIG_IGN))
        yield


class Testbed:
    """A context manager that on leaving removes all that it made. A subclass builds its network in `_start`."""

    def __init__(
        self,
        datapath: Datapath,
        rest_port: int,
        environment: Mapping[str, str],
        controller: type[Controller] = Controller,
    ) -> None:
        self.datapath = datapath
        self._rest_port, self._variables, self._controller_class = rest_port, environment, controller
        self._hosts: dict[str, _Host] = {}
        self._children: list[subprocess.Popen[bytes]] = []
        self._cleanup, self._network = ExitStack(), ExitStack()

    def __enter__(self: Self) -> Self:
        check_prerequisites()
        try:
            self._open()
            self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with _uninterrupted():
            self._cleanup.close()

    def address(self, host: str, *, ipv6: bool = False) -> str:
        return ipv6_for(self._hosts[host].ip) if ipv6 else self._hosts[host].ip

    def namespace(self, host: str) -> Namespace:
        return self._hosts[host].namespace

    def interface(self, host: str) -> str:
        return self._hosts[host].interface

    def run(self, host: str, *command: str, stdin: str = "") -> str:
        """The output of a program on a host. Raises LabError if it fails."""
        with self._hosts[host].namespace.entered():
            return run(*command, stdin=stdin)

    def spawn(
        self, host: str, command: Sequence[str], env: Mapping[str, str] | None = None
    ) -> "subprocess.Popen[bytes]":
        """Start a program on a host. Its output goes to the lab's directory, and it ends with the lab."""
        with self._hosts[host].namespace.entered():
            self._children.append(spawn(command, self._hosts[host].log, env))
        return self._children[-1]

    def socket(self, host: str, family: int, kind: int, protocol: int = 0) -> socket.socket:
        """A socket that belongs to a host."""
        with self._hosts[host].namespace.entered():
            return socket.socket(family, kind, protocol)

    def on_vlan(self, host: str, vlan: int, ip: str | None = None) -> str:
        """The name of a further host, whose frames use the cable and the MAC of `host`, tagged with `vlan`.

        It is made when it is first asked for, with the addresses of `host` unless `ip` is given.
        """
        name, parent = f"{host} on VLAN {vlan}", self._hosts[host]
        if name not in self._hosts:
            made = parent._replace(namespace=Namespace.create(), ip=ip or parent.ip)
            self._hosts[name] = made
            self._network.enter_context(vlan_interface(parent.namespace, made.namespace, made.interface, vlan, made.ip))
        return name

    def _start(self) -> None:
        raise NotImplementedError

    def _open(self) -> None:
        self.directory = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="rinp-lab-")))
        self.fabric = Namespace.create()
        self._cleanup.callback(self.fabric.close)
        try:
            relay = Relay(self.fabric, self._rest_port)
        except OSError as error:
            raise LabError(f"cannot listen on port {self._rest_port}: {error.strerror}; choose another") from None
        self._cleanup.callback(relay.close)
        self.ovs = OpenVSwitch(self.directory)
        self.controller = self._controller_class(self.fabric, self.directory, relay.port, self._variables)
        self._cleanup.callback(namespaces.empty, [self.fabric])
        self._cleanup.push(self._network)
        self._cleanup.callback(self.ovs.stop)
        self._cleanup.callback(self.controller.kill)

        # Mininet's own start-up raises limits for the whole machine, and leaves them raised.
        Mininet.inited = True
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65536), most_files))
        with self.fabric.entered():
            self.ovs.start(self.datapath)

    @contextmanager
    def _beside_the_switches(self) -> Iterator[None]:
        """Mininet's calls belong in this block, where they reach the lab's Open vSwitch and not the system's."""
        with self.fabric.entered(), _environment(self.ovs.environment):
            yield

    def _build(self, net: Mininet, nodes: Mapping[str, str]) -> None:
        """Build a network whose hosts have these names in Mininet. Closing `_network` ends its nodes."""
        self.net = net
        self._network.callback(self._end_nodes)
        with self._beside_the_switches():
            net.build()
        for name, node in nodes.items():
            log = self.directory / f"{node}.log"
            self._hosts[name] = _Host(Namespace.of(net[node].pid), net[node].intf().name, net[node].IP(), log)
        self.traffic = self._network.enter_context(Traffic(self))

    def _end_nodes(self) -> None:
        spaces = [host.namespace for host in self._hosts.values()]
        namespaces.empty(spaces)
        for child in self._children:
            child.wait()
        for node in self.net.values():
            node.terminate()
        for namespace in spaces:
            namespace.close()
        self._hosts.clear()
        self._children.clear()
