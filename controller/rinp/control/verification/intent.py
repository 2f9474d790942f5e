"""What the network is meant to do, copied so that it stands still during a check."""

from collections import defaultdict
from collections.abc import Generator
from dataclasses import dataclass, field
from math import isfinite
from typing import NamedTuple

from rinp.control.controller import Controller
from rinp.control.flows.ends import receiver
from rinp.control.policy.classes import Region
from rinp.control.policy.policy import Owner, Policy
from rinp.control.policy.standing import Standing
from rinp.pipeline.cookies import REPLY
from rinp.pipeline.fabric import Fabric, Place
from rinp.pipeline.index import SelectorIndex
from rinp.pipeline.selector import Selector, key_of
from rinp.pipeline.trace import End

_SLICE = 50


class Carried(NamedTuple):
    """One direction of a flow, or of a pair of a bulk class."""

    id: int | None
    is_active: bool
    is_bypassed: bool
    is_reply: bool
    source: str
    target: str
    stops: frozenset[str]
    """The compute hosts on its routes."""
    sent_to: int
    """For a flow of a class, the MAC address that its packets have, if that is known."""
    receiver: Place | None
    end_host: str | None
    """The compute host where these packets end, or else start."""


@dataclass(slots=True)
class Intent:
    fabric: Fabric
    policy: Policy = field(default_factory=Policy)
    claims: SelectorIndex[Standing] = field(default_factory=SelectorIndex)
    """Reservations and demands."""
    flows: dict[Selector | str, Carried] = field(default_factory=dict)
    """Those of classes by 5-tuple, and the others by label."""
    bulk: dict[tuple[int, int], dict[int, Carried]] = field(default_factory=dict)
    """The directions of bulk classes, by the order of their region and the dpids of their ingress and egress."""
    hosts: dict[int, Place] = field(default_factory=dict)
    """By key, as are those of `senders`."""
    senders: dict[End, list[int]] = field(default_factory=dict)
    """Every port for hosts that is up, with the addresses that are known there."""
    edges: defaultdict[int, list[End]] = field(default_factory=lambda: defaultdict(list))
    """The same ports, by dpid."""
    ports: dict[int, frozenset[int]] = field(default_factory=dict)
    links: dict[End, End] = field(default_factory=dict)
    down: set[End] = field(default_factory=set)

    def flow_of(self, packet: Selector, owner: Owner, at: End) -> Carried | None:
        if isinstance(owner, Region) and packet not in self.flows and (pairs := self.bulk.get((owner.order, at[0]))):
            # A far address may be behind a router on any switch.
            receiver = self.place(packet.dst, packet)
            return pairs.get(receiver.dpid) if receiver else max(pairs.values(), key=lambda each: each.is_bypassed)
        if isinstance(owner, Standing):
            return self.flows.get(owner.label)
        return self.flows.get(packet) if isinstance(owner, Region) else None

    def place(self, ip: int, packet: Selector) -> Place | None:
        """Of an address in the packet's VLAN."""
        return self.hosts.get(key_of(ip, packet.vlan or 0))

    def are_joined(self, one: int, other: int) -> bool:
        """Whether links that are up lead from one switch to the other."""
        paths, names = self.fabric.paths, self.fabric.names
        return isfinite(paths.distance[paths.number[names[one]], paths.number[names[other]]])


def copy_intent(controller: Controller) -> Generator[None, None, Intent]:
    fabric, policy, links = controller.compiled.fabric, controller.enforcer.policy, controller.links
    intent, standings = Intent(fabric), list(policy.standing.values())
    intent.policy.classes = policy.classes
    for standing in standings:
        intent.policy.put(standing)
        intent.claims.add(standing.selector, standing)
        yield
    for number, flow in enumerate(list(controller.flows.by_id.values())):
        spec, stops = flow.spec, frozenset(stop.compute for route in flow.routes for stop in route.stops)
        for direction in flow.directions:
            packets, source = spec.packets(direction)
            target = spec.target if source == spec.source else spec.source
            macs = spec.macs.reversed() if spec.macs and direction == REPLY else spec.macs
            last = (macs.dst, receiver(controller.hosts, packets, macs)) if macs else (0, None)
            if spec.ending and direction != REPLY:
                last = last[0], fabric.compute[flow.end_host].place if flow.end_host in fabric.compute else None
            state = flow.state == "active", flow.bypassed, direction == REPLY
            carried = Carried(flow.id, *state, source, target, stops, *last, flow.end_host)
            intent.flows[packets if spec.origin == "packet" else flow.label] = carried
        if number % _SLICE == 0:
            yield
    for region in intent.policy.classes.regions:
        if bulk := controller.bulk.by_name.get(region.traffic.name):
            for pair in list(bulk.carried):
                source, target = pair[::-1] if region.is_reply else pair
                if pair in bulk.carried and source in fabric.dpids and (target in fabric.dpids or bulk.service):
                    state = bool(bulk.carried[pair][region.is_reply]), bulk.is_bypassed(pair), region.is_reply
                    pairs = intent.bulk.setdefault((region.order, fabric.dpids[source]), {})
                    pairs[fabric.dpids.get(target, 0)] = Carried(
                        None, *state, source, target, frozenset(), 0, None, None
                    )
                yield
    for dpid in fabric.names:
        switch = links.switches[dpid]
        intent.ports[dpid] = frozenset(switch.ports)
        intent.down.update((dpid, number) for number, port in switch.ports.items() if not port.up)
        intent.links.update(((dpid, number), wire.peer) for number, wire in switch.wires.items() if wire.trunk)
        intent.edges[dpid] = links.edge_ports([dpid])
        intent.senders.update((end, []) for end in intent.edges[dpid])
        yield
    for number, (ip, known) in enumerate(list(controller.hosts.known.items())):
        if known.place[:2] in intent.senders:
            intent.hosts[ip] = known.place
            intent.senders[known.place[:2]].append(ip)
        if number % _SLICE == 0:
            yield
    return intent
