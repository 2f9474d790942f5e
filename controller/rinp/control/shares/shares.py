"""Sets the meter of each port that has reservations to what they leave."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from rinp.control.base.clock import Clock
from rinp.control.base.events import Events, GraphCompiled
from rinp.control.shares.loan import Loan
from rinp.control.state.compiled import Compiled, NotAssignedError
from rinp.control.state.config import Config
from rinp.control.switches.channel import MeterReadings
from rinp.control.switches.installer import Installer
from rinp.model.ledger import Ledger
from rinp.model.resources import Access, Resource
from rinp.pipeline import shares
from rinp.pipeline.rules import Entry, MeterKey
from rinp.pipeline.trace import End
from rinp.segments.labels import OutOfNumbersError

FILL = 0.98
"""The part of a port's capacity that is given out. The rest empties its queue, and carries discovery packets."""
LABELS = 1.03
"""Admitted traffic grows by its labels."""
LEAST = 0.005
"""The part that unreserved traffic always has, so that ARP and the like pass."""
STEPS = 50
"""A meter moves in steps of this part of the capacity, so that few flows change it."""
MOST_LOANS = 16
"""Each costs a reading at every tick."""

_INTERVAL = 1.0
"""Seconds between two rises of a meter, and between two looks at whether it drops."""
_LOOKS_A_TICK = 2
_METER_NAMES = "limit", "lent", "admitted"
"""As they are stored."""
_WORTH_LENDING = 2
"""Steps."""


@dataclass(slots=True, eq=False)
class _Port:
    at: End
    capacity: float
    limit: int
    """The numbers of its three meters."""
    lent: int
    counter: int
    steps: int = 0
    """What is kept for admitted traffic."""
    dropped: int = 0
    asked: float = -math.inf
    is_answered: bool = True

    def rate(self, steps: int) -> float:
        """Mbit/s for unreserved traffic, beside so much that is admitted."""
        return self.capacity * max(FILL - steps / STEPS, LEAST)


class Shares:
    """A port with no reservation has no meter. A meter falls as a flow's first rules go in, and rises later."""

    def __init__(
        self, clock: Clock, events: Events, config: Config, compiled: Compiled, installer: Installer, ledger: Ledger
    ) -> None:
        self._clock, self._config, self._compiled = clock, config, compiled
        self._installer, self._ledger = installer, ledger
        self._ends: list[End] = []
        self._numbers, self._steps_a_mbit, self._steps = np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
        """For each of those: its number in the ledger, the steps that 1 Mbit/s needs, and those that are kept."""
        self._is_outdated = True
        self._ports: dict[End, _Port] = {}
        """Those with a meter. The first has waited longest to be looked at."""
        self._loans: dict[_Port, Loan] = {}
        self._next_rise = 0.0
        events.subscribe(GraphCompiled, self._graph_compiled)

    def limit(self, at: End) -> float | None:
        """The Mbit/s that unreserved traffic may send out of a port, if it has a meter."""
        port = self._ports.get(at)
        if port is None:
            return None
        loan = self._loans.get(port)
        return loan.rate if loan and loan.rate else port.rate(port.steps)

    def tick(self) -> None:
        if self._clock.uptime >= self._next_rise:
            self._next_rise = self._clock.uptime + _INTERVAL
            self.update()
        if self._config.settings.lend_after:
            self._look_for_drops()
        for port in list(self._loans):
            self._ask(port, [port.counter, port.limit, port.lent])

    def update(self, may_rise: bool = True) -> None:
        """Make the meters follow the ledger."""
        if self._is_outdated:
            self._find_ports()
        needed = np.ceil(np.minimum(self._ledger.reserved[self._numbers] * self._steps_a_mbit, STEPS))
        for index in (needed != self._steps if may_rise else needed > self._steps).nonzero()[0].tolist():
            with suppress(OutOfNumbersError, NotAssignedError):
                self._keep(self._ends[index], float(self._ledger.capacity[self._numbers[index]]), int(needed[index]))
                self._steps[index] = needed[index]

    def _graph_compiled(self, _: GraphCompiled) -> None:
        self._is_outdated = True

    def _find_ports(self) -> None:
        fabric, ledger, self._is_outdated = self._compiled.fabric, self._ledger, False
        resources: dict[End, Resource] = {(fabric.dpids[arc.source], port): arc for arc, port in fabric.ports.items()}
        resources |= {each.place[:2]: Access(name, "in") for name, each in fabric.compute.items()}
        numbers = {
            at: number
            for at, resource in resources.items()
            if (number := ledger.numbers.get(resource)) is not None and ledger.capacity[number] > 0
            if fabric.graph.nodes[fabric.names[at[0]]]["meters"]
        }
        for at in self._ports.keys() - numbers.keys():
            self._keep(at, 0.0, 0)
        self._ends, self._numbers = list(numbers), np.array(list(numbers.values()), np.int64)
        self._steps_a_mbit = LABELS * STEPS / ledger.capacity[self._numbers]
        # Each port that has a meter is set anew, since its capacity may have changed.
        self._steps = np.array([-(at in self._ports) for at in numbers], np.float64)

    def _keep(self, at: End, capacity: float, steps: int) -> None:
        port = self._ports.get(at)
        if port and (not steps or capacity != port.capacity):
            self._end_loan(port)
        if not steps:
            if self._ports.pop(at, None):
                self._installer.drop((self, at))
            return
        if port is None:
            limit, lent, counter = (self._compiled.labels.get("meter", name, at[1]) for name in _METER_NAMES)
            port = self._ports[at] = _Port(at, capacity, limit, lent, counter)
        added, port.steps, port.capacity = steps - port.steps, steps, capacity
        if loan := self._loans.get(port):
            # A new reservation is taken to be in use.
            loan.expect(self._clock.uptime, loan.used + added * capacity / STEPS if added > 0 else 0.0)
            self._lend(port, loan)
        self._install(port)

    def _install(self, port: _Port) -> None:
        (dpid, number), loan = port.at, self._loans.get(port)
        first: list[Entry] = [shares.share_meter(port.limit, port.rate(port.steps), port.capacity)]
        first += shares.exemptions(number)
        last: list[Entry] = [shares.limit_rule(number, port.limit)]
        if loan:
            first.append(shares.counting_meter(port.counter, port.capacity))
            first.append(shares.share_meter(port.lent, loan.rate or port.rate(port.steps), port.capacity))
            last += shares.counting_rules(number, port.counter)
        self._installer.put((self, port.at), [[(dpid, entry) for entry in stage] for stage in (first, last)])

    def _look_for_drops(self) -> None:
        for _ in range(min(_LOOKS_A_TICK, len(self._ports))):
            port = self._ports.pop(next(iter(self._ports)))
            self._ports[port.at] = port
            if port.steps >= _WORTH_LENDING and self._clock.uptime - port.asked >= _INTERVAL:
                self._ask(port, [port.limit])

    def _ask(self, port: _Port, meters: list[int]) -> None:
        """A switch that cannot be read keeps no loan: its lease runs out."""
        mirror, now = self._installer.mirror(port.at[0]), self._clock.uptime
        if not mirror.ready or not all(MeterKey(number) in mirror.entries for number in meters):
            port.is_answered = True
            self._end_loan(port)
        elif port.is_answered or now - port.asked > shares.LEASE:
            port.asked, port.is_answered = now, False
            mirror.ready.read_meters(meters, partial(self._read, port))

    def _read(self, port: _Port, readings: MeterReadings) -> None:
        now, memory, port.is_answered = self._clock.uptime, self._config.settings.lend_after, True
        if self._ports.get(port.at) is not port or port.limit not in readings:
            return
        before, port.dropped = port.dropped, readings[port.limit].dropped
        loan = self._loans.get(port)
        if loan is None:
            if memory and port.dropped not in (0, before) and len(self._loans) < MOST_LOANS:
                self._loans[port] = Loan(now, memory, port.capacity * port.steps / STEPS)
                self._install(port)
        elif not (memory and loan.is_wanted(now)):
            self._end_loan(port)
        elif port.counter in readings and port.lent in readings:
            loan.count_admitted(now, readings[port.counter])
            loan.count_unreserved(now, readings[port.limit].octets + readings[port.lent].octets, port.rate(port.steps))
            self._lend(port, loan)

    def _lend(self, port: _Port, loan: Loan) -> None:
        """The meter falls at once. It rises only as the lease is renewed."""
        used, now = math.ceil(loan.used * LABELS * STEPS / port.capacity), self._clock.uptime
        rate = port.rate(used) if used < port.steps else 0.0
        is_due = now - loan.renewed >= shares.LEASE / 4
        channel, lease = self._installer.mirror(port.at[0]).ready, shares.loan_rule(port.at[1], port.lent)
        if rate < loan.rate or (is_due and rate > loan.rate):
            loan.rate = rate
            if channel and not rate:
                channel.delete(lease.key)
            self._install(port)
        if channel and is_due and loan.rate:
            loan.renewed = now
            channel.apply(lease)

    def _end_loan(self, port: _Port) -> None:
        if loan := self._loans.pop(port, None):
            if loan.rate and (channel := self._installer.mirror(port.at[0]).ready):
                channel.delete(shares.loan_rule(port.at[1], port.lent).key)
            self._install(port)
