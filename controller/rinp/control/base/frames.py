"""Ethernet frames, and the controller's own discovery packets. A parser returns None for anything malformed."""

import struct
from typing import NamedTuple

from rinp.model.addresses import to_bytes
from rinp.model.traffic import ICMPV6
from rinp.pipeline.macs import CONTROLLER_MAC
from rinp.pipeline.marks import PROBE_MARK
from rinp.pipeline.punts import AGENT, CHECKERS, PROBE_PORT, PacketIn
from rinp.pipeline.rules import ARP, IPV4, IPV6, LLDP, TAGGED, VLAN_TYPES

ETHERNET = 14
VLAN_BITS = TAGGED | 0xFFF

_LLDP_GROUP = 0x01_80_C2_00_00_0E
_BRIDGED_GROUP = 0x03_43_00_00_00_01
"""A bridge forwards frames for this address, and none for LLDP's."""
_LLDP_OURS = b"\x02\x43\x00\x01"
"""The start of our TLV: a locally administered identifier, and a subtype."""
_HEADER = struct.Struct("!HIHIH")
_PROBE_PORT = PROBE_PORT.to_bytes(2, "big")
_CHECKER, _CHECKER_V6 = map(to_bytes, CHECKERS.values())
_CONTROLLER = CONTROLLER_MAC.to_bytes(6, "big")
_NEIGHBOUR_TYPES = b"\x87", b"\x88"
_KINDS: dict[int, PacketIn] = {IPV4: "packet", IPV6: "packet", ARP: "arp", LLDP: "lldp", AGENT: "agent"}


class Header(NamedTuple):
    dst: int
    src: int
    tag: int
    """The 16 bits of its VLAN tag with TAGGED set, or 0."""
    ethertype: int
    size: int

    @property
    def vlan(self) -> int:
        return self.tag & VLAN_BITS


def header(frame: bytes) -> Header:
    """What a frame is too short for reads as 0."""
    dst_high, dst_low, src_high, src_low, ethertype = _HEADER.unpack(frame[:ETHERNET].ljust(ETHERNET, b"\0"))
    dst, src = dst_high << 32 | dst_low, src_high << 32 | src_low
    if ethertype not in VLAN_TYPES:
        return Header(dst, src, 0, ethertype, ETHERNET)
    tag, ethertype = struct.unpack("!HH", frame[ETHERNET : ETHERNET + 4].ljust(4, b"\0"))
    return Header(dst, src, tag | TAGGED, ethertype, ETHERNET + 4)


def ethernet(dst: int, src: int, ethertype: int, payload: bytes, tag: int = 0) -> bytes:
    types = struct.pack("!HHH", VLAN_TYPES[0], tag ^ TAGGED, ethertype) if tag else ethertype.to_bytes(2, "big")
    return (dst.to_bytes(6, "big") + src.to_bytes(6, "big") + types + payload).ljust(60, b"\0")


def kind_of(frame: bytes) -> PacketIn | None:
    """Who should read a frame. It may yet be malformed."""
    ethertype = int.from_bytes(frame[12:14], "big")
    if ethertype in VLAN_TYPES:
        frame, ethertype = frame[:12] + frame[16:], int.from_bytes(frame[16:18], "big")
    kind = _KINDS.get(ethertype)
    if ethertype == IPV4:
        if frame[36:38] == _PROBE_PORT and frame[15] >> 2 == PROBE_MARK:
            return "probe"
        if _CHECKER in (frame[26:30], frame[30:34]):
            return "check"
    elif ethertype == IPV6:
        if frame[56:58] == _PROBE_PORT and int.from_bytes(frame[14:16], "big") >> 6 & 63 == PROBE_MARK:
            return "probe"
        if frame[20:21] == bytes([ICMPV6]) and frame[54:55] in _NEIGHBOUR_TYPES:
            kind = "arp"
        elif _CHECKER_V6 in (frame[22:38], frame[38:54]):
            return "check"
    return "arp-reply" if kind == "arp" and frame.startswith(_CONTROLLER) else kind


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


def bridged(discovery: bytes) -> bytes:
    """A discovery packet in the form that crosses a bridge."""
    return _BRIDGED_GROUP.to_bytes(6, "big") + discovery[6:]


def is_bridged(discovery: bytes) -> bool:
    return header(discovery).dst == _BRIDGED_GROUP


def lldp_token(frame: bytes) -> bytes | None:
    offset = ETHERNET
    while header := int.from_bytes(frame[offset : offset + 2], "big"):
        value = frame[offset + 2 : offset + 2 + (header & 511)]
        if header >> 9 == 127 and value.startswith(_LLDP_OURS):
            return value[len(_LLDP_OURS) :]
        offset += 2 + len(value)
    return None
