"""Joins the parts of the controller, and hands each event to the right one."""

import sqlite3
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from rinp.control.base.clock import Clock
from rinp.control.base.events import Events
from rinp.control.base.signer import Signer
from rinp.control.discovery.agents import Agents
from rinp.control.discovery.compute import Compute
from rinp.control.discovery.hosts import Hosts
from rinp.control.discovery.links import Links
from rinp.control.discovery.topology import build_graph, link_states
from rinp.control.flows.counters import Counters
from rinp.control.flows.flows import Flows
from rinp.control.flows.intake import Intake
from rinp.control.flows.reconciler import Reconciler
from rinp.control.flows.router import Router
from rinp.control.periodic import PeriodicTasks
from rinp.control.planning.plans import Plans, Solver
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.state.store import Store, StoreError
from rinp.control.switches.channel import Channel, Port
from rinp.control.switches.installer import CORE, TREES, Installer
from rinp.model.scenario import Scenario
from rinp.pipeline.core import core_stages
from rinp.pipeline.edge import AGENT
from rinp.pipeline.fabric import Fabric
from rinp.pipeline.rules import ARP, IPV4, LLDP, Key, Rule, Table
from rinp.pipeline.trace import End
from rinp.pipeline.trees import tree_changes

TICK = 0.05
"""Seconds between calls of `tick`."""

_LONGEST_SETTLING = 1.0


@dataclass(slots=True)
class _Bucket:
    tokens: float
    filled: float


class Controller:
    """Not thread-safe, and no method blocks: one event is handled to its end before the next.

    After any event, `wake` may have been called, and `flush` must follow soon.
    """

    def __init__(
        self, scenario: Scenario, store: Store, solver: Solver, clock: Callable[[], float], secret: bytes = b""
    ) -> None:
        self.store, self.clock, self.events, signer = store, Clock(clock), Events(), Signer()
        self.config, self.journal = Config(scenario, store), Journal(clock)
        self.compiled = Compiled(store, self.events)
        self.installer = Installer(self.journal, lambda: self.clock.uptime)
        time, events, journal, config = self.clock, self.events, self.journal, self.config
        compiled, installer = self.compiled, self.installer
        self.links = Links(time, events, signer, store, journal, config, compiled, installer)
        self.hosts = Hosts(time, events, store, journal, config, compiled, installer, self.links)
        self.agents = Agents(time, events, signer, store, journal, config, installer, self.links, self.hosts, secret)
        self.compute = Compute(time, events, signer, store, journal, config, installer, self.hosts, self.agents)
        self.router = Router(time, config, compiled)
        self.flows = Flows(time, store, journal, config, compiled, installer, self.router)
        self.reconciler = Reconciler(time, config, compiled, installer, self.router, self.flows, self.hosts)
        self.intake = Intake(time, journal, config, compiled, installer, self.flows, self.hosts)
        self.counters = Counters(time, config, compiled, installer, self.flows, self.hosts, self.router.ledger)
        self.plans = Plans(time, store, journal, config, compiled, self.router, self.flows, solver)
        self.store_error: str | None = None
        self._buckets: dict[End, _Bucket] = {}
        self._periodic = PeriodicTasks(time, config, compiled, installer, self.counters)
        self._changes_seen, self._changing_since, self._rested = 0, 0.0, 0.0
        self._restore()

    def on_wake(self, wake: Callable[[], None]) -> None:
        self.installer.wake = self.store.wake = wake

    def flush(self) -> None:
        """Write the state, and then ask the switches to confirm. What is sent to them must leave after this."""
        try:
            self.store.commit()
            self.store_error = None
        except StoreError as error:
            if self.store_error is None:
                self.journal.emit("store-error", str(error))
            self.store_error = str(error)
        self.installer.flush()

    def connected(self, dpid: int, channel: Channel, ports: Iterable[Port], meters: bool) -> None:
        mirror = self.installer.mirror(dpid)
        mirror.name = self.config.name_of(dpid)
        mirror.connect(channel)
        self.links.connected(dpid, ports, meters)
        if dpid in self.compiled.fabric.names:
            mirror.audit()

    def disconnected(self, dpid: int) -> None:
        self.links.disconnected(dpid)
        self.installer.mirror(dpid).disconnect()

    def port_changed(self, dpid: int, number: int, port: Port | None) -> None:
        self.links.port_changed(dpid, number, port)

    def packet_in(self, dpid: int, port: int, table: int, frame: bytes) -> None:
        at, ethertype = (dpid, port), int.from_bytes(frame[12:14], "big")
        if dpid not in self.compiled.fabric.names or port not in self.links.switches[dpid].ports:
            self.journal.dropped("unknown-port")
        elif ethertype == IPV4 and table == Table.PORTS and at in self.compute.on_port:
            self.compute.probe_returned(at, frame)
        elif not self._within_rate(at):
            self.journal.dropped("rate-limit")
        elif ethertype == IPV4:
            (self.intake.returned if at in self.compute.on_port else self.intake.packet)(at, frame)
        elif ethertype == ARP:
            self.hosts.arp(at, frame)
        elif ethertype == LLDP:
            self.links.heard(at, frame)
        elif ethertype == AGENT:
            self.agents.heard(at, frame)
        else:
            self.journal.dropped("other-protocol")

    def rule_removed(self, dpid: int, key: Key, cookie: int, idle: bool) -> None:
        mirror = self.installer.mirror(dpid)
        rule = mirror.entries.get(key)
        if isinstance(rule, Rule) and rule.cookie == cookie and self.installer.wanted[dpid].get(key) == rule:
            if idle:
                self.flows.went_idle(dpid, rule)
            else:
                mirror.resend(key)

    def rejected(self, dpid: int, key: Key | None, reason: str) -> None:
        mirror = self.installer.mirror(dpid)
        mirror.rejected(key, reason)
        # A flow that is on its way in hears of this through its change. One that is in place would not.
        rule = self.installer.wanted[dpid].get(key) if key and key in mirror.refused else None
        flow = self.flows.by_id.get(rule.cookie // 2) if isinstance(rule, Rule) else None
        if key and flow and flow.state == "active":
            self.flows.refused(flow, mirror.refused[key])

    def reload(self, scenario: Scenario) -> None:
        self.config.use(scenario)
        self.reconfigure()
        self.journal.emit("config", "the scenario was reloaded")

    def reconfigure(self) -> None:
        """Act on a change of the configuration at once."""
        self._compile()
        for name, refusal in self.reconciler.carry_demands().items():
            self.journal.emit("config-refused", f"the demand {name} is not carried: {refusal.detail}")
        self.reconciler.tick()

    def tick(self) -> None:
        self.clock.advance()
        now = self.clock.now()
        for part in self.links, self.hosts, self.agents, self.compute, self.flows, self.intake:
            part.tick()
        # A burst of changes, as when switches connect, is compiled once it pauses, and for at most half the time.
        if not self.compiled.changes:
            self._changing_since = self.clock.uptime
        elif now >= self._rested and (
            len(self.compiled.changes) == self._changes_seen
            or self.clock.uptime - self._changing_since > _LONGEST_SETTLING
        ):
            self._compile()
            self._rested = 2 * self.clock.now() - now
        self._changes_seen = len(self.compiled.changes)
        self.reconciler.tick()
        self.counters.tick()
        self.plans.tick()
        self.installer.expire()
        self._periodic.tick()

    def _restore(self) -> None:
        try:
            for part in (
                self.config,
                self.compiled,
                self.links,
                self.hosts,
                self.agents,
                self.compute,
                self.flows,
                self.plans,
            ):
                part.restore()
        except (ValueError, LookupError, TypeError, sqlite3.Error) as error:
            raise self.store.damaged(repr(error)) from None
        self._compile()
        self.reconciler.restore()
        self.reconfigure()
        self.installer.assume_installed()

    def _compile(self) -> None:
        config = self.config
        self.compute.refresh()
        self.compiled.changes.clear()
        self._changing_since, old = self.clock.uptime, self.compiled.fabric
        graph = build_graph(config, self.links, self.compute)
        self.compiled.fabric = fabric = Fabric(graph, self.compiled.labels, config.scenario.functions)
        self.router.use(
            link_states(config, self.links), [status.host for status in self.compute.by_name.values() if status.up]
        )
        self.installer.put(
            CORE, core_stages(fabric, config.scenario.classes, config.settings.packet_in_rate), self._core_installed
        )
        self.installer.amend(TREES, *tree_changes(old, fabric), after=[CORE])
        self.hosts.switches_changed(old.names.keys())
        self.reconciler.topology_changed()
        for name, dpid in fabric.dpids.items():
            mirror = self.installer.mirror(dpid)
            mirror.name = name
            if not mirror.ready:
                mirror.audit()

    def _core_installed(self) -> None:
        self.links.probe_new_switches()
        self.hosts.search_now()

    def _within_rate(self, at: End) -> bool:
        """The switch's meter does this first, if it has meters. Two seconds' worth may come at once."""
        rate, now = self.config.settings.packet_in_rate, self.clock.now()
        bucket = self._buckets.get(at) or self._buckets.setdefault(at, _Bucket(rate, now))
        bucket.tokens, bucket.filled = min(bucket.tokens + (now - bucket.filled) * rate, 2 * rate), now
        if bucket.tokens < 1:
            return False
        bucket.tokens -= 1
        return True
