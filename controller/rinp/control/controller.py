"""Joins the parts of the controller, and hands each event to the right one."""

import math
import sqlite3
from collections.abc import Callable, Iterable

from rinp.control.base.clock import Clock
from rinp.control.base.events import Events
from rinp.control.base.signer import Signer
from rinp.control.base.tasks import Tasks
from rinp.control.bulk.classes import BulkClasses
from rinp.control.bulk.matrix import Matrix
from rinp.control.bulk.strays import Strays
from rinp.control.compiler import Compiler
from rinp.control.discovery.agents import Agents
from rinp.control.discovery.answers import Answers
from rinp.control.discovery.claims import Claims
from rinp.control.discovery.closed import ClosedPorts
from rinp.control.discovery.compute import Compute
from rinp.control.discovery.edges import Edges
from rinp.control.discovery.flooding import Flooding
from rinp.control.discovery.hosts import Hosts
from rinp.control.discovery.latencies import Latencies
from rinp.control.discovery.links import Links
from rinp.control.discovery.resolution import Resolution
from rinp.control.discovery.services import Services
from rinp.control.discovery.sizes import Sizes
from rinp.control.discovery.stations import Stations
from rinp.control.flows.closes import Closes
from rinp.control.flows.counters import Counters
from rinp.control.flows.demands import Demands
from rinp.control.flows.direct import DirectRules
from rinp.control.flows.dormant import Dormant
from rinp.control.flows.endings import Endings
from rinp.control.flows.flows import Flows
from rinp.control.flows.forwarding import Forwarding
from rinp.control.flows.idling import Idling
from rinp.control.flows.intake import Intake
from rinp.control.flows.load import Loads
from rinp.control.flows.reconciler import Reconciler
from rinp.control.flows.refusals import Refusals
from rinp.control.flows.relay import Relay
from rinp.control.flows.resubmitter import Resubmitter
from rinp.control.flows.router import Router
from rinp.control.inbox import Inbox
from rinp.control.periodic import PeriodicTasks
from rinp.control.planning.bulk import BulkPlans
from rinp.control.planning.plans import Plans, Solver
from rinp.control.planning.provisioning import Provisioning
from rinp.control.policy.enforcer import Enforcer
from rinp.control.shares.excess import Excess
from rinp.control.shares.shares import Shares
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.state.store import Store, StoreError
from rinp.control.switches.channel import Channel, Port
from rinp.control.switches.handover import Handover
from rinp.control.switches.installer import Installer
from rinp.control.switches.takeover import Takeover
from rinp.model.scenario import Scenario
from rinp.pipeline.cookies import Cookie
from rinp.pipeline.punts import PacketIn
from rinp.pipeline.rules import POLICY_TABLES, Key, Rule, RuleKey
from rinp.pipeline.trace import End

TICK = 0.05
"""Seconds between calls of `tick`."""

_TURN = 0.005
"""Seconds of waiting work that are done between two turns of the event loop."""
_URGENT_TURN = 0.025
"""The same while flows that have lost their route are moved. A turn costs a commit, and a barrier a switch."""
_STORE_RETRY = 1.0


class Controller:
    """Not thread-safe, and no method blocks: one event is handled to its end before the next.

    After any event, `wake` may have been called, and `flush` must follow soon.
    """

    def __init__(
        self,
        scenario: Scenario,
        store: Store,
        solver: Solver,
        clock: Callable[[], float],
        secret: bytes = b"",
        restore: bool = True,
    ) -> None:
        """Without `restore` it starts empty, for a `Follower` to fill."""
        self.store, self.clock, self.events, self.tasks, signer = store, Clock(clock), Events(), Tasks(), Signer()
        self.config, self.journal, self.compiled = Config(scenario, store), Journal(clock), Compiled(store, self.events)
        time, events, tasks, journal = self.clock, self.events, self.tasks, self.journal
        config, compiled = self.config, self.compiled
        self.installer = installer = Installer(time, tasks, journal)
        self.enforcer = enforcer = Enforcer(time, events, tasks, journal, compiled, installer)
        self._answers = answers = Answers(time, installer)
        self.links = links = Links(time, events, signer, store, journal, config, compiled, installer, answers)
        self.claims = Claims(time, links)
        self.edges = edges = Edges(time, events, config, installer, links)
        self.flooding = Flooding(time, events, store, compiled, installer, links, edges)
        self.sizes = Sizes(time, events, store, journal, config, compiled, installer, links)
        self._stations = stations = Stations(time, events, store, journal, config, compiled, installer, edges)
        self.hosts = hosts = Hosts(time, events, store, journal, config, compiled, installer, answers, links, stations)
        resolution = Resolution(journal, config, compiled, installer, edges, hosts, enforcer.policy.is_steered)
        DirectRules(events, compiled, installer, enforcer.policy, hosts)
        self.agents = Agents(time, events, signer, store, journal, config, installer, answers, links, hosts, secret)
        self.closed = closed = ClosedPorts(events, config, compiled, links)
        self.compute = Compute(
            time, events, signer, store, journal, config, installer, answers, hosts, self.agents, links, closed
        )
        self.latencies = Latencies(time, events, store, config, compiled, installer, links)
        self.dormant = Dormant(time, store, config)
        self.router = router = Router(time, journal, config, compiled, self.latencies, self.dormant)
        self.flows = flows = Flows(time, store, journal, config, compiled, installer, enforcer, router)
        self.services = services = Services(time, journal, config, installer, self.compute)
        self._endings = Endings(
            time, events, tasks, config, compiled, installer, enforcer, hosts, self.compute, services, router, flows
        )
        self._closes = Closes(time, events, config, compiled, installer, enforcer.policy, flows)
        self.demands = Demands(time, events, tasks, journal, config, enforcer, flows)
        self.reconciler = Reconciler(time, events, tasks, config, compiled, installer, router, flows, hosts)
        self.counters = Counters(time, config, compiled, installer, flows, hosts, router.ledger)
        self.shares = Shares(time, events, config, compiled, installer, router.ledger)
        self._excess = Excess(time, journal, flows, self.counters, router.ledger)
        self.loads = Loads(time, journal, self.compute, router.ledger)
        self.forwarding = Forwarding(time, tasks, journal, config, compiled, installer, self.compute, router, flows)
        self.bulk = bulk = BulkClasses(
            time, events, tasks, store, journal, config, compiled, installer, hosts, router, self.forwarding
        )
        self.matrix = Matrix(time, config, compiled, installer, router, bulk)
        senders = Relay(time, journal, compiled, installer, hosts), Resubmitter(time, installer)
        self._strays = Strays(time, journal, compiled, installer, hosts, bulk, *senders)
        self.refusals, self._idling = Refusals(time, journal, config, installer), Idling(time, installer, flows)
        parts = resolution, *senders, self._strays, self._closes, self.refusals, self._idling
        self.intake = Intake(time, journal, config, compiled, installer, enforcer, flows, hosts, *parts)
        splits = BulkPlans(router, bulk, self.matrix)
        self.plans = Plans(time, store, journal, config, compiled, router, flows, splits, solver)
        self.provisioning = Provisioning(
            time, journal, config, compiled, router, flows, self.loads, self.forwarding, self.plans, bulk, solver
        )
        self.compiler = Compiler(
            time,
            events,
            tasks,
            config,
            compiled,
            installer,
            enforcer,
            links,
            hosts,
            self.compute,
            router,
            self.reconciler,
        )
        self.tick_listeners: list[Callable[[], None]] = []
        self.store_error: str | None = None
        self._next_commit = 0.0

        def copied(at: End, frame: bytes) -> None:
            resolution.copied(at, frame)
            self._closes.heard(at, frame)

        handlers: dict[PacketIn, Callable[[End, bytes], None]] = {
            "packet": self.intake.packet,
            "arp": resolution.heard,
            "arp-reply": resolution.heard,
            "copy": copied,
            "lldp": links.heard,
            "probe": self.compute.probe_returned,
            "check": services.heard,
            "agent": self.agents.heard,
        }
        self._inbox = Inbox(time, tasks, journal, config, installer, answers, handlers, self.intake.together)
        self._periodic = PeriodicTasks(time, config, compiled, installer, self.counters)
        self._takeover, self._handover = Takeover(time), Handover(time)
        self._endings.set_classes()
        if restore:
            self._restore()

    @property
    def waiting_packets(self) -> int:
        return self._inbox.due

    def on_wake(self, wake: Callable[[], None]) -> None:
        self.installer.wake = self.store.wake = self.tasks.wake = wake

    def flush(self) -> bool:
        """Do some of the work that waits, write the state, and then ask the switches to confirm.

        What is sent to them must leave after this. Returns whether to call it again at once.
        """
        try:
            self.tasks.run(_URGENT_TURN if self.reconciler.has_urgent else _TURN)
            self.enforcer.flush()
            self.shares.update(may_rise=False)
        finally:
            self._commit()
            self.installer.flush()
        return bool(self.tasks)

    def close(self) -> None:
        """Write what can be written. The switches keep their tables, and go on forwarding."""
        self._next_commit = 0.0
        self._commit()
        self.store.close()

    def connected(self, dpid: int, channel: Channel, ports: Iterable[Port], meters: bool) -> None:
        mirror = self.installer.mirror(dpid)
        mirror.name = self.config.name_of(dpid)
        mirror.connect(channel)
        self._answers.connected(dpid)
        self._inbox.connected(dpid)
        self.links.connected(dpid, ports, meters)
        if dpid in self.compiled.fabric.names:
            mirror.audit()

    def disconnected(self, dpid: int) -> None:
        self.links.disconnected(dpid)
        self.installer.mirror(dpid).disconnect()

    def port_changed(self, dpid: int, number: int, port: Port | None) -> None:
        self.links.port_changed(dpid, number, port)

    def packet_in(self, dpid: int, port: int, frame: bytes, is_copy: bool = False) -> None:
        if dpid in self.compiled.fabric.names and port in self.links.switches[dpid].ports:
            self._inbox.put((dpid, port), frame, is_copy)
        else:
            self.journal.dropped("unknown-port")

    def rule_removed(self, dpid: int, key: RuleKey, cookie: int, idle: bool) -> None:
        mirror = self.installer.mirror(dpid)
        rule = mirror.entries.get(key)
        if key.table in POLICY_TABLES:
            mirror.policy.lost(key)
        elif isinstance(rule, Rule) and rule.cookie == cookie:
            if self.installer.wanted[dpid].get(key) != rule:
                mirror.delete(key)
            elif idle and not mirror.in_first_layout:
                self._idling.timed_out(dpid, rule)
            else:
                mirror.resend(key)

    def rejected(self, dpid: int, key: Key | None, reason: str) -> None:
        self.installer.rejected(dpid, key, reason)
        # A flow that is on its way in hears of this through its change. One that is in place would not.
        refused = self.installer.mirror(dpid).refused
        rule = self.installer.wanted[dpid].get(key) if key and key in refused else None
        flow = self.flows.by_id.get(Cookie.parse(rule.cookie).flow) if isinstance(rule, Rule) else None
        if key and flow and flow.state == "active":
            self.flows.refused(flow, refused[key])

    def reload(self, scenario: Scenario) -> None:
        renamed = self.config.use(scenario)
        self._endings.set_classes()
        self.demands.suspend()
        if renamed:  # Until the graph has the new names, a name would mean two switches.
            self.compiler.finish()
            self.reconciler.rename(renamed)
        self.compiler.start(then=self._reloaded)

    def tick(self) -> None:
        self.clock.advance()
        for first in self.claims, self._inbox, self._answers:
            first.tick()
        for finder in self.links, self.edges, self.flooding, self.sizes, self._stations:
            finder.tick()
        for part in self.hosts, self.agents, self.compute, self.flows, self.intake, self.compiler:
            part.tick()
        for later in self.demands, self.reconciler, self.enforcer, self.counters, self.plans, self.latencies:
            later.tick()
        for of_hosts in self.loads, self.forwarding, self.provisioning, self.services, self._endings:
            of_hosts.tick()
        self.shares.tick()
        self._excess.tick()
        self._closes.tick()
        self.dormant.tick()
        for of_bulk in self.bulk, self.matrix, self._strays:
            of_bulk.tick()
        self._periodic.tick(flows_are_moving=self.reconciler.has_urgent, keeps_numbers=self.bulk.is_busy)
        for listener in self.tick_listeners:
            listener()
        self.installer.expire()
        mirrors = [self.installer.mirror(dpid) for dpid in self.compiled.fabric.names]
        self._takeover.tick(mirrors)
        self._handover.tick(mirrors)

    def _reloaded(self) -> None:
        self.demands.carry_all()
        self.journal.emit("config", "the scenario was reloaded")

    def _commit(self) -> None:
        """The network runs on while the store fails, and the write is tried again every second."""
        if self.store_error and self.clock.uptime < self._next_commit:
            return
        try:
            self.store.commit()
            self.store_error = None
        except StoreError as error:
            if self.store_error is None:
                self.journal.emit("store-error", str(error))
            self.store_error, self._next_commit = str(error), self.clock.uptime + _STORE_RETRY

    def _restore(self) -> None:
        try:
            renamed = self.config.restore()
            for first in self.compiled, self.links, self.edges, self.flooding, self.sizes, self._stations:
                first.restore()
            for part in self.hosts, self.agents, self.compute, self.flows, self.dormant, self.bulk, self.plans:
                part.restore()
            self.latencies.restore()
            self.store.upgrade()
        except (ValueError, LookupError, TypeError, sqlite3.Error) as error:
            raise self.store.damaged(repr(error)) from None
        self.compiler.finish()
        self.reconciler.restore()
        self.reconciler.rename(renamed)
        self.tasks.run(math.inf)
        self.demands.carry_all()
        self.tasks.run(math.inf)
        self.shares.update()
        self.installer.assume_installed()
