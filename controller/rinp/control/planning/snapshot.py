"""The live state in the planner's terms."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from rinp.control.bulk.classes import BulkClasses
from rinp.control.bulk.routes import label
from rinp.control.flows.flow import Flow, Spec, demand_label
from rinp.control.flows.flows import Flows
from rinp.control.flows.load import FREE
from rinp.control.flows.router import Router
from rinp.control.planning.bulk import Part, parts
from rinp.control.state.config import Config
from rinp.model.fields import format_latency
from rinp.model.ledger import BULK, SLACK
from rinp.model.network import POOLED, ComputeHost
from rinp.model.protection import Ways
from rinp.model.resources import Pool
from rinp.model.route import Arc, Detour, Route
from rinp.model.traffic import Step
from rinp.online.request import backwards
from rinp.pipeline.fabric import Fabric

Json = dict[str, Any]
Pace = Callable[[Iterable[Json]], Iterable[Json]]
"""Passes items on, and may let the controller run between them."""

_LOAD_GROWTH = 1.1
"""A plan leaves room for this much of a host's background, so that it still fits once it is solved."""


class Listed(NamedTuple):
    """A flow as the solver was told of it."""

    flow: Flow
    revision: int
    routes: tuple[Route, ...]

    @property
    def is_current(self) -> bool:
        return self.flow.state != "ended" and (self.flow.revision, self.flow.routes) == (self.revision, self.routes)


class Snapshot:
    """The links and compute hosts that are up and not drained, and the traffic that they could carry.

    Taking it is quick, and its flows can then be listed a few at a time while the controller runs on.
    """

    def __init__(self, config: Config, fabric: Fabric, router: Router, flows: Flows, bulk: BulkClasses) -> None:
        self._config, self._fabric, self._router = config, fabric, router
        self._flows = list(flows.by_id.values())
        self._hosts = [host for name, host in router.hosts.items() if name not in router.avoided]
        self._host_names = {host.name for host in self._hosts}
        self._links: list[Json] = []
        self._planned: dict[Arc, Arc] = {}
        """A scenario numbers only the lanes that it has."""
        self._list_links()
        self._live = {planned: live for live, planned in self._planned.items()}
        self._renumbered = any(live != planned for live, planned in self._planned.items())
        ledger = router.ledger
        self._bulk, self._bulk_loads = bulk, ledger.background_of(BULK)
        self._unlisted = np.maximum(ledger.background - self._bulk_loads, 0)
        self._background = {arc: float(self._unlisted[ledger.numbers[arc]]) for arc in self._planned}
        self.parts: dict[str, Part] = {}
        """The parts of bulk classes that have been listed."""
        self.routes: dict[str, Listed] = {}
        """The flows that have been listed."""

    def network(self, less_background: bool = False) -> Json:
        """A scenario without demands. With `less_background`, hosts lack the room that new flows cannot have."""
        known = self._config.scenario.switches
        switches = {
            name: {"dpid": dpid, "position": known[name].position if name in known else None}
            for name, dpid in self._fabric.dpids.items()
        }
        hosts = map(self._less_background, self._hosts) if less_background else self._hosts
        compute = [host.model_dump(mode="json", exclude_defaults=True) for host in hosts]
        functions = self._config.scenario.functions.items()
        services = {name: {"address": function.address} for name, function in functions if function.address}
        return {"version": 1, "switches": switches, "links": self._links, "compute": compute, "functions": services}

    def scenario(self, pace: Pace = iter) -> Json:
        """Everything, with each flow as a demand at its declared rate."""
        scenario = self._config.scenario.model_dump(mode="json", exclude_defaults=True, exclude={"demands", "links"})
        taken = {value for host in self._hosts for value in (host.name, host.ip)}
        hosts = [host for host in scenario.get("hosts", []) if host["at"] in self._fabric.dpids]
        hosts = [host for host in hosts if host["name"] not in taken and host.get("ip", "") not in taken]
        standing = self._config.demands
        demands = [
            standing[name].model_dump(mode="json", exclude_defaults=True)
            if name in standing and name == demand_label(name)
            else item["demand"]
            for item in pace(self.items())
            if item["role"] != "background" and (name := item["demand"]["name"])
        ]
        functions = scenario.get("functions", {})
        return scenario | self.network() | {"hosts": hosts, "functions": functions, "demands": demands}

    def items(self) -> Iterator[Json]:
        """Each piece of traffic: its demand, measured rate and routes, and what a plan may do with it."""
        for flow in self._flows:
            if (
                flow.state != "ended"
                and self._joins(flow.spec.source, flow.spec.target)
                and self._is_on(flow.all_routes)
                and (flow.spec.max_latency is None or not self._router.fault(flow.all_routes, flow.spec.max_latency))
            ):
                self.routes[flow.label] = Listed(flow, flow.revision, flow.routes)
                yield self._item(flow, flow.label, flow.spec.source, flow.spec.target, flow.steps, flow.routes)
                if flow.reply:
                    steps = _reply_steps(flow.spec, flow.steps)
                    reply = replace(flow.reply, stops=flow.reply.stops[bool(flow.spec.ending) :])
                    yield self._item(flow, f"{flow.label} replies", flow.spec.target, flow.spec.source, steps, [reply])
        for part in parts(self._bulk):
            if self._joins(*_ends(part)) and self._is_on(part.routes):
                yield self._part_item(part)
        for demand in list(self._config.demands.values()):
            if not demand.match and self._joins(demand.source, demand.target):
                data = demand.model_dump(mode="json", exclude_defaults=True) | {"name": demand_label(demand.name)}
                yield {"demand": data, "rate": demand.rate, "routes": [], "role": "forecast"}
        for live, rate in self._background.items():
            if rate:
                arc, name = self._planned[live], f"unclassified on {live}"
                route = Route(name, 1.0, arc[:2], (), (arc.lane,) if arc.lane else ())
                data = {"name": name, "from": arc.source, "to": arc.target, "rate": 0}
                yield {"demand": data, "rate": rate, "routes": [route.to_dict()], "role": "background"}

    def offered(self, refused: Iterable[Spec]) -> Iterator[Json]:
        """Every flow and these refused ones, each with its whole chain and with no regard to its route."""
        flows = ((flow.spec, flow.expected_rate, bool(flow.routes)) for flow in self._flows if flow.state != "ended")
        for number, (spec, rate, carried) in enumerate(chain(flows, ((each, each.rate, False) for each in refused))):
            if spec.source in self._fabric.dpids and spec.target in self._fabric.dpids:
                demand = _demand(str(number), spec.source, spec.target, spec.chain, spec)
                yield {"demand": demand, "rate": rate, "carried": carried}
                if spec.symmetric:
                    replies = _demand(
                        f"{number} replies", spec.target, spec.source, _reply_steps(spec, spec.chain), spec
                    )
                    yield {"demand": replies, "rate": spec.rate, "carried": carried}
        for part in parts(self._bulk):
            if self._joins(*_ends(part)):
                yield {"demand": _part_demand(part), "rate": part.rate, "carried": True}

    def live_route(self, planned: Route) -> Route:
        return _relane(planned, self._live) if self._renumbered else planned

    def live_detours(self, planned: Iterable[Detour]) -> Ways:
        return {self._live[detour.around]: [self._live[hop] for hop in detour.arcs()] for detour in planned}

    def _item(
        self, flow: Flow, name: str, source: str, target: str, steps: Sequence[Step], routes: Sequence[Route]
    ) -> Json:
        demand = self._config.demands.get(flow.spec.name or "") if flow.spec.origin == "demand" else None
        pinned = self._router.pins(flow) is not None
        if flow.spec.ending == "service" and name == flow.label and routes:
            role = "pinned"
        elif flow.spec.symmetric or flow.bypassed or self._router.compute_ends(flow) or (pinned and len(routes) != 1):
            role = "fixed"
        else:
            role = "pinned" if pinned else "splittable" if demand and demand.split != 1 else "single"
        planned = [_relane(route, self._planned) if self._renumbered else route for route in routes]
        return {
            "demand": _demand(name, source, target, steps, flow.spec),
            "rate": flow.expected_rate if name == flow.label else flow.spec.rate,
            "routes": [route.to_dict() | {"demand": name} for route in planned],
            "role": role,
        }

    def _part_item(self, part: Part) -> Json:
        demand = _part_demand(part)
        self.parts[demand["name"]] = part
        planned = [_relane(route, self._planned) if self._renumbered else route for route in part.routes]
        routes = [route.to_dict() | {"demand": demand["name"]} for route in planned]
        return {
            "demand": demand,
            "rate": part.rate,
            "routes": routes,
            "role": "bulk" if part.is_larger else "background",
        }

    def _less_background(self, host: ComputeHost) -> ComputeHost:
        """A pool keeps what is reserved of it, so a plan never has to move a flow for a measurement.

        It keeps most of its bulk work too, which may be what has made its host busy.
        """
        ledger, sizes = self._router.ledger, {}
        for pool, size in host.pools().items():
            number = ledger.numbers[Pool(host.name, pool)]
            kept = ledger.reserved[number] * (1 + SLACK) + min(self._bulk_loads[number], size) * FREE
            left = max(size - self._unlisted[number] * _LOAD_GROWTH, kept)
            sizes[pool] = float(min(size, left))
        if sizes == host.pools():
            return host
        capacity = sizes if isinstance(host.capacity, dict) else sizes[POOLED]
        return host.model_copy(update={"capacity": capacity, "max_utilization": 1.0})

    def _joins(self, source: str, target: str) -> bool:
        return source in self._fabric.dpids and target in self._fabric.dpids and target not in self._router.no_transit

    def _is_on(self, routes: Sequence[Route]) -> bool:
        names = self._host_names
        return all(
            all(arc in self._planned for arc in route.arcs()) and all(stop.compute in names for stop in route.stops)
            for route in routes
        )

    def _list_links(self) -> None:
        router, lanes = self._router, Counter[tuple[str, str]]()
        usable = {
            arc: {"capacity": self._fabric.graph.edges[arc]["capacity"]}
            | _latency("latency", router.admission.latencies.get(arc))
            for arc in self._fabric.ports
            if arc not in router.avoided and arc.target not in router.no_transit
        }
        for arc, figures in usable.items():
            if arc not in self._planned:
                back = Arc(arc.target, arc.source, arc.lane)
                both = usable.get(back) == figures
                self._links.append({"from": arc.source, "to": arc.target, **figures, "directed": not both})
                for each in [arc, back] if both else [arc]:
                    self._planned[each] = each._replace(lane=lanes[each[:2]])
                    lanes[each[:2]] += 1


def _demand(name: str, source: str, target: str, steps: Sequence[Step], spec: Spec) -> Json:
    asked = {"name": name, "from": source, "to": target, "rate": spec.rate, "chain": _steps(steps)}
    return asked | _latency("max_latency", spec.max_latency)


def _reply_steps(spec: Spec, steps: Sequence[Step]) -> tuple[Step, ...]:
    """Replies start at the host where their flow ends, so that is no step of theirs."""
    return backwards(steps[:-1] if spec.ending else steps)


def _ends(part: Part) -> tuple[str, str]:
    if part.bulk.service:
        return part.pair[0], part.pair[0]
    return part.pair[::-1] if part.is_reply else part.pair


def _part_demand(part: Part) -> Json:
    (source, target), name = _ends(part), label(part.traffic, part.pair) + " replies" * part.is_reply
    return {"name": name, "from": source, "to": target, "rate": part.rate, "chain": _steps(part.chain)}


def _steps(steps: Sequence[Step]) -> list[Json]:
    """The switches can neither share a step between hosts nor reorder a chain."""
    return [{"function": step.function, "work": step.work, "scale": step.scale} for step in steps]


def _latency(key: str, milliseconds: float | None) -> Json:
    return {} if milliseconds is None else {key: format_latency(milliseconds)}


def _relane(route: Route, arcs: Mapping[Arc, Arc]) -> Route:
    lanes = tuple(arcs[arc].lane for arc in route.arcs())
    return replace(route, lanes=lanes if any(lanes) else ())
