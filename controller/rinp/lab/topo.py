"""A scenario as a Mininet topology."""

import re
from collections import Counter
from collections.abc import Iterable
from ipaddress import IPv4Address
from itertools import count
from typing import Any

from mininet.cli import CLI
from mininet.link import Link
from mininet.topo import Topo

from rinp.lab.functions import behaviours
from rinp.lab.nodes import INLINE_INTERFACES, INTERFACE, ComputeNode, EndHost, InlineNode, Port, Switch
from rinp.lab.ovs import Datapath
from rinp.model.network import ComputeHost, Host
from rinp.model.resources import link_capacities
from rinp.model.route import Arc
from rinp.model.scenario import Scenario

TRUNK_MTU = 1600
"""Room for labels on a full-size packet."""
_RESERVED = {"lo", "all", "default", "c0", *INLINE_INTERFACES} | {
    name[3:] for name in dir(CLI) if name.startswith("do_")
}


def _node_names(names: Iterable[str], prefix: str, longest: int, taken: set[str]) -> dict[str, str]:
    """Names that are safe in a shell, at Mininet's prompt and in an interface's name. Most are kept as they are."""
    names = list(names)
    safe = re.compile(f"[A-Za-z][A-Za-z0-9_-]{{0,{longest - 1}}}")
    kept = {name for name in names if safe.fullmatch(name)} - taken
    taken |= kept
    chosen = {}
    for number, name in enumerate(names, 1):
        numbered = (candidate for other in count(number) if (candidate := f"{prefix}{other}") not in taken)
        chosen[name] = name if name in kept else next(numbered)
        taken.add(chosen[name])
    return chosen


class ScenarioTopo(Topo):  # type: ignore[misc]
    """The switches, cables, hosts and compute hosts of a completed scenario."""

    def build(self, scenario: Scenario, datapath: Datapath = "user", mtu: int = TRUNK_MTU) -> None:
        taken = set(_RESERVED)
        self.switch_nodes = _node_names(scenario.switches, "s", 8, taken)
        """Mininet's name for each switch, which is also the name of its bridge."""
        self.host_nodes = _node_names((host.name for host in scenario.hosts), "h", 32, taken)
        """Mininet's name for each host and compute host."""
        self.host_nodes |= _node_names((host.name for host in scenario.compute), "c", 32, taken)
        self.link_ports: dict[Arc, int] = {}
        """The port that each direction of a link leaves by."""
        self.host_ports: dict[str, int] = {}
        """The port of its switch that each host and compute host is on; for an inline appliance, the first."""
        self._ports_used: Counter[str] = Counter()
        self._inline_ports = {(host.at, port) for host in scenario.compute for port in host.ports or ()}

        for name, dpid in scenario.dpids().items():
            options = {"dpid": f"{dpid:016x}", "protocols": "OpenFlow13", "datapath": datapath, "batch": True}
            self.addSwitch(self.switch_nodes[name], cls=Switch, **options)
        for host in scenario.hosts:
            self._add_host(host, None, cls=EndHost)
        for compute in scenario.compute:
            if compute.ports:
                self._add_inline(compute, functions=behaviours(scenario, compute))
            else:
                self._add_host(compute, compute.bandwidth, cls=ComputeNode, functions=behaviours(scenario, compute))
        capacities = link_capacities(scenario.links)
        for arc in capacities:
            if arc not in self.link_ports:
                self._add_trunk(arc, capacities, mtu)

    def _next_port(self, switch: str) -> int:
        self._ports_used[switch] += 1
        port = self._ports_used[switch]
        return self._next_port(switch) if (switch, port) in self._inline_ports else port

    def _add_inline(self, host: ComputeHost, **options: Any) -> None:
        switch, node = self.switch_nodes[host.at], self.host_nodes[host.name]
        self.addHost(node, ip=None, cls=InlineNode, **options)
        self.host_ports[host.name] = host.switch_ports[0]
        for number, (port, interface) in enumerate(zip(host.switch_ports, INLINE_INTERFACES, strict=True)):
            self.addLink(switch, node, port, number, cls=Link, intf=Port, intfName2=interface, rate=host.bandwidth)

    def _add_host(self, host: Host | ComputeHost, rate: float | None, **options: Any) -> None:
        node = self.host_nodes[host.name]
        mac = "02:00:" + IPv4Address(host.ip).packed.hex(":")
        self.addHost(node, ip=f"{host.ip}/32", mac=mac, **options)
        port = self.host_ports[host.name] = self._next_port(host.at)
        self.addLink(self.switch_nodes[host.at], node, port, 0, cls=Link, intf=Port, intfName2=INTERFACE, rate=rate)

    def _add_trunk(self, arc: Arc, capacities: dict[Arc, float], mtu: int) -> None:
        back = Arc(arc.target, arc.source, arc.lane)
        self.link_ports |= {arc: self._next_port(arc.source), back: self._next_port(back.source)}
        self.addLink(
            self.switch_nodes[arc.source],
            self.switch_nodes[arc.target],
            self.link_ports[arc],
            self.link_ports[back],
            cls=Link,
            intf=Port,
            mtu=mtu,
            params1={"rate": capacities[arc]},
            params2={"rate": capacities[back]},
        )
