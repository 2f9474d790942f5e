"""The way round each link, chosen for the loads of a plan."""

import numpy as np

from rinp.model.route import Detour
from rinp.offline.kernels.arrays import Floats
from rinp.offline.kernels.bypass import choose_ways
from rinp.offline.margins import Detours, cuts_of
from rinp.offline.problem import Problem

_HOP = 0.001
"""What a hop costs, where a link at the highest utilisation costs 1."""


def shortest_detours(problem: Problem, load: Floats) -> Detours:
    """Those with the fewest hops. Ties go to the links that stay least used."""
    scale = problem.nominal[: problem.links]
    highest = 3 * load[: problem.links].max(initial=0) / scale.min(initial=np.inf) or 1.0
    return _choose(problem, load, highest, len(problem.switches), 1.0, np.inf)


def better_detours(problem: Problem, load: Floats, steepness: float, rise: float) -> Detours:
    """Detours that avoid busy links. The worst cut is at most `rise` times what it is with the problem's own."""
    return _choose(problem, load, problem.peak(load) or 1.0, _HOP, steepness, rise * (1 + 1e-9))


def _choose(problem: Problem, load: Floats, peak: float, hop: float, steepness: float, most: float) -> Detours:
    links, nodes = problem.links, len(problem.switches)
    twin, ways = np.full(links, -1), np.full((links, nodes), -1)
    for cut in cuts_of(problem.scenario):
        if len(cut) == 2:
            twin[cut[0]], twin[cut[1]] = cut[1], cut[0]
    for link, way in problem.margins.detours.items():
        ways[link, : len(way)] = way
    room, scale = nodes + links + 1, peak * problem.nominal[:links]
    scratch = np.empty(links), np.empty(nodes), np.empty(nodes, np.int64), np.empty(room), np.empty(room, np.int64)
    choose_ways(problem.backward, problem.head, twin, load, scale, float(hop), steepness, most, ways, *scratch)
    lengths = (ways < 0).argmax(axis=1).tolist() if links else []
    return {link: ways[link, :length].tolist() for link, length in enumerate(lengths) if length}


def named_detours(problem: Problem) -> tuple[Detour, ...]:
    arcs, ways = problem.arcs, sorted(problem.margins.detours.items())
    return tuple(Detour.of(arcs[link], [arcs[hop] for hop in way]) for link, way in ways)
