"""A running lab: a Mininet network, its switch daemon, its controller and its agents.

The switches and the controller share a network namespace that the lab makes, so labs cannot clash with each other or
with the machine's own interfaces, ports and Open vSwitch.
"""

import os
import resource
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mininet.net import Mininet

from rinp.lab import namespaces
from rinp.lab.completion import complete
from rinp.lab.controller import OPENFLOW_TARGET, Controller
from rinp.lab.functions import Counts, behaviours, read_counts
from rinp.lab.namespaces import Namespace
from rinp.lab.nodes import INTERFACE
from rinp.lab.ovs import Datapath, OpenVSwitch
from rinp.lab.relay import Relay
from rinp.lab.system import LabError, check_prerequisites, run, spawn, wait_for
from rinp.lab.topo import ScenarioTopo
from rinp.lab.traffic import Traffic
from rinp.model.errors import InputError, suggest
from rinp.model.network import ComputeHost, Host
from rinp.model.route import Arc
from rinp.model.scenario import Scenario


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


class Lab:
    """A context manager that builds a scenario, and on leaving removes all that it made.

    Hosts and switches go by their names in the scenario. `agents` names the compute hosts that are left out of the
    controller's file and announce themselves. `environment` is added to the controller's. `rest_port` 0 takes a free
    port. With `start_controller` false, that is left to the method of the same name.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        agents: Collection[str] = (),
        environment: Mapping[str, str] | None = None,
        rest_port: int = 0,
        datapath: Datapath = "user",
        start_controller: bool = True,
        warn: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.scenario = complete(scenario, warn)
        self.topo = ScenarioTopo(self.scenario, datapath)
        self._compute = {host.name: host for host in self.scenario.compute}
        self._hosts: dict[str, Host | ComputeHost] = {host.name: host for host in self.scenario.hosts} | self._compute
        for name in agents:
            if name not in self._compute:
                raise InputError(f"{name!r} is not a compute host of the scenario{suggest(name, self._compute)}")
        self._agents, self._rest_port = agents, rest_port
        self._datapath, self._start_controller = datapath, start_controller
        self._variables = {"RINP_SECRET": secrets.token_hex(16), **(environment or {})}
        self._namespaces: dict[str, Namespace] = {}
        self._children: list[subprocess.Popen[bytes]] = []
        self._cleanup = ExitStack()

    def __enter__(self) -> "Lab":
        check_prerequisites()
        try:
            self._build()
            if self._start_controller:
                self.start_controller()
                for name in self._agents:
                    self.start_agent(name)
                self.wait_until_ready()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with _uninterrupted():
            self._cleanup.close()

    def start_controller(self, flags: Sequence[str] = (), target: str = OPENFLOW_TARGET) -> None:
        """Start the controller, and connect the switches once it listens: each failed try doubles their delay."""
        self.controller.start(flags)
        self.controller.wait_until_listening(int(target.rpartition(":")[2]))
        self.connect(*self.scenario.switches, target=target)

    def wait_until_ready(self, timeout: float | None = None) -> None:
        """Wait until the controller has every switch connected, and has found every link, host and compute host."""
        missing: list[str] = []

        def ready() -> bool:
            self.controller.pid  # noqa: B018 - raises if it has died, which waiting would not mend
            missing[:] = self._undiscovered()
            return not missing

        try:
            wait_for(ready, "the controller", timeout or 60 + len(self.scenario.switches))
        except LabError as error:
            raise LabError(f"{error}\nnot found: {', '.join(missing[:10])}") from None

    def address(self, host: str) -> str:
        return str(self._hosts[host].ip)

    def run(self, host: str, *command: str, stdin: str = "") -> str:
        """The output of a program on a host. Raises LabError if it fails."""
        with self._namespaces[host].entered():
            return run(*command, stdin=stdin)

    def spawn(
        self, host: str, command: Sequence[str], env: Mapping[str, str] | None = None
    ) -> "subprocess.Popen[bytes]":
        """Start a program on a host. Its output goes to the lab's directory, and it ends with the lab."""
        with self._namespaces[host].entered():
            self._children.append(spawn(command, self.directory / f"{self.topo.host_nodes[host]}.log", env))
        return self._children[-1]

    def socket(self, host: str, family: int, kind: int, protocol: int = 0) -> socket.socket:
        """A socket that belongs to a host."""
        with self._namespaces[host].entered():
            return socket.socket(family, kind, protocol)

    def ofctl(self, command: str, switch: str, *arguments: str) -> str:
        """The output of `ovs-ofctl` for a switch."""
        return self.ovs.ofctl(command, self.topo.switch_nodes[switch], *arguments)

    def counts(self, compute: str) -> Counts:
        """What a compute host has measured."""
        listing = self.run(compute, "nft", "--json", "list", "counters")
        return read_counts(behaviours(self.scenario, self._compute[compute]), listing)

    def set_link(self, source: str, target: str, *, up: bool, lane: int = 0) -> None:
        """Cut or mend the cable between two switches."""
        port = self.topo.link_ports[Arc(source, target, lane)]
        with self.fabric.entered():
            run("ip", "link", "set", f"{self.topo.switch_nodes[source]}-eth{port}", "up" if up else "down")

    def connect(self, *switches: str, target: str = OPENFLOW_TARGET) -> None:
        """Point switches at a controller, by default the lab's. One that had a controller keeps its tables."""
        command = ["ovs-vsctl"]
        for switch in switches:
            command += ["--", "set-controller", self.topo.switch_nodes[switch], target]
        self.ovs.run(*command)

    def set_host(self, host: str, *, up: bool) -> None:
        """Unplug a host or compute host, or plug it in again."""
        self.run(host, "ip", "link", "set", INTERFACE, "up" if up else "down")
        if up:
            self.run(host, "ip", "route", "replace", "default", "dev", INTERFACE)

    def set_forwarding(self, compute: str, *, on: bool) -> None:
        """Make a compute host drop all that it should send on, while it stays up and answers ARP; or undo that."""
        stall = "add chain ip stall leave { type filter hook postrouting priority -1; policy drop; }"
        self.run(compute, "nft", f"add table ip stall; {'delete table ip stall' if on else stall}")

    def start_agent(self, compute: str, secret: str | None = None) -> "subprocess.Popen[bytes]":
        """Run `rinp agent` on a compute host."""
        host = self._compute[compute]
        command = [sys.executable, "-m", "rinp", "agent", f"--interface={INTERFACE}", f"--name={host.name}"]
        command.append(f"--capacity={sum(host.pools().values())}")
        command += [f"--function={name}" for name in behaviours(self.scenario, host)]
        return self.spawn(compute, command, os.environ | {"RINP_SECRET": secret or self._variables["RINP_SECRET"]})

    def _build(self) -> None:
        self.directory = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="rinp-lab-")))
        self.fabric = Namespace.create()
        self._cleanup.callback(self.fabric.close)
        try:
            relay = Relay(self.fabric, self._rest_port)
        except OSError as error:
            raise LabError(f"cannot listen on port {self._rest_port}: {error.strerror}; choose another") from None
        self._cleanup.callback(relay.close)
        self.ovs = OpenVSwitch(self.directory)
        self.controller = Controller(self.fabric, self.directory, relay.port, self._variables)
        declared = tuple(host for host in self.scenario.compute if host.name not in self._agents)
        self.controller.configure(self.scenario.model_copy(update={"compute": declared}))

        # Mininet's own start-up raises limits for the whole machine, and leaves them raised.
        Mininet.inited = True
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65536), most_files))
        self.net = Mininet(self.topo, controller=None, build=False)
        self._cleanup.callback(self._end_processes)
        with self.fabric.entered(), _environment(self.ovs.environment):
            run("sysctl", "-qew", "net.ipv6.conf.default.disable_ipv6=1")
            self.ovs.start(self._datapath)
            self.net.build()
            self.net.start()
        self._namespaces = {name: Namespace.of(self.net[node].pid) for name, node in self.topo.host_nodes.items()}
        self.traffic = self._cleanup.enter_context(Traffic(self))

    def _end_processes(self) -> None:
        self.controller.kill()
        self.ovs.stop()
        namespaces.empty([self.fabric, *self._namespaces.values()])
        for child in self._children:
            child.wait()
        for node in self.net.values():
            node.terminate()
        for namespace in self._namespaces.values():
            namespace.close()

    def _undiscovered(self) -> list[str]:
        try:
            topology = self.controller.get("topology")
        except LabError:
            return ["its REST API"]
        found = Counter(f"link {link['from']} -> {link['to']}" for link in topology["links"] if link["up"])
        found.update(f"compute host {host['name']}" for host in topology["compute"] if host["up"])
        found.update(f"host {host['ip']}" for host in topology["hosts"])
        found.update(f"switch {switch['name']}" for switch in topology["switches"] if switch["connected"])
        wanted = Counter(f"switch {name}" for name in self.scenario.switches)
        wanted.update(f"link {arc.source} -> {arc.target}" for arc in self.topo.link_ports)
        wanted.update(f"compute host {name}" for name in self._compute)
        wanted.update(f"host {host.ip}" for host in self.scenario.hosts)
        return list(wanted - found)
