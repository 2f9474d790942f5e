"""Measures each bulk class between each pair of switches, and books what that takes of links and hosts."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from rinp.control.base.clock import Clock
from rinp.control.bulk.classes import BulkClasses
from rinp.control.bulk.routes import Carried, Pair, with_work
from rinp.control.bulk.state import BulkClass
from rinp.control.flows.router import Router
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.switches.channel import Reading
from rinp.control.switches.installer import Installer
from rinp.model.ledger import BULK
from rinp.model.resources import Resource, usage
from rinp.online.request import backwards
from rinp.pipeline.rules import RuleKey, Table
from rinp.pipeline.tracking import pin_of

_WINDOW = 1.9
"""The fewest seconds that a rate is taken over. Open vSwitch updates its counters every 0.5 s."""
_OVERLOAD = 1.1
"""A plan may fill a host exactly, and measurements vary."""


class _Sample(NamedTuple):
    time: float
    octets: dict[RuleKey, int]
    """Of the rules that have counted any."""


class Matrix:
    """It also ends the rules for a pin that no connection has used for `affinity_timeout`."""

    def __init__(
        self, clock: Clock, config: Config, compiled: Compiled, installer: Installer, router: Router, bulk: BulkClasses
    ) -> None:
        self._clock, self._config, self._compiled, self._installer = clock, config, compiled, installer
        self._router, self._bulk = router, bulk
        self._samples: dict[int, deque[_Sample]] = {}
        self._next_poll = 0.0
        self._is_stale = False

    def tick(self) -> None:
        if self._is_stale:
            self._is_stale = False
            self.book()
        if self._clock.uptime < self._next_poll:
            return
        self._next_poll = self._clock.uptime + self._config.settings.stats_interval
        dpids = self._compiled.fabric.dpids
        polled = [dpids[name] for name in self._bulk.ends if name in dpids and self._bulk.by_name]
        counting = {dpid for bulk in self._bulk.by_name.values() if bulk.rules for dpid in bulk.rules.counted}
        polled += sorted(counting.intersection(dpids.values()).difference(polled))
        self._is_stale = bool(self._samples)
        self._samples = {dpid: self._samples[dpid] for dpid in polled if dpid in self._samples}
        for dpid in polled:
            if channel := self._installer.mirror(dpid).ready:
                channel.read_counters([Table.PAIRS, Table.PINS], partial(self._read, dpid))
        for bulk in self._bulk.by_name.values() if not self._bulk.is_busy else ():
            self._end_pins(bulk)

    def warnings(self) -> Iterator[str]:
        ledger = self._router.ledger
        taken = ledger.background_of(BULK)
        for number in np.flatnonzero((taken > 0) & (taken + ledger.reserved > ledger.capacity * _OVERLOAD)):
            if capacity := ledger.capacity[number]:
                share = (taken[number] + ledger.reserved[number]) / capacity
                yield (
                    f"bulk classes load {ledger.resources[number]} to {share:.0%}; "
                    "plans spread them where there is room, so add capacity if this lasts"
                )

    def book(self) -> None:
        """New flows cannot have what bulk classes are measured to take."""
        measured = (bulk for bulk in self._bulk.by_name.values() if bulk.rates)
        self._router.ledger.set_background(BULK, self.loads((bulk, bulk.carried) for bulk in measured))

    def loads(self, classes: Iterable[tuple[BulkClass, Mapping[Pair, Carried]]]) -> dict[Resource, float]:
        """The work of a symmetric class covers both directions, and is that of the larger."""
        loads, hosts = Counter[Resource](), self._router.hosts
        for bulk, pairs in classes:
            traffic, chain_back = bulk.traffic, backwards(bulk.traffic.chain)
            for pair, (routes, replies) in pairs.items():
                rate, reply_rate = bulk.rates_of(pair)
                if (rate or reply_rate) and not self._router.fault([*routes, *replies]):
                    worked = [with_work(route, traffic, max(rate, reply_rate)) for route in routes]
                    loads.update(usage(worked, rate, traffic.chain, hosts))
                    loads.update(
                        usage([with_work(each, traffic, 0) for each in replies], reply_rate, chain_back, hosts)
                    )
        return dict(loads)

    def _read(self, dpid: int, reading: Reading) -> None:
        now, samples = self._clock.now(), self._samples.setdefault(dpid, deque())
        octets = {key: counted for key, (_, counted) in reading.rules.items() if counted}
        samples.append(_Sample(now, octets))
        while len(samples) > 2 and now - samples[1].time >= _WINDOW:
            samples.popleft()
        if now <= (last := samples[0]).time:
            return
        growth = {key: more for key, counted in octets.items() if (more := counted - last.octets.get(key, 0)) > 0}
        for bulk in self._bulk.by_name.values():
            if bulk.rules:
                rates: dict[tuple[Pair, bool], float] = {}
                for key in growth.keys() & bulk.rules.counted[dpid].keys():
                    ingress, egress, is_reply, *_ = bulk.rules.counted[dpid][key]
                    which = (egress, ingress) if is_reply else (ingress, egress), is_reply
                    rates[which] = rates.get(which, 0.0) + growth[key] * 8e-6 / (now - last.time)
                heard = {bulk.rules.pinned[dpid].get(key) for key in growth}
                bulk.pins.update({pinned: self._clock.uptime for pinned in bulk.pins if pin_of(pinned) in heard})
                bulk.measured = {at: each for at, each in bulk.measured.items() if at in self._samples} | {dpid: rates}
                bulk.rates, self._is_stale = {}, True
                for which, rate in (item for each in bulk.measured.values() for item in each.items()):
                    bulk.rates[which] = bulk.rates.get(which, 0.0) + rate

    def _end_pins(self, bulk: BulkClass) -> None:
        now = self._clock.uptime
        old = {pinned for pinned, used in bulk.pins.items() if now - used > self._config.settings.affinity_timeout}
        if old:
            pinned = self._bulk.routes(bulk).pinned
            offered = {pinned(route) for each in bulk.carried.values() for route in each.routes}
            bulk.pins = {each: used for each, used in bulk.pins.items() if each not in old} | dict.fromkeys(
                offered & old, now
            )
            if old - offered:
                self._bulk.save(bulk)
