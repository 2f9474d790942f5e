"""Closes the ports that lead to an inline appliance: nothing is flooded to them, and nothing is learned from them."""

from rinp.control.base.events import Events, PortOpened, PortVacated
from rinp.control.discovery.links import Links
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.model.network import ComputeHost, Host
from rinp.pipeline.trace import End


class ClosedPorts:
    """A box that has left the scenario may still join its ports, and may drop the packets that would show the loop.

    So a port stays closed until it has been down, turns out to be a link, or is declared as a host's.
    """

    def __init__(self, events: Events, config: Config, compiled: Compiled, links: Links) -> None:
        self._events, self._config, self._compiled, self._links = events, config, compiled, links
        self._declared: set[End] = set()
        self._of_hosts: set[End] = set()
        events.subscribe(PortOpened, lambda event: self._close(event.end))
        events.subscribe(PortVacated, lambda event: self._reopen(event.end))

    def refresh(self) -> None:
        """Take in the scenario and the switches as they are now. A standby has this from the leader."""
        config = self._config
        inline = (host for host in config.compute.values() if host.ports and host.at in config.dpids)
        self._declared = {(config.dpids[host.at], port) for host in inline for port in host.switch_ports}
        others = list[Host | ComputeHost]([*config.scenario.hosts, *config.compute.values()])
        self._of_hosts = {(config.dpids.get(host.at, 0), host.port) for host in others if host.port}
        if self._compiled.is_following:
            return
        for end in self._declared:
            self._close(end)
        for end in self._left():
            self._reopen(end)

    def warnings(self) -> list[str]:
        return [
            f"port {port} of {self._config.name_of(dpid)} led to an inline appliance, and stays closed so that it "
            "makes no loop; unplug it, or take it down for a moment"
            for dpid, port in self._left()
        ]

    def _left(self) -> list[End]:
        closed = ((dpid, port) for dpid, switch in self._links.switches.items() for port in sorted(switch.closed))
        return [end for end in closed if end not in self._declared]

    def _close(self, end: End) -> None:
        if end in self._declared and end[0] in self._links.switches and not self._links.is_closed(end):
            self._links.set_closed(end, True)
            self._events.publish(PortVacated(end))

    def _reopen(self, end: End) -> None:
        links = self._links
        if end in self._declared or not links.is_closed(end):
            return
        port = links.switches[end[0]].ports.get(end[1])
        if port is None or not port.up or links.is_trunk(end) or end in self._of_hosts:
            links.set_closed(end, False)
            self._events.publish(PortOpened(end))
