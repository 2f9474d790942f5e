"""Changes a sample as little as it takes to make it match a rule.

If the rule's match overlaps the region that the sample stands for, the result lies in both.
"""

from collections.abc import Iterator

from rinp.control.verification.intent import Intent
from rinp.control.verification.samples import Sample, Sampler
from rinp.control.verification.survey import Difference
from rinp.model.addresses import V6, host_mask
from rinp.pipeline.rules import IPV4, IPV6, MPLS, POLICY_TABLES, Field, Rule, Table
from rinp.pipeline.selector import ip_of, on_wire

Aim = tuple[Field, ...]
"""The part of a rule's match that a sender can choose."""

_ADDRESSES = {f"ipv{version}_{end}": end for version in (4, 6) for end in ("src", "dst")}
_OF_SELECTOR = {"ip_proto": "protocol", "vlan_vid": "vlan", **_ADDRESSES} | {
    f"{protocol}_{end}": f"{end}_port" for protocol in ("tcp", "udp", "sctp") for end in ("src", "dst")
}
_OTHERS = frozenset(
    {
        *("eth_src", "eth_dst", "vlan_pcp", "ip_dscp", "ip_ecn", "ip_frag", "nw_ttl", "tcp_flags"),
        *("icmpv4_type", "icmpv4_code", "icmpv6_code", "ipv6_flabel"),
    }
)
_LATER = 2
_BY_SENDER = POLICY_TABLES | {Table.RESERVED_DSCP}


def aim_of(difference: Difference) -> Aim:
    """Empty if the usual samples do as well. They cover what a missing rule matched, but for the policy and DSCP."""
    rule = difference.entry
    if not isinstance(rule, Rule) or (difference.kind == "missing" and rule.key.table not in _BY_SENDER):
        return ()
    if any(name == "eth_type" and value not in (IPV4, IPV6, MPLS) for name, value, _ in rule.key.match):
        return ()
    chosen = [field for field in rule.key.match if field[0] in _OF_SELECTOR or field[0] in _OTHERS]
    family = [field for field in rule.key.match if field[0] == "eth_type" and field[1] != MPLS]
    return tuple(family + chosen) if chosen else ()


def aimed(sample: Sample, aim: Aim, intent: Intent, sampler: Sampler) -> Iterator[Sample]:
    """Where a prefix gives it an address that no host has, it is also tried with one that a host has."""
    packet, fields = sample.packet, dict(sample.fields)
    for name, value, _ in aim:
        if name == "eth_type" and value != packet.family:
            return
        if name == "ip_proto":
            packet = sampler.filled(packet._replace(protocol=on_wire(value, packet.family or IPV4)))
    for name, value, mask in aim:
        if name in ("eth_type", "ip_proto"):
            continue
        if part := _OF_SELECTOR.get(name):
            family = V6 if name.startswith("ipv6") else 0
            packet = packet._replace(**{part: (getattr(packet, part) or 0) & ~mask | value | family})
        elif not (sample.is_under_way and name in ("ip_dscp", "eth_src")):
            fields[name] = fields.get(name, 0) & ~mask | value
            if (name, fields[name]) == ("ip_frag", _LATER):  # Only a fragment can be a later one.
                fields[name] = _LATER | 1 if value else 0
    sample = sample._replace(packet=packet, fields=tuple(sorted(fields.items())))
    yield sample
    for name, _, mask in aim:
        if _ADDRESSES.get(name) == "dst" and not intent.place(packet.dst, packet):
            prefix = (mask | V6) & host_mask(packet.dst)
            for key in sampler.hosts_in(packet.dst & prefix, prefix, packet.family, packet.vlan, None)[:2]:
                yield sample._replace(packet=packet._replace(dst=ip_of(key)))
