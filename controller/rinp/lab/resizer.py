"""The lab's stand-in for a transcoder: it sends each UDP datagram on with its payload cut, or padded, by a factor.

Usage: resizer.py TAP TAG=SCALE... It runs as a file and imports nothing of rinp, so that it starts at once.
"""

import fcntl
import math
import os
import socket
import struct
import sys
from contextlib import suppress
from functools import cache

_TUNSETIFF, _TAP_WITHOUT_INFO = 0x400454CA, 0x1002
_ETHERNET, _IPV6, _UDP, _MTU = 14, 40, 8, 1500


def resize(packet: bytes, scale: float) -> bytes:
    """A UDP packet with `scale` times the payload. IPv4's header checksum is left for the kernel to fill in."""
    is_ipv6 = packet[0] >> 4 == 6
    header = _IPV6 if is_ipv6 else (packet[0] & 0x0F) * 4
    payload = packet[header + _UDP : header + int.from_bytes(packet[header + 4 : header + 6], "big")]
    size = min(round(len(payload) * scale), _MTU - header - _UDP)
    length, payload = struct.pack("!H", _UDP + size), payload[:size].ljust(size, b"\0")
    udp = packet[header : header + 4] + length
    if not is_ipv6:  # IPv4 allows UDP with no checksum.
        return packet[:2] + struct.pack("!H", header + _UDP + size) + packet[4:header] + udp + bytes(2) + payload
    summed = packet[8:_IPV6] + length + struct.pack("!H", socket.IPPROTO_UDP) + udp + payload + bytes(size % 2)
    checksum = 0xFFFF - int.from_bytes(summed, "big") % 0xFFFF
    return packet[:4] + length + packet[6:header] + udp + struct.pack("!H", checksum) + payload


def open_tap(name: str) -> int:
    tap = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(tap, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TAP_WITHOUT_INFO))
    return tap


@cache
def _raw_socket(family: int) -> socket.socket:
    return socket.socket(family, socket.SOCK_RAW, socket.IPPROTO_RAW)


def main(tap_name: str, scales: dict[int, float]) -> None:
    tap = open_tap(tap_name)
    print("ready", flush=True)
    while True:
        frame = os.read(tap, 65536)
        if frame[6:8] != b"\x02\x52":
            continue
        tags = int.from_bytes(frame[8:12], "big")
        packet = resize(frame[_ETHERNET:], math.prod(scale for tag, scale in scales.items() if tags >> tag & 1))
        family, target = (socket.AF_INET6, packet[24:40]) if packet[0] >> 4 == 6 else (socket.AF_INET, packet[16:20])
        # The mark keeps the packet subject to the other functions of this visit, whose drops raise an error here.
        _raw_socket(family).setsockopt(socket.SOL_SOCKET, socket.SO_MARK, struct.pack("I", tags))
        with suppress(OSError):
            _raw_socket(family).sendto(packet, (socket.inet_ntop(family, target), 0))


if __name__ == "__main__":
    main(sys.argv[1], {int(tag): float(scale) for tag, scale in (pair.split("=") for pair in sys.argv[2:])})
