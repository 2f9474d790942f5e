"""Where a flow's packets enter and leave: at the owners of its addresses, or at routers."""

from functools import lru_cache

from rinp.control.base.packets import Packet
from rinp.control.discovery.hosts import Hosts
from rinp.control.flows.flow import Macs, Spec
from rinp.pipeline.fabric import Fabric, Place
from rinp.pipeline.selector import Selector, key_of

_PRIORITY = 0xE000
_macs = lru_cache(maxsize=4096)(Macs)
"""The flows between two stations share one."""


def macs_of(hosts: Hosts, packet: Packet) -> Macs:
    """A station that does not have the IP address is taken for a router."""
    selector, ethernet, vlan = packet.selector, packet.ethernet, packet.selector.vlan or 0
    sender, receiver = hosts.place(key_of(selector.src, vlan)), hosts.place(key_of(selector.dst, vlan))
    from_router = not (sender and sender.mac == ethernet.src) and (vlan, ethernet.src) in hosts.stations.places
    to_router = not (receiver and receiver.mac == ethernet.dst) and (vlan, ethernet.dst) in hosts.stations.places
    return _macs(ethernet.src, ethernet.dst, from_router, to_router, ethernet.tag & _PRIORITY)


def receiver(hosts: Hosts, selector: Selector, macs: Macs | None) -> Place | None:
    if macs and macs.to_router:
        return hosts.stations.places.get((selector.vlan or 0, macs.dst))
    return hosts.place(hosts.key(selector.dst, selector.vlan))


def with_present_ends(hosts: Hosts, fabric: Fabric, spec: Spec) -> Spec:
    if not spec.follows_hosts:
        return spec
    last = None if spec.ending else receiver(hosts, spec.selector, spec.macs)
    first = receiver(hosts, spec.selector.reversed(), spec.macs and spec.macs.reversed())
    source = fabric.names.get(first.dpid, spec.source) if first else spec.source
    target = fabric.names.get(last.dpid, spec.target) if last else spec.target
    return spec if (source, target) == (spec.source, spec.target) else spec._replace(source=source, target=target)
