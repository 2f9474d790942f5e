"""What latency limits, protection and placement cost. docs/benchmarks.md gives the method."""

from collections.abc import Iterator

from rinp import formats
from rinp.evaluation.bench.measure import Measure
from rinp.evaluation.bench.planner_instances import Instance, timed_plan
from rinp.model.scenario import Scenario
from rinp.offline.pricer import least_latencies
from rinp.offline.problem import Flow, Problem


def run(instance: Instance, hosts: int) -> Iterator[Measure]:
    scenario = instance.scenario()
    free, limited = timed_plan(scenario, 9), timed_plan(_with_limits(instance), 9)
    detail = f"{limited.seconds * 1000:.0f} ms against {free.seconds * 1000:.0f} ms; {limited.status}"
    yield Measure(f"Latency limits on {instance.name}, time", limited.seconds / free.seconds, "x", detail, at_most=5)

    chained = _with_chains(scenario)
    plain, safe = (timed_plan(chained, 3, objective="utilization", protect=flag) for flag in (False, True))
    detail = f"{safe.seconds:.2f} s against {plain.seconds:.2f} s; the worst cut gives {safe.worst_utilization:.1%}"
    name = f"Protection on {instance.name} with chains, time"
    yield Measure(name, safe.seconds / plain.seconds, "x", detail, at_most=10)

    placed = timed_plan(scenario, place=hosts)
    detail = f"delay {placed.delay:.2f}, and no choice is below {placed.lower_bound:.2f}"
    yield Measure(f"Placing {hosts} hosts on {instance.name}", placed.seconds, " s", detail, at_most=60)


def _with_limits(instance: Instance) -> Scenario:
    """Links have the latency of their length. A demand may take half as long again as its quickest walk, and 1 ms."""
    links = formats.load(
        instance.topology, default_capacity=instance.capacity, derive_latency=True, warn=lambda _: None
    ).links
    scenario = instance.scenario()
    links = tuple(link.model_copy(update={"capacity": instance.capacity}) for link in links)
    scenario = scenario.model_copy(update={"links": links})
    least = least_latencies(Problem(scenario, [Flow(demand) for demand in scenario.demands], {}, None, {})).tolist()
    pairs = zip(scenario.demands, least, strict=True)
    demands = tuple(demand.model_copy(update={"max_latency": 1.5 * latency + 1}) for demand, latency in pairs)
    return scenario.model_copy(update={"demands": demands})


def _with_chains(scenario: Scenario) -> Scenario:
    """Half of the hosts offer a firewall, and the others a transcoder that halves the rate. Each demand needs both."""
    data = scenario.model_dump()
    for number, host in enumerate(data["compute"]):
        host["functions"] = ["transcode" if number % 2 else "firewall"]
    for demand in data["demands"]:
        work = demand["rate"] / 2
        demand["chain"] = [
            {"function": "firewall", "work": work},
            {"function": "transcode", "work": work, "scale": 0.5},
        ]
    for link in data["links"]:
        link["capacity"] *= 1.5
    return Scenario.model_validate(data)
