"""The cheapest walk of every flow that keeps its limit on latency. It is exact, so the bounds stay proofs.

The labels to and from each compute host are the choices for a leg. A best-first search along the chain combines them.
"""

from typing import NamedTuple

import numpy as np

from rinp.offline.kernels.arrays import Floats, Flows, Ints, Sites
from rinp.offline.kernels.compiled import inner, kernel
from rinp.offline.kernels.labels import Labels, pop, push
from rinp.offline.kernels.paths import stop_cost, write_stop


class Legs(NamedTuple):
    """The paths to, or from, some roots. The tables have a row for each root and a column for each node."""

    labels: Labels
    first: Ints
    cheapest: Floats
    quickest: Floats


class Choice(NamedTuple):
    order: Ints
    last_leg: Ints
    """For each flow."""
    site: Ints
    leg: Ints
    """For each step, the label of the leg that leads to it."""


class Search(NamedTuple):
    """Scratch space. The tables have a row for each step and a column for each site."""

    walks: Labels
    """Unfinished walks, at their least final cost. The node is a place in the tables, and the arc is the last leg."""
    rate: Floats
    cost_ahead: Floats
    latency_ahead: Floats
    reached: Floats
    """The least latency of the walks that have been extended from there."""


@inner
def _look_ahead(
    flows: Flows,
    sites: Sites,
    price: Floats,
    tree_of: Ints,
    towards: Legs,
    away: Legs,
    search: Search,
    flow: int,
    order: int,
) -> None:
    """Fill in the rate of each leg, and the least cost and least latency that remain after each stop."""
    first, end, rate = flows.first_step[order], flows.first_step[order + 1], search.rate
    rate[0] = flows.rate[flow]
    for step in range(first, end):
        rate[step - first + 1] = rate[step - first] * flows.scale[step]
    for step in range(end - 1, first - 1, -1):
        depth = step - first
        for site in range(flows.first_site[step], flows.end_site[step]):
            node, cost, latency = sites.node[site], np.inf, np.inf
            if step == end - 1:
                cost = rate[depth + 1] * away.cheapest[tree_of[node], flows.target[flow]]
                latency = away.quickest[tree_of[node], flows.target[flow]]
            else:
                for then in range(flows.first_site[step + 1], flows.end_site[step + 1]):
                    tree = tree_of[sites.node[then]]
                    through = rate[depth + 1] * towards.cheapest[tree, node] + search.cost_ahead[depth + 1, then]
                    through += stop_cost(sites, then, price, flows.work[step + 1], rate[depth + 1], rate[depth + 2])
                    cost = through if through < cost else cost
                    latency = min(latency, towards.quickest[tree, node] + search.latency_ahead[depth + 1, then])
            search.cost_ahead[depth, site], search.latency_ahead[depth, site] = cost, latency
            search.reached[depth, site] = np.inf


@inner
def _within(labels: Labels, label: int, spent: float, limit: float) -> int:
    """From this label on, the cheapest that keeps the limit; or -1."""
    while label >= 0 and spent + labels.latency[label] > limit:
        label = labels.quicker[label]
    return label


@inner
def _follow_chain(
    flows: Flows,
    sites: Sites,
    price: Floats,
    tree_of: Ints,
    towards: Legs,
    away: Legs,
    search: Search,
    choice: Choice,
    flow: int,
    order: int,
    best: float,
) -> float:
    """Record the cheapest walk in this order if it beats `best`. Returns the lower cost, or -1 if space ran out."""
    first, end, limit = flows.first_step[order], flows.first_step[order + 1], flows.max_latency[flow]
    walks, legs, width = search.walks, towards.labels, len(sites.node)
    push(walks, 0, 0, 0.0, 0.0, -1, -1, -1)
    size = count = 1
    while size:
        walk = pop(walks, size)
        size -= 1
        node, depth, paid, spent = flows.source[flow], 0, walks.cost[walk], walks.latency[walk]
        if paid >= best:
            break
        if walk:
            depth, site = divmod(walks.node[walk], width)
            if spent >= search.reached[depth, site]:
                continue
            search.reached[depth, site] = spent
            node, paid, depth = sites.node[site], paid - search.cost_ahead[depth, site], depth + 1
        step, rate, leaving = first + depth, search.rate[depth], search.rate[depth + 1]
        for site in range(flows.first_site[step], flows.end_site[step]):
            tree, ahead = tree_of[sites.node[site]], search.cost_ahead[depth, site]
            later = spent + search.latency_ahead[depth, site]
            if later + towards.quickest[tree, node] > limit:
                continue
            fixed = paid + stop_cost(sites, site, price, flows.work[step], rate, leaving)
            if not fixed + rate * towards.cheapest[tree, node] + ahead < best:
                continue
            leg = _within(legs, towards.first[tree, node], later, limit)
            while leg >= 0 and fixed + rate * legs.cost[leg] + ahead < best:
                cost, latency = fixed + rate * legs.cost[leg], spent + legs.latency[leg]
                if step < end - 1:
                    if count == len(walks.cost):
                        return -1.0
                    push(walks, size, count, cost + ahead, latency, depth * width + site, leg, walk)
                    size, count = size + 1, count + 1
                else:
                    out = _within(away.labels, away.first[tree, flows.target[flow]], latency, limit)
                    if out >= 0 and cost + leaving * away.labels.cost[out] < best:
                        best = cost + leaving * away.labels.cost[out]
                        choice.order[flow], choice.last_leg[flow] = order, out
                        choice.site[step], choice.leg[step], earlier = site, leg, walk
                        for done in range(step - 1, first - 1, -1):
                            choice.site[done], choice.leg[done] = walks.node[earlier] % width, walks.arc[earlier]
                            earlier = walks.parent[earlier]
                leg = legs.quicker[leg]
    return best


@kernel
def choose_legs(
    flows: Flows,
    sites: Sites,
    price: Floats,
    tree_of: Ints,
    towards: Legs,
    away: Legs,
    search: Search,
    choice: Choice,
    cost: Floats,
) -> bool:
    """Fill in each flow's least `cost` and the `choice` that has it. False if the search needs more space."""
    for flow in range(len(flows.source)):
        cost[flow] = np.inf
        for order in range(flows.first_order[flow], flows.first_order[flow + 1]):
            if flows.first_step[order] == flows.first_step[order + 1]:
                direct = towards.first[tree_of[flows.target[flow]], flows.source[flow]]
                leg = _within(towards.labels, direct, 0.0, flows.max_latency[flow])
                if leg >= 0:
                    cost[flow] = flows.rate[flow] * towards.labels.cost[leg]
                    choice.order[flow], choice.last_leg[flow] = order, leg
                continue
            _look_ahead(flows, sites, price, tree_of, towards, away, search, flow, order)
            best = _follow_chain(flows, sites, price, tree_of, towards, away, search, choice, flow, order, cost[flow])
            if best == -1:
                return False
            cost[flow] = best
    return True


@inner
def _write_label(labels: Labels, label: int, rate: float, resource: Ints, amount: Floats, at: int) -> int:
    """Append the links from a label back to its root, and return the walk's new end."""
    while labels.arc[label] >= 0:
        resource[at], amount[at] = labels.arc[label], rate
        label, at = labels.parent[label], at + 1
    return at


@kernel
def trace_legs(
    flows: Flows,
    sites: Sites,
    towards: Labels,
    away: Labels,
    choice: Choice,
    longest: int,
    wanted: Ints,
    first: Ints,
    resource: Ints,
    amount: Floats,
) -> bool:
    """Write out the walks that `choose_legs` chose for the wanted flows. False if the arrays are too short."""
    at = 0
    for walk in range(len(wanted)):
        if at + longest > len(resource):
            return False
        flow = wanted[walk]
        rate, order = flows.rate[flow], choice.order[flow]
        begin, end = flows.first_step[order], flows.first_step[order + 1]
        for step in range(begin, end):
            leaving = rate * flows.scale[step]
            at = _write_label(towards, choice.leg[step], rate, resource, amount, at)
            at = write_stop(sites, choice.site[step], flows.work[step], rate, leaving, resource, amount, at)
            rate = leaving
        start = at
        at = _write_label(away if begin < end else towards, choice.last_leg[flow], rate, resource, amount, at)
        for hop in range((at - start) >> 1 if begin < end else 0):
            resource[start + hop], resource[at - 1 - hop] = resource[at - 1 - hop], resource[start + hop]
        first[walk + 1] = at
    return True
