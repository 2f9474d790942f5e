"""Network addresses: all that the controller knows of their form.

An address is a plain integer, and a prefix is an address and a mask. Both are stored and hashed as they are.
"""

from ipaddress import IPv4Address, IPv4Network

BITS = 32
HOST = (1 << BITS) - 1
"""The mask of a single address."""


def parse(text: str) -> int:
    """Raises ValueError."""
    return int(IPv4Address(text))


def to_text(address: int) -> str:
    return str(IPv4Address(address))


def parse_prefix(text: str | None) -> tuple[int, int]:
    """The first address and the mask. None stands for every address. Raises ValueError."""
    if text is None:
        return 0, 0
    network = IPv4Network(text, strict=False)
    return int(network.network_address), int(network.netmask)


def prefix_to_text(address: int, mask: int) -> str:
    return to_text(address) if mask == HOST else f"{to_text(address)}/{mask.bit_count()}"


def is_unicast(address: int) -> bool:
    """Whether a host on a network can have it."""
    first = address >> 24
    return 0 < first < 224 and first != 127


def distance(one: int, other: int) -> int:
    """The bits that follow the prefix which two addresses share."""
    return (one ^ other).bit_length()
