"""A linear or mixed-integer program, built in blocks of arrays and solved by OR-Tools."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from ortools.linear_solver.python import model_builder_helper as ortools
from scipy.sparse import csr_matrix

from rinp.offline.kernels.arrays import Floats
from rinp.offline.run import Run

T = TypeVar("T")
Indices = NDArray[np.intp]

_GLOP_SETTINGS = (
    "primal_feasibility_tolerance:1e-9 dual_feasibility_tolerance:1e-9 change_status_to_imprecise:false",
    "use_preprocessing:false use_dual_simplex:true change_status_to_imprecise:false",
    "use_scaling:false change_status_to_imprecise:false",
)
"""Tried in turn. Imprecise answers are welcome, because every plan and bound is recomputed from them."""


@dataclass(frozen=True, slots=True)
class Solution:
    values: Floats
    objective: float
    duals: Floats


class InfeasibleError(Exception):
    """The solver proved that the program has no solution."""


class Program:
    """Minimises."""

    def __init__(self) -> None:
        self.width = self.height = 0
        self._variables: list[Floats] = [np.empty((4, 0))]
        self._rows: list[Floats] = [np.empty((2, 0))]
        self._terms: list[list[NDArray[Any]]] = [[np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0)]]

    def variables(
        self, count: int, upper: ArrayLike = np.inf, cost: ArrayLike = 0, lower: ArrayLike = 0, integer: bool = False
    ) -> Indices:
        block = np.empty((4, count))
        block[0], block[1], block[2], block[3] = lower, upper, cost, integer
        self._variables.append(block)
        self.width += count
        return np.arange(self.width - count, self.width)

    def rows(self, count: int, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Indices:
        block = np.empty((2, count))
        block[0], block[1] = lower, upper
        self._rows.append(block)
        self.height += count
        return np.arange(self.height - count, self.height)

    def put(self, rows: ArrayLike, variables: ArrayLike, coefficients: ArrayLike) -> None:
        """Add terms. The arguments broadcast, and terms in the same place add up."""
        self._terms.append([array.ravel() for array in np.broadcast_arrays(rows, variables, coefficients)])

    def solve_linear(self, run: Run | None) -> Solution | None:
        """The optimum, or None if the run ends first or GLOP fails. Without a run, it takes as long as it needs."""
        if run and run.over:
            return None
        model = self.model()
        verdicts = set()
        for settings in _GLOP_SETTINGS:
            solver = ortools.ModelSolverHelper("glop")
            solver.set_solver_specific_parameters(settings)
            if run is None:
                solver.solve(model)
            elif not run.over:
                solver.set_time_limit_in_seconds(min(run.remaining + 1e-3, 1e9))
                watch(run, partial(solver.solve, model), solver.interrupt_solve)
            if solver.has_response() and solver.status() == ortools.SolveStatus.OPTIMAL:
                return Solution(solver.variable_values(), solver.objective_value(), solver.dual_values())
            verdicts.add(solver.status())
        if verdicts == {ortools.SolveStatus.INFEASIBLE}:
            raise InfeasibleError
        return None

    def arrays(self) -> tuple[Floats, Floats, Floats, Floats, Floats, Any]:
        """The variables' lower and upper bounds and costs, the rows' lower and upper bounds, and the matrix."""
        lower, upper, cost, _ = np.concatenate(self._variables, axis=1)
        least, most = np.concatenate(self._rows, axis=1)
        rows, variables, coefficients = (np.concatenate(part) for part in zip(*self._terms, strict=True))
        matrix = csr_matrix((coefficients, (rows, variables)), shape=(self.height, self.width), dtype=np.float64)
        matrix.eliminate_zeros()
        return lower, upper, cost, least, most, matrix

    def model(self) -> Any:
        """The program as OR-Tools' solvers take it."""
        model = ortools.ModelBuilderHelper()
        model.fill_model_from_sparse_data(*self.arrays())
        for variable in np.flatnonzero(np.concatenate([block[3] for block in self._variables])).tolist():
            model.set_var_integrality(variable, True)
        return model


def watch(
    run: Run, solve: Callable[[], T], interrupt: Callable[[], None], tick: Callable[[], None] = lambda: None
) -> T:
    """Solve in a thread, so that this one can take signals, report progress and pass on a stop."""
    with ThreadPoolExecutor(1) as pool:
        solving = pool.submit(solve)
        try:
            while not wait([solving], timeout=0.1).done and not run.over:
                tick()
        finally:
            while not solving.done():
                interrupt()
                wait([solving], timeout=0.1)
        return solving.result()
