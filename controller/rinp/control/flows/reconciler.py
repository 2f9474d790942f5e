"""Keeps flows right as the topology and the policy change."""

import logging
from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Mapping
from itertools import islice

import numpy as np

from rinp.control.base.clock import Clock
from rinp.control.base.events import Events, HostLocated, LatenciesChanged, StandingChanged, StationLocated
from rinp.control.base.tasks import Steps, Tasks
from rinp.control.discovery.hosts import Hosts
from rinp.control.flows.ends import with_present_ends
from rinp.control.flows.flow import Flow, Spec
from rinp.control.flows.flows import Flows
from rinp.control.flows.router import Router
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.switches.installer import Installer
from rinp.pipeline.selector import ip_of

_log = logging.getLogger("rinp")

_RETRY_INTERVAL = 1.0
_MOST_RETRIES = 200
_SLICE = 200


class Reconciler:
    """A change puts every flow in a queue. One that is in it already keeps its place, so none waits for ever."""

    def __init__(
        self,
        clock: Clock,
        events: Events,
        tasks: Tasks,
        config: Config,
        compiled: Compiled,
        installer: Installer,
        router: Router,
        flows: Flows,
        hosts: Hosts,
    ) -> None:
        self._clock, self._tasks, self._config, self._compiled = clock, tasks, config, compiled
        self._installer, self._router, self._flows, self._hosts = installer, router, flows, hosts
        self._queue: OrderedDict[Flow, None] = OrderedDict()
        self._urgent: OrderedDict[Flow, None] = OrderedDict()
        """Those in the queue that have lost a resource."""
        self._must_queue = self._must_check_owners = self._must_check_limits = False
        self._located: set[int] = set()
        self._next_retry = 0.0
        self.is_following = False
        """While true, the leader moves and ends the flows."""
        events.subscribe(HostLocated, lambda event: self._located_one(ip_of(event.key)))
        events.subscribe(StationLocated, lambda event: self._located_one(event.mac))
        events.subscribe(LatenciesChanged, self._latencies_changed)
        events.subscribe(StandingChanged, self._standing_changed)

    @property
    def is_busy(self) -> bool:
        return self._must_queue or bool(self._queue)

    @property
    def has_urgent(self) -> bool:
        return bool(self._urgent)

    def topology_changed(self) -> None:
        if not self.is_following:
            self._must_queue = True
            self._tasks.start(self, self._check_all())

    def take_over(self, first: Iterable[Flow]) -> None:
        """Check every flow, as the last leader may have stopped part of the way."""
        self.is_following = False
        for flow in first:
            self._queue[flow] = self._urgent[flow] = None
        self.topology_changed()

    def rename(self, switches: Mapping[str, str]) -> None:
        """Keep reservations on their switches when these get other names."""
        for flow in list(self._flows.standing.values()) if switches else ():
            spec = flow.spec
            source, target = (switches.get(name, name) for name in (spec.source, spec.target))
            if spec.origin == "reservation" and (source, target) != (spec.source, spec.target):
                self._flows.revise(flow, spec._replace(source=source, target=target), "its switch was renamed")

    def restore(self) -> None:
        """Give the stored flows their capacity back, in the order that they were admitted."""
        for flow in self._flows.by_id.values():
            if flow.routes and not self._router.fault(flow.all_routes):
                self._router.hold(flow, self._router.ledger.claim(flow.usage(self._router.hosts)))

    def tick(self) -> None:
        if self.is_busy:
            self._installer.postpone()
            self._tasks.ensure(self, self._check_all)
        elif self._flows.degraded and self._clock.uptime >= self._next_retry:
            self._next_retry = self._clock.uptime + _RETRY_INTERVAL
            self._tasks.ensure((self, "retry"), self._retry_degraded)

    def _check_all(self) -> Steps:
        if self._must_queue:
            yield from self._queue_all()
        while self._queue:
            flow, _ = (self._urgent or self._queue).popitem(last=False)
            self._queue.pop(flow, None)
            try:
                self._check(flow)
            except Exception as error:
                _log.exception("%s could not be routed", flow.label)
                if flow.state != "ended":
                    self._flows.fail(flow, f"its rules could not be compiled: {error!r}")
            yield

    def _queue_all(self) -> Steps:
        """Of the flows that have lost a resource, the highest priority gets the first choice of what is left. Where a
        resource has only shrunk, the lowest comes first, and then the newest, so that it is the one to give way.
        """
        ledger, urgent = self._router.ledger, defaultdict[tuple[bool, int], list[Flow]](list)
        gone = set(np.flatnonzero(ledger.capacity == 0).tolist())
        lacking = gone.union(np.flatnonzero(ledger.room() < 0).tolist())
        for number, flow in enumerate(reversed(list(self._flows.by_id.values()))):
            self._queue[flow] = None
            if lacking and (claim := ledger.claims.get(flow.id)) and (lost := lacking & {*claim.resources.tolist()}):
                has_shrunk = gone.isdisjoint(lost)
                urgent[has_shrunk, flow.spec.priority if has_shrunk else -flow.spec.priority].append(flow)
            if number % _SLICE == 0:
                yield
        for rank in sorted(urgent):
            self._urgent.update(dict.fromkeys(urgent[rank]))
        self._must_queue = False

    def _check(self, flow: Flow) -> None:
        router, flows = self._router, self._flows
        if flow.state == "ended" or not flows.keep_if_owner(flow):
            return
        if (spec := self._with_present_ends(flow.spec)) is not flow.spec:
            flows.revise(flow, spec, "a host has moved")
        elif not flow.routes:
            flows.install(flow)
            self._retry(flow)
        elif fault := router.fault(flow.all_routes, flow.spec.max_latency):
            flows.reroute(flow, fault)
        else:
            self._check_room(flow)

    def _check_room(self, flow: Flow) -> None:
        router, flows, routes = self._router, self._flows, flow.routes
        claim, held = router.ledger.claim(flow.usage(router.hosts)), router.ledger.claims.get(flow.id)
        if held is None or set(held.resources.tolist()) != set(claim.resources.tolist()):
            router.hold(flow, claim)
        if resource := router.overfull(claim):
            flows.reroute(flow, f"{resource} has lost capacity")
            return
        if router.crosses_drain(flow.all_routes):
            dpids = self._compiled.fabric.dpids
            away = [name for route in routes for name in route.path if not self._installer.channel(dpids[name])]
            flows.reroute(flow, f"switch {away[0]} is not connected" if away else "its route is drained", optional=True)
        if flow.routes is routes:
            flows.install(flow)

    def _with_present_ends(self, spec: Spec) -> Spec:
        return with_present_ends(self._hosts, self._compiled.fabric, spec)

    def _located_one(self, address: int) -> None:
        """An IP address or a MAC address. Taking one for the other only costs a check."""
        if self._flows.by_id and not self.is_following:
            self._located.add(address)
            self._tasks.ensure((self, "hosts"), self._follow_hosts)

    def _follow_hosts(self) -> Steps:
        while self._located:
            located, self._located = self._located, set()
            for number, flow in enumerate(list(self._flows.by_id.values())):
                spec = flow.spec
                is_named = not located.isdisjoint(spec.selector[:2] + (spec.macs[:2] if spec.macs else ()))
                if is_named and self._with_present_ends(spec) is not spec:
                    self._queue[flow] = self._urgent[flow] = None
                    self._tasks.ensure(self, self._check_all)
                if number % _SLICE == 0:
                    yield

    def _latencies_changed(self, _: LatenciesChanged) -> None:
        self._router.use_latencies()
        self._must_check_limits = True
        self._tasks.ensure((self, "limits"), self._check_limits)

    def _check_limits(self) -> Steps:
        while self._must_check_limits:
            self._must_check_limits = False
            for number, flow in enumerate(list(self._flows.by_id.values())):
                if (limit := flow.spec.max_latency) is not None and self._router.fault(flow.all_routes, limit):
                    self._queue[flow] = None
                    self._tasks.ensure(self, self._check_all)
                if limit is not None or number % _SLICE == 0:
                    yield

    def _standing_changed(self, event: StandingChanged) -> None:
        if event.may_take_from_classes and not self.is_following:
            self._must_check_owners = True
            self._tasks.ensure((self, "owners"), self._check_owners)

    def _check_owners(self) -> Steps:
        while self._must_check_owners:
            self._must_check_owners = False
            for flow in list(self._flows.by_selector.values()):
                if flow.state != "ended":
                    self._flows.keep_if_owner(flow)
                yield

    def _retry_degraded(self) -> Steps:
        degraded = self._flows.degraded
        for flow in sorted(islice(degraded.values(), _MOST_RETRIES), key=lambda flow: -flow.spec.priority):
            if flow.id in degraded and flow not in self._queue:
                degraded[flow.id] = degraded.pop(flow.id)
                self._retry(flow)
            yield

    def _retry(self, flow: Flow) -> None:
        if flow.bypassed:
            self._flows.reroute(flow, "its functions are back", optional=True)
        elif not flow.idles or any(self._installer.owned(flow.id)[-1:]):
            self._flows.reroute(flow, "it has a route again")
        elif self._clock.uptime - flow.since > self._config.settings.idle_timeout:
            self._flows.end(flow, "no switch is left that could see its packets")
