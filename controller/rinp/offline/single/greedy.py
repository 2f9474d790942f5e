"""What the one-pass heuristics share: flows are placed one at a time, largest first, on what the others left."""

from collections.abc import Callable, Iterable

import numpy as np

from rinp.offline.kernels.arrays import Entries, Floats, Ints, Walks, ints
from rinp.offline.kernels.paths import trees
from rinp.offline.problem import FULL, TOLERANCE, Problem
from rinp.offline.routes import stop_entries
from rinp.offline.run import NoPlanError, Run


class Residual:
    """What is free of each resource. It is immutable, so that a walk in the making can count its own load."""

    def __init__(self, problem: Problem, free: Floats) -> None:
        self.problem, self.free = problem, free

    def less(self, entries: Entries) -> "Residual":
        free = self.free.copy()
        for resource, amount in entries:
            free[resource] -= amount
        return Residual(self.problem, free)

    def hop_costs(self, rate: float) -> Floats:
        """1 for each link with room for this rate, infinite for the others."""
        return np.where(self.free[: self.problem.links] * FULL > rate, 1.0, np.inf)

    def delay_costs(self, rate: float) -> Floats:
        """How much the delay of each link would rise. A flow with no rate still prefers few hops."""
        links = self.problem.links
        free, hop = self.free[:links], self.hop_costs(rate)
        return hop * np.maximum(
            self.problem.capacity[:links] * rate / (free * np.where(hop > 1, 1, free - rate)), 1e-30
        )

    def tree(self, cost: Floats, start: int) -> tuple[Floats, Ints]:
        distance, via = trees(self.problem.forward, cost, ints([start]))
        return distance[0], via[0]

    def leg(self, via: Ints, end: int, rate: float) -> Entries:
        """The path in a tree from its root to `end`."""
        entries: Entries = []
        while via[end] >= 0:
            entries.append((int(via[end]), rate))
            end = self.problem.tail[via[end]]
        return entries[::-1]

    def stop(self, site: int, work: float, arriving: float, leaving: float) -> Entries | None:
        """The entries of a stop, if the host has room for it."""
        entries = stop_entries(self.problem, site, work, arriving, leaving)
        slack = TOLERANCE / 5 * self.problem.capacity
        return entries if all(amount <= self.free[at] + slack[at] for at, amount in entries[1:]) else None


def place_each(
    problem: Problem, run: Run, route: Callable[[Residual, int], Entries | None], *, partial: bool = False
) -> Walks:
    """Raises NoPlanError at the first flow that finds no room, unless a `partial` plan will do."""
    residual, walks = Residual(problem, problem.room), []
    for flow in largest_first(problem.arrays.rate):
        if run.over and partial:
            break
        if run.over:
            raise NoPlanError
        run.report("placing flows")
        entries = route(residual, flow)
        if entries is not None:
            residual = residual.less(entries)
            walks.append((flow, 1.0, entries))
        elif not partial:
            raise NoPlanError(no_room(problem, run, flow))
    return Walks.of(walks)


def largest_first(sizes: Floats) -> Iterable[int]:
    order: list[int] = np.argsort(-sizes, kind="stable").tolist()
    return order


def no_room(problem: Problem, run: Run, flow: int) -> str:
    return f"{run.options.algorithm} found no room for demand {problem.flows[flow].demand.name}"
