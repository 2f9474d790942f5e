"""Wide-area networks: flows that split freely, and where to put the compute."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import fmean

import networkx as nx
import numpy as np

from rinp.evaluation.experiments.effort import Effort, Solver, Trial
from rinp.evaluation.findings import Chart, Findings, excess, ratio
from rinp.formats import load
from rinp.model.evaluate import evaluate
from rinp.model.network import ComputeHost
from rinp.model.scenario import Scenario
from rinp.model.traffic import Demand, Step
from rinp.offline import Options, cut_link, scale_demands, solve
from rinp.offline.whatif import total_capacity

_TOP = 10
"""The largest demand scale, as in the paper."""
_PEAK = 0.8
_HEADROOM = 1.2
_MODEST = 3
"""The scale for link cuts and for traffic scaling, which both need room to spare."""


@dataclass(frozen=True)
class Network:
    name: str
    title: str
    capacity: float
    demands: int
    hosts: tuple[str, ...] | int
    """Their switches, or how many to draw."""
    setting: str
    greedy_in_paper: str
    fixed_in_paper: str
    ignored_in_paper: dict[float, str]


GEANT = Network(
    "geant",
    "GÉANT",
    80_000,
    12,
    3,
    "SNDlib's GÉANT, with 22 nodes and 72 one-way links of 80,000 Mbit/s; the paper's, from TOTEM, has 23 and 74. Each "
    "seed draws 3 compute nodes among those with three or more links, and 12 demands between other nodes.",
    "57.58%",
    "131.0%",
    {0.5: "100%", 2: "above 100%"},
)
TOTEM = replace(
    GEANT,
    name="totem",
    title="GÉANT from TOTEM",
    hosts=("3", "13", "16"),
    setting="TOTEM's GÉANT (Uhlig et al., 2006), with 23 nodes, 74 one-way links of 80,000 Mbit/s, "
    "and compute at the nodes 3, 13 and 16, as in the paper. Each seed draws a matrix, and from it 12 demands between "
    "other nodes.",
)
ABILENE = Network(
    "abilene",
    "Abilene",
    40_000,
    6,
    ("SNVAng", "IPLSng"),
    "SNDlib's Abilene, with 12 nodes, 30 one-way links of 40,000 Mbit/s, and compute at SNVAng and IPLSng. Each seed "
    "draws 6 demands between other nodes.",
    "55.29%",
    "105.0%",
    {0.5: "above 100%", 2: "above 100%"},
)
_METHOD = (
    f" Work equals rate. The paper gives neither its base demand nor its compute capacities. Here, scale {_TOP} is "
    f"where greedy allocation cannot keep the busiest link under {_PEAK:.0%}, and equal hosts can together do "
    f"{_HEADROOM} times the work at that scale. Link cuts and traffic scaling are run at scale {_MODEST}."
)


def eligible(whole: Scenario, places: tuple[str, ...]) -> list[Demand]:
    return [demand for demand in whole.demands if demand.source not in places and demand.target not in places]


def instance(network: Network, seed: int, whole: Scenario | None = None) -> Scenario:
    """At demand scale 1. `whole` has the links and the demands to draw from; by default they are SNDlib's."""
    whole = whole or load(f"sndlib/{network.name}", default_capacity=network.capacity, warn=lambda _: None)
    random = np.random.default_rng(seed)
    places = network.hosts
    if isinstance(places, int):
        hubs = sorted(switch for switch, degree in _graph(whole).degree if degree >= 3)
        places = tuple(random.choice(hubs, places, replace=False).tolist())
    pool = eligible(whole, places)
    drawn = [pool[index] for index in random.choice(len(pool), network.demands, replace=False)]
    demands = tuple(d.model_copy(update={"chain": (Step(function="process", work=d.rate),)}) for d in drawn)

    def with_hosts(scenario: Scenario) -> Scenario:
        size = _HEADROOM * sum(demand.rate for demand in scenario.demands) / len(places)
        return scenario.model_copy(
            update={"compute": tuple(ComputeHost(name=at, at=at, capacity=size) for at in places)}
        )

    light = whole.model_copy(update={"demands": demands})
    light = with_hosts(scale_demands(light, 0.1 * network.capacity / sum(demand.rate for demand in demands)))
    peak = solve(light, Options(algorithm="greedy-allocation", objective="utilization")).max_utilization
    assert peak, "a tenth of one link's capacity always fits"
    return scale_demands(with_hosts(scale_demands(light, _PEAK / peak)), 1 / _TOP)


def _graph(scenario: Scenario) -> nx.Graph:
    return nx.Graph((link.source, link.target) for link in scenario.links)


def run(network: Network, effort: Effort, seed: int, whole: Scenario | None = None) -> Trial:
    findings, solver = Findings(network.name, network.title, network.setting + _METHOD), Solver(effort)
    caption = "Greedy gives the largest flow to the host with most room, and only then routes."
    greedy = findings.chart("greedy", "Greedy against joint allocation", "line", "Demand scale", "Delay", caption)
    caption = "Flexible placement shares the same total capacity freely among the hosts."
    y = "Delay, fixed / flexible"
    placed = findings.chart("placement", "Fixed against flexible placement", "line", "Demand scale", y, caption)
    caption = (
        "Up to three links are cut at the host with the largest share, then up to two at the next. None is cut off."
    )
    cuts = findings.chart("cuts", "Placement after link cuts", "bar", "", "Share of the compute capacity", caption)
    caption = "The routes planned for a factor of 1, carrying traffic that does change size."
    x, y = "Rate after processing / rate before", "Delay, ignored / known"
    scaling = findings.chart("scaling", "Scaling ignored against known", "line", x, y, caption)
    base = instance(network, seed, whole)
    increases = []
    for scale in effort.choose(tuple(range(1, _TOP + 1)), (1, _TOP)):
        scenario = scale_demands(base, scale)
        joint, staged = solver.plan(scenario, "sr-infinite").delay, solver.plan(scenario, "greedy-allocation").delay
        greedy.add("joint (sr-infinite)", scale, joint)
        greedy.add("greedy-allocation", scale, staged)
        increases.append(excess(staged, joint))
        fixed = ratio(joint, solver.plan(scenario, "sr-infinite", provision=True).delay)
        placed.add("fixed / flexible", scale, fixed)
    known = [increase for increase in increases if increase is not None]
    findings.record("Greedy above joint, mean over scales", network.greedy_in_paper, fmean(known) if known else None)
    findings.record(f"Delay, fixed / flexible, at scale {_TOP}", network.fixed_in_paper, fixed)
    _unequal_hosts(scale_demands(base, _TOP), seed, solver, findings, effort)
    _cut_links(scale_demands(base, _MODEST), solver, findings, cuts)
    for factor, loss in _ignore_scaling(scale_demands(base, _MODEST), solver, effort):
        scaling.add("ignored / known", factor, loss)
        if factor in network.ignored_in_paper:
            findings.record(
                f"Delay, scaling ignored / known, factor {factor:g}", network.ignored_in_paper[factor], loss
            )
    return findings, solver.solves


def _unequal_hosts(scenario: Scenario, seed: int, solver: Solver, findings: Findings, effort: Effort) -> None:
    """What flexible placement gains depends on the fixed capacities, which the paper does not give."""
    caption = f"At scale {_TOP}. The seed draws which host is the largest; the others share the rest equally."
    x, y = "The largest host's share of the compute", "Delay, fixed / flexible"
    chart = findings.chart("unequal", "Fixed against flexible placement, with unequal hosts", "line", x, y, caption)
    flexible = solver.plan(scenario, "sr-infinite", provision=True).delay
    count, total = len(scenario.compute), total_capacity(scenario)
    largest = np.random.default_rng(seed).integers(count)
    for share in effort.choose((0.5, 0.6, 0.7, 0.8), (0.6,)):
        hosts = tuple(
            host.model_copy(update={"capacity": total * (share if index == largest else (1 - share) / (count - 1))})
            for index, host in enumerate(scenario.compute)
        )
        fixed = ratio(solver.plan(scenario.model_copy(update={"compute": hosts}), "sr-infinite").delay, flexible)
        chart.add("fixed / flexible", share, fixed)
        if share in (0.6, 0.8):
            findings.record(f"The same, if one host has {share:.0%} of the compute", "not given", fixed)


def _cut_links(scenario: Scenario, solver: Solver, findings: Findings, chart: Chart) -> None:
    def shares(network: Scenario) -> dict[str, float]:
        sizes = solver.plan(network, "sr-infinite", provision=True).provision or {}
        pooled = {name: size for name, size in sizes.items() if isinstance(size, float)}
        return {name: size / sum(pooled.values()) for name, size in pooled.items()}

    stages = [shares(scenario)]
    ranked = sorted(stages[0], key=lambda name: -stages[0][name])
    for switch, most in zip(ranked, (3, 2), strict=False):
        scenario = weakened(scenario, switch, most)
        stages.append(shares(scenario))
    for stage, found in zip(("Intact", "Cuts at the first host", "And at the second"), stages, strict=False):
        for rank, name in zip(("first", "second", "third"), ranked, strict=False):
            chart.add(f"{rank} host", stage, found.get(name))
    if ranked:
        findings.record("Share of the first host, intact", "plot only", stages[0][ranked[0]], ".0%")
        findings.record("Its share after the cuts at it", "drastically lower", stages[1].get(ranked[0]), ".0%")


def weakened(scenario: Scenario, switch: str, most: int) -> Scenario:
    """With up to `most` of a switch's links cut, and the network still connected."""
    graph = _graph(scenario)
    for other in list(graph[switch]):
        if most and not {(switch, other), (other, switch)} & set(nx.bridges(graph)):
            graph.remove_edge(switch, other)
            scenario, most = cut_link(scenario, switch, other), most - 1
    return scenario


def _ignore_scaling(scenario: Scenario, solver: Solver, effort: Effort) -> Iterator[tuple[float, float | None]]:
    blind = solver.plan(scenario, "sr-infinite").routes
    for factor in effort.choose((0.25, 0.5, 1.0, 1.5, 2.0, 2.5), (0.5, 2.0)):
        demands = tuple(
            demand.model_copy(update={"chain": (demand.chain[0].model_copy(update={"scale": factor}),)})
            for demand in scenario.demands
        )
        true = scenario.model_copy(update={"demands": demands})
        delay = evaluate(true, blind).delay
        yield factor, ratio(delay if math.isfinite(delay) else None, solver.plan(true, "sr-infinite").delay)
