"""A flow's entries, in the order that they go in."""

from collections.abc import Iterator

from rinp.control.flows.flow import Flow
from rinp.pipeline.cookies import FORWARD, Direction, cookie_of
from rinp.pipeline.fabric import Fabric
from rinp.pipeline.legs import NO_FRAMING, Framing, Steering
from rinp.pipeline.rules import Meter, MeterKey, Placed, Stages
from rinp.pipeline.steering import flow_rules


def flow_stages(fabric: Fabric, flow: Flow, idle_timeout: int) -> Stages:
    """What its packets need on their way, and then the rules that let them in. Raises OutOfNumbersError."""
    onward: list[Placed] = []
    spec, gates, parts = flow.spec, [], 0
    for direction in flow.directions:
        ingress = spec.source if direction == FORWARD else spec.target
        if ingress not in fabric.dpids or (spec.ending and direction != FORWARD and not flow.reply):
            continue
        meter = 0
        if spec.police and direction == FORWARD and flow.routes and fabric.graph.nodes[ingress]["meters"]:
            meter = fabric.labels.get("meter", "flow", fabric.dpids[ingress], flow.id)
            rate = min(max(round(spec.rate * 1000), 1), 2**32 - 1)
            onward.append((fabric.dpids[ingress], Meter(MeterKey(meter), rate, "kbit")))
        for steering in steerings(flow, direction, idle_timeout if flow.idles else 0, meter):
            rules, gate = flow_rules(fabric, steering)
            onward += rules
            parts += 1
            if direction != flow.idle_direction:
                gates.append(gate)
    # They can share a binding. Tuples take less memory than lists.
    return tuple(dict.fromkeys(onward) if parts > 1 else onward), tuple(gates)


def steerings(flow: Flow, direction: Direction, idle_timeout: int = 0, meter: int = 0) -> Iterator[Steering]:
    """One direction, for each family and framing that it has."""
    spec, is_forward = flow.spec, direction == FORWARD
    (selector, ingress), of_class = spec.packets(direction), spec.origin == "packet"
    routes = flow.routes if is_forward else (flow.reply,) if flow.reply else ()
    framings, colour, sent_to = [Framing(selector.vlan) if selector.vlan else NO_FRAMING], flow.colour or 0, 0
    if not of_class:
        # A function strips the tag, so a chain that it has been given since needs rules for each VLAN.
        framings += flow.framings
    elif spec.macs:
        macs = spec.macs if is_forward else spec.macs.reversed()
        sent_to = macs.dst
        if selector.vlan or selector.crossing or macs.to_router:
            framings = [Framing(selector.vlan | macs.priority if selector.vlan else 0, sent_to * macs.to_router)]
        else:
            colour = 0
    cookie = cookie_of(flow.id, direction)
    for packets in selector.per_family():
        for framing in framings:
            yield Steering(
                cookie,
                packets,
                flow.tag,
                ingress,
                routes,
                of_class,
                colour,
                idle_timeout,
                meter,
                framing,
                sent_to,
                flow.is_unreserved,
                bool(spec.ending),
            )


def make_before_break(stages: Stages, before: Stages) -> Stages:
    """The same entries, with those that replace one of `before` held back to the last stage.

    A rule at a compute host that the flow keeps then turns its packets only once the rest of their new way is there.
    """
    old, (*first, last) = {(dpid, entry.key): entry for stage in before for dpid, entry in stage}, stages
    later = [(dpid, entry) for stage in first for dpid, entry in stage if old.get((dpid, entry.key), entry) != entry]
    return [*([each for each in stage if each not in later] for stage in first), [*later, *last]]
