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
    selector, (dst, src, tag, _, _) = packet.selector, packet.ethernet
    vlan, known, stations = selector.vlan or 0, hosts.known, hosts.stations.places
    sender, receiver = known.get(key_of(selector.src, vlan)), known.get(key_of(selector.dst, vlan))
    from_router = not (sender and sender.place.mac == src) and (vlan, src) in stations
    to_router = not (receiver and receiver.place.mac == dst) and (vlan, dst) in stations
    return _macs(src, dst, from_router, to_router, tag & _PRIORITY)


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
