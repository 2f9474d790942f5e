"""From the split optimum to one walk for each flow."""

from contextlib import suppress

import numpy as np

from rinp.offline.kernels.arrays import Walks
from rinp.offline.problem import Problem
from rinp.offline.run import OverloadError, Run
from rinp.offline.split.gradient import LeastDelay


def relax(problem: Problem, run: Run) -> tuple[LeastDelay, float]:
    """The split optimum, nearly, and a bound on the delay of whole flows. Raises OverloadError if none can fit."""
    relaxation = problem.relaxation()
    relaxed = LeastDelay(relaxation)
    relaxed.improve(run, exact=False)
    if relaxation is problem:
        return relaxed, relaxed.bound
    split = LeastDelay(problem)
    with suppress(OverloadError):
        split.improve(run, exact=False)
    return split, relaxed.bound


def draw_walks(walks: Walks, random: np.random.Generator, sharpness: float = 1.0) -> Walks:
    """One walk of each flow, drawn with the weight share ** sharpness."""
    key = random.exponential(size=len(walks.flow)) / np.maximum(walks.share**sharpness, 1e-200)
    order = np.lexsort((key, walks.flow))
    chosen = walks.take(order[np.flatnonzero(np.diff(walks.flow, prepend=-1))])
    return chosen._replace(share=np.ones(len(chosen.flow)))


def dive(split: LeastDelay, run: Run, random: np.random.Generator) -> Walks:
    """Round the largest flows first, and let the others, which may still split, make way before their turn comes.

    Local search cannot do that: a large flow's move pays only after many small ones have moved too.
    """
    problem, descent = split.problem, split.descent
    by_size = np.argsort(-problem.arrays.rate, kind="stable")
    settled = np.zeros(len(by_size), bool)
    count = 0
    while count < len(by_size) / 2 and not run.over:
        walks = descent.walks
        is_split = np.bincount(walks.flow, walks.share > 0)[by_size] > 1
        if not is_split.any():
            break
        count = int(is_split.argmax()) + 1 + count // 2
        settled[by_size[:count]] = True
        descent.restart(
            Walks.join([draw_walks(walks.take(settled[walks.flow]), random, 2), walks.take(~settled[walks.flow])])
        )
        for _ in range(2):
            new = descent.explore()
            split.step(new.take(~settled[new.flow]))
        run.report("rounding", bound=split.bound)
    return draw_walks(descent.walks, random)
