"""Offline planning: `solve(scenario, options)` returns a plan. Importing this loads no solver."""

from rinp.offline.entry import as_placed, rank_failures, solve, what_if
from rinp.offline.options import Options, Progress
from rinp.offline.whatif import Failure, cut_compute, cut_link, cut_switch, fail, scale_demands, single_failures

__all__ = [
    "Failure",
    "Options",
    "Progress",
    "as_placed",
    "cut_compute",
    "cut_link",
    "cut_switch",
    "fail",
    "rank_failures",
    "scale_demands",
    "single_failures",
    "solve",
    "what_if",
]
