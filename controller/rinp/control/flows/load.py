"""Turns the agents' reports of load into room that new flows cannot have."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from rinp.control.base.clock import Clock
from rinp.control.discovery.agents import SILENCE, Agent
from rinp.control.discovery.compute import Compute
from rinp.control.state.journal import Journal
from rinp.model.ledger import BULK, Ledger
from rinp.model.network import ComputeHost
from rinp.model.resources import Pool, Resource

RISE, FALL = 2.0, 10.0
"""The time constants, in seconds, with which the estimates follow a report that is higher or lower."""
BUSY, FREE = 0.95, 0.8
"""A host is busy from the first load until it falls below the second."""
ABSURD = 10.0
"""A higher load is more likely a wrong unit than the truth."""

_INTERVAL = 0.25


@dataclass(slots=True)
class Estimate:
    """Smoothed shares of a host's whole capacity."""

    load: float = 0.0
    unbooked: float = 0.0
    """The part of the load that reservations do not explain."""
    is_busy: bool = False

    def follow(self, load: float, booked: float, seconds: float) -> None:
        self.load = _towards(self.load, load, seconds)
        self.unbooked = _towards(self.unbooked, max(load - booked, 0.0), seconds)
        self.is_busy = self.load >= (FREE if self.is_busy else BUSY)


class Loads:
    """A report only ever takes room from new flows and from plans. No flow is moved, failed or bypassed for it."""

    def __init__(self, clock: Clock, journal: Journal, compute: Compute, ledger: Ledger) -> None:
        self._clock, self._journal, self._compute, self._ledger = clock, journal, compute, ledger
        self.estimates: dict[str, Estimate] = {}
        """Of the hosts whose reports are believed."""
        self._faults: dict[str, str] = {}
        self._last = 0.0

    def unbooked(self, host: ComputeHost, pool: str) -> float:
        """The work in a pool that no flow has reserved. Pools share it by their size."""
        estimate = self.estimates.get(host.name)
        return estimate.unbooked * host.pools()[pool] / host.max_utilization if estimate else 0.0

    def warnings(self) -> Iterator[str]:
        for name, fault in list(self._faults.items()):
            yield _unknown(name, fault)
        for name, estimate in list(self.estimates.items()):
            if estimate.is_busy:
                yield (
                    f"compute host {name} is busy: its load is {estimate.load:.0%}, and {estimate.unbooked:.0%} is not "
                    f"booked; it gets no new flows until the load is below {FREE:.0%}; end other work on it, or add "
                    "capacity"
                )

    def tick(self) -> None:
        if (seconds := self._clock.uptime - self._last) < _INTERVAL:
            return
        self._last, estimates, faults = self._clock.uptime, {}, {}
        taken: dict[Resource, float] = {}
        for status, agent in self._compute.agents():
            name, host = status.host.name, status.host
            if not status.up:
                continue
            if fault := self._fault(agent):
                faults[name] = fault
                if name not in self._faults:
                    self._journal.emit("load-unknown", _unknown(name, fault), compute=name)
            elif agent.report and agent.report.load is not None:
                estimate = estimates[name] = self.estimates.get(name) or Estimate()
                self._follow(host, estimate, min(agent.report.load, 1.0), seconds)
        self.estimates, self._faults = estimates, faults
        for name, estimate in estimates.items():
            host = self._compute.by_name[name].host
            for pool, size in host.pools().items():
                taken[Pool(name, pool)] = size if estimate.is_busy else self.unbooked(host, pool)
        self._ledger.set_background("load", taken)

    def _follow(self, host: ComputeHost, estimate: Estimate, load: float, seconds: float) -> None:
        pools, was_busy = host.pools(), estimate.is_busy
        whole = sum(pools.values()) / host.max_utilization
        booked, numbers = self._ledger.reserved + self._ledger.background_of(BULK), self._ledger.numbers
        reserved = sum(float(booked[numbers[each]]) for pool in pools if (each := Pool(host.name, pool)) in numbers)
        estimate.follow(load, reserved / whole if whole else 0.0, seconds)
        if estimate.is_busy != was_busy:
            message = f"compute host {host.name} is {'busy' if estimate.is_busy else 'no longer busy'}"
            self._journal.emit("compute-load", message, compute=host.name, busy=estimate.is_busy)

    def _fault(self, agent: Agent) -> str | None:
        report = agent.report
        if self._clock.uptime - agent.reported > SILENCE:
            if agent.expires < self._clock.uptime or report:
                return "its agent has stopped reporting; start it again"
            return "its agent reports none, as in release 0.1; upgrade the agent"
        if report and report.error:
            return f"{report.error}; mend the source that its agent reads"
        if report and report.load is not None and not 0 <= report.load <= ABSURD:
            return f"its agent reports {report.load:.3g} times its capacity; mend the source, or set --load-full"
        return None


def _unknown(name: str, fault: str) -> str:
    return f"the load of compute host {name} is not known, so only the declared work counts: {fault}"


def _towards(estimate: float, value: float, seconds: float) -> float:
    """It ends exactly at 0, so that a flow may again take all of an idle host."""
    estimate = value + (estimate - value) * math.exp(-seconds / (RISE if value > estimate else FALL))
    return 0.0 if value == 0 and estimate < 1e-3 else estimate
