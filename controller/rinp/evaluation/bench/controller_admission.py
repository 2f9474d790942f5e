"""One admission decision, beside NetworkX's Dijkstra on the same split graph at the same prices."""

import math
import random
import time
from collections.abc import Hashable

import networkx as nx

from rinp.evaluation.bench.measure import BenchError, Measure
from rinp.formats.text import without_collector
from rinp.model.resources import Pool
from rinp.model.route import Arc
from rinp.model.scenario import Scenario
from rinp.online import Admission, Offer, Request
from rinp.online.admission import PAPER_PER_HOP, warm_up
from rinp.online.search import HOP

_RATE, _DURATION = 1.0, 60.0


@without_collector()  # One full collection would take as long as all of rinp's decisions.
def decision_speed(scenario: Scenario, held: int, decisions: int) -> Measure:
    """NetworkX is timed for its search alone, on weights that are ready. rinp is timed for the whole decision."""
    warm_up()
    chance, switches = random.Random(0), sorted(scenario.switches)
    chain = [step.model_copy(update={"work": _RATE}) for step in scenario.classes[0].chain]
    admission = Admission.for_scenario(scenario, "fit", slot=10.0, unit=1.0)

    def request() -> Request:
        source, target = chance.sample(switches, 2)
        return Request("flow", source, target, _RATE, _DURATION, chain)

    def decide(asked: Request) -> Offer:
        offer = admission.decide(asked, 0.0)
        if not isinstance(offer, Offer):
            raise BenchError(f"a flow was refused: {offer.detail}")
        return offer

    for holder in range(held):
        admission.hold(holder, decide(request()).claim, _RATE, 0.0, _DURATION)
    graph, requests = _split_graph(scenario, admission), [request() for _ in range(decisions)]

    began = time.perf_counter()
    offers = [decide(each) for each in requests]
    between = time.perf_counter()
    paths = [nx.single_source_dijkstra(graph, (0, each.source), (1, each.target)) for each in requests]
    ours, theirs = (between - began) / decisions, (time.perf_counter() - between) / decisions

    for offer, (cost, _) in zip(offers, paths, strict=True):
        price = offer.price + PAPER_PER_HOP * (len(offer.route.path) - 1)
        if not math.isclose(price, cost, abs_tol=HOP * len(graph)):
            raise BenchError(f"rinp found a route at {price}, and NetworkX one at {cost}")
    detail = f"{ours * 1e6:.0f} µs against {theirs * 1e6:.0f} µs, the same cost for all {decisions}"
    return Measure(f"Admission on {len(switches)} switches, against NetworkX", theirs / ours, "x", detail, at_least=10)


def _split_graph(scenario: Scenario, admission: Admission) -> nx.DiGraph:
    """One copy of the network before the step and one after it, with the links and hosts that have room."""
    ledger, places = admission.ledger, {host.name: host.at for host in scenario.compute}
    graph = nx.DiGraph()
    for resource, price, room in zip(
        ledger.resources, admission.prices.over(0.0, _DURATION).tolist(), ledger.room(), strict=True
    ):
        edges: list[tuple[Hashable, Hashable, float]] = []
        if isinstance(resource, Arc):
            edges = [((leg, resource.source), (leg, resource.target), price + PAPER_PER_HOP) for leg in (0, 1)]
        elif isinstance(resource, Pool):
            edges = [((0, places[resource.compute]), (1, places[resource.compute]), price)]
        if room >= _RATE:
            graph.add_weighted_edges_from(edges)
    return graph
