"""Turns the switches' counters into rates."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from math import inf

from rinp.control.base.clock import Clock
from rinp.control.discovery.hosts import Hosts
from rinp.control.discovery.stations import Station
from rinp.control.flows.flow import Flow
from rinp.control.flows.flows import Flows
from rinp.control.flows.port_drops import PortDrops
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.switches.channel import Reading
from rinp.control.switches.installer import Installer
from rinp.model.ledger import Ledger
from rinp.model.resources import Access, Resource
from rinp.model.route import Arc
from rinp.pipeline import edge
from rinp.pipeline.checks import GROUP_OWED_CHAIN
from rinp.pipeline.cookies import FORWARD, Cookie
from rinp.pipeline.owners import UNCLASSIFIED
from rinp.pipeline.rules import RuleKey, Table

DROPS = edge.DROPS | {"group-owed-chain": GROUP_OWED_CHAIN}

_TABLES = (Table.PORTS, Table.CHECKS, Table.FLOWS, Table.REQUESTS)
_PACKETS, _BYTES = 0, 1
_LATELY = 60.0
_TOLERANCE = 1.25
"""A flow exceeds its rate above this many times it. A switch's counters lag by up to half a second."""


@dataclass(slots=True)
class _Meter:
    """One switch's last reading, and the rates in Mbit/s since the one before."""

    time: float
    ports: Mapping[int, int]
    rules: Mapping[RuleKey, tuple[int, int]]
    port_rates: dict[int, float] = field(default_factory=dict)
    unclassified: dict[Station, float] = field(default_factory=dict)
    """By destination."""
    busy: bool = False
    replies: dict[int, int] = field(default_factory=dict)
    """The bytes of each symmetric flow's replies."""
    over: set[int] = field(default_factory=set)
    """The flows that sent more than their rates."""


class Counters:
    """Unclassified traffic is counted where it enters, by destination, and laid on the path that it takes."""

    def __init__(
        self,
        clock: Clock,
        config: Config,
        compiled: Compiled,
        installer: Installer,
        flows: Flows,
        hosts: Hosts,
        ledger: Ledger,
    ) -> None:
        self._clock, self._config, self._compiled, self._installer = clock, config, compiled, installer
        self._flows, self._hosts, self._ledger = flows, hosts, ledger
        self.dropped: Counter[str] = Counter()
        """Packets that the switches have dropped at the edge, by reason."""
        self.port_drops = PortDrops(clock, config, compiled)
        self._meters: dict[int, _Meter] = {}
        self._next_sum = 0.0
        self._group_drops: dict[int, float] = {}

    def measured(self, link: Resource) -> float | None:
        """Mbit/s that a switch sent over a link, or into a compute host."""
        fabric = self._compiled.fabric
        if isinstance(link, Arc):
            dpid, port = fabric.dpids.get(link.source, 0), fabric.ports.get(link, 0)
        elif isinstance(link, Access) and link.direction == "in" and link.compute in fabric.compute:
            dpid, port, _ = fabric.compute[link.compute].place
        else:
            return None
        return self._meters[dpid].port_rates.get(port) if dpid in self._meters else None

    def over_their_rates(self) -> set[int]:
        """The ids of the flows that sent more than their rates, in either direction, between the last two readings."""
        names = self._compiled.fabric.names
        return {number for dpid, meter in self._meters.items() if dpid in names for number in meter.over}

    def dropping_groups(self) -> list[int]:
        """The switches that have lately dropped a broadcast or a multicast that is owed a chain."""
        return [dpid for dpid, when in self._group_drops.items() if self._clock.uptime - when < _LATELY]

    def poll(self, dpid: int) -> None:
        if channel := self._installer.channel(dpid):
            # There is a rule for every host, so that table is only read while unclassified traffic comes in.
            busy = dpid in self._meters and self._meters[dpid].busy
            channel.read_counters((*_TABLES, Table.HOSTS) if busy else _TABLES, partial(self._read, dpid))

    def tick(self) -> None:
        if self._clock.uptime < self._next_sum:
            return
        self._next_sum = self._clock.uptime + min(1.0, self._config.settings.stats_interval)
        fabric, loads = self._compiled.fabric, dict[Arc, float]()
        for dpid, meter in self._meters.items():
            for station, rate in meter.unclassified.items() if dpid in fabric.names else ():
                place = self._hosts.stations.places.get(station)
                if place and place.dpid in fabric.names:
                    for arc in fabric.paths.between(fabric.names[dpid], fabric.names[place.dpid]):
                        loads[arc] = loads.get(arc, 0.0) + rate
        carried: dict[Resource, float] = {}
        for arc, load in loads.items():
            # What enters may be more than gets through.
            sent = self.measured(arc)
            carried[arc] = load if sent is None else min(load, sent)
        self._ledger.set_background("unclassified", carried)

    def _read(self, dpid: int, reading: Reading) -> None:
        now = self._clock.now()
        last = self._meters.get(dpid) or _Meter(now, {}, {})
        meter = self._meters[dpid] = _Meter(now, reading.ports, reading.rules)
        self.port_drops.read(dpid, reading.unsent)

        def growth(key: RuleKey, column: int) -> int:
            return max(reading.rules.get(key, (0, 0))[column] - last.rules.get(key, (0, 0))[column], 0)

        for reason, key in DROPS.items():
            self.dropped[reason] += growth(key, _PACKETS)
        if growth(GROUP_OWED_CHAIN, _PACKETS):
            self._group_drops[dpid] = self._clock.uptime
        meter.busy = growth(UNCLASSIFIED, _PACKETS) > 0
        if now > last.time:
            for port, sent in reading.ports.items():
                meter.port_rates[port] = _rate(sent - last.ports.get(port, sent), now - last.time)
            for key in reading.rules.keys() & last.rules.keys():
                if key.table == Table.HOSTS and len(key.match) == 2 and growth(key, _BYTES):
                    meter.unclassified[key.match[1][1], key.match[0][1]] = _rate(growth(key, _BYTES), now - last.time)
        for number, sent in reading.flows.items():
            cookie = Cookie.parse(number)
            if (flow := self._flows.by_id.get(cookie.flow)) is None:
                continue
            rate = 0.0
            if cookie.direction == FORWARD:
                if flow.sample and now > flow.sample[0] and sent >= flow.sample[1]:
                    rate = flow.measured = min(_rate(sent - flow.sample[1], now - flow.sample[0]), self._limit(flow))
                flow.sample = now, sent
            else:
                meter.replies[flow.id] = sent
                if flow.id in last.replies and now > last.time:
                    rate = _rate(sent - last.replies[flow.id], now - last.time)
            if rate > _TOLERANCE * flow.spec.rate:
                meter.over.add(flow.id)

    def _limit(self, flow: Flow) -> float:
        """The most that a flow's ingress lets in. Its rule also counts the packets that its meter then drops."""
        ingress = self._compiled.fabric.graph.nodes.get(flow.spec.source)
        return flow.spec.rate if flow.spec.police and ingress and ingress["meters"] else inf


def _rate(octets: int, seconds: float) -> float:
    return max(octets, 0) * 8e-6 / seconds
