"""Shortest paths, and the cheapest walk of every flow at once.

Every leg of a walk starts or ends at a compute host, so two trees for each host price the walks of all flows.
"""

import numpy as np

from rinp.offline.kernels.arrays import Adjacency, Floats, Flows, Ints, Sites
from rinp.offline.kernels.compiled import inner, kernel


@inner
def spread(graph: Adjacency, cost: Floats, distance: Floats, via: Ints, goal: int, keys: Floats, heap: Ints) -> None:
    """Dijkstra from every node whose distance is finite, until `goal` is settled. `via` gets each node's last link."""
    size = 0
    for node in range(len(distance)):
        via[node] = -1
        if distance[node] < np.inf:
            _push(keys, heap, size, distance[node], node)
            size += 1
    while size:
        reached, node = keys[0], heap[0]
        if node == goal:
            return
        size -= 1
        hole, child = 0, 1
        while child < size:
            child += keys[child + 1] < keys[child]
            if keys[child] >= keys[size]:
                break
            keys[hole], heap[hole] = keys[child], heap[child]
            hole, child = child, 2 * child + 1
        keys[hole], heap[hole] = keys[size], heap[size]
        if reached > distance[node]:
            continue
        for at in range(graph.first[node], graph.first[node + 1]):
            arc = graph.arcs[at]
            far, further = graph.far[arc], reached + cost[arc]
            if further < distance[far]:
                distance[far], via[far] = further, arc
                _push(keys, heap, size, further, far)
                size += 1


@inner
def _push(keys: Floats, heap: Ints, hole: int, key: float, node: int) -> None:
    while hole and keys[(hole - 1) >> 1] > key:
        parent = (hole - 1) >> 1
        keys[hole], heap[hole] = keys[parent], heap[parent]
        hole = parent
    keys[hole], heap[hole] = key, node


@kernel
def _grow(graph: Adjacency, cost: Floats, distance: Floats, via: Ints, keys: Floats, heap: Ints) -> None:
    for tree in range(len(distance)):
        spread(graph, cost, distance[tree], via[tree], -1, keys, heap)


def trees(graph: Adjacency, cost: Floats, roots: Ints) -> tuple[Floats, Ints]:
    """For each root, the distance of each node and the link that reaches it. Infinite costs bar links."""
    nodes = len(graph.first) - 1
    distance = np.full((len(roots), nodes), np.inf)
    distance[np.arange(len(roots)), roots] = 0
    return distance, grow(graph, cost, distance)


def grow(graph: Adjacency, cost: Floats, distance: Floats) -> Ints:
    """As `trees`, from the distances that each row already has, which it completes."""
    via = np.empty(distance.shape, np.int64)
    room = len(graph.first) + len(graph.arcs)
    _grow(graph, cost, distance, via, np.empty(room), np.empty(room, np.int64))
    return via


@inner
def stop_cost(sites: Sites, site: int, price: Floats, work: float, arriving: float, leaving: float) -> float:
    cost: float = (price[sites.pool[site]] * sites.weight[site] + price[sites.marker[site]]) * work
    access = sites.access[site]
    if access >= 0:
        cost += price[access] * arriving + price[access + 1] * leaving
    return cost


@kernel
def choose_sites(
    flows: Flows,
    sites: Sites,
    price: Floats,
    tree_of: Ints,
    towards: Floats,
    away: Floats,
    value: Floats,
    back: Ints,
    cost: Floats,
    order_of: Ints,
    site_of: Ints,
) -> None:
    """Fill in each flow's least `cost`, the order that has it, and the site of each step.

    A dynamic program along the chain, in which `value` and `back` are scratch space of steps by sites.
    """
    for flow in range(len(flows.source)):
        source, target = flows.source[flow], flows.target[flow]
        cost[flow] = np.inf
        for order in range(flows.first_order[flow], flows.first_order[flow + 1]):
            first, end = flows.first_step[order], flows.first_step[order + 1]
            rate, best, last = flows.rate[flow], np.inf, -1
            if first == end and towards[tree_of[target], source] < np.inf:
                best = rate * towards[tree_of[target], source]
            for step in range(first, end):
                depth, leaving = step - first, rate * flows.scale[step]
                for site in range(flows.first_site[step], flows.end_site[step]):
                    tree = tree_of[sites.node[site]]
                    # No path at rate 0 gives NaN, which loses every comparison, as it should.
                    arrival = np.inf if depth else rate * towards[tree, source]
                    if depth:
                        for earlier in range(flows.first_site[step - 1], flows.end_site[step - 1]):
                            through = value[depth - 1, earlier] + rate * towards[tree, sites.node[earlier]]
                            if through < arrival:
                                arrival, back[depth, site] = through, earlier
                    value[depth, site] = arrival + stop_cost(sites, site, price, flows.work[step], rate, leaving)
                    if step == end - 1 and value[depth, site] + leaving * away[tree, target] < best:
                        best, last = value[depth, site] + leaving * away[tree, target], site
                rate = leaving
            if best < cost[flow]:
                cost[flow], order_of[flow] = best, order
                for step in range(end - 1, first - 1, -1):
                    site_of[step] = last
                    last = back[step - first, last]


@inner
def write_stop(
    sites: Sites, site: int, work: float, arriving: float, leaving: float, resource: Ints, amount: Floats, at: int
) -> int:
    """Append a stop's entries to a walk that ends at `at`, and return its new end."""
    resource[at], amount[at] = sites.marker[site], work
    resource[at + 1], amount[at + 1] = sites.pool[site], work * sites.weight[site]
    if sites.access[site] < 0:
        return at + 2
    resource[at + 2], amount[at + 2] = sites.access[site], arriving
    resource[at + 3], amount[at + 3] = sites.access[site] + 1, leaving
    return at + 4


@inner
def write_leg(tail: Ints, via: Ints, node: int, rate: float, resource: Ints, amount: Floats, at: int) -> int:
    """Append the path from a tree's root to `node`, and return the walk's new end."""
    end = at
    while via[node] >= 0:
        resource[end], amount[end] = via[node], rate
        node = tail[via[node]]
        end += 1
    for step in range((end - at) >> 1):
        resource[at + step], resource[end - 1 - step] = resource[end - 1 - step], resource[at + step]
    return end


@kernel
def trace(
    flows: Flows,
    sites: Sites,
    tail: Ints,
    head: Ints,
    tree_of: Ints,
    towards: Ints,
    away: Ints,
    order_of: Ints,
    site_of: Ints,
    wanted: Ints,
    first: Ints,
    resource: Ints,
    amount: Floats,
) -> bool:
    """Write out the walks that `choose_sites` chose for the wanted flows. False if the arrays are too short."""
    at = 0
    for walk in range(len(wanted)):
        flow = wanted[walk]
        node, rate = flows.source[flow], flows.rate[flow]
        begin, end = flows.first_step[order_of[flow]], flows.first_step[order_of[flow] + 1]
        if at + (end - begin + 1) * (len(tree_of) + 4) > len(resource):
            return False
        for step in range(begin, max(end, begin + 1)):
            tree = tree_of[sites.node[site_of[step]] if begin < end else flows.target[flow]]
            while towards[tree, node] >= 0:
                resource[at], amount[at] = towards[tree, node], rate
                node = head[towards[tree, node]]
                at += 1
            if begin < end:
                leaving = rate * flows.scale[step]
                at = write_stop(sites, site_of[step], flows.work[step], rate, leaving, resource, amount, at)
                rate = leaving
        if begin < end:
            at = write_leg(tail, away[tree_of[node]], flows.target[flow], rate, resource, amount, at)
        first[walk + 1] = at
    return True
