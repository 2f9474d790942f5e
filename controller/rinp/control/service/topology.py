"""The network as it has been discovered, and its load."""

from pydantic import Field
from pydantic_core import to_json

from rinp.control.controller import Controller
from rinp.control.discovery.compute import ComputeStatus
from rinp.control.discovery.topology import link_states
from rinp.control.service.answer import Answer
from rinp.control.service.confirmed import is_compute_confirmed, is_link_confirmed
from rinp.control.service.part import Part
from rinp.control.service.plan_views import DetourView
from rinp.control.service.prices import PriceList
from rinp.control.state.config import Drain
from rinp.model import addresses
from rinp.model.network import POOLED
from rinp.model.resources import Pool
from rinp.model.route import Detour
from rinp.pipeline.macs import mac_to_text
from rinp.pipeline.rules import TAGGED
from rinp.pipeline.selector import ip_of, vlan_of


class SwitchState(Answer):
    name: str
    dpid: int
    position: tuple[float, float] | None
    connected: bool
    """A switch that loses its connection stays listed for a moment, as it may be forwarding still."""
    drained: bool


class LinkState(Answer):
    """One direction of a link. Rates are Mbit/s."""

    source: str = Field(serialization_alias="from")
    target: str = Field(serialization_alias="to")
    lane: int
    """Which of several parallel links it is."""
    port: int
    """On the switch `from`."""
    capacity: float
    latency_ms: float | None
    """From the scenario."""
    mtu: int | None
    """As measured; null until it has been."""
    reserved: float
    unclassified: float
    """Measured traffic that nobody reserved."""
    measured: float | None
    """All that the port sends."""
    unreserved_limit: float | None
    """What its meter lets unreserved traffic send; null if it has none."""
    price: float
    """Per Mbit/s, in the current time slot."""
    up: bool
    confirmed: bool
    """False after a restart, until both its switches have connected. Until then it is not shown as up."""
    drained: bool


class HostState(Answer):
    ip: str
    at: str
    port: int
    mac: str
    vlan: int | None
    name: str | None
    """From the scenario."""


class PoolState(Answer):
    function: str | None
    """Null for the one pool that all of a host's functions share."""
    capacity: float
    reserved: float
    unbooked: float
    """Measured load that no flow reserved."""
    price: float


class ComputeState(Answer):
    name: str
    at: str
    ip: str | None
    ports: tuple[int, int] | None
    """Those of an inline appliance: where packets go in, and where they come out."""
    capacity: float
    """The usable work of all its pools."""
    reserved: float
    load: float | None
    """As its agent reports it, smoothed, and as a share of its capacity. Null if it is not known."""
    busy: bool
    """Whether its load is so high that it gets no new flows."""
    pools: list[PoolState]
    functions: list[str] | None
    """Null if it offers all."""
    up: bool
    confirmed: bool
    """False after a restart, until its switch has connected. Until then it is not shown as up."""
    fault: str | None
    """Why it is down."""
    drained: bool
    declared: bool
    """False if only its agent announces it."""


class InstanceState(Answer):
    name: str
    """Of the compute host."""
    fault: str | None
    """Why the service is down there."""


class ServiceState(Answer):
    function: str
    address: str
    hosts: list[InstanceState]
    """Those that offer it."""


class DetourState(DetourView):
    planned: bool
    """Whether a plan chose it in place of the shortest one."""


class Topology(Answer):
    switches: list[SwitchState]
    """Those that are present."""
    links: list[LinkState]
    hosts: list[HostState]
    """Every address that has been located, except those of compute hosts."""
    compute: list[ComputeState]
    services: list[ServiceState]
    absent: list[SwitchState]
    """Switches that are in the scenario or were seen before, and are not there now."""
    detours: list[DetourState] | None
    """With `protect`: those in force, one for each direction of each link that has a way round."""


class TopologyService(Part):
    def get(self) -> Topology:
        controller, prices, in_turns = self._controller, PriceList(self._controller), self._waiting.in_turns
        present = [dpid for dpid, switch in controller.links.switches.items() if switch.present]
        absent = {*controller.config.dpids.values(), *controller.links.switches}.difference(present)
        compute = list(controller.compute.by_name.values())
        return Topology(
            switches=[_switch(controller, dpid) for dpid in in_turns(sorted(present))],
            absent=[_switch(controller, dpid) for dpid in in_turns(sorted(absent))],
            compute=[_compute(controller, status, prices) for status in in_turns(compute)],
            services=[_service(controller, *each) for each in controller.config.services.items()],
            links=self._links(prices),
            hosts=self._hosts(),
            detours=self._detours() if controller.config.settings.protect else None,
        )

    def scenario_json(self) -> str:
        """The live state as a scenario, with a line for each demand."""
        scenario = self._operations.export(self._waiting.in_turns)
        demands, lines = scenario.pop("demands"), []
        for _ in self._waiting.in_turns(range(len(demands))):
            lines.append(to_json(demands.pop()))  # Freeing them all at once would take as long as a turn may.
        text = b",\n".join(reversed(lines)).decode()
        return f'{to_json(scenario).decode()[:-1]},"demands":[\n{text}]}}'

    def _links(self, prices: PriceList) -> list[LinkState]:
        """A link counts as up once flows can take it, which is a moment after it is heard."""
        controller = self._controller
        ledger, usable = controller.router.ledger, controller.compiled.fabric.ports
        return [
            LinkState(
                source=link.arc.source,
                target=link.arc.target,
                lane=link.arc.lane,
                port=link.start[1],
                capacity=link.capacity,
                latency_ms=controller.latencies.by_arc.get(link.arc),
                mtu=controller.sizes.mtus.get(link.start),
                reserved=ledger.held(link.arc),
                unclassified=ledger.background[ledger.numbers[link.arc]] if link.arc in usable else 0.0,
                measured=controller.counters.measured(link.arc),
                unreserved_limit=controller.shares.limit(link.start),
                price=prices.of(link.arc),
                up=link.up and link.arc in usable and is_link_confirmed(controller, link),
                confirmed=is_link_confirmed(controller, link),
                drained=link.drained,
            )
            for link in self._waiting.in_turns(list(link_states(controller.config, controller.links)))
        ]

    def _detours(self) -> list[DetourState]:
        fabric = self._controller.compiled.fabric
        planned, detours = fabric.planned, self._waiting.in_turns(list(fabric.detours.items()))
        return [DetourState(**Detour.of(arc, hops).to_dict(), planned=arc in planned) for arc, hops in detours]

    def _hosts(self) -> list[HostState]:
        controller = self._controller
        names = {(host.ip, host.vlan or None): host.name for host in controller.config.scenario.hosts}
        compute_addresses = {ip for status in controller.compute.by_name.values() for ip in status.addresses}
        places = sorted(
            (ip, known.place) for ip, known in controller.hosts.known.items() if ip not in compute_addresses
        )
        return [
            HostState(
                ip=(address := addresses.to_text(ip_of(key))),
                at=controller.config.name_of(place.dpid),
                port=place.port,
                mac=mac_to_text(place.mac),
                vlan=(vlan := vlan_of(key) ^ TAGGED if vlan_of(key) else None),
                name=names.get((address, vlan)),
            )
            for key, place in self._waiting.in_turns(places)
        ]


def _switch(controller: Controller, dpid: int) -> SwitchState:
    config, name = controller.config, controller.config.name_of(dpid)
    declared = config.scenario.switches.get(name)
    return SwitchState(
        name=name,
        dpid=dpid,
        position=declared.position if declared else None,
        connected=controller.installer.channel(dpid) is not None,
        drained=Drain("switch", name) in config.drains,
    )


def _service(controller: Controller, address: int, function: str) -> ServiceState:
    hosts = [
        InstanceState(name=name, fault=status.fault or controller.services.faults.get((name, function)))
        for name, status in controller.compute.by_name.items()
        if status.host.can_end(function)
    ]
    return ServiceState(function=function, address=addresses.to_text(address), hosts=hosts)


def _compute(controller: Controller, status: ComputeStatus, prices: PriceList) -> ComputeState:
    host, estimate = status.host, controller.loads.estimates.get(status.host.name)
    pools = [
        PoolState(
            function=None if pool == POOLED else pool,
            capacity=size,
            reserved=controller.router.ledger.held(Pool(host.name, pool)),
            unbooked=controller.loads.unbooked(host, pool),
            price=prices.of(Pool(host.name, pool)),
        )
        for pool, size in host.pools().items()
    ]
    functions = host.capacity if isinstance(host.capacity, dict) else host.functions
    confirmed = is_compute_confirmed(controller, status)
    up = confirmed and status.up and host.name in controller.router.hosts
    waits_for = "it has only just been found" if confirmed else "its switch has not connected since the start"
    return ComputeState(
        name=host.name,
        at=host.at,
        ip=host.ip,
        ports=host.ports,
        capacity=sum(pool.capacity for pool in pools),
        reserved=sum(pool.reserved for pool in pools),
        load=estimate.load if estimate else None,
        busy=bool(estimate and estimate.is_busy),
        pools=pools,
        functions=None if functions is None else list(functions),
        up=up,
        confirmed=confirmed,
        fault=None if up else status.fault or waits_for,
        drained=Drain("compute", host.name) in controller.config.drains,
        declared=status.declared,
    )
