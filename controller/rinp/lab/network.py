"""A running lab: a scenario in Mininet, with its controller and its agents."""

import os
import secrets
import subprocess
import sys
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence

from mininet.net import Mininet
from mininet.node import Node

from rinp.lab.completion import complete
from rinp.lab.controller import OPENFLOW_TARGET
from rinp.lab.functions import Counts, behaviours, read_counts
from rinp.lab.nodes import HAS_IPV6, INTERFACE
from rinp.lab.ovs import Datapath
from rinp.lab.system import LabError, run, wait_for
from rinp.lab.testbed import Testbed
from rinp.lab.topo import TRUNK_MTU, ScenarioTopo
from rinp.model.errors import InputError, suggest
from rinp.model.route import Arc
from rinp.model.scenario import Scenario


class _Mininet(Mininet):  # type: ignore[misc]
    def ping(self, hosts: Sequence[Node] | None = None, timeout: str | None = None) -> float:
        """An inline appliance has no address to ping."""
        return float(super().ping(hosts or [host for host in self.hosts if host.IP()], timeout))


class Lab(Testbed):
    """A context manager that builds a scenario, and on leaving removes all that it made.

    Hosts and switches go by their names in the scenario. `agents` names the compute hosts that are left out of the
    controller's file and announce themselves. `environment` is added to the controller's. `rest_port` 0 takes a free
    port. With `start_controller` false, that is left to the method of the same name. `mtu` is that of the links
    between switches; hosts have 1500.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        agents: Collection[str] = (),
        environment: Mapping[str, str] | None = None,
        rest_port: int = 0,
        datapath: Datapath = "user",
        mtu: int = TRUNK_MTU,
        start_controller: bool = True,
        warn: Callable[[str], None] = lambda _: None,
    ) -> None:
        super().__init__(datapath, rest_port, {"RINP_SECRET": secrets.token_hex(16), **(environment or {})})
        self.scenario = complete(scenario, warn)
        self.topo = ScenarioTopo(self.scenario, datapath, mtu)
        self._compute = {host.name: host for host in self.scenario.compute}
        for name in agents:
            if name not in self._compute:
                raise InputError(f"{name!r} is not a compute host of the scenario{suggest(name, self._compute)}")
            if self._compute[name].ports:
                raise InputError(f"{name!r} is an inline appliance, which has no address and so runs no agent")
        self._agents, self._start_controller = agents, start_controller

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

    def ofctl(self, command: str, switch: str, *arguments: str) -> str:
        """The output of `ovs-ofctl` for a switch."""
        return self.ovs.ofctl(command, self.topo.switch_nodes[switch], *arguments)

    def counts(self, compute: str) -> Counts:
        """What a compute host has measured."""
        listing = self.run(compute, "nft", "--json", "list", "counters")
        return read_counts(behaviours(self.scenario, self._compute[compute]), listing)

    def set_link(self, source: str, target: str, *, up: bool, lane: int = 0) -> None:
        """Cut or mend the cable between two switches."""
        self._set_port(Arc(source, target, lane), "up" if up else "down")

    def set_mtu(self, source: str, target: str, mtu: int, lane: int = 0) -> None:
        """Change the MTU at both ends of the cable between two switches."""
        for arc in Arc(source, target, lane), Arc(target, source, lane):
            self._set_port(arc, "mtu", str(mtu))

    def connect(self, *switches: str, target: str = OPENFLOW_TARGET) -> None:
        """Point switches at a controller, by default the lab's. One that had a controller keeps its tables."""
        command = ["ovs-vsctl"]
        for switch in switches:
            command += ["--", "set-controller", self.topo.switch_nodes[switch], target]
        self.ovs.run(*command)

    def is_inline(self, host: str) -> bool:
        return host in self._compute and self._compute[host].ports is not None

    def set_host(self, host: str, *, up: bool) -> None:
        """Unplug a host or compute host, or plug it in again."""
        self.run(host, "ip", "link", "set", INTERFACE, "up" if up else "down")
        if up and not self.is_inline(host):
            for family in ("-4", "-6") if HAS_IPV6 else ("-4",):
                self.run(host, "ip", family, "route", "replace", "default", "dev", INTERFACE)

    def set_forwarding(self, compute: str, *, on: bool) -> None:
        """Make a compute host drop all that it should send on, while it stays up and can be found; or undo that."""
        discovery = "icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert } accept"
        table = "bridge stall" if self.is_inline(compute) else "inet stall"
        stall = f"add chain {table} leave {{ type filter hook postrouting priority -1; policy drop; {discovery}; }}"
        self.run(compute, "nft", f"add table {table}; {f'delete table {table}' if on else stall}")

    def start_agent(
        self, compute: str, secret: str | None = None, load: Sequence[str] = ("--no-load",)
    ) -> "subprocess.Popen[bytes]":
        """Run `rinp agent` on a compute host. `load` are its flags for that: all hosts share this machine's CPU."""
        host = self._compute[compute]
        command = [sys.executable, "-m", "rinp", "agent", f"--interface={INTERFACE}", f"--name={host.name}"]
        command += [f"--capacity={sum(host.pools().values())}", *load]
        command += [f"--function={name}" for name in behaviours(self.scenario, host)]
        return self.spawn(compute, command, os.environ | {"RINP_SECRET": secret or self._variables["RINP_SECRET"]})

    def _start(self) -> None:
        declared = tuple(host for host in self.scenario.compute if host.name not in self._agents)
        self.controller.configure(self.scenario.model_copy(update={"compute": declared}))
        with self.fabric.entered():
            run("sysctl", "-qew", "net.ipv6.conf.default.disable_ipv6=1")
        self._build(_Mininet(self.topo, controller=None, build=False), self.topo.host_nodes)
        with self._beside_the_switches():
            self.net.start()
        if self._start_controller:
            self.start_controller()
            for name in self._agents:
                self.start_agent(name)
            self.wait_until_ready()

    def _set_port(self, arc: Arc, *setting: str) -> None:
        with self.fabric.entered():
            run("ip", "link", "set", f"{self.topo.switch_nodes[arc.source]}-eth{self.topo.link_ports[arc]}", *setting)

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
