"""Chooses flows' routes, and is the only writer of the ledger."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rinp.control.base.clock import Clock
from rinp.control.discovery.latencies import Latencies
from rinp.control.discovery.topology import LinkState
from rinp.control.flows.alike import RecentChoices
from rinp.control.flows.dormant import Dormant
from rinp.control.flows.end_hosts import EndHosts
from rinp.control.flows.flow import Flow
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.model.endings import not_reservable
from rinp.model.evaluate import latency_fault
from rinp.model.ledger import SLACK, Claim
from rinp.model.network import ComputeHost
from rinp.model.resources import Resource
from rinp.model.route import Arc, Route
from rinp.online import Admission, Offer, Refusal, Request
from rinp.online.admission import work_unit
from rinp.online.cuts import Cuts
from rinp.online.request import ANYWHERE, stateful_hosts

LONGEST_CHAIN = 63

_UNREACHABLE = "no-function", "no-path"


class Router:
    def __init__(
        self, clock: Clock, journal: Journal, config: Config, compiled: Compiled, latencies: Latencies, dormant: Dormant
    ) -> None:
        self._journal, self._latencies = journal, latencies
        self._clock, self._config, self._compiled = clock, config, compiled
        self.admission = Admission(slot=self._config.settings.price_slot)
        self.admission.report = self._policy_failed
        self.policy_error: tuple[str, float] | None = None
        """The last error of a package's policy, and the uptime at which it came."""
        self.ledger = self.admission.ledger
        self.hosts: dict[str, ComputeHost] = {}
        """The compute hosts that are up."""
        self.avoided: set[Arc | str] = set()
        """The links and compute hosts that are drained or avoided."""
        self.no_transit: set[str] = set()
        self._recent = RecentChoices[tuple[Offer, object]](self.admission.times_fitting)
        self._stateful: set[str] = set()
        self._by_address: dict[int, str] = {}
        self.dormant, self.end_hosts = dormant, EndHosts(dormant)

    def use(self, links: Iterable[LinkState], hosts: Iterable[ComputeHost]) -> None:
        """Route on these from now on."""
        config, up = self._config, [link for link in links if link.up]
        self.hosts = {host.name: host for host in hosts}
        self._stateful = {name for name, function in config.scenario.functions.items() if function.stateful}
        self._by_address = {each.ip: name for name, each in self._compiled.fabric.compute.items() if each.ip}
        self.end_hosts.use(self.hosts, config.scenario.functions)
        self.no_transit = {drain.name for drain in config.drains if drain.kind == "switch"}
        self.avoided = {drain.name for drain in config.drains if drain.kind == "compute"}
        self.avoided |= {name for name, host in self.hosts.items() if host.at in self.no_transit}
        self.avoided |= {link.arc for link in up if link.avoided}
        if self.admission.policy != config.settings.admission:
            self.policy_error = None
        self.admission.set_policy(config.settings.admission)
        self.admission.set_network(
            self._compiled.fabric.dpids,
            {link.arc: link.capacity for link in up},
            self.hosts.values(),
            work_unit(config.scenario),
            self.avoided,
            self.no_transit,
            self._latencies.by_arc,
        )
        self.use_detours()

    def use_detours(self) -> None:
        """With `protect`, keep the room that the detours in force need from now on."""
        self._recent = RecentChoices(self.admission.times_fitting)
        self.admission.cuts = (
            Cuts(self.ledger, self._compiled.fabric.detours) if self._config.settings.protect else None
        )

    def use_latencies(self) -> None:
        self._recent = RecentChoices(self.admission.times_fitting)
        self.admission.set_latencies(self._latencies.by_arc)

    def request(self, flow: Flow) -> Request:
        """What any route for the flow must meet. Its stateful functions keep their hosts."""
        spec = flow.spec
        asked = flow.label, spec.source, spec.target, spec.rate, spec.duration, spec.chain
        request = Request(
            *asked, self.pins(flow), self.compute_ends(flow), spec.max_latency, spec.symmetric, spec.priority
        )
        if spec.ending:
            return self.end_hosts.restricted(request._replace(target=ANYWHERE), spec, request.hosts)
        return request

    def choose(self, flow: Flow, readmit: bool = False, keep_state: bool = False) -> Offer | Refusal:
        """A route for a flow that holds nothing. Stateful functions keep their hosts if they can, or if they must.

        A displaced flow waits for room: it changes a stateful host, or fails open, only if a host cannot be reached.
        A connection that has been silent waits for its hosts likewise.
        """
        if len(flow.spec.chain) > LONGEST_CHAIN:
            return Refusal("too-long", f"a chain can have at most {LONGEST_CHAIN} steps")
        if flow.spec.origin != "packet" and (why := not_reservable(flow.spec.chain, self._config.scenario.functions)):
            return Refusal("no-function", why)
        request = self.request(flow)
        choice = self._decide(flow, request, readmit, keep_state)
        if isinstance(choice, Offer) or keep_state:
            return choice
        if request.hosts and (not self._waits_for_hosts(flow) or choice.cause in _UNREACHABLE):
            request = (
                self.end_hosts.restricted(request, flow.spec, None)
                if flow.spec.ending
                else request._replace(hosts=None)
            )
            choice = self._decide(flow, request, readmit, keep_state)
        if isinstance(choice, Offer) or not flow.spec.fail_open:
            return choice
        # Overload is no fault: a new flow is not let round a function that is merely full.
        if choice.cause in _UNREACHABLE or (readmit and choice.cause == "compute-full" and flow.displaced is None):
            direct = self._decide(flow, request._replace(chain=(), hosts=None), readmit, keep_state)
            return direct._replace(bypass=choice.detail) if isinstance(direct, Offer) else direct
        return choice

    def compute_ends(self, flow: Flow) -> list[str]:
        """The compute hosts that send or receive the flow. A host does not forward its own packets."""
        spec, names = flow.spec, self._by_address
        ends = list(filter(None, map(names.get, spec.selector[:2])))
        return ends if spec.ending else ends + self.end_hosts.excluded(spec)

    def pins(self, flow: Flow) -> list[str | None] | None:
        """The host of each stateful step, if the flow has any."""
        if flow.spec.ending:
            return self.end_hosts.pins(flow)
        stops = flow.routes[0].stops if flow.routes else flow.displaced
        if not stops and flow.spec.origin == "packet" and (connection := self.dormant.of(flow.spec)):
            stops = connection.stops
        return stateful_hosts(stops, flow.spec.chain, self._stateful) if stops and self._stateful else None

    def hold(self, flow: Flow, claim: Claim) -> None:
        spec = flow.spec
        self.admission.hold(flow.id, claim, spec.rate, spec.start, spec.duration, spec.priority)

    def release(self, flow: Flow) -> None:
        self.admission.release(flow.id)

    def fault(self, routes: Iterable[Route], max_latency: float | None = None) -> str | None:
        """What these routes rely on that is not there, or that one is too slow."""
        fabric = self._compiled.fabric
        for route in routes:
            for switch in route.path[0], route.path[-1]:
                if switch not in fabric.dpids:
                    return f"switch {switch} is gone"
            if not all(map(fabric.ports.__contains__, route.hops())):
                return next(f"{arc} is down" for arc in route.arcs() if arc not in fabric.ports)
            for stop in route.stops:
                host = self.hosts.get(stop.compute)
                if host is None:
                    return f"compute host {stop.compute} is down"
                if host.at != route.path[stop.hop] or host.pool(stop.function) is None:
                    return f"compute host {stop.compute} has changed"
            if max_latency is not None and (fault := latency_fault(route, max_latency, self.admission.latencies)):
                return fault
        return None

    def crosses_drain(self, routes: Iterable[Route]) -> bool:
        return bool(self.avoided or self.no_transit) and any(
            not self.avoided.isdisjoint([*route.arcs(), *(stop.compute for stop in route.stops)])
            or not self.no_transit.isdisjoint(set(route.path[1:]) - {route.path[-1]})
            for route in routes
        )

    def overfull(self, claim: Claim) -> Resource | None:
        """A resource of a claim that has more reserved than it has, as after its capacity was lowered."""
        over = claim.resources[self.ledger.room()[claim.resources] < 0]
        return self.ledger.resources[over[0]] if len(over) and not self.overbooks else None

    @property
    def overbooks(self) -> bool:
        return self.admission.policy == "primal-dual-overbook"

    def claims_for(self, moves: Mapping[Flow, Sequence[Route]]) -> dict[Flow, Claim] | str:
        """What flows would hold on other routes, or why they cannot all move."""
        claims = {}
        for flow, routes in moves.items():
            if fault := self.fault(routes, flow.spec.max_latency):
                return fault
            if self.crosses_drain(routes):
                return "it crosses a drain"
            if flow.reply and [stop.compute for stop in routes[0].stops] != [
                stop.compute for stop in flow.routes[0].stops
            ]:
                return "it would part a flow from its replies"
            claims[flow] = self.ledger.claim(replace(flow, routes=tuple(routes), bypassed=False).usage(self.hosts))
        reserved = self.reserved_with(claims)
        over = np.flatnonzero(reserved > np.maximum(self.ledger.capacity, self.ledger.reserved) * (1 + SLACK))
        return f"{self.ledger.resources[over[0]]} has no room" if len(over) else claims

    def reserved_with(self, claims: Mapping[Flow, Claim]) -> NDArray[np.float64]:
        """What would be reserved if these flows held these claims."""
        reserved = self.ledger.reserved.copy()
        for flow, claim in claims.items():
            reserved[claim.resources] += claim.amounts
            if held := self.ledger.claims.get(flow.id):
                reserved[held.resources] -= held.amounts
        return reserved

    def delay(self, loads: NDArray[np.float64] | None = None) -> float | None:
        """The sum of f / (C - f) over the links that are up, by default for what is reserved. None if one is full."""
        links = [self.ledger.numbers[arc] for arc in self._compiled.fabric.ports]
        load, capacity = (self.ledger.reserved if loads is None else loads)[links], self.ledger.capacity[links]
        return None if (load >= capacity).any() else float((load / (capacity - load)).sum())

    def _waits_for_hosts(self, flow: Flow) -> bool:
        connection = self.dormant.of(flow.spec) if flow.spec.origin == "packet" else None
        return flow.displaced is not None or bool(connection and connection.is_open)

    def _decide(self, flow: Flow, request: Request, readmit: bool, keep_state: bool) -> Offer | Refusal:
        """A flow that has lost its route takes unprotected room before it displaces another."""
        if flow.spec.ending == "rewrites":
            ask = partial(self.admission.decide, now=self._clock.now(), readmit=readmit)
            if isinstance(held := self.end_hosts.with_rewriter(request, flow.spec, ask, readmit), Refusal):
                return held
            request = held
        # One whose route still does its work has no need of either.
        is_needy = flow.bypassed or not keep_state
        if not (is_needy and flow.was_routed and flow.displaced is None and self.admission.cuts):
            return self._recall_or_search(flow, request, readmit, displacing=is_needy)
        choice = self._recall_or_search(flow, request, readmit, displacing=False)
        if isinstance(choice, Refusal):
            return self.admission.decide(request, self._clock.now(), readmit, protect=False)
        return choice

    def _recall_or_search(self, flow: Flow, request: Request, readmit: bool, displacing: bool) -> Offer | Refusal:
        now = self._clock.now()
        if not readmit or flow.spec.origin != "packet":
            return self.admission.decide(request, now, readmit, displacing=displacing)
        # The flows of a class share the object that is their chain. The entry keeps it, so its id stays its own.
        question = (
            *request[1:5],
            id(request.chain),
            tuple(request.hosts or ()),
            *request.exclude,
            request.symmetric,
            request.max_latency,
            self.admission.host_background().tobytes(),
            request.barred,
        )
        if kept := self._recent.take(question, now):
            route, price, claim, reply, *_ = kept[0]
            return Offer(route.named(request.name), price, claim, reply and reply.named(request.name))
        choice = self.admission.decide(request, now, readmit, displacing=displacing)
        if isinstance(choice, Offer) and not choice.displaced:
            self._recent.keep(question, (choice, request.chain), choice.claim, now)
        return choice

    def _policy_failed(self, text: str) -> None:
        self.policy_error = text, self._clock.uptime
        self._journal.emit("policy-error", text)
