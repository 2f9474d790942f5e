"""Solving a program with integer variables, by SCIP."""

import math
from collections.abc import Callable, Mapping
from functools import partial

from ortools.linear_solver import pywraplp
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


def solve_integer(
    program: Program, run: Run, hint: Mapping[int, float], report: Callable[[float, float], None]
) -> tuple[Floats | None, float]:
    """The best values found before the run is over, and a bound. `report` gets the objective and bound on the way.

    SCIP tells its bound only when it pauses. It pauses after counts of nodes, not after times, so runs repeat.
    """
    solver = pywraplp.Solver.CreateSolver("SCIP")
    solver.LoadModelFromProto(to_mpmodel_proto(program.model()))
    variables = solver.variables()
    solver.SetHint([variables[index] for index in hint], list(hint.values()))
    parameters = pywraplp.MPSolverParameters()
    parameters.SetDoubleParam(parameters.RELATIVE_MIP_GAP, run.gap / 2)
    parameters.SetDoubleParam(parameters.PRIMAL_TOLERANCE, 1e-8)
    settings = {**_SETTINGS, "randomization/randomseedshift": run.options.seed % 2**30}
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
        if status not in (solver.FEASIBLE, solver.NOT_SOLVED):
            break
        report(objective, bound)
        solver.SetHint([], [])
        nodes += 10 + nodes // 5
    return values, bound
