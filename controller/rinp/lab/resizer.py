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

_TUNSETIFF, _TAP_WITHOUT_INFO = 0x400454CA, 0x1002
_ETHERNET, _UDP, _MTU = 14, 8, 1500


def resize(packet: bytes, scale: float) -> bytes:
    """An IPv4 UDP packet with `scale` times the payload. The IP checksum is left for the kernel to fill in."""
    header = (packet[0] & 0x0F) * 4
    payload = packet[header + _UDP : int.from_bytes(packet[2:4], "big")]
    size = min(round(len(payload) * scale), _MTU - header - _UDP)
    ip = packet[:2] + struct.pack("!H", header + _UDP + size) + packet[4:header]
    udp = packet[header : header + 4] + struct.pack("!HH", _UDP + size, 0)  # IPv4 allows UDP with no checksum.
    return ip + udp + payload[:size].ljust(size, b"\0")


def main(tap_name: str, scales: dict[int, float]) -> None:
    tap = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(tap, _TUNSETIFF, struct.pack("16sH22x", tap_name.encode(), _TAP_WITHOUT_INFO))
    out = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW)
    print("ready", flush=True)
    while True:
        frame = os.read(tap, 65536)
        if frame[6:8] != b"\x02\x52":
            continue
        tags = int.from_bytes(frame[8:12], "big")
        packet = resize(frame[_ETHERNET:], math.prod(scale for tag, scale in scales.items() if tags >> tag & 1))
        # The mark keeps the packet subject to the other functions of this visit, whose drops raise an error here.
        out.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, struct.pack("I", tags))
        with suppress(OSError):
            out.sendto(packet, (socket.inet_ntoa(packet[16:20]), 0))


if __name__ == "__main__":
    main(sys.argv[1], {int(tag): float(scale) for tag, scale in (pair.split("=") for pair in sys.argv[2:])})
