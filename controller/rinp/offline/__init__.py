"""Offline planning. Importing this loads no solver: OR-Tools and Numba come with the first `solve`."""

from collections.abc import Callable
from threading import Event

from rinp.model.plan import Plan
from rinp.model.scenario import Scenario
from rinp.offline.options import Options, Progress
from rinp.offline.whatif import Failure, cut_compute, cut_link, cut_switch, fail, scale_demands, single_failures

__all__ = [
    "Failure",
    "Options",
    "Progress",
    "cut_compute",
    "cut_link",
    "cut_switch",
    "fail",
    "scale_demands",
    "single_failures",
    "solve",
]


def solve(
    scenario: Scenario,
    options: Options | None = None,
    progress: Callable[[Progress], None] | None = None,
    stop: Event | None = None,
) -> Plan:
    """Plan the scenario's demands. The evaluator has accepted every plan that is returned.

    `progress` is called often while the solver works. Once `stop` is set, the best plan so far is returned.
    """
    from rinp.offline import planner

    return planner.solve(scenario, options or Options(), progress, stop)
