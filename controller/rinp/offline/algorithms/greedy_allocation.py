"""The paper's baseline for split flows: the most work goes to the host with the most left, then routing is optimal."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from rinp.offline.algorithms import sr_infinite
from rinp.offline.kernels.arrays import Floats, floats
from rinp.offline.kernels.paths import trees
from rinp.offline.problem import Flow, Problem
from rinp.offline.routes import stop_entries
from rinp.offline.run import NoPlanError, Outcome, Run
from rinp.offline.single.greedy import largest_first, no_room


def solve(problem: Problem, run: Run) -> Outcome:
    hops = np.ones(problem.links)
    towards, away = (trees(graph, hops, problem.sites.node)[0] for graph in (problem.backward, problem.forward))
    free = problem.room + 1e-11 * problem.capacity
    parts: dict[int, list[Flow]] = {}
    for flow in largest_first(floats(sum(step.work for step in flow.demand.chain) for flow in problem.flows)):
        if run.over:
            raise NoPlanError
        parts[flow] = list(_allocate(problem, flow, free, towards, away))
        if sum(part.share for part in parts[flow]) < 1 - 1e-8:
            raise NoPlanError(no_room(problem, run, flow))
    allocated = problem.with_flows([part for flow in sorted(parts) for part in parts[flow]])
    try:
        # Its bound holds for this allocation only.
        return Outcome(allocated, sr_infinite.solve(allocated, run).walks)
    except NoPlanError as failure:
        reason = "the links cannot carry the traffic to the hosts that greedy-allocation chose"
        raise NoPlanError(reason if failure.proved else "") from None


def _allocate(problem: Problem, flow: int, free: Floats, towards: Floats, away: Floats) -> Iterator[Flow]:
    """Parts of a flow, each tied to its hosts and taken out of `free`. It is cut only where a host becomes full."""
    flows, sites, left = problem.arrays, problem.sites, 1.0
    while left > 1e-9:
        node, rate, pins = flows.source[flow], flows.rate[flow], {}
        needs: dict[int, float] = defaultdict(float)
        for step in problem.steps(flow):
            leaving = rate * flows.scale[step]
            stops = {
                site: stop_entries(problem, site, flows.work[step], rate, leaving)[1:] for site in problem.menu(step)
            }
            usable = [
                site
                for site, stop in stops.items()
                if towards[site, node] + away[site, flows.target[flow]] < np.inf
                and all(free[resource] >= 1e-10 * amount for resource, amount in stop)
            ]
            if not usable:
                return
            site = max(usable, key=lambda site: free[sites.pool[site]] - left * needs[int(sites.pool[site])])
            for resource, amount in stops[site]:
                needs[resource] += amount
            host, function = problem.site_list[site]
            pins[function], node, rate = frozenset([host.name]), sites.node[site], leaving
        share = min([left, *(free[resource] / amount for resource, amount in needs.items() if amount > 0)])
        for resource, amount in needs.items():
            free[resource] = max(free[resource] - share * amount, 0)
        left -= share
        yield Flow(problem.flows[flow].demand, float(share), pins)
