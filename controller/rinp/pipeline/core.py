"""The rules that depend on the topology alone: labels, and local repair."""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise

from rinp.model.traffic import TrafficClass
from rinp.pipeline.edge import class_rules, port_entries
from rinp.pipeline.fabric import Fabric
from rinp.pipeline.rules import (
    IPV4,
    MPLS,
    Action,
    Group,
    GroupKey,
    Key,
    Meter,
    Placed,
    Rule,
    RuleKey,
    Stages,
    Table,
    label_key,
)
from rinp.segments.labels import kind_of


def fabric_stages(fabric: Fabric, classes: Iterable[TrafficClass], packet_in_rate: int) -> Stages:
    """Everything that switches hold before there are hosts or flows.

    Labels go in outwards from their destination. A packet that meets a new rule then meets only new ones, so no
    change of topology makes a loop.
    """
    first, groups = _protection(fabric)
    ports: list[Placed] = []
    punts = class_rules(classes)
    for switch, dpid in fabric.dpids.items():
        # Class rules come first: traffic must not be let in before the rules that hold it back.
        first += [(dpid, rule) for rule in punts]
        for entry in port_entries(fabric, switch, packet_in_rate):
            (first if isinstance(entry, Meter) else ports).append((dpid, entry))
    for arc, port in fabric.ports.items():
        key = label_key(fabric.labels.get("adjacency", port))
        ports.append((fabric.dpids[arc.source], Rule(key, (("pop", MPLS), ("group", port)))))
    return [first, groups, ports, *_waves(fabric)]


def is_core(key: Key) -> bool:
    """Whether an entry is one that labelled packets of any flow may need."""
    if isinstance(key, RuleKey) and key.table == Table.LABELS:
        return kind_of(key.match[-1][1]) in ("node", "service", "adjacency")
    return isinstance(key, GroupKey) or (isinstance(key, RuleKey) and key.table == Table.PORTS)


def _protection(fabric: Fabric) -> tuple[list[Placed], list[Placed]]:
    """The rules along each link's way round, and for each link a group that takes it when the port is down."""
    rules: list[Placed] = []
    groups: list[Placed] = []
    detours = dict(fabric.paths.detours())
    for arc, port in fabric.ports.items():
        dpid = fabric.dpids[arc.source]
        buckets: list[tuple[int, tuple[Action, ...]]] = [(port, (("output", port),))]
        if detour := detours.get(arc):
            push: tuple[Action, ...] = ()
            for _, hop in pairwise(detour):
                label = fabric.labels.get("bypass", dpid, port)
                push = (("push", label),)
                action: Action = ("pop", MPLS) if hop == detour[-1] else ("decrement", 0)
                rules.append(
                    (fabric.dpids[hop.source], Rule(label_key(label), (action, ("output", fabric.ports[hop]))))
                )
            spare = fabric.ports[detour[0]]
            buckets.append((spare, (*push, ("output", spare))))
        groups.append((dpid, Group(GroupKey(port), tuple(buckets))))
    return rules, groups


def _waves(fabric: Fabric) -> Stages:
    """Node and service labels, by distance from their switch."""
    paths = fabric.paths
    dpids = [fabric.dpids[switch] for switch in paths.switches]
    ports = [fabric.ports[arc] for arc in paths.arcs]
    waves: defaultdict[float, list[Placed]] = defaultdict(list)
    for column, destination in enumerate(paths.switches):
        node = fabric.encoder.node(destination)
        labels = [node]
        waves[0].append((dpids[column], Rule(label_key(node, mpls_bos=1), (("pop", IPV4),), Table.DELIVER)))
        for host, place, _ in fabric.graph.nodes[destination]["compute"]:
            labels.append(fabric.labels.get("service", host.name))
            hand_over: tuple[Action, ...] = (("eth_dst", place.mac), ("pop", IPV4), ("output", place.port))
            waves[0].append((place.dpid, Rule(label_key(labels[-1], mpls_bos=1, priority=2), hand_over)))
        hops = zip(dpids, paths.next_arc[:, column].tolist(), paths.distance[:, column].tolist(), strict=True)
        for dpid, index, distance in hops:
            if index < 0:
                continue
            wave = waves[distance]
            if paths.arcs[index].target == destination:
                # A node label that is not the last comes off one hop early, so each switch reads a single label.
                early = Rule(label_key(node, priority=2, mpls_bos=0), (("pop", MPLS), ("group", ports[index])))
                wave.append((dpid, early))
            for label in labels:
                wave.append((dpid, _forward(label, ports[index])))
    return [waves[distance] for distance in sorted(waves)]


@lru_cache(maxsize=1 << 14)
def _forward(label: int, port: int) -> Rule:
    """Cached so that the switches share one object: there are as many of these as pairs of switches."""
    return Rule(label_key(label), (("decrement", 0), ("group", port)))
