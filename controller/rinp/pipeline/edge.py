"""The rules that decide what may enter the network, and those that find hosts."""

from collections.abc import Collection, Iterator

from rinp.pipeline.fabric import Fabric, Place
from rinp.pipeline.rules import (
    ARP,
    CONTROLLER,
    IPV4,
    LLDP,
    MPLS,
    Entry,
    Key,
    Meter,
    MeterKey,
    Placed,
    Rule,
    RuleKey,
    Slot,
    Stages,
    Table,
    also,
    exact,
)
from rinp.segments.labels import OutOfNumbersError

AGENT = 0x88B5
"""The ethertype of agents' announcements: IEEE's first for local experiments."""
PROBE_PORT = 50505

DROPS = {
    "vlan": RuleKey(Table.PORTS, 100, (("vlan_vid", 0x1000, 0x1000),)),
    "labelled-by-host": RuleKey(Table.PORTS, 60, exact(eth_type=MPLS)),
    "other-protocol": RuleKey(Table.PORTS, 0),
}
"""The rules that drop at the edge, by the reason that their packets are counted under."""

_RETURN_PRIORITY = 40
_MULTICAST_BIT = 1 << 40
_FIXED = [
    *map(Rule, DROPS.values()),
    Rule(RuleKey(Table.PORTS, 90, exact(eth_type=LLDP)), goto=Table.PUNT),
    Rule(RuleKey(Table.PORTS, 50, exact(eth_type=ARP)), goto=Table.PUNT),
    Rule(RuleKey(Table.PORTS, 50, exact(eth_type=AGENT)), goto=Table.PUNT),
    Rule(RuleKey(Table.PORTS, 10, exact(eth_type=IPV4)), goto=Table.CLASSES),
    Rule(RuleKey(Table.RETURNS, 0), goto=Table.PUNT),
    Rule(RuleKey(Table.FLOWS, 0), goto=Table.PUNT),
    Rule(RuleKey(Table.HOSTS, 0), goto=Table.PUNT),
]


def port_entries(fabric: Fabric, switch: str, packet_in_rate: int) -> Iterator[Entry]:
    """What a switch does with a packet, by the port that it arrives on."""
    node = fabric.graph.nodes[switch]
    yield from _FIXED
    for port in node["ports"]:
        meter = _port_meter(fabric, port) if node["meters"] else 0
        if meter:
            yield Meter(MeterKey(meter), packet_in_rate, "packet")
        yield Rule(RuleKey(Table.PUNT, 1, exact(in_port=port)), (("output", CONTROLLER),), meter=meter)
        if port in node["trunks"]:
            # With in_port cleared, a path may turn back through the port that it came in on.
            yield Rule(RuleKey(Table.PORTS, 80, exact(in_port=port, eth_type=MPLS)), (("in_port", 0),), Table.LABELS)
            yield Rule(RuleKey(Table.PORTS, 70, exact(in_port=port)))
        else:
            # The switch itself confirms addresses that a host already has, so they outlive the controller.
            refresh = also(exact(in_port=port, eth_type=ARP, arp_op=1), ("eth_dst", 0, _MULTICAST_BIT))
            yield Rule(RuleKey(Table.PUNT, 2, refresh), (("output", CONTROLLER), ("answer_arp", 0)), meter=meter)
    for _, place, ip in node["compute"]:
        arriving = {"in_port": place.port, "eth_type": IPV4}
        probe = exact(**arriving, ip_proto=17, udp_src=PROBE_PORT, udp_dst=PROBE_PORT)
        yield Rule(RuleKey(Table.PORTS, 42, probe), (("output", CONTROLLER),))
        yield Rule(RuleKey(Table.PORTS, 41, exact(**arriving, ipv4_src=ip)), goto=Table.CLASSES)
        yield Rule(RuleKey(Table.PORTS, _RETURN_PRIORITY, exact(**arriving)), goto=Table.MARKS)


def is_return_port(key: Key) -> bool:
    """Whether a rule keeps packets that come back from a compute host from being taken for new ones."""
    return key[:2] == (Table.PORTS, _RETURN_PRIORITY)


def _port_meter(fabric: Fabric, port: int) -> int:
    """Without a meter, the controller's own limit still holds."""
    try:
        return fabric.labels.get("meter", "port", port)
    except OutOfNumbersError:
        return 0


def host_key(ip: int) -> RuleKey:
    return RuleKey(Table.HOSTS, 1, exact(eth_type=IPV4, ipv4_dst=ip))


def host_stages(fabric: Fabric, ip: int, place: Place, dpids: Collection[int]) -> Stages:
    """On these switches: delivery to a host at its own, and the way there for unclassified traffic."""
    key = host_key(ip)
    deliver = Rule(key._replace(table=Table.DELIVER), (("eth_dst", place.mac), ("output", place.port)))
    remote = Rule(key, (("in_port", 0), ("push", fabric.labels.get("node", place.dpid))), Table.LABELS)
    local = Rule(key, goto=Table.DELIVER)
    last: list[Placed] = [(dpid, local if dpid == place.dpid else remote) for dpid in dpids]
    return [[(place.dpid, deliver)], last] if place.dpid in dpids else [last]


def host_slots(ip: int, place: Place, dpids: Collection[int]) -> list[Slot]:
    """Where `host_stages` puts rules."""
    key = host_key(ip)
    slots: list[Slot] = [(dpid, key) for dpid in dpids]
    return [*slots, (place.dpid, key._replace(table=Table.DELIVER))] if place.dpid in dpids else slots
