"""The policy `adaptive`: learnt prices, and a few moves to make room."""

import math
from collections.abc import Callable, Hashable, Iterator
from itertools import islice
from typing import NamedTuple

from rinp.model.ledger import SLACK, Ledger
from rinp.online.finder import Finder, Terms, added
from rinp.online.holders import Holders
from rinp.online.learnt import LearntPrices
from rinp.online.request import THRESHOLD, Offer, Request
from rinp.online.search import Floats
from rinp.online.shortage import Shortage, worst_shortage

PER_HOP = 0.01
MOST_MOVES = 3
"""For one request."""
MOVES_PER_FLOW = 0.5
"""Each admitted flow earns so many moves, and no more are ever made."""

_MOST_SAVED = 100.0
_FEE, _FREE_FROM = 0.5, 20.0
"""With no moves saved, one costs this share of a typical flow. So the last ones go to the flows that gain most."""
_SCARCE, _RECENT_FLOWS = 0.3, 50
"""There is no fee unless recent flows have needed this many moves each."""
_PER_FULL = 0.05
_LIMIT_WITH_MOVES = 1.1
_MOST_ROUTES, _MOST_TRIED, _COMPARED = 3, 8, 32
"""Routes to make room on; flows whose move is searched for each shortage; and those that they are picked from."""
_FULL_EFFORT = 50
"""Where a resource has room for more flows than this, one more gains little, and fewer moves are searched."""
_CONTENDED_FOR = 3.0
"""For how many typical durations prices can refuse a flow, after one has found no room."""

Movable = Callable[[Hashable], Request | None]


class _Move(NamedTuple):
    holder: Hashable
    offer: Offer
    cost: float
    """How much more its route costs than before, times its rate."""


class Adaptive:
    def __init__(self, ledger: Ledger, holders: Holders) -> None:
        self._ledger, self._holders = ledger, holders
        self.prices = LearntPrices(ledger)
        self._saved = self._recent_moves = 0.0
        self._last_shortage = -math.inf

    def admitted(self, rate: float, duration: float, moves: int) -> None:
        self.prices.observe(rate, duration)
        self._saved = min(self._saved + MOVES_PER_FLOW - moves, _MOST_SAVED)
        self._recent_moves += (moves - self._recent_moves) / _RECENT_FLOWS

    def choose(
        self, finder: Finder, request: Request, terms: Terms, now: float, movable: Movable
    ) -> tuple[Offer | None, bool]:
        """The best offer, and whether to take it."""
        offer = finder.offer(request, terms)
        is_contended = now - self._last_shortage < _CONTENDED_FOR * self.prices.duration
        if offer and (offer.price < THRESHOLD or not is_contended):
            return offer, True
        for wanted, price in self._routes_to_clear(finder, request, terms):
            if offer is None:
                self._last_shortage = now
            surplus = (_LIMIT_WITH_MOVES - wanted.price) * request.rate if is_contended else math.inf
            if surplus <= 0:
                break
            outcome = self._clear(finder, wanted, terms, surplus, movable)
            if isinstance(outcome, Offer):
                return outcome, True
            price[outcome.resources] += _LIMIT_WITH_MOVES
        return offer, False

    def _routes_to_clear(self, finder: Finder, request: Request, terms: Terms) -> Iterator[tuple[Offer, Floats]]:
        """The cheapest routes if other flows were not there, with the prices, which the caller raises in between."""
        ledger = self._ledger
        price = terms.price + _PER_FULL * (terms.room - ledger.background < finder.needs(request))
        alone = Terms(price, ledger.capacity * (1 + SLACK), None, ledger.background, PER_HOP)
        last = None
        for _ in range(_MOST_ROUTES):
            if (offer := finder.offer(request, alone)) is None or offer.route == last:
                return
            last = offer.route
            yield offer, price

    def _clear(self, finder: Finder, offer: Offer, terms: Terms, surplus: float, movable: Movable) -> Offer | Shortage:
        """The offer with the moves that make it fit, or the shortage that no move ends."""
        ledger, protect = self._ledger, terms.load is not None
        most = min(MOST_MOVES, int(self._saved + MOVES_PER_FLOW))
        fee = _FEE * self.prices.rate * max(1 - self._saved / _FREE_FROM, 0.0) * (self._recent_moves > _SCARCE)
        load, moves = ledger.reserved + ledger.background, dict[Hashable, Offer]()
        while shortage := worst_shortage(finder, offer.claim, load, protect):
            surplus -= fee
            if len(moves) >= most or surplus <= 0:
                return shortage
            tried = self._moves(finder, shortage, added(load, offer.claim), protect, moves, movable)
            if (move := _cheapest(tried)) is None or move.cost > surplus:
                return shortage
            moves[move.holder], surplus = move.offer, surplus - max(move.cost, 0.0)
            load = added(added(load, ledger.claims[move.holder], -1), move.offer.claim)
        return offer._replace(moves=tuple(moves.items()))

    def _moves(
        self,
        finder: Finder,
        shortage: Shortage,
        load: Floats,
        protect: bool,
        moved: dict[Hashable, Offer],
        movable: Movable,
    ) -> Iterator[_Move]:
        """Flows that end the shortage alone come first, and among them those on the dearest routes."""
        claims, limit = self._ledger.claims, self._ledger.capacity * (1 + SLACK)
        effort = min(_FULL_EFFORT / self.prices.flows_fitting(shortage.resources[0]), 1.0)
        compared = max(int(_COMPARED * effort), _MOST_TRIED)
        price = self.prices.at(load, 0.0) + PER_HOP
        held = {
            holder: amount
            for resource in shortage.resources
            for priority in self._holders.priorities()
            for holder, amount in islice(self._holders.of(resource, priority), compared)
            if holder not in moved
        }
        ranked = sorted(held, key=lambda each: (held[each] < shortage.amount, -price[claims[each].resources].sum()))
        requests = ((holder, request) for holder in ranked if (request := movable(holder)))
        for holder, request in islice(requests, math.ceil(_MOST_TRIED * effort)):
            resources, amounts = claim = claims[holder]
            without = added(load, claim, -1)
            price, room = self.prices.at(without, request.rate), limit - without
            room[shortage.resources] = 0.0
            if offer := finder.offer(request, Terms(price, room, without if protect else None, None, PER_HOP)):
                more = price * self.prices.units
                cost = more[offer.claim.resources] @ offer.claim.amounts - more[resources] @ amounts
                yield _Move(holder, offer, float(cost))


def _cheapest(moves: Iterator[_Move]) -> _Move | None:
    """It stops at the first that costs nothing."""
    best = None
    for move in moves:
        if best is None or move.cost < best.cost:
            best = move
        if best.cost <= 0:
            break
    return best
