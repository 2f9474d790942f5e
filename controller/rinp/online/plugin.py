"""Runs a policy that a package adds, and checks all that it answers. docs/admission.md gives the interface."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from pathlib import Path
from traceback import extract_tb
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rinp.model.ledger import Claim
from rinp.model.policies import load_plugin
from rinp.model.resources import Pool
from rinp.model.route import Arc, Route
from rinp.online.finder import Finder, Terms
from rinp.online.graph import Walk
from rinp.online.latency import keeps
from rinp.online.refusals import fullest
from rinp.online.request import Offer, Request


class PolicyError(Exception):
    """A policy raised, or chose a route that cannot be used."""


class Network:
    """What a policy sees while it decides on one request. The arrays are its own copies, by resource number."""

    def __init__(self, finder: Finder, request: Request, terms: Terms, now: float) -> None:
        self._finder, self._request, self._terms = finder, request, terms
        self.now = now
        self.capacity, self.reserved = finder.ledger.capacity.copy(), finder.ledger.reserved.copy()
        self.links: Mapping[Arc, int] = MappingProxyType(finder.graph.links)

    def pools(self, function: str) -> dict[tuple[str, str], int]:
        """The resource that does a function's work on each compute host in service, by its name and its switch."""
        offered = ((host, host.pool(function)) for host in self._finder.graph.hosts)
        numbers = self._finder.ledger.numbers
        return {(host.name, host.at): numbers[Pool(host.name, pool)] for host, pool in offered if pool is not None}

    def cheapest(self, prices: ArrayLike) -> Offer | None:
        """The cheapest route that has room and keeps the request's limits. It avoids what has an infinite price."""
        price = np.array(prices, np.float64)
        if price.shape != self._terms.room.shape or not (price >= 0).all():
            raise ValueError(f"cheapest needs {len(self._terms.room)} prices, each 0 or more")
        closed = np.isinf(price)
        price[closed] = 0.0
        terms = self._terms._replace(price=price, room=np.where(closed, 0.0, self._terms.room))
        offer = self._finder.offer(self._request, terms)
        return offer and offer._replace(claim=Claim(offer.claim.resources, offer.claim.amounts.copy()))


class Plugin:
    def __init__(self, name: str, report: Callable[[str], None]) -> None:
        self._name, self._report = name, report
        self._policy: Any = None
        self._told: set[Hashable] = set()

    def choose(self, finder: Finder, request: Request, terms: Terms, now: float) -> Walk | None:
        """None if the policy refuses. Raises PolicyError, which has been reported."""
        answer = self._call("choose", request, Network(finder, request, terms, now))
        if answer is None:
            return None
        route, price = (answer.route, answer.price) if isinstance(answer, Offer) else (answer, 0.0)
        try:
            return _checked(finder, request, terms, route)._replace(price=float(np.nan_to_num(price)))
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            raise self._failed(f"chose a route that cannot be used: {error}") from None

    def held(self, holder: Hashable, claim: Claim, start: float, duration: float) -> None:
        self._told.add(holder)
        amounts = dict(zip(claim.resources.tolist(), claim.amounts.tolist(), strict=True))
        with suppress(PolicyError):
            self._call("held", holder, amounts, start, duration)

    def released(self, holder: Hashable) -> None:
        if holder in self._told:
            self._told.remove(holder)
            with suppress(PolicyError):
                self._call("released", holder)

    def _call(self, method: str, *arguments: object) -> Any:
        try:
            if self._policy is None:
                self._policy = load_plugin(self._name)()
            if method == "choose" or hasattr(self._policy, method):
                return getattr(self._policy, method)(*arguments)
        except (Exception, SystemExit) as error:
            frames = extract_tb(error.__traceback__)
            own = [frame for frame in frames if Path(frame.filename).parent != Path(__file__).parent]
            where = f" at {Path(own[-1].filename).name}:{own[-1].lineno}" if own else ""
            raise self._failed(f"raised {error!r}{where}") from None
        return None

    def _failed(self, what: str) -> PolicyError:
        self._report(text := f"the policy {self._name} {what}")
        return PolicyError(text)


def _checked(finder: Finder, request: Request, terms: Terms, route: object) -> Walk:
    """The claim is worked out here from the path and the hosts, whatever the policy says that it is."""
    if not isinstance(route, Route):
        raise TypeError(f"it is of the type {type(route).__name__}, and not an offer or a rinp.Route")
    target = request.target or route.path[route.stops[-1].hop if route.stops else -1]
    if (route.path[0], route.path[-1]) != (request.source, target):
        raise ValueError(f"it does not lead from {request.source} to {target}")
    if [stop.function for stop in route.stops] != [step.function for step in request.chain]:
        raise ValueError("its stops are not the flow's chain")
    graph, terms = finder.graph, finder.narrowed(request, terms)
    walk = graph.follow(route, finder.shape(request), terms.room)
    if len(closed := walk.claim.resources[terms.room[walk.claim.resources] < 0]):
        raise ValueError(f"the flow must not use {finder.ledger.resources[closed[0]]}")
    if len(walk.overflowing):
        raise ValueError(fullest(finder.ledger, walk, terms.room).detail)
    if request.max_latency is not None and not keeps(graph.latency(walk), request.max_latency):
        raise ValueError(f"it takes {graph.latency(walk):g} ms, and the limit is {request.max_latency:g} ms")
    if finder.cuts and terms.load is not None and (overloaded := finder.cuts.overloaded_by(walk.claim, terms.load)):
        raise ValueError(str(overloaded[0]))
    return walk
