"""The single-path optimum by trying everything. It shares only the model's definitions with the planner."""

import math
from collections import Counter
from itertools import pairwise, permutations, product

import networkx as nx

from rinp.model.resources import Access, Pool, compute_capacities, link_capacities, link_latencies, usage
from rinp.model.route import Route, Stop


def _stop_sequences(demand, hosts):
    places = [(step, host) for step in demand.chain for host in hosts if host.pool(step.function)]
    for length in range(len(demand.chain), len(places) + 1):
        for sequence in permutations(places, length):
            steps = [demand.chain.index(step) for step, _ in sequence]
            counts = [(steps.count(at), step) for at, step in enumerate(demand.chain)]
            once = all(count == 1 or (count and step.divisible and step.work) for count, step in counts)
            usable = all(host.pools()[host.pool(step.function)] or not step.work for step, host in sequence)
            if once and usable and (steps == sorted(steps) or not demand.ordered):
                yield sequence


def walks(scenario, demand):
    """Each walk as what it takes from links, and the pools that each step's work may go to."""
    hosts, seen = {host.name: host for host in scenario.compute}, {}
    latencies, graph = link_latencies(scenario.links), nx.MultiDiGraph()
    graph.add_nodes_from(scenario.switches)
    graph.add_edges_from((*arc, {}) for arc in link_capacities(scenario.links))
    for sequence in _stop_sequences(demand, scenario.compute):
        places = [demand.source, *(host.at for _, host in sequence), demand.target]
        for legs in product(*(list(nx.all_simple_edge_paths(graph, *ends)) for ends in pairwise(places))):
            arcs = [arc for leg in legs for arc in leg]
            stops = [
                Stop(sum(map(len, legs[: at + 1])), host.name, step.function, 0)
                for at, (step, host) in enumerate(sequence)
            ]
            path = demand.source, *(target for _, target, _ in arcs)
            route = Route(demand.name, 1, path, tuple(stops), tuple(lane for *_, lane in arcs))
            if demand.max_latency is not None and sum(latencies.get(arc, 0) for arc in arcs) > demand.max_latency:
                continue
            used = usage([route], demand.rate, demand.chain, hosts)
            traffic = {resource: load for resource, load in used.items() if not isinstance(resource, Pool) and load}
            work = frozenset((demand.name, step, Pool(host.name, host.pool(step.function))) for step, host in sequence)
            seen[frozenset(traffic.items()), work] = Counter(traffic), work, demand.rate
    return list(seen.values())


def _work_fits(work, capacities):
    graph = nx.DiGraph()
    graph.add_nodes_from(["demands", "pools"])
    for name, step, pool in work:
        graph.add_edge("demands", (name, step), capacity=step.work)
        graph.add_edge((name, step), pool)
        graph.add_edge(pool, "pools", capacity=capacities[pool])
    needed = graph.out_degree("demands", weight="capacity")
    return nx.maximum_flow_value(graph, "demands", "pools") >= needed - 1e-9


def optimum(scenario, objective="delay"):
    """None if no plan exists."""
    links, limits = link_capacities(scenario.links), compute_capacities(scenario.compute)
    refusal = [(Counter(), frozenset(), 0)] if objective == "throughput" else []
    candidates = []
    for choice in product(*(walks(scenario, demand) + refusal for demand in scenario.demands)):
        load = sum((traffic for traffic, _, _ in choice), Counter())
        if all(load[key] <= limits[key] if isinstance(key, Access) else load[key] < links[key] for key in load):
            value = {
                "delay": math.fsum(load[arc] / (capacity - load[arc]) for arc, capacity in links.items()),
                "utilization": max(load[arc] / capacity for arc, capacity in links.items()),
                "throughput": -sum(rate for *_, rate in choice),
            }[objective]
            candidates.append((value, frozenset().union(*(work for _, work, _ in choice))))
    candidates.sort(key=lambda candidate: candidate[0])
    return next((abs(value) for value, work in dict.fromkeys(candidates) if _work_fits(work, limits)), None)
