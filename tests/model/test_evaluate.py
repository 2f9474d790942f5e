"""The evaluator's sums over columns, against the definitions for one route."""

import random
from collections import Counter
from dataclasses import replace

import pytest

from rinp.model.evaluate import evaluate, route_fault
from rinp.model.resources import link_latencies, usage
from rinp.model.route import Route
from tests.offline.support import demand, network, plan
from tests.offline.test_latency import random_timed


def damaged(route, draw):
    at, stops = draw.randrange(len(route.stops) or 1), list(route.stops)
    stop = draw.choice([{"hop": -1}, {"hop": 1}, {"hop": 99}, {"compute": "h0"}, {"compute": "?"}, {"function": "g"}])
    stops[at : at + 1] = [each._replace(**draw.choice([stop, {"work": 2.5}])) for each in stops[at : at + 1]]
    changes = [
        *[{"stops": tuple(stops)}] * 5,
        *({"stops": other} for other in (route.stops[::-1], route.stops[1:], route.stops * 2)),
        *({"path": other} for other in ((), route.path[::-1], (*route.path, "?", route.path[-1]), route.path * 3)),
        *({"lanes": other} for other in ((0,), (7,) * (len(route.path) - 1), (1,) * 40)),
        {"share": 0.0},
        {"demand": "?"},
    ]
    return replace(route, **draw.choice(changes))


@pytest.mark.parametrize("algorithm", ["sr-infinite", "sr-search"])
@pytest.mark.parametrize("seed", range(12))
def test_each_route_is_judged_and_counted_as_it_would_be_alone(seed, algorithm):
    scenario, draw = random_timed(seed, switches=5, extra_links=4, hosts=3, demands=6), random.Random(seed)
    hosts, latencies = {host.name: host for host in scenario.compute}, link_latencies(scenario.links)
    demands = {each.name: each for each in scenario.demands}
    free = scenario.model_copy(
        update={"demands": [x.model_copy(update={"max_latency": None}) for x in demands.values()]}
    )
    sound = plan(free, algorithm).routes or plan(free, objective="throughput").routes
    for _ in range(20):
        routes, loads, faults = [damaged(x, draw) if draw.random() < 0.3 else x for x in sound], Counter(), set()
        for route in routes:
            own = demands.get(route.demand)
            if fault := route_fault(route, own, hosts, latencies) if own else "the scenario has no such demand":
                faults.add(f"demand {route.demand}: {fault}")
            else:
                loads.update(usage([route], own.rate, own.chain, hosts))
        verdict = evaluate(scenario, routes, partial=True)
        faults |= {f"{resource} does not exist" for resource in loads if resource not in verdict.loads}
        assert {fault for fault in verdict.faults if "has a load" not in fault} == faults
        assert verdict.loads == pytest.approx({resource: loads[resource] for resource in verdict.loads})


@pytest.mark.parametrize(("shares", "fault"), [((), "add up to 0"), ((0.5,), "add up to 0.5"), ((1, 1), "add up to 2")])
def test_shares_must_add_up(shares, fault):
    routes = [Route("d0", share, ("a", "b")) for share in shares]
    assert fault in evaluate(network("a-b", demands=[demand("a", "b", 1)]), routes).faults[0]
