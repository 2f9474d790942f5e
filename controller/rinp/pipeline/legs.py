"""The legs of a route: where each starts, and what the switch there does to a packet."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from rinp.model.route import Route
from rinp.pipeline import dscp
from rinp.pipeline.checks import without_size_check
from rinp.pipeline.cookies import FORWARD, REPLY, Direction
from rinp.pipeline.fabric import Attachment, Fabric, Place
from rinp.pipeline.inline import crossing
from rinp.pipeline.macs import CONTROLLER_MAC, FUNCTION_MAC, TAG_MAC
from rinp.pipeline.marks import UNMARKED, Remainder, reading
from rinp.pipeline.rules import (
    IPV4,
    PAYLOADS,
    UNRESERVED_PAYLOADS,
    Action,
    Rule,
    Table,
    call,
    label_key,
)
from rinp.pipeline.selector import Selector
from rinp.pipeline.shares import over_link
from rinp.segments.encoder import Binding, Leg

ANY_TAG = -1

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


@lru_cache(maxsize=1 << 11)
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
