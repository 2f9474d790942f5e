"""The rules of a flow: at its ingress, and wherever it comes back from a compute host."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import accumulate, groupby
from operator import itemgetter
from typing import NamedTuple, cast

from rinp.model.route import Route
from rinp.pipeline import dscp
from rinp.pipeline.checks import size_check, without_size_check
from rinp.pipeline.cookies import FORWARD, REFUSED, REPLY, Direction
from rinp.pipeline.endings import ABOVE_GUARDS
from rinp.pipeline.fabric import Attachment, Fabric, Place
from rinp.pipeline.inline import crossing
from rinp.pipeline.macs import CONTROLLER_MAC, FUNCTION_MAC, TAG_MAC
from rinp.pipeline.marks import UNMARKED, Remainder, reading
from rinp.pipeline.owners import NO_CHAIN, tag_for
from rinp.pipeline.rules import (
    BUCKETS,
    DIRECT,
    EXACT,
    IPV4,
    IPV6,
    PAYLOADS,
    TAGGED,
    UNRESERVED_PAYLOADS,
    WHOLE,
    Action,
    Field,
    Placed,
    Rule,
    RuleKey,
    Table,
    also,
    call,
    exact,
    field,
    label_key,
)
from rinp.pipeline.selector import Selector
from rinp.pipeline.shares import over_link
from rinp.segments.encoder import Binding, Leg

ANY_TAG = -1

_MOST_LAYOUTS = 4096
_FLOW_PRIORITY = 10
_CLASS_FLOW_PRIORITY = 1000
_VLAN = 0x1FFF
_PLACE_OF_STOP = itemgetter(0, 1)


class Framing(NamedTuple):
    """What a function strips from a packet, and its last leg puts back."""

    tag: int = 0
    """The 16 bits of its VLAN tag, with TAGGED set. Packets that pass no function can have ANY_TAG."""
    router: int = 0
    """The MAC address that it was sent to, unless that is the owner of its destination address."""

    @property
    def vlan(self) -> int:
        return self.tag & _VLAN


NO_FRAMING = Framing()


class Steering(NamedTuple):
    """One direction of a flow, in one family and with one framing. With no routes, it is dropped."""

    cookie: int
    selector: Selector
    tag: int
    """What the policy's rules put on its packets."""
    ingress: str
    routes: Sequence[Route]
    of_class: bool = False
    """Whether it is one 5-tuple of a class, and not a reservation or a demand."""
    colour: int = 0
    idle_timeout: int = 0
    meter: int = 0
    has_moved: bool = False
    framing: Framing = NO_FRAMING
    sent_to: int = 0
    """For a flow of a class, the MAC address that its packets come in with, if that is known."""
    is_unreserved: bool = False
    """Whether its packets must keep to the share of each link that reservations leave."""
    ends_at_host: bool = False
    """Whether its flow ends at the host of its last stop, where the replies start."""

    @property
    def direction(self) -> Direction:
        return REPLY if self.cookie & 1 else FORWARD

    @property
    def from_host(self) -> bool:
        return self.ends_at_host and self.direction == Direction.REPLY


class Start(NamedTuple):
    """Where a leg begins: at the ingress, or at a compute host's port with a mark."""

    dpid: int
    port: int | None = None
    mark: int = UNMARKED


Treatment = tuple[tuple[Action, ...], Table | None]
_Layout = tuple[list[Placed], dict[Start, dict[Treatment, float]]]
"""The rules for a flow's binding labels, and the share of its packets that gets each treatment at each start."""


def legs(fabric: Fabric, route: Route, steering: Steering) -> Iterator[tuple[Start, Treatment, Leg]]:
    """The legs of a route. Steps in a row on one host are one visit, and end one leg."""
    path, lanes = route.path, route.lanes
    start, hop, done = Start(fabric.dpids[route.path[0]]), 0, 0
    payloads = UNRESERVED_PAYLOADS if steering.is_unreserved else PAYLOADS
    payload, framing = payloads[steering.selector.family or IPV4], steering.framing
    first: tuple[Action, ...] = (("pop_vlan", 0),) if framing.tag else ()
    # A rule for one 5-tuple knows the framing itself, so all flows of classes share a few marks, whatever their VLANs.
    identity: tuple[int, tuple[int, ...]] = steering.colour, framing if any(framing) else ()
    if steering.of_class:
        identity = 0, (steering.colour,) if steering.colour else ()
    for (end, name), stops in groupby(route.stops, _PLACE_OF_STOP):
        place, addressing = _visit(fabric.compute[name], steering.direction)
        if steering.from_host and not done:
            start, done, first = Start(place.dpid, place.port), 1, ()
            continue
        tags = 0
        for stop in stops:
            done += 1
            function = fabric.functions.get(stop.function)
            if function is not None and function.tag is not None:
                tags |= 1 << function.tag
        leg = fabric.encoder.leg(path[hop : end + 1], lanes[hop:end], name)
        if steering.ends_at_host and not steering.from_host and done == len(route.stops):
            yield start, _treatment(leg, (*first, *addressing, ("eth_src", FUNCTION_MAC | tags)), payload), leg
            return
        mark = UNMARKED
        if done < len(route.stops) or any(identity):
            mark = fabric.marks.get(name, Remainder(tuple([stop.function for stop in route.stops[done:]]), *identity))
        marking: tuple[Action, ...] = (dscp.SAVE, ("ip_dscp", mark)) if mark else (dscp.SAVE_IF_RESERVED,)
        yield start, _treatment(leg, (*first, *marking, *addressing, ("eth_src", FUNCTION_MAC | tags)), payload), leg
        start, hop, first = Start(place.dpid, place.port, mark), end, (dscp.RESTORE,)
    leg = fabric.encoder.leg(path[hop:], lanes[hop:], None)
    rewrites: list[Action] = list(first) if route.stops else []
    if route.stops or steering.of_class:
        # No station has the controller's address, so the egress then delivers by the IP address.
        rewrites.append(("eth_dst", framing.router or CONTROLLER_MAC))
    if framing.tag and not route.stops:
        rewrites += [("eth_src", TAG_MAC), ("store_tag", 0), ("pop_vlan", 0)]
    elif framing.tag:
        rewrites.append(("eth_src", TAG_MAC | framing.tag))
    yield start, _treatment(leg, tuple(rewrites), payload), leg


def _visit(attachment: Attachment, direction: Direction) -> tuple[Place, tuple[Action, ...]]:
    """Where a packet comes back from a compute host, and what chooses its way through an inline appliance."""
    if attachment.host.ports is None:
        return attachment.place, ()
    way = crossing(attachment.host.ports, direction)
    return attachment.place._replace(port=way.exit), (("eth_dst", way.dst),)


@lru_cache(maxsize=1 << 13)
def _treatment(leg: Leg, rewrites: tuple[Action, ...], payload: int) -> Treatment:
    actions: list[Action] = [("in_port", 0), *rewrites]
    for number, label in enumerate(reversed(leg.stack)):
        actions += [("push", label)] if number else [("push", label), ("mpls_tc", payload)]
    if leg.port is None:
        return tuple(actions), Table.LABELS if leg.stack else Table.TAGS
    return (*actions, *over_link(leg.port)), None


@lru_cache(maxsize=1 << 13)
def end_of_first_leg(ingress: tuple[Action, ...], service_label: int) -> tuple[Action, ...]:
    """For a packet-out at a compute host's switch: what these actions of an ingress rule and their leg come to."""
    _, actions = without_size_check(ingress)
    first_push = [verb for verb, _ in actions].index("push")
    return *reading(None), *actions[:first_push], ("push", service_label), actions[first_push + 1], call(Table.LABELS)


@lru_cache(maxsize=1 << 13)
def binding_rule(binding: Binding) -> Rule:
    *above, bottom = binding.stack
    actions: list[Action] = [("swap", bottom)]
    for label in reversed(above):
        actions.append(("push", label))
    return Rule(label_key(binding.label), (*actions, *over_link(binding.port)))


def _layout(fabric: Fabric, steering: Steering) -> _Layout:
    """Flows that move together share routes, so for those this is kept as long as its labels and marks are."""
    if not steering.has_moved:
        return _lay_out(fabric, steering)
    shapes = [(route.path, route.stops, route.lanes, route.share) for route in steering.routes]
    packets = steering.colour, steering.framing, steering.of_class, steering.selector.family, steering.direction
    ends = steering.ingress, steering.ends_at_host
    key = ends, packets, steering.is_unreserved, fabric.labels.freed, fabric.marks.freed, *shapes
    if (layout := fabric.layouts.get(key)) is None:
        if len(fabric.layouts) >= _MOST_LAYOUTS:
            fabric.layouts.clear()
        layout = fabric.layouts[key] = _lay_out(fabric, steering)
    return cast(_Layout, layout)


def _lay_out(fabric: Fabric, steering: Steering) -> _Layout:
    bindings: list[Placed] = []
    choices: dict[Start, dict[Treatment, float]] = (
        {} if steering.from_host else {Start(fabric.dpids[steering.ingress]): {}}
    )
    for route in steering.routes:
        for start, treatment, leg in legs(fabric, route, steering):
            if shares := choices.get(start):
                shares[treatment] = shares.get(treatment, 0.0) + route.share
            else:
                choices[start] = {treatment: route.share}
            for binding in leg.bindings:
                bindings.append((binding.dpid, binding_rule(binding)))
    return list(dict.fromkeys(bindings)) if len(bindings) > 1 else bindings, choices


def flow_rules(fabric: Fabric, steering: Steering) -> tuple[list[Placed], Placed]:
    """The rules that must be in place before the flow is let in, and the ingress rule that lets it in."""
    cookie, selector, framing = steering.cookie, steering.selector, steering.framing
    priority = _CLASS_FLOW_PRIORITY if steering.of_class else _FLOW_PRIORITY + selector.specificity
    match = selector.fields() if selector.vlan is None else selector.fields()[:-1]
    bindings, choices = _layout(fabric, steering)
    onward, largest_frame = bindings.copy(), fabric.largest_frame(steering.routes)
    for start, shares in choices.items():
        actions, goto = next(iter(shares), ((), None))
        if len(shares) > 1:
            # Each start hashes afresh, so a packet that set out before a plan changed still finds a way on.
            split = tag_for((), steering.tag, cookie, start[1:], tuple(framing))
            # A switch only takes the actions that the rule's own match shows to be possible.
            shown = (match[0], _vlan_field(framing)) if start.port is None else (match[0],)
            for bucket, treatment in enumerate(_apportion(shares)):
                key = RuleKey(Table.SPLITS, 1, also(exact(metadata=split, reg0=bucket), *shown))
                onward.append((start.dpid, Rule(key, *treatment, cookie=cookie)))
            basis = (start.dpid * 251 + (start.port or 0) * 67 + start.mark) % 2**16
            actions, goto = (("metadata", split), ("hash", basis)), Table.SPLITS
        actions = _checked(largest_frame, actions)
        if start.port is None:
            arrival = field("metadata", steering.tag), _vlan_field(framing), *_next_hop(steering)
            # A router's own address is reached directly.
            key = RuleKey(Table.FLOWS, priority - bool(framing.router and not steering.of_class), also(match, *arrival))
            gate = start.dpid, Rule(key, actions, goto, steering.meter, cookie, steering.idle_timeout)
        elif steering.from_host and start == next(iter(choices)):
            key = RuleKey(Table.RETURNS, ABOVE_GUARDS, also(match, ("in_port", start.port, EXACT)))
            gate = start.dpid, Rule(key, actions, goto, 0, cookie, steering.idle_timeout)
        else:
            origin: tuple[Field, ...] = field("in_port", start.port), field("reg1", start.mark)
            if selector.family == IPV6 and selector.protocol is not None and not selector.has_ports:
                origin += (WHOLE,)  # Only a first fragment would match, and the controller needs it for the others.
            key = RuleKey(Table.RETURNS, priority, also(match, *origin))
            onward.append((start.dpid, Rule(key, actions, goto, 0, cookie)))
    return onward, gate


@lru_cache(maxsize=1 << 13)
def _checked(largest_frame: int | None, actions: tuple[Action, ...]) -> tuple[Action, ...]:
    return tuple(map(_shared, size_check(largest_frame) + actions))


@lru_cache(maxsize=1 << 14)
def _shared(action: Action) -> Action:
    """One object for all the rules that have the action."""
    return action


@lru_cache(maxsize=1 << 13)
def _vlan_field(framing: Framing) -> Field:
    return ("vlan_vid", TAGGED, TAGGED) if framing.tag == ANY_TAG else ("vlan_vid", framing.vlan, EXACT)


def _next_hop(steering: Steering) -> tuple[Field, ...]:
    """A reservation or a demand with no chain keeps each frame's destination, and so takes any."""
    if mac := steering.sent_to or steering.framing.router:
        return (field("eth_dst", mac),)
    return () if steering.of_class or steering.tag & NO_CHAIN else ((DIRECT, 1, EXACT),)


def _apportion(shares: dict[Treatment, float]) -> Iterator[Treatment]:
    """A treatment for each bucket, in proportion to the shares."""
    total, given = sum(shares.values()), 0
    for treatment, reached in zip(shares, accumulate(shares.values()), strict=True):
        while given < round(BUCKETS * reached / total):
            given += 1
            yield treatment


def refusal_rule(selector: Selector, seconds: int, is_for_service: bool = False) -> Rule:
    return Rule(
        RuleKey(Table.FLOWS, ABOVE_GUARDS if is_for_service else 1, selector.fields()),
        cookie=REFUSED,
        hard_timeout=seconds,
    )
