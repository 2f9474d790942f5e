"""What a cut would do, worked out from the switches' own tables and the flows' routes."""

from collections import Counter

from rinp.model.route import Arc
from rinp.pipeline.rules import MPLS, GroupKey, label_key


def installed_detour(network, end):
    """The ports that a packet leaves by while the port `end` is down. It fails on a loop or a missing rule."""
    buckets = network.switches[end[0]].entries[GroupKey(end[1])].buckets
    if len(buckets) == 1:
        return []
    actions = dict(buckets[1][1])
    way, label = [(end[0], actions["output"])], actions.get("push")
    while label:
        dpid = network.cables[way[-1]][0]
        entries = network.switches[dpid].entries
        actions = dict((entries.get(label_key(label, 2, mpls_bos=0)) or entries[label_key(label)]).actions)
        assert (dpid, actions["output"]) not in way
        way.append((dpid, actions["output"]))
        label = None if actions.get("pop") == MPLS else label
    assert network.cables[way[-1]][0] == network.cables[end][0]
    return way


def installed_detours(network):
    fabric = network.controller.compiled.fabric
    arcs = {(fabric.dpids[arc.source], port): arc for arc, port in fabric.ports.items()}
    ways = {arc: installed_detour(network, end) for end, arc in arcs.items()}
    return {arc: [arcs[end] for end in way] for arc, way in ways.items() if way}


def overloads(controller, detours):
    """The utilisation of each link that a cut takes above its capacity, by that cut and link."""
    loads, added = Counter(), Counter()
    for flow in controller.flows.by_id.values():
        loads.update(
            {each: rate for each, rate in flow.usage(controller.router.hosts).items() if isinstance(each, Arc)}
        )
    for arc, hops in detours.items():
        added.update({((*sorted(arc[:2]), arc.lane), hop): loads[arc] for hop in hops})
    edges = controller.compiled.fabric.graph.edges
    shares = {(cut, hop): (loads[hop] + rate) / edges[hop]["capacity"] for (cut, hop), rate in added.items()}
    return {place: share for place, share in shares.items() if share > 1 + 1e-6}
