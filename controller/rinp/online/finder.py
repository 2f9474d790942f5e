"""The cheapest route that keeps all of a request's limits, at prices that a policy gives."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from rinp.model.ledger import Claim, Ledger
from rinp.model.resources import Pool
from rinp.model.route import Route
from rinp.online.cuts import Cuts
from rinp.online.graph import Shape, SplitGraph, Walk
from rinp.online.latency import cheapest_within
from rinp.online.request import Offer, Request, backwards
from rinp.online.search import HOP, Floats, Ints

_MOST_SEARCHES = 32


class Terms(NamedTuple):
    """What a search goes by. Each array has an entry for each resource of the ledger."""

    price: Floats
    room: Floats
    load: Floats | None = None
    """With the load that links have now, a route leaves room for every cut."""
    background: Floats | None = None
    """Unreserved traffic, which comes on top of `load` and off `room`. Replies do not count it."""
    per_hop: float = HOP
    """Added to the price of each link in the search, and no part of a route's price."""
    ignores_room: bool = False
    """Whether to choose the route as if nothing were full, and only then check that it fits."""


class Finder:
    """Holds for one network. It changes nothing."""

    def __init__(self, ledger: Ledger, graph: SplitGraph, entrances: Mapping[str, list[int]]) -> None:
        """`entrances` has the links into each switch that only starts and ends flows."""
        self.ledger, self.graph, self._entrances = ledger, graph, entrances
        self.pools = np.array([isinstance(resource, Pool) for resource in ledger.resources], bool)
        self.cuts: Cuts | None = None
        self._zeros = np.zeros(len(ledger.resources))

    def offer(self, request: Request, terms: Terms) -> Offer | None:
        walk = self.walk(request, terms)
        return walk and self.offer_for(request, walk, terms)

    def offer_for(self, request: Request, walk: Walk, terms: Terms) -> Offer | None:
        """None if the flow's replies then have no route."""
        route = self.graph.route(request.name, request.source, walk, request.chain)
        if not request.symmetric:
            return Offer(route, walk.price, walk.claim)
        back, left = self.for_replies(request, route, walk.claim, terms)
        if (reply := self.walk(back, left)) is None:
            return None
        claim = _merge(walk.claim, reply.claim)
        return Offer(route, walk.price, claim, self.graph.route(back.name, back.source, reply, back.chain))

    def for_replies(self, request: Request, route: Route, claim: Claim, terms: Terms) -> tuple[Request, Terms]:
        hosts = [stop.compute for stop in reversed(route.stops)]
        back = request._replace(
            source=route.path[-1], target=request.source, chain=backwards(request.chain), hosts=hosts, symmetric=False
        )
        load = None if terms.load is None else added(terms.load, claim)
        return back, terms._replace(room=added(terms.room, claim, -1), load=load, background=None)

    def walk(self, request: Request, terms: Terms) -> Walk | None:
        """For the flow's own direction."""
        return self.cheapest(request, self.shape(request), self.narrowed(request, terms))

    def shape(self, request: Request) -> Shape:
        return self.graph.shape(request.rate, request.chain, request.hosts, request.barred)

    def needs(self, request: Request) -> Floats:
        """Roughly what the request would take of each resource: its largest step of a pool, or else its rate."""
        return np.where(self.pools, max((step.work for step in request.chain), default=0.0), request.rate)

    def narrowed(self, request: Request, terms: Terms) -> Terms:
        """The terms with the background counted in, and with a room of -1 for what the request must not use."""
        price, room, load, background, per_hop, ignores_room = terms
        if background is not None:
            room, load = room - background, None if load is None else load + background
        room = np.maximum(room, self._zeros)
        for switch, entrances in self._entrances.items():
            if switch != request.target:
                room[entrances] = -1.0
        for number in np.flatnonzero(self.pools).tolist() if request.exclude else ():
            if isinstance(pool := self.ledger.resources[number], Pool) and pool.compute in request.exclude:
                room[number] = -1.0
        return Terms(price, room, load, None, per_hop, ignores_room)

    def cheapest(self, request: Request, shape: Shape, terms: Terms) -> Walk | None:
        """On narrowed terms."""
        if request.max_latency is None:
            return self._search(request, shape, terms)
        return cheapest_within(partial(self._search, request, shape, terms), self.graph.latency, request.max_latency)

    def fastest(self, request: Request, shape: Shape, terms: Terms) -> Walk | None:
        """On narrowed terms."""
        return self._search(request, shape, terms, math.inf)

    def _search(self, request: Request, shape: Shape, terms: Terms, per_ms: float = 0.0) -> Walk | None:
        """The search checks each crossing alone. If two together overflow, try again without one or the other."""
        price, room, load, _, per_hop, ignores_room = terms
        question = request.source, request.target, shape, price
        if self.cuts and load is not None:
            room = np.minimum(room, self.cuts.room(load))
        if ignores_room:
            walk = self.graph.walk(*question, np.full(len(room), np.inf), per_ms=per_ms)
            return walk if walk and (walk.claim.amounts <= room[walk.claim.resources]).all() else None
        walk, searches = self.graph.walk(*question, room, per_ms=per_ms, per_hop=per_hop), 1
        banned: tuple[int, ...] = ()
        attempts: list[tuple[int, ...]] = []
        while walk is None or len(overflowing := walk.overflowing if load is None else self._overflowing(walk, load)):
            attempts += [(*banned, place) for place in overflowing.tolist()] if walk else []
            if not attempts or searches == _MOST_SEARCHES:
                return None
            banned, searches = attempts.pop(0), searches + 1
            walk = self.graph.walk(*question, room, np.array(banned, np.int64), per_ms, per_hop)
        return walk

    def _overflowing(self, walk: Walk, load: Floats) -> Ints:
        if not self.cuts or len(walk.overflowing):
            return walk.overflowing
        overloaded = self.cuts.overloaded_by(walk.claim, load)
        return self.graph.crossings(walk, overloaded[1]) if overloaded else walk.overflowing


def added(amounts: Floats, claim: Claim, times: float = 1.0) -> Floats:
    """A copy of `amounts`, with the claim's added."""
    result = amounts.copy()
    result[claim.resources] += times * claim.amounts
    return result


def _merge(*claims: Claim) -> Claim:
    resources, positions = np.unique(np.concatenate([claim.resources for claim in claims]), return_inverse=True)
    amounts = np.bincount(positions, np.concatenate([claim.amounts for claim in claims]), len(resources))
    return Claim(resources, amounts.astype(np.float64))
