"""The order in which one path visits its stops: a travelling salesman's path with two fixed ends."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations, pairwise

import networkx as nx
import numpy as np

from rinp.offline.kernels.arrays import Floats

EXACT_UP_TO = 8


@dataclass(frozen=True)
class Tour:
    """Stops are numbered from 0. The source and the destination are the last two places of `distance`."""

    distance: Floats
    """From each place to each, for the rate at the source. It need not be symmetric."""
    steps: Sequence[int]
    """The step of each stop, ascending."""
    scales: Sequence[float]
    """For each stop, its step's scale, which applies after the last stop of the step."""
    ordered: bool

    def best(self) -> list[int]:
        return self.exact() if len(self.steps) <= EXACT_UP_TO else self.improved(self.christofides())

    def cost(self, order: Sequence[int]) -> float:
        if self.ordered and any(self.steps[one] > self.steps[other] for one, other in pairwise(order)):
            return np.inf
        last = {self.steps[stop]: stop for stop in order}
        total, rate, at = 0.0, 1.0, -2
        for stop in order:
            total += rate * self.distance[at, stop]
            rate, at = rate * (self.scales[stop] if last[self.steps[stop]] == stop else 1), stop
        return float(total + rate * self.distance[at, -1])

    def exact(self) -> list[int]:
        """Held and Karp's dynamic program."""

        @cache
        def finish(at: int, left: tuple[int, ...]) -> tuple[float, tuple[int, ...]]:
            """The cost of the rest, for each unit of the present rate, and its order."""
            options = [] if left else [(float(self.distance[at, -1]), tuple[int, ...]())]
            for stop in left:
                if not self.ordered or self.steps[stop] == self.steps[left[0]]:
                    rest = tuple(other for other in left if other != stop)
                    complete = all(self.steps[other] != self.steps[stop] for other in rest)
                    cost, order = finish(stop, rest)
                    options.append(
                        (self.distance[at, stop] + cost * (self.scales[stop] if complete else 1), (stop, *order))
                    )
            return min(options)

        return list(finish(-2, tuple(range(len(self.steps))))[1])

    def christofides(self) -> list[int]:
        """The path form of Christofides' algorithm on symmetrised distances, then sorted by step if order matters."""
        count = len(self.steps)
        source, target = count, count + 1
        far = 10 * count * self.distance[np.isfinite(self.distance)].max() + 1
        both_ways = np.minimum(self.distance, far) + np.minimum(self.distance.T, far)
        graph = nx.Graph()
        graph.add_weighted_edges_from((*pair, float(both_ways[pair])) for pair in combinations(range(count + 2), 2))
        tree = nx.MultiGraph(nx.minimum_spanning_tree(graph))
        wrong_parity = [place for place, degree in tree.degree if degree % 2 != (place in (source, target))]
        tree.add_edges_from(sorted(nx.min_weight_matching(graph.subgraph(wrong_parity))))
        order = list(dict.fromkeys(place for _, place in nx.eulerian_path(tree, source) if place < count))
        return sorted(order, key=self.steps.__getitem__) if self.ordered else order

    def improved(self, order: list[int]) -> list[int]:
        """Reverse stretches and move single stops while the true cost falls."""
        while True:
            neighbours = [order]
            for first, last in combinations(range(len(order)), 2):
                before, stretch, after = order[:first], order[first : last + 1], order[last + 1 :]
                changed = stretch[::-1], stretch[1:] + stretch[:1], stretch[-1:] + stretch[:-1]
                neighbours += [before + middle + after for middle in changed]
            if (best := min(neighbours, key=self.cost)) is order:
                return order
            order = best
