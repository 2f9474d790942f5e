"""Network addresses: all that the controller knows of their form.

An address is a plain integer, and a prefix is an address and a mask. Both are stored and hashed as they are. Those of
IPv6 have one more bit set above their 128, so no IPv6 address equals an IPv4 one.
"""

from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

V6 = 1 << 128
BITS = 129
HOST, HOST_V6 = (1 << 32) - 1, (1 << BITS) - 1
"""The masks of a single address."""
LINK_LOCAL = V6 | 0xFE80 << 112, V6 | 0xFFC0 << 112
"""The prefix fe80::/10."""


def parse(text: str) -> int:
    """Raises ValueError."""
    address = ip_address(text)
    if "%" in text:
        raise ValueError(f"{text!r} names an interface")
    return int(address) | V6 * (address.version == 6)


def to_text(address: int) -> str:
    return str(IPv6Address(address ^ V6) if address >= V6 else IPv4Address(address))


def to_bytes(address: int) -> bytes:
    return (address ^ V6).to_bytes(16, "big") if address >= V6 else address.to_bytes(4, "big")


def from_bytes(octets: bytes) -> int:
    return int.from_bytes(octets, "big") | V6 * (len(octets) == 16)


def parse_prefix(text: str) -> tuple[int, int]:
    """The first address and the mask. Raises ValueError."""
    network = ip_network(text, strict=False)
    family = V6 * (network.version == 6)
    return int(network.network_address) | family, int(network.netmask) | family


def prefix_to_text(address: int, mask: int) -> str:
    return to_text(address) if is_single(mask) else f"{to_text(address)}/{prefix_length(mask)}"


def prefix_length(mask: int) -> int:
    return mask.bit_count() - (mask >= V6)


def is_single(mask: int) -> bool:
    return mask in (HOST, HOST_V6)


def host_mask(address: int) -> int:
    return HOST_V6 if address >= V6 else HOST


def is_within(address: int, first: int, mask: int) -> bool:
    """A mask of 0 holds every address of both families."""
    return not mask or address & (mask | V6) == first


def is_unicast(address: int) -> bool:
    """Whether a host on a network can have it."""
    if address >= V6:
        return address > V6 + 1 and address >> 120 & 0xFF != 0xFF
    first = address >> 24
    return 0 < first < 224 and first != 127


def distance(one: int, other: int) -> int:
    """The bits that follow the prefix which two addresses share."""
    return (one ^ other).bit_length()
