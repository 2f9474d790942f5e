"""Follows a packet through the rules that the switches hold."""

from functools import partial
from typing import Annotated, Any, Literal

from pydantic import Field

from rinp.control.controller import Controller
from rinp.control.flows.flow import Spec
from rinp.control.policy import notes
from rinp.control.policy.classes import Region
from rinp.control.policy.policy import Owner
from rinp.control.policy.standing import Standing
from rinp.control.service.answer import Answer
from rinp.control.service.errors import ConflictError
from rinp.control.service.flow_views import Legend
from rinp.control.service.operations import Reservation
from rinp.control.service.part import Part
from rinp.control.service.waiting import SEARCH_DEADLINE
from rinp.model import addresses
from rinp.model.errors import InputError
from rinp.model.fields import Address, Name
from rinp.model.traffic import WITH_PORTS, Match
from rinp.online import Offer, Refusal
from rinp.pipeline.cookies import Cookie
from rinp.pipeline.macs import CONTROLLER_MAC
from rinp.pipeline.rules import BUCKETS, CONTROLLER, EXACT, Rule, Table
from rinp.pipeline.selector import Selector, key_of, vlan_of
from rinp.pipeline.switching import table_name
from rinp.pipeline.text import WITHOUT_ARGUMENT, field_text
from rinp.pipeline.trace import Hop, Outcome, Trace

_SOME_PORT = 49152


class TraceQuery(Match):
    src: Address
    dst: Address
    ingress: Name | None = None
    """The switch that the packet comes in at. By default, where `src` is."""
    via: Address | None = None
    """The router that it is sent to. By default, that of its flow, or none."""
    bucket: Annotated[int, Field(ge=0, lt=BUCKETS)] = 0
    """Stands for the packet's hash where a demand or a bulk class is split. Its connection is taken to be new."""


class RuleView(Answer):
    table: str
    priority: int
    match: dict[str, int | str]
    actions: list[str]
    """A rule with none drops the packet."""


class HopView(Answer):
    switch: str
    in_port: int
    labels_in: list[int]
    """Top first."""
    rules: list[RuleView]
    out_port: int | None
    """Null if the packet is dropped here, or goes to the controller."""
    labels_out: list[int]
    compute: str | None
    """The compute host that it is handed to. The next hop is its return."""


class Owed(Answer):
    """What the policy says of the packet, whatever rules are installed."""

    by: Literal["class", "reservation", "demand"] | None = None
    """Null if nothing claims it, or it must be dropped."""
    name: str | None = None
    """Of the class or the demand, or `flow#ID`."""
    chain: tuple[str, ...] = ()
    """The functions that it must pass, in order."""
    refusal: str | None = None
    """The cause for which it must be dropped, as in the list of refusals."""
    text: str
    """The same in words."""


class TraceView(Answer):
    packet: dict[str, Any]
    """With what was left out filled in."""
    owed: Owed
    outcome: Outcome
    reason: str
    """Why it is dropped, or what the controller would do with it."""
    flow: int | None
    """The flow whose rules it meets."""
    hops: list[HopView]
    legend: dict[int, str]
    """What each label stands for."""


class TraceService(Part):
    def follow(self, query: TraceQuery) -> TraceView:
        self._waiting.for_call(partial(self._operations.locate, query), SEARCH_DEADLINE)
        controller, packet = self._controller, _packet(self._controller, Selector.of(query))
        if query.via:
            router = Match(dst=query.via, vlan=packet.to_match()["vlan"])
            self._waiting.for_call(partial(self._operations.locate, router), SEARCH_DEADLINE)
        mac = _next_hop(controller, packet, query.via)
        trace = self._operations.trace(packet, query.ingress, query.bucket, self._waiting.in_turns, mac)
        owner = controller.enforcer.policy.owner(packet, controller.config.name_of(trace.hops[0].dpid))
        cookies = (Cookie.parse(rule.cookie).flow for hop in trace.hops for rule in hop.rules)
        flow = next((number for number in cookies if number in controller.flows.by_id), None)
        if flow and (carried := controller.flows.by_id[flow]).spec.selector == packet:
            trace = trace.ending_at([carried.end_host])
        elif isinstance(owner, Region) and owner.ending and owner.traffic.carry == "bulk" and not owner.is_reply:
            hosts = controller.compiled.fabric.hosts
            trace = trace.ending_at([name for name, host in hosts.items() if host.can_end(owner.functions[-1])])
        reason = trace.reason
        if trace.outcome == "controller":
            reason = self._foresee(packet, trace, owner, mac)
        elif flow and trace.outcome == "dropped" and (cause := controller.flows.by_id[flow].reason):
            reason = f"flow {flow} has failed: {cause}"
        elif isinstance(owner, Region) and owner.traffic.carry == "bulk" and trace.outcome == "dropped":
            is_unrouted = trace.hops[-1].rules[-1].key.table == Table.PAIRS
            reason = f"the bulk class {owner.traffic.name} has no route through its chain" if is_unrouted else reason
        return TraceView(
            packet=packet.to_dict(),
            owed=_owed(controller, owner),
            outcome=trace.outcome,
            reason=reason,
            flow=flow,
            hops=[_hop(controller, hop) for hop in trace.hops],
            legend=Legend(controller).of(hop.labels_out for hop in trace.hops),
        )

    def _foresee(self, packet: Selector, trace: Trace, owner: Owner, mac: int) -> str:
        """What becomes of a packet that no rule decides on yet."""
        if not mac:
            return f"no host answers for {addresses.to_text(packet.dst)}, so the controller would drop it"
        if len(trace.hops) > 1 or not isinstance(owner, Region):
            return trace.reason
        if owner.ending:
            return self._foresee_ending(packet, trace, owner)
        if owner.traffic.carry == "bulk" and not _has_compute_end(self._controller, packet):
            return f"the controller would give the bulk class {owner.traffic.name} the rules for its VLAN and next hop"
        traffic, key = owner.traffic, packet.reversed() if owner.is_reply else packet
        station = self._controller.hosts.stations.places.get((packet.vlan or 0, mac))
        ends = [self._controller.config.name_of(each.dpid) if each else None for each in (trace.hops[0], station)]
        source, target = reversed(ends) if owner.is_reply else ends
        asked = Match(**key.to_match()), traffic.rate, traffic.duration, traffic.chain, source, target
        choice = self._operations.dry_run(
            Reservation(*asked, max_latency=traffic.max_latency, priority=traffic.priority)
        )
        return _opening(traffic.name, choice)

    def _foresee_ending(self, packet: Selector, trace: Trace, owner: Region) -> str:
        controller, traffic = self._controller, owner.traffic
        if owner.is_reply:
            return (
                f"replies of the class {traffic.name} only come from its {owner.functions[0]}, so it would be dropped"
            )
        source = controller.config.name_of(trace.hops[0].dpid)
        spec = Spec.of_class(owner, packet, source, source, controller.clock.now())
        return _opening(traffic.name, controller.flows.consider(spec))


def _opening(name: str, choice: Offer | Refusal) -> str:
    opening = f"it would open a flow of the class {name}"
    if isinstance(choice, Refusal):
        return f"{opening}, which has no route now: {choice.detail}"
    stops = "".join(f", with {stop.function} on {stop.compute}" for stop in choice.route.stops)
    return f"{opening}, which would now take {' > '.join(choice.route.path)}{stops}"


def _has_compute_end(controller: Controller, packet: Selector) -> bool:
    return any(packet.src in own or packet.dst in own for own in controller.compiled.fabric.compute_ports.values())


def _next_hop(controller: Controller, packet: Selector, router: str | None) -> int:
    """The MAC address that its sender would give it, or 0 if there is none."""
    flow, vlan = controller.flows.by_selector.get(packet), packet.vlan or 0
    if router is None and flow and flow.spec.macs:
        return flow.spec.macs.dst if packet == flow.spec.selector else flow.spec.macs.src
    if router is None and packet.dst in controller.config.services:
        return CONTROLLER_MAC
    place = controller.hosts.place(key_of(addresses.parse(router) if router else packet.dst, vlan))
    if router and place is None:
        raise ConflictError(f"no host answers for the router {router}")
    return place.mac if place else 0


def _packet(controller: Controller, asked: Selector) -> Selector:
    if asked.vlan is None:
        asked = asked._replace(vlan=vlan_of(controller.hosts.key(asked.src, None)))
    if asked.protocol not in WITH_PORTS:
        return asked._replace(protocol=1) if asked.protocol is None else asked
    if asked.dst_port is None:
        raise InputError("dst_port: is missing; a packet of this protocol has one")
    if asked.src_port is None:
        known = (each for each in reversed(controller.flows.by_selector) if each.src_port and each.overlaps(asked))
        return asked._replace(src_port=next((each.src_port for each in known), _SOME_PORT))
    return asked


def _owed(controller: Controller, owner: Owner) -> Owed:
    text = notes.owed(owner)
    if isinstance(owner, Region):
        return Owed(by="class", name=owner.traffic.name, chain=owner.functions, text=text)
    if isinstance(owner, Standing):
        is_demand = not owner.label.startswith("flow#")
        return Owed(by="demand" if is_demand else "reservation", name=owner.label, chain=owner.functions, text=text)
    return Owed(refusal=owner.cause if owner else None, text=text)


def _hop(controller: Controller, hop: Hop) -> HopView:
    return HopView(
        switch=controller.config.name_of(hop.dpid),
        in_port=hop.in_port,
        labels_in=list(hop.labels_in),
        rules=[_rule(rule) for rule in hop.rules],
        out_port=None if hop.out_port == CONTROLLER else hop.out_port,
        labels_out=list(hop.labels_out),
        compute=hop.compute,
    )


def _rule(rule: Rule) -> RuleView:
    match = {
        name: _value(name, value) if mask == EXACT else f"{_value(name, value)}/{_value(name, mask)}"
        for name, value, mask in rule.key.match
    }
    actions = [f"meter {rule.meter}"] * bool(rule.meter)
    actions += [verb if verb in WITHOUT_ARGUMENT else f"{verb} {_value(verb, value)}" for verb, value in rule.actions]
    actions += [] if rule.goto is None else [f"goto {rule.goto.name.lower()}"]
    return RuleView(table=Table(rule.key.table).name.lower(), priority=rule.key.priority, match=match, actions=actions)


def _value(field: str, value: int) -> int | str:
    if field in ("resubmit", "track"):
        return table_name(value & 255).lower()
    if field == "pin":
        return value % 2**32
    return "controller" if (field, value) == ("output", CONTROLLER) else field_text(field, value)
