"""One switch's connection, as the controller's channel to it."""

import socket
import struct
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import eventlet

from rinp.control.base.tasks import Steps
from rinp.control.switches.channel import MeterReading, MeterReadings, Reading
from rinp.openflow import decode, wire
from rinp.openflow.sockets import SwitchSocket
from rinp.openflow.wire import Message, ofp
from rinp.pipeline.cookies import REFUSED
from rinp.pipeline.rules import CONTROLLER, TABLE, Action, Entry, Key, Rule, RuleKey, Table

_Later = Callable[[Callable[[], None]], None]
_HEADER = struct.Struct("!BBHI")
_VERSION: int = ofp.OFP_VERSION
_TO_TABLE: tuple[Action, ...] = (("output", TABLE),)
_SLICE = 25
_MOST_UNSENT = 64 << 20
"""Bytes that may wait for a switch that does not read. Past that it is disconnected, and mended when it returns."""


@dataclass(slots=True)
class _Bundle:
    id: int
    done: Callable[[str | None], None]
    xids: set[int] = field(default_factory=set)
    refusal: str | None = None


class Connection:
    """Gathers messages, and hands them to Ryu in one piece once the state that they come from is stored."""

    def __init__(self, datapath: Any, wake: _Later, when_stored: _Later = lambda then: then()) -> None:
        self.datapath, self._wake, self._when_stored = datapath, wake, when_stored
        self.meters = self.is_closed = False
        self.readers: dict[int, Callable[[int, bytes], None]] = {}
        """Who reads the raw replies to each request that is under way."""
        self._unsent, self._stored = bytearray(), bytearray()
        self._waiting = False
        self._bundle: _Bundle | None = None
        self._changes: dict[int, Key] = {}
        self._barriers: deque[tuple[int, Callable[[], None], dict[int, Key]]] = deque()

    def greet(self, done: Callable[[], None]) -> None:
        """Make fragments read as having no ports, and ask whether there are meters."""

        def read(_: int, reply: bytes) -> None:
            self.meters = any(reply[16:20])

        self._send((ofp.OFPT_SET_CONFIG, struct.pack("!HH", ofp.OFPC_FRAG_NORMAL, ofp.OFPCML_NO_BUFFER)))
        self._ask([wire.request(ofp.OFPMP_METER_FEATURES)], read, done)

    def apply(self, entry: Entry, replace: bool = False) -> None:
        self._changes[self._send(wire.apply(entry, replace))] = entry.key

    def delete(self, key: Key) -> None:
        self._send(wire.delete(key))

    def bundle(self, changes: Mapping[RuleKey, Rule | None], done: Callable[[str | None], None]) -> Steps:
        """One at a time. Deletions go first, to make room."""
        bundle = self._bundle = _Bundle(self._next_xid(), done)
        bundle.xids.add(self._send(wire.bundle_control(bundle.id, ofp.ONF_BCT_OPEN_REQUEST)))
        for number, (key, rule) in enumerate(sorted(changes.items(), key=lambda change: change[1] is not None)):
            kind, body = wire.apply(rule, replace=False) if rule else wire.delete(key)
            inner = _HEADER.pack(ofp.OFP_VERSION, kind, _HEADER.size + len(body), self._next_xid()) + body
            bundle.xids.add(self._send(wire.bundle_add(bundle.id, inner)))
            if number % _SLICE == _SLICE - 1:
                yield
        # A switch would commit the bundle without a message that it has refused to add.
        self.barrier(lambda: self._close_bundle(bundle))

    def refuses_bundle(self, xid: int, reason: str) -> bool:
        """Take in an error, if it is about the bundle that is under way."""
        if self._bundle is None or xid not in self._bundle.xids:
            return False
        self._bundle.refusal = self._bundle.refusal or reason
        return True

    def send_frame(self, frame: bytes, port: int) -> None:
        self._send(wire.packet_out(frame, CONTROLLER, (("output", port),)))

    def resubmit(self, frame: bytes, in_port: int, actions: Sequence[Action] = ()) -> None:
        self._send(wire.packet_out(frame, in_port, tuple(actions) or _TO_TABLE))

    def barrier(self, done: Callable[[], None]) -> None:
        self._barriers.append((self._send((ofp.OFPT_BARRIER_REQUEST, b"")), done, self._changes))
        self._changes = {}

    def fingerprint(self, entry: Entry) -> Hashable:
        return wire.fingerprint(entry)

    def read_shared(self, done: Callable[[Mapping[Key, Hashable]], None]) -> None:
        self.read_tables(done, without_cookie=True)

    def read_tables(self, done: Callable[[Mapping[Key, Hashable]], None], without_cookie: bool = False) -> None:
        found: dict[Key, Hashable] = {}

        def read(kind: int, reply: bytes) -> None:
            found.update(entry for entry in wire.read_entries(kind, reply) if entry[1][0] != REFUSED)

        requests = [wire.request_rules(None, without_cookie), wire.request(ofp.OFPMP_GROUP_DESC)]
        if self.meters:
            requests.append(wire.request(ofp.OFPMP_METER_CONFIG, struct.pack("!I4x", ofp.OFPM_ALL)))
        self._ask(requests, read, lambda: done(found))

    def read_entries(self, done: Callable[[Iterable[Entry]], None]) -> None:
        replies: list[tuple[int, bytes]] = []
        self._ask(
            [wire.request_rules(), wire.request(ofp.OFPMP_GROUP_DESC)],
            lambda kind, reply: replies.append((kind, reply)),
            lambda: done(entry for reply in replies for entry in decode.entries(*reply)),
        )

    def read_counters(self, tables: Iterable[Table], done: Callable[[Reading], None]) -> None:
        ports: dict[int, int] = {}
        flows: dict[int, int] = {}
        rules: dict[RuleKey, tuple[int, int]] = {}
        unsent: dict[int, int] = {}

        def read(kind: int, reply: bytes) -> None:
            if kind == ofp.OFPMP_PORT_STATS:
                for port, sent, dropped in wire.read_port_counters(reply):
                    ports[port], unsent[port] = sent, dropped
            else:
                wire.read_counters(reply, flows, rules)

        of_ports = wire.request(ofp.OFPMP_PORT_STATS, struct.pack("!I4x", ofp.OFPP_ANY))
        self._ask(
            [of_ports, *map(wire.request_rules, tables)], read, lambda: done(Reading(ports, flows, rules, unsent))
        )

    def read_meters(self, numbers: Iterable[int], done: Callable[[MeterReadings], None]) -> None:
        found: dict[int, MeterReading] = {}

        def read(_: int, reply: bytes) -> None:
            found.update((number, MeterReading(*counts)) for number, counts in wire.read_meters(reply))

        requests = [wire.request(ofp.OFPMP_METER, struct.pack("!I4x", number)) for number in numbers]
        self._ask(requests, read, lambda: done(found))

    def close(self) -> None:
        """Ryu then sees the end of the connection, and reports it like any other."""
        self.is_closed = True
        self._unsent.clear()
        self._stored.clear()
        with suppress(OSError):
            self.datapath.socket.shutdown(socket.SHUT_RDWR)

    def barrier_answered(self, xid: int) -> None:
        if self._barriers and self._barriers[0][0] == xid:
            self._barriers.popleft()[1]()

    def subject_of(self, xid: int) -> Key | None:
        """The entry that a message was about."""
        return (self._barriers[0][2] if self._barriers else self._changes).get(xid)

    def _close_bundle(self, bundle: _Bundle) -> None:
        verb = ofp.ONF_BCT_DISCARD_REQUEST if bundle.refusal else ofp.ONF_BCT_COMMIT_REQUEST
        bundle.xids.add(self._send(wire.bundle_control(bundle.id, verb)))
        self.barrier(lambda: bundle.done(bundle.refusal))

    def _next_xid(self) -> int:
        xid: int = (self.datapath.xid + 1) & 0xFFFFFFFF
        return xid

    def _ask(self, requests: list[Message], read: Callable[[int, bytes], None], done: Callable[[], None]) -> None:
        """The barrier marks the end of the replies, even if a request is refused."""
        xids = [self._send(each) for each in requests]
        self.readers.update(dict.fromkeys(xids, read))

        def finish() -> None:
            for xid in xids:
                del self.readers[xid]
            done()

        self.barrier(finish)

    def _send(self, message: Message) -> int:
        kind, body = message
        datapath, unsent = self.datapath, self._unsent
        xid: int = (datapath.xid + 1) & 0xFFFFFFFF
        datapath.xid = xid
        if not unsent:
            self._wake(self._write)
        unsent += _HEADER.pack(_VERSION, kind, _HEADER.size + len(body), xid)
        unsent += body
        return xid

    def _write(self) -> None:
        data, self._unsent = self._unsent, bytearray()
        self._when_stored(partial(self._hand_over, data))

    def _hand_over(self, data: bytearray) -> None:
        queue = self.datapath.send_q
        self._stored += data
        if len(self._stored) > _MOST_UNSENT:
            self.close()
        elif queue is None or self.is_closed:
            self._stored.clear()
        elif (queued := queue.qsize()) < queue.maxsize // 2:
            data, self._stored = self._stored, bytearray()
            # While Ryu's sender waits at an empty queue, it has nothing that must go first.
            if not queued and queue.getting() and isinstance(self.datapath.socket, SwitchSocket):
                del data[: self.datapath.socket.send_at_once(data)]
            if data:
                self.datapath.send(data)
        elif not self._waiting:
            # Ryu would block the caller until this switch catches up.
            self._waiting = True
            eventlet.spawn_after(0.005, self._try_again)

    def _try_again(self) -> None:
        self._waiting = False
        self._wake(self._write)
