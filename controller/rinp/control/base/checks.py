"""The packets with which the controller checks a service's port, and what the answers mean."""

import struct
from typing import Literal, NamedTuple

from rinp.control.base import frames, packets
from rinp.model.addresses import from_bytes
from rinp.model.traffic import ICMP, PROTOCOLS
from rinp.pipeline.macs import CONTROLLER_MAC
from rinp.pipeline.punts import CHECKERS
from rinp.pipeline.rules import IPV4, IPV6
from rinp.pipeline.selector import Selector, family_of

TCP, UDP = PROTOCOLS["tcp"], PROTOCOLS["udp"]

_SEGMENT = struct.Struct("!HHIIBBH4x")
_SYN, _RESET, _ACK = 0x02, 0x04, 0x10
_UNREACHABLE = {IPV4: 3, IPV6: 1}
_HEADERS = {IPV4: packets.IPV4_HEADER, IPV6: packets.IPV6_HEADER}
_ICMP_HEADER = 8

Result = Literal["open", "closed", "absent"]
"""`absent` means that the host has forwarded the check, and so does not hold the address."""


class Endpoint(NamedTuple):
    address: int
    protocol: int
    port: int


class Answer(NamedTuple):
    endpoint: Endpoint
    result: Result
    reset: bytes | None = None
    """The frame that ends the connection which the check has begun."""


def question(mac: int, endpoint: Endpoint, source_port: int) -> bytes:
    """A SYN, or an empty datagram."""
    if endpoint.protocol == TCP:
        return _segment(mac, endpoint, source_port, 0, _SYN)
    source = CHECKERS[family_of(endpoint.address)]
    return packets.udp(mac, CONTROLLER_MAC, Selector.packet(source, endpoint.address, UDP, source_port, endpoint.port))


def read(frame: bytes) -> Answer | None:
    if (packet := packets.parse(frame)) is None or packet.fragment:
        return None
    (src, dst, protocol, src_port, dst_port, *_), family = packet.selector, packet.ethernet.ethertype
    start = packet.ethernet.size + _HEADERS[family]
    if protocol == ICMP and frame[start : start + 1] == bytes([_UNREACHABLE[family]]):
        quoted = _quoted(frame[start + _ICMP_HEADER : packet.end], family)
        return quoted and Answer(quoted, "closed")
    if protocol not in (TCP, UDP) or src_port is None or dst_port is None:
        return None
    if src == CHECKERS[family]:
        return Answer(Endpoint(dst, protocol, dst_port), "absent")
    endpoint = Endpoint(src, protocol, src_port)
    if protocol == UDP:
        return Answer(endpoint, "open")
    _, _, _, acknowledged, _, flags, _ = _SEGMENT.unpack_from(frame, start)
    if flags & _RESET or not flags & _ACK:
        return Answer(endpoint, "closed")
    return Answer(endpoint, "open", _segment(packet.ethernet.src, endpoint, dst_port, acknowledged, _RESET))


def _quoted(header: bytes, family: int) -> Endpoint | None:
    """Of the check that an ICMP error is about."""
    size = _HEADERS[family]
    if len(header) < size + 4:
        return None
    address, protocol = (header[16:20], header[9]) if family == IPV4 else (header[24:40], header[6])
    return Endpoint(from_bytes(address), protocol, int.from_bytes(header[size + 2 : size + 4], "big"))


def _segment(mac: int, endpoint: Endpoint, source_port: int, number: int, flags: int) -> bytes:
    family, segment = family_of(endpoint.address), _SEGMENT.pack(source_port, endpoint.port, number, 0, 0x50, flags, 1)
    return frames.ethernet(
        mac, CONTROLLER_MAC, family, packets.ip(CHECKERS[family], endpoint.address, TCP, segment, 16)
    )
