"""The solver's side of a plan, run in a child process: `python -m rinp.control.planning.job`.

It reads a task and then the items of a snapshot, one JSON object to a line. It writes the result on one line, and the
plan's routes, which can be many, on another.
"""

import ctypes
import gc
import json
import os
import signal
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

from rinp.control.planning.provision_job import provision
from rinp.model.errors import InputError
from rinp.model.plan import Plan
from rinp.model.resources import link_capacities, usage
from rinp.model.route import Detour, Route, Stop
from rinp.model.scenario import Scenario
from rinp.model.settings import GENERAL
from rinp.offline import Options, fail, scale_demands, solve

Json = dict[str, Any]
Routing = dict[str, list[Route]]

_PR_SET_PDEATHSIG = 1
_MEASURED_ONLY = "background", "bulk"
_SHRINKINGS = 5
_SPARE = 0.98


class _Traffic:
    """A snapshot at either its measured or its declared rates."""

    def __init__(self, task: Json, items: Sequence[Json], measured: bool, deadline: float) -> None:
        self.measured, self._task, self._deadline = measured, task, deadline
        items = [item for item in items if measured or item["role"] not in _MEASURED_ONLY]
        demands = [item["demand"] | {"rate": self._rate(item)} if measured else item["demand"] for item in items]
        self.scenario = Scenario.model_validate(task["network"] | {"demands": demands})
        self.roles = {item["demand"]["name"]: item["role"] for item in items}
        self.current: Routing = {
            item["demand"]["name"]: list(map(Route.from_dict, item["routes"])) for item in items if item["routes"]
        }
        self.detours: Sequence[Detour] | None = None
        """With `protect`, those that go with the routes of `proposal`."""

    def _rate(self, item: Json) -> float:
        """A protected plan must hold for what is reserved, too."""
        return float(max(item["rate"], item["demand"]["rate"]) if self._task["protect"] else item["rate"])

    def named(self, *roles: str) -> set[str]:
        return {name for name, role in self.roles.items() if role in roles}

    def only(self, names: Collection[str]) -> Scenario:
        demands = tuple(demand for demand in self.scenario.demands if demand.name in names)
        return self.scenario.model_copy(update={"demands": demands})

    def solve(self, free: Collection[str], routing: Routing, **options: Any) -> Plan:
        """Plan the demands in `free`, around the others in `routing`."""
        chosen = Options(
            start=[route for routes in routing.values() for route in routes],
            frozen=frozenset(routing.keys() - free),
            time_limit=max((self._deadline - time.monotonic()) / 2, 0.1),
            protect=self._task["protect"],
            **options,
        )
        return solve(self.only({*free, *routing}), chosen)

    def delay(self, routing: Routing) -> float | None:
        hosts, loads = {host.name: host for host in self.scenario.compute}, Counter[Any]()
        for demand in self.scenario.demands:
            loads.update(usage(routing.get(demand.name, ()), demand.rate, demand.chain, hosts))
        links = [(loads[arc], capacity) for arc, capacity in link_capacities(self.scenario.links).items()]
        return None if any(load >= size for load, size in links) else sum(load / (size - load) for load, size in links)

    def proposal(self, splits: Routing) -> Routing:
        """Routes that the switches can take, and that differ from today's for few flows."""
        routing = self.current | {name: routes for name, routes in splits.items() if name in self.current}
        start, budget = routing, self._task["max_moves"]
        singles, splittable = self.named("single", "pinned"), self.named("splittable")
        if singles:
            share = budget // 2 or 1 if splittable else budget
            options: Json = {"algorithm": "sr-search", "max_changes": share}
            if self._task["algorithm"] == "mip" and len(singles) <= share:
                options = {"algorithm": "mip"}
            routing = self._improve(singles, routing, share, pinned=frozenset(self.named("pinned")), **options)
            budget -= len(changes(start, routing))
        if splittable and budget > 0:
            detours, best = self.detours, self._improve(splittable, routing, budget)
            moved = changes(routing, best)
            if len(moved) > budget:
                rates = {demand.name: demand.rate for demand in self.scenario.demands}
                largest = sorted(moved, key=lambda name: (name in routing, -rates[name] * moved[name]))[:budget]
                self.detours = detours
                best = self._improve(set(largest), routing, budget)
            routing = best
        if self._task["protect"] and self.detours is None:
            self.detours = self.solve((), routing).detours
        return routing

    def _improve(self, names: set[str], routing: Routing, most_restored: int, **options: Any) -> Routing:
        """Better routes for `names`. Failed flows among them are restored if they fit: all, or else half, and so on."""
        rates = {demand.name: demand.rate for demand in self.scenario.demands}
        failed = sorted(names - routing.keys(), key=lambda name: (rates[name], name))[:most_restored]
        while free := (names & routing.keys()) | set(failed):
            plan = self.solve(free, routing, **options)
            if _fits(plan) or (plan.found and not failed):
                self.detours = plan.detours
                return routing | _by_demand(plan.routes, free)
            if not failed:
                break
            failed = failed[: len(failed) // 2]
        return routing


def _fits(plan: Plan) -> bool:
    """Whether there is a plan, and it survives every cut if it is to."""
    return plan.found and (plan.worst_utilization or 0.0) <= 1


def _by_demand(routes: Iterable[Route], names: Collection[str]) -> Routing:
    routing: Routing = {}
    for route in routes:
        if route.demand in names:
            routing.setdefault(route.demand, []).append(route)
    return routing


def changes(before: Routing, after: Routing) -> dict[str, float]:
    """The share of each demand that takes another route, where it is enough for a switch to tell."""
    moved = {}
    for name, routes in after.items():
        if routes is not before.get(name):
            shares = defaultdict[object, float](float)
            for sign, each in (1, routes), (-1, before.get(name, [])):
                for route in each:
                    shares[tuple(route.arcs()), tuple(stop[:3] for stop in route.stops)] += sign * route.share
            moved[name] = sum(share for share in shares.values() if share > 0)
    return {name: share for name, share in moved.items() if share > 1e-3}


def _split_bulk(task: Json, items: Sequence[Json], deadline: float) -> Routing:
    """SR-Infinite's split of the bulk classes, around all other traffic. If need be, they are scaled to fit."""
    names = {item["demand"]["name"] for item in items if item["role"] == "bulk"}
    declared = [
        item if item["role"] == "bulk" else item | {"rate": item["demand"]["rate"]}
        for item in items
        if item["role"] != "background"
    ]
    for listed in (items, declared) if names else ():
        traffic, share = _Traffic(task | {"protect": False}, listed, True, deadline), 1.0
        whole, others = traffic.scenario, {name: each for name, each in traffic.current.items() if name not in names}
        for _ in range(_SHRINKINGS):
            smaller = {each.name: each for each in scale_demands(whole, share).demands if each.name in names}
            demands = tuple(smaller.get(each.name, each) for each in whole.demands)
            traffic.scenario = whole.model_copy(update={"demands": demands})
            plan = traffic.solve(names, others)
            if plan.found:
                routes = [replace(each, stops=_with_work(each.stops, 1 / share)) for each in plan.routes]
                return _by_demand(routes, names)
            share *= _SPARE * (plan.would_fit or 0.5)
    return {}


def _with_work(stops: Iterable[Stop], factor: float) -> tuple[Stop, ...]:
    return tuple(stop._replace(work=stop.work * factor) for stop in stops)


def _replan(task: Json, items: Sequence[Json], deadline: float) -> tuple[Plan, Json]:
    splits = _split_bulk(task, items, deadline)
    for measured in True, False:
        # Greedy traffic can fill a link whatever is done. What was declared can still be planned then.
        traffic = _Traffic(task, items, measured, deadline)
        background = {name: traffic.current[name] for name in traffic.named("background")}
        limited = any(demand.max_latency is not None for demand in traffic.scenario.demands)
        algorithm = "sr-infinite" if limited and task["algorithm"] not in GENERAL else task["algorithm"]
        served = traffic.solve(traffic.roles.keys() - background, background, algorithm=algorithm)
        if _fits(served) or not (splits or any(item["rate"] != item["demand"]["rate"] for item in items)):
            break
    proposal, bulk = traffic.proposal(splits), (item for item in items if item["role"] == "bulk")
    before = traffic.current | {item["demand"]["name"]: list(map(Route.from_dict, item["routes"])) for item in bulk}
    after = proposal | splits
    moves = {name: [route.to_dict() for route in after[name]] for name in changes(before, after)}
    return replace(served, routes=tuple(route for route in served.routes if route.demand not in background)), {
        "measured": traffic.measured,
        "current_delay": traffic.delay(traffic.current),
        "proposed_delay": traffic.delay(proposal),
        "proposed_detours": None if traffic.detours is None else [detour.to_dict() for detour in traffic.detours],
        "moves": moves,
    }


def _what_if(task: Json, items: Sequence[Json], deadline: float) -> tuple[Plan, Json]:
    listed = [item | {"role": "fixed"} if item["role"] == "bulk" else item for item in items]
    traffic, question = _Traffic(task, listed, False, deadline), task["what_if"]
    scenario = scale_demands(traffic.scenario, question["scale"])
    for what in question["fail"]:
        scenario = fail(scenario, what)
    options = Options(time_limit=task["time_limit"] / 2, **question["options"])
    links, hosts = link_capacities(scenario.links), {host.name for host in scenario.compute}
    affected = [
        name
        for name, routes in traffic.current.items()
        if any(not all(arc in links for arc in route.arcs()) for route in routes)
        or any(stop.compute not in hosts for route in routes for stop in route.stops)
    ]
    baseline = solve(traffic.scenario, replace(options, provision=False, budget=None)).delay
    figures = {"current_delay": traffic.delay(traffic.current), "baseline_delay": baseline, "affected": affected}
    return solve(scenario, options), figures


def run(lines: Iterable[str]) -> tuple[str, str]:
    task, *items = map(json.loads, lines)
    deadline = time.monotonic() + task["time_limit"]
    try:
        if task.get("provision"):
            return json.dumps(provision(task, items, deadline)), "[]"
        plan, result = (_what_if if task["what_if"] else _replan)(task, items, deadline)
    except InputError as error:
        return json.dumps({"error": str(error)}), "[]"
    result["plan"] = plan.to_dict()
    routes = result["plan"].pop("routes")
    return json.dumps(result), json.dumps(routes)


def main() -> None:
    """Never outlive the controller."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    gc.set_threshold(100_000)
    # Solvers write to file descriptor 1 at times, which must carry the result alone.
    with os.fdopen(os.dup(1), "w") as output:
        os.dup2(2, 1)
        print(*run(sys.stdin), sep="\n", file=output)


if __name__ == "__main__":
    main()
