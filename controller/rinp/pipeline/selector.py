"""A set of IP packets as integers: the fast form of a match."""

from functools import lru_cache
from typing import Any, NamedTuple

from rinp.model import addresses
from rinp.model.addresses import BITS, HOST, HOST_V6, V6
from rinp.model.traffic import ICMP, ICMPV6, PROTOCOL_NAMES, Match
from rinp.pipeline.rules import EXACT, FRAGMENT, IPV4, IPV6, TAGGED, Field, field

_FAMILY_SHIFT, _VLAN_SHIFT, _DST_SHIFT = 40, 56, 69
_SRC_SHIFT = _DST_SHIFT + BITS
_PORT_FIELDS = {6: ("tcp_src", "tcp_dst"), 17: ("udp_src", "udp_dst"), 132: ("sctp_src", "sctp_dst")}
_ANY_ADDRESS = {IPV4: "0.0.0.0/0", IPV6: "::/0"}


class Selector(NamedTuple):
    """None matches anything, and so does a mask of 0. The defaults are those of one untagged IPv4 packet."""

    src: int
    dst: int
    protocol: int | None
    """1 is ICMP in either family."""
    src_port: int | None
    dst_port: int | None
    src_mask: int = HOST
    dst_mask: int = HOST
    family: int | None = IPV4
    """The ethertype."""
    vlan: int | None = 0
    """0 for no tag, or else the id with the bit TAGGED."""
    crossing: int = 0
    """Tells flows apart that carry the same packets, before and after a router. It selects nothing."""

    @classmethod
    def of(cls, match: Match) -> "Selector":
        src, dst = (addresses.parse_prefix(text) if text else (0, 0) for text in (match.src, match.dst))
        (src_first, src_mask), (dst_first, dst_mask) = (each if each[1] != V6 else (0, 0) for each in (src, dst))
        family = None if match.ip_version is None else IPV6 if match.ip_version == 6 else IPV4
        protocol = ICMP if (match.protocol_number, family) == (ICMPV6, IPV6) else match.protocol_number
        vlan = match.vlan and TAGGED | match.vlan
        return cls(src_first, dst_first, protocol, match.src_port, match.dst_port, src_mask, dst_mask, family, vlan)

    @classmethod
    def packet(
        cls,
        src: int,
        dst: int,
        protocol: int | None,
        src_port: int | None = None,
        dst_port: int | None = None,
        vlan: int = 0,
    ) -> "Selector":
        mask = addresses.host_mask(src)
        return cls(src, dst, protocol, src_port, dst_port, mask, mask, family_of(src), vlan)

    @classmethod
    def from_host(cls, address: int) -> "Selector":
        return cls(address, 0, None, None, None, addresses.host_mask(address), 0, family_of(address), None)

    @property
    def has_one_source(self) -> bool:
        return addresses.is_single(self.src_mask)

    @property
    def has_ports(self) -> bool:
        return bool(self.src_port or self.dst_port)

    @property
    def specificity(self) -> int:
        """Higher than that of any selector that holds this one."""
        ports = (self.src_port is not None) + (self.dst_port is not None)
        prefixes = addresses.prefix_length(self.src_mask) + addresses.prefix_length(self.dst_mask)
        fields = prefixes + (self.protocol is not None) + 8 * ports + (self.vlan is not None)
        return 2 * fields + (self.family is not None and not prefixes)

    def reversed(self) -> "Selector":
        src, dst, protocol, src_port, dst_port, src_mask, dst_mask, family, vlan, crossing = self
        return Selector(dst, src, protocol, dst_port, src_port, dst_mask, src_mask, family, vlan, crossing)

    def per_family(self) -> list["Selector"]:
        """A rule matches one family."""
        return [self] if self.family else [self._replace(family=family) for family in (IPV4, IPV6)]

    def as_fragments(self) -> "Selector":
        """What a switch can still tell of a fragment: no ports, and in IPv6 no protocol. It must have a family."""
        return self._replace(src_port=None, dst_port=None, protocol=None if self.family == IPV6 else self.protocol)

    def overlaps(self, other: "Selector") -> bool:
        (value, mask), (other_value, other_mask) = self.bits(), other.bits()
        return not (value ^ other_value) & mask & other_mask

    def contains(self, other: "Selector") -> bool:
        (value, mask), (other_value, other_mask) = self.bits(), other.bits()
        return other_mask & mask == mask and other_value & mask == value

    def bits(self) -> tuple[int, int]:
        """The fields side by side in one integer, and its mask."""
        src, dst, protocol, src_port, dst_port, src_mask, dst_mask, family, vlan, _ = self
        value = (protocol or 0) << 32 | (src_port or 0) << 16 | (dst_port or 0)
        mask = (protocol is not None) * 0xFF_0000_0000 | (src_port is not None) * 0xFFFF_0000
        if dst_port is not None:
            mask |= 0xFFFF
        if family is not None:
            value, mask = value | family << _FAMILY_SHIFT, mask | 0xFFFF << _FAMILY_SHIFT
        if vlan is not None:
            value, mask = value | vlan << _VLAN_SHIFT, mask | 0x1FFF << _VLAN_SHIFT
        return src << _SRC_SHIFT | dst << _DST_SHIFT | value, src_mask << _SRC_SHIFT | dst_mask << _DST_SHIFT | mask

    def fields(self) -> tuple[Field, ...]:
        """Sorted by name. It must have a family."""
        assert self.family
        fields = [field("eth_type", self.family)]
        if self.protocol is not None:
            fields.append(field("ip_proto", on_wire(self.protocol, self.family)))
        if self.dst_mask:
            fields.append(address_field("dst", self.dst, self.dst_mask))
        if self.src_mask:
            fields.append(address_field("src", self.src, self.src_mask))
        if names := _PORT_FIELDS.get(self.protocol or 0):
            if self.dst_port is not None:
                fields.append(field(names[1], self.dst_port))
            if self.src_port is not None:
                fields.append((names[0], self.src_port, EXACT))
        if self.vlan is not None:
            fields.append(("vlan_vid", self.vlan, EXACT))
        return tuple(fields)

    def fragment_fields(self) -> tuple[Field, ...]:
        return tuple(sorted((*self.as_fragments().fields(), FRAGMENT)))

    def to_dict(self) -> dict[str, Any]:
        """In the shape of a match, without the fields that match anything, and without the VLAN of no tag."""
        only_family = _ANY_ADDRESS[self.family] if self.family and not (self.src_mask or self.dst_mask) else None
        fields = {
            "protocol": PROTOCOL_NAMES.get(self.protocol or 0, self.protocol),
            "src": _prefix(self.src, self.src_mask) or only_family,
            "dst": _prefix(self.dst, self.dst_mask),
            "src_port": self.src_port,
            "dst_port": self.dst_port,
            "vlan": self.vlan ^ TAGGED if self.vlan else None,
        }
        return {name: value for name, value in fields.items() if value is not None}

    def to_match(self) -> dict[str, Any]:
        """The match that `of` turns into this selector."""
        return self.to_dict() | ({"vlan": 0} if self.vlan == 0 else {})

    def __str__(self) -> str:
        src, dst = _end(self.src, self.src_mask, self.src_port), _end(self.dst, self.dst_mask, self.dst_port)
        protocol = "ip" if self.protocol is None else PROTOCOL_NAMES.get(self.protocol, f"protocol {self.protocol}")
        return f"{protocol} {src} -> {dst}" + (f" in VLAN {self.vlan ^ TAGGED}" if self.vlan else "")


def family_of(address: int) -> int:
    return IPV6 if address >= V6 else IPV4


def key_of(ip: int, vlan: int) -> int:
    """One number for an address in a VLAN. That of an untagged address is the address."""
    return vlan << BITS | ip if vlan else ip


def ip_of(key: int) -> int:
    return key & HOST_V6


def vlan_of(key: int) -> int:
    return key >> BITS


def describe(key: int) -> str:
    return addresses.to_text(ip_of(key)) + (f" in VLAN {vlan_of(key) ^ TAGGED}" if vlan_of(key) else "")


def on_wire(protocol: int, family: int) -> int:
    """Exchanges the numbers of the two ICMPs in IPv6, from a selector to a packet or back."""
    return ICMP + ICMPV6 - protocol if family == IPV6 and protocol in (ICMP, ICMPV6) else protocol


@lru_cache(maxsize=1 << 13)
def address_field(end: str, address: int, mask: int | None = None) -> Field:
    """`end` is `src` or `dst`. With no mask, it matches one address."""
    if address >= V6:
        return "ipv6_" + end, address ^ V6, EXACT if mask is None or mask == HOST_V6 else mask ^ V6
    return "ipv4_" + end, address, EXACT if mask is None or mask == HOST else mask


def _prefix(address: int, mask: int) -> str | None:
    return addresses.prefix_to_text(address, mask) if mask else None


def _end(address: int, mask: int, port: int | None) -> str:
    prefix = _prefix(address, mask) or "any"
    return prefix if not port else f"[{prefix}]:{port}" if mask >= V6 else f"{prefix}:{port}"
