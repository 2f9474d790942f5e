"""Stand-ins for the paper's VR network, whose data is not public: the same size and shape, drawn from a seed."""

import math
import random
from itertools import combinations

import networkx as nx

from rinp.model.scenario import Scenario

EDGE_SITES = 8
STORES = 16
"""A link for each store and 12 between the sites make 28, which are the paper's 56 one-way links."""


def vr_scenario(seed: int, flows: int = STORES, *, divisible: bool = True) -> Scenario:
    """Stores in a star around edge sites, which have two or three neighbours each, and streams between stores.

    Each stream is rendered on the way. The hosts differ in size, and the streams need 80% of them in all.
    """
    draw = random.Random(seed)
    sites = {f"edge{number}": (draw.random(), draw.random()) for number in range(EDGE_SITES)}
    stores = {f"store{number}": (draw.random(), draw.random()) for number in range(STORES)}
    links = [{"from": one, "to": other, "capacity": 1000} for one, other in _core(sites)]
    for store, place in stores.items():
        links.append(
            {"from": store, "to": min(sites, key=lambda site: math.dist(sites[site], place)), "capacity": 1000}
        )
    names, demands, total = list(stores), [], 0
    for number in range(flows):
        source = names[number % STORES]
        target = draw.choice([name for name in names if name != source])
        rate = draw.randint(40, 160)
        work = round(rate * draw.uniform(0.5, 1.5))
        chain = [{"function": "render", "work": work, "divisible": divisible}]
        demands.append({"name": f"stream{number}", "from": source, "to": target, "rate": rate, "chain": chain})
        total += work
    sizes = {site: draw.uniform(1, 3) for site in sites}
    compute = [
        {"name": f"gpu-{site}", "at": site, "capacity": round(total / 0.8 * size / sum(sizes.values()))}
        for site, size in sizes.items()
    ]
    switches = {name: {"position": (round(x, 3), round(y, 3))} for name, (x, y) in {**sites, **stores}.items()}
    return Scenario.model_validate(
        {"version": 1, "switches": switches, "links": links, "compute": compute, "demands": demands}
    )


def _core(sites: dict[str, tuple[float, float]]) -> list[tuple[str, str]]:
    """A short ring through the sites, and the shortest chords that give each a third neighbour."""
    graph = nx.Graph()
    graph.add_weighted_edges_from(
        (one, other, math.dist(sites[one], sites[other])) for one, other in combinations(sites, 2)
    )
    ring = list(nx.utils.pairwise(nx.approximation.greedy_tsp(graph, source=next(iter(sites)))))
    graph.remove_edges_from(ring)
    return ring + sorted(tuple(sorted(chord)) for chord in nx.min_weight_matching(graph))
