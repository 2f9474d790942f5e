"""What an operator can ask of the controller. A change is on disk before anything else happens."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from rinp.control.controller import Controller
from rinp.control.discovery.topology import link_states
from rinp.control.flows.flow import Flow, Spec, demand_label
from rinp.control.flows.refusals import Refused, no_host
from rinp.control.planning.plans import PlanRecord
from rinp.control.planning.snapshot import Json, Pace, Snapshot
from rinp.control.service.errors import ConflictError
from rinp.control.service.idempotency import RequestKeys
from rinp.control.service.tables import EntryPace, tables_for
from rinp.control.state.config import Drain
from rinp.control.state.store import StoreError
from rinp.model.addresses import is_single
from rinp.model.endings import not_reservable
from rinp.model.errors import InputError, suggest
from rinp.model.network import ComputeHost, Host, port_clashes
from rinp.model.traffic import Demand, Match, Step
from rinp.online import Offer, Refusal
from rinp.pipeline.macs import CONTROLLER_MAC
from rinp.pipeline.selector import Selector, key_of
from rinp.pipeline.trace import Trace, Tracer


@dataclass(frozen=True, slots=True)
class Reservation:
    match: Match
    rate: float
    duration: float
    chain: Sequence[Step] = ()
    source: str | None = None
    """The ingress switch. It is needed if `match.src` is not one host's address; likewise `target`."""
    target: str | None = None
    key: str | None = None
    """While the flow exists, a request with the same key gives that flow."""
    max_latency: float | None = None
    """Milliseconds."""
    priority: int = 0


class Operations:
    """Raises InputError for a request that is wrong, ConflictError, and StoreError if a change cannot be saved."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._config = controller, controller.config
        self._keys = RequestKeys(controller.events, controller.flows)

    def locate(self, match: Match, then: Callable[[], None]) -> None:
        """Look for the hosts of a match, and call `then` when that is over. Do this before a reservation or a trace."""
        selector, hosts = Selector.of(match), self._controller.hosts
        ends = (selector.src, selector.src_mask), (selector.dst, selector.dst_mask)
        keys = {
            hosts.key(ip, selector.vlan) for ip, mask in ends if is_single(mask) and ip not in self._config.services
        }
        left = set(keys)

        def found(key: int) -> None:
            left.remove(key)
            if not left:
                then()

        for key in keys:
            hosts.find(key, partial(found, key))
        if not keys:
            then()

    def dry_run(self, request: Reservation) -> Offer | Refusal:
        spec = self._spec_for(request)
        return spec if isinstance(spec, Refusal) else self._controller.flows.consider(spec)

    def reserve(self, request: Reservation) -> Flow | Refusal:
        """The flow is still being installed: see `Flow.when_settled`."""
        selector = Selector.of(request.match)
        if earlier := self._keys.flow(request.key):
            made = earlier.spec
            ends = request.source or made.source, request.target or made.target
            asked = (
                selector,
                request.rate,
                request.duration,
                tuple(request.chain),
                *ends,
                request.max_latency,
                request.priority,
            )
            if asked != (
                made.selector,
                made.rate,
                made.duration,
                made.chain,
                made.source,
                made.target,
                made.max_latency,
                made.priority,
            ):
                raise InputError(f"this idempotency key was used for another request, which made flow {earlier.id}")
            return earlier
        spec = self._spec_for(request)
        with self.storing():
            flow = spec if isinstance(spec, Refusal) else self._controller.flows.admit(spec)
        if isinstance(flow, Refusal):
            source, target = (None, None) if isinstance(spec, Refusal) else (spec.source, spec.target)
            now = self._controller.clock.now()
            self._controller.refusals.record(Refused(now, selector, None, source, target, request.rate, flow))
        return flow

    def release(self, flow: Flow) -> None:
        if flow.spec.origin == "demand":
            raise ConflictError(f"flow {flow.id} carries the standing demand {flow.label}; remove the demand instead")
        with self.storing():
            self._controller.store.write({("flow", flow.id): None})
        self._controller.flows.end(flow, "it was released")

    def put_compute(self, host: ComputeHost) -> None:
        self._require_switch(host.at)
        others: list[Host | ComputeHost] = [*self._config.scenario.hosts, *self._config.compute.values()]
        for other in others:
            if other.name == host.name and not isinstance(other, ComputeHost):
                raise ConflictError(f"{host.name} is already the name of a host")
            if host.ip and other.ip == host.ip and other.name != host.name:
                raise ConflictError(f"{host.ip} is already the address of {other.name}")
        for box, text in port_clashes([*(other for other in others if other.name != host.name), host]):
            if box is host or host.port in box.switch_ports:
                raise ConflictError(text)
        with self.storing():
            self._config.edit("compute", host.name, host)
        self._reconfigure(f"compute host {host.name} was set")

    def remove_compute(self, name: str) -> None:
        if name not in self._config.compute:
            raise ConflictError(f"compute host {name} is announced by its agent; stop the agent, or drain it")
        with self.storing():
            self._config.edit("compute", name, None)
        self._reconfigure(f"compute host {name} was removed")

    def put_demand(self, demand: Demand) -> None:
        self._require_switch(demand.source)
        self._require_switch(demand.target)
        self._require_reservable(demand.chain if demand.match else ())
        spec = self._controller.demands.spec_of(demand)
        if spec and (conflict := self._controller.flows.conflict(spec, demand_label(demand.name))):
            raise ConflictError(conflict.detail)
        with self.storing():
            self._config.edit("demands", demand.name, demand)
        self._controller.demands.carry(demand.name)
        self._controller.journal.emit("config", f"demand {demand.name} was set")

    def remove_demand(self, name: str) -> None:
        with self.storing():
            self._config.edit("demands", name, None)
        self._controller.demands.carry(name)
        self._controller.journal.emit("config", f"demand {name} was removed")

    def drain(self, drain: Drain) -> None:
        """Start to move traffic off. It is over when `moving` is false. Flows that cannot move stay."""
        if drain.kind == "compute":
            _require("compute host", drain.name, list(self._controller.compute.by_name))
        else:
            self._require_switch(drain.name)
        if drain.other is not None:
            self._require_switch(drain.other)
            joined = {frozenset(link.arc[:2]) for link in link_states(self._config, self._controller.links)}
            if {drain.name, drain.other} not in joined:
                raise InputError(f"there is no link between {drain.name} and {drain.other}")
        with self.storing():
            self._config.set_drained(drain, True)
        self._reconfigure(f"{drain} is drained", "drain")

    def undrain(self, drain: Drain) -> None:
        with self.storing():
            self._config.set_drained(drain, False)
        self._reconfigure(f"{drain} is in service again", "undrain")

    @property
    def moving(self) -> bool:
        """Whether flows or the topology's rules are still on their way to new routes."""
        return (
            self._controller.compiler.is_busy
            or self._controller.reconciler.is_busy
            or self._controller.bulk.is_busy
            or self._controller.installer.is_moving
        )

    def request_plan(self) -> PlanRecord:
        with self.storing():
            return self._controller.plans.request(store_first=True)

    def apply(self, record: PlanRecord) -> None:
        """Apply a plan whatever it gains, if it still fits."""
        if record.what_if or record.state != "done" or record.applied:
            what = "a what-if" if record.what_if else "already applied" if record.applied else record.state
            raise ConflictError(f"plan {record.id} is {what}")
        with self.storing():
            obstacle = self._controller.plans.apply(record)
        if obstacle:
            raise ConflictError(f"plan {record.id} was not applied: {obstacle}")

    def export(self, pace: Pace = iter) -> Json:
        controller = self._controller
        parts = controller.compiled.fabric, controller.router, controller.flows, controller.bulk
        return Snapshot(self._config, *parts).scenario(pace)

    def trace(
        self, packet: Selector, ingress: str | None = None, bucket: int = 0, pace: EntryPace = iter, mac: int = 0
    ) -> Trace:
        """Follow a packet from its source host, or from a port for hosts on the switch `ingress`, to `mac`."""
        controller, place = self._controller, self._controller.hosts.place(key_of(packet.src, packet.vlan or 0))
        if ingress is not None:
            self._require_switch(ingress)
            dpid = self._controller.compiled.fabric.dpids.get(ingress, 0)
            edges = [end for end in controller.links.edge_ports([dpid]) if end not in controller.compute.on_port]
            if not edges:
                raise ConflictError(f"switch {ingress} has no port for hosts that is up")
            at = place[:2] if place and place.dpid == dpid else edges[0]
        elif place:
            at = place[:2]
        else:
            raise ConflictError(f"{no_host(packet.src)}; name the switch that the packet comes in at")
        wires = {
            (dpid, port): wire for dpid, each in controller.links.switches.items() for port, wire in each.wires.items()
        }
        peers = {end: wire.peer for end, wire in wires.items()}
        compute = {end: name for name, each in controller.compiled.fabric.compute.items() for end in each.ends}
        down = {end for end, wire in wires.items() if not wire.up}
        tables = tables_for(packet, controller.installer.mirrors, pace)
        return Tracer(tables, peers, compute, down, through=controller.compiled.fabric.through).trace(
            packet, at, bucket, eth_src=place.mac if place else 0, eth_dst=mac or CONTROLLER_MAC
        )

    @contextmanager
    def storing(self) -> Iterator[None]:
        """After a refused write, a record is queued unchanged: the store counts as failing until it takes that."""
        try:
            yield
        except StoreError:
            self._controller.store.put("controller", "dpids", self._config.dpids)
            raise

    def _spec_for(self, request: Reservation) -> Spec | Refusal:
        selector, ends = Selector.of(request.match), []
        self._require_reservable(request.chain)
        for named, ip, mask, field, end in [
            (request.source, selector.src, selector.src_mask, "src", "from"),
            (request.target, selector.dst, selector.dst_mask, "dst", "to"),
        ]:
            if named is not None:
                self._require_switch(named)
                ends.append(named)
            elif not is_single(mask):
                raise InputError(f"match.{field} is not one host's address, so give its switch as '{end}'")
            elif dpid := self._controller.hosts.switch_of(self._controller.hosts.key(ip, selector.vlan)):
                ends.append(self._config.name_of(dpid))
            else:
                return Refusal("no-host", no_host(ip))
        return Spec(
            origin="reservation",
            name=None,
            selector=selector,
            source=ends[0],
            target=ends[1],
            rate=request.rate,
            duration=request.duration,
            chain=tuple(request.chain),
            start=self._controller.clock.now(),
            follows_hosts=request.source is None and request.target is None,
            request_key=request.key,
            max_latency=request.max_latency,
            priority=request.priority,
        )

    def _require_reservable(self, chain: Sequence[Step]) -> None:
        if why := not_reservable(chain, self._config.scenario.functions):
            raise InputError(f"chain: {why}")

    def _require_switch(self, name: str) -> None:
        _require("switch", name, [*self._config.dpids, *map(self._config.name_of, self._controller.links.switches)])

    def _reconfigure(self, message: str, kind: str = "config") -> None:
        self._controller.compiler.start()
        self._controller.journal.emit(kind, message)


def _require(kind: str, name: str, known: Sequence[str]) -> None:
    if name not in known:
        raise InputError(f"unknown {kind} {name!r}{suggest(name, known)}")
