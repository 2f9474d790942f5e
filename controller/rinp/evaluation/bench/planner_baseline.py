"""The paper's compact LP for SR-Infinite, in GLOP with its default settings.

It has a commodity for the first leg of each demand to each host, and one for all second legs to each destination.
"""

import time

import numpy as np
from ortools.linear_solver.python import model_builder_helper as ortools

from rinp.evaluation.bench.measure import BenchError
from rinp.model.resources import link_capacities
from rinp.model.scenario import Scenario
from rinp.offline.programs.program import Indices, Program

PIECES = 32


def solve_compact(scenario: Scenario, time_limit: float) -> tuple[float, float | None]:
    """The seconds inside GLOP, and the true delay of its answer; None if the time limit came first.

    Every demand must have one step, and every host one pool.
    """
    program, pieces = _program(scenario)
    model, solver = program.model(), ortools.ModelSolverHelper("glop")
    solver.set_time_limit_in_seconds(time_limit)
    began = time.perf_counter()
    solver.solve(model)
    seconds = time.perf_counter() - began
    if solver.status() == ortools.SolveStatus.OPTIMAL:
        used = solver.variable_values()[pieces].sum(axis=1)
        return seconds, float((used / (1 - used)).sum())
    if seconds < 0.95 * time_limit:
        raise BenchError(f"GLOP gave up on the compact LP: {solver.status().name}")
    return seconds, None


def _program(scenario: Scenario) -> tuple[Program, Indices]:
    """Also the variables that add up to each link's utilisation."""
    links, node = link_capacities(scenario.links), {name: at for at, name in enumerate(scenario.switches)}
    tail, head = np.array([(node[arc.source], node[arc.target]) for arc in links]).T
    program = Program()

    edges = 1 - np.geomspace(1, 0.01, PIECES + 1)
    slopes = np.diff(edges / (1 - edges)) / np.diff(edges)
    pieces = np.array([program.variables(PIECES, np.diff(edges), slopes) for _ in links])
    loads = program.rows(len(links), 0, 0)
    program.put(loads[:, None], pieces, -np.array(list(links.values()))[:, None])

    def commodity() -> Indices:
        """A row for each switch: what leaves it, less what arrives."""
        rows, traffic = program.rows(len(node), 0, 0), program.variables(len(links))
        program.put(rows[tail], traffic, 1)
        program.put(rows[head], traffic, -1)
        program.put(loads, traffic, 1)
        return rows

    hosts = [node[host.at] for host in scenario.compute]
    pools = program.rows(len(hosts), upper=[sum(host.pools().values()) for host in scenario.compute])
    second_legs = {target: commodity() for target in dict.fromkeys(demand.target for demand in scenario.demands)}
    for demand in scenario.demands:
        (step,), second = demand.chain, second_legs[demand.target]
        volumes = program.variables(len(hosts))
        program.put(program.rows(1, demand.rate, demand.rate), volumes, 1)
        program.put(pools, volumes, step.work / demand.rate)
        program.put(second[hosts], volumes, -step.scale)
        program.put(second[node[demand.target]], volumes, step.scale)
        for host, volume in zip(hosts, volumes, strict=True):
            program.put(commodity()[[node[demand.source], host]], volume, [-1, 1])
    return program, pieces
