"""The load generator: a scenario's switches and hosts, played over real OpenFlow connections on loopback."""

import math
import random
import selectors
import socket
import struct
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from ipaddress import IPv4Address
from typing import NamedTuple

from rinp.control.base import frames, neighbours, packets
from rinp.evaluation.bench.measure import BenchError
from rinp.formats.text import without_collector
from rinp.model.scenario import Scenario
from rinp.pipeline.cookies import REFUSED
from rinp.pipeline.macs import BROADCAST, CONTROLLER_MAC
from rinp.pipeline.punts import PROBE_PORT
from rinp.pipeline.rules import ARP, IPV4, LLDP, Table
from rinp.pipeline.selector import Selector

PORT = 5004
"""The destination port of every flow."""

_HELLO, _ECHO, _FEATURES, _PACKET_IN, _FLOW_REMOVED, _PACKET_OUT = 0, 2, 5, 10, 11, 13
_FLOW_MOD, _GROUP_MOD, _MULTIPART, _BARRIER, _METER_MOD = 14, 15, 18, 20, 29
_RULES, _GROUPS, _METERS, _METER_FEATURES, _PORTS = 1, 7, 10, 11, 13
_HEADER = struct.Struct("!BBHI")
_RULE = struct.Struct("!Q8xBBHHH18xH")
_EXPERIMENTER, _PORT_STATUS, _ROLE_REQUEST = 4, 12, 24
_ROLE, _EQUAL, _MASTER = struct.Struct("!I4xQ"), 1, 2
_IN_BUNDLE = 16 + _HEADER.size
"""Where the rule starts, in a message that adds one to a bundle."""
_GATEWAY_MAC = 0x02_00_00_00_00_FF
_LARGEST_FRAME = 1614
_DEADLINE = 300.0
_SOURCE_PORT = bytes.fromhex("80001e02")
"""What comes before a UDP source port in a match."""
_SENT_ON, _CONFIRMED = "its first packet is sent on", "its ingress rule is confirmed"


class _Machine(NamedTuple):
    switch: "_Switch"
    port: int
    ip: int


class _Switch:
    """Keeps what it is told, so that audits and counters cost the controller what they do on a real switch."""

    def __init__(self, dpid: int) -> None:
        self.dpid = dpid
        self.ports: list[tuple[_Switch, int] | _Machine] = []
        self.rules: defaultdict[int, dict[tuple[int, bytes], tuple[int, int, bytes]]] = defaultdict(dict)
        self.others: dict[int, dict[bytes, bytes]] = {_GROUP_MOD: {}, _METER_MOD: {}}
        self.socket = socket.socket()
        self.received, self.unsent = b"", bytearray()
        self.role, self.generation, self.is_read = _EQUAL, 0, False
        self.unconfirmed: list[bytes] = []
        """The source ports of the flows whose ingress rules have come since the last barrier."""

    def listing(self, kind: int, request: bytes) -> Iterator[bytes]:
        if kind == _PORTS:
            for port in range(1, len(self.ports) + 1):
                yield struct.pack("!I12x16s24xI4x", port, b"port%d" % port, 10_000_000)
        elif kind == _METER_FEATURES:
            yield struct.pack("!IIIBB2x", 1 << 16, 2, 15, 1, 0)
        elif kind in (_GROUPS, _METERS):
            for body in self.others[_GROUP_MOD if kind == _GROUPS else _METER_MOD].values():
                yield struct.pack("!H", len(body) + 2) + body
        elif kind == _RULES:
            self.is_read = True
            wanted, mask = struct.unpack_from("!QQ", request, 16)
            for table in list(self.rules) if request[0] == 0xFF else [request[0]]:
                for (priority, match), (cookie, idle, instructions) in self.rules[table].items():
                    if cookie & mask == wanted:
                        length = 48 + len(match) + len(instructions)
                        yield struct.pack("!HB9xHH8xQ16x", length, table, priority, idle, cookie) + match + instructions


class Load:
    """Every loop ends after a count of flows, or at a deadline."""

    def __init__(self, scenario: Scenario, port: int, awaits_barriers: bool) -> None:
        """A set-up ends with its packet-out. With `awaits_barriers`, its ingress rule must be confirmed as well."""
        self._steps = {_SENT_ON, _CONFIRMED} if awaits_barriers else {_SENT_ON}
        by_name = {name: _Switch(dpid) for name, dpid in scenario.dpids().items()}
        self._switches = list(by_name.values())
        for link in scenario.links:
            one, other = by_name[link.source], by_name[link.target]
            one.ports.append((other, len(other.ports) + 1))
            other.ports.append((one, len(one.ports)))
        machines = []
        for at, ip in [(host.at, host.ip) for host in scenario.hosts] + [(box.at, box.ip) for box in scenario.compute]:
            machines.append(_Machine(by_name[at], len(by_name[at].ports) + 1, int(IPv4Address(ip))))
            by_name[at].ports.append(machines[-1])
        self._hosts = machines[: len(scenario.hosts)]
        self._compute = {
            host.name: each for host, each in zip(scenario.compute, machines[len(self._hosts) :], strict=True)
        }
        self.gates_written = 0
        """How many rules that let a flow in have been added or replaced."""
        self.refusals: int | None = None
        """How many flows the controller has refused. While it is None, a refusal is an error."""
        self.last_change = time.monotonic()
        self.claimed = math.inf
        """When the controller first asked to be a switch's master."""
        self.beside: Load | None = None
        """Served whenever this one is."""
        self._random, self._sent = random.Random(0), 0
        self._started: dict[bytes, tuple[float, set[str]]] = {}
        """By source port: when each flow under way began, and the steps that it still lacks."""
        self._last_to_confirm: _Switch | None = None
        self._is_echoed = False
        self._latencies: list[float] = []
        self._writers: set[_Switch] = set()
        self._selector = selectors.DefaultSelector()
        for switch in self._switches:
            switch.socket.connect(("127.0.0.1", port))
            switch.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            switch.socket.setblocking(False)
            self._selector.register(switch.socket, selectors.EVENT_READ, switch)
            self._send(switch, _HELLO)
            self._turn(0.002)

    def close(self) -> None:
        self._selector.close()
        for switch in self._switches:
            switch.socket.close()

    def play_switches_of(self, other: "Load") -> None:
        """Be the same switches' connections to another controller, with the same tables and no flow repeated."""
        self._random, self._sent = other._random, other._sent
        for switch, same in zip(self._switches, other._switches, strict=True):
            switch.rules, switch.others = same.rules, same.others

    def is_read(self) -> bool:
        """Whether the controller has asked every switch for its rules."""
        return all(switch.is_read for switch in self._switches)

    def count(self, *tables: Table) -> int:
        """The rules in these tables of all switches; with none named, all entries."""
        if tables:
            return sum(len(switch.rules[table]) for switch in self._switches for table in tables)
        return sum(sum(map(len, each.rules.values())) + sum(map(len, each.others.values())) for each in self._switches)

    def serve(self, until: Callable[[], bool], what: str, interval: float = 0.05) -> None:
        deadline, next_look = time.monotonic() + _DEADLINE, 0.0
        while (now := time.monotonic()) < next_look or not until():
            if now > deadline:
                raise BenchError(f"gave up waiting for {what}")
            next_look = now + interval if now >= next_look else next_look
            self._turn(0.01)

    def settle(self, quiet: float) -> None:
        """Serve until no table has changed for so many seconds."""
        self.last_change = time.monotonic()
        self.serve(lambda: time.monotonic() - self.last_change > quiet, "the tables to settle")

    def introduce_gateway(self) -> None:
        """Let a learning switch learn where frames go, so that it installs a rule for each, as it does for a flow."""
        for switch in self._switches:
            self._packet_in(switch, 1, frames.ethernet(BROADCAST, _GATEWAY_MAC, 0x9000, b""))

    @without_collector()  # The generator's own pauses would count as the controller's.
    def start_flows(self, count: int, window: int = 256, interval: float = 0.0) -> list[float]:
        """Send the first packets of new flows, and return how long each took to be set up."""
        self._latencies, due, left = [], time.monotonic(), count
        deadline, refused_before = due + _DEADLINE, self.refusals or 0
        while len(self._latencies) + (refused := (self.refusals or 0) - refused_before) < count:
            now = time.monotonic()
            if now > deadline:
                raise BenchError(f"only {len(self._latencies)} of {count} flows were set up")
            while left and due <= now and len(self._started) - refused < window:
                source, target = self._random.sample(self._hosts, 2)
                self._sent, left, due = self._sent + 1, left - 1, due + interval
                packet = Selector(source.ip, target.ip, 17, 1 + self._sent % 65_535, PORT)
                frame = packets.udp(_GATEWAY_MAC, _mac(source), packet)
                self._started[frame[34:36]] = time.monotonic(), set(self._steps)
                self._packet_in(source.switch, source.port, frame)
            self._turn(max(due - time.monotonic(), 0.0) if left and interval else 0.01)
        self._started.clear()
        self._wait_for_controller()
        return self._latencies

    def _wait_for_controller(self) -> None:
        """Until it has handled the last confirmation, which an echo that is sent after that shows."""
        if self._last_to_confirm:
            self._send(self._last_to_confirm, _ECHO)
            self._last_to_confirm, self._is_echoed = None, False
            self.serve(lambda: self._is_echoed, "an echo", interval=0)

    def _advance(self, source_port: bytes, step: str) -> None:
        if flow := self._started.get(source_port):
            began, steps = flow
            steps.discard(step)
            if not steps:
                del self._started[source_port]
                self._latencies.append(time.monotonic() - began)

    def end_flows(self, newest: int | None = None, share: float = 1.0) -> None:
        """Every flow goes idle, or so many of the newest; each only with the probability `share`."""
        cookies = (rule[0] for switch in self._switches for rule in switch.rules[Table.FLOWS].values())
        least = sorted(cookies)[-newest] if newest else 0
        for switch in self._switches:
            table = switch.rules[Table.FLOWS]
            for (priority, match), (cookie, idle, _) in list(table.items()):
                if idle and cookie >= least and (share == 1 or self._random.random() < share):
                    del table[priority, match]
                    self._send(switch, _FLOW_REMOVED, struct.pack("!QHBB28x", cookie, priority, 0, Table.FLOWS) + match)
            self._turn(0)

    def unplug(self, compute: str) -> None:
        """A compute host's port goes down."""
        switch, port, _ = self._compute[compute]
        self._send(switch, _PORT_STATUS, struct.pack("!B7xI12x16s4xI16xI4x", 2, port, b"port%d" % port, 1, 10_000_000))

    def _turn(self, timeout: float) -> None:
        if self.beside:
            self.beside._turn(0)
        self._write()
        for key, _ in self._selector.select(0.001 if self._writers else timeout):
            switch = key.data
            if not (arrived := switch.socket.recv(1 << 18)):
                raise BenchError("the controller closed a connection")
            data, offset = switch.received + arrived, 0
            while len(data) - offset >= _HEADER.size:
                _, kind, length, xid = _HEADER.unpack_from(data, offset)
                if len(data) - offset < length:
                    break
                self._handle(switch, kind, xid, data[offset + _HEADER.size : offset + length])
                offset += length
            switch.received = data[offset:]
        self._write()

    def _write(self) -> None:
        for switch in list(self._writers):
            try:
                del switch.unsent[: switch.socket.send(switch.unsent)]
            except BlockingIOError:
                continue
            if not switch.unsent:
                self._writers.remove(switch)

    def _handle(self, switch: _Switch, kind: int, xid: int, body: bytes) -> None:
        if kind == _FLOW_MOD:
            self._change_rule(switch, body)
        elif kind == _EXPERIMENTER and len(body) > _IN_BUNDLE:
            self._change_rule(switch, body[_IN_BUNDLE:])
        elif kind == _PACKET_OUT:
            self._packet_out(switch, int.from_bytes(body[20:24], "big"), body[16 + int.from_bytes(body[8:10], "big") :])
        elif kind in (_BARRIER, _ECHO):
            self._send(switch, kind + 1, body, xid)
            while kind == _BARRIER and switch.unconfirmed:
                self._advance(switch.unconfirmed.pop(), _CONFIRMED)
                self._last_to_confirm = switch
        elif kind == _ECHO + 1:
            self._is_echoed = True
        elif kind == _ROLE_REQUEST:
            if (asked := _ROLE.unpack(body))[0]:
                switch.role, switch.generation = asked
            self.claimed = min(self.claimed, time.monotonic() if switch.role == _MASTER else math.inf)
            self._send(switch, kind + 1, _ROLE.pack(switch.role, switch.generation), xid)
        elif kind == _FEATURES:
            self._send(switch, kind + 1, struct.pack("!QIB11x", switch.dpid, 0, 254), xid)
        elif kind in switch.others and body[1] == 2:
            switch.others[kind].pop(body[4:8], None)
        elif kind in switch.others:
            switch.others[kind][body[4:8]] = body[2:]
        elif kind == _MULTIPART:
            part = bytearray()
            for record in switch.listing(int.from_bytes(body[:2], "big"), body[8:]):
                if len(part) + len(record) > 65_000:
                    self._send(switch, kind + 1, body[:2] + b"\0\1\0\0\0\0" + part, xid)
                    part.clear()
                part += record
            self._send(switch, kind + 1, body[:2] + bytes(6) + part, xid)

    def _change_rule(self, switch: _Switch, body: bytes) -> None:
        cookie, table, command, idle, _, priority, length = _RULE.unpack_from(body)
        if cookie == REFUSED:
            if self.refusals is None:
                raise BenchError("the controller refused a flow")
            self.refusals += 1
            return
        end, self.last_change = 40 + length + -length % 8, time.monotonic()
        if command:
            switch.rules[table].pop((priority, body[40:end]), None)
        else:
            switch.rules[table][priority, body[40:end]] = cookie, idle, body[end:]
            self.gates_written += table == Table.FLOWS
            if table == Table.FLOWS and (place := body.rfind(_SOURCE_PORT, 40, end)) > 0:
                switch.unconfirmed.append(body[place + 4 : place + 6])

    def _packet_out(self, switch: _Switch, port: int, frame: bytes) -> None:
        ethertype = frame[12] << 8 | frame[13]
        if ethertype == IPV4 and int.from_bytes(frame[36:38], "big") == PORT:
            self._advance(frame[34:36], _SENT_ON)
            return
        peer = switch.ports[port - 1] if port <= len(switch.ports) else None
        if not isinstance(peer, _Machine):
            if peer and ethertype == LLDP and peer[0].rules[Table.PUNT] and len(frame) <= _LARGEST_FRAME:
                self._packet_in(*peer, frame)
        elif ethertype == ARP and int.from_bytes(frame[38:42], "big") == peer.ip:
            self._packet_in(
                switch, port, neighbours.frame(neighbours.Message(False, _mac(peer), peer.ip, 0), CONTROLLER_MAC)
            )
        elif ethertype == IPV4 and int.from_bytes(frame[36:38], "big") == PROBE_PORT:
            self._packet_in(switch, port, frame)

    def _packet_in(self, switch: _Switch, port: int, frame: bytes) -> None:
        head = struct.pack("!IHBB8xHHII6x", 0xFFFFFFFF, len(frame), 1, Table.PUNT, 1, 12, 0x80000004, port)
        self._send(switch, _PACKET_IN, head + frame)

    def _send(self, switch: _Switch, kind: int, body: bytes = b"", xid: int = 0) -> None:
        switch.unsent += _HEADER.pack(4, kind, _HEADER.size + len(body), xid) + body
        self._writers.add(switch)


def _mac(machine: _Machine) -> int:
    return 0x02 << 40 | machine.ip
