"""The work that the lab's compute hosts do, as nftables rules.

A frame's source MAC has a bit set for each function that it is due. On the way in, those bits are counted and copied
to the packet's mark, since the link-layer header is gone by the time that the packet leaves.
"""

import json
from dataclasses import dataclass

from rinp.model.network import ComputeHost
from rinp.model.scenario import Scenario
from rinp.model.traffic import Demand, TrafficClass

BLOCKED_PORT = 23
RESIZER_TAP = "resizer"

_BLOCKED = f"meta l4proto {{ tcp, udp }} th dport {BLOCKED_PORT}"


@dataclass(frozen=True)
class Behaviour:
    """What one function does. Every function counts its packets."""

    tag: int
    firewall: bool
    tracks_connections: bool
    scale: float


@dataclass(frozen=True)
class Counts:
    """Packets that a compute host has seen since it started."""

    functions: dict[str, int]
    """Those sent to it for each function."""
    blocked: int
    """Those that its firewall dropped."""


def behaviours(scenario: Scenario, host: ComputeHost) -> dict[str, Behaviour]:
    """What each function of a completed scenario does on `host`."""
    flows: list[TrafficClass | Demand] = [*scenario.classes, *scenario.demands]
    found = {}
    for name, function in scenario.functions.items():
        if function.tag is None or host.pool(name) is None:
            continue
        uses = [(flow, step) for flow in flows for step in flow.chain if step.function == name]
        firewall = "firewall" in name.casefold()
        # Tracking would break every connection whose replies go another way.
        sees_replies = bool(uses) and all(isinstance(flow, TrafficClass) and flow.symmetric for flow, _ in uses)
        scale = next((step.scale for _, step in uses if step.scale != 1 and not function.ending), 1.0)
        if host.ports:  # A bridge only counts and filters.
            sees_replies, scale = False, 1.0
        found[name] = Behaviour(function.tag, firewall, firewall and sees_replies, scale)
    return found


def ruleset(functions: dict[str, Behaviour], interface: str) -> str:
    """Input for `nft -f`. It holds tags and no names, so no name needs quoting."""
    lines = [
        "add table netdev rinp",
        f'add chain netdev rinp arrive {{ type filter hook ingress device "{interface}" priority 0; }}',
        "add table inet rinp",
        "add counter inet rinp blocked",
        "add chain inet rinp leave { type filter hook postrouting priority 0; }",
        "add rule inet rinp leave icmpv6 type nd-redirect drop",  # IPv6 has no setting that turns redirects off.
    ]
    arrive, leave = "add rule netdev rinp arrive", "add rule inet rinp leave"
    for function in functions.values():
        bit, counter = 1 << function.tag, f"tag{function.tag}"
        lines.append(f"add counter netdev rinp {counter}")
        lines.append(f"{arrive} {_due(function)} counter name {counter} meta mark set meta mark | {bit}")
        marked, block = f"{leave} meta mark & {bit} == {bit}", "counter name blocked drop"
        if function.firewall:
            lines.append(f"{marked} {_BLOCKED} {block}")
        if function.tracks_connections:
            lines.append(f"{marked} ct state invalid {block}")
    if resizing := sum(1 << function.tag for function in functions.values() if function.scale != 1):
        for whole_datagram in "ip protocol udp ip frag-off & 0x3fff == 0", "ip6 nexthdr udp":
            lines.append(f'{arrive} meta mark & {resizing} != 0 {whole_datagram} fwd to "{RESIZER_TAP}"')
    return "\n".join(lines) + "\n"


def bridge_ruleset(functions: dict[str, Behaviour]) -> str:
    """The same for an inline appliance, which sees the link-layer header throughout."""
    lines = [
        "add table bridge rinp",
        "add counter bridge rinp blocked",
        "add chain bridge rinp cross { type filter hook forward priority 0; }",
    ]
    counting, blocking = [], []
    for function in functions.values():
        due, counter = f"add rule bridge rinp cross {_due(function)}", f"tag{function.tag}"
        counting += [f"add counter bridge rinp {counter}", f"{due} counter name {counter}"]
        blocking += [f"{due} {_BLOCKED} counter name blocked drop"] * function.firewall
    return "\n".join(lines + counting + blocking) + "\n"


def _due(function: Behaviour) -> str:
    bit = 1 << function.tag
    return f"ether type {{ ip, ip6 }} @ll,48,16 0x0252 @ll,64,32 & {bit} == {bit}"


def read_counts(functions: dict[str, Behaviour], listing: str) -> Counts:
    """Counts from the output of `nft --json list counters`."""
    counters = [item["counter"] for item in json.loads(listing)["nftables"] if "counter" in item]
    packets = {counter["name"]: counter["packets"] for counter in counters if counter["table"] == "rinp"}
    return Counts({name: packets[f"tag{function.tag}"] for name, function in functions.items()}, packets["blocked"])
