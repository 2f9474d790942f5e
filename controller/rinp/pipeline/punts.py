"""The rules that send frames to the controller. Each port has its own, with its own meters."""

from typing import Literal

from rinp.model.addresses import V6, parse
from rinp.pipeline.cookies import REFUSED
from rinp.pipeline.macs import CONTROLLER_MAC
from rinp.pipeline.marks import PROBE_MARK
from rinp.pipeline.rules import CONTROLLER, IPV4, IPV6, LLDP, REASON, Rule, RuleKey, Table, exact

AGENT = 0x88B5
"""The ethertype of agents' announcements: IEEE's first for local experiments."""
PROBE_PORT = 50505
CHECKERS = {IPV4: parse("169.254.67.1"), IPV6: parse("fd72:696e:7000::1")}
"""The addresses from which the controller checks services."""
PAUSE = 1
"""Seconds for which a port's new flows or addresses are dropped in the switch, while the controller is behind."""
FOR_NEIGHBOURS = 1
"""The REASON of ARP and neighbour discovery."""
ICMP_ERRORS = {IPV4: (3, 11), IPV6: (1, 2, 3)}
"""The types with which a function refuses a packet: unreachable, too big, and time exceeded."""

PacketIn = Literal["packet", "arp", "arp-reply", "lldp", "probe", "check", "agent", "copy"]
"""What a switch sends to the controller.

`arp` includes neighbour discovery, and an `arp-reply` answers the controller. The switch has also forwarded a `copy`.
"""
Budget = Literal["packets", "arp", "answers", "copies"]
BUDGETS: dict[PacketIn, Budget] = {
    "packet": "packets", "arp": "arp", "copy": "copies",
    "arp-reply": "answers", "lldp": "answers", "probe": "answers", "check": "answers", "agent": "answers",
}  # fmt: skip
"""Each port has each budget, so that a flood of new flows or of addresses leaves room for the rest."""

_LEAST_ANSWER_RATE = 1000


def probe_fields(family: int) -> dict[str, int]:
    """A function may have rewritten its source."""
    return {"eth_type": family, "ip_dscp": PROBE_MARK, "ip_proto": 17, "udp_dst": PROBE_PORT}


_CHECKS = [
    *({"eth_type": IPV4, f"ipv4_{end}": CHECKERS[IPV4]} for end in ("src", "dst")),
    *({"eth_type": IPV6, f"ipv6_{end}": CHECKERS[IPV6] ^ V6} for end in ("src", "dst")),
]


_PUNTS: dict[PacketIn, tuple[Table, int, list[dict[str, int]]]] = {
    "packet": (Table.PUNT, 1, [{}]),
    "arp": (Table.PUNT, 3, [{REASON: FOR_NEIGHBOURS}]),
    "arp-reply": (Table.PUNT, 5, [{REASON: FOR_NEIGHBOURS, "eth_dst": CONTROLLER_MAC}]),
    "lldp": (Table.PUNT, 5, [{"eth_type": LLDP}]),
    "probe": (Table.PUNT, 5, [probe_fields(IPV4), probe_fields(IPV6)]),
    "check": (Table.PUNT, 7, _CHECKS),
    "agent": (Table.PUNT, 5, [{"eth_type": AGENT}]),
    "copy": (Table.SOURCES, 1, [{}]),
}
"""Tables, priorities and matches. The priority above each is left for its pause."""


def punt_keys(port: int, kind: PacketIn) -> list[RuleKey]:
    """The rules that send such frames from a port to the controller. They count them before their meter drops any."""
    table, priority, matches = _PUNTS[kind]
    return [RuleKey(table, priority, exact(in_port=port, **fields)) for fields in matches]


def punt_rules(port: int, kind: PacketIn, meter: int, onward: Table | None = None) -> list[Rule]:
    return [Rule(key, (("output", CONTROLLER),), onward, meter) for key in punt_keys(port, kind)]


def pause_rule(port: int, kind: PacketIn) -> Rule:
    """Drops such frames from a port, until it expires."""
    key = punt_keys(port, kind)[0]
    return Rule(key._replace(priority=key.priority + 1), cookie=REFUSED, hard_timeout=PAUSE)


def budget_rate(budget: Budget, packet_in_rate: int) -> int:
    """Packets a second."""
    return max(packet_in_rate, _LEAST_ANSWER_RATE) if budget == "answers" else packet_in_rate
