"""Finds the address that a compute host announces."""

import fcntl
import socket
import struct
from contextlib import suppress
from ipaddress import IPv6Address
from pathlib import Path

from rinp.model.errors import InputError

_SIOCGIFADDR = 0x8915
_IPV6_ADDRESSES = Path("/proc/net/if_inet6")
_TEMPORARY, _DUPLICATE, _DEPRECATED, _PERMANENT = 0x01, 0x08, 0x20, 0x80


def address_of(interface: str) -> str:
    """Its IPv4 address, or else one of its IPv6 addresses."""
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        return socket.inet_ntoa(fcntl.ioctl(handle, _SIOCGIFADDR, struct.pack("256s", interface.encode()))[20:24])
    with suppress(OSError):
        if address := ipv6_address(interface, _IPV6_ADDRESSES.read_text(errors="surrogateescape")):
            return address
    raise InputError(f"{interface} has no address; add one with `ip address add`")


def ipv6_address(interface: str, listing: str) -> str | None:
    """The one that is likely to last longest, and a link-local one only if there is no other."""
    ranked = []
    for digits, _, _, _, hexadecimal, name in map(str.split, listing.splitlines()):
        address, flags = IPv6Address(int(digits, 16)), int(hexadecimal, 16)
        if name == interface and not flags & _DUPLICATE:
            ranked.append((address.is_link_local, flags & (_TEMPORARY | _DEPRECATED), not flags & _PERMANENT, address))
    return str(min(ranked)[-1]) if ranked else None
