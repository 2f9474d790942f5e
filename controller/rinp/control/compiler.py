"""Turns what discovery has found into the graph that flows are routed on, and into its rules."""

import logging

from rinp.control.base.clock import Clock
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
from rinp.pipeline.core import core_stages
from rinp.pipeline.fabric import Fabric
from rinp.pipeline.trees import tree_changes

_log = logging.getLogger("rinp")

_LONGEST_DELAY = 1.0


class Compiler:
    def __init__(
        self,
        clock: Clock,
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
        self._router, self._reconciler = router, reconciler
        self._changes_seen, self._changing_since, self._not_before = 0, 0.0, 0.0

    def tick(self) -> None:
        """A burst of changes, as when switches connect, is compiled once it pauses, and for at most half the time."""
        changes, now, uptime = self._compiled.changes, self._clock.now(), self._clock.uptime
        if not changes:
            self._changing_since = uptime
        elif now >= self._not_before and (
            len(changes) == self._changes_seen or uptime - self._changing_since > _LONGEST_DELAY
        ):
            self.compile()
            self._not_before = 2 * self._clock.now() - now
        self._changes_seen = len(changes)

    def compile(self) -> None:
        """All is worked out before any of it takes effect, so an error leaves the last graph in force."""
        config, compiled, old = self._config, self._compiled, self._compiled.fabric
        self._compute.refresh()
        if compiled.changes:
            _log.debug("compiling after %d changes, the first: %s", len(compiled.changes), compiled.changes[0].cause)
        graph = build_graph(config, self._links, self._compute)
        fabric = Fabric(graph, compiled.labels, config.scenario.functions, compiled.marks)
        core, trees = core_stages(fabric, config.settings.packet_in_rate), tree_changes(old, fabric)

        compiled.changes.clear()
        compiled.fabric, self._changing_since = fabric, self._clock.uptime
        working = [status.host for status in self._compute.by_name.values() if status.up]
        self._router.use(link_states(config, self._links), working)
        self._enforcer.switches_changed()
        self._installer.put(CORE, core, self._core_installed)
        self._installer.amend(TREES, *trees, after=[CORE])
        self._hosts.switches_changed(old.names.keys())
        self._reconciler.topology_changed()
        for name, dpid in fabric.dpids.items():
            mirror = self._installer.mirror(dpid)
            mirror.name = name
            if not mirror.ready:
                mirror.audit()

    def _core_installed(self) -> None:
        self._links.probe_new_switches()
        self._hosts.search_now()
