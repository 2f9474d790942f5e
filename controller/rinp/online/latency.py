"""A cheap walk within a latency limit, by Lagrangian relaxation."""

import math
from collections.abc import Callable

from rinp.model.evaluate import SLACK
from rinp.online.graph import Walk

_MOST_ROUNDS = 16


def keeps(latency: float, limit: float) -> bool:
    """Stricter than the evaluator, so that it accepts the route in whichever order it adds the latencies."""
    return latency <= limit * (1 + SLACK / 2)


def cheapest_within(
    search: Callable[[float], Walk | None], latency: Callable[[Walk], float], limit: float
) -> Walk | None:
    """None only if the fastest walk is too slow. `search` takes the price of a millisecond.

    Each round sets that price so that the last walks on either side of the limit cost the same.
    """
    slow = search(0.0)
    if slow is None or keeps(latency(slow), limit):
        return slow
    fast = search(math.inf)
    if fast is None or not keeps(latency(fast), limit):
        return None
    for _ in range(_MOST_ROUNDS):
        per_ms = (fast.cost - slow.cost) / (latency(slow) - latency(fast))
        walk = search(per_ms) if per_ms > 0 else None
        if walk is None or not latency(fast) <= latency(walk) < latency(slow):
            break
        if not keeps(latency(walk), limit):
            slow = walk
        elif walk.cost < fast.cost:
            fast = walk
        else:
            break
    return fast
