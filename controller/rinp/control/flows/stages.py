"""A flow's entries, in the order that they go in."""

from rinp.control.flows.flow import Flow
from rinp.pipeline.cookies import FORWARD, Cookie
from rinp.pipeline.fabric import Fabric
from rinp.pipeline.rules import Meter, MeterKey, Placed, Stages
from rinp.pipeline.steering import Steering, flow_rules


def flow_stages(fabric: Fabric, flow: Flow, idle_timeout: int) -> Stages:
    """What its packets need on their way, and then the rules that let them in. Raises OutOfNumbersError."""
    onward: list[Placed] = []
    spec, gates = flow.spec, []
    of_class, timeout = spec.origin == "packet", idle_timeout if flow.idles else 0
    for direction in flow.directions:
        selector, ingress = spec.packets(direction)
        if ingress not in fabric.dpids:
            continue
        routes = flow.routes if direction == FORWARD else (flow.reply,) if flow.reply else ()
        meter = 0
        if spec.police and direction == FORWARD and routes and fabric.graph.nodes[ingress]["meters"]:
            meter = fabric.labels.get("meter", "flow", fabric.dpids[ingress], flow.id)
            rate = min(max(round(spec.rate * 1000), 1), 2**32 - 1)
            onward.append((fabric.dpids[ingress], Meter(MeterKey(meter), rate, "kbit")))
        cookie, dscp = Cookie(flow.id, direction).number, spec.dscp if direction == FORWARD else 0
        steering = Steering(
            cookie,
            selector,
            flow.tag,
            ingress,
            routes,
            of_class,
            flow.colour or 0,
            dscp,
            timeout,
            meter,
            bool(flow.moved),
        )
        rules, gate = flow_rules(fabric, steering)
        onward += rules
        if direction != flow.idle_direction:
            gates.append(gate)
    # The two directions can share a binding.
    return [list(dict.fromkeys(onward)) if spec.symmetric else onward, gates]


def make_before_break(stages: Stages, before: Stages) -> Stages:
    """The same entries, with those that replace one of `before` held back to the last stage.

    A rule at a compute host that the flow keeps then turns its packets only once the rest of their new way is there.
    """
    old, (*first, last) = {(dpid, entry.key): entry for stage in before for dpid, entry in stage}, stages
    later = [(dpid, entry) for stage in first for dpid, entry in stage if old.get((dpid, entry.key), entry) != entry]
    return [*([each for each in stage if each not in later] for stage in first), later + last]
