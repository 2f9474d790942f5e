"""A real Controller among simulated switches and hosts, on a clock that the test turns.

Messages wait in each switch's queues until `exchange` delivers them, so a test can stop in the middle of an install.
Data packets go through the switches' own tables, by the tracer that the live tests hold to Open vSwitch.
"""

from collections import Counter, deque
from dataclasses import dataclass, field
from itertools import count
from math import inf

from rinp.control.base import frames, neighbours, packets
from rinp.control.controller import Controller
from rinp.control.planning import job
from rinp.control.service.operations import Operations
from rinp.control.state.store import IN_MEMORY, Store
from rinp.control.switches.channel import MeterReading, Port, Reading
from rinp.control.switches.mirror import LINGER
from rinp.model import addresses
from rinp.model.scenario import Scenario
from rinp.pipeline.cookies import REFUSED
from rinp.pipeline.lookup import Headers
from rinp.pipeline.macs import GROUP_BIT
from rinp.pipeline.rules import IPV4, IPV6, LLDP, TAGGED, GroupKey, MeterKey, Rule, RuleKey, Table, exact
from rinp.pipeline.selector import Selector
from rinp.pipeline.switching import LENGTH
from rinp.pipeline.trace import Tracer, headers_of

SECRET = b"shared"
STEP = 0.125


def ring(**changes):
    """a - b - c - d - a, with hosts at a and c, and compute hosts at b and d."""
    return Scenario.model_validate(
        {
            "version": 1,
            "switches": ["a", "b", "c", "d"],
            "links": [{"from": one, "to": other, "capacity": 100} for one, other in ["ab", "bc", "cd", "da"]],
            "hosts": [{"name": "alice", "at": "a", "ip": "10.0.0.1"}, {"name": "carol", "at": "c", "ip": "10.0.0.3"}],
            "compute": [
                {"name": "north", "at": "b", "ip": "10.0.0.102", "capacity": 20},
                {"name": "south", "at": "d", "ip": "10.0.0.104", "capacity": 20},
            ],
            "classes": [video()],
        }
        | changes
        | {"controller": {"replan_interval": 0} | changes.get("controller", {})}
    )


def video(**changes):
    chain = [{"function": "firewall", "work": 2}]
    return {"name": "video", "match": {"protocol": "udp", "dst_port": 5004}, "rate": 4, "chain": chain} | changes


@dataclass
class Machine:
    ip: int
    at: tuple[int, int]
    mac: int
    forwards: bool = False
    alive: bool = True
    heard: list[bytes] = field(default_factory=list)
    more: set[tuple[int, int]] = field(default_factory=set)
    """Its other addresses, each with its VLAN."""

    def has(self, ip, vlan=0):
        return (ip, vlan) == (self.ip, 0) or (ip, vlan) in self.more


@dataclass
class Box:
    """An inline appliance: a bridge that learns, and that passes no frame for LLDP's own address."""

    ends: tuple[tuple[int, int], tuple[int, int]]
    capacity: object
    alive: bool = True
    blocks: object = lambda at, frame: False
    heard: list[bytes] = field(default_factory=list)
    seen: dict[int, tuple[int, int]] = field(default_factory=dict)

    def other(self, end):
        return self.ends[end == self.ends[0]]

    def passes(self, at, src, dst):
        self.seen[src] = at
        return self.alive and self.seen.get(dst) != at and dst != 0x0180C200000E


class Switch:
    """A switch's tables, and its end of the Channel."""

    def __init__(self, network, dpid):
        self.network, self.dpid = network, dpid
        self.ports, self.entries, self.counts = {}, {}, Reading({}, {}, {}, {})
        self.inbox, self.outbox = deque(), deque()
        self.connected, self.powered, self.meters, self.deaf = False, True, True, False
        self.refuses = lambda entry: False
        self.room = {}
        """The most rules that a table takes."""
        self.writes, self.meter_counts = 0, {}

    def add_port(self, number=None):
        number = number or next(each for each in count(1) if each not in self.ports)
        self.ports[number] = True
        return self.dpid, number

    def rules(self, *tables):
        return [each for each in self.entries.values() if isinstance(each, Rule) and each.key.table in tables]

    def punt(self, port, frame, is_copy=False):
        if self.connected and RuleKey(Table.PUNT, 1, exact(in_port=port)) in self.entries:
            self.outbox.append(lambda: self.network.controller.packet_in(self.dpid, port, frame, is_copy))

    def apply(self, entry, replace=False):
        self.inbox.append(lambda: self._apply(entry, replace))

    def _fits(self, entry, entries):
        if not isinstance(entry, Rule) or entry.key in entries or entry.key.table not in self.room:
            return not self.refuses(entry)
        return (
            sum(isinstance(key, RuleKey) and key.table == entry.key.table for key in entries)
            < self.room[entry.key.table]
        )

    def bundle(self, changes, done):
        def commit():
            self.writes += len(changes)
            entries = {key: each for key, each in self.entries.items() if changes.get(key, each)}
            for rule in filter(None, changes.values()):
                if not self._fits(rule, entries):
                    return self.outbox.append(lambda: done("its table is full"))
                entries[rule.key] = rule
            self.entries.clear()
            self.entries.update(entries)
            self.network.changed(self)
            return self.outbox.append(lambda: done(None))

        yield
        self.inbox.append(commit)

    def _apply(self, entry, replace):
        self.writes += 1
        if isinstance(entry, Rule):
            needs = [GroupKey(value) for verb, value in entry.actions if verb == "group"]
            valid = all(key in self.entries for key in needs + [MeterKey(entry.meter)] * bool(entry.meter))
        else:
            valid = replace == (entry.key in self.entries)
        if valid and self._fits(entry, self.entries):
            self.entries[entry.key] = entry
            self.network.changed(self)
        else:
            reason = "its table is full" if valid else "it is invalid"
            self.outbox.append(lambda: self.network.controller.rejected(self.dpid, entry.key, reason))

    def delete(self, key):
        self.inbox.append(lambda: self._delete(key))

    def _delete(self, key):
        self.writes += 1
        self.entries.pop(key, None)
        for rule in self.rules(*Table) if not isinstance(key, RuleKey) else ():
            if ("group", key.id) in rule.actions if isinstance(key, GroupKey) else rule.meter == key.id:
                del self.entries[rule.key]
        self.network.changed(self)

    def send_frame(self, frame, port):
        self.inbox.append(lambda: self.network.transmit((self.dpid, port), frame))

    def resubmit(self, frame, in_port, actions=()):
        self.inbox.append(lambda: self.network.carry((self.dpid, in_port), frame, actions))

    def barrier(self, done):
        self.inbox.append(lambda: self.outbox.append(done))

    def read_tables(self, done):
        def read():
            found = {key: each for key, each in self.entries.items() if getattr(each, "cookie", 0) != REFUSED}
            self.outbox.append(lambda: done(found))

        self.inbox.append(read)

    def read_shared(self, done):
        self.read_tables(lambda found: done({k: each for k, each in found.items() if not getattr(each, "cookie", 0)}))

    def read_entries(self, done):
        def read():
            found = [each for key, each in self.entries.items() if not isinstance(key, MeterKey)]
            self.outbox.append(lambda: done(found))

        self.inbox.append(read)

    def fingerprint(self, entry):
        return entry

    def read_counters(self, tables, done):
        rules = {key: counts for key, counts in self.counts.rules.items() if key.table in tables}
        reading = Reading(dict(self.counts.ports), dict(self.counts.flows), rules, dict(self.counts.unsent))
        self.barrier(lambda: done(reading))

    def read_meters(self, numbers, done):
        readings = {number: self.meter_counts.get(number, MeterReading(0, 0, 0)) for number in numbers}
        self.barrier(lambda: done(readings))

    def close(self):
        self.network.disconnect(self.dpid)


class Solver:
    """Runs the real job in this process, when the network next settles or the test says so."""

    def __init__(self):
        self.waiting, self.paused = deque(), False

    def run(self, lines, timeout, done):
        self.waiting.append((list(lines), done))

    def finish(self, answer=None):
        lines, done = self.waiting.popleft()
        done(answer or job.run(lines))


class Network:
    def __init__(self, scenario, state=IN_MEMORY):
        self.scenario, self.state, self.time = scenario, str(state), 1_000_000.0
        self.dpids = scenario.dpids()
        self.switches = {dpid: Switch(self, dpid) for dpid in self.dpids.values()}
        self.cables, self.silent, self.machines = {}, set(), {}
        self.traces, self.events = [], []
        self.mtus = {}
        """By the port that sends. It is 1600 where none is given."""
        self.queue_room, self._queued = {}, Counter()
        """Bytes of discovery packets that a port's queue still takes in one step of the clock."""
        self.changed = lambda switch: None
        """Called after each message that changes a switch's tables."""
        self.boxes = {}
        for host in scenario.compute:
            if host.ports:
                self.plug_box(host.name, host.at, host.ports, host.capacity)
        for link in scenario.links:
            one, other = self[link.source].add_port(), self[link.target].add_port()
            self.cables[one], self.cables[other] = other, one
        for host in scenario.hosts + scenario.compute:
            if host.name not in self.boxes:
                self.plug(host.name, host.at, host.ip, forwards=host in scenario.compute)
        self.start()
        self.run(1 + LINGER)

    def __getitem__(self, name):
        return self.switches[self.dpids[name]]

    def plug(self, name, switch, ip, forwards=False):
        at = self[switch].add_port()
        self.machines[name] = Machine(addresses.parse(ip), at, 0x020000000000 + len(self.machines) + 1, forwards)
        self._report(at)
        return self.machines[name]

    def plug_box(self, name, switch, ports, capacity=10):
        self.boxes[name] = Box(tuple(map(self[switch].add_port, ports)), capacity)
        for end in self.boxes[name].ends:
            self._report(end)
        return self.boxes[name]

    def add_address(self, name, text, vlan=0):
        """A host gets another address, and announces it."""
        machine, ip, tag = self.machines[name], addresses.parse(text), vlan and TAGGED | vlan
        machine.more.add((ip, tag))
        self.say(machine, neighbours.frame(neighbours.Message(True, machine.mac, ip, ip, tag)))

    def move(self, name, switch, announce=True):
        """Plug a host into a new port."""
        machine = self.machines[name]
        self.set_port(machine.at, False)
        machine.at = self[switch].add_port()
        self._report(machine.at)
        if announce:
            self.run(0.25)
            self.say(machine, neighbours.frame(neighbours.Message(True, machine.mac, machine.ip, machine.ip)))

    def fail_store(self, fails=True):
        self.controller.store._db.execute(f"PRAGMA query_only = {int(fails)}")

    def start(self):
        self.solver = Solver()
        self.controller = Controller(self.scenario, Store(self.state), self.solver, lambda: self.time, SECRET)
        self.controller.journal.listeners.append(self.events.append)
        self.controller.tasks.timer = count(step=1e-4).__next__  # Tasks take the same turns on any machine.
        self.operations = Operations(self.controller)
        for switch in self.switches.values():
            if switch.powered:
                self.connect(switch.dpid)

    def kill(self):
        """As SIGKILL does: what was not flushed is lost."""
        self.controller.store.close()
        for switch in self.switches.values():
            switch.connected = False
            switch.inbox.clear()
            switch.outbox.clear()

    def restart(self):
        self.kill()
        self.start()

    def connect(self, dpid):
        switch = self.switches[dpid]
        switch.connected = switch.powered = True
        self.controller.connected(dpid, switch, [Port(*port, 10_000) for port in switch.ports.items()], switch.meters)

    def disconnect(self, dpid):
        switch = self.switches[dpid]
        if switch.connected:
            switch.connected = False
            switch.inbox.clear()
            switch.outbox.clear()
            self.controller.disconnected(dpid)

    def power_off(self, name):
        self.disconnect(self.dpids[name])
        self[name].powered = False
        self[name].entries.clear()

    def ends(self, one, other):
        pair = {self.dpids[one], self.dpids[other]}
        return [end for end, peer in self.cables.items() if {end[0], peer[0]} == pair]

    def set_link(self, one, other, up):
        for end in self.ends(one, other):
            self.set_port(end, up)

    def set_port(self, end, up):
        self.switches[end[0]].ports[end[1]] = up
        self._report(end)

    def _report(self, end):
        switch = self.switches[end[0]]
        port = Port(end[1], switch.ports[end[1]], 10_000)
        if switch.connected:
            switch.outbox.append(lambda: self.controller.port_changed(*end, port))

    def exchange(self, rounds=1000):
        """Deliver messages until there are none, or for so many round trips."""
        for _ in range(rounds):
            working = self.controller.flush()
            busy = [each for each in self.switches.values() if (each.inbox or each.outbox) and not each.deaf]
            if not (busy or working):
                return
            for switch in busy:
                while switch.inbox:
                    switch.inbox.popleft()()
            for switch in busy:
                while switch.outbox:
                    switch.outbox.popleft()()
        assert rounds < 1000, "the messages never end"

    def tick(self):
        self.time += STEP
        self._queued.clear()
        self.controller.tick()

    def run(self, seconds):
        for _ in range(round(seconds / STEP)):
            self.exchange()
            self.tick()
            while self.solver.waiting and not self.solver.paused:
                self.solver.finish()
        self.exchange()

    def transmit(self, end, frame):
        """A frame from the controller leaves a port."""
        if not self.switches[end[0]].ports.get(end[1]) or end in self.silent:
            return
        if end in self.cables and frames.header(frame).ethertype == LLDP:
            room = self.queue_room.get(end, inf) - self._queued[end]
            if len(frame) <= min(frames.ETHERNET + self.mtus.get(end, 1600), room):
                self._queued[end] += len(frame)
                self.switches[self.cables[end][0]].punt(self.cables[end][1], frame)
            return
        for box in [each for each in self.boxes.values() if end in each.ends]:
            box.heard, ethernet, (dpid, port) = [*box.heard[-200:], frame], frames.header(frame), box.other(end)
            is_passed = box.passes(end, ethernet.src, ethernet.dst) and not box.blocks(end, frame)
            if is_passed and self.switches[dpid].ports[port] and frames.kind_of(frame) in ("probe", "lldp"):
                self.switches[dpid].punt(port, frame)
        for machine in [each for each in self.machines.values() if each.at == end and each.alive]:
            machine.heard = [*machine.heard[-200:], frame]
            kind, to = frames.kind_of(frame), frames.header(frame).dst
            asked = neighbours.parse(frame) if kind == "arp" and (to == machine.mac or to & GROUP_BIT) else None
            if asked and asked.is_request and not asked.is_announcement and machine.has(asked.target_ip, asked.vlan):
                answer = neighbours.Message(False, machine.mac, asked.target_ip, asked.sender_ip, asked.vlan)
                self.say(machine, neighbours.frame(answer, asked.sender_mac))
            elif kind == "probe" and machine.forwards:
                self.say(machine, frame)

    def say(self, machine, frame):
        """A host sends a frame that goes to the controller."""
        self.switches[machine.at[0]].punt(machine.at[1], frame)

    def tracer(self):
        down = {(dpid, port) for dpid, each in self.switches.items() for port, up in each.ports.items() if not up}
        compute = {machine.at: name for name, machine in self.machines.items() if machine.forwards}
        compute |= {end: name for name, box in self.boxes.items() for end in box.ends}
        through = {end: box.other(end) for box in self.boxes.values() for end in box.ends}
        tables = {dpid: each.entries for dpid, each in self.switches.items()}
        return Tracer(tables, self.cables, compute, down, through=through)

    def packet(self, source="alice", target="carol", src_port=40000, dst_port=5004):
        return Selector(self.machines[source].ip, self.machines[target].ip, 17, src_port, dst_port)

    def owner(self, ip, vlan=0):
        return next((machine for machine in self.machines.values() if machine.has(ip, vlan)), None)

    def macs(self, packet):
        """Those of its destination and its source."""
        ends = self.owner(packet.dst, packet.vlan), self.owner(packet.src, packet.vlan)
        return [machine.mac if machine else 0 for machine in ends]

    def trace(self, packet, bucket=0, at=None, **fields):
        macs = dict(zip(("eth_dst", "eth_src"), self.macs(packet), strict=True))
        return self.tracer().trace(packet, at or self.owner(packet.src, packet.vlan).at, bucket, **macs | fields)

    def carry(self, at, frame, actions=()):
        """A frame goes through the tables. The last of `traces` is then its own."""
        ethernet, packet = frames.header(frame), packets.parse(frame)
        fields = {"eth_dst": ethernet.dst, "eth_src": ethernet.src, LENGTH: len(frame)}
        headers = Headers(int, fields, vlan_vid=ethernet.vlan, eth_type=ethernet.ethertype)
        if message := frames.kind_of(frame) in ("arp", "arp-reply") and neighbours.parse(frame):
            headers.update(fields_of(message))
        elif packet:
            place = packet.fragment and 1 + 2 * bool(packet.fragment.offset)
            headers = headers_of(
                packet.selector,
                fields | {"nw_ttl": frame[ttl_at(ethernet)], "ip_dscp": packet.dscp, "ip_frag": place or 0},
            )
        copies = self.tracer().copies(headers, at, actions=actions)
        if copies[0].hops[0].is_copied:
            self.switches[at[0]].punt(at[1], frame, is_copy=True)
        for trace in sorted(copies, key=lambda each: each.outcome == "delivered"):
            hop = trace.hops[-1]
            if trace.outcome == "controller":
                self.switches[hop.dpid].punt(hop.in_port, rewritten(frame, hop.headers))
            elif trace.outcome == "delivered":
                self.transmit((hop.dpid, hop.out_port), rewritten(frame, hop.headers))
            self.traces += [trace] if frames.kind_of(frame) == "packet" else []

    def send(self, packet, settle=True, via=None):
        """A host sends a packet, to the router `via` if there is one. Returns what became of it in the end."""
        to, own = self.macs(packet)
        frame = packets.udp(self.machines[via].mac if via else to, own, packet)
        self.carry(self.owner(packet.src, packet.vlan).at, frame)
        if settle:
            self.exchange()
        return self.traces[-1]

    def flow(self, packet):
        flows = self.controller.flows
        return flows.by_selector.get(packet) or next(
            (f for f in flows.standing.values() if f.spec.selector == packet), None
        )

    def go_idle(self, packet):
        """The ingress rule for a packet times out."""
        for switch in self.switches.values():
            for rule in switch.rules(Table.FLOWS):
                if {*rule.key.match} >= {*packet.fields()} and (rule.idle_timeout or rule.hard_timeout):
                    del switch.entries[rule.key]
                    if switch.connected and rule.idle_timeout:
                        report = switch.dpid, rule.key, rule.cookie, True
                        switch.outbox.append(lambda report=report: self.controller.rule_removed(*report))

    def tables(self):
        return {
            dpid: {key: each for key, each in switch.entries.items() if getattr(each, "cookie", 0) != REFUSED}
            for dpid, switch in self.switches.items()
        }

    def messages(self, kind):
        return [event.message for event in self.events if event.kind == kind]


def fields_of(message):
    if message.sender_ip < addresses.V6:
        return {"arp_op": 2 - message.is_request, "arp_spa": message.sender_ip, "arp_sha": message.sender_mac}
    is_solicitation, claimed = message.is_request and not message.is_announcement, message.sender_ip ^ addresses.V6
    return {"ip_proto": 58, "icmpv6_type": 136 - is_solicitation, "ipv6_src": claimed, "ipv6_nd_target": claimed}


def ttl_at(ethernet):
    return ethernet.size + (8 if ethernet.ethertype == IPV4 else 7)


def rewritten(frame, headers):
    """With the MAC addresses, the VLAN, the DSCP and the TTL that the switches have given it."""
    ethernet = frames.header(frame)
    body = bytearray(frame[ethernet.size :])
    if frames.kind_of(frame) == "packet":
        body[ttl_at(ethernet) - ethernet.size] = headers["nw_ttl"]
    if ethernet.ethertype == IPV4:
        body[1] = headers["ip_dscp"] << 2
    elif ethernet.ethertype == IPV6:
        body[:2] = (6 << 12 | headers["ip_dscp"] << 6).to_bytes(2, "big")
    return frames.ethernet(headers["eth_dst"], headers["eth_src"], ethernet.ethertype, bytes(body), headers["vlan_vid"])


def visited(trace):
    """The compute hosts that a packet passed, or None if it did not arrive."""
    return [hop.compute for hop in trace.hops if hop.compute] if trace.outcome == "delivered" else None
