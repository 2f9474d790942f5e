"""Local search on single walks: take out a few flows that are in each other's way, and route them again."""

from typing import NamedTuple

import numpy as np

from rinp.offline.kernels.arrays import Adjacency, Floats, Flows, Ints, Sites
from rinp.offline.kernels.dispatch import inner, kernel
from rinp.offline.kernels.reroute import (
    Network,
    Scratch,
    draw,
    pack_stops,
    plan_stops,
    rise,
    search_layers,
    write_labels,
    write_walk,
)

MOST_MOVED = 8
"""The most flows in one move."""

TOP, CHANGES, MOVED = range(3)


class State(NamedTuple):
    """A flow's walk is the entries from `begin` to `end`. New walks are appended, so undoing a move costs little."""

    begin: Ints
    end: Ints
    resource: Ints
    amount: Floats
    home_begin: Ints
    home_end: Ints
    """The start route, or -1."""
    demand: Ints
    strayed: Ints
    """For each demand, how many of its flows have left their start route."""
    counts: Ints
    """At TOP the first free entry, at CHANGES how many demands have strayed, at MOVED the flows in this move."""
    moved: Ints
    """For each flow in this move: the flow, and where its walk began and ended before."""


@inner
def _carry(network: Network, state: State, flow: int, sign: int) -> float:
    """Add or remove a flow's walk, and return the change in cost."""
    change = 0.0
    for at in range(state.begin[flow], state.end[flow]):
        resource, amount = state.resource[at], sign * state.amount[at]
        change += rise(network, resource, amount)
        network.load[resource] += amount
        for pair in range(network.sums.first[resource], network.sums.first[resource + 1]):
            network.load[network.sums.total[pair]] += amount
    if state.home_begin[flow] >= 0 and state.begin[flow] != state.home_begin[flow]:
        demand = state.demand[flow]
        state.counts[CHANGES] -= state.strayed[demand] > 0
        state.strayed[demand] += sign
        state.counts[CHANGES] += state.strayed[demand] > 0
    return change


@inner
def _lift(network: Network, state: State, flow: int) -> float:
    """Take a flow out, if the move has room for it and does not hold it yet."""
    count = state.counts[MOVED]
    for slot in range(count):
        if state.moved[slot, 0] == flow:
            return 0.0
    if flow < 0 or count == MOST_MOVED:
        return 0.0
    state.moved[count, 0], state.moved[count, 1], state.moved[count, 2] = flow, state.begin[flow], state.end[flow]
    state.counts[MOVED] += 1
    return _carry(network, state, flow, -1)


@inner
def _user(network: Network, state: State, resource: int, other_than: int) -> int:
    """A flow that uses a resource, or -1 if a short search from a random place finds none."""
    flows = len(state.begin)
    flow = int(draw(network.random) * flows)
    for _ in range(min(flows, 200)):
        flow = flow + 1 if flow + 1 < flows else 0
        for at in range(state.begin[flow], state.end[flow]):
            if state.resource[at] == resource and flow != other_than:
                return flow
    return -1


@inner
def _neighbour(network: Network, state: State, flow: int) -> int:
    """A flow that shares a random resource with this one."""
    length = state.end[flow] - state.begin[flow]
    at = state.begin[flow] + int(draw(network.random) * length)
    return _user(network, state, state.resource[at], flow) if length else -1


@inner
def _overloaded(network: Network, state: State, flow: int, twice: bool) -> int:
    """A resource on the flow's walk that is overloaded, or -1. With `twice`, only one that the walk uses again."""
    for at in range(state.begin[flow], state.end[flow]):
        resource = state.resource[at]
        full = network.load[resource] >= network.capacity[resource]
        for pair in range(network.sums.first[resource], network.sums.first[resource + 1]):
            full |= network.load[network.sums.total[pair]] > network.capacity[network.sums.total[pair]]
        if full:
            for later in range(at + twice, state.end[flow]):
                if state.resource[later] == resource:
                    return int(resource)
    return -1


@inner
def _adopt(state: State, flow: int, end: int) -> None:
    """Give a flow the walk that was just written, or its start route if that is the same."""
    begin, home = state.counts[TOP], state.home_begin[flow]
    same = home >= 0 and end - begin == state.home_end[flow] - home
    for at in range(end - begin if same else 0):
        amount = state.amount[begin + at]
        if (
            state.resource[begin + at] != state.resource[home + at]
            or abs(amount - state.amount[home + at]) > 1e-7 * amount
        ):
            same = False
    if same:
        state.begin[flow], state.end[flow] = home, state.home_end[flow]
    else:
        state.begin[flow], state.end[flow] = begin, end


@inner
def _place(
    network: Network,
    graph: Adjacency,
    flows: Flows,
    sites: Sites,
    scratch: Scratch,
    state: State,
    flow: int,
    thrift: float,
    pushy: bool,
    taboo: int,
) -> float:
    """Route a flow that has been lifted, and return the change in cost."""
    first, orders = flows.first_order[flow], flows.first_order[flow + 1] - flows.first_order[flow]
    source, target, top = flows.source[flow], flows.target[flow], state.counts[TOP]
    change, pack, limit = 0.0, False, flows.max_latency[flow] if len(network.latency_to) else np.inf
    for attempt in range(4):
        least, shift, divide = np.inf, int(draw(network.random) * orders), draw(network.random) < 0.45
        for order in range(min(orders, 6)):
            stops = plan_stops(network, flows, sites, scratch, flow, first + (order + shift) % orders, divide)
            if pack:
                pack_stops(network, sites, scratch, stops, flows.rate[flow], pushy)
            cost = search_layers(
                network, graph, sites, scratch, stops, source, target, flows.rate[flow], limit, thrift, pushy, taboo
            )
            if cost < least:
                least = cost
                if limit < np.inf:
                    end = write_labels(sites, scratch, stops, target, state.resource, state.amount, top)
                else:
                    end = write_walk(network, sites, scratch, stops, target, state.resource, state.amount, top)
                _adopt(state, flow, end)
        change = _carry(network, state, flow, 1)
        # The layers know nothing of each other, so a walk may overload what it uses twice.
        taboo = _overloaded(network, state, flow, True)
        if taboo < 0 or attempt == 3:
            break
        _carry(network, state, flow, -1)
        pack = taboo >= network.links and attempt > 0
    state.counts[TOP] = max(top, state.end[flow])
    return change


@inner
def _send_home(network: Network, state: State) -> float:
    """Put a random flow that has strayed back on its start route, to make room for another change."""
    flows = len(state.begin)
    flow, count = int(draw(network.random) * flows), state.counts[MOVED]
    for _ in range(flows):
        flow = flow + 1 if flow + 1 < flows else 0
        if 0 <= state.home_begin[flow] != state.begin[flow]:
            change = _lift(network, state, flow)
            if state.counts[MOVED] > count:
                state.begin[flow], state.end[flow] = state.home_begin[flow], state.home_end[flow]
                return change + _carry(network, state, flow, 1)
    return 0.0


@kernel
def try_moves(
    network: Network,
    graph: Adjacency,
    flows: Flows,
    sites: Sites,
    scratch: Scratch,
    state: State,
    seeds: Ints,
    boldness: float,
    heat: float,
    max_changes: int,
    last_top: int,
) -> int:
    """Try one move around each seed flow. Returns how many were tried before the entries reached `last_top`.

    A move is bold with the chance `boldness`; otherwise it routes the seed alone. It is kept if it raises the cost
    by less than a random share of `heat`.
    """
    random = network.random
    for turn in range(len(seeds)):
        top, seed, bold = state.counts[TOP], seeds[turn], draw(random) < boldness
        if top > last_top:
            return turn
        state.counts[MOVED] = 0
        change = _lift(network, state, seed)
        while bold and draw(random) < 0.5:
            change += _lift(network, state, _neighbour(network, state, seed))
        pushy, taboo, length = bold and draw(random) < 0.7, -1, state.end[seed] - state.begin[seed]
        if bold and length and draw(random) < 0.55:
            taboo = state.resource[state.begin[seed] + int(draw(random) * length)]
        thrift = 1.3 * draw(random) if bold else 0.0
        change += _place(network, graph, flows, sites, scratch, state, seed, thrift, pushy, taboo)
        for _ in range(4 if bold else 0):
            full = _overloaded(network, state, seed, False)
            if full < 0 and draw(random) < 0.6:
                break
            other = _user(network, state, full, seed) if full >= 0 else _neighbour(network, state, seed)
            change += _lift(network, state, other)
        count = state.counts[MOVED]
        shift, allowed, ahead = int(draw(random) * count), heat * draw(random), 0.0
        for slot in range(1, count):
            ahead += network.floor[state.moved[slot, 0]]
        for slot in range(count - 1):
            flow = state.moved[1 + (slot + shift) % (count - 1), 0]
            if change + ahead > allowed:
                # The move cannot win, so the other flows go back without a search.
                _carry(network, state, flow, 1)
                change = np.inf
                continue
            ahead -= network.floor[flow]
            change += _place(network, graph, flows, sites, scratch, state, flow, thrift * (slot < count - 2), False, -1)
        for _ in range(min(state.counts[CHANGES] - max_changes, 2) if change < 0 else 0):
            change += _send_home(network, state)
        if change < allowed and state.counts[CHANGES] <= max_changes:
            continue
        for slot in range(state.counts[MOVED]):
            flow = state.moved[slot, 0]
            _carry(network, state, flow, -1)
            state.begin[flow], state.end[flow] = state.moved[slot, 1], state.moved[slot, 2]
            _carry(network, state, flow, 1)
        state.counts[TOP] = top
    return len(seeds)
