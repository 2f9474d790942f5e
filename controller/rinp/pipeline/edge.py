"""The rules that decide what may enter the network, and those that find hosts."""

from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import Literal

from rinp.pipeline.cookies import REFUSED
from rinp.pipeline.fabric import Fabric, Place
from rinp.pipeline.marks import PROBE_MARK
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
PAUSE = 1
"""Seconds for which a port's new flows or ARP requests are dropped in the switch, while the controller is behind."""

PacketIn = Literal["packet", "arp", "arp-reply", "lldp", "probe", "agent"]
"""What a switch sends to the controller."""
Budget = Literal["packets", "arp", "answers"]
BUDGETS: dict[PacketIn, Budget] = {
    "packet": "packets", "arp": "arp",
    "arp-reply": "answers", "lldp": "answers", "probe": "answers", "agent": "answers",
}  # fmt: skip
"""Each port has each budget, so that a flood of new flows or of ARP requests leaves room for the rest."""

DROPS = {
    "vlan": RuleKey(Table.PORTS, 100, (("vlan_vid", 0x1000, 0x1000),)),
    "labelled-by-host": RuleKey(Table.PORTS, 60, exact(eth_type=MPLS)),
    "other-protocol": RuleKey(Table.PORTS, 0),
}
"""The rules that drop at the edge, by the reason that their packets are counted under."""

_RETURN_PRIORITY, _OWN_PRIORITY = 40, 43
_MULTICAST_BIT = 1 << 40
_LEAST_ANSWER_RATE = 1000
_PROBE = {"eth_type": IPV4, "ip_dscp": PROBE_MARK, "ip_proto": 17, "udp_src": PROBE_PORT, "udp_dst": PROBE_PORT}
_PUNTS: dict[PacketIn, tuple[int, dict[str, int]]] = {
    "packet": (1, {}),
    "arp": (3, {"eth_type": ARP}),
    "arp-reply": (5, {"eth_type": ARP, "arp_op": 2}),
    "lldp": (5, {"eth_type": LLDP}),
    "probe": (5, _PROBE),
    "agent": (5, {"eth_type": AGENT}),
}
"""Priorities and fields. The priority above each is left for its pause."""
_METER_NAMES: dict[Budget, str] = {"packets": "port", "arp": "arp", "answers": "answers"}
"""As they are stored."""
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
        meters = tuple([_port_meter(fabric, port, budget) if node["meters"] else 0 for budget in _METER_NAMES])
        yield from _entries_of_port(port, port in node["trunks"], meters, packet_in_rate)
    for _, place, ip in node["compute"]:
        arriving = {"in_port": place.port, "eth_type": IPV4}
        meter = _port_meter(fabric, place.port, BUDGETS["probe"]) if node["meters"] else 0
        yield _punt_rule(place.port, "probe", meter)
        yield Rule(RuleKey(Table.PORTS, _OWN_PRIORITY, exact(**arriving, ipv4_src=ip)), goto=Table.CLASSES)
        yield Rule(RuleKey(Table.PORTS, 42, exact(in_port=place.port, **_PROBE)), goto=Table.PUNT)
        yield Rule(RuleKey(Table.PORTS, _RETURN_PRIORITY, exact(**arriving)), goto=Table.MARKS)


@lru_cache(maxsize=4096)
def _entries_of_port(port: int, is_trunk: bool, numbers: tuple[int, ...], packet_in_rate: int) -> list[Entry]:
    meters = dict(zip(_METER_NAMES, numbers, strict=True))
    kinds: list[PacketIn] = ["packet", "lldp"] if is_trunk else ["packet", "lldp", "arp", "arp-reply", "agent"]
    entries: list[Entry] = [
        Meter(MeterKey(meters[budget]), budget_rate(budget, packet_in_rate), "packet")
        for budget in dict.fromkeys(BUDGETS[kind] for kind in kinds)
        if meters[budget]
    ]
    entries += [_punt_rule(port, kind, meters[BUDGETS[kind]]) for kind in kinds]
    if is_trunk:
        # With in_port cleared, a path may turn back through the port that it came in on.
        labelled = Rule(RuleKey(Table.PORTS, 80, exact(in_port=port, eth_type=MPLS)), (("in_port", 0),), Table.LABELS)
        return [*entries, labelled, Rule(RuleKey(Table.PORTS, 70, exact(in_port=port)))]
    # The switch itself confirms addresses that a host already has, so they outlive the controller.
    refresh = RuleKey(Table.PUNT, 5, also(exact(in_port=port, eth_type=ARP, arp_op=1), ("eth_dst", 0, _MULTICAST_BIT)))
    return [*entries, Rule(refresh, (("output", CONTROLLER), ("answer_arp", 0)), meter=meters["arp"])]


def punt_key(port: int, kind: PacketIn) -> RuleKey:
    """The rule that sends such frames from a port to the controller. It counts them before its meter drops any."""
    priority, fields = _PUNTS[kind]
    return RuleKey(Table.PUNT, priority, exact(in_port=port, **fields))


def _punt_rule(port: int, kind: PacketIn, meter: int) -> Rule:
    return Rule(punt_key(port, kind), (("output", CONTROLLER),), meter=meter)


def pause_rule(port: int, kind: PacketIn) -> Rule:
    """Drops such frames from a port, until it expires."""
    key = punt_key(port, kind)
    return Rule(key._replace(priority=key.priority + 1), cookie=REFUSED, hard_timeout=PAUSE)


def budget_rate(budget: Budget, packet_in_rate: int) -> int:
    """Packets a second."""
    return max(packet_in_rate, _LEAST_ANSWER_RATE) if budget == "answers" else packet_in_rate


def is_return_port(key: Key) -> bool:
    """Whether a rule keeps packets that come back from a compute host from being taken for new ones."""
    return key[:2] == (Table.PORTS, _RETURN_PRIORITY)


def is_compute_port(key: Key) -> bool:
    """Whether a rule tells a compute host's own packets from those that it returns."""
    return is_return_port(key) or key[:2] == (Table.PORTS, _OWN_PRIORITY)


def _port_meter(fabric: Fabric, port: int, budget: Budget) -> int:
    """Without a meter, the controller's own limit still holds."""
    try:
        return fabric.labels.get("meter", _METER_NAMES[budget], port)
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
