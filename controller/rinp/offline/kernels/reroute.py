"""The best single walk for one flow, given what all the others take."""

from typing import NamedTuple

import numpy as np

from rinp.offline.kernels.arrays import Adjacency, Floats, Flows, Ints, Sites, Sums
from rinp.offline.kernels.dispatch import inner
from rinp.offline.kernels.labels import Labels, push, spread_labels
from rinp.offline.kernels.paths import spread, stop_cost, write_leg, write_stop

KNEE = 1e-4
"""With less than this share of a link free, delay goes on as a straight line, so that overloads can be compared."""

BREACH = 1e5
"""A cost that outweighs any ordinary delay."""


class Network(NamedTuple):
    links: int
    tail: Ints
    capacity: Floats
    """Infinite for markers."""
    sums: Sums
    load: Floats
    price: Floats
    """What the split optimum pays for hard limits."""
    breach: float
    fine: Floats
    """The cost of exceeding a hard limit at all, and of each unit of the excess."""
    tree_of: Ints
    towards: Floats
    away: Floats
    """Distances to and from the switches of compute hosts, at the split optimum."""
    floor: Floats
    """For each flow, less than any walk of it is likely to cost."""
    random: Ints
    latency: Floats
    row_of: Ints
    latency_to: Floats
    """The least latency from each switch to the target of a flow that has a limit, in the row `row_of[target]`."""


class Scratch(NamedTuple):
    """The itinerary has a row for each stop: the sites to choose from, its work, and the scale that it applies."""

    first_site: Ints
    end_site: Ints
    work: Floats
    scale: Floats
    rate: Floats
    goal: Ints
    taken: Floats
    cost: Floats
    distance: Floats
    via: Ints
    entered_by: Ints
    keys: Floats
    heap: Ints
    labels: Labels
    """They take the place of `distance` and `via` for a flow with a limit on latency; `via` has each node's first."""


@inner
def draw(random: Ints) -> float:
    """Uniform in [0, 1), by a linear congruential generator that is the same on every platform."""
    random[0] = random[0] * 6364136223846793005 + 1442695040888963407
    return float((random[0] >> 11) & (2**53 - 1)) / 2**53


@inner
def _burden(network: Network, resource: int, load: float) -> float:
    capacity = network.capacity[resource]
    if resource < network.links:
        free = 1 - load / capacity
        return float(load / (capacity - load) if free > KNEE else 1 / KNEE - 1 + (KNEE - free) / KNEE**2)
    return float(network.breach + network.fine[resource] * (load - capacity) if load > capacity else 0.0)


@inner
def rise(network: Network, resource: int, amount: float) -> float:
    """What more load costs: the rise in a link's delay, or in the penalty on a hard limit, and so for its sums."""
    load = network.load[resource]
    cost = _burden(network, resource, load + amount) - _burden(network, resource, load)
    if len(network.sums.part):
        for pair in range(network.sums.first[resource], network.sums.first[resource + 1]):
            total = network.sums.total[pair]
            cost += _burden(network, total, network.load[total] + amount) - _burden(network, total, network.load[total])
    return cost


@inner
def _price_links(network: Network, rate: float, cost: Floats) -> None:
    """The `rise` of each link. The trifle makes a flow with no rate take few hops."""
    capacity, load, steep = network.capacity, network.load, len(network.sums.part)
    for link in range(len(cost)):
        free = capacity[link] - load[link]
        cost[link] = capacity[link] * rate / (free * (free - rate)) + 1e-30
        steep += free - rate <= KNEE * capacity[link]
    for link in range(len(cost) if steep else 0):
        cost[link] = max(rise(network, link, rate), 1e-30)


@inner
def plan_stops(
    network: Network, flows: Flows, sites: Sites, scratch: Scratch, flow: int, order: int, divide: bool
) -> int:
    """Write a flow's itinerary and return its length.

    A divisible step is divided if no host has room for it, or if `divide` says so: near hosts are filled, in about
    the order in which the flow meets them, and one more stop, at a host still to be chosen, does the rest.
    """
    source, target, count = flows.source[flow], flows.target[flow], 0
    for step in range(flows.first_step[order], flows.first_step[order + 1]):
        begin, left = count, flows.work[step]
        while flows.divisible[step]:
            nearest, detour, most, fits = -1, np.inf, 0.0, False
            for site in range(flows.first_site[step], flows.end_site[step]):
                pool, tree = sites.pool[site], network.tree_of[sites.node[site]]
                room = (network.capacity[pool] * (1 - 1e-8) - network.load[pool]) / sites.weight[site]
                length = (network.towards[tree, source] + network.away[tree, target]) * (1 + draw(network.random))
                for earlier in range(count):
                    if scratch.end_site[earlier] - scratch.first_site[earlier] == 1:
                        room -= scratch.work[earlier] * (sites.pool[scratch.first_site[earlier]] == pool)
                if room >= left * (1 - 1e-9):
                    fits = fits or length < np.inf
                elif room > 1e-6 * flows.work[step] and length < detour:
                    nearest, detour, most = site, length, room
            if nearest < 0 or (fits and (not divide or (count > begin and draw(network.random) < 0.85))):
                break
            scratch.first_site[count], scratch.end_site[count], scratch.work[count] = nearest, nearest + 1, most
            scratch.rate[count] = network.towards[network.tree_of[sites.node[nearest]], source]
            scratch.rate[count] *= 1 + draw(network.random)
            left -= most
            count += 1
        scratch.first_site[count], scratch.end_site[count] = flows.first_site[step], flows.end_site[step]
        scratch.work[count] = left
        scratch.rate[count] = 2 * draw(network.random) * scratch.rate[count - 1] if count > begin else 0.0
        count += 1
        for one in range(begin, count):
            scratch.scale[one] = flows.scale[step] if one == count - 1 else 1.0
            for other in range(one + 1, count):
                if scratch.rate[other] < scratch.rate[one]:
                    _swap(scratch, one, other)
    return count


@inner
def pack_stops(network: Network, sites: Sites, scratch: Scratch, stops: int, rate: float, pushy: bool) -> None:
    """Tie the stops to random sites that have room for all of them together, taking about the largest first.

    A stop that finds no room keeps all its sites. A `pushy` flow takes no notice of who else is on a host.
    """
    taken = scratch.taken
    for stop in range(stops):
        fixed = scratch.end_site[stop] - scratch.first_site[stop] == 1
        scratch.rate[stop] = (1e-100 + scratch.work[stop]) * (1 + draw(network.random)) + 1e100 * fixed
    for _ in range(stops):
        stop, arriving, leaving = 0, rate, rate
        for other in range(stops):
            stop = other if scratch.rate[other] > scratch.rate[stop] else stop
        scratch.rate[stop] = -1
        for other in range(stop + 1):
            arriving, leaving = leaving, leaving * scratch.scale[other]
        chosen, candidates = -1, 0
        for site in range(scratch.first_site[stop], scratch.end_site[stop]):
            access = sites.access[site]
            fits = _has_room(network, taken, sites.pool[site], scratch.work[stop] * sites.weight[site], pushy)
            if access >= 0:
                fits &= _has_room(network, taken, access, arriving, pushy)
                fits &= _has_room(network, taken, access + 1, leaving, pushy)
            candidates += fits
            if fits and draw(network.random) * candidates < 1:
                chosen = site
        if chosen >= 0:
            scratch.first_site[stop], scratch.end_site[stop] = chosen, chosen + 1
            taken[sites.pool[chosen]] += scratch.work[stop] * sites.weight[chosen]
            if sites.access[chosen] >= 0:
                taken[sites.access[chosen]] += arriving
                taken[sites.access[chosen] + 1] += leaving
    for resource in range(network.links, len(taken)):
        taken[resource] = 0


@inner
def _has_room(network: Network, taken: Floats, resource: int, amount: float, pushy: bool) -> bool:
    return bool((0.0 if pushy else network.load[resource]) + taken[resource] + amount <= network.capacity[resource])


@inner
def _swap(scratch: Scratch, one: int, other: int) -> None:
    scratch.first_site[one], scratch.first_site[other] = scratch.first_site[other], scratch.first_site[one]
    scratch.end_site[one], scratch.end_site[other] = scratch.end_site[other], scratch.end_site[one]
    scratch.work[one], scratch.work[other] = scratch.work[other], scratch.work[one]
    scratch.rate[one], scratch.rate[other] = scratch.rate[other], scratch.rate[one]


@inner
def search_layers(
    network: Network,
    graph: Adjacency,
    sites: Sites,
    scratch: Scratch,
    stops: int,
    source: int,
    target: int,
    rate: float,
    limit: float,
    thrift: float,
    pushy: bool,
    taboo: int,
) -> float:
    """Dijkstra through one copy of the network for each leg, on the true rise in delay. Returns the cost.

    Hosts cost `thrift` times their price. A `pushy` flow takes no notice of who is on them. The resource `taboo`,
    unless it is -1, is avoided on a random half of the legs. The walk's latency is at most `limit`.
    """
    for stop in range(stops):
        if scratch.end_site[stop] - scratch.first_site[stop] == 1:
            scratch.taken[sites.pool[scratch.first_site[stop]]] += scratch.work[stop]
    priced, labels, limited, count = -1.0, scratch.labels, limit < np.inf, 0
    for leg in range(stops + 1):
        distance, avoided = scratch.distance[leg], taboo if taboo >= 0 and draw(network.random) < 0.5 else -1
        for node in range(len(distance)):
            distance[node] = 0.0 if leg == 0 and node == source else np.inf
        begun = count
        if limited and leg == 0:
            push(labels, 0, 0, 0.0, 0.0, source, -1, -1)
            count = 1
        if leg:
            work, leaving = scratch.work[leg - 1], rate * scratch.scale[leg - 1]
            first, end = scratch.first_site[leg - 1], scratch.end_site[leg - 1]
            for site in range(first, end):
                node, pool, access = sites.node[site], sites.pool[site], sites.access[site]
                cost = BREACH * (pool == avoided or (0 <= access <= avoided <= access + 1))
                cost += thrift * stop_cost(sites, site, network.price, work, rate, leaving)
                needed = work * sites.weight[site] + scratch.taken[pool] * (end - first > 1)
                if not pushy or needed > network.capacity[pool]:
                    cost += rise(network, pool, needed)
                    cost += rise(network, sites.marker[site], work) if len(network.sums.part) else 0.0
                if access >= 0 and (not pushy or max(rate, leaving) > network.capacity[access]):
                    cost += rise(network, access, rate) + rise(network, access + 1, leaving)
                if limited:
                    label = scratch.via[leg - 1, node]
                    while label >= 0 and count < len(labels.cost):
                        total, latency = labels.cost[label] + cost, labels.latency[label]
                        push(labels, count - begun, count, total, latency, node, -2 - site, label)
                        label, count = labels.quicker[label], count + 1
                elif scratch.distance[leg - 1, node] + cost < distance[node]:
                    distance[node], scratch.entered_by[leg, node] = scratch.distance[leg - 1, node] + cost, site
            rate = leaving
        scratch.rate[leg] = rate
        if rate != priced or taboo >= 0:
            priced = rate
            _price_links(network, rate, scratch.cost)
            if 0 <= avoided < network.links:
                scratch.cost[avoided] += BREACH
        goal = target if leg == stops else -1
        if limited:
            for node in range(len(distance)):
                distance[node] = limit - network.latency_to[network.row_of[target], node]
            via, last = scratch.via[leg], scratch.entered_by[leg]
            count = spread_labels(
                graph, scratch.cost, network.latency, labels, count - begun, count, distance, via, last, goal
            )
            # Without space for more labels, the search goes on with those that it has.
            count = len(labels.cost) if count < 0 else count
            distance[target] = labels.cost[via[target]] if via[target] >= 0 else np.inf
        else:
            spread(graph, scratch.cost, distance, scratch.via[leg], goal, scratch.keys, scratch.heap)
    for stop in range(stops):
        if scratch.end_site[stop] - scratch.first_site[stop] == 1:
            scratch.taken[sites.pool[scratch.first_site[stop]]] = 0
    return float(scratch.distance[stops, target])


@inner
def write_walk(
    network: Network, sites: Sites, scratch: Scratch, stops: int, target: int, resource: Ints, amount: Floats, at: int
) -> int:
    """Append the walk that `search_layers` found, and return its end."""
    node = target
    for leg in range(stops, -1, -1):
        scratch.goal[leg] = node
        while scratch.via[leg, node] >= 0:
            node = network.tail[scratch.via[leg, node]]
    for leg in range(stops + 1):
        node, rate = scratch.goal[leg], scratch.rate[leg]
        at = write_leg(network.tail, scratch.via[leg], node, rate, resource, amount, at)
        if leg < stops:
            site = scratch.entered_by[leg + 1, node]
            at = write_stop(sites, site, scratch.work[leg], rate, scratch.rate[leg + 1], resource, amount, at)
    return at


@inner
def write_labels(
    sites: Sites, scratch: Scratch, stops: int, target: int, resource: Ints, amount: Floats, at: int
) -> int:
    """As `write_walk`, after a search with a limit on latency."""
    labels, label, count, leg = scratch.labels, scratch.via[stops, target], 0, 0
    while label:
        labels.heap[count] = labels.arc[label]
        label, count = labels.parent[label], count + 1
    for place in range(count - 1, -1, -1):
        arc, rate = labels.heap[place], scratch.rate[leg]
        if arc >= 0:
            resource[at], amount[at] = arc, rate
            at += 1
        else:
            at = write_stop(sites, -2 - arc, scratch.work[leg], rate, scratch.rate[leg + 1], resource, amount, at)
            leg += 1
    return at
