"""A demand that ends in a service ends at that step's host, whatever its `to`."""

import pytest

from rinp.evaluation.hindsight import upper_bound
from rinp.evaluation.replay import replay
from rinp.evaluation.workload import Workload
from rinp.model.evaluate import evaluate
from rinp.model.scenario import Scenario
from tests.offline.support import ALGORITHMS, plan, queue


def line(*steps, near=("infer",), ring=False):
    """The demands' `to` is d, which lies beyond both hosts."""
    hosts = {"near": ("b", near), "far": ("c", ("infer",)), "guard": ("a", ("firewall",))}
    chain = [{"function": name, "work": 1} for name in steps]
    return Scenario.model_validate(
        {
            "version": 1,
            "links": [
                {"from": one, "to": other, "capacity": 10} for one, other in ["ab", "bc", "cd", "da"][: 3 + ring]
            ],
            "compute": [
                {"name": name, "at": at, "capacity": 2, "functions": list(offered)}
                for name, (at, offered) in hosts.items()
            ],
            "functions": {"infer": {"address": "10.0.0.200"}},
            "demands": [
                {"name": f"d{n}", "from": "a", "to": "d", "rate": 1, "chain": chain} for n in range(3 // len(steps))
            ],
        }
    )


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_ends_the_route_at_the_host(algorithm):
    scenario = line("infer")
    result = plan(scenario, algorithm)
    assert not evaluate(scenario, result.routes).faults
    assert {route.path for route in result.routes} == {("a", "b"), ("a", "b", "c")}
    assert result.delay >= queue(3) + queue(1) - 1e-6
    assert algorithm not in ("sr-infinite", "mip") or result.delay == pytest.approx(queue(3) + queue(1), rel=1e-3)


def test_an_earlier_step_avoids_the_hosts_of_the_service_and_the_plan_is_protected():
    scenario = line("firewall", "infer", near=("infer", "firewall"), ring=True)
    scenario = scenario.model_copy(update={"demands": (scenario.demands[0].model_copy(update={"source": "b"}),)})
    result = plan(scenario, "mip", protect=True)
    assert [(route.path, [stop.compute for stop in route.stops]) for route in result.routes] == [
        (("b", "a", "b"), ["guard", "near"])
    ]
    assert (len(result.detours), result.unprotected) == (8, ())


def test_the_simulator_and_its_bound_end_flows_there_too():
    scenario = line("infer")
    arrivals = Workload(minutes=1, arrivals_per_minute=8).arrivals(scenario)
    result = replay(scenario, arrivals, "fit")
    routes = [each for each in result.decisions if hasattr(each, "path")]
    assert {route.path[-1] for route in routes} - {"c"} == {"b"}
    assert upper_bound(scenario, arrivals, 10).volume >= result.volume * (1 - 1e-6)
