"""Existing routes: which still work, what the frozen ones take, and where the pinned ones must stay."""

from collections.abc import Sequence
from dataclasses import replace

from rinp.model.errors import InputError, suggest
from rinp.model.evaluate import SLACK, evaluate, route_fault, route_latency
from rinp.model.resources import Resource, link_capacities, link_latencies
from rinp.model.route import Route
from rinp.model.scenario import Scenario
from rinp.offline.options import Options
from rinp.offline.problem import Pins


class Start:
    def __init__(self, scenario: Scenario, options: Options) -> None:
        self.frozen: list[Route] = []
        self.frozen_load: dict[Resource, float] = {}
        self.pins: dict[str, Pins] = {}
        self.routes: dict[str, list[Route]] = {}
        """For each demand that is not frozen, its start routes, if they all still work."""
        if not (options.start or options.frozen or options.pinned):
            return
        self._demands = {demand.name: demand for demand in scenario.demands}
        self._hosts = {host.name: host for host in scenario.compute}
        self._arcs = {tuple(arc) for arc in link_capacities(scenario.links)}
        self._latencies, self._functions = link_latencies(scenario.links), scenario.functions
        for name in sorted({*options.frozen, *options.pinned} - self._demands.keys()):
            raise InputError(f"cannot keep unknown demand {name!r}{suggest(name, self._demands)}")
        given: dict[str, list[Route]] = {}
        for route in options.start:
            given.setdefault(route.demand, []).append(route)
        for name in self._demands:
            routes = given.get(name, [])
            fault = self._fault(name, routes)
            if name in options.frozen:
                if fault:
                    raise InputError(f"cannot freeze demand {name}: {fault}")
                self.frozen += map(self._with_latency, routes)
                continue
            if not fault:
                self.routes[name] = routes
            if name in options.pinned:
                self.pins[name] = self._pins(routes)
        if self.frozen:
            self.frozen_load = evaluate(scenario, self.frozen, partial=True).loads

    def _with_latency(self, route: Route) -> Route:
        latency = round(route_latency(route, self._latencies), 12) if self._latencies else None
        return route if latency == route.latency_ms else replace(route, latency_ms=latency)

    def _fault(self, name: str, routes: Sequence[Route]) -> str | None:
        if not routes:
            return "it has no start route"
        for route in routes:
            if fault := route_fault(route, self._demands[name], self._hosts, self._latencies, self._functions):
                return fault
            if not self._arcs.issuperset(route.hops()):
                return f"{next(arc for arc in route.arcs() if arc not in self._arcs)} does not exist"
        total = sum(route.share for route in routes)
        return f"its shares add up to {total:.9g}" if abs(total - 1) > SLACK else None

    def _pins(self, routes: Sequence[Route]) -> Pins:
        """A function whose hosts are all gone is free to go anywhere."""
        pins: dict[str, frozenset[str]] = {}
        for route in routes:
            for stop in route.stops:
                if stop.compute in self._hosts and self._hosts[stop.compute].pool(stop.function):
                    pins[stop.function] = pins.get(stop.function, frozenset()) | {stop.compute}
        return pins
