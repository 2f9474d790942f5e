"""Gradient projection: each flow moves share from its dearer walks to its cheapest."""

from typing import NamedTuple

import numpy as np

from rinp.offline.kernels.arrays import Floats, Ints, Sums, Walks
from rinp.offline.kernels.compiled import inner, kernel


class Tariff(NamedTuple):
    """How the price of each resource follows its load.

    The first `queues` resources are priced at their marginal delay, continued as a straight line once less than the
    share `knee` is free. The others have an augmented Lagrangian's price: multiplier + penalty x excess, at least 0.
    To that comes the fixed price `floor`.
    """

    queues: int
    knee: float
    capacity: Floats
    multiplier: Floats
    penalty: Floats
    floor: Floats


@inner
def _price(tariff: Tariff, resource: int, load: float) -> tuple[float, float]:
    """The price, and its derivative."""
    capacity = tariff.capacity[resource]
    if resource >= tariff.queues:
        price = tariff.multiplier[resource] + tariff.penalty[resource] * (load - capacity)
        return tariff.floor[resource] + max(price, 0.0), tariff.penalty[resource] * (price > 0)
    free = max(capacity - load, tariff.knee * capacity)
    inverse = 1 / free
    price = capacity * inverse * inverse
    slope = 2 * price * inverse
    return price + slope * (load - capacity + free), slope


@kernel
def add_loads(walks: Walks, load: Floats) -> None:
    for walk in range(len(walks.flow)):
        for at in range(walks.first[walk], walks.first[walk + 1]):
            load[walks.resource[at]] += walks.share[walk] * walks.amount[at]


@inner
def _cost(walks: Walks, walk: int, price: Floats) -> float:
    cost = 0.0
    for at in range(walks.first[walk], walks.first[walk + 1]):
        cost += price[walks.resource[at]] * walks.amount[at]
    return cost


@inner
def _cost_of_sums(walks: Walks, walk: int, sums: Sums, price: Floats) -> float:
    cost = 0.0
    for at in range(walks.first[walk], walks.first[walk + 1]):
        for pair in range(sums.first[walks.resource[at]], sums.first[walks.resource[at] + 1]):
            cost += price[sums.total[pair]] * walks.amount[at]
    return cost


@inner
def _touch_sums(sums: Sums, dense: Floats, change: Floats, touched: Ints, parts: int) -> int:
    """Append the sums that the changes of the first `parts` resources change. Returns how many resources there are."""
    for at in range(parts):
        for pair in range(sums.first[touched[at]], sums.first[touched[at] + 1]):
            dense[sums.total[pair]] += change[at]
    count = parts
    for at in range(parts):
        for pair in range(sums.first[touched[at]], sums.first[touched[at] + 1]):
            total = sums.total[pair]
            if dense[total] != 0:
                touched[count], change[count] = total, dense[total]
                dense[total] = 0
                count += 1
    return count


@kernel
def price_walks(walks: Walks, price: Floats, cost: Floats, least: Floats) -> None:
    """Fill in the cost of each walk, and lower `least` to the cost of each flow's cheapest walk that is in use."""
    for walk in range(len(walks.flow)):
        cost[walk] = _cost(walks, walk, price)
        if walks.share[walk] > 0:
            least[walks.flow[walk]] = min(least[walks.flow[walk]], cost[walk])


@kernel
def merge(old: Walks, new: Walks, out: Walks) -> int:
    """Write the old walks that are in use and all new ones to `out`, by flow. Returns how many."""
    count = at = next_old = next_new = 0
    while next_old < len(old.flow) or next_new < len(new.flow):
        if next_new == len(new.flow) or (next_old < len(old.flow) and old.flow[next_old] <= new.flow[next_new]):
            walks, walk = old, next_old
            next_old += 1
            if old.share[walk] <= 0:
                continue
        else:
            walks, walk = new, next_new
            next_new += 1
        for entry in range(walks.first[walk], walks.first[walk + 1]):
            out.resource[at], out.amount[at] = walks.resource[entry], walks.amount[entry]
            at += 1
        out.flow[count], out.share[count], out.first[count + 1] = walks.flow[walk], walks.share[walk], at
        count += 1
    return count


@inner
def _best_step(tariff: Tariff, load: Floats, change: Floats, touched: Ints, count: int, most: float) -> float:
    """How much share to move, up to `most`: Newton's method on the cost's slope, kept inside a bracket."""
    step = low = first_slope = 0.0
    high, overshot = most, False
    for attempt in range(30):
        slope = curvature = 0.0
        for at in range(count):
            price, rise = _price(tariff, touched[at], load[touched[at]] + step * change[at])
            slope += price * change[at]
            curvature += rise * change[at] * change[at]
        if attempt == 0:
            first_slope = slope
        if slope <= 0 and (step == most or slope >= 0.05 * first_slope):
            return step
        if slope > 0:
            if attempt == 0 or slope <= -0.05 * first_slope:
                return step
            high, overshot = step, True
        else:
            low = step
        step = step - slope / curvature if curvature > 0 else np.inf
        if not low < step < high:
            step = (low + high) / 2 if overshot else most
    return low


@kernel
def balance(
    walks: Walks,
    begins: Ints,
    ends: Ints,
    sums: Sums,
    tariff: Tariff,
    load: Floats,
    price: Floats,
    dense: Floats,
    change: Floats,
    touched: Ints,
) -> None:
    """One pass over the flows whose walks run from `begins` to `ends`, keeping `load` and `price` up to date.

    The rest is scratch space with a place for each resource; `dense` is all zero before and after.
    """
    for resource in range(len(price)):
        price[resource] = _price(tariff, resource, load[resource])[0]
    for group in range(len(begins)):
        best, least, dearest = -1, np.inf, 0.0
        for walk in range(begins[group], ends[group]):
            cost = _cost(walks, walk, price)
            if len(sums.part):
                cost += _cost_of_sums(walks, walk, sums, price)
            if walks.share[walk] > 0:
                dearest = max(dearest, cost)
            if cost < least:
                best, least = walk, cost
        if dearest <= least * (1 + 1e-12):
            continue
        for walk in range(begins[group], ends[group]):
            if walk == best or walks.share[walk] <= 0:
                continue
            for at in range(walks.first[best], walks.first[best + 1]):
                dense[walks.resource[at]] += walks.amount[at]
            for at in range(walks.first[walk], walks.first[walk + 1]):
                dense[walks.resource[at]] -= walks.amount[at]
            count = 0
            for side in (best, walk):
                for at in range(walks.first[side], walks.first[side + 1]):
                    resource = walks.resource[at]
                    if dense[resource] != 0:
                        touched[count], change[count] = resource, dense[resource]
                        dense[resource] = 0
                        count += 1
            if len(sums.part):
                count = _touch_sums(sums, dense, change, touched, count)
            step = _best_step(tariff, load, change, touched, count, walks.share[walk])
            walks.share[walk] -= step
            walks.share[best] += step
            for at in range(count):
                load[touched[at]] += step * change[at]
                price[touched[at]] = _price(tariff, touched[at], load[touched[at]])[0]
