"""SR-TSP, the paper's Algorithm 1: the split optimum says which hosts do a flow's work, and one path visits them."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial

import numpy as np

from rinp.offline.kernels.arrays import Entries, Walks
from rinp.offline.kernels.paths import trees
from rinp.offline.problem import Problem
from rinp.offline.routes import stop_entries
from rinp.offline.run import Outcome, Run
from rinp.offline.single.greedy import Residual, place_each
from rinp.offline.single.rounding import relax
from rinp.offline.single.tour import Tour

Shares = Mapping[tuple[int, int], float]
"""For a flow and a site, the share of the flow that stops there."""

_DUST = 1e-3
"""A smaller share is what is left of the split optimum's gap, and not worth a stop."""


def solve(problem: Problem, run: Run) -> Outcome:
    split, bound = relax(problem, run.part(0.5, gap=run.gap / 10))
    return Outcome(problem, place_each(problem, run, partial(_route, _shares(problem, split.descent.walks))), bound)


def _shares(problem: Problem, walks: Walks) -> Shares:
    stops = walks.resource >= len(problem.resources)
    owners, sites = walks.owners()[stops], walks.resource[stops] - len(problem.resources)
    shares: dict[tuple[int, int], float] = defaultdict(float)
    for flow, site, share in zip(
        walks.flow[owners].tolist(), sites.tolist(), walks.share[owners].tolist(), strict=True
    ):
        shares[flow, site] += share
    return shares


def _route(shares: Shares, residual: Residual, flow: int) -> Entries | None:
    problem, flows = residual.problem, residual.problem.arrays
    stops = _allocate(shares, residual, flow)
    if stops is None:
        return None
    rate, node = float(flows.rate[flow]), flows.source[flow]
    if len(stops) > 1:
        places = np.array([*(problem.sites.node[site] for _, site, _ in stops), node, flows.target[flow]])
        steps = [step for step, _, _ in stops]
        distance = trees(problem.forward, residual.delay_costs(rate), places)[0][:, places]
        tour = Tour(distance, steps, flows.scale[steps].tolist(), problem.flows[flow].demand.ordered)
        stops = [stops[at] for at in tour.best()]
    last = {step: site for step, site, _ in stops}
    walk: Entries = []
    for step, site, work in [*stops, (-1, -1, 0.0)]:
        end = problem.sites.node[site] if step >= 0 else flows.target[flow]
        reach, via = residual.tree(residual.delay_costs(rate), node)
        leaving = rate * float(flows.scale[step]) if last.get(step) == site else rate
        stop = residual.stop(site, work, rate, leaving) if step >= 0 else []
        if reach[end] == np.inf or stop is None:
            return None
        entries = residual.leg(via, end, rate) + stop
        walk, residual, node, rate = walk + entries, residual.less(entries), end, leaving
    return walk


def _allocate(shares: Shares, residual: Residual, flow: int) -> list[tuple[int, int, float]] | None:
    """The step, site and work of each stop. Hosts are tried by their share in the split optimum, then by detour."""
    problem, flows, sites = residual.problem, residual.problem.arrays, residual.problem.sites
    rate, stops = float(flows.rate[flow]), []
    cost = residual.delay_costs(0) + np.minimum(residual.delay_costs(rate), 1e9)
    detour = residual.tree(cost, flows.source[flow])[0] + trees(problem.backward, cost, flows.target[[flow]])[0][0]
    for step in problem.steps(flow):
        work, leaving = float(flows.work[step]), rate * float(flows.scale[step])
        share = {
            site: shares.get((flow, site), 0.0) for site in problem.menu(step) if detour[sites.node[site]] < np.inf
        }
        ranked = sorted(share, key=lambda site: (-share[site], detour[sites.node[site]]))
        if flows.divisible[step] and work > 0:
            ranked = [site for site in ranked if residual.stop(site, 0, rate, max(rate, leaving))]
            room = {site: max(float(residual.free[sites.pool[site]] / sites.weight[site]), 0) for site in ranked}
            parts = _divide(work, share, room)
        else:
            parts = next(({site: work} for site in ranked if residual.stop(site, work, rate, leaving)), {})
        if not parts:
            return None
        for site, part in parts.items():
            stops.append((step, site, part))
            residual = residual.less(stop_entries(problem, site, part, rate, leaving))
        rate = leaving
    return stops


def _divide(work: float, share: Mapping[int, float], room: Mapping[int, float]) -> dict[int, float]:
    """Each site's share as far as it has room, and the rest wherever there is room, in the order of `room`."""
    parts = {site: min(share[site] * work, room[site]) if share[site] > _DUST else 0.0 for site in room}
    for site in room:
        parts[site] += max(min(work - sum(parts.values()), room[site] - parts[site]), 0)
    parts = {site: part for site, part in parts.items() if part > 1e-10 * work}
    done = sum(parts.values())
    return {site: part * work / done for site, part in parts.items()} if done >= work * (1 - 1e-8) else {}
