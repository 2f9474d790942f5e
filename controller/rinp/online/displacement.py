"""Finds the flows of lower priority that must give way to a request."""

from bisect import bisect_left
from collections.abc import Callable, Hashable
from functools import cache
from itertools import islice

import numpy as np

from rinp.online.finder import Finder, Terms, added
from rinp.online.holders import Holders
from rinp.online.request import Offer, Request
from rinp.online.shortage import Shortage, worst_shortage

_PER_HOP = 1.0
"""A full link counts as two hops. A longer way round would take the room that the displaced flows could move to."""
_COMPARED = 32
"""How many of a resource's newest holders are compared by size."""


def displace(
    finder: Finder, holders: Holders, request: Request, terms: Terms, may_displace: Callable[[Hashable], bool]
) -> Offer | None:
    """A route that touches the lowest priorities that it can, and then few links and few full resources."""
    ledger = finder.ledger
    lower, room = [each for each in holders.priorities() if each < request.priority], terms.room
    taken = ledger.reserved if terms.background is None else ledger.reserved + terms.background
    protect = terms.load is not None
    price = np.where(room < finder.needs(request), 1.0, 0.0)

    @cache
    def without(levels: int) -> Offer | None:
        freed = holders.total(lower[:levels])
        load = ledger.reserved - freed if protect else None
        return finder.offer(request, Terms(price, room + freed, load, terms.background, _PER_HOP))

    if not lower or not without(len(lower)):
        return None
    levels = 1 + bisect_left(range(1, len(lower)), True, key=lambda levels: without(levels) is not None)
    offer, load = without(levels), taken
    assert offer
    leaving: dict[Hashable, int] = {}
    while shortage := worst_shortage(finder, offer.claim, load, protect):
        count = len(leaving)
        for priority in lower[:levels]:
            for holder in _to_leave(holders, shortage, priority, lambda h: h not in leaving and may_displace(h)):
                leaving[holder], load = priority, added(load, ledger.claims[holder], -1)
            if len(leaving) > count:
                break
        else:
            return None
    # One that left for one resource may be spared by those that left for the next.
    displaced = []
    for holder in sorted(leaving, key=lambda holder: -leaving[holder]):
        if worst_shortage(finder, offer.claim, staying := added(load, ledger.claims[holder]), protect):
            displaced.append(holder)
        else:
            load = staying
    return offer._replace(displaced=tuple(displaced))


def _to_leave(
    holders: Holders, shortage: Shortage, priority: int, is_eligible: Callable[[Hashable], bool]
) -> list[Hashable]:
    """The smallest of the newest holders that ends the shortage alone; else the newest, until they are enough."""
    held = (each for resource in shortage.resources for each in holders.of(resource, priority) if is_eligible(each[0]))
    newest = list(islice(held, _COMPARED))
    if enough := [each for each in newest if each[1] >= shortage.amount]:
        return [min(enough, key=lambda each: each[1])[0]]
    leaving: dict[Hashable, None] = {}
    left = shortage.amount
    for group in newest, held:
        for holder, amount in group:
            leaving[holder], left = None, left - amount
            if left <= 0:
                return list(leaving)
    return list(leaving)
