"""Keeps flows right as the topology and the scenario change."""

from itertools import islice

import numpy as np

from rinp.control.base.clock import Clock
from rinp.control.discovery.hosts import Hosts
from rinp.control.flows.flow import Flow
from rinp.control.flows.flows import Flows
from rinp.control.flows.router import Router
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.switches.installer import Installer
from rinp.model.traffic import Demand
from rinp.online import Refusal
from rinp.pipeline.selector import Selector

SLICE = 200
"""The most flows that one tick looks at, so that the event loop goes on turning."""

_RETRY_INTERVAL = 1.0
_FOR_EVER = 1e9
_FROM_CLASS = ("rate", "chain", "symmetric", "fail_open", "police")


class Reconciler:
    def __init__(
        self,
        clock: Clock,
        config: Config,
        compiled: Compiled,
        installer: Installer,
        router: Router,
        flows: Flows,
        hosts: Hosts,
    ) -> None:
        self._clock, self._config, self._compiled, self._installer = clock, config, compiled, installer
        self._router, self._flows, self._hosts = router, flows, hosts
        self.backlog: list[Flow] = []
        """The flows that have not been checked against the topology as it is now; the last is next."""
        self._next_retry = 0.0

    def topology_changed(self) -> None:
        """Check every flow: first those that have lost a resource, and of those the newest, so that it gives way."""
        ledger = self._router.ledger
        lacking = set(np.flatnonzero((ledger.room() < 0) | (ledger.capacity == 0)).tolist())

        def is_urgent(flow: Flow) -> bool:
            claim = ledger.claims.get(flow.id)
            return claim is not None and not lacking.isdisjoint(claim.resources.tolist())

        self.backlog = list(self._flows.by_id.values())
        if lacking:
            self.backlog.sort(key=is_urgent)
        # A switch that has just come must drop a failed reservation's packets before it could forward them.
        for flow in self._flows.standing.values():
            if not flow.routes:
                self._flows.install(flow)

    def restore(self) -> None:
        """Give the stored flows their capacity and rules back, in the order that they were admitted."""
        self.backlog = []
        flows = list(self._flows.by_id.values())
        for flow in flows:
            if flow.routes and not self._router.fault(flow.all_routes):
                self._router.hold(flow, self._router.ledger.claim(flow.usage(self._router.hosts)))
        for flow in reversed(flows):
            self.check(flow)

    def tick(self) -> None:
        if self.backlog:
            self._installer.postpone()
        for _ in range(min(SLICE, len(self.backlog))):
            self.check(self.backlog.pop())
        if not self.backlog and self._clock.uptime >= self._next_retry:
            self._next_retry = self._clock.uptime + _RETRY_INTERVAL
            degraded = self._flows.degraded
            for flow in list(islice(degraded.values(), SLICE)):
                degraded[flow.id] = degraded.pop(flow.id)
                self._retry(flow)

    def check(self, flow: Flow) -> None:
        if flow.state == "ended":
            return
        router, flows = self._router, self._flows
        if flow.origin == "packet" and not self._fits_its_class(flow):
            flows.end(flow, "its class was changed")  # Its next packet asks again.
            return
        moved = self._follow_hosts(flow)
        if not flow.routes:
            flows.install(flow)
            self._retry(flow)
            return
        if fault := moved or router.fault(flow.all_routes):
            flows.reroute(flow, fault)
            return
        claim, held = router.ledger.claim(flow.usage(router.hosts)), router.ledger.claims.get(flow.id)
        if held is None or set(held.resources.tolist()) != set(claim.resources.tolist()):
            router.hold(flow, claim)
        if resource := router.overfull(claim):
            flows.reroute(flow, f"{resource} has lost capacity")
            return
        routes = flow.routes
        if router.crosses_drain(flow.all_routes):
            dpids = self._compiled.fabric.dpids
            away = [name for route in routes for name in route.path if not self._installer.channel(dpids[name])]
            flows.reroute(flow, f"switch {away[0]} is not connected" if away else "its route is drained", optional=True)
        if flow.routes is routes:
            flows.install(flow)

    def carry_demands(self) -> dict[str, Refusal]:
        """Make the standing flows those of the scenario's demands that have a match. Returns those that conflict."""
        wanted = {name: self._flow_for(demand) for name, demand in self._config.demands.items() if demand.match}
        for flow in [flow for flow in self._flows.standing.values() if flow.origin == "demand"]:
            new = wanted.get(flow.label)
            if new is None or (new.selector, new.source) != (flow.selector, flow.source):
                self._flows.end(flow, "its demand was changed" if new else "its demand was removed", linger=bool(new))
                continue
            del wanted[flow.label]
            if (new.target, new.rate, new.chain) != (flow.target, flow.rate, flow.chain):
                flow.target, flow.rate, flow.chain = new.target, new.rate, new.chain
                self._flows.reroute(flow, "its demand was changed")
        conflicts = {}
        for name, flow in wanted.items():
            rival = self._flows.rival(flow)
            if rival and rival.origin == "packet":
                self._flows.end(rival, f"the demand {name} takes its place")
            if refusal := self._flows.admit(flow):
                conflicts[name] = refusal
        return conflicts

    def _flow_for(self, demand: Demand) -> Flow:
        assert demand.match
        return Flow(
            origin="demand",
            name=demand.name,
            selector=Selector.of(demand.match),
            source=demand.source,
            target=demand.target,
            rate=demand.rate,
            duration=_FOR_EVER,
            chain=demand.chain,
            start=self._clock.now(),
            follows_hosts=False,
        )

    def _fits_its_class(self, flow: Flow) -> bool:
        found = self._config.classifier.classify(flow.selector)
        return (
            isinstance(found, tuple)
            and found[1] == flow.selector
            and all(getattr(found[0], field) == getattr(flow, field) for field in _FROM_CLASS)
        )

    def _follow_hosts(self, flow: Flow) -> str | None:
        """Move the flow's ends to where its hosts are now."""
        if not flow.follows_hosts:
            return None
        before, names = (flow.source, flow.target), self._compiled.fabric.names
        source, target = self._hosts.place(flow.selector.src), self._hosts.place(flow.selector.dst)
        flow.source = names.get(source.dpid, flow.source) if source else flow.source
        flow.target = names.get(target.dpid, flow.target) if target else flow.target
        return None if (flow.source, flow.target) == before else "a host has moved"

    def _retry(self, flow: Flow) -> None:
        if flow.bypassed:
            self._flows.reroute(flow, "its functions are back", optional=True)
        elif not flow.idles or self._installer.owned(flow.id)[-1]:
            self._flows.reroute(flow, "it has a route again")
        elif self._clock.uptime - flow.since > self._config.settings.idle_timeout:
            self._flows.end(flow, "no switch is left that could see its packets")
