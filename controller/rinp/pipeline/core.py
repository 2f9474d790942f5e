"""What a switch holds whatever the paths are: its ports, its own labels, and local repair."""

from itertools import pairwise

from rinp.pipeline.edge import port_entries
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
from rinp.segments.labels import Labels, Subject, kind_of


def core_stages(fabric: Fabric, packet_in_rate: int) -> Stages:
    first, groups = _protection(fabric)
    ports: list[Placed] = []
    for switch, dpid in fabric.dpids.items():
        for entry in port_entries(fabric, switch, packet_in_rate):
            (first if isinstance(entry, Meter) else ports).append((dpid, entry))
    for arc, port in fabric.ports.items():
        key = label_key(fabric.labels.get("adjacency", port))
        ports.append((fabric.dpids[arc.source], Rule(key, (("pop", MPLS), ("group", port)))))
    for switch, dpid in fabric.dpids.items():
        ports.append((dpid, Rule(label_key(fabric.encoder.node(switch), mpls_bos=1), (("pop", IPV4),), Table.DELIVER)))
    for name, (_, place, _) in fabric.compute.items():
        key = label_key(fabric.labels.get("service", name), mpls_bos=1, priority=2)
        ports.append((place.dpid, Rule(key, (("eth_dst", place.mac), ("pop", IPV4), ("output", place.port)))))
    return [first, groups, ports]


def is_core(key: Key) -> bool:
    """Whether an entry is one that labelled packets of any flow may need."""
    if isinstance(key, RuleKey) and key.table == Table.LABELS:
        return kind_of(key.match[-1][1]) in ("node", "service", "adjacency")
    return isinstance(key, GroupKey) or (isinstance(key, RuleKey) and key.table == Table.PORTS)


def planned_bypasses(labels: Labels) -> list[tuple[Subject, int, list[int]]]:
    """The subject and number of each planned detour's label, and the switches that the detour leaves."""
    bypasses = labels.numbers["bypass"].items()
    return [(subject, label, list(map(int, subject[2::2]))) for subject, label in bypasses if subject[2:]]


def _protection(fabric: Fabric) -> tuple[list[Placed], list[Placed]]:
    """The rules along each link's way round, and for each link a group that takes it when the port is down.

    Each planned detour has a label of its own, so the group changes to it in one step once its rules are in.
    """
    rules: list[Placed] = []
    groups: list[Placed] = []
    detours = fabric.detours
    for arc, port in fabric.ports.items():
        dpid = fabric.dpids[arc.source]
        buckets: list[tuple[int, tuple[Action, ...]]] = [(port, (("output", port),))]
        if detour := detours.get(arc):
            push: tuple[Action, ...] = ()
            planned = [
                end for hop in fabric.planned.get(arc, ()) for end in (fabric.dpids[hop.source], fabric.ports[hop])
            ]
            for _, hop in pairwise(detour):
                label = fabric.labels.get("bypass", dpid, port, *planned)
                push = (("push", label),)
                action: Action = ("pop", MPLS) if hop == detour[-1] else ("decrement", 0)
                rules.append(
                    (fabric.dpids[hop.source], Rule(label_key(label), (action, ("output", fabric.ports[hop]))))
                )
            spare = fabric.ports[detour[0]]
            buckets.append((spare, (*push, ("output", spare))))
        groups.append((dpid, Group(GroupKey(port), tuple(buckets))))
    return rules, groups
