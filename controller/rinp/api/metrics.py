"""Prometheus metrics. Labels name links, hosts and reasons, and never a flow."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rinp.api.histogram import Histogram
from rinp.control.service.events import Event
from rinp.control.service.readings import Totals
from rinp.control.service.roles import Node, Role
from rinp.control.service.service import Service
from rinp.model.network import POOLED

_BITS = 1e6
_QUICK = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5)
_SLOW = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100)

_COUNTED = {
    "flow-admitted": ("admissions", "Flows that were admitted.", None),
    "flow-refused": ("refusals", "Flows that were refused.", "cause"),
    "flow-moved": ("reroutes", "Times that a flow took a new route, after a fault, a drain or a plan.", None),
    "flow-failed": ("flow_failures", "Times that a flow lost its route and found no other.", None),
    "flow-bypassed": ("flow_bypasses", "Times that a flow failed open.", None),
    "switch-error": ("switch_errors", "Error messages from switches.", None),
    "drift": ("drifts", "Audits that found missing, wrong or alien rules.", None),
    "plan-applied": ("plans_applied", "Plans that were applied.", None),
    "plan-failed": ("plan_failures", "Plans whose solver crashed or hung.", None),
    "packet-dropped": ("controller_drops", "Packets that reached the controller and were dropped.", "reason"),
}
"""For each kind of event: its counter's name and help, and the datum that is the label `reason`."""
_USUAL_CAUSES = ("price", "link-full", "compute-full", "no-path", "no-function", "no-host")


class LoopTiming(NamedTuple):
    """What the event loop measures of itself, in seconds."""

    lag_listeners: list[Callable[[float], None]]
    """Told how late each tick is."""
    longest_stall: Callable[[], float]


class Metrics(Collector):
    """Events are only tallied. The state is read when it is scraped."""

    def __init__(self, node: Node, timing: LoopTiming) -> None:
        self._node, self._longest_stall = node, timing.longest_stall
        self._tallies: dict[str, Counter[str]] = {kind: Counter() for kind in _COUNTED}
        # A series that starts at zero lets rate() see the first refusal.
        self._tallies["flow-refused"].update(dict.fromkeys(_USUAL_CAUSES, 0))
        self._registry = registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(namespace="rinp", registry=registry)

        def histogram(name: str, text: str, buckets: tuple[float, ...]) -> Histogram:
            registry.register(made := Histogram(f"rinp_{name}_seconds", text, buckets))
            return made

        self._setup = histogram("flow_setup", "From a flow's request to the switches' confirmation.", _QUICK)
        self._solve = histogram("plan_solve", "The solver's time for a plan.", _SLOW)
        timing.lag_listeners.append(histogram("event_loop_lag", "How late each tick of the loop is.", _QUICK).observe)
        node.service_listeners.append(self._use)
        self._use(node.service)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        """A standby leaves the network to the leader, so that a sum over all controllers counts it once."""
        service, role = self._node.service, self._node.role()
        totals = service.readings.totals() if service else None
        store_up = role.failure is None and (totals is None or totals.store_up)
        own = [*self._counters(), *_own_state(role, store_up, self._longest_stall())]
        if service is None or totals is None:
            return iter(own)
        network = [*self._links(service), *self._compute(service), *self._advice(service), *_state(totals)]
        return service.waiting.in_turns([*own, *network])

    def _use(self, service: Service | None) -> None:
        if service:
            service.events.listen(self._count)

    def _count(self, event: Event) -> None:
        if counted := _COUNTED.get(event.kind):
            self._tallies[event.kind][event.data[counted[2]] if counted[2] else ""] += 1
        elif event.kind == "flow-active" and event.data["setup"] is not None:
            self._setup.observe(event.data["setup"])
        elif event.kind == "plan" and not event.data["what_if"]:
            self._solve.observe(event.data["seconds"])

    def _counters(self) -> Iterator[Metric]:
        for kind, (name, text, datum) in _COUNTED.items():
            tally = self._tallies[kind]
            yield _by_reason(name, text, tally) if datum else CounterMetricFamily(f"rinp_{name}", text, tally[""])

    def _links(self, service: Service) -> list[Metric]:
        labels = ["from", "to", "lane"]
        up = _gauge("link_up", "Whether a link is up.", labels)
        capacity = _gauge("link_capacity_bits_per_second", "A link's capacity.", labels)
        reserved = _gauge("link_reserved_bits_per_second", "What flows have reserved of a link.", labels)
        measured = _gauge("link_measured_bits_per_second", "What a link's port sends.", labels)
        for link in service.waiting.in_turns(service.readings.links()):
            names = [str(part) for part in link.arc]
            up.add_metric(names, link.up)
            capacity.add_metric(names, link.capacity * _BITS)
            reserved.add_metric(names, link.reserved * _BITS)
            if link.measured is not None:
                measured.add_metric(names, link.measured * _BITS)
        return [up, capacity, reserved, measured]

    def _compute(self, service: Service) -> list[Metric]:
        up = _gauge("compute_up", "Whether a compute host is up.", ["compute"])
        capacity = _gauge("compute_capacity", "The usable work of a compute host's pool.", ["compute", "pool"])
        reserved = _gauge("compute_reserved", "The work that flows have reserved of a pool.", ["compute", "pool"])
        unbooked = _gauge("compute_unbooked", "A pool's measured load that no flow reserved.", ["compute", "pool"])
        load = _gauge("compute_load_ratio", "A compute host's load, as its agent reports it, smoothed.", ["compute"])
        for name, is_up, share, pools in service.waiting.in_turns(service.readings.compute()):
            up.add_metric([name], is_up)
            if share is not None:
                load.add_metric([name], share)
            for pool, (size, held, other) in pools.items():
                capacity.add_metric([name, pool], size)
                reserved.add_metric([name, pool], held)
                unbooked.add_metric([name, pool], other)
        return [up, capacity, reserved, unbooked, load]

    def _advice(self, service: Service) -> list[Metric]:
        view, labels = service.provisioning.get(), ["compute", "pool"]
        capacity = _gauge("compute_recommended_capacity", "The capacity that a pool should have.", labels)
        time = _gauge("provisioning_timestamp_seconds", "When the traffic was taken for that advice.", [])
        traffic = _gauge("provisioning_bits_per_second", "The traffic that the advice is for.", ["state"])
        for pool in service.waiting.in_turns(view.items):
            if pool.recommended is not None:
                capacity.add_metric([pool.compute, pool.function or POOLED], pool.recommended)
        if view.time is not None:
            time.add_metric([], view.time)
            for state in "carried", "refused", "unserved":
                traffic.add_metric([state], getattr(view, state) * _BITS)
        return [capacity, time, traffic]


def _own_state(role: Role, store_up: bool, longest_stall: float) -> Iterator[Metric]:
    for name, text, value in [
        ("leader", "Whether this controller leads.", role.name == "leader"),
        ("standby_lag_seconds", "How far this controller is behind the state; 0 on the leader.", role.lag),
        ("controllers", "Controllers that share the state.", max(len(role.controllers), 1)),
        ("store_up", "Whether the state can be written.", store_up),
        ("longest_stall_seconds", "The longest stall of the event loop since the start.", longest_stall),
    ]:
        yield GaugeMetricFamily(f"rinp_{name}", text, value)


def _state(totals: Totals) -> Iterator[Metric]:
    yield _by_reason("edge_drops", "Packets that switches dropped at the edge.", totals.edge_drops)
    flows = _gauge("flows", "The flows that the controller holds.", ["state"])
    for state, count in totals.flows.items():
        flows.add_metric([state], count)
    yield flows
    for name, text, value in [
        ("switches", "Switches in the topology.", totals.switches),
        ("hosts", "Addresses that have been located.", totals.hosts),
        ("drains", "Links, switches and compute hosts that are drained.", totals.drains),
        ("delay", "The sum of f / (C - f) over links, for what is reserved.", totals.delay),
        ("plan_delay", "The delay of the latest plan.", totals.plan_delay),
        ("plan_gap", "How far the latest plan can be from the optimum, as a share.", totals.plan_gap),
    ]:
        yield GaugeMetricFamily(f"rinp_{name}", text, float("nan") if value is None else value)


def _gauge(name: str, text: str, labels: list[str]) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"rinp_{name}", text, labels=labels)


def _by_reason(name: str, text: str, tally: Mapping[str, int]) -> Metric:
    family = CounterMetricFamily(f"rinp_{name}", text, labels=["reason"])
    for reason, count in sorted(tally.items()):
        family.add_metric([reason], count)
    return family
