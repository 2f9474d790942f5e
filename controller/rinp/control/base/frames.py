"""The few frames that the controller reads and writes. A parser returns None for anything malformed."""

import struct
from typing import NamedTuple

from rinp.pipeline.edge import AGENT, PROBE_PORT, PacketIn
from rinp.pipeline.marks import PROBE_MARK
from rinp.pipeline.rules import ARP, IPV4, LLDP
from rinp.pipeline.selector import Selector
from rinp.pipeline.steering import FUNCTION_MAC

CONTROLLER_MAC = 0x02_43_00_00_00_01
BROADCAST = 2**48 - 1
ETHERNET = 14

_LLDP_GROUP = 0x01_80_C2_00_00_0E
_LLDP_OURS = b"\x02\x43\x00\x01"
"""The start of our TLV: a locally administered identifier, and a subtype."""
_ARP = struct.Struct("!6sH6sI6sI")
_ARP_OVER_ETHERNET = bytes.fromhex("000108000604")
_IP = struct.Struct("!BBHHHBBHII")
_PORTS = struct.Struct("!HH")
_TCP, _UDP, _SCTP = 6, 17, 132
_SHORTEST_HEADER = {_TCP: 20, _UDP: 8, _SCTP: 12}
"""In bytes, for each protocol that has ports."""
_PROBE_PORTS = _PORTS.pack(PROBE_PORT, PROBE_PORT)
_KINDS: dict[int, PacketIn] = {IPV4: "packet", ARP: "arp", LLDP: "lldp", AGENT: "agent"}


def _octets(mac: int) -> bytes:
    return mac.to_bytes(6, "big")


def ethernet(dst: int, src: int, ethertype: int, payload: bytes) -> bytes:
    return (_octets(dst) + _octets(src) + ethertype.to_bytes(2, "big") + payload).ljust(60, b"\0")


def source_mac(frame: bytes) -> int:
    return int.from_bytes(frame[6:12], "big")


def kind_of(frame: bytes) -> PacketIn | None:
    """Who should read a frame. It may yet be malformed."""
    kind = _KINDS.get(int.from_bytes(frame[12:14], "big"))
    if kind == "packet" and frame[34:38] == _PROBE_PORTS and frame[26:30] == frame[30:34]:
        return "probe"
    return "arp-reply" if kind == "arp" and frame[20:22] == b"\0\2" else kind


class Arp(NamedTuple):
    request: bool
    sender_mac: int
    sender_ip: int
    target_ip: int


def parse_arp(frame: bytes) -> Arp | None:
    if len(frame) < ETHERNET + _ARP.size:
        return None
    kind, operation, sender_mac, sender_ip, _, target_ip = _ARP.unpack_from(frame, ETHERNET)
    if kind != _ARP_OVER_ETHERNET or operation not in (1, 2) or sender_mac != frame[6:12] or sender_mac[0] & 1:
        return None
    return Arp(operation == 1, source_mac(frame), sender_ip, target_ip)


def arp(message: Arp, to: int = BROADCAST) -> bytes:
    target_mac = _octets(0 if message.request else to)
    sender = _octets(message.sender_mac), message.sender_ip
    payload = _ARP.pack(_ARP_OVER_ETHERNET, 1 if message.request else 2, *sender, target_mac, message.target_ip)
    return ethernet(to, message.sender_mac, ARP, payload)


def arp_probe(ip: int) -> bytes:
    """A request with no sender address (RFC 5227): the owner answers, and no cache changes."""
    return arp(Arp(True, CONTROLLER_MAC, 0, ip))


def parse_ipv4(frame: bytes) -> tuple[Selector, int] | None:
    """The 5-tuple as a switch sees it, and the DSCP.

    Open vSwitch reads the fields of a header that is cut short as 0, and its datapaths differ on when that is. So a
    packet is malformed unless its headers lie wholly within its total length, and that within the frame.
    """
    if len(frame) < ETHERNET + _IP.size:
        return None
    first, service, length, _, fragment, _, protocol, _, src, dst = _IP.unpack_from(frame, ETHERNET)
    start, end = ETHERNET + 4 * (first & 15), ETHERNET + length
    if first >> 4 != 4 or not ETHERNET + _IP.size <= start <= end <= len(frame):
        return None
    if protocol not in _SHORTEST_HEADER:
        return Selector(src, dst, protocol, None, None), service >> 2
    if fragment & 0x3FFF:
        return Selector(src, dst, protocol, 0, 0), service >> 2
    shortest = _SHORTEST_HEADER[protocol]
    if end - start < shortest or (protocol == _TCP and not shortest <= 4 * (frame[start + 12] >> 4) <= end - start):
        return None
    return Selector(src, dst, protocol, *_PORTS.unpack_from(frame, start)), service >> 2


def udp(dst_mac: int, src_mac: int, packet: Selector, payload: bytes = b"", dscp: int = 0) -> bytes:
    datagram = struct.pack("!HHHH", packet.src_port, packet.dst_port, 8 + len(payload), 0) + payload
    before = 0x45, dscp << 2, _IP.size + len(datagram), 0, 0x4000, 64, _UDP
    checksum = -int.from_bytes(_IP.pack(*before, 0, packet.src, packet.dst), "big") % 0xFFFF
    return ethernet(dst_mac, src_mac, IPV4, _IP.pack(*before, checksum, packet.src, packet.dst) + datagram)


def health_probe(mac: int, witness: int, payload: bytes) -> bytes:
    """A datagram that a compute host should forward, as it is from and to another host."""
    return udp(mac, FUNCTION_MAC, Selector(witness, witness, _UDP, PROBE_PORT, PROBE_PORT), payload, PROBE_MARK)


def probe_payload(frame: bytes, size: int) -> bytes:
    start = ETHERNET + _IP.size + 8
    return frame[start : start + size]


def lldp(dpid: int, port: int, lifetime: int, token: bytes) -> bytes:
    values = [
        (1, b"\x07" + f"dpid:{dpid:016x}".encode()),
        (2, b"\x07" + str(port).encode()),
        (3, min(lifetime, 0xFFFF).to_bytes(2, "big")),
        (127, _LLDP_OURS + token),
        (0, b""),
    ]
    payload = b"".join((kind << 9 | len(value)).to_bytes(2, "big") + value for kind, value in values)
    return ethernet(_LLDP_GROUP, CONTROLLER_MAC, LLDP, payload)


def lldp_token(frame: bytes) -> bytes | None:
    offset = ETHERNET
    while header := int.from_bytes(frame[offset : offset + 2], "big"):
        value = frame[offset + 2 : offset + 2 + (header & 511)]
        if header >> 9 == 127 and value.startswith(_LLDP_OURS):
            return value[len(_LLDP_OURS) :]
        offset += 2 + len(value)
    return None
