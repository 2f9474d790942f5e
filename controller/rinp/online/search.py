"""The cheapest path through the split graph, compiled.

The graph has one copy of the network for each leg of the chain. A red link joins one copy to the next at a compute
host. Green links need no edge: a path that passes a host's switch without stopping stays in its copy.

Results are written into the caller's arrays, since Numba takes as long to return an array as to search a small network.
"""

import numpy as np
from numpy.typing import NDArray

from rinp.model.compiling import compiled

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

HOP = 1e-12
"""The least cost of a hop, which only breaks ties between prices."""

LINK, POOL, ACCESS_IN, ACCESS_OUT = range(4)
"""The columns of `amounts`: what each leg takes of a link, and what the step after it takes at its host."""


@compiled
def cheapest(
    first_edge: Ints,
    edges: Ints,
    pools: Ints,
    amounts: Floats,
    weights: Floats,
    price: Floats,
    latencies: Floats,
    per_ms: float,
    per_hop: float,
    room: Floats,
    banned: Ints,
    source: int,
    target: int,
    path: Ints,
) -> int:
    """Write the edges of the cheapest path that has room, from `target` back to `source`. Returns how many, or -1.

    The edges of switch v are the rows from first_edge[v] to before first_edge[v + 1]. A link's row is (head, resource,
    -1, -1) and a host's is (-1, host, access in, access out). pools[step, host] is the resource that does the step
    there, or -1. `weights` are the paper's delta for `amounts`. `banned` lists leg * len(edges) + edge. Each
    millisecond of an edge's latency costs `per_ms`, and each link `per_hop`. With a `target` of -1, the path ends at
    the host of its last step.
    """
    switches, legs = len(first_edge) - 1, len(amounts)
    cost = np.full(switches * legs, np.inf)
    before = np.empty(switches * legs, np.int64)
    through = np.empty(switches * legs, np.int64)
    heap_cost = np.empty(len(edges) * legs + 1)
    heap_node = np.empty(len(edges) * legs + 1, np.int64)
    last_leg, goal = (legs - 1) * switches, -1
    cost[source] = heap_cost[0] = 0.0
    heap_node[0], size = source, 1
    while size:
        reached, node = heap_cost[0], heap_node[0]
        if node >= last_leg and (target < 0 or node == last_leg + target):
            goal = node
            break
        size -= 1
        hole = 0
        while 2 * hole + 1 < size:
            child = 2 * hole + 1
            if child + 1 < size and heap_cost[child + 1] < heap_cost[child]:
                child += 1
            if heap_cost[size] <= heap_cost[child]:
                break
            heap_cost[hole], heap_node[hole] = heap_cost[child], heap_node[child]
            hole = child
        heap_cost[hole], heap_node[hole] = heap_cost[size], heap_node[size]
        if reached > cost[node]:
            continue
        leg, switch = divmod(node, switches)
        for edge in range(first_edge[switch], first_edge[switch + 1]):
            if edges[edge, 0] >= 0:
                resource, head = edges[edge, 1], leg * switches + edges[edge, 0]
                fits = amounts[leg, LINK] <= room[resource]
                total = reached + per_hop + price[resource] * weights[leg, LINK]
                if per_ms:
                    total += per_ms * latencies[edge]
            elif leg + 1 < legs and pools[leg, edges[edge, 1]] >= 0:
                resource, head = pools[leg, edges[edge, 1]], node + switches
                fits = amounts[leg, POOL] <= room[resource]
                total = reached + price[resource] * weights[leg, POOL]
                for column in range(ACCESS_IN, ACCESS_OUT + 1):
                    if edges[edge, column] >= 0:
                        fits = fits and amounts[leg, column] <= room[edges[edge, column]]
                        total += price[edges[edge, column]] * weights[leg, column]
            else:
                continue
            for index in range(len(banned)):
                fits = fits and banned[index] != leg * len(edges) + edge
            if fits and total < cost[head]:
                cost[head], before[head], through[head] = total, node, edge
                hole = size
                size += 1
                while hole and heap_cost[(hole - 1) // 2] > total:
                    parent = (hole - 1) // 2
                    heap_cost[hole], heap_node[hole] = heap_cost[parent], heap_node[parent]
                    hole = parent
                heap_cost[hole], heap_node[hole] = total, head
    if goal < 0:
        return -1
    length, node = 0, goal
    while node != source:
        path[length], node = through[node], before[node]
        length += 1
    return length


@compiled
def account(
    path: Ints,
    edges: Ints,
    pools: Ints,
    amounts: Floats,
    weights: Floats,
    price: Floats,
    room: Floats,
    resources: Ints,
    totals: Floats,
    places: Ints,
) -> tuple[int, float, int]:
    """Write what a path takes: its resources and their totals. Returns how many, its price, and the number of `places`.

    Those list the crossings, as `banned` does, of a resource that has no room for all of them together.
    """
    crossed = np.empty(3 * len(path), np.int64)
    distinct, crossings, leg, cost, over = 0, 0, 0, 0.0, -1
    for step in range(len(path) - 1, -1, -1):
        edge = path[step]
        red = edges[edge, 0] < 0
        for column in range(POOL if red else LINK, ACCESS_OUT + 1 if red else LINK + 1):
            resource = pools[leg, edges[edge, 1]] if column == POOL else edges[edge, max(column, 1)]
            if resource < 0:
                continue
            index = 0
            while index < distinct and resources[index] != resource:
                index += 1
            if index == distinct:
                resources[index], totals[index], distinct = resource, 0.0, distinct + 1
            totals[index] += amounts[leg, column]
            cost += price[resource] * weights[leg, column]
            over = resource if over < 0 and totals[index] > room[resource] else over
            crossed[crossings], places[crossings] = resource, leg * len(edges) + edge
            crossings += 1
        leg += red
    guilty = 0
    for index in range(crossings):
        if crossed[index] == over:
            places[guilty] = places[index]
            guilty += 1
    return distinct, cost, guilty
