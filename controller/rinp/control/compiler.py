"""Turns what discovery has found into the graph that flows are routed on, and into its rules."""

import logging
from collections.abc import Callable

from rinp.control.base.clock import Clock
from rinp.control.base.events import DetoursChanged, Events, GraphCompiled
from rinp.control.base.tasks import Steps, Tasks
from rinp.control.discovery.compute import Compute
from rinp.control.discovery.hosts import Hosts
from rinp.control.discovery.links import Links
from rinp.control.discovery.topology import build_graph, link_states
from rinp.control.flows.reconciler import Reconciler
from rinp.control.flows.router import Router
from rinp.control.policy.enforcer import Enforcer
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.switches.installer import CORE, TREES, Installer
from rinp.pipeline.core import core_stages, planned_bypasses
from rinp.pipeline.fabric import Fabric
from rinp.pipeline.rules import Stages, label_key
from rinp.pipeline.trees import tree_changes

_log = logging.getLogger("rinp")

_LONGEST_DELAY = 1.0


class Compiler:
    def __init__(
        self,
        clock: Clock,
        events: Events,
        tasks: Tasks,
        config: Config,
        compiled: Compiled,
        installer: Installer,
        enforcer: Enforcer,
        links: Links,
        hosts: Hosts,
        compute: Compute,
        router: Router,
        reconciler: Reconciler,
    ) -> None:
        self._clock, self._config, self._compiled, self._installer = clock, config, compiled, installer
        self._enforcer, self._links, self._hosts, self._compute = enforcer, links, hosts, compute
        self._tasks, self._router, self._reconciler = tasks, router, reconciler
        self._events = events
        self._waiters: list[Callable[[], None]] = []
        self._changes_seen, self._changing_since, self._not_before = 0, 0.0, 0.0
        events.subscribe(DetoursChanged, self._detours_changed)

    @property
    def is_busy(self) -> bool:
        return self in self._tasks

    def tick(self) -> None:
        """A burst of changes, as when switches connect, is compiled once it pauses, and for at most half the time."""
        changes, uptime = self._compiled.changes, self._clock.uptime
        is_due = len(changes) == self._changes_seen or uptime - self._changing_since > _LONGEST_DELAY
        if not (changes or self._waiters):
            self._changing_since = uptime
        elif is_due and not self.is_busy and self._clock.now() >= self._not_before:
            self.start()
        self._changes_seen = len(changes)

    def start(self, then: Callable[[], None] | None = None) -> None:
        """Compile the network as it is now, in place of any compilation that is under way."""
        self._compute.refresh()
        self._waiters += [then] if then else []
        self._tasks.start(self, self._compile())

    def finish(self) -> None:
        """As `start`, and it is done on return."""
        self._tasks.cancel(self)
        for _ in self._compile():
            pass

    def _compile(self) -> Steps:
        """All is worked out before any of it takes effect, so an error leaves the last graph in force."""
        config, compiled, old, began = self._config, self._compiled, self._compiled.fabric, self._clock.now()
        self._compute.refresh()
        if changes := len(compiled.changes):
            _log.debug("compiling after %d changes, the first: %s", changes, compiled.changes[0].cause)
        graph, links = build_graph(config, self._links, self._compute), list(link_states(config, self._links))
        working = [status.host for status in self._compute.by_name.values() if status.up]
        yield
        fabric = Fabric(graph, compiled.labels, config.scenario.functions, compiled.marks)
        yield
        fabric.planned = fabric.usable(compiled.planned) if config.settings.protect else {}
        core = core_stages(fabric, config.settings)
        yield
        trees = tree_changes(old, fabric)
        yield
        del compiled.changes[:changes]
        compiled.fabric, self._changing_since = fabric, self._clock.uptime
        self._router.use(links, working)
        self._enforcer.switches_changed()
        self._install_core(core)
        self._installer.amend(TREES, *trees, after=[CORE])
        self._hosts.switches_changed(old.names.keys())
        self._events.publish(GraphCompiled())
        self._reconciler.topology_changed()
        for name, dpid in fabric.dpids.items():
            mirror = self._installer.mirror(dpid)
            mirror.name = name
            if not mirror.ready:
                mirror.audit()
        self._not_before = 2 * self._clock.now() - began
        while self._waiters:
            self._waiters.pop(0)()

    def _detours_changed(self, _: DetoursChanged) -> None:
        self._router.use_detours()
        self._install_core(core_stages(self._compiled.fabric, self._config.settings))
        if self.is_busy:
            self.start()

    def _install_core(self, core: Stages) -> None:
        """The label of an earlier plan's detour is freed once no switch has a rule for it, or is to get one."""
        installer, labels = self._installer, self._compiled.labels
        installer.put(CORE, core, self._core_installed)
        for subject, label, dpids in () if self._compiled.is_following else planned_bypasses(labels):
            key = label_key(label)
            if not any(key in installer.wanted[dpid] or key in installer.mirror(dpid).entries for dpid in dpids):
                labels.free("bypass", subject)

    def _core_installed(self) -> None:
        self._links.probe_new_switches()
        self._hosts.search_now()
