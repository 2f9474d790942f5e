"""Changes a sample as little as it takes to make it match a rule.

If the rule's match overlaps the region that the sample stands for, the result lies in both.
"""

from collections.abc import Iterator

from rinp.control.verification.intent import Intent
from rinp.control.verification.samples import Sample, Sampler
from rinp.control.verification.survey import Difference
from rinp.model.addresses import HOST
from rinp.pipeline.rules import IPV4, MPLS, POLICY_TABLES, Field, Rule

Aim = tuple[Field, ...]
"""The part of a rule's match that a sender can choose."""

_OF_SELECTOR = {"ip_proto": "protocol", "ipv4_src": "src", "ipv4_dst": "dst"} | {
    f"{protocol}_{end}": f"{end}_port" for protocol in ("tcp", "udp", "sctp") for end in ("src", "dst")
}
_OTHERS = frozenset(
    {
        *("eth_src", "eth_dst", "vlan_vid", "vlan_pcp", "ip_dscp", "ip_ecn", "ip_frag", "nw_ttl", "tcp_flags"),
        *("icmpv4_type", "icmpv4_code"),
    }
)


def aim_of(difference: Difference) -> Aim:
    """Empty if the usual samples do as well. They cover what a missing rule matched, but for the policy's tables."""
    rule = difference.entry
    if not isinstance(rule, Rule) or (difference.kind == "missing" and rule.key.table not in POLICY_TABLES):
        return ()
    if any(name == "eth_type" and value not in (IPV4, MPLS) for name, value, _ in rule.key.match):
        return ()
    return tuple(field for field in rule.key.match if field[0] in _OF_SELECTOR or field[0] in _OTHERS)


def aimed(sample: Sample, aim: Aim, intent: Intent, sampler: Sampler) -> Iterator[Sample]:
    """Where a prefix gives it an address that no host has, it is also tried with one that a host has."""
    packet, fields = sample.packet, dict(sample.fields)
    for name, value, _ in aim:
        if name == "ip_proto":
            packet = sampler.filled(packet._replace(protocol=value))
    for name, value, mask in aim:
        if part := _OF_SELECTOR.get(name):
            packet = packet._replace(**{part: (getattr(packet, part) or 0) & ~mask | value})
        elif not (sample.is_under_way and name in ("ip_dscp", "eth_src")):
            fields[name] = fields.get(name, 0) & ~mask | value
    if fields.get("ip_frag", 0) & 1:
        packet = sampler.filled(packet.fragments())
    sample = sample._replace(packet=packet, fields=tuple(sorted(fields.items())))
    yield sample
    for name, value, mask in aim:
        if name == "ipv4_dst" and packet.dst not in intent.hosts:
            for dst in sampler.hosts_in(value, mask & HOST, None)[:2]:
                yield sample._replace(packet=packet._replace(dst=dst))
