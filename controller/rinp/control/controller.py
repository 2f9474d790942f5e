"""Joins the parts of the controller, and hands each event to the right one."""

import sqlite3
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import networkx as nx

from rinp.control.base.context import CORE, TREES, Context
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
from rinp.control.state.store import Store, StoreError
from rinp.control.switches.channel import Channel, Port
from rinp.model.scenario import Scenario
from rinp.pipeline.core import core_stages
from rinp.pipeline.edge import AGENT
from rinp.pipeline.fabric import Fabric
from rinp.pipeline.rules import ARP, IPV4, LLDP, Key, Rule, Table
from rinp.pipeline.trace import End
from rinp.pipeline.trees import tree_changes

TICK = 0.05
"""Seconds between calls of `tick`."""

_LONGEST_TICK = 0.25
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
        self.context = context = Context(scenario, store, clock)
        self.config, self.journal, self.installer = context.config, context.journal, context.installer
        context.fabric = Fabric(nx.MultiDiGraph(), context.labels, {})
        self.links = Links(context)
        self.hosts = Hosts(context, self.links)
        self.agents = Agents(context, self.links, self.hosts, secret)
        self.compute = Compute(context, self.hosts, self.agents)
        self.router = Router(context)
        self.flows = Flows(context, self.router)
        self.reconciler = Reconciler(context, self.router, self.flows, self.hosts)
        self.intake = Intake(context, self.flows, self.hosts)
        self.counters = Counters(context, self.flows, self.hosts, self.router.ledger)
        self.plans = Plans(context, self.router, self.flows, solver)
        self.store_error: str | None = None
        self._buckets: dict[End, _Bucket] = {}
        self._periodic, self._last_tick = PeriodicTasks(context, self.counters), clock()
        self._changes_seen, self._changing_since, self._rested = 0, 0.0, 0.0
        self._restore()

    def on_wake(self, wake: Callable[[], None]) -> None:
        self.installer.wake = self.context.store.wake = wake

    def flush(self) -> None:
        """Write the state, and then ask the switches to confirm. What is sent to them must leave after this."""
        try:
            self.context.store.commit()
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
        if dpid in self.context.fabric.names:
            mirror.audit()

    def disconnected(self, dpid: int) -> None:
        self.links.disconnected(dpid)
        self.installer.mirror(dpid).disconnect()

    def port_changed(self, dpid: int, number: int, port: Port | None) -> None:
        self.links.port_changed(dpid, number, port)

    def packet_in(self, dpid: int, port: int, table: int, frame: bytes) -> None:
        at, ethertype = (dpid, port), int.from_bytes(frame[12:14], "big")
        if dpid not in self.context.fabric.names or port not in self.links.switches[dpid].ports:
            self.context.dropped("unknown-port")
        elif ethertype == IPV4 and table == Table.PORTS and at in self.compute.on_port:
            self.compute.probe_returned(at, frame)
        elif not self._within_rate(at):
            self.context.dropped("rate-limit")
        elif ethertype == IPV4:
            (self.intake.returned if at in self.compute.on_port else self.intake.packet)(at, frame)
        elif ethertype == ARP:
            self.hosts.arp(at, frame)
        elif ethertype == LLDP:
            self.links.heard(at, frame)
        elif ethertype == AGENT:
            self.agents.heard(at, frame)
        else:
            self.context.dropped("other-protocol")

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
        context, now = self.context, self.context.clock()
        context.uptime += min(max(now - self._last_tick, 0.0), _LONGEST_TICK)
        self._last_tick = now
        for part in self.links, self.hosts, self.agents, self.compute, self.flows, self.intake:
            part.tick()
        # A burst of changes, as when switches connect, is compiled once it pauses, and for at most half the time.
        if not context.changes:
            self._changing_since = context.uptime
        elif now >= self._rested and (
            context.changes == self._changes_seen or context.uptime - self._changing_since > _LONGEST_SETTLING
        ):
            self._compile()
            self._rested = 2 * context.clock() - now
        self._changes_seen = context.changes
        self.reconciler.tick()
        self.counters.tick()
        self.plans.tick()
        self.installer.expire()
        self._periodic.tick()

    def _restore(self) -> None:
        try:
            for part in self.context, self.links, self.hosts, self.agents, self.compute, self.flows, self.plans:
                part.restore()
        except (ValueError, LookupError, TypeError, sqlite3.Error) as error:
            raise self.context.store.damaged(repr(error)) from None
        self._compile()
        self.reconciler.restore()
        self.reconfigure()
        self.installer.assume_installed()

    def _compile(self) -> None:
        context, config = self.context, self.config
        self.compute.refresh()
        context.changes, self._changing_since, old = 0, context.uptime, context.fabric
        graph = build_graph(config, self.links, self.compute)
        context.fabric = fabric = Fabric(graph, context.labels, config.scenario.functions)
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
        rate, now = self.config.settings.packet_in_rate, self.context.clock()
        bucket = self._buckets.get(at) or self._buckets.setdefault(at, _Bucket(rate, now))
        bucket.tokens, bucket.filled = min(bucket.tokens + (now - bucket.filled) * rate, 2 * rate), now
        if bucket.tokens < 1:
            return False
        bucket.tokens -= 1
        return True
