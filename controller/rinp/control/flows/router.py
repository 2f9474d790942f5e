"""Chooses flows' routes, and is the only writer of the ledger."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rinp.control.base.clock import Clock
from rinp.control.discovery.topology import LinkState
from rinp.control.flows.alike import RecentChoices
from rinp.control.flows.flow import Flow, backwards
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.model.evaluate import latency_fault
from rinp.model.ledger import SLACK, Claim
from rinp.model.network import ComputeHost
from rinp.model.resources import Resource, usage
from rinp.model.route import Arc, Route
from rinp.online import Admission, Offer, Refusal, Request
from rinp.online.admission import work_unit
from rinp.online.cuts import Cuts

LONGEST_CHAIN = 63


class Choice(NamedTuple):
    route: Route
    reply: Route | None
    price: float
    claim: Claim
    bypass: str | None = None
    """Why the chain is left out, for a flow that fails open."""


class Router:
    def __init__(self, clock: Clock, config: Config, compiled: Compiled) -> None:
        self._clock, self._config, self._compiled = clock, config, compiled
        self.admission = Admission(slot=self._config.settings.price_slot)
        self.ledger = self.admission.ledger
        self.hosts: dict[str, ComputeHost] = {}
        """The compute hosts that are up."""
        self.avoided: set[Arc | str] = set()
        """The links and compute hosts that are drained or avoided."""
        self.no_transit: set[str] = set()
        self._recent = RecentChoices[tuple[Choice, object]](self.admission.times_fitting)
        self._stateful: set[str] = set()
        self._by_address: dict[int, str] = {}

    def use(self, links: Iterable[LinkState], hosts: Iterable[ComputeHost]) -> None:
        """Route on these from now on."""
        config, up = self._config, [link for link in links if link.up]
        self.hosts = {host.name: host for host in hosts}
        self._stateful = {name for name, function in config.scenario.functions.items() if function.stateful}
        self._by_address = {each.ip: name for name, each in self._compiled.fabric.compute.items()}
        self.no_transit = {drain.name for drain in config.drains if drain.kind == "switch"}
        self.avoided = {drain.name for drain in config.drains if drain.kind == "compute"}
        self.avoided |= {name for name, host in self.hosts.items() if host.at in self.no_transit}
        self.avoided |= {link.arc for link in up if link.avoided}
        self.admission.policy = config.settings.admission
        self.admission.set_network(
            self._compiled.fabric.dpids,
            {link.arc: link.capacity for link in up},
            self.hosts.values(),
            work_unit(config.scenario),
            self.avoided,
            self.no_transit,
            config.latencies,
        )
        self.use_detours()

    def use_detours(self) -> None:
        """With `protect`, keep the room that the detours in force need from now on."""
        self._recent = RecentChoices(self.admission.times_fitting)
        self.admission.cuts = (
            Cuts(self.ledger, self._compiled.fabric.detours) if self._config.settings.protect else None
        )

    def choose(self, flow: Flow, readmit: bool = False, keep_state: bool = False) -> Choice | Refusal:
        """A route for a flow that holds nothing. Stateful functions keep their hosts if they can, or if they must."""
        if len(flow.spec.chain) > LONGEST_CHAIN:
            return Refusal("too-long", f"a chain can have at most {LONGEST_CHAIN} steps")
        spec = flow.spec
        request = Request(
            flow.label, spec.source, spec.target, spec.rate, spec.duration, spec.chain, max_latency=spec.max_latency
        )
        if ends := self.compute_ends(flow):
            request = request._replace(exclude=ends)
        # A flow whose route still does its work has no need to take unprotected room.
        displaced = flow.was_routed and (flow.bypassed or not keep_state)
        if pins := self.pins(flow):
            choice = self._decide(flow, request._replace(hosts=pins), readmit, displaced)
            if keep_state or isinstance(choice, Choice):
                return choice
        choice = self._decide(flow, request, readmit, displaced)
        if isinstance(choice, Choice) or not flow.spec.fail_open or keep_state:
            return choice
        # Overload is no fault: a new flow is not let round a function that is merely full.
        if choice.cause in ("no-function", "no-path") or (readmit and choice.cause == "compute-full"):
            direct = self._decide(flow, request._replace(chain=()), readmit, displaced)
            return direct._replace(bypass=choice.detail) if isinstance(direct, Choice) else direct
        return choice

    def compute_ends(self, flow: Flow) -> list[str]:
        """The compute hosts that send or receive the flow. A host does not forward its own packets."""
        selector, names = flow.spec.selector, self._by_address
        return [names[address] for address in (selector.src, selector.dst) if address in names]

    def pins(self, flow: Flow) -> list[str | None] | None:
        """The host of each stateful step, if the flow has any."""
        stateful = self._stateful
        if not stateful or not flow.routes:
            return None
        hosts = {stop.function: stop.compute for stop in flow.routes[0].stops if stop.function in stateful}
        return [hosts.get(step.function) for step in flow.spec.chain] if hosts else None

    def hold(self, flow: Flow, claim: Claim) -> None:
        self.admission.hold(flow.id, claim, flow.spec.rate, flow.spec.start, flow.spec.duration)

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
            claims[flow] = self.ledger.claim(usage(routes, flow.spec.rate, flow.spec.chain, self.hosts))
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

    def _decide(self, flow: Flow, request: Request, readmit: bool, displaced: bool) -> Choice | Refusal:
        choice = self._recall_or_search(flow, request, readmit)
        if displaced and self.admission.cuts and isinstance(choice, Refusal):
            return self._search(flow, request, readmit, self._clock.now(), protect=False)
        return choice

    def _recall_or_search(self, flow: Flow, request: Request, readmit: bool) -> Choice | Refusal:
        now = self._clock.now()
        if not readmit or flow.spec.origin != "packet":
            return self._search(flow, request, readmit, now)
        # The flows of a class share the object that is their chain. The entry keeps it, so its id stays its own.
        question = (
            *request[1:5],
            id(request.chain),
            tuple(request.hosts or ()),
            *request.exclude,
            flow.spec.symmetric,
            request.max_latency,
        )
        if kept := self._recent.take(question, now):
            route, reply, price, claim, _ = kept[0]
            return Choice(route.named(request.name), reply and reply.named(request.name), price, claim)
        choice = self._search(flow, request, readmit, now)
        if isinstance(choice, Choice):
            self._recent.keep(question, (choice, request.chain), choice.claim, now)
        return choice

    def _search(
        self, flow: Flow, request: Request, readmit: bool, now: float, protect: bool = True
    ) -> Choice | Refusal:
        offer = self.admission.decide(request, now, readmit, protect)
        if isinstance(offer, Refusal):
            return offer
        if not flow.spec.symmetric:
            return Choice(offer.route, None, offer.price, offer.claim)
        hosts = [stop.compute for stop in reversed(offer.route.stops)]
        steps = backwards(request.chain)
        self.ledger.hold(self, offer.claim)
        back = request._replace(source=flow.spec.target, target=flow.spec.source, chain=steps, hosts=hosts)
        reply = self.admission.decide(back, now, readmit=True, protect=protect)
        self.ledger.release(self)
        if isinstance(reply, Refusal):
            return Refusal(reply.cause, f"for its replies, {reply.detail}")
        return Choice(offer.route, reply.route, offer.price, _merge(offer, reply))


def _merge(*offers: Offer) -> Claim:
    resources, positions = np.unique(np.concatenate([offer.claim.resources for offer in offers]), return_inverse=True)
    amounts = np.bincount(positions, np.concatenate([offer.claim.amounts for offer in offers]), len(resources))
    return Claim(resources, amounts.astype(np.float64))
