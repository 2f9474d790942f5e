"""The MIP solvers of OR-Tools on one model: the first that `mip` builds, for VR instances."""

import ctypes
import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ortools.linear_solver.python import model_builder_helper as ortools

from rinp.evaluation.bench.measure import BenchError, Measure
from rinp.evaluation.vr import vr_scenario
from rinp.offline import Options
from rinp.offline.algorithms import sr_search
from rinp.offline.algorithms.mip import Layered
from rinp.offline.problem import Flow, Problem
from rinp.offline.programs.goals import Delay
from rinp.offline.programs.integer import solve_integer
from rinp.offline.programs.program import Program
from rinp.offline.run import Run

_GAP = Options().gap / 2
_OTHERS = {
    "CP-SAT": ("sat", f"relative_gap_limit:{_GAP}"),
    "HiGHS": ("highs", f"mip_rel_gap={_GAP}\noutput_flag=false"),
    "SCIP with its own defaults": ("scip", f"limits/gap = {_GAP}"),
}


def run(quick: bool) -> Iterator[Measure]:
    count, flows, limit = (1, 4, 0.5) if quick else (8, 16, 20.0)
    models = [_model(seed, flows) for seed in range(count)]
    began = time.perf_counter()
    for program, hint in models:
        solve_integer(program, Run(Options(time_limit=limit), None, None), hint, lambda *_: None)
    ours = time.perf_counter() - began
    for name, (solver, settings) in _OTHERS.items():
        times = [_seconds(program, hint, solver, settings, limit) for program, hint in models]
        theirs = sum(min(seconds, limit) for seconds in times)
        detail = f"{theirs:.1f} s against {ours:.1f} s; {times.count(math.inf)} of {count} unproved in {limit:g} s"
        yield Measure(f"Time of {name}, against rinp's SCIP", theirs / ours, "x", detail)


def _model(seed: int, flows: int) -> tuple[Program, dict[int, float]]:
    """The program, and the plan of sr-search as a hint."""
    scenario, run = vr_scenario(seed, flows), Run(Options(), None, None)
    problem = Problem(scenario, [Flow(demand) for demand in scenario.demands], {}, None, {})
    start = sr_search.solve(problem, run).walks
    if not (built := Layered(problem).build(Delay(problem, start), run, start)):
        raise BenchError("the model was not built")
    return built[0], built[2]


def _seconds(program: Program, hint: dict[int, float], name: str, settings: str, limit: float) -> float:
    model, solver = program.model(), ortools.ModelSolverHelper(name)
    for variable, value in hint.items() if name != "highs" else ():  # OR-Tools crashes on a hint for HiGHS.
        model.add_hint(variable, value)
    solver.set_solver_specific_parameters(settings)
    solver.set_time_limit_in_seconds(limit)
    began = time.perf_counter()
    with _silenced():
        solver.solve(model)
    return time.perf_counter() - began if solver.status() == ortools.SolveStatus.OPTIMAL else math.inf


@contextmanager
def _silenced() -> Iterator[None]:
    """HiGHS prints to standard output whatever its settings, and that is for the results."""
    with open(os.dup(1), "wb") as output, open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            ctypes.CDLL(None).fflush(None)
            os.dup2(output.fileno(), 1)
