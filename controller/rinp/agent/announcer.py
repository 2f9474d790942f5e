"""Announces a compute host on one of its interfaces."""

import socket
import time
from collections.abc import Callable, Iterator

from rinp.agent.protocol import CHALLENGE_SIZE, INTERVAL, Announcement, Message, Report, pack, sign, unpack
from rinp.model.errors import InputError, suggest
from rinp.pipeline.punts import AGENT

_BROADCAST = b"\xff" * 6


def open_interface(interface: str) -> socket.socket:
    names = [name for _, name in socket.if_nameindex()]
    if interface not in names:
        raise InputError(f"there is no interface {interface!r}{suggest(interface, names)}")
    try:
        link = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(AGENT))
    except PermissionError:
        raise InputError("the agent sends Ethernet frames; run it with sudo, or give it CAP_NET_RAW") from None
    link.bind((interface, AGENT))
    return link


def announce(
    link: socket.socket, secret: bytes, announcement: Announcement, report: Callable[[], Report] = Report
) -> Iterator[str]:
    """Announce and report once every interval, for ever, and yield how each round went."""
    while True:
        deadline = time.monotonic() + INTERVAL
        try:
            outcome = _round(link, secret, announcement, report(), deadline)
        except OSError as error:
            outcome = f"cannot send: {error.strerror}"
        yield outcome
        time.sleep(max(0.0, deadline - time.monotonic()))


def _round(link: socket.socket, secret: bytes, announcement: Announcement, report: Report, deadline: float) -> str:
    interface, _, _, _, mac = link.getsockname()
    everyone = (interface, AGENT, 0, 0, _BROADCAST)
    link.sendto(pack(Message.HELLO), everyone)
    outcome, challenge = "no controller answers; check that it runs, with RINP_SECRET set", b""
    while (left := deadline - time.monotonic()) > 0:
        link.settimeout(left)
        try:
            message, body = unpack(link.recv(2048))
        except TimeoutError:
            break
        if message == Message.ACCEPTED:
            if challenge:
                link.sendto(pack(Message.REPORT, sign(secret, challenge, mac, report)), everyone)
            return f"announced, but with no load: {report.error}" if report.error else "announced"
        if message == Message.CHALLENGE and len(body) == CHALLENGE_SIZE:
            challenge = body
            link.sendto(pack(Message.ANNOUNCE, sign(secret, body, mac, announcement)), everyone)
            outcome = "the controller does not accept the announcement; check RINP_SECRET, and its log"
    return outcome
