"""The cheapest way round every link, where a way costs more the busier it makes the links on it."""

import numpy as np

from rinp.offline.kernels.arrays import Adjacency, Floats, Ints
from rinp.offline.kernels.compiled import kernel
from rinp.offline.kernels.paths import spread


@kernel
def choose_ways(
    backward: Adjacency,
    head: Ints,
    twin: Ints,
    load: Floats,
    scale: Floats,
    hop: float,
    steepness: float,
    most: float,
    ways: Ints,
    cost: Floats,
    distance: Floats,
    via: Ints,
    keys: Floats,
    heap: Ints,
) -> None:
    """Rewrite each link's row of `ways`, which ends at its first -1, if it has a way that keeps loads within `most`.

    A link's load counts in units of its `scale`, and a hop costs `hop` + exp(steepness x (load - 1)). `twin` is the
    other direction, which is cut at the same time, or -1. The arguments after `ways` are scratch space.
    """
    for link in range(len(head)):
        other, start = twin[link], backward.far[link]
        for each in range(len(head)):
            cost[each] = load[each] + load[link]
        for at in range(len(distance) if other >= 0 else 0):
            if ways[other, at] < 0:
                break
            cost[ways[other, at]] += load[other]
        for each in range(len(head)):
            used = cost[each] / scale[each]
            usable = used <= most and each != link and each != other
            cost[each] = hop + np.exp(steepness * (used - 1)) if usable else np.inf
        for node in range(len(distance)):
            distance[node] = 0.0 if node == head[link] else np.inf
        spread(backward, cost, distance, via, start, keys, heap)
        if distance[start] < np.inf:
            node, at = start, 0
            while via[node] >= 0:
                ways[link, at] = via[node]
                node, at = head[via[node]], at + 1
            ways[link, at] = -1
