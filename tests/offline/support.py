"""Small scenarios: named ones that can be solved on paper, and random ones."""

import random

from rinp.model.scenario import Scenario
from rinp.offline import Options, solve

ALGORITHMS = ("sr-infinite", "mip", "mip-k", "sr-tsp", "sr-iteration", "sr-search", "nearest", "greedy-allocation")
HEURISTICS = ("sr-tsp", "sr-iteration", "sr-search", "nearest")


def plan(scenario, algorithm="sr-infinite", **options):
    return solve(scenario, Options(algorithm=algorithm, **options))


def network(links, compute=(), demands=()):
    """Links are text such as `a-b a>c:20`: `>` is one way, and the capacity is 10 unless given."""
    items = []
    for link in links.split():
        ends, _, capacity = link.partition(":")
        source, target = ends.replace(">", "-").split("-")
        items.append({"from": source, "to": target, "capacity": float(capacity or 10), "directed": ">" in ends})
    named = [{"name": f"d{number}", **demand} for number, demand in enumerate(demands)]
    return Scenario.model_validate({"version": 1, "links": items, "compute": compute, "demands": named})


def host(at, capacity, **more):
    return {"name": f"on-{at}", "at": at, "capacity": capacity, **more}


def step(work, function="f", **more):
    return {"function": function, "work": work, **more}


def demand(source, target, rate, *chain, **more):
    return {"from": source, "to": target, "rate": rate, "chain": chain, **more}


def queue(load, capacity=10):
    return load / (capacity - load)


def hosts_of(route):
    return [stop.compute for stop in route.stops]


def random_scenario(seed, switches=4, extra_links=1, hosts=2, demands=2, growth=True):
    """Every feature of the model turns up: one-way and parallel links, pools, limits, scaling, any order, no rate."""
    draw = random.Random(seed)
    names = [f"s{number}" for number in range(switches)]
    ends = [(name, draw.choice(names[:number])) for number, name in enumerate(names) if number]
    ends += [draw.sample(names, 2) for _ in range(extra_links)]
    size = demands / 2
    links = [
        {"from": one, "to": other, "capacity": draw.choice([6, 10, 20]) * size, "directed": draw.random() < 0.05}
        for one, other in ends
    ]
    compute = []
    for number in range(hosts):
        room = [draw.uniform(3, 9) * demands / hosts for _ in range(2)]
        capacity = {"f": room[0] * 0.7, "g": room[1] * 0.7} if draw.random() < 0.3 else room[0]
        limits = {"max_utilization": draw.choice([1, 1, 0.8]), "bandwidth": draw.choice([None, None, 6 * size])}
        compute.append({"name": f"h{number}", "at": draw.choice(names), "capacity": capacity, **limits})
    traffic = []
    for number in range(demands):
        chain = []
        for function in draw.sample(["f", "g"], draw.choice([0, 1, 1, 1, 2, 2])):
            divisible = draw.random() < 0.35
            scale = draw.choice([1, 1, 0.5, 1.5 if growth or not divisible else 1])
            chain.append(step(draw.choice([0, 1, 2, 3, 4, 6]), function, divisible=divisible, scale=scale))
        ends, rate = draw.choices(names, k=2), draw.choice([0, 1, 2, 2, 3, 3, 4, 5])
        traffic.append(demand(*ends, rate, *chain, name=f"d{number}", ordered=draw.random() < 0.6))
    return Scenario.model_validate({"version": 1, "links": links, "compute": compute, "demands": traffic})
