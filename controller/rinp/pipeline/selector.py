"""A set of IPv4 packets as integers: the fast form of a match."""

from typing import Any, NamedTuple

from rinp.model.addresses import BITS, HOST, parse_prefix, prefix_to_text
from rinp.model.traffic import PROTOCOL_NAMES, Match
from rinp.pipeline.rules import EXACT, IPV4, Field

_DST_SHIFT = 40
_SRC_SHIFT = _DST_SHIFT + BITS
_PORT_FIELDS = {6: ("tcp_src", "tcp_dst"), 17: ("udp_src", "udp_dst"), 132: ("sctp_src", "sctp_dst")}


class Selector(NamedTuple):
    """None matches anything. A switch reads both ports of every fragment as 0, so ports of 0 select fragments."""

    src: int
    dst: int
    protocol: int | None
    src_port: int | None
    dst_port: int | None
    src_mask: int = HOST
    dst_mask: int = HOST

    @classmethod
    def of(cls, match: Match) -> "Selector":
        (src, src_mask), (dst, dst_mask) = parse_prefix(match.src), parse_prefix(match.dst)
        return cls(src, dst, match.protocol_number, match.src_port, match.dst_port, src_mask, dst_mask)

    @classmethod
    def from_host(cls, address: int) -> "Selector":
        return cls(address, 0, None, None, None, HOST, 0)

    @property
    def has_one_source(self) -> bool:
        return self.src_mask == HOST

    @property
    def has_ports(self) -> bool:
        return bool(self.src_port or self.dst_port)

    @property
    def is_fragments(self) -> bool:
        return self.dst_port == 0 and self.src_port == 0

    @property
    def specificity(self) -> int:
        """Higher than that of any selector that holds this one."""
        ports = (self.src_port is not None) + (self.dst_port is not None)
        return self.src_mask.bit_count() + self.dst_mask.bit_count() + (self.protocol is not None) + 8 * ports

    def reversed(self) -> "Selector":
        return Selector(self.dst, self.src, self.protocol, self.dst_port, self.src_port, self.dst_mask, self.src_mask)

    def fragments(self) -> "Selector":
        return self._replace(src_port=0, dst_port=0)

    def overlaps(self, other: "Selector") -> bool:
        return (
            (self.dst_port is None or other.dst_port is None or self.dst_port == other.dst_port)
            and (self.src_port is None or other.src_port is None or self.src_port == other.src_port)
            and (self.protocol is None or other.protocol is None or self.protocol == other.protocol)
            and not (self.src ^ other.src) & self.src_mask & other.src_mask
            and not (self.dst ^ other.dst) & self.dst_mask & other.dst_mask
        )

    def contains(self, other: "Selector") -> bool:
        mask = self.bits()[1]
        return self.overlaps(other) and other.bits()[1] & mask == mask

    def bits(self) -> tuple[int, int]:
        """The fields side by side in one integer, and its mask."""
        src, dst, protocol, src_port, dst_port, src_mask, dst_mask = self
        value = src << _SRC_SHIFT | dst << _DST_SHIFT | (protocol or 0) << 32 | (src_port or 0) << 16 | (dst_port or 0)
        mask = src_mask << _SRC_SHIFT | dst_mask << _DST_SHIFT | (protocol is not None) * 0xFF_0000_0000
        return value, mask | (src_port is not None) * 0xFFFF_0000 | (dst_port is not None) * 0xFFFF

    def fields(self) -> tuple[Field, ...]:
        fields = [("eth_type", IPV4, EXACT)]
        if self.protocol is not None:
            fields.append(("ip_proto", self.protocol, EXACT))
        if self.dst_mask:
            fields.append(("ipv4_dst", self.dst, EXACT if self.dst_mask == HOST else self.dst_mask))
        if self.src_mask:
            fields.append(("ipv4_src", self.src, EXACT if self.src_mask == HOST else self.src_mask))
        if names := _PORT_FIELDS.get(self.protocol or 0):
            if self.dst_port is not None:
                fields.append((names[1], self.dst_port, EXACT))
            if self.src_port is not None:
                fields.append((names[0], self.src_port, EXACT))
        return tuple(fields)

    def to_dict(self) -> dict[str, Any]:
        """In the shape of a match, without the fields that match anything."""
        fields = {
            "protocol": PROTOCOL_NAMES.get(self.protocol or 0, self.protocol),
            "src": _prefix(self.src, self.src_mask),
            "dst": _prefix(self.dst, self.dst_mask),
            "src_port": self.src_port,
            "dst_port": self.dst_port,
        }
        return {name: value for name, value in fields.items() if value is not None}

    def __str__(self) -> str:
        src, dst = (
            (_prefix(address, mask) or "any") + (f":{port}" if port else "")
            for address, mask, port in [
                (self.src, self.src_mask, self.src_port),
                (self.dst, self.dst_mask, self.dst_port),
            ]
        )
        protocol = "ip" if self.protocol is None else PROTOCOL_NAMES.get(self.protocol, f"protocol {self.protocol}")
        return f"{protocol} {src} -> {dst}" + (" (fragments)" if self.is_fragments else "")


def _prefix(address: int, mask: int) -> str | None:
    return prefix_to_text(address, mask) if mask else None
