"""Smart city: flows that may be cut into k equal parts."""

from collections import Counter

import numpy as np

from rinp.evaluation.experiments.effort import Effort, Solver, Trial
from rinp.evaluation.findings import Findings, excess
from rinp.formats import load
from rinp.model.plan import Plan
from rinp.model.scenario import Scenario
from rinp.model.settings import Algorithm

_ALGORITHMS: tuple[Algorithm, ...] = ("mip-k", "sr-search", "sr-iteration")
_METHOD = (
    "The network is city-stand-in: a grid of 40 nodes with links of 550 Mbit/s, 14 compute hosts of capacity 300, and "
    "30 streams from 15 cameras to fire and police stations. Each seed draws 60% of the streams, and each is cut into "
    "k equal parts. sr-infinite, which may split without limit, is the lower bound."
)


def streams(city: Scenario, seed: int) -> Scenario:
    count = len(city.demands)
    chosen = sorted(np.random.default_rng(seed).choice(count, round(0.6 * count), replace=False))
    return city.model_copy(update={"demands": tuple(city.demands[index] for index in chosen)})


def paths_per_flow(plan: Plan) -> list[int]:
    """Routes that differ only in their compute hosts count as one path."""
    return list(
        Counter(demand for demand, _ in dict.fromkeys((route.demand, route.path) for route in plan.routes)).values()
    )


def run(effort: Effort, seed: int) -> Trial:
    findings, solver, city = Findings("city", "Smart city", _METHOD), Solver(effort), load("city-stand-in")
    caption = "Delay as a share of the lower bound for the same streams, so that seeds can be compared."
    delay = findings.chart("delay", "Delay against k", "line", "k", "Delay / delay of sr-infinite", caption)
    caption = "The distinct paths that each stream takes, over all seeds. Triangles are means."
    paths = findings.chart("paths", "Paths per flow against k", "box", "k", "Paths", caption)
    splits = effort.choose((1, 2, 4, 9), (1, 2))
    scenario = streams(city, seed)
    least = solver.plan(scenario, "sr-infinite").delay
    plans = {(algorithm, k): solver.plan(scenario, algorithm, k) for algorithm in _ALGORITHMS for k in splits}
    for (algorithm, k), plan in plans.items():
        delay.add(algorithm, k, plan.delay / least if plan.delay and least else None)
        for count in paths_per_flow(plan):
            paths.add(algorithm, k, count)

    findings.record("Delay of the MIP, k = 1", "245.87", plans["mip-k", 1].delay, ".2f")
    for k in splits:
        paper = {1: "far above", 2: "much closer", 4: "matches", 9: "matches"}[k]
        findings.record(f"MIP above sr-infinite, k = {k}", paper, excess(plans["mip-k", k].delay, least))
    for k in (1, splits[-1]):
        best, paper = plans["mip-k", k].delay, "0.8%" if k == 1 else "about 20%"
        findings.record(f"sr-iteration above the MIP, k = {k}", paper, excess(plans["sr-iteration", k].delay, best))
        findings.record(
            f"sr-search above the MIP, k = {k}", "not in the paper", excess(plans["sr-search", k].delay, best)
        )
    if counts := paths_per_flow(plans["mip-k", splits[-1]]):
        few = sum(count < 3 for count in counts) / len(counts)
        findings.record(f"Flows on fewer than 3 paths, MIP, k = {splits[-1]}", "most", few, ".0%")
        findings.record(f"Most paths of one flow, MIP, k = {splits[-1]}", "7 at k = 9", max(counts), ".1f")
    return findings, solver.solves
