"""What walks cost at given prices, and what such prices prove."""

import numpy as np

from rinp.offline.kernels.arrays import Floats, Walks
from rinp.offline.kernels.balance import price_walks
from rinp.offline.problem import FULL, Problem


def walk_costs(problem: Problem, walks: Walks, price: Floats) -> tuple[Floats, Floats]:
    """The cost of each walk, and of each flow's cheapest walk in use."""
    cost, least = np.empty(len(walks.flow)), np.full(len(problem.flows), np.inf)
    price_walks(walks, problem.charged(price), cost, least)
    return cost, least


def idle_prices(problem: Problem) -> Floats:
    """The marginal delay of links that carry only their base load. Hard limits are free."""
    price = np.zeros(problem.size)
    price[: problem.links] = (problem.unit / np.maximum(problem.room, 1e-6 * problem.unit) ** 2)[: problem.links]
    return price


def unit_costs(problem: Problem, price: Floats, load: Floats) -> Floats:
    """For each hard limit, what the flows pay for links, for each unit that they put on limits of its kind.

    Penalties are set against this, so that no unit of measure matters.
    """
    own, pools = load - problem.base, np.unique(problem.sites.pool)
    on_links = float(price[problem.levelled] @ own[problem.levelled]) or 1.0
    return on_links / np.where(problem.of_work, own[pools].sum() or 1.0, problem.arrays.rate.sum() or 1.0)


# Each bound is a Lagrangian relaxation. It holds for any prices of 0 or more, given the flows' `costs` at them.


def delay_bound(problem: Problem, price: Floats, costs: Floats) -> float:
    links = slice(problem.links)
    capacity, room = problem.capacity[links], problem.room[links]
    free = np.minimum(room, np.sqrt(capacity / np.maximum(price[links], 1e-200)))
    on_links = (capacity - free) / free - price[links] * (room - free)
    return float(costs.sum() + on_links.sum() - price[problem.limits] @ problem.room[problem.limits])


def utilization_bound(problem: Problem, price: Floats, costs: Floats) -> float:
    levelled, limits = problem.levelled, slice(problem.levelled.stop, problem.limits.stop)
    needed = costs.sum() + price[levelled] @ problem.base[levelled] - price[limits] @ problem.room[limits]
    worth = price[levelled] * problem.nominal
    intact, under_cuts = worth[: problem.links].sum(), worth[problem.links :].sum()
    level = needed / (intact + under_cuts) if intact + under_cuts > 0 else 0.0
    if level > problem.stretch and under_cuts > 0:
        # Intact links stop at their capacity, so what is left raises only those under a cut.
        level = (needed - intact * problem.stretch) / under_cuts
    return max(float(level), problem.peak(problem.base))


def throughput_bound(problem: Problem, price: Floats, costs: Floats, worth: Floats) -> float:
    """The most worth that can be accepted. The prices may be on any scale: the best one is found here."""
    supply = float(price @ problem.room)
    paying = (costs > 0) & (costs < np.inf)
    order = np.argsort(-worth[paying] / costs[paying])
    spent, gained = (np.concatenate([[0], np.cumsum(values[paying][order])]) for values in (costs, worth))
    return float(worth[costs <= 0].sum() + np.interp(supply, spent, gained))


def proves_overload(problem: Problem, price: Floats, costs: Floats) -> bool:
    """Whether the flows cost more than all that the network has is worth, so that no plan exists."""
    links = slice(problem.links)
    supply = price @ problem.room - (1 - FULL) * (price[links] @ problem.room[links])
    return bool(costs.sum() > supply * (1 + 1e-9))
