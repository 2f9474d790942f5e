"""Forwarding of frames that are owed no chain, and delivery of all frames.

A plain frame grows by nothing, so it fits every link that a learning switch could use. Between switches, its
destination address names its egress and its station, and it follows the same trees as a node label.
"""

from collections.abc import Collection, Iterable

from rinp.pipeline.fabric import Place
from rinp.pipeline.macs import CONTROLLER_MAC, FLOODED, FROM_PIN, FROM_TAG, STATION_MAC
from rinp.pipeline.neighbours import known_claims
from rinp.pipeline.rules import (
    EXACT,
    PAYLOAD,
    PAYLOADS,
    UNKNOWN_PAYLOAD,
    Action,
    Placed,
    Rule,
    RuleKey,
    Slot,
    Stages,
    Table,
    also,
    exact,
)
from rinp.pipeline.selector import address_field, family_of
from rinp.pipeline.shares import FLOODED_FROM
from rinp.segments.labels import Labels

FIXED_RULES = [
    Rule(RuleKey(Table.HOSTS, 1, exact(eth_dst=CONTROLLER_MAC)), goto=Table.PUNT),
    Rule(RuleKey(Table.TRANSIT, 0), ((PAYLOAD, UNKNOWN_PAYLOAD), ("read_egress", 0)), Table.TREES),
    *(
        Rule(RuleKey(Table.TRANSIT, 1, exact(eth_type=kind)), ((PAYLOAD, code), ("read_egress", 0)), Table.TREES)
        for kind, code in PAYLOADS.items()
    ),
    Rule(RuleKey(Table.TAGS, 0), goto=Table.DELIVER),
    # Only a bulk class's own rule knows which VLAN such a packet is in.
    Rule(RuleKey(Table.TAGS, 1, (FROM_PIN,))),
    Rule(RuleKey(Table.TAGS, 1, (FROM_TAG,)), (("push_vlan", 0), ("restore_tag", 0)), Table.DELIVER),
]


def station_key(vlan: int, mac: int) -> RuleKey:
    return RuleKey(Table.HOSTS, 2, exact(vlan_vid=vlan, eth_dst=mac))


def source_rule(vlan: int, place: Place) -> Placed:
    """Without it, the controller gets a copy of each frame from the station."""
    key = RuleKey(Table.SOURCES, 3, exact(in_port=place.port, vlan_vid=vlan, eth_src=place.mac))
    return place.dpid, Rule(key, goto=Table.NEIGHBOURS)


def station_address(labels: Labels, vlan: int, place: Place) -> int:
    """The destination of its frames between switches. Raises OutOfNumbersError."""
    return STATION_MAC | labels.get("node", place.dpid) << 16 | labels.get("station", vlan, place.mac)


def station_stages(vlan: int, place: Place, between: int, dpids: Collection[int]) -> Stages:
    """On these switches: delivery to a station at its own, and then the way there."""
    key = station_key(vlan, place.mac)
    leave: Action = "output", place.port
    metered: tuple[Action, ...] = ("share", place.port), leave
    local, remote = Rule(key, metered), Rule(key, (("eth_dst", between),), Table.TRANSIT)
    last: list[Placed] = [(dpid, local if dpid == place.dpid else remote) for dpid in dpids]
    if place.dpid not in dpids:
        return [last]
    delivery = [
        Rule(RuleKey(Table.DELIVER, 3, exact(eth_dst=between)), (("eth_dst", place.mac), *metered)),
        Rule(key._replace(table=Table.DELIVER), (leave,)),
    ]
    return [[(place.dpid, rule) for rule in delivery], [*last, source_rule(vlan, place)]]


def address_rules(ip: int, vlan: int, place: Place) -> list[Placed]:
    """A packet that comes from a function is delivered by its IP address."""
    match = also(exact(eth_type=family_of(ip), vlan_vid=vlan), address_field("dst", ip))
    deliver = Rule(RuleKey(Table.DELIVER, 1, match), (("eth_dst", place.mac), ("output", place.port)))
    return [(place.dpid, rule) for rule in [deliver, *known_claims(ip, vlan, place)]]


def flood_rules(dpid: int, edges: Iterable[int], trunks: Collection[int]) -> list[Placed]:
    """`trunks` are the switch's ports on the spanning tree. No frame leaves by the port that it came in on."""
    actions: list[Action] = [("flag_source", 0), *(("output", port) for port in sorted(edges))]
    if trunks:
        actions.append(("flag_source", 1))
    # A meter drops the later copies too, so those for hosts come first.
    for port in sorted(trunks):
        actions += [("share", port), ("output", port)]
    arriving = {port: RuleKey(Table.PORTS, 72, also((FLOODED,), ("in_port", port, EXACT))) for port in trunks}
    return [
        (dpid, Rule(RuleKey(Table.FLOOD, 0), tuple(actions))),
        *((dpid, Rule(key, ((FLOODED_FROM, port),), Table.FLOOD)) for port, key in arriving.items()),
    ]


def slots(stages: Stages) -> list[Slot]:
    return [(dpid, entry.key) for stage in stages for dpid, entry in stage]
