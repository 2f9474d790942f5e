"""The values in rules, as an operator reads them."""

from rinp.model import addresses
from rinp.pipeline.macs import mac_to_text
from rinp.pipeline.rules import MOVES

WITHOUT_ARGUMENT = frozenset(
    {
        *("decrement", "dec_ttl", "answer_arp", "clear_actions", "push_mpls", "push_vlan", "pop_vlan"),
        *("set_queue", "pop_queue", "note", "exit", *MOVES),
    }
)


def field_text(field: str, value: int) -> int | str:
    if field.startswith("ipv4_") or field in ("arp_spa", "arp_tpa"):
        return addresses.to_text(value)
    if field in ("ipv6_src", "ipv6_dst", "ipv6_nd_target"):
        return addresses.to_text(addresses.V6 | value)
    if field in ("eth_src", "eth_dst", "arp_sha"):
        return mac_to_text(value)
    return f"{value:#06x}" if field in ("eth_type", "pop", "metadata", "mask", "vlan_vid") else value
