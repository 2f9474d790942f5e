"""The paper's online primal-dual algorithm, and its baselines."""

import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from rinp.model.compiling import compiled
from rinp.model.ledger import SLACK, Claim, Ledger
from rinp.model.network import ComputeHost
from rinp.model.resources import Pool, Resource, compute_capacities, link_capacities, link_latencies
from rinp.model.route import Arc, Route
from rinp.model.scenario import Scenario
from rinp.model.settings import Policy
from rinp.model.traffic import Step
from rinp.online.cuts import Cuts
from rinp.online.graph import Shape, SplitGraph, Walk
from rinp.online.latency import cheapest_within, keeps
from rinp.online.prices import Prices
from rinp.online.search import Floats, Ints

Baseline = Literal["shortest-path", "fewest-hops"]
THRESHOLD = 1.0
"""The price, per Mbit/s and slot, from which the primal-dual algorithm refuses."""

_MOST_SEARCHES = 32


class Request(NamedTuple):
    """A flow that asks for a route."""

    name: str
    source: str
    target: str
    rate: float
    duration: float
    chain: Sequence[Step] = ()
    hosts: Sequence[str | None] | None = None
    """The compute host that each step must use, if any."""
    exclude: Collection[str] = ()
    """Compute hosts that it must not use."""
    max_latency: float | None = None
    """Milliseconds."""


class Offer(NamedTuple):
    """A route that would be admitted. Nothing is reserved until it is held."""

    route: Route
    price: float
    claim: Claim


@dataclass(frozen=True, slots=True)
class Refusal:
    """Why a flow has no route: a cause to count by, and a sentence for the operator."""

    cause: str
    detail: str


class Admission:
    """Decides on flows one at a time, and keeps the ledger and the prices in step."""

    def __init__(self, policy: Policy | Baseline = "primal-dual", slot: float = 10.0, horizon: int = 32) -> None:
        self.policy = policy
        self.ledger = Ledger()
        self.prices = Prices(slot, horizon)
        self.set_network((), {}, ())

    @classmethod
    def for_scenario(
        cls, scenario: Scenario, policy: Policy | Baseline, slot: float, horizon: int = 32, unit: float | None = None
    ) -> "Admission":
        admission = cls(policy, slot, horizon)
        links, unit = link_capacities(scenario.links), unit or work_unit(scenario)
        admission.set_network(
            scenario.switches, links, scenario.compute, unit, latencies=link_latencies(scenario.links)
        )
        return admission

    def set_network(
        self,
        switches: Iterable[str],
        links: Mapping[Arc, float],
        hosts: Collection[ComputeHost],
        unit: float | None = None,
        avoid: Collection[Arc | str] = (),
        no_transit: Collection[str] = (),
        latencies: Mapping[Arc, float] | None = None,
    ) -> None:
        """Say what exists now.

        Links and hosts in `avoid` keep their flows but get no more. Switches in `no_transit` only start and end flows.

        `unit` is the Mbit/s that one unit of work counts as in prices. By default it makes the mean pool as large as
        the mean link. Either way, decisions do not depend on the unit that work is stated in.
        """
        capacities: dict[Resource, float] = compute_capacities(hosts)
        sizes = [size for resource, size in capacities.items() if isinstance(resource, Pool) and size]
        unit = unit or (fmean(links.values()) / fmean(sizes) if links and sizes else 1.0)
        capacities.update(links.items())
        self.ledger.set_capacities(capacities)
        self.prices.resize(len(self.ledger.resources))
        self._pools = np.array([isinstance(resource, Pool) for resource in self.ledger.resources], bool)
        self._units = np.where(self._pools, unit, 1.0)
        self._per_capacity = 1 / np.where(self.ledger.capacity > 0, self.ledger.capacity, np.inf)
        self._entrances = {
            switch: [self.ledger.numbers[arc] for arc in links if arc.target == switch] for switch in no_transit
        }
        usable = [host for host in hosts if host.name not in avoid]
        self.latencies = latencies or {}
        arcs = {arc: self.latencies.get(arc, 0.0) for arc in links if arc not in avoid}
        self.graph = SplitGraph(self.ledger, switches, arcs, usable, unit)
        self.cuts: Cuts | None = None
        """If set, a route must leave the room that these cuts need. They hold for this network only."""

    def decide(self, request: Request, now: float, readmit: bool = False, protect: bool = True) -> Offer | Refusal:
        """The cheapest route over the flow's life, or why it is refused.

        With `readmit`, as for a flow that was admitted before, only reservations can keep it out. Without `protect`,
        it may take the room that is kept for cuts.
        """
        for end in request.source, request.target:
            if end not in self.graph.switches:
                return Refusal("no-path", f"switch {end} is not connected")
        shape = self.graph.shape(request.rate, request.chain, request.hosts)
        priced = self.policy not in ("shortest-path", "fewest-hops")
        price = self.prices.over(now, request.duration) if priced else np.zeros(len(self._units))
        if self.policy == "primal-dual-overbook":
            room = self.ledger.capacity * (1 + SLACK)
        else:
            room = np.maximum(self.ledger.room() if readmit else self.ledger.room() - self.ledger.background, 0.0)
        for switch, entrances in self._entrances.items():
            if switch != request.target:
                room[entrances] = -1.0
        for number in np.flatnonzero(self._pools).tolist() if request.exclude else ():
            if isinstance(pool := self.ledger.resources[number], Pool) and pool.compute in request.exclude:
                room[number] = -1.0
        load = self.ledger.reserved + self.ledger.background * (not readmit) if self.cuts and protect else None
        walk = self._cheapest(request, shape, price, room, load)
        if walk is None:
            return self._explain(request, shape, price, room, load)
        if walk.price >= THRESHOLD and request.rate and priced and self.policy != "fit" and not readmit:
            resources, amounts = walk.claim
            dearest = self.ledger.resources[resources[((price * self._units)[resources] * amounts).argmax()]]
            detail = (
                f"the cheapest route costs {walk.price:.3g}, and the threshold is {THRESHOLD:g}; {dearest} costs most"
            )
            return Refusal("price", detail)
        return Offer(self.graph.route(request.name, request.source, walk, request.chain), walk.price, walk.claim)

    def hold(self, holder: Hashable, claim: Claim, rate: float, start: float, duration: float) -> None:
        """Reserve a claim in place of the holder's last, and raise the prices for the flow's slots."""
        self.ledger.hold(holder, claim)
        shares = np.empty(len(claim.amounts))
        weight = _weigh(*claim, self._per_capacity, self._units, shares)
        self.prices.charge(holder, claim.resources, shares, rate / weight if weight else 0.0, start, duration)

    def release(self, holder: Hashable) -> None:
        self.ledger.release(holder)
        self.prices.refund(holder)

    def times_fitting(self, claim: Claim) -> float:
        """How many more such claims there is room for."""
        times = self.ledger.times_fitting(claim)
        return min(times, self.cuts.times_fitting(claim, self.ledger.reserved)) if self.cuts else times

    def _cheapest(
        self, request: Request, shape: Shape, price: Floats, room: Floats, load: Floats | None
    ) -> Walk | None:
        """With the `load` that links have now, the walk leaves room for every cut."""
        if request.max_latency is None:
            return self._search(request, shape, price, room, load)
        search = partial(self._search, request, shape, price, room, load)
        return cheapest_within(search, self.graph.latency, request.max_latency)

    def _search(
        self, request: Request, shape: Shape, price: Floats, room: Floats, load: Floats | None, per_ms: float = 0.0
    ) -> Walk | None:
        """The search checks each crossing alone. If two together overflow, try again without one or the other."""
        question = request.source, request.target, shape, price
        if self.cuts and load is not None:
            room = np.minimum(room, self.cuts.room(load))
        if self.policy == "shortest-path":
            walk = self.graph.walk(*question, np.full(len(room), np.inf), per_ms=per_ms)
            return walk if walk and (walk.claim.amounts <= room[walk.claim.resources]).all() else None
        walk, searches = self.graph.walk(request.source, request.target, shape, price, room, per_ms=per_ms), 1
        banned: tuple[int, ...] = ()
        attempts: list[tuple[int, ...]] = []
        while walk is None or len(overflowing := walk.overflowing if load is None else self._overflowing(walk, load)):
            attempts += [(*banned, place) for place in overflowing.tolist()] if walk else []
            if not attempts or searches == _MOST_SEARCHES:
                return None
            banned, searches = attempts.pop(0), searches + 1
            walk = self.graph.walk(*question, room, np.array(banned, np.int64), per_ms)
        return walk

    def _overflowing(self, walk: Walk, load: Floats) -> Ints:
        if not self.cuts or len(walk.overflowing):
            return walk.overflowing
        overloaded = self.cuts.overloaded_by(walk.claim, load)
        return self.graph.crossings(walk, overloaded[1]) if overloaded else walk.overflowing

    def _explain(self, request: Request, shape: Shape, price: Floats, room: Floats, load: Floats | None) -> Refusal:
        if self.cuts and load is not None:
            walk = self._cheapest(request, shape, price, room, None)
            if walk and (overloaded := self.cuts.overloaded_by(walk.claim, load)):
                return Refusal(
                    "unprotected", f"no route with room survives every cut; on the cheapest, {overloaded[0]}"
                )
        limit = request.max_latency
        if limit is None or not (with_room := self._search(request, shape, price, room, None, math.inf)):
            return self._lacking(request, shape, room)
        usable = np.where(room < 0, room, np.inf)
        fastest = self.graph.walk(request.source, request.target, shape, price, usable, per_ms=math.inf) or with_room
        best = self.graph.latency(fastest)
        if not keeps(best, limit):
            return Refusal("latency", f"the fastest route takes {best:g} ms, and the limit is {limit:g} ms")
        slow = f"the fastest route with room takes {self.graph.latency(with_room):g} ms, and the limit is {limit:g} ms"
        return Refusal("latency", f"{slow}; on one of {best:g} ms, {self._fullest(fastest, room).detail}")

    def _lacking(self, request: Request, shape: Shape, room: Floats) -> Refusal:
        for step, pools in zip(request.chain, shape.pools, strict=True):
            offered = pools[pools >= 0]
            if not len(offered):
                return Refusal("no-function", f"no compute host in service offers {step.function}")
            if room[offered].max() < 0:
                return Refusal("no-function", f"only an end of the flow itself offers {step.function}")
            if step.work > room[offered].max():
                roomiest = sorted(offered, key=lambda pool: -room[pool])[:3]
                listed = ", ".join(f"{self.ledger.resources[pool]} has {_short(room[pool])} free" for pool in roomiest)
                return Refusal("compute-full", f"{step.function} needs {step.work:g} of work, but {listed}")
        # Priced by fullness, the walk crosses as few full resources as it can: those are the ones to name.
        fullness = np.where(~self._pools & (room < request.rate), 1.0, 0.0)
        limits = np.where(self._pools | (room < 0), room, np.inf)
        walk = self.graph.walk(request.source, request.target, shape, fullness, limits)
        if walk is None:
            through = " through its compute hosts" if request.chain else ""
            return Refusal("no-path", f"no path leads from {request.source} to {request.target}{through}")
        return self._fullest(walk, room)

    def _fullest(self, walk: Walk, room: Floats) -> Refusal:
        needs = dict(zip(walk.claim.resources.tolist(), walk.claim.amounts.tolist(), strict=True))
        number = max(needs, key=lambda number: needs[number] / (room[number] or SLACK**2))
        resource = self.ledger.resources[number]
        cause, unit = ("compute-full", "of work") if isinstance(resource, Pool) else ("link-full", "Mbit/s")
        return Refusal(
            cause, f"{resource} has {_short(room[number])} {unit} free, and the flow needs {needs[number]:g}"
        )


@compiled
def _weigh(resources: Ints, amounts: Floats, per_capacity: Floats, units: Floats, shares: Floats) -> float:
    """Fill `shares` with the part of each resource that a claim takes, and return the claim's size in Mbit/s."""
    weight = 0.0
    for index, resource in enumerate(resources):
        shares[index] = amounts[index] * per_capacity[resource]
        weight += amounts[index] * units[resource]
    return weight


def _short(room: float) -> str:
    return f"{round(room, 3):g}"


def work_unit(scenario: Scenario) -> float | None:
    """The Mbit/s per unit of work of the scenario's typical step, if it has any traffic that needs work."""
    rates = works = 0.0
    for traffic in scenario.classes or scenario.demands:
        rates += traffic.rate * len(traffic.chain)
        works += sum(step.work for step in traffic.chain)
    return rates / works if rates and works else None


def warm_up() -> None:
    """Compile or load the search now, so that the first flow does not wait for it."""
    admission = Admission()
    admission.set_network(["a", "b"], {Arc("a", "b"): 1.0}, ())
    offer = admission.decide(Request("", "a", "b", 1.0, 1.0), 0.0)
    assert isinstance(offer, Offer)
    admission.hold("", offer.claim, 1.0, 0.0, 1.0)
    admission.ledger.times_fitting(offer.claim)
