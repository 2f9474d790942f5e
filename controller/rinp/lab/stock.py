"""Mininet's own topologies with their default settings, under rinp with no scenario or under a learning switch."""

import json
import sys
from collections.abc import Sequence
from functools import partial

from mininet.net import Mininet
from mininet.node import RemoteController
from mininet.topo import LinearTopo, SingleSwitchTopo
from mininet.topolib import TorusTopo, TreeTopo
from mininet.util import buildTopo

from rinp.lab.controller import OPENFLOW_PORT, Controller
from rinp.lab.nodes import Switch
from rinp.lab.ovs import Datapath
from rinp.lab.relay import LOOPBACK
from rinp.lab.system import run, spawn, wait_for
from rinp.lab.testbed import Testbed

TOPOLOGIES = {"single": SingleSwitchTopo, "linear": LinearTopo, "tree": TreeTopo, "torus": TorusTopo}


class LearningSwitch(Controller):
    """Ryu's `simple_switch_13`. It has no REST API."""

    def start(self, flags: Sequence[str] = ()) -> None:
        command = [sys.executable, "-m", "rinp.openflow.manager", "ryu.app.simple_switch_13"]
        command += ["--ofp-listen-host", LOOPBACK, "--ofp-tcp-listen-port", str(OPENFLOW_PORT), *flags]
        with self._namespace.entered():
            self._process = spawn(command, self.log, {**self.environment, "RINP_FRAMEWORK": "ryu"})


class _Remote(RemoteController):  # type: ignore[misc]
    def checkListening(self) -> None:  # noqa: N802
        """Mininet would need telnet for this."""


class StockNetwork(Testbed):
    """A controller and a switch daemon that stay, while `build` replaces the network under them."""

    def __init__(self, controller: type[Controller] = Controller, datapath: Datapath = "user") -> None:
        super().__init__(datapath, 0, {"RINP_CONFIG": ""}, controller)

    def build(self, topology: str) -> None:
        """Do as `mn --topo TOPOLOGY --controller remote` does, but for transmit offload on the userspace datapath."""
        self._network.close()
        switch = partial(Switch, datapath=self.datapath, batch=True)
        remote = partial(_Remote, ip=LOOPBACK, port=OPENFLOW_PORT)
        topo = buildTopo(TOPOLOGIES, topology)
        self._build(Mininet(topo, switch, controller=remote, build=False), {name: name for name in topo.hosts()})
        for host in topo.hosts() if self.datapath == "user" else ():
            self.run(host, "ethtool", "-K", self.interface(host), "tx", "off")
        with self._beside_the_switches():
            self.net.start()
        self._network.callback(self._remove_switches)

    def wait_until_connected(self) -> None:
        """Wait until every switch has a rule, which shows sooner than the connection does in the database."""
        for switch in self.net.switches:
            wait_for(partial(self.ovs.ofctl, "--no-stats", "dump-flows", switch.name), f"{switch} to get its rules", 60)

    def start_controller(self) -> None:
        self.controller.start()
        self.controller.wait_until_listening(OPENFLOW_PORT)

    def _start(self) -> None:
        self.start_controller()

    def _remove_switches(self) -> None:
        """The namespace outlives this network, so its bridges and cables do not go by themselves."""
        if not self.ovs.is_running:
            return
        bridges = [word for switch in self.net.switches for word in ("--", "del-br", switch.name)]
        self.ovs.run("ovs-vsctl", *bridges)
        with self.fabric.entered():
            ends = [link["ifname"] for link in json.loads(run("ip", "-json", "link", "show", "type", "veth"))]
            grouped = [f"link set {end} group 1" for end in ends]  # One at a time is many times slower.
            run("ip", "-batch", "-", stdin="\n".join([*grouped, "link delete group 1"]))
