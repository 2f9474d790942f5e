"""What a switch does with a frame by the port that it arrives on."""

from collections.abc import Collection, Iterator
from functools import lru_cache

from rinp.model.addresses import LINK_LOCAL, V6, is_within
from rinp.model.settings import Settings
from rinp.model.traffic import ICMP
from rinp.pipeline.fabric import Attachment, Fabric
from rinp.pipeline.inline import RETURN_PRIORITY, closed_port_rule, return_rules
from rinp.pipeline.macs import FLOODED, TO_STATION
from rinp.pipeline.neighbours import ADVERTISEMENT, SOLICITATION, compute_requests
from rinp.pipeline.punts import BUDGETS, ICMP_ERRORS, Budget, PacketIn, budget_rate, probe_fields, punt_rules
from rinp.pipeline.rules import (
    EXACT,
    IPV4,
    IPV6,
    LLDP,
    MPLS,
    Entry,
    Key,
    Meter,
    MeterKey,
    Rule,
    RuleKey,
    Table,
    also,
    exact,
)
from rinp.pipeline.selector import address_field, family_of, on_wire
from rinp.segments.labels import OutOfNumbersError

DROPS = {
    "labelled-by-host": RuleKey(Table.PORTS, 60, exact(eth_type=MPLS)),
    "group-source": RuleKey(Table.PORTS, 61, (FLOODED,)),
    "reserved-destination": RuleKey(Table.PORTS, 62, (TO_STATION,)),
}
"""The rules that keep a host from sending what only switches may, by the reason that their frames are counted under."""

_OWN_PRIORITY = 43
_METER_NAMES: dict[Budget, str] = {"packets": "port", "arp": "arp", "answers": "answers", "copies": "copies"}
"""As they are stored."""
_FIXED = [
    *map(Rule, DROPS.values()),
    Rule(RuleKey(Table.PORTS, 90, exact(eth_type=LLDP)), goto=Table.PUNT),
    # It has the key of a rule of release 0.1, and so replaces that in one step.
    Rule(RuleKey(Table.PORTS, 10, exact(eth_type=IPV4)), goto=Table.SOURCES),
    Rule(RuleKey(Table.PORTS, 0), goto=Table.SOURCES),
    Rule(RuleKey(Table.SOURCES, 0), goto=Table.NEIGHBOURS),
    Rule(RuleKey(Table.RETURNS, 0), goto=Table.PUNT),
    Rule(RuleKey(Table.FLOWS, 0), goto=Table.PUNT),
]


def port_entries(fabric: Fabric, switch: str, settings: Settings) -> Iterator[Entry]:
    node = fabric.graph.nodes[switch]

    def meter(port: int, name: str) -> int:
        """Without a meter, the controller's own limit still holds."""
        try:
            return fabric.labels.get("meter", name, port) if node["meters"] else 0
        except OutOfNumbersError:
            return 0

    yield from _FIXED
    for port in node["ports"]:
        meters = tuple([meter(port, name) for name in _METER_NAMES.values()])
        if port in node["trunks"]:
            yield from _trunk_entries(port, meters, settings.packet_in_rate)
        elif port in node["closed"]:
            yield from _punts(port, ["packet", "lldp", "probe"], meters, settings.packet_in_rate)
        else:
            yield from _edge_entries(port, meters, meter(port, "flood"), settings.packet_in_rate, settings.flood_rate)
            # Other protocols use the agents' ethertype too. Only a compute host's is certain to be an agent's.
            onward = None if (node["dpid"], port) in fabric.compute_ports else Table.FLOOD
            yield from punt_rules(port, "agent", meter(port, "answers"), onward)
    yield from map(closed_port_rule, node["closed"])
    for attachment in node["compute"]:
        if attachment.host.ports:
            yield from return_rules(attachment.host.ports)
            continue
        port = attachment.place.port
        yield from punt_rules(port, "probe", meter(port, "answers"))
        yield from compute_requests(port, attachment.addresses, meter(port, "copies"))
        yield from _compute_rules(attachment)


@lru_cache(maxsize=4096)
def _trunk_entries(port: int, meters: tuple[int, ...], packet_in_rate: int) -> list[Entry]:
    """A link only takes frames that another switch has judged, so a host that is plugged in here skips no chain."""
    arriving = exact(in_port=port)
    return [
        *_punts(port, ["packet", "lldp"], meters, packet_in_rate),
        # With in_port cleared, a path may turn back through the port that it came in on.
        Rule(RuleKey(Table.PORTS, 80, exact(in_port=port, eth_type=MPLS)), (("in_port", 0),), Table.LABELS),
        Rule(RuleKey(Table.PORTS, 75, also(arriving, TO_STATION)), goto=Table.TRANSIT),
        Rule(RuleKey(Table.PORTS, 70, arriving)),
    ]


@lru_cache(maxsize=4096)
def _edge_entries(port: int, meters: tuple[int, ...], flood: int, packet_in_rate: int, flood_rate: int) -> list[Entry]:
    return [
        *_punts(port, ["packet", "lldp", "arp", "arp-reply", "copy"], meters, packet_in_rate),
        *([Meter(MeterKey(flood), flood_rate, "packet")] if flood else []),
        Rule(RuleKey(Table.HOSTS, 0, exact(in_port=port)), goto=Table.FLOOD, meter=flood),
    ]


def _punts(port: int, kinds: list[PacketIn], numbers: tuple[int, ...], packet_in_rate: int) -> Iterator[Entry]:
    meters = dict(zip(_METER_NAMES, numbers, strict=True))
    for budget in dict.fromkeys(BUDGETS[kind] for kind in kinds):
        if meters[budget]:
            yield Meter(MeterKey(meters[budget]), budget_rate(budget, packet_in_rate), "packet")
    for kind in kinds:
        yield from punt_rules(port, kind, meters[BUDGETS[kind]], Table.NEIGHBOURS if kind == "copy" else None)


def _compute_rules(attachment: Attachment) -> Iterator[Rule]:
    """All IP that a compute host sends comes back from a function, unless its source address is the host's own."""
    port = attachment.place.port
    own = [(family_of(ip), address_field("src", ip)) for ip in (*attachment.addresses, 0, V6)]
    for family, field in [*own, (IPV6, address_field("src", *LINK_LOCAL))]:
        yield Rule(
            RuleKey(Table.PORTS, _OWN_PRIORITY, also(exact(in_port=port, eth_type=family), field)), goto=Table.SOURCES
        )
    for ip in attachment.addresses:
        family = family_of(ip)
        for number in ICMP_ERRORS[family]:
            error = {"ip_proto": on_wire(ICMP, family), "icmpv4_type" if family == IPV4 else "icmpv6_type": number}
            match = also(exact(in_port=port, eth_type=family, **error), address_field("src", ip))
            yield Rule(RuleKey(Table.PORTS, _OWN_PRIORITY + 1, match), goto=Table.PUNT)
    for kind in SOLICITATION, ADVERTISEMENT:
        yield Rule(RuleKey(Table.PORTS, _OWN_PRIORITY, also(kind, ("in_port", port, EXACT))), goto=Table.SOURCES)
    for family in IPV4, IPV6:
        yield Rule(
            RuleKey(Table.PORTS, _OWN_PRIORITY + 1, exact(in_port=port, **probe_fields(family))), goto=Table.PUNT
        )
        yield Rule(RuleKey(Table.PORTS, RETURN_PRIORITY, exact(in_port=port, eth_type=family)), goto=Table.CHECKS)


def is_own_source(ip: int, addresses: Collection[int]) -> bool:
    """Whether those rules take a packet for the host's own. One with no address sends none."""
    return bool(addresses) and (ip in addresses or ip in (0, V6) or is_within(ip, *LINK_LOCAL))


def is_return_port(key: Key) -> bool:
    """Whether a rule keeps packets that come back from a compute host from being taken for new ones."""
    return key[:2] == (Table.PORTS, RETURN_PRIORITY)


def is_compute_port(key: Key) -> bool:
    """Whether a rule tells a compute host's own packets from those that it returns."""
    return is_return_port(key) or key[:2] == (Table.PORTS, _OWN_PRIORITY)
