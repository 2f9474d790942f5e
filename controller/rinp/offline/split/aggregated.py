"""SR-Infinite as one LP over link flows, aggregated by compute host. It cross-checks the faster methods.

All legs that end at one switch are one commodity, and so are all last legs that start at one. A leg of length zero
puts nothing into its commodity, so a switch may be source, host and destination at once.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from rinp.offline.kernels.arrays import Entries, Floats, Walks, ints
from rinp.offline.kernels.paths import trees
from rinp.offline.pricer import Pricer
from rinp.offline.problem import Problem
from rinp.offline.programs.goals import Answer, Goal
from rinp.offline.programs.program import Indices, Program
from rinp.offline.routes import stop_entries
from rinp.offline.run import Run
from rinp.offline.split.repair import settle

Commodity = tuple[int, bool]
"""A root switch, and whether traffic goes towards it."""

_DUST = 1e-10

_BUILDING = 1 / 3
"""The most of the time left that building may take. A larger model could not be solved and read in the rest."""


class Aggregated:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._unit = float(problem.arrays.rate.mean()) or 1.0
        self._distance, _ = trees(problem.forward, np.ones(problem.links), ints(range(len(problem.switches))))

    def solve(self, goal: Goal, run: Run, best: Walks | None) -> Answer:
        problem, program = self._problem, goal.begin()
        self._commodities: dict[Commodity, tuple[Indices, Indices]] = {}
        building, began, orders = run.part(_BUILDING), run.elapsed, []
        for flow in range(len(problem.flows)):
            if building.over:
                return Answer(None, -np.inf)
            orders.append(list(self._add_flow(program, goal, flow)))
        # Reading the walks out takes about as long as building did.
        solution = program.solve_linear(run.part(less=run.elapsed - began))
        if solution is None:
            return Answer(None, -np.inf)
        values = solution.values.copy()
        walks = Walks.of(
            (flow, share, entries)
            for flow, own in enumerate(orders)
            for order, choices in own
            for share, entries in self._peel(flow, order, choices, values)
        )
        if goal.worth is None:
            return Answer(settle(problem, walks, partial=False), goal.proved(solution.objective))
        price = goal.prices(solution)
        return Answer(settle(problem, walks, partial=True), goal.bound(price, Pricer(problem).costs(price)))

    def _add_flow(self, program: Program, goal: Goal, flow: int) -> Iterator[tuple[int, list[Indices]]]:
        """For each order of steps and each leg, the variables: the share that goes from each start to each end."""
        problem, flows, sites = self._problem, self._problem.arrays, self._problem.sites
        whole = program.rows(1, lower=goal.worth is None, upper=1)
        gain = 0 if goal.worth is None else goal.weight * goal.worth[flow]
        for order in range(flows.first_order[flow], flows.first_order[flow + 1]):
            steps = range(flows.first_step[order], flows.first_step[order + 1])
            starts, rate, choices = flows.source[[flow]], flows.rate[flow], list[Indices]()
            for step in [*steps, None]:
                menu = ints(() if step is None else problem.menu(step))
                ends = flows.target[[flow]] if step is None else sites.node[menu]
                joined = np.isfinite(self._distance[np.ix_(starts, ends)])
                shares = program.variables(joined.size, joined.ravel(), 0 if choices else -gain).reshape(joined.shape)
                if choices:
                    through = program.rows(len(starts), lower=0, upper=0)
                    program.put(through, choices[-1], 1)
                    program.put(through[:, None], shares, -1)
                else:
                    program.put(whole, shares, 1)
                choices.append(shares)
                if step is None and steps:
                    for start, share in zip(starts, shares, strict=True):
                        program.put(self._balance(program, goal, (start, False))[ends], share, -rate / self._unit)
                    break
                for end, share in zip(ends, shares.T, strict=True):
                    program.put(self._balance(program, goal, (end, True))[starts], share, -rate / self._unit)
                if step is not None:
                    leaving = rate * flows.scale[step]
                    for site, share in zip(menu, shares.T, strict=True):
                        for resource, amount in stop_entries(problem, site, flows.work[step], rate, leaving):
                            goal.use(resource, share, amount)
                    starts, rate = ends, leaving
            yield order, choices

    def _balance(self, program: Program, goal: Goal, commodity: Commodity) -> Indices:
        """A commodity's conservation row at each switch. That of the root is free."""
        if commodity not in self._commodities:
            problem, (root, towards) = self._problem, commodity
            free = np.where(np.arange(len(problem.switches)) == root, np.inf, 0)
            rows, traffic = program.rows(len(free), -free, free), program.variables(problem.links)
            program.put(rows[problem.tail], traffic, 1 if towards else -1)
            program.put(rows[problem.head], traffic, -1 if towards else 1)
            goal.use(np.arange(problem.links), traffic, self._unit)
            self._commodities[commodity] = rows, traffic
        return self._commodities[commodity][0]

    def _peel(self, flow: int, order: int, choices: list[Indices], values: Floats) -> Iterator[tuple[float, Entries]]:
        """Take walks out of the solution, each as large as the variables on it allow, until the flow's are spent."""
        problem, flows = self._problem, self._problem.arrays
        steps = range(flows.first_step[order], flows.first_step[order + 1])
        while values[choices[0]].max(initial=0) > _DUST:
            takes: dict[int, float] = defaultdict(float)
            entries: Entries = []
            node, rate, start = flows.source[flow], flows.rate[flow], 0
            for step, shares in zip([*steps, None], choices, strict=True):
                start, previous = int(values[shares[start]].argmax()), start
                takes[shares[previous, start]] = 1
                site = None if step is None else problem.menu(step)[start]
                end = flows.target[flow] if site is None else problem.sites.node[site]
                commodity = (node, False) if step is None and steps else (end, True)
                traffic = self._commodities[commodity][1]
                for arc in self._path(node, end, values[traffic]):
                    entries.append((arc, rate))
                    takes[traffic[arc]] += rate / self._unit
                if step is not None and site is not None:
                    entries += stop_entries(problem, site, flows.work[step], rate, rate * flows.scale[step])
                    node, rate = end, rate * flows.scale[step]
            share = min(
                values[variable] / take for variable, take in takes.items() if take and values[variable] > _DUST
            )
            for variable, take in takes.items():
                values[variable] -= share * take
            yield share, entries

    def _path(self, start: int, end: int, traffic: Floats) -> list[int]:
        """A path on the links that carry traffic. Only a leg whose rate is next to nothing needs any other."""
        problem = self._problem
        _, (via,) = trees(problem.backward, np.where(traffic > _DUST, 1, 1e9), ints([end]))
        path = []
        while via[start] >= 0:
            path.append(int(via[start]))
            start = problem.head[via[start]]
        return path
