"""What all traffic pays at fixed prices, for many choices of the switches that have compute hosts."""

from typing import NamedTuple

from rinp.offline.kernels.arrays import Floats, Ints
from rinp.offline.kernels.compiled import kernel

UNSERVED = 1e100
"""The cost of traffic that has no walk. It is finite, so that choices compare by how much they leave unserved."""


class Trips(NamedTuple):
    """Traffic that passes one compute host, with its rate before and after."""

    source: Ints
    target: Ints
    arriving: Floats
    leaving: Floats
    max_latency: Floats


class Distances(NamedTuple):
    """Row v has the distances from v to every switch, and those from every switch to v."""

    outward: Floats
    inward: Floats


@kernel
def price_choices(
    trips: Trips, prices: Distances, latencies: Distances, bases: Ints, paid: Floats, totals: Floats, cost: Floats
) -> None:
    """Add to `totals[b, s]` the cost of all trips if the switches of `bases[b]` and the switch s have hosts.

    No trip costs more than its `paid`, which becomes what it costs with the last base alone. `cost` is scratch space.
    """
    for trip in range(len(trips.source)):
        source, target, most = trips.source[trip], trips.target[trip], paid[trip]
        arriving, leaving, limit = trips.arriving[trip], trips.leaving[trip], trips.max_latency[trip]
        for switch in range(len(cost)):
            through = arriving * prices.outward[source, switch] + leaving * prices.inward[target, switch]
            quick = latencies.outward[source, switch] + latencies.inward[target, switch] <= limit
            cost[switch] = through if quick and through < UNSERVED else UNSERVED
        for base in range(len(bases)):
            least = most
            for switch in bases[base]:
                least = min(least, cost[switch])
            for switch in range(len(cost)):
                totals[base, switch] += min(least, cost[switch])
            paid[trip] = least
