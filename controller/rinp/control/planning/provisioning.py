"""Asks the solver what capacity each compute host should have, for the traffic that is carried and refused."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from rinp.control.base.clock import Clock
from rinp.control.bulk.classes import BulkClasses
from rinp.control.flows.flows import Flows
from rinp.control.flows.forwarding import Forwarding
from rinp.control.flows.load import Loads
from rinp.control.flows.router import Router
from rinp.control.planning.plans import START_UP, PlanRecord, Plans, Solver
from rinp.control.planning.refused import RefusedFlows
from rinp.control.planning.snapshot import Json, Snapshot
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.model.network import ComputeHost
from rinp.model.resources import Pool


class Need(NamedTuple):
    """What one pool should have."""

    work: float
    """What the joint plan gives it."""
    unbooked: float
    recommended: float
    """Both, with the headroom, as a `capacity` of the scenario."""


@dataclass(frozen=True, slots=True)
class Advice:
    time: float
    needs: dict[Pool, Need]
    figures: Json
    """`carried`, `refused` and `unserved` in Mbit/s, `delay`, and `measured`."""


class Provisioning:
    """It solves after each periodic plan, and on request. It changes nothing."""

    def __init__(
        self,
        clock: Clock,
        journal: Journal,
        config: Config,
        compiled: Compiled,
        router: Router,
        flows: Flows,
        loads: Loads,
        forwarding: Forwarding,
        plans: Plans,
        bulk: BulkClasses,
        solver: Solver,
    ) -> None:
        self._bulk = bulk
        self._clock, self._journal, self._config, self._compiled = clock, journal, config, compiled
        self._router, self._flows, self._loads, self._forwarding = router, flows, loads, forwarding
        self._solver = solver
        plans.after_periodic.append(self._follow)
        self.latest: Advice | None = None
        self.error: str | None = None
        """Why the last solve gave no advice."""
        self._refused = RefusedFlows(clock)
        flows.decision_listeners.append(self._refused.decided)
        self._waiting: list[Callable[[], None]] = []
        self._is_requested = self.is_solving = False

    def request(self, done: Callable[[], None] | None = None) -> None:
        """`done` is called after a solve that begins from now on. Requests that wait together share one."""
        self._waiting += [done] if done else []
        self._is_requested = True
        if not self.is_solving:
            self._start()

    def tick(self) -> None:
        self._refused.tick()

    def _follow(self, plan: PlanRecord) -> None:
        if plan.state == "done" and (self._router.hosts or self.latest):
            self.request()

    def _start(self) -> None:
        settings, refused = self._config.settings, self._refused.current()
        snapshot = Snapshot(self._config, self._compiled.fabric, self._router, self._flows, self._bulk)
        network, avoided = snapshot.network(), {pool.compute for pool in self._forwarding.avoided}
        network["compute"] = [host for host in network["compute"] if host["name"] not in avoided]
        hosts = [self._router.hosts[host["name"]] for host in network["compute"]]
        task = {"provision": True, "network": network, "time_limit": settings.replan_time_limit}

        def lines() -> Iterator[str]:
            yield json.dumps(task)
            yield from map(json.dumps, snapshot.offered(refused))

        waiting, self._waiting = self._waiting, []
        self._is_requested, self.is_solving = False, True
        done = partial(self._solved, self._clock.now(), hosts, waiting)
        self._solver.run(lines(), settings.replan_time_limit + START_UP, done)

    def _solved(
        self,
        time: float,
        hosts: list[ComputeHost],
        waiting: list[Callable[[], None]],
        answer: tuple[str, str] | Exception,
    ) -> None:
        self.is_solving = False
        try:
            self.latest, self.error = self._read(time, hosts, answer), None
        except Exception as error:  # Whatever is wrong with one answer, the last advice stands.
            self.error = str(error)
            self._journal.emit("provisioning-failed", f"provisioning failed: {error}")
        else:
            self._journal.emit("provisioning", "provisioning is ready", **self.latest.figures)
        for done in waiting:
            done()
        if self._is_requested and not self.is_solving:
            self._start()

    def _read(self, time: float, hosts: list[ComputeHost], answer: tuple[str, str] | Exception) -> Advice:
        if isinstance(answer, Exception):
            raise ValueError(str(answer))
        result = json.loads(answer[0])
        if "error" in result:
            raise ValueError(result["error"])
        works, needs, factor = result.pop("work"), {}, 1 + self._config.settings.provision_headroom
        for host in hosts:
            for pool in host.pools():
                work, unbooked = works[host.name][pool], self._loads.unbooked(host, pool)
                needs[Pool(host.name, pool)] = Need(work, unbooked, (work + unbooked) * factor / host.max_utilization)
        return Advice(time, needs, result)
