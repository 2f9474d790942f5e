"""Two LPs for SR-Infinite, as peers. In both, every demand must have one step, and every host one pool."""

import time
from typing import NamedTuple

import numpy as np
from ortools.linear_solver.python import model_builder_helper as ortools
from scipy.optimize import linprog

from rinp.evaluation.bench.measure import BenchError
from rinp.model.resources import link_capacities
from rinp.model.scenario import Scenario
from rinp.offline.kernels.arrays import Floats
from rinp.offline.programs.program import Indices, Program

COMPACT_PIECES = 32
AGGREGATED_PIECES = 64


class Timed(NamedTuple):
    seconds: float
    """Inside the solver, without building the model."""
    delay: float | None
    """The true delay of the answer; None if the time limit came first."""


class _Links:
    """A program that minimises the delay of links, in linear pieces, and the flows that can be put on them."""

    def __init__(self, scenario: Scenario, pieces: int) -> None:
        links = link_capacities(scenario.links)
        self.node = {name: at for at, name in enumerate(scenario.switches)}
        self._tail, self._head = np.array([(self.node[arc.source], self.node[arc.target]) for arc in links]).T
        self.program = program = Program()
        edges = 1 - np.geomspace(1, 0.01, pieces + 1)
        slopes = np.diff(edges / (1 - edges)) / np.diff(edges)
        self._pieces = np.array([program.variables(pieces, np.diff(edges), slopes) for _ in links])
        self._loads = program.rows(len(links), 0, 0)
        program.put(self._loads[:, None], self._pieces, -np.array(list(links.values()))[:, None])
        self.hosts = [self.node[host.at] for host in scenario.compute]
        self.pools = program.rows(len(self.hosts), upper=[sum(host.pools().values()) for host in scenario.compute])

    def commodity(self) -> Indices:
        """A row for each switch: what leaves it, less what arrives."""
        program = self.program
        rows, traffic = program.rows(len(self.node), 0, 0), program.variables(len(self._loads))
        program.put(rows[self._tail], traffic, 1)
        program.put(rows[self._head], traffic, -1)
        program.put(self._loads, traffic, 1)
        return rows

    def volumes(self, rate: float, work: float) -> Indices:
        """The Mbit/s of a demand that each host processes."""
        volumes = self.program.variables(len(self.hosts))
        self.program.put(self.program.rows(1, rate, rate), volumes, 1)
        self.program.put(self.pools, volumes, work / rate)
        return volumes

    def delay(self, values: Floats) -> float:
        used = values[self._pieces].sum(axis=1)
        return float((used / (1 - used)).sum())


def solve_compact(scenario: Scenario, time_limit: float) -> Timed:
    """The paper's LP, in GLOP with its default settings.

    It has a commodity for the first leg of each demand to each host, and one for all second legs to each destination.
    """
    links = _Links(scenario, COMPACT_PIECES)
    program, node, hosts = links.program, links.node, links.hosts
    second_legs = {target: links.commodity() for target in dict.fromkeys(demand.target for demand in scenario.demands)}
    for demand in scenario.demands:
        (step,), second = demand.chain, second_legs[demand.target]
        volumes = links.volumes(demand.rate, step.work)
        program.put(second[hosts], volumes, -step.scale)
        program.put(second[node[demand.target]], volumes, step.scale)
        for host, volume in zip(hosts, volumes, strict=True):
            program.put(links.commodity()[[node[demand.source], host]], volume, [-1, 1])
    model, solver = program.model(), ortools.ModelSolverHelper("glop")
    solver.set_time_limit_in_seconds(time_limit)
    began = time.perf_counter()
    solver.solve(model)
    seconds = time.perf_counter() - began
    if solver.status() == ortools.SolveStatus.OPTIMAL:
        return Timed(seconds, links.delay(solver.variable_values()))
    if seconds < 0.95 * time_limit:
        raise BenchError(f"GLOP gave up on the compact LP: {solver.status().name}")
    return Timed(seconds, None)


def solve_aggregated(scenario: Scenario, time_limit: float) -> Timed:
    """The best LP that a user would write, in HiGHS by the faster of dual simplex and interior point.

    It has two commodities for each host: all traffic to it, and all from it.
    """
    links = _Links(scenario, AGGREGATED_PIECES)
    program, node = links.program, links.node
    arriving, leaving = (np.array([links.commodity() for _ in links.hosts]) for _ in range(2))
    own = np.arange(len(links.hosts)), links.hosts
    for demand in scenario.demands:
        (step,) = demand.chain
        volumes = links.volumes(demand.rate, step.work)
        program.put([arriving[:, node[demand.source]], arriving[own]], volumes, [[-1], [1]])
        program.put([leaving[own], leaving[:, node[demand.target]]], volumes, [[-step.scale], [step.scale]])
    lower, upper, cost, least, most, matrix = program.arrays()
    equal = least == most
    rows = {"A_ub": matrix[~equal], "b_ub": most[~equal], "A_eq": matrix[equal], "b_eq": most[equal]}
    bounds, results = np.column_stack([lower, upper]), []
    for method in ("highs-ds", "highs-ipm"):
        began = time.perf_counter()
        result = linprog(cost, **rows, bounds=bounds, method=method, options={"time_limit": time_limit})
        if result.status > 1:
            raise BenchError(f"HiGHS gave up on the aggregated LP: {result.message}")
        results.append(Timed(time.perf_counter() - began, links.delay(result.x) if result.success else None))
    return min(results, key=lambda timed: timed.seconds)
