"""How an agent proves to the controller what it is, and where.

The agent says hello. The controller answers, on that port alone, with a challenge that is signed for the port and the
time. The agent signs the challenge together with its offer. So a recorded announcement is of no use on another port
or at a later time, and the two need no common clock. Once the host is known, switches do not forward these frames.

A report of load follows each accepted announcement, signed in the same way with the same challenge. It is a message of
its own, so agents and controllers that know nothing of it still agree on the announcement.
"""

import hmac
import struct
from enum import IntEnum
from typing import TypeVar

from pydantic import ConfigDict, Field, ValidationError

from rinp.model.fields import Address, Bandwidth, Model, Name
from rinp.model.network import Capacity

INTERVAL = 1.0
"""Seconds between announcements."""
CHALLENGE_SIZE = 24
LONGEST = 1500
LONGEST_ERROR = 200

_HEADER = struct.Struct("!4sBH")
_MAGIC = b"rnp1"
_SIGNATURE_SIZE = 32


class Message(IntEnum):
    HELLO = 1
    CHALLENGE = 2
    ANNOUNCE = 3
    ACCEPTED = 4
    REPORT = 5


class Announcement(Model):
    """What a compute host offers."""

    name: Name
    ip: Address
    capacity: Capacity
    functions: tuple[Name, ...] | None = None
    bandwidth: Bandwidth | None = None


class Report(Model):
    """How loaded a compute host is. With neither field, its agent does not measure that."""

    model_config = ConfigDict(allow_inf_nan=True, ser_json_inf_nan="constants")

    load: float | None = None
    """As a share of its capacity. The controller judges whether it can be true."""
    error: str | None = Field(default=None, max_length=LONGEST_ERROR)
    """Why the load cannot be read."""


_Content = TypeVar("_Content", Announcement, Report)


def pack(message: Message, body: bytes = b"") -> bytes:
    return _HEADER.pack(_MAGIC, message, len(body)) + body


def unpack(payload: bytes) -> tuple[int, bytes]:
    """The kind of message and its body, without Ethernet's padding; kind 0 if it is not one of ours."""
    if len(payload) < _HEADER.size or not payload.startswith(_MAGIC):
        return 0, b""
    _, message, length = _HEADER.unpack_from(payload)
    return message, payload[_HEADER.size : _HEADER.size + length]


def sign(secret: bytes, challenge: bytes, mac: bytes, announcement: Announcement | Report) -> bytes:
    offer = announcement.model_dump_json(exclude_none=True).encode()
    return challenge + hmac.digest(secret, challenge + mac + offer, "sha256") + offer


def verify(secret: bytes, body: bytes, mac: bytes) -> tuple[bytes, Announcement] | None:
    """The challenge and the announcement in `body`, if it was signed with `secret` by the owner of `mac`."""
    return _signed(Announcement, secret, body, mac)


def verify_report(secret: bytes, body: bytes, mac: bytes) -> tuple[bytes, Report] | None:
    return _signed(Report, secret, body, mac)


def _signed(kind: type[_Content], secret: bytes, body: bytes, mac: bytes) -> tuple[bytes, _Content] | None:
    challenge, rest = body[:CHALLENGE_SIZE], body[CHALLENGE_SIZE:]
    signature, offer = rest[:_SIGNATURE_SIZE], rest[_SIGNATURE_SIZE:]
    if not hmac.compare_digest(signature, hmac.digest(secret, challenge + mac + offer, "sha256")):
        return None
    try:
        return challenge, kind.model_validate_json(offer)
    except ValidationError:
        return None
