"""The numbers that metrics are made of."""

from collections import Counter
from typing import NamedTuple, get_args

from rinp.control.discovery.topology import link_states
from rinp.control.flows.flow import State
from rinp.control.service.confirmed import is_compute_confirmed, is_link_confirmed
from rinp.control.service.part import Part
from rinp.model.resources import Pool
from rinp.model.route import Arc


class LinkReading(NamedTuple):
    """Rates are Mbit/s."""

    arc: Arc
    up: bool
    capacity: float
    reserved: float
    measured: float | None


class ComputeReading(NamedTuple):
    name: str
    up: bool
    load: float | None
    pools: dict[str, tuple[float, float, float]]
    """The capacity of each, what is reserved of it, and its unbooked load."""


class Totals(NamedTuple):
    flows: dict[str, int]
    """By state."""
    edge_drops: dict[str, int]
    """Packets, by reason."""
    switches: int
    hosts: int
    drains: int
    store_up: bool
    delay: float | None
    plan_delay: float | None
    plan_gap: float | None


class ReadingService(Part):
    def links(self) -> list[LinkReading]:
        controller = self._controller
        held, measured = controller.router.ledger.held, controller.counters.measured
        return [
            LinkReading(
                link.arc,
                link.up and is_link_confirmed(controller, link),
                link.capacity,
                held(link.arc),
                measured(link.arc),
            )
            for link in self._waiting.in_turns(list(link_states(controller.config, controller.links)))
        ]

    def compute(self) -> list[ComputeReading]:
        held, loads = self._controller.router.ledger.held, self._controller.loads
        return [
            ComputeReading(
                name,
                status.up and is_compute_confirmed(self._controller, status),
                loads.estimates[name].load if name in loads.estimates else None,
                {
                    pool: (size, held(Pool(name, pool)), loads.unbooked(status.host, pool))
                    for pool, size in status.host.pools().items()
                },
            )
            for name, status in self._waiting.in_turns(list(self._controller.compute.by_name.items()))
        ]

    def totals(self) -> Totals:
        controller = self._controller
        states = Counter(flow.state for flow in controller.flows.by_id.values())
        plan = controller.plans.latest.result["plan"] if controller.plans.latest else {}
        return Totals(
            flows={state: states[state] for state in get_args(State) if state != "ended"},
            edge_drops=dict(controller.counters.dropped),
            switches=len(controller.compiled.fabric.dpids),
            hosts=len(controller.hosts.known),
            drains=len(controller.config.drains),
            store_up=controller.store_error is None,
            delay=controller.router.delay(),
            plan_delay=plan.get("delay"),
            plan_gap=plan.get("gap"),
        )
