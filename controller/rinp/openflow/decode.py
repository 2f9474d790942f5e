"""The rules and groups that a switch lists, as entries. Whoever added them may have used any field or action."""

import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import cast

from rinp.openflow import wire
from rinp.openflow.wire import ofp
from rinp.pipeline.rules import (
    BUCKETS,
    EXACT,
    IN_PORT,
    MPLS,
    TABLE,
    TOO_LARGE,
    UNKNOWN,
    Action,
    Entry,
    Field,
    Group,
    GroupKey,
    GroupType,
    Rule,
    RuleKey,
    Table,
)

_Step = tuple[str, int]

_EXPERIMENTER = 0xFFFF
_RESUBMIT, _LOAD, _NOTE, _MULTIPATH, _RESUBMIT_TABLE, _CONTROLLER, _LOAD_MASKED = 1, 7, 8, 10, 14, 20, 33
_NICIRA_PLAIN = {4: "set_queue", 5: "pop_queue", _NOTE: "note", 18: "dec_ttl", 21: "dec_ttl"}
_NICIRA_NAMES = {
    6: "move", 12: "bundle", 13: "bundle_load", 15: "output_reg", 16: "learn", 27: "push", 28: "pop",
    29: "sample", 34: "conjunction", 35: "ct", 37: "controller", 39: "output_trunc", 42: "clone", 43: "ct_clear",
}  # fmt: skip
_OWN = {wire.CONNTRACK: wire.read_conntrack, wire.METERED_COPY: wire.read_report}
_PLAIN = {
    ofp.OFPAT_DEC_MPLS_TTL: "decrement",
    ofp.OFPAT_DEC_NW_TTL: "dec_ttl",
    ofp.OFPAT_SET_QUEUE: "set_queue",
    ofp.OFPAT_PUSH_VLAN: "push_vlan",
    ofp.OFPAT_POP_VLAN: "pop_vlan",
}
_GROUP_TYPES: dict[int, GroupType] = {ofp.OFPGT_FF: "failover", ofp.OFPGT_SELECT: "select"}
_FIELD_NAMES = {
    field.oxm_type: field.name.removesuffix("_nxm") for field in ofp.oxm_types if field.oxm_type >> 7 != _EXPERIMENTER
}
_SETTABLE = frozenset(
    {
        *("in_port", "metadata", "pkt_mark", "eth_src", "eth_dst", "vlan_vid", "vlan_pcp", "mpls_tc", "ip_dscp"),
        *("ip_ecn", "ipv4_src", "ipv4_dst", "tcp_src", "tcp_dst", "udp_src", "udp_dst", "sctp_src", "sctp_dst"),
        *("ipv6_src", "ipv6_dst", "nw_ttl"),
        *(f"reg{number}" for number in range(16)),
    }
)
_FULL_TTL = "mpls_ttl", 255
_TABLES = {int(table): table for table in Table}


def entries(kind: int, reply: bytes) -> Iterator[Entry]:
    """From a reply that lists rules or groups. A rule that rinp has sent comes back equal."""
    for key, found in wire.read_entries(kind, reply):
        if isinstance(key, RuleKey):
            cookie, idle, hard, instructions = found
            if any("/" in name for name, _, _ in key.match):
                key = key._replace(match=tuple(sorted(map(_named, key.match))))
            yield Rule(key, *_instructions(instructions), cookie, idle, hard)
        elif isinstance(key, GroupKey):
            buckets = (
                (int.from_bytes(bucket[4:8], "big"), _actions(bucket[16:]))
                for bucket in _pieces(found[6:], length_at=0)
            )
            yield Group(key, tuple(buckets), _GROUP_TYPES.get(found[0], "all"))


def _named(field: Field) -> Field:
    """`wire` knows a field that rinp never matches on by its number and size."""
    name, value, mask = field
    if "/" not in name:
        return field
    oxm, size = map(int, name.split("/"))
    if oxm >> 7 == _EXPERIMENTER:
        # The experimenter's id comes before the value, and has no mask.
        body = value.to_bytes(size, "big") + (b"" if mask == EXACT else mask.to_bytes(size, "big"))
        value, mask = _value_and_mask(body[4:], mask != EXACT)
    return _FIELD_NAMES.get(oxm, name), value, mask


def _value_and_mask(body: bytes, is_masked: bool) -> tuple[int, int]:
    size = len(body) >> is_masked
    return int.from_bytes(body[:size], "big"), int.from_bytes(body[size:], "big") if is_masked else EXACT


def _pieces(body: bytes, length_at: int = 2) -> Iterator[bytes]:
    offset = 0
    while length := int.from_bytes(body[offset + length_at : offset + length_at + 2], "big"):
        yield body[offset : offset + length]
        offset += length


@lru_cache(maxsize=1 << 13)
def _instructions(body: bytes) -> tuple[tuple[Action, ...], Table | None, int]:
    """A switch lists them in the order that it carries them out."""
    steps: list[_Step] = []
    goto, meter = None, 0
    for piece in _pieces(body):
        kind = int.from_bytes(piece[:2], "big")
        if kind == ofp.OFPIT_GOTO_TABLE:
            goto = cast(Table, _TABLES.get(piece[4], piece[4]))
        elif kind == ofp.OFPIT_METER:
            meter = int.from_bytes(piece[4:8], "big")
        elif kind == ofp.OFPIT_APPLY_ACTIONS:
            steps += _actions(piece[8:])
        elif kind == ofp.OFPIT_CLEAR_ACTIONS:
            steps.append(("clear_actions", 0))
        elif kind == ofp.OFPIT_WRITE_METADATA:
            value, mask = struct.unpack_from("!QQ", piece, 8)
            steps += _set("metadata", value, EXACT if mask == 2**64 - 1 else mask)
        elif kind == ofp.OFPIT_WRITE_ACTIONS:
            written = _actions(piece[8:])
            if any(verb in ("mask", "resubmit", "hash") for verb, _ in written):
                steps.append((f"{UNKNOWN}write_actions", 0))
            else:
                steps += [("write_actions", len(written)), *written]
        else:
            steps.append((f"{UNKNOWN}instruction {kind}", 0))
    return cast(tuple[Action, ...], tuple(steps)), goto, meter


def _actions(body: bytes) -> tuple[Action, ...]:
    if body.endswith(wire.ARP_ANSWER):
        return (*_actions(body.removesuffix(wire.ARP_ANSWER)), ("answer_arp", 0))
    steps: list[_Step] = []
    for piece in _pieces(body):
        for step in _action(piece):
            if step[0] == "swap" and steps[-1:] == [("push_mpls", 0)]:
                steps[-1] = "push", step[1]
            elif step != _FULL_TTL:
                steps.append(step)
    return cast(tuple[Action, ...], tuple(steps))


def _action(piece: bytes) -> list[_Step]:
    kind, word = struct.unpack_from("!H2xI", piece)
    if piece in wire.FIXED_ACTIONS:
        return [wire.FIXED_ACTIONS[piece]]
    if kind == ofp.OFPAT_OUTPUT and word != TABLE:
        return [("output", word)]
    if kind == ofp.OFPAT_GROUP:
        return [("group", word)]
    if kind == ofp.OFPAT_SET_FIELD:
        return _set_field(piece[4:])
    if kind == ofp.OFPAT_PUSH_MPLS and word >> 16 == MPLS:
        return [("push_mpls", 0)]
    if kind == ofp.OFPAT_POP_MPLS:
        return [("pop", word >> 16)]
    if kind == ofp.OFPAT_SET_MPLS_TTL and piece[4] == _FULL_TTL[1]:
        return [_FULL_TTL]
    if kind in _PLAIN:
        return [(_PLAIN[kind], 0)]
    if kind == ofp.OFPAT_EXPERIMENTER and word == wire.NICIRA:
        subtype = int.from_bytes(piece[8:10], "big")
        own = _OWN[subtype](piece) if subtype in _OWN else None
        return [own] if own else _nicira(subtype, piece[10:])
    names = (name for name, number in vars(ofp).items() if name.startswith("OFPAT_") and number == kind)
    return [(UNKNOWN + next(names, f"type {kind}").removeprefix("OFPAT_").lower(), 0)]


def _nicira(subtype: int, body: bytes) -> list[_Step]:
    if subtype in (_RESUBMIT, _RESUBMIT_TABLE):
        port = _long_port(int.from_bytes(body[:2], "big"))
        table = body[2] if subtype == _RESUBMIT_TABLE else 255
        return [("share", port) if table == Table.SHARES and port != IN_PORT else ("resubmit", port << 8 | table)]
    if subtype == _LOAD:
        bits, header, value = struct.unpack_from("!HIQ", body)
        offset, width = bits >> 6, (bits & 63) + 1
        mask = EXACT if width == 8 * (header & 255) else (1 << width) - 1 << offset
        return _set(_FIELD_NAMES.get(header >> 9, str(header >> 9)), value << offset, mask)
    if subtype == _LOAD_MASKED:
        return _set_field(body)
    if subtype == _MULTIPATH:
        basis, last, bits, header = struct.unpack_from("!2xH4xH6xHI", body)
        if (last, bits, _FIELD_NAMES.get(header >> 9)) == (BUCKETS - 1, 31, "reg0"):
            return [("hash", basis)]
        return [(f"{UNKNOWN}multipath", 0)]
    if subtype == wire.CHECK_SIZE:
        size, lowest, header = struct.unpack_from("!HHI", body)
        if (lowest, _FIELD_NAMES.get(header >> 9)) == (0, TOO_LARGE):
            return [("check_size", size)]
    if subtype == _CONTROLLER:
        return [("output", ofp.OFPP_CONTROLLER)]
    if subtype in _NICIRA_PLAIN:
        return [(_NICIRA_PLAIN[subtype], 0)]
    return [(UNKNOWN + _NICIRA_NAMES.get(subtype, f"extension {subtype}"), 0)]


def _set_field(oxm: bytes) -> list[_Step]:
    header = int.from_bytes(oxm[:4], "big")
    value, mask = _value_and_mask(oxm[4 : 4 + (header & 255)], bool(header >> 8 & 1))
    return _set(_FIELD_NAMES.get(header >> 9, str(header >> 9)), value, mask)


def _set(name: str, value: int, mask: int) -> list[_Step]:
    if (name, mask) == ("mpls_label", EXACT):
        return [("swap", value)]
    if name not in _SETTABLE:
        return [(f"{UNKNOWN}set_field {name}", 0)]
    return [(name, value)] if mask == EXACT else [("mask", mask), (name, value)]


def _long_port(port: int) -> int:
    """Open vSwitch's own actions give the reserved ports in 16 bits."""
    return port | 0xFFFF0000 if port >= 0xFF00 else port
