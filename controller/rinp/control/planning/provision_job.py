"""The solver's side of provisioning: the planner's joint routing and provisioning, with no limit on the budget."""

import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from rinp.model.errors import InputError
from rinp.model.plan import Plan
from rinp.model.resources import Pool
from rinp.model.scenario import Scenario
from rinp.model.settings import Objective
from rinp.offline import Options, solve
from rinp.offline.whatif import total_work

Json = dict[str, Any]

_BELOW_FULL = 0.99
"""The most traffic that fits fills links, and a full link has no finite delay."""


def provision(task: Json, items: Sequence[Json], deadline: float) -> Json:
    """The work for each pool. If links cannot carry everything, it is for the most traffic that they can."""
    demands, measured = [item["demand"] | {"rate": item["rate"]} for item in items], True
    plan = _solve(task, demands, "delay", deadline)
    if not plan.found and any(item["rate"] != item["demand"]["rate"] for item in items):
        demands, measured = [item["demand"] for item in items], False
        plan = _solve(task, demands, "delay", deadline)
    served = dict.fromkeys((demand["name"] for demand in demands), 1.0)
    if not plan.found:
        served = _most_served(task, demands, deadline)
        parts = [_part(demand, served[demand["name"]]) for demand in demands if served[demand["name"]]]
        plan = _found(_solve(task, [each | {"rate": each["rate"] * _BELOW_FULL} for each in parts], "delay", deadline))
    hosts = Scenario.model_validate(task["network"]).compute
    return {
        "work": {
            host.name: {each: plan.loads.get(Pool(host.name, each), 0.0) for each in host.pools()} for host in hosts
        },
        "carried": sum(each["rate"] for each, item in zip(demands, items, strict=True) if item["carried"]),
        "refused": sum(each["rate"] for each, item in zip(demands, items, strict=True) if not item["carried"]),
        "unserved": sum(each["rate"] * (1 - served[each["name"]]) for each in demands),
        "delay": plan.delay,
        "measured": measured,
    }


def _solve(task: Json, demands: Sequence[Json], objective: Objective, deadline: float) -> Plan:
    scenario = Scenario.model_validate(task["network"] | {"demands": demands})
    ample = 2 * total_work(scenario) / min((host.max_utilization for host in scenario.compute), default=1.0) + 1
    seconds = max((deadline - time.monotonic()) / 2, 0.1)
    return solve(scenario, Options(objective=objective, provision=True, budget=min(ample, 1e18), time_limit=seconds))


def _most_served(task: Json, demands: Sequence[Json], deadline: float) -> dict[str, float]:
    """The share of each demand in the most traffic that fits."""
    shares = defaultdict[str, float](float)
    for route in _found(_solve(task, demands, "throughput", deadline)).routes:
        shares[route.demand] += route.share
    return {demand["name"]: min(round(shares[demand["name"]], 6), 1.0) for demand in demands}


def _part(demand: Json, share: float) -> Json:
    chain = [step | {"work": step["work"] * share} for step in demand["chain"]]
    return demand | {"rate": demand["rate"] * share, "chain": chain}


def _found(plan: Plan) -> Plan:
    if not plan.found:
        raise InputError(plan.reason or "the solver found no plan")
    return plan
