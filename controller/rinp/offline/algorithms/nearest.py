"""The paper's baseline for single paths: the nearest host with room for each step, by the fewest hops with room."""

from functools import partial

import numpy as np

from rinp.offline.kernels.arrays import Entries, Floats, ints
from rinp.offline.kernels.paths import trees
from rinp.offline.problem import Problem
from rinp.offline.run import Outcome, Run
from rinp.offline.single.greedy import Residual, place_each


def solve(problem: Problem, run: Run) -> Outcome:
    onward, _ = trees(problem.forward, np.ones(problem.links), ints(problem.sites.node))
    return Outcome(problem, place_each(problem, run, partial(_route, onward)))


def _route(onward: Floats, residual: Residual, flow: int) -> Entries | None:
    """`onward` has the hops from each site to each switch. It rules out dead ends, and breaks ties."""
    problem, flows = residual.problem, residual.problem.arrays
    node, target, rate = flows.source[flow], flows.target[flow], float(flows.rate[flow])
    walk: Entries = []
    for step in problem.steps(flow):
        distance, via = residual.tree(residual.hop_costs(rate), node)
        leaving = rate * float(flows.scale[step])
        for there, back, site in sorted(
            (distance[problem.sites.node[s]], onward[s, target], s) for s in problem.menu(step)
        ):
            if there + back < np.inf and (stop := residual.stop(site, flows.work[step], rate, leaving)):
                break
        else:
            return None
        node = problem.sites.node[site]
        entries = residual.leg(via, node, rate) + stop
        walk, residual, rate = walk + entries, residual.less(entries), leaving
    distance, via = residual.tree(residual.hop_costs(rate), node)
    return walk + residual.leg(via, target, rate) if distance[target] < np.inf else None
