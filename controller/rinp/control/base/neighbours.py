"""ARP, and IPv6's neighbour solicitations and advertisements, as one kind of message."""

import struct
from typing import NamedTuple

from rinp.control.base import frames, packets
from rinp.model import addresses
from rinp.model.addresses import V6
from rinp.model.traffic import ICMPV6
from rinp.pipeline.macs import BROADCAST, CONTROLLER_MAC, GROUP_BIT
from rinp.pipeline.rules import ARP, IPV6

CONTROLLER_IP = addresses.parse("fe80::43:ff:fe00:1")
"""The link-local address that belongs to the controller's MAC address."""

_ARP = struct.Struct("!6sH6sI6sI")
_ARP_OVER_ETHERNET = bytes.fromhex("000108000604")
_DISCOVERY = struct.Struct("!BxxxB3x16s")
_SOLICITATION, _ADVERTISEMENT = 135, 136
_ROUTER, _SOLICITED, _OVERRIDE = 0x80, 0x40, 0x20
_ALL_NODES, _SOLICITED_NODES = addresses.parse("ff02::1"), addresses.parse("ff02::1:ff00:0")


class Message(NamedTuple):
    """It says that `sender_ip` is at `sender_mac`. A request also asks for `target_ip`."""

    is_request: bool
    sender_mac: int
    sender_ip: int
    target_ip: int
    vlan: int = 0
    is_router: bool = False
    """As an advertisement says."""

    @property
    def is_announcement(self) -> bool:
        """Whether it is gratuitous ARP, or an unsolicited advertisement."""
        return self.sender_ip == self.target_ip


def parse(frame: bytes) -> Message | None:
    """None if it is malformed."""
    ethernet = frames.header(frame)
    body = frame[ethernet.size :]
    if ethernet.ethertype == IPV6:
        return _parse_discovery(body, ethernet)
    if ethernet.ethertype != ARP or len(body) < _ARP.size:
        return None
    kind, operation, sender_mac, sender_ip, _, target_ip = _ARP.unpack_from(body)
    if kind != _ARP_OVER_ETHERNET or operation not in (1, 2):
        return None
    is_announcement = operation == 2 and ethernet.dst & GROUP_BIT
    sender = int.from_bytes(sender_mac, "big"), sender_ip
    return Message(operation == 1, *sender, sender_ip if is_announcement else target_ip, ethernet.vlan)


def _parse_discovery(body: bytes, ethernet: frames.Header) -> Message | None:
    message = body[packets.IPV6_HEADER : packets.IPV6_HEADER + int.from_bytes(body[4:6], "big")]
    if len(message) < _DISCOVERY.size or body[6:8] != bytes([ICMPV6, 255]):
        return None
    kind, flags, target = _DISCOVERY.unpack_from(message)
    src, dst, about = map(addresses.from_bytes, (body[8:24], body[24:40], target))
    mac, options = ethernet.src, message[_DISCOVERY.size :]
    while len(options) >= 8 and options[1]:
        if options[:2] == bytes([1 + (kind == _ADVERTISEMENT), 1]):
            mac = int.from_bytes(options[2:8], "big")
        options = options[8 * options[1] :]
    if kind == _SOLICITATION:
        return Message(True, mac, src, about, ethernet.vlan)
    is_announcement = flags & (_SOLICITED | _OVERRIDE) == _OVERRIDE
    return Message(False, mac, about, about if is_announcement else dst, ethernet.vlan, bool(flags & _ROUTER))


def frame(message: Message, to: int | None = None) -> bytes:
    """For the MAC address `to`, or else for all whom it may concern."""
    is_request, mac, sender_ip, target_ip, vlan, is_router = message
    if sender_ip < V6:
        target_mac = (0 if is_request else to or BROADCAST).to_bytes(6, "big")
        body = _ARP.pack(_ARP_OVER_ETHERNET, 2 - is_request, mac.to_bytes(6, "big"), sender_ip, target_mac, target_ip)
        return frames.ethernet(to or BROADCAST, mac, ARP, body, vlan)
    if message.is_announcement:
        kind, flags, about, dst = _ADVERTISEMENT, _OVERRIDE, sender_ip, _ALL_NODES
    elif is_request:
        kind, flags, about, dst = _SOLICITATION, 0, target_ip, target_ip if to else _SOLICITED_NODES | target_ip % 2**24
    else:
        kind, flags, about, dst = _ADVERTISEMENT, _SOLICITED | _OVERRIDE, sender_ip, target_ip
    body = _DISCOVERY.pack(kind, flags | _ROUTER * is_router, addresses.to_bytes(about))
    body += bytes([1 + (kind == _ADVERTISEMENT), 1]) + mac.to_bytes(6, "big")
    packet = packets.ip(sender_ip, dst, ICMPV6, body, 2, ttl=255)
    return frames.ethernet(to or 0x3333 << 32 | dst % 2**32, mac, IPV6, packet, vlan)


def probe(ip: int, vlan: int = 0, to: int | None = None) -> bytes:
    """A request that the owner answers to the controller. In IPv4 it has no sender address (RFC 5227)."""
    return frame(Message(True, CONTROLLER_MAC, CONTROLLER_IP if ip >= V6 else 0, ip, vlan), to)
