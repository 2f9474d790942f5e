"""VR rendering: flows that must keep to one path."""

from rinp.evaluation.experiments.effort import Effort, Solver, Trial
from rinp.evaluation.findings import Findings, excess
from rinp.evaluation.vr import vr_scenario
from rinp.model.settings import Algorithm
from rinp.offline import scale_demands

_ALGORITHMS: tuple[Algorithm, ...] = ("mip", "sr-search", "sr-tsp", "nearest", "sr-infinite")
_METHOD = (
    "Each seed draws a stand-in of the paper's size; seed 0 is vr-stand-in. It has 16 stores around 8 compute nodes, "
    "56 one-way links of 1,000 Mbit/s, and a stream of 40 to 160 Mbit/s from each store to another. Hosts along a path "
    "may share a stream's work. Gaps are relative to the MIP's delay; the paper's 8.23% is relative to SR-TSP's, and "
    "is 8.9% of the MIP's."
)


def run(effort: Effort, seed: int) -> Trial:
    findings, solver = Findings("vr", "VR rendering", _METHOD), Solver(effort)
    caption = "Each set of streams, as in the paper's table. sr-infinite splits flows, so it is a lower bound."
    sets = findings.chart("sets", "Delay for each set of streams", "bar", "Seed", "Delay", caption)
    caption = "Rates and work grow together. At scale 1, the streams need 80% of the compute."
    growth = findings.chart("growth", "Delay under growing demand", "line", "Demand scale", "Delay", caption)
    scales = effort.choose((0.4, 0.7, 1.0, 1.2), (1.0, 1.2))
    delays: dict[float, dict[str, float | None]] = {}
    for scale in scales:
        scenario = scale_demands(vr_scenario(seed), scale)
        delays[scale] = {algorithm: solver.plan(scenario, algorithm).delay for algorithm in _ALGORITHMS}
        for algorithm, delay in delays[scale].items():
            growth.add(algorithm, scale, delay)
    for algorithm, delay in delays[1].items():
        sets.add(algorithm, seed, delay)
    findings.record("Delay of the MIP", "2.304 (2.087 to 2.436)", delays[1]["mip"], ".3f")
    for algorithm, paper in [
        ("sr-tsp", "8.9% (6.1% to 15.4%)"),
        ("sr-search", "not in the paper"),
        ("nearest", "plot only"),
    ]:
        findings.record(f"{algorithm} above the MIP", paper, excess(delays[1][algorithm], delays[1]["mip"]))
    heavy = delays[scales[-1]]
    for algorithm, paper in [
        ("sr-tsp", "plot only"),
        ("sr-search", "not in the paper"),
        ("nearest", "grows with demand"),
    ]:
        measure = f"{algorithm} above the MIP, at scale {scales[-1]:g}"
        findings.record(measure, paper, excess(heavy[algorithm], heavy["mip"]))
    return findings, solver.solves
