"""Plans demands that end at a service, with algorithms that need a target.

Every switch with a host of a service gets a link to one more switch, which is the target. Next to nothing crosses it.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

from rinp.model.endings import apart_from_service, service_of
from rinp.model.errors import InputError
from rinp.model.evaluate import evaluate, route_latency
from rinp.model.network import Link, Switch
from rinp.model.plan import Plan
from rinp.model.protection import judge_cuts
from rinp.model.resources import link_latencies
from rinp.model.route import Arc, Route
from rinp.model.scenario import Scenario
from rinp.model.traffic import Demand
from rinp.offline.options import Options
from rinp.offline.problem import Pins

_END = "<a host of its service>"
_NEXT_TO_NOTHING = 1e-9


def served(scenario: Scenario) -> dict[str, str]:
    """The service of each demand that ends in one."""
    functions = scenario.functions
    demands = scenario.demands if any(function.address for function in functions.values()) else ()
    return {demand.name: service for demand in demands if (service := service_of(demand.chain, functions))}


def _pins(scenario: Scenario, services: Mapping[str, str]) -> dict[str, Pins]:
    """The hosts that each step may use."""
    found = dict[str, Pins]()
    for demand in scenario.demands:
        if demand.name in services and (
            barred := apart_from_service(services[demand.name], demand.chain, scenario.compute)
        ):
            found[demand.name] = {
                step.function: frozenset(
                    host.name for host in scenario.compute if (host.name, step.function) not in barred
                )
                for step in demand.chain
            }
    return found


def solve(
    scenario: Scenario,
    services: Mapping[str, str],
    options: Options,
    planner: Callable[[Scenario, Options, Mapping[str, Pins]], Plan],
) -> Plan:
    if options.place is not None:
        raise InputError(f"hosts cannot be placed for a demand that ends at a service, as {next(iter(services))} does")
    widest = max((link.capacity for link in scenario.links), default=1.0)
    names = set(services.values())
    holders = dict.fromkeys(host.at for host in scenario.compute if any(map(host.pool, names)))
    exits = [Link.model_construct(source=at, target=_END, capacity=widest, directed=True) for at in holders]
    changes = {
        "switches": scenario.switches | {_END: Switch()},
        "functions": {},
        "links": (*scenario.links, *exits),
        "demands": tuple(_to_end(demand) if demand.name in services else demand for demand in scenario.demands),
    }
    start = [_extended(route) if route.demand in services else route for route in options.start]
    plan = planner(scenario.model_copy(update=changes), replace(options, start=start), _pins(scenario, services))
    return _restored(scenario, options, plan) if plan.found else plan


def _to_end(demand: Demand) -> Demand:
    last = demand.chain[-1].model_copy(update={"scale": _NEXT_TO_NOTHING})
    return demand.model_copy(update={"target": _END, "chain": (*demand.chain[:-1], last)})


def _extended(route: Route) -> Route:
    return replace(route, path=(*route.path, _END), lanes=route.lanes and (*route.lanes, 0))


def _ended(route: Route, latencies: Mapping[Arc, float]) -> Route:
    hop = route.stops[-1].hop
    route = replace(route, path=route.path[: hop + 1], lanes=route.lanes[:hop] if any(route.lanes[:hop]) else ())
    return replace(route, latency_ms=round(route_latency(route, latencies), 12)) if latencies else route


def _restored(scenario: Scenario, options: Options, plan: Plan) -> Plan:
    """The plan for the scenario as it was given, judged again."""
    latencies = link_latencies(scenario.links)
    routes = tuple(_ended(route, latencies) if route.path[-1] == _END else route for route in plan.routes)
    if provision := plan.provision:
        hosts = tuple(host.model_copy(update={"capacity": provision[host.name]}) for host in scenario.compute)
        scenario = scenario.model_copy(update={"compute": hosts})
    verdict = evaluate(scenario, routes, partial=plan.objective == "throughput", overload=options.overload)
    if verdict.faults:
        reason = f"the evaluator rejected the solver's plan: {verdict.faults[0]}"
        return Plan(
            algorithm=plan.algorithm,
            objective=plan.objective,
            status="not-found",
            seconds=plan.seconds,
            offered=plan.offered,
            reason=reason,
        )
    delay = None if plan.delay is None else verdict.delay
    plan = replace(plan, routes=routes, delay=delay, max_utilization=verdict.max_utilization)
    plan = replace(plan, loads=verdict.loads, capacities=verdict.capacities)
    if plan.lower_bound is not None and plan.value is not None:
        plan = replace(plan, lower_bound=min(plan.lower_bound, plan.value))
    if plan.detours is None:
        return plan
    detours = tuple(detour for detour in plan.detours if _END not in detour.path)
    return replace(plan, detours=detours, **judge_cuts(scenario, plan.loads, detours)._asdict())
