"""SR-Infinite by column generation: an LP over the walks found so far, whose prices find more."""

import numpy as np

from rinp.offline.kernels.arrays import Floats, Walks
from rinp.offline.pricer import Pricer
from rinp.offline.pricing import idle_prices, walk_costs
from rinp.offline.problem import Problem
from rinp.offline.programs.goals import Answer, Goal
from rinp.offline.run import Run
from rinp.offline.split.repair import settle


class Columns:
    def __init__(self, problem: Problem, walks: Walks) -> None:
        self._problem, self._pricer, self._walks = problem, Pricer(problem), walks
        self.price: Floats = idle_prices(problem)
        """The prices of the last LP."""
        self._direction = self.price

    def solve(self, goal: Goal, run: Run, best: Walks | None) -> Answer:
        problem, walks, program = self._problem, self._walks, goal.begin()
        optional = goal.worth is not None
        shares = program.variables(
            len(walks.flow), cost=0 if goal.worth is None else -goal.weight * goal.worth[walks.flow]
        )
        program.put(program.rows(len(problem.flows), lower=not optional, upper=1)[walks.flow], shares, 1)
        goal.use(walks.resource, shares[walks.owners()], walks.amount)
        solution = program.solve_linear(run)
        if solution is None:
            return Answer(None, -np.inf)

        self.price = goal.prices(solution)
        # Most links have no price. A trace of their delay makes the shortest of the free paths win.
        paid = self.price @ problem.unit
        price = self.price + self._direction * 1e-12 * (paid or 1 / goal.weight) / (self._direction @ problem.unit or 1)
        costs = self._pricer.costs(price)
        _, least = walk_costs(problem, walks._replace(share=np.ones(len(shares))), price)
        if goal.worth is not None:
            least = np.minimum(least, goal.worth)
        new = self._pricer.walks(costs < least * (1 - 1e-9) - 1e-13 / goal.weight)
        self._walks = Walks.join([walks, new])
        found = settle(problem, walks._replace(share=solution.values[shares]), partial=optional)
        return Answer(found, goal.bound(price, costs), changed=len(new.flow) > 0)
