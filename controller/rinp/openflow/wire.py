"""Entries as OpenFlow 1.3 messages, and back.

Ryu's classes encode each distinct action, once. Matches and message headers are packed here: they differ for every
flow, and building them as Ryu objects would take longer than all the rest of a flow's set-up.
"""

import struct
from collections.abc import Hashable, Iterator
from functools import lru_cache
from operator import lshift
from typing import Any

from rinp.openflow import framework
from rinp.pipeline.rules import (
    BUCKETS,
    EXACT,
    IN_PORT,
    MOVES,
    MPLS,
    POLICY_TABLES,
    TOO_LARGE,
    VLAN_TYPES,
    Action,
    Entry,
    Field,
    Group,
    GroupKey,
    Key,
    Meter,
    MeterKey,
    Rule,
    RuleKey,
    Table,
)

ofp: Any = framework.module("ofproto.ofproto_v1_3")
parser: Any = framework.module("ofproto.ofproto_v1_3_parser")

Message = tuple[int, bytes]
"""A message's type, and what follows its header."""

_FLOW_MOD = struct.Struct("!QQBBHHHIIIH2x")
_FLOW_STATS = struct.Struct("!HBx8xHHH6xQQQ2xH")
_METER_STATS = struct.Struct("!IH18xQIIQ")
_PACKET_OUT = struct.Struct("!IIH6x")
_PACKET_IN_MATCH, _IN_PORT_FIELD = struct.Struct("!26xHII"), 0x80000004
_MULTIPART_BODY = 16
_SYMMETRIC_L3L4_WITH_UDP = 3
_REPORTING = {Table.FLOWS, *POLICY_TABLES}
"""The tables whose rules report their removal: their loss cannot wait for an audit."""
_COPYING = Table.SOURCES, Table.NEIGHBOURS, Table.CHECKS
_LARGEST_FRAME_KBIT = 525
"""An IPv4 packet of 65,535 bytes in a frame. The kernel datapath meters TCP in pieces this large, whatever the MTU."""
NICIRA, CONNTRACK, METERED_COPY, CHECK_SIZE = 0x2320, 35, 37, 49
_ONF = 0x4F4E4600
_BUNDLE = struct.Struct("!IIIHH")
_BUNDLE_FLAGS = ofp.ONF_BF_ATOMIC | ofp.ONF_BF_ORDERED

# In the order that their prerequisites demand.
_FIELD_NAMES = (
    "in_port", "metadata", *(f"reg{number}" for number in range(9)), "eth_dst", "eth_src", "eth_type", "vlan_vid",
    "arp_op", "arp_spa", "arp_tpa", "arp_sha", "mpls_label", "mpls_tc", "mpls_bos", "ip_dscp", "ip_frag", "ip_proto",
    "ipv4_src", "ipv4_dst", "ipv6_src", "ipv6_dst", "icmpv4_type", "icmpv6_type", "ipv6_nd_target",
    "tcp_src", "tcp_dst", "udp_src", "udp_dst", "sctp_src", "sctp_dst", "ct_mark",
)  # fmt: skip
_NICIRA_NAMES = {"eth_src": "eth_src_nxm", "eth_dst": "eth_dst_nxm"}
_CHECK_SIZE = struct.Struct("!HHIHHHI6x")
_CONNTRACK = struct.Struct("!HHIHH4xHB5x")
_NO_TABLE = 255
_METERED_COPY = struct.Struct("!HHIH6xHHI")
_METER_PROPERTY = 5
_TCP_FLAGS, _ONF_ID = 0xFFFF << 7 | 42, _ONF.to_bytes(4, "big")
"""In OpenFlow 1.3 it is a field of the ONF, whose id comes before the value."""
_OXM = {field.name: (field.oxm_type, field.type.size) for field in ofp.oxm_types if field.name in _FIELD_NAMES}
_OXM["tcp_flags"] = _TCP_FLAGS, 2
_NAMES = {oxm: name for name, (oxm, _) in _OXM.items()}
_RANK = {name: rank for rank, name in enumerate(_FIELD_NAMES)}


@lru_cache(maxsize=1024)
def _blank_match(names: tuple[str, ...], masks: tuple[int, ...]) -> tuple[int, int, list[int]]:
    """The match with all values 0 as a number, its size in bytes, and how far to shift each value into it."""
    fields = []
    for place, name in enumerate(names):
        # A field that rinp never matches on, in a rule that someone else added, is named by its number and size.
        oxm, size = _OXM.get(name) or map(int, name.split("/"))
        fields.append((_RANK.get(name, len(_RANK) + oxm), place, oxm, size))
    body, ends = b"", [0] * len(names)
    for _, place, oxm, size in sorted(fields):
        mask = b"" if masks[place] == EXACT else masks[place].to_bytes(size, "big")
        owner = _ONF_ID if names[place] == "tcp_flags" else b""
        body += (oxm << 9 | bool(mask) << 8 | len(owner) + size + len(mask)).to_bytes(4, "big") + owner + bytes(size)
        ends[place], body = 4 + len(body), body + mask
    blank = struct.pack("!HH", ofp.OFPMT_OXM, 4 + len(body)) + body + bytes(-(4 + len(body)) % 8)
    return int.from_bytes(blank, "big"), len(blank), [8 * (len(blank) - end) for end in ends]


def _match(fields: tuple[Field, ...]) -> bytes:
    names, values, masks = zip(*fields, strict=True) if fields else ((), (), ())
    blank, size, shifts = _blank_match(names, masks)
    encoded: int = sum(map(lshift, values, shifts), blank)
    return encoded.to_bytes(size, "big")


@lru_cache(maxsize=4096)
def _read_field(encoded: bytes) -> Field:
    """Cached, so that matches share their fields."""
    header = int.from_bytes(encoded[:4], "big")
    if header >> 9 == _TCP_FLAGS:
        header, encoded = header - len(_ONF_ID), encoded[len(_ONF_ID) :]
    masked = header >> 8 & 1
    size = (header & 255) >> masked
    mask = int.from_bytes(encoded[4 + size :], "big") if masked else EXACT
    return _NAMES.get(header >> 9) or f"{header >> 9}/{size}", int.from_bytes(encoded[4 : 4 + size], "big"), mask


@lru_cache(maxsize=1 << 12)
def _read_match(body: bytes) -> tuple[Field, ...]:
    fields, offset = [], 0
    while offset < len(body):
        start, offset = offset, offset + 4 + body[offset + 3]
        fields.append(_read_field(body[start:offset]))
    return tuple(sorted(fields))


def _answer_arp() -> list[Any]:
    """Turn a unicast ARP request into the reply that confirms it, and send it back."""
    moves = [
        *(("eth_src", "eth_dst", 48), ("eth_dst", "eth_src", 48), ("arp_spa", "arp_tpa", 32)),
        *(("arp_tpa", "arp_spa", 32), ("eth_dst", "arp_sha", 48), ("eth_src", "arp_tha", 48)),
    ]
    pushes = [parser.NXActionStackPush(f"{source}_nxm", 0, bits) for source, _, bits in moves]
    pops = [parser.NXActionStackPop(f"{target}_nxm", 0, bits) for _, target, bits in reversed(moves)]
    return [*pushes, *pops, parser.OFPActionSetField(arp_op=2), parser.OFPActionOutput(IN_PORT, 0)]


def _ryu_actions(verb: str, value: int) -> list[Any]:
    match verb:
        case "output":
            return [parser.OFPActionOutput(value, ofp.OFPCML_NO_BUFFER if value == ofp.OFPP_CONTROLLER else 0)]
        case "group":
            return [parser.OFPActionGroup(value)]
        case "push":
            return [parser.OFPActionPushMpls(MPLS), *_ryu_actions("swap", value)]
        case "swap":
            return [parser.OFPActionSetField(mpls_label=value), parser.OFPActionSetMplsTtl(255)]
        case "pop":
            return [parser.OFPActionPopMpls(value)]
        case "decrement":
            return [parser.OFPActionDecMplsTtl()]
        case "hash":
            return [parser.NXActionMultipath(_SYMMETRIC_L3L4_WITH_UDP, value, 0, BUCKETS - 1, 0, 31, "reg0")]
        case "answer_arp":
            return _answer_arp()
        case "push_vlan":
            return [parser.OFPActionPushVlan(VLAN_TYPES[0])]
        case "pop_vlan":
            return [parser.OFPActionPopVlan()]
        case "exit":
            return [parser.NXActionExit()]
        case "resubmit":
            return [parser.NXActionResubmitTable(value >> 8 & 0xFFFF, value & 255)]
        case "share":
            return [parser.NXActionResubmitTable(value, Table.SHARES)]
        case "flag_source":
            return [parser.NXActionRegLoad(40 << 6, "eth_src_nxm", value)]
        case _ if verb in MOVES:
            source, lowest, target, target_lowest, bits = MOVES[verb]
            names = (_NICIRA_NAMES.get(name, name) for name in (source, target))
            return [parser.NXActionRegMove(*names, bits, lowest, target_lowest)]
        case "in_port":
            return [parser.OFPActionSetField(in_port_nxm=value)]
        case "eth_src" | "eth_dst":
            return [parser.OFPActionSetField(**{verb: value.to_bytes(6, "big").hex(":")})]
    return [parser.OFPActionSetField(**{verb: value})]


def _conntrack(verb: str, value: int) -> bytes:
    zone, table, marking = value, _NO_TABLE, b""
    if verb == "track":
        zone, table = divmod(value, 256)
    elif verb == "pin":
        zone, mark = divmod(value, 2**32)
        marking = struct.pack("!HHII4x", ofp.OFPAT_SET_FIELD, 16, _OXM["ct_mark"][0] << 9 | 4, mark)
    head = ofp.OFPAT_EXPERIMENTER, _CONNTRACK.size + len(marking), NICIRA, CONNTRACK
    return _CONNTRACK.pack(*head, verb == "pin", zone, table) + marking


def read_report(encoded: bytes) -> Action | None:
    """None unless it is the form that rinp sends."""
    report: Action = "report", int.from_bytes(encoded[-4:], "big")
    return report if _action(report) == encoded else None


def read_conntrack(encoded: bytes) -> Action | None:
    """None unless it is one of the forms that rinp sends."""
    zone, mark = _CONNTRACK.unpack_from(encoded)[-2], int.from_bytes(encoded[-8:-4], "big")
    forms: list[Action] = [("watch", zone), ("pin", zone << 32 | mark)]
    forms += [("track", zone << 8 | table) for table in (Table.ENDS, Table.PINS)]
    return next((form for form in forms if _conntrack(*form) == encoded), None)


@lru_cache(maxsize=1 << 15)
def _action(action: Action) -> bytes:
    if action[0] in ("push", "swap") and action[1]:
        # There are too many labels to cache them all. Each is the set-field's value in the encoding of label 0.
        blank = _action((action[0], 0))
        return blank[:-16] + action[1].to_bytes(4, "big") + blank[-12:]
    if action[0] == "check_size":  # Ryu has no class for it.
        result = _OXM[TOO_LARGE][0] << 9 | 4
        return _CHECK_SIZE.pack(ofp.OFPAT_EXPERIMENTER, _CHECK_SIZE.size, NICIRA, CHECK_SIZE, action[1], 0, result)
    if action[0] == "report":
        head = ofp.OFPAT_EXPERIMENTER, _METERED_COPY.size, NICIRA, METERED_COPY
        return _METERED_COPY.pack(*head, _METER_PROPERTY, 8, action[1])
    if action[0] in ("watch", "track", "pin"):
        return _conntrack(*action)
    encoded = b""
    for each in _ryu_actions(*action):
        buffer = bytearray()
        each.serialize(buffer, 0)
        encoded += buffer + bytes(-len(buffer) % 8)  # Ryu leaves the padding off stack actions.
    return encoded


ARP_ANSWER = _action(("answer_arp", 0))
_WITHOUT_CHOICE: list[Any] = [*((verb, 0) for verb in MOVES), ("flag_source", 0), ("flag_source", 1), ("exit", 0)]
FIXED_ACTIONS: dict[bytes, Action] = {_action(action): action for action in _WITHOUT_CHOICE}


@lru_cache(maxsize=1 << 13)
def _instructions(actions: tuple[Action, ...], goto: Table | None, meter: int) -> bytes:
    encoded = struct.pack("!HHI", ofp.OFPIT_METER, 8, meter) if meter else b""
    if actions:
        body = b"".join(map(_action, actions))
        encoded += struct.pack("!HH4x", ofp.OFPIT_APPLY_ACTIONS, 8 + len(body)) + body
    if goto is not None:
        encoded += struct.pack("!HHB3x", ofp.OFPIT_GOTO_TABLE, 8, goto)
    return encoded


def _group(group: Group) -> bytes:
    encoded = struct.pack("!BxI", ofp.OFPGT_FF, group.key.id)
    for port, actions in group.buckets:
        body = b"".join(map(_action, actions))
        encoded += struct.pack("!HHII4x", 16 + len(body), 0, port, ofp.OFPG_ANY) + body
    return encoded


def _meter(meter: Meter) -> bytes:
    unit, burst = ofp.OFPMF_PKTPS, meter.rate
    if meter.unit == "kbit":
        # A policed flow may burst for a fifth of a second. A frame that is larger than the burst would never pass.
        unit, burst = ofp.OFPMF_KBPS, meter.burst or max(meter.rate // 5, _LARGEST_FRAME_KBIT)
    return struct.pack("!HIHHII4x", unit | ofp.OFPMF_BURST, meter.key.id, ofp.OFPMBT_DROP, 16, meter.rate, burst)


def apply(entry: Entry, replace: bool) -> Message:
    if isinstance(entry, Rule):
        (table, priority, match), actions, goto, meter, cookie, idle, hard = entry
        flags = ofp.OFPFF_SEND_FLOW_REM if (idle or table in _REPORTING) and not hard else 0
        head = _FLOW_MOD.pack(cookie, 0, table, ofp.OFPFC_ADD, idle, hard, priority, ofp.OFP_NO_BUFFER, 0, 0, flags)
        return ofp.OFPT_FLOW_MOD, head + _match(match) + _instructions(actions, goto, meter)
    if isinstance(entry, Group):
        return ofp.OFPT_GROUP_MOD, struct.pack("!H", ofp.OFPGC_MODIFY if replace else ofp.OFPGC_ADD) + _group(entry)
    return ofp.OFPT_METER_MOD, struct.pack("!H", ofp.OFPMC_MODIFY if replace else ofp.OFPMC_ADD) + _meter(entry)


def delete(key: Key) -> Message:
    if isinstance(key, RuleKey):
        anywhere = ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY
        head = _FLOW_MOD.pack(0, 0, key.table, ofp.OFPFC_DELETE_STRICT, 0, 0, key.priority, *anywhere, 0)
        return ofp.OFPT_FLOW_MOD, head + _match(key.match)
    if isinstance(key, GroupKey):
        return ofp.OFPT_GROUP_MOD, struct.pack("!HBxI", ofp.OFPGC_DELETE, 0, key.id)
    return ofp.OFPT_METER_MOD, struct.pack("!HHI", ofp.OFPMC_DELETE, 0, key.id)


def bundle_control(bundle: int, verb: int) -> Message:
    """OpenFlow 1.4's bundles, as the ONF's extension brings them to 1.3."""
    body = _BUNDLE.pack(_ONF, ofp.ONF_ET_BUNDLE_CONTROL, bundle, verb, _BUNDLE_FLAGS)
    return ofp.OFPT_EXPERIMENTER, body


def bundle_add(bundle: int, message: bytes) -> Message:
    """`message` has its header, with the xid of the one that carries it."""
    head = _BUNDLE.pack(_ONF, ofp.ONF_ET_BUNDLE_ADD_MESSAGE, bundle, 0, _BUNDLE_FLAGS)
    return ofp.OFPT_EXPERIMENTER, head + message


def packet_out(frame: bytes, in_port: int, actions: tuple[Action, ...]) -> Message:
    return ofp.OFPT_PACKET_OUT, _before_frame(in_port, actions) + frame


@lru_cache(maxsize=1024)
def _before_frame(in_port: int, actions: tuple[Action, ...]) -> bytes:
    encoded = b"".join(map(_action, actions))
    return _PACKET_OUT.pack(ofp.OFP_NO_BUFFER, in_port, len(encoded)) + encoded


def read_packet_in(message: bytes) -> tuple[int, bytes, bool]:
    """The port that a frame arrived on, the frame, and whether it is a copy of one that the switch forwards."""
    length, first_field, port = _PACKET_IN_MATCH.unpack_from(message.ljust(_PACKET_IN_MATCH.size, b"\0"))
    if first_field != _IN_PORT_FIELD:
        port = next((value for name, value, _ in _read_match(message[28 : 24 + length]) if name == "in_port"), 0)
    return port, message[26 + length + -length % 8 :], message[15] in _COPYING


def request(kind: int, body: bytes = b"") -> Message:
    return ofp.OFPT_MULTIPART_REQUEST, struct.pack("!HH4x", kind, 0) + body


def request_rules(table: Table | None = None, without_cookie: bool = False) -> Message:
    number, mask = ofp.OFPTT_ALL if table is None else table, (2**64 - 1) * without_cookie
    body = struct.pack("!B3xII12xQ", number, ofp.OFPP_ANY, ofp.OFPG_ANY, mask)
    return request(ofp.OFPMP_FLOW, body + _match(()))


def fingerprint(entry: Entry) -> Hashable:
    """What `read_entries` gives for a switch that holds this entry."""
    if isinstance(entry, Rule):
        return (
            entry.cookie,
            entry.idle_timeout,
            entry.hard_timeout,
            _instructions(entry.actions, entry.goto, entry.meter),
        )
    return _group(entry) if isinstance(entry, Group) else _meter(entry)


def _records(reply: bytes) -> Iterator[bytes]:
    offset = _MULTIPART_BODY
    while length := int.from_bytes(reply[offset : offset + 2], "big"):
        yield reply[offset : offset + length]
        offset += length


def read_entries(kind: int, reply: bytes) -> Iterator[tuple[Key, Any]]:
    """The keys and fingerprints in a reply that lists rules, groups or meters."""
    for record in _records(reply):
        if kind == ofp.OFPMP_FLOW:
            _, table, priority, idle, hard, cookie, _, _, length = _FLOW_STATS.unpack_from(record)
            key = RuleKey(table, priority, _read_match(record[_FLOW_STATS.size : 48 + length]))
            yield key, (cookie, idle, hard, record[48 + length + -length % 8 :])
        else:
            number = int.from_bytes(record[4:8], "big")
            yield GroupKey(number) if kind == ofp.OFPMP_GROUP_DESC else MeterKey(number), record[2:]


def read_counters(reply: bytes, flows: dict[int, int], rules: dict[RuleKey, tuple[int, int]]) -> None:
    """This meets every flow every few seconds, so it copies no record."""
    offset, unpack, of_flows = _MULTIPART_BODY, _FLOW_STATS.unpack_from, int(Table.FLOWS)
    while offset < len(reply):
        size, table, priority, _, _, cookie, packets, octets, length = unpack(reply, offset)
        if table == of_flows:
            flows[cookie] = flows.get(cookie, 0) + octets
        else:
            match = _read_match(reply[offset + _FLOW_STATS.size : offset + 48 + length])
            rules[RuleKey(table, priority, match)] = packets, octets
        offset += size or len(reply)


def read_port_counters(reply: bytes) -> Iterator[tuple[int, int, int]]:
    """Each port with the bytes that it has sent, and the packets that it has dropped in sending."""
    yield from struct.iter_unpack("!I28xQ8xQ56x", reply[_MULTIPART_BODY:])


def read_meters(reply: bytes) -> Iterator[tuple[int, tuple[float, int, int]]]:
    """Each meter with its age in seconds, the bytes that it has been given, and the packets that it has dropped."""
    offset = _MULTIPART_BODY
    while offset + _METER_STATS.size <= len(reply):
        number, size, octets, seconds, nanoseconds, dropped = _METER_STATS.unpack_from(reply, offset)
        yield number, (seconds + nanoseconds / 1e9, octets, dropped)
        offset += size or len(reply)


def removed_key(message: Any) -> RuleKey:
    length = int.from_bytes(message.buf[50:52], "big")
    return RuleKey(message.table_id, message.priority, _read_match(bytes(message.buf[52 : 48 + length])))
