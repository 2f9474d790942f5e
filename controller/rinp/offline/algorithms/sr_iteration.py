"""SR-Iteration, the paper's Algorithm 2: each subflow in turn takes the hosts and legs that add the least delay."""

import heapq

import numpy as np

from rinp.offline.kernels.arrays import Entries, Floats, Walks
from rinp.offline.kernels.paths import grow
from rinp.offline.problem import Problem
from rinp.offline.run import Outcome, Run
from rinp.offline.single.greedy import Residual, place_each


def solve(problem: Problem, run: Run) -> Outcome:
    return Outcome(problem, place(problem, run))


def place(problem: Problem, run: Run, *, partial: bool = False) -> Walks:
    return place_each(problem, run, _route, partial=partial)


def _route(residual: Residual, flow: int) -> Entries | None:
    flows = residual.problem.arrays
    found = [
        _best_walk(residual, flow, range(flows.first_step[order], flows.first_step[order + 1]))
        for order in range(flows.first_order[flow], flows.first_order[flow + 1])
    ]
    return min(found, key=lambda walk: walk[0])[1]


def _best_walk(residual: Residual, flow: int, steps: range) -> tuple[float, Entries | None]:
    """Best-first search over hosts. Each leg is routed on top of the earlier ones, so a shared link counts twice."""
    problem, flows = residual.problem, residual.problem.arrays
    rates = (flows.rate[flow] * np.cumprod([1, *flows.scale[steps]])).tolist()
    target, ahead = flows.target[flow], _least_ahead(residual, flow, steps, rates)
    queue: list[tuple[float, int, int, float, int, Entries]] = [(0.0, 0, -1, 0.0, flows.source[flow], [])]
    expanded = set()
    while queue:
        _, depth, site, cost, node, walk = heapq.heappop(queue)
        leg = -depth
        if leg > len(steps):
            return cost, walk
        if (leg, site) in expanded:
            continue
        expanded.add((leg, site))
        left = residual.less(walk)
        distance, via = left.tree(left.delay_costs(rates[leg]), node)
        if leg == len(steps):
            if (total := cost + distance[target]) < np.inf:
                heapq.heappush(queue, (total, depth - 1, site, total, target, walk + left.leg(via, target, rates[leg])))
            continue
        for site in problem.menu(steps[leg]):
            node = problem.sites.node[site]
            total = cost + distance[node]
            estimate = total + ahead[leg + 1][node]
            if estimate < np.inf and (stop := left.stop(site, flows.work[steps[leg]], rates[leg], rates[leg + 1])):
                longer = walk + left.leg(via, node, rates[leg]) + stop
                heapq.heappush(queue, (estimate, depth - 1, site, total, node, longer))
    return np.inf, None


def _least_ahead(residual: Residual, flow: int, steps: range, rates: list[float]) -> Floats:
    """For each leg but the first, the least that the rest of the walk can cost from each switch."""
    problem = residual.problem
    ahead = np.full((len(rates), len(problem.switches)), np.inf)
    ahead[-1, problem.arrays.target[flow]] = 0
    for leg in range(len(steps), 0, -1):
        grow(problem.backward, residual.delay_costs(rates[leg]), ahead[leg : leg + 1])
        hosts = problem.sites.node[problem.menu(steps[leg - 1])]
        ahead[leg - 1, hosts] = ahead[leg, hosts]
    return ahead
