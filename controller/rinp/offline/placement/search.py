"""The best N switches. Each choice that is solved gives prices, and those rule out most of the others unsolved."""

import math
from functools import partial
from itertools import combinations
from threading import Event
from typing import NamedTuple

import numpy as np

from rinp.jobs import Workers
from rinp.model.errors import InputError
from rinp.model.scenario import Scenario
from rinp.offline.algorithms.sr_infinite import least_utilization
from rinp.offline.kernels.arrays import Floats, Ints
from rinp.offline.margins import Margins
from rinp.offline.options import Options
from rinp.offline.placement.bounds import Choice, Prices, Traffic, without_each
from rinp.offline.pricing import idle_prices
from rinp.offline.problem import Flow, Problem
from rinp.offline.run import NoPlanError, OverloadError, Run
from rinp.offline.split.gradient import LeastDelay
from rinp.offline.whatif import total_work, with_hosts_at

_ALL_CHOICES = 1e8
"""After the swaps, every choice is a candidate if pricing them all takes no more steps than this."""

_FEW = 2000
"""With no more choices than this, the search goes on until each is solved or ruled out."""

_BATCH = 4
"""Choices that are solved at once. It does not follow the number of workers, so that the result does not either."""

_PATIENCE = 120
"""Choices that are solved in vain before the search ends."""

_STARTS = 40
_KEPT_PRICES = 24


class Placement(NamedTuple):
    switches: tuple[str, ...]
    bound: float
    """For every choice of as many switches; infinite if the traffic fits with none."""


class _Trial(NamedTuple):
    value: float
    bound: float
    price: Floats | None


def place(scenario: Scenario, count: int, run: Run, workers: Workers) -> Placement:
    if count > len(scenario.switches):
        raise InputError(f"cannot place {count} compute hosts on {len(scenario.switches)} switches")
    if not any(demand.chain for demand in scenario.demands):
        raise InputError("no demand has a chain, so there is no compute to place; --work-per-mbit gives them work")
    search = _Search(scenario, count, run, workers)
    nodes, bound = len(scenario.switches), search.by_swaps()
    if math.comb(nodes, count - 1) * nodes * len(search.traffic.trips.source) <= _ALL_CHOICES:
        bound = max(bound, search.among_all(math.inf if math.comb(nodes, count) <= _FEW else 2 * _PATIENCE))
    return Placement(tuple(search.traffic.problem.switches[switch] for switch in search.best), bound)


def _problem(scenario: Scenario, options: Options, switches: list[str]) -> Problem:
    """Capacities follow from the routes, so the budget here is one that never binds."""
    flows, budget = [Flow(demand) for demand in scenario.demands], 2 * total_work(scenario) + 1
    return Problem(with_hosts_at(scenario, switches), flows, {}, budget, {}, Margins(overload=options.overload))


def _solve(scenario: Scenario, case: tuple[list[str], Options, float], stop: Event | None = None) -> _Trial:
    """Split flows through hosts at some switches, until they are proved to be no better than a cutoff."""
    switches, options, cutoff = case
    problem, run = _problem(scenario, options, switches), Run(options, None, stop).part(cutoff=cutoff)
    try:
        if options.objective == "delay":
            search = LeastDelay(problem)
            search.improve(run)
            return _Trial(search.value, search.bound, search.descent.price[: problem.links])
        outcome, price = least_utilization(problem, run)
        return _Trial(problem.peak(problem.loads(outcome.walks)), outcome.bound, price[: problem.links])
    except OverloadError as error:
        return _Trial(math.inf, math.inf, error.price[: problem.links])
    except NoPlanError:
        return _Trial(math.inf, 0.0, None)


class _Search:
    def __init__(self, scenario: Scenario, count: int, run: Run, workers: Workers) -> None:
        self._scenario, self._count, self._run, self._workers = scenario, count, run, workers
        self.traffic = Traffic(_problem(scenario, run.options, []), run.objective)
        problem = self.traffic.problem
        self._prices = [Prices(self.traffic, idle_prices(problem)[: problem.links])]
        self._trials: dict[Choice, _Trial] = {}
        self.best, self._value = self._prices[0].cheap_choice(count, run.part(0.2)), math.inf
        self._try([self.best])

    def among_all(self, patience: float) -> float:
        """Returns a bound for all choices, as `by_swaps` does."""
        rows = list(combinations(range(len(self.traffic.plain)), self._count - 1))
        unsolved = self._explore(np.array(rows, np.int64).reshape(len(rows), self._count - 1), patience)
        return min([unsolved, *(trial.bound for trial in self._trials.values())])

    def by_swaps(self) -> float:
        """Starts from the best answers to the mean prices of earlier starts. That mean gives a good bound too."""
        bound, seen = 0.0, [self._prices[-1].on_links]
        for _ in range(_STARTS):
            if self._run.over or self._run.closes(self._value, bound):
                break
            mean = Prices(self.traffic, self.traffic.mean(seen))
            choice = mean.cheap_choice(self._count, self._run.part(0.2))
            self._try([choice], fully=True)
            bound = max(bound, mean.bound_for_all(choice, self._run.part(0.2)))
            if choice in self._trials and (price := self._trials[choice].price) is not None:
                seen.append(price)
        around = None
        while around != self.best and not (self._run.over or self._run.closes(self._value, bound)):
            around = self.best
            self._explore(without_each(around), _PATIENCE, until_better=True)
        return bound

    def _explore(self, bases: Ints, patience: float, until_better: bool = False) -> float:
        """Solve the choices of a base and one more switch, lowest bound first. Returns the least bound of the rest."""
        bounds = np.zeros((len(bases), len(self.traffic.plain)))
        np.put_along_axis(bounds, bases, np.inf, axis=1)
        fresh, before = self._prices, self.best
        while not self._run.over:
            for prices in fresh:
                if not self._run.over:
                    np.maximum(bounds, prices.bounds(prices.costs(bases)), out=bounds)
            if patience <= 0 or (until_better and self.best != before):
                break
            batch: dict[Choice, None] = {}
            for at in np.argsort(bounds, axis=None, kind="stable"):
                base, switch = divmod(int(at), bounds.shape[1])
                if len(batch) == _BATCH or bounds[base, switch] >= self._cutoff:
                    break
                choice = tuple(sorted([*bases[base].tolist(), switch]))
                if choice in self._trials:
                    bounds[base, switch] = np.inf
                else:
                    batch[choice] = None
            if not batch:
                break
            fresh, patience = self._try(list(batch)), patience - len(batch)
        return float(bounds.min())

    @property
    def _cutoff(self) -> float:
        return self._value / (1 + 2 * self._run.gap)

    def _try(self, choices: list[Choice], *, fully: bool = False) -> list[Prices]:
        """Solve those that are new, and return their prices. Unless `fully`, one that cannot win is left early."""
        run, names = self._run, self.traffic.problem.switches
        choices = [choice for choice in choices if choice not in self._trials and not run.over]
        limit = None if run.remaining == math.inf else max(run.remaining / max(len(choices), 1), 1e-9)
        options = Options(objective=run.objective, overload=run.options.overload, gap=run.gap, time_limit=limit)
        cases = [([names[at] for at in choice], options, math.inf if fully else self._cutoff) for choice in choices]
        trials = self._workers.map(partial(_solve, self._scenario), cases, "choices", stop=run.stop)
        fresh = []
        for choice, trial in zip(choices, trials, strict=False):
            self._trials[choice] = trial
            if trial.value < self._value:
                self.best, self._value = choice, trial.value
            if trial.price is not None:
                fresh.append(Prices(self.traffic, trial.price))
        self._prices = [*self._prices, *fresh][-_KEPT_PRICES:]
        run.report(f"placing hosts, {len(self._trials)} choices solved", self._value)
        return fresh
