"""Takes a function's TCP resets and ICMP errors to the sender of the packet that they answer.

No rule does: a reset is sent in the receiver's name, and a compute host knows neither the sender's VLAN nor its router.
"""

from collections.abc import Iterator

from rinp.control.base import frames, packets
from rinp.control.base.packets import Packet
from rinp.control.discovery.hosts import Hosts
from rinp.control.flows.ends import receiver
from rinp.control.flows.flow import Flow
from rinp.control.flows.flows import Flows
from rinp.control.flows.relay import Relay
from rinp.control.policy.policy import Policy
from rinp.control.state.compiled import Compiled
from rinp.control.switches.installer import Installer
from rinp.pipeline.cookies import FORWARD, REPLY, cookie_of
from rinp.pipeline.fabric import Place
from rinp.pipeline.marks import RESERVED
from rinp.pipeline.selector import Selector, vlan_of
from rinp.pipeline.trace import End


class Rejections:
    def __init__(
        self, compiled: Compiled, installer: Installer, policy: Policy, flows: Flows, hosts: Hosts, relay: Relay
    ) -> None:
        self._compiled, self._installer, self._policy = compiled, installer, policy
        self._flows, self._hosts, self._relay = flows, hosts, relay

    def deliver(self, at: End, frame: bytes, packet: Packet) -> bool:
        """For a packet from a compute host's port. Returns whether it answers one that is owed a chain.

        A packet with a mark has steps left, and is never taken for an answer. Nor is what the host says as a receiver.
        """
        own = self._compiled.fabric.compute_ports[at]
        is_marked = packet.dscp in RESERVED and packet.selector.src not in own  # An ICMP error copies bits of a mark.
        answered = None if is_marked else packets.answered(frame, packet)
        if answered is None or answered.dst in own:
            return False
        senders = list(self._of_classes(at, answered)) or list(self._of_others(answered))
        for vlan, place, flow in senders:
            # A reset passes the functions that the request has passed, if they are owed the replies.
            if flow and flow.reply and packet.selector.protocol == answered.protocol:
                direction = REPLY if flow.spec.selector[:5] == answered[:5] else FORWARD
                if self._relay.send_back(at, frame, packet, flow, cookie_of(flow.id, direction)):
                    continue
            ethernet = packet.ethernet
            sent = frames.ethernet(place.mac, ethernet.src, ethernet.ethertype, frame[ethernet.size :], vlan)
            self._installer.send_frame(place.dpid, place.port, sent)
        return bool(senders)

    def _of_classes(self, at: End, answered: Selector) -> Iterator[tuple[int, Place, Flow | None]]:
        compute = self._compiled.fabric.compute
        for each in self._flows.colours.variants(answered):
            flow = self._flows.by_selector.get(each)
            hosts = (compute.get(stop.compute) for route in (flow.routes if flow else ()) for stop in route.stops)
            if flow and any(host and at in host.ends for host in hosts):
                macs = flow.spec.macs if each != flow.spec.selector else flow.spec.macs and flow.spec.macs.reversed()
                if place := receiver(self._hosts, each.reversed(), macs):
                    yield each.vlan or 0, place, flow

    def _of_others(self, answered: Selector) -> Iterator[tuple[int, Place, Flow | None]]:
        names = self._compiled.fabric.names
        for key in self._hosts.keys_of(answered.src):
            place = self._hosts.known[key].place
            owner = self._policy.owner(answered._replace(vlan=vlan_of(key)), names.get(place.dpid, ""))
            if getattr(owner, "functions", ()):
                yield vlan_of(key), place, None
