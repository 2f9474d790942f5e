"""Finds the compute hosts that take packets in and have never sent one on.

A firewall that drops the probes and all of its traffic so far looks the same. So such a host stays up, and is only
avoided while a host that has forwarded can do its work. No flow fails or goes on unprocessed because of this.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from rinp.control.base.clock import Clock
from rinp.control.base.tasks import Steps, Tasks
from rinp.control.discovery.compute import Compute
from rinp.control.flows.flows import Flows
from rinp.control.flows.router import Router
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.switches.channel import Reading
from rinp.control.switches.installer import Installer
from rinp.model.network import POOLED, ComputeHost
from rinp.model.resources import Pool
from rinp.pipeline.edge import is_return_port
from rinp.pipeline.fabric import Place
from rinp.pipeline.punts import PROBE_PORT
from rinp.pipeline.rules import EXACT, Table
from rinp.pipeline.trace import End

LEAST_PACKETS = 5
FIRST_TRIAL, LAST_TRIAL = 60.0, 3600.0
"""Seconds for which a host is avoided before it gets flows again. They double each time."""

_CONFIRMATION = 1.5
"""Seconds in which a packet passes a function and shows in a counter. Open vSwitch updates those every 0.5 s."""
_INTERVAL = 0.25
_SLICE = 200


@dataclass(slots=True)
class _Record:
    place: Place
    ends: list[End]
    has_forwarded: bool = False
    taken: int = 0
    """The packets that had been steered into it at the last reading."""
    judged: int = 0
    """Those of them that earlier judgements were about."""
    read: float = 0.0
    failures: int = 0
    avoided_until: float = 0.0


class Forwarding:
    """It compares the rule that leads into a host with the rules that take packets back from its port."""

    def __init__(
        self,
        clock: Clock,
        tasks: Tasks,
        journal: Journal,
        config: Config,
        compiled: Compiled,
        installer: Installer,
        compute: Compute,
        router: Router,
        flows: Flows,
    ) -> None:
        self._clock, self._tasks, self._journal, self._config = clock, tasks, journal, config
        self._compiled, self._installer, self._compute = compiled, installer, compute
        self._router, self._flows = router, flows
        self.avoided: set[Pool] = set()
        self._records: dict[str, _Record] = {}
        self._asked: dict[int, float] = {}
        self._next_tick, self._has_new_losses = 0.0, False

    def _is_suspect(self, name: str) -> bool:
        record = self._records.get(name)
        return bool(record and record.failures and not record.has_forwarded and name in self._router.hosts)

    def warnings(self) -> Iterator[str]:
        avoided = {pool.compute for pool in self.avoided}
        for name, record in list(self._records.items()):
            if self._is_suspect(name):
                effect = "flows avoid it for now" if name in avoided else "flows still go to it"
                mend = "set net.ipv4.ip_forward=1 and rp_filter=0 on it"
                if ports := self._router.hosts[name].ports:
                    mend = f"make it bridge the cables from ports {ports[0]} and {ports[1]}"
                yield (
                    f"{_finding(name, record)}; {effect}; {mend}, or, if it "
                    f"is a firewall that drops all this on purpose, let UDP port {PROBE_PORT} through"
                )

    def tick(self) -> None:
        if self._clock.uptime < self._next_tick:
            return
        self._next_tick, records = self._clock.uptime + _INTERVAL, {}
        for name, status in self._compute.by_name.items():
            record = self._records.get(name)
            if status.place and (record is None or (record.place, record.ends) != (status.place, status.ends)):
                # The rule that leads into a host that has moved may have kept its count from the other port.
                record = _Record(status.place, status.ends, judged=sys.maxsize if record else 0)
            if record:
                record.has_forwarded |= status.probe_target is not None
                records[name] = record
        self._records = records
        self._poll()
        self._avoid()

    def _poll(self) -> None:
        now, unproven = self._clock.uptime, defaultdict[int, dict[str, _Record]](dict)
        for name, record in self._records.items():
            if not record.has_forwarded and name in self._router.hosts:
                unproven[record.place.dpid][name] = record
        self._asked = {dpid: self._asked.get(dpid, now) for dpid in unproven}
        for dpid, records in unproven.items():
            is_pending = any(each.taken - each.judged >= LEAST_PACKETS for each in records.values())
            last = max(self._asked[dpid], *(each.read for each in records.values()))
            interval = _CONFIRMATION if is_pending else self._config.settings.stats_interval
            if now >= last + interval and (channel := self._installer.mirror(dpid).ready):
                self._asked[dpid] = now
                channel.read_counters([Table.LABELS, Table.PORTS], partial(self._read, records))

    def _read(self, records: dict[str, _Record], reading: Reading) -> None:
        """The counts are since the rules went in, so they outlast a restart of the controller."""
        now, labels = self._clock.uptime, self._compiled.labels.numbers["service"]
        counted = [(key, packets) for key, (packets, _) in reading.rules.items() if packets]
        for name, record in records.items():
            back = {("in_port", port, EXACT) for _, port in record.ends}
            into = "mpls_label", labels.get((name,)), EXACT
            record.has_forwarded |= any(is_return_port(key) and not back.isdisjoint(key.match) for key, _ in counted)
            taken = sum(packets for key, packets in counted if into in key.match)
            is_lost = min(record.taken, taken) - record.judged >= LEAST_PACKETS and now - record.read >= _CONFIRMATION
            record.taken, record.judged, record.read = taken, min(record.judged, taken), now
            if is_lost and not record.has_forwarded and self._is_explained(name):
                record.judged = taken
            elif is_lost and not record.has_forwarded:
                self._judge(name, record)

    def _is_explained(self, name: str) -> bool:
        """Whether the host is a service that need not answer, or has sent packets on under its own address."""
        status, rewrites = self._compute.by_name.get(name), name in self._router.end_hosts.guarded
        own = status.addresses if status and rewrites else ()
        return any(
            flow.spec.selector.src in own or (flow.spec.ending == "service" and flow.end_host == name)
            for flow in self._flows.by_id.values()
        )

    def _judge(self, name: str, record: _Record) -> None:
        if not record.failures:
            self._journal.emit("compute-suspect", _finding(name, record), compute=name)
        if self._clock.uptime >= record.avoided_until:
            record.avoided_until = self._clock.uptime + min(FIRST_TRIAL * 2 ** min(record.failures, 16), LAST_TRIAL)
            record.failures += 1
        record.judged, self._has_new_losses = record.taken, True

    def _avoid(self) -> None:
        router, now = self._router, self._clock.uptime
        suspects = [
            host
            for name, host in router.hosts.items()
            if self._is_suspect(name) and now < self._records[name].avoided_until
        ]
        works = self._largest_works() if suspects else {}
        sizes = {
            Pool(host.name, pool): size
            for host in suspects
            for pool, size in host.pools().items()
            if all(self._has_other_host(each, works.get(each, 0.0)) for each in _functions(host, pool, works))
        }
        router.ledger.set_background("forwarding", dict(sizes.items()))
        if sizes.keys() - self.avoided or (sizes and self._has_new_losses):
            self._tasks.ensure(self, self._move_flows)
        self.avoided, self._has_new_losses = set(sizes), False

    def _largest_works(self) -> dict[str, float]:
        """For each function that a class needs, the most work that one of its flows takes."""
        works = dict.fromkeys(self._config.scenario.functions, 0.0)
        for traffic in self._config.scenario.classes:
            for step in traffic.chain:
                works[step.function] = max(works.get(step.function, 0.0), step.work)
        return works

    def _has_other_host(self, function: str, work: float) -> bool:
        router, ledger = self._router, self._router.ledger
        for name, host in router.hosts.items():
            record, pool = self._records.get(name), host.pool(function)
            if pool and record and record.has_forwarded and name not in router.avoided:
                number = ledger.numbers[Pool(name, pool)]
                free = ledger.capacity[number] - ledger.reserved[number] - ledger.background[number]
                if free > 0 and free >= work:
                    return True
        return False

    def _move_flows(self) -> Steps:
        """The moves are optional: a flow with no other route, or with state on the host, stays."""
        ledger = self._router.ledger
        for number, flow in enumerate(list(self._flows.by_id.values())):
            claim = ledger.claims.get(flow.id)
            held = (ledger.resources[each] for each in claim.resources[claim.amounts > 0]) if claim else ()
            if pool := next((each for each in held if each in self.avoided), None):
                with ledger.without(self.avoided):
                    self._flows.reroute(flow, f"{pool} has never forwarded", optional=True)
            if pool or number % _SLICE == 0:
                yield


def _functions(host: ComputeHost, pool: str, known: dict[str, float]) -> list[str]:
    """Those that draw on a pool. If it offers all and none is known, only another such pool can take its place."""
    return [pool] if pool != POOLED else list(host.functions or known or [POOLED])


def _finding(name: str, record: _Record) -> str:
    return (
        f"compute host {name} has never forwarded: {record.taken:,} packets and all probes went in, and none came out"
    )
