"""IPv4 and IPv6 packets, read as a switch reads them, and the few that the controller writes."""

import struct
from functools import lru_cache
from typing import NamedTuple

from rinp.control.base import frames
from rinp.model import addresses
from rinp.model.addresses import HOST, HOST_V6, V6
from rinp.model.traffic import ICMP, ICMPV6
from rinp.pipeline.closes import RESET
from rinp.pipeline.macs import FUNCTION_MAC
from rinp.pipeline.marks import PROBE_MARK
from rinp.pipeline.punts import ICMP_ERRORS, PROBE_PORT
from rinp.pipeline.rules import IPV4, IPV6
from rinp.pipeline.selector import Selector, family_of, on_wire

IPV4_HEADER, IPV6_HEADER, FRAGMENT_HEADER = 20, 40, 44
DONT_FRAGMENT, MORE_FRAGMENTS = 0x4000, 0x2000

_IPV4 = struct.Struct("!BBHHHBBHII")
_IPV6 = struct.Struct("!IHBB16s16s")
_FRAGMENT = struct.Struct("!BxHI")
_PORTS = struct.Struct("!HH")
_TCP, _UDP, _SCTP, _AUTHENTICATION = 6, 17, 132, 51
_SHORTEST_HEADER = {_TCP: 20, _UDP: 8, _SCTP: 12}
"""In bytes, for each protocol that has ports."""
_EXTENSIONS = frozenset({0, 43, FRAGMENT_HEADER, _AUTHENTICATION, 60})
_QUOTED = 512
"""Bytes of a packet that an ICMP error about it carries."""
_shared = lru_cache(maxsize=4096)(int)
"""One object for an address in all the flows that have it."""


class Fragment(NamedTuple):
    id: int
    offset: int
    is_last: bool
    start: int
    """Where its data begins in the frame."""


class Packet(NamedTuple):
    selector: Selector
    """Of a fragment that is not the first: without ports, and in IPv6 without a protocol."""
    dscp: int
    ethernet: frames.Header
    end: int
    """Where it ends in its frame, which may be padded."""
    fragment: Fragment | None = None


def parse(frame: bytes) -> Packet | None:
    """None if it is malformed.

    Open vSwitch reads the fields of a header that is cut short as 0, and its datapaths differ on when that is. So a
    packet is malformed unless its headers lie wholly within its total length, and that within the frame.
    """
    ethernet = frames.header(frame)
    if ethernet.ethertype == IPV4:
        return _parse_ipv4(frame, ethernet)
    return _parse_ipv6(frame, ethernet) if ethernet.ethertype == IPV6 else None


def _parse_ipv4(frame: bytes, ethernet: frames.Header) -> Packet | None:
    if len(frame) < ethernet.size + IPV4_HEADER:
        return None
    first, service, length, number, place, _, protocol, _, src, dst = _IPV4.unpack_from(frame, ethernet.size)
    start, end = ethernet.size + 4 * (first & 15), ethernet.size + length
    if first >> 4 != 4 or not ethernet.size + IPV4_HEADER <= start <= end <= len(frame):
        return None
    fragment = Fragment(number, 8 * (place & 0x1FFF), not place & MORE_FRAGMENTS, start) if place & 0x3FFF else None
    ports = (None, None) if fragment and fragment.offset else _ports(frame, protocol, start, end)
    if ports is None:
        return None
    selector = Selector(_shared(src), _shared(dst), protocol, *ports, HOST, HOST, IPV4, ethernet.tag & frames.VLAN_BITS)
    return Packet(selector, service >> 2, ethernet, end, fragment)


def _parse_ipv6(frame: bytes, ethernet: frames.Header) -> Packet | None:
    if len(frame) < ethernet.size + IPV6_HEADER:
        return None
    first, length, protocol, _, src, dst = _IPV6.unpack_from(frame, ethernet.size)
    start, fragment = ethernet.size + IPV6_HEADER, None
    end = start + length
    if first >> 28 != 6 or end > len(frame):
        return None
    while protocol in _EXTENSIONS and not (fragment and fragment.offset):
        if start + 8 > end or (fragment and protocol == FRAGMENT_HEADER):
            return None
        size = 4 * (frame[start + 1] + 2) if protocol == _AUTHENTICATION else 8 * (frame[start + 1] + 1)
        if protocol == FRAGMENT_HEADER:
            _, place, number = _FRAGMENT.unpack_from(frame, start)
            fragment, size = Fragment(number, place & 0xFFF8, not place & 1, start + 8), 8
        protocol, start = frame[start], start + size
    is_later = fragment is not None and fragment.offset > 0
    ports = (None, None) if is_later else _ports(frame, protocol, start, end)
    if ports is None:
        return None
    ends, upper = map(addresses.from_bytes, (src, dst)), None if is_later else on_wire(protocol, IPV6)
    selector = Selector(next(ends), next(ends), upper, *ports, HOST_V6, HOST_V6, IPV6, ethernet.vlan)
    return Packet(selector, first >> 22 & 63, ethernet, end, fragment)


def _ports(frame: bytes, protocol: int, start: int, end: int) -> tuple[int | None, int | None] | None:
    shortest = _SHORTEST_HEADER.get(protocol, 0)
    if end - start < shortest or (protocol == _TCP and not shortest <= 4 * (frame[start + 12] >> 4) <= end - start):
        return None
    return _PORTS.unpack_from(frame, start) if shortest else (None, None)


def tcp_flags(frame: bytes, packet: Packet) -> int:
    """0 for any other protocol, for a fragment, and behind IPv6's extension headers."""
    start, is_ipv4 = packet.ethernet.size, packet.selector.family == IPV4
    if packet.selector.protocol != _TCP or packet.fragment or not (is_ipv4 or frame[start + 6] == _TCP):
        return 0
    return frame[start + (4 * (frame[start] & 15) if is_ipv4 else IPV6_HEADER) + 13]


def answered(frame: bytes, packet: Packet) -> Selector | None:
    """The packet that a TCP reset or an ICMP error is about, if it is one."""
    selector, start = packet.selector, packet.ethernet.size
    is_ipv4 = selector.family == IPV4
    body = frame[start + (4 * (frame[start] & 15) if is_ipv4 else IPV6_HEADER) : packet.end]
    if packet.fragment or not (is_ipv4 or frame[start + 6] in (_TCP, ICMPV6)):
        return None
    if selector.protocol == _TCP:
        return selector.reversed() if tcp_flags(frame, packet) & RESET else None
    quoted = body[8:]
    if selector.protocol != ICMP or len(quoted) < IPV4_HEADER or body[0] not in ICMP_ERRORS[selector.family or IPV4]:
        return None
    if is_ipv4:
        protocol, ends, rest = quoted[9], (quoted[12:16], quoted[16:20]), quoted[4 * (quoted[0] & 15) :]
    else:
        protocol, ends, rest = on_wire(quoted[6], IPV6), (quoted[8:24], quoted[24:40]), quoted[IPV6_HEADER:]
    src, dst = map(addresses.from_bytes, ends)
    if src != selector.dst or len(rest) < _PORTS.size:
        return None
    return Selector.packet(src, dst, protocol, *(_PORTS.unpack_from(rest) if protocol in _SHORTEST_HEADER else ()))


def checksum(data: bytes) -> bytes:
    return (-int.from_bytes(data + bytes(len(data) % 2), "big") % 0xFFFF or 0xFFFF).to_bytes(2, "big")


def ip(src: int, dst: int, protocol: int, body: bytes, checksum_at: int, dscp: int = 0, ttl: int = 64) -> bytes:
    """A packet around `body`, whose own checksum is filled in."""
    ends = addresses.to_bytes(src), addresses.to_bytes(dst)
    covered = body if protocol == ICMP else b"".join(ends) + struct.pack("!HH", protocol, len(body)) + body
    body = body[:checksum_at] + checksum(covered) + body[checksum_at + 2 :]
    if src >= V6:
        return _IPV6.pack(6 << 28 | dscp << 22, len(body), protocol, ttl, *ends) + body
    head = _IPV4.pack(0x45, dscp << 2, IPV4_HEADER + len(body), 0, DONT_FRAGMENT, ttl, protocol, 0, src, dst)
    return head[:10] + checksum(head) + head[12:] + body


def udp(dst_mac: int, src_mac: int, packet: Selector, payload: bytes = b"", dscp: int = 0) -> bytes:
    datagram = struct.pack("!HHHH", packet.src_port, packet.dst_port, 8 + len(payload), 0) + payload
    whole = ip(packet.src, packet.dst, _UDP, datagram, 6, dscp)
    return frames.ethernet(dst_mac, src_mac, family_of(packet.src), whole, packet.vlan or 0)


def stub(frame: bytes, packet: Packet) -> bytes | None:
    """A short, whole packet of the same connection. None if the frame does not begin a TCP, UDP or ICMP datagram."""
    selector, fragment = packet.selector, packet.fragment
    checksum_at = {_TCP: 16, _UDP: 6, ICMP: 2}.get(selector.protocol or 0)
    if checksum_at is None or (fragment.offset if fragment else selector.family != IPV4):
        return None
    start = fragment.start if fragment else packet.ethernet.size + 4 * (frame[packet.ethernet.size] & 15)
    if packet.end < start + 8:
        return None
    head = bytearray(frame[start : start + (4 * (frame[start + 12] >> 4) if selector.protocol == _TCP else 8)])
    head[checksum_at : checksum_at + 2] = bytes(2)
    if selector.protocol == _UDP:
        head[4:6] = len(head).to_bytes(2, "big")
    family = family_of(selector.src)
    whole = ip(selector.src, selector.dst, on_wire(selector.protocol or 0, family), bytes(head), checksum_at)
    return frames.ethernet(packet.ethernet.dst, packet.ethernet.src, family, whole, packet.ethernet.tag)


def health_probe(mac: int, target: int, payload: bytes, src_mac: int = FUNCTION_MAC) -> bytes:
    """A datagram that a compute host should forward, as it is from and to another host."""
    return udp(mac, src_mac, Selector.packet(target, target, _UDP, PROBE_PORT, PROBE_PORT), payload, PROBE_MARK)


def probe_payload(frame: bytes, size: int) -> bytes:
    start = frames.ETHERNET + (IPV6_HEADER if frames.header(frame).ethertype == IPV6 else IPV4_HEADER) + 8
    return frame[start : start + size]


def too_big(frame: bytes, packet: Packet, mtu: int, to_mac: int, tag: int) -> bytes:
    """The ICMP error that tells a packet's sender the MTU, in the name of its destination."""
    src, dst, quoted = packet.selector.src, packet.selector.dst, frame[packet.ethernet.size :][:_QUOTED]
    protocol, kind, code = (ICMPV6, 2, 0) if src >= V6 else (ICMP, 3, 4)
    error = ip(dst, src, protocol, struct.pack("!BBHI", kind, code, 0, mtu) + quoted, 2)
    return frames.ethernet(to_mac, packet.ethernet.dst, family_of(src), error, tag)


def split(frame: bytes, packet: Packet, largest_frame: int) -> list[bytes] | None:
    """Smaller fragments of a packet, or None if only its sender may make them."""
    at, fragment = packet.ethernet.size, packet.fragment
    is_ipv4 = packet.selector.family == IPV4
    if fragment is None:
        if not is_ipv4 or frame[at + 6] << 8 & DONT_FRAGMENT:
            return None
        fragment = Fragment(0, 0, True, at + 4 * (frame[at] & 15))
    step, pieces = (largest_frame - fragment.start) // 8 * 8, []
    if step <= 0:
        return None
    for begin in range(fragment.start, packet.end, step):
        head, data = bytearray(frame[: fragment.start]), frame[begin : min(begin + step, packet.end)]
        offset, has_more = fragment.offset + begin - fragment.start, begin + step < packet.end or not fragment.is_last
        if offset > 0xFFFF:
            return None
        if is_ipv4:
            struct.pack_into("!H", head, at + 2, len(head) - at + len(data))
            struct.pack_into("!H", head, at + 6, MORE_FRAGMENTS * has_more | offset // 8)
            head[at + 10 : at + 12] = bytes(2)
            head[at + 10 : at + 12] = checksum(bytes(head[at:]))
        else:
            struct.pack_into("!H", head, at + 4, len(head) - at - IPV6_HEADER + len(data))
            struct.pack_into("!H", head, fragment.start - 6, offset | has_more)
        pieces.append(bytes(head) + data)
    return pieces
