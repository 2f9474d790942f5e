"""Making split walks fit exactly, after a method that leaves hard limits a hair over."""

import numpy as np
from scipy.sparse import csr_matrix

from rinp.offline.kernels.arrays import Floats, Walks
from rinp.offline.pricing import idle_prices, walk_costs
from rinp.offline.problem import FULL, TOLERANCE, Problem
from rinp.offline.programs.program import InfeasibleError, Program


def repair(problem: Problem, walks: Walks, load: Floats, price: Floats) -> Walks | None:
    """The same walks with shares that keep the hard limits, by an LP that moves as little as it can; or None."""
    excess = problem.excess(load)
    if excess <= TOLERANCE / 10:
        return walks._replace(share=walks.share.copy())
    count = np.bincount(walks.flow)[walks.flow]
    flexible = np.flatnonzero(count > 1)
    choice = walks.take(flexible)
    cost, _ = walk_costs(problem, choice, price)

    # Each variable moves share between a flow's main walk and one other, in units of the excess.
    by_share = np.lexsort((-choice.share, choice.flow))
    main = by_share[np.searchsorted(choice.flow, choice.flow)]
    other = np.flatnonzero(main != np.arange(len(main)))
    giver, taker = np.concatenate([main[other], other]), np.concatenate([other, main[other]])
    most = np.concatenate([(choice.share[main] / (count[flexible] - 1))[other], choice.share[other]])
    giver, taker, most = giver[most > 0], taker[most > 0], most[most > 0]
    # A move costs a little even between walks of equal cost, as delay is convex.
    loss = np.maximum(cost[taker] - cost[giver], 0) + 0.01 * (cost[taker] + cost[giver])

    program = Program()
    moves = program.variables(len(most), upper=most / excess, cost=loss / (loss.max(initial=0) or 1) + 1e-9)
    free = ((problem.capacity - load) / problem.unit)[problem.limits]
    rows = program.rows(len(free), upper=(free + 1e-10) / excess)
    limits = np.arange(problem.links, problem.limits.stop)
    pairs = np.concatenate([problem.sums.part, limits]), np.concatenate([problem.sums.total, limits])
    use = choice.matrix(problem.size) @ csr_matrix((np.ones(len(pairs[0])), pairs), (problem.size, problem.size))
    change = (use[taker] - use[giver]).tocoo()
    program.put(rows[change.col - problem.links], moves[change.row], change.data / problem.unit[change.col])
    try:
        solution = program.solve_linear(None)
    except InfeasibleError:
        return None
    if solution is None:
        return None
    moved = np.clip(solution.values * excess, 0, most)
    share = walks.share.copy()
    np.add.at(share, flexible[taker], moved)
    np.subtract.at(share, flexible[giver], moved)
    return walks._replace(share=np.where(share > 1e-14, share, 0))


def settle(problem: Problem, walks: Walks, *, partial: bool) -> Walks:
    """An LP's walks without its rounding errors: no dust, shares that add up, and no limit exceeded by a hair."""
    walks = walks.take(walks.share > 1e-12)
    total = np.bincount(walks.flow, walks.share)[walks.flow]
    walks = walks._replace(share=walks.share / (np.where(total > 1 - 1e-9, total, 1) if partial else total))
    if not partial:
        return repair(problem, walks, problem.loads(walks), idle_prices(problem)) or walks
    return walks if problem.fits(problem.loads(walks)) else shed(problem, walks, FULL)


def shed(problem: Problem, walks: Walks, ceiling: float) -> Walks:
    """Each walk thinned by as much as the most overloaded resource on it, so that all fit."""
    room = problem.room.copy()
    room[: problem.links] *= ceiling
    room[problem.limits.stop :] = np.inf
    own = problem.loads(walks) - problem.base
    keep = np.divide(room, own, out=np.ones(problem.size), where=own > room)
    np.minimum.at(keep, problem.sums.part, keep[problem.sums.total])
    factor = np.ones(len(walks.flow))
    np.minimum.at(factor, walks.owners(), np.where(walks.amount > 0, keep[walks.resource], 1))
    return walks._replace(share=walks.share * factor)
