"""Solving a program with integer variables, by SCIP."""

import ctypes
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial

from ortools.linear_solver import _pywraplp, pywraplp
from ortools.linear_solver.python.model_builder_helper import to_mpmodel_proto

from rinp.offline.kernels.arrays import Floats, floats
from rinp.offline.programs.program import InfeasibleError, Program, watch
from rinp.offline.run import Run

_SCIP_INFINITY = 1e20

_SETTINGS: dict[str, float | str] = {
    "misc/catchctrlc": "FALSE",
    # This propagator fails when a paused solve goes on.
    "propagating/genvbounds/freq": -1,
    # On these models, branching closes the gap sooner than cuts, restarts and trial branches do.
    "separating/maxroundsroot": 3,
    "separating/maxrounds": 0,
    "presolving/maxrestarts": 0,
    "branching/relpscost/maxreliable": 1,
}


_CAUTIOUS: dict[str, float | str] = {"separating/maxroundsroot": 0, "presolving/maxrounds": 0, "lp/scaling": 2}
"""For a second try, after numerical trouble has ended the first."""


class _NumericalError(Exception):
    """SCIP gave up on a program that it could neither solve nor prove infeasible."""


def solve_integer(
    program: Program, run: Run, hint: Mapping[int, float], report: Callable[[float, float], None]
) -> tuple[Floats | None, float]:
    """The best values found before the run is over, and a bound. `report` gets the objective and bound on the way."""
    _silence_errors()
    for settings in (_SETTINGS, _SETTINGS | _CAUTIOUS):
        with suppress(_NumericalError):
            return _search(program, run, hint, report, settings)
    return None, -math.inf


@cache
def _silence_errors() -> None:
    """SCIP prints its errors whatever its settings, and OR-Tools has no call to stop that. The status tells of them."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(_pywraplp.__file__).SCIPmessageSetErrorPrinting(None, None)


def _search(
    program: Program,
    run: Run,
    hint: Mapping[int, float],
    report: Callable[[float, float], None],
    settings: Mapping[str, float | str],
) -> tuple[Floats | None, float]:
    """SCIP tells its bound only when it pauses. It pauses after counts of nodes, not after times, so runs repeat."""
    solver = pywraplp.Solver.CreateSolver("SCIP")
    solver.LoadModelFromProto(to_mpmodel_proto(program.model()))
    variables = solver.variables()
    solver.SetHint([variables[index] for index in hint], list(hint.values()))
    parameters = pywraplp.MPSolverParameters()
    parameters.SetDoubleParam(parameters.RELATIVE_MIP_GAP, run.gap / 2)
    parameters.SetDoubleParam(parameters.PRIMAL_TOLERANCE, 1e-8)
    settings = {**settings, "randomization/randomseedshift": run.options.seed % 2**30}
    settings["limits/time"] = min(run.remaining, 1e9)
    nodes, objective, bound = 1, math.inf, -math.inf
    values = None
    while not run.over and nodes < 2**60:
        settings["limits/totalnodes"] = nodes
        solver.SetSolverSpecificParametersAsString("".join(f"{name} = {value}\n" for name, value in settings.items()))
        status = watch(run, lambda: solver.Solve(parameters), solver.InterruptSolve, partial(report, objective, bound))
        if status == solver.INFEASIBLE:
            raise InfeasibleError
        if status in (solver.OPTIMAL, solver.FEASIBLE):
            if solver.Objective().Value() < objective:
                objective, values = solver.Objective().Value(), floats(each.solution_value() for each in variables)
            if solver.Objective().BestBound() > -_SCIP_INFINITY:
                bound = solver.Objective().BestBound()
        if status == solver.ABNORMAL and not run.over:
            raise _NumericalError
        if status not in (solver.FEASIBLE, solver.NOT_SOLVED):
            break
        report(objective, bound)
        solver.SetHint([], [])
        nodes += 10 + nodes // 5
    return values, bound
