"""What a switch holds whatever the paths are: its ports, its own labels, and local repair."""

from itertools import pairwise

from rinp.model.settings import Settings
from rinp.pipeline import checks, dscp, neighbours, plain
from rinp.pipeline.edge import port_entries
from rinp.pipeline.endings import is_guard
from rinp.pipeline.fabric import Fabric
from rinp.pipeline.inline import crossings
from rinp.pipeline.rules import (
    IPV4,
    IPV6,
    MPLS,
    PAYLOADS,
    UNRESERVED_PAYLOADS,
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
    exact,
    label_key,
    tree_key,
)
from rinp.pipeline.shares import over_link
from rinp.segments.labels import Labels, Subject, kind_of

END_OF_DETOUR = 16_000
"""The label of a plain frame on the last link of a way round."""

_FIXED = [
    *checks.FIXED_RULES,
    *dscp.FIXED_RULES,
    *neighbours.FIXED_RULES,
    *plain.FIXED_RULES,
    Rule(RuleKey(Table.LABELS, 0, exact(eth_type=MPLS)), (("decrement", 0), ("read_label", 0)), Table.TREES),
    *(
        Rule(label_key(END_OF_DETOUR, mpls_bos=1, mpls_tc=code), (("pop", kind),), Table.TRANSIT)
        for kind, code in PAYLOADS.items()
    ),
]
_CORE_TABLES = frozenset({Table.PORTS, Table.CHECKS, Table.TREES, Table.TAGS})


def core_stages(fabric: Fabric, settings: Settings) -> Stages:
    first, groups = _protection(fabric)
    ports: list[Placed] = []
    for switch, dpid in fabric.dpids.items():
        label = fabric.encoder.node(switch)
        own = [Rule(tree_key(label), goto=Table.DELIVER), *_last_pops(label, (), (), Table.TAGS)]
        first += [(dpid, rule) for rule in (*_FIXED, *own)]
        for entry in port_entries(fabric, switch, settings):
            (first if isinstance(entry, Meter) else ports).append((dpid, entry))
    for arc, port in fabric.ports.items():
        key = label_key(fabric.labels.get("adjacency", port))
        ports.append((fabric.dpids[arc.source], Rule(key, (("pop", MPLS), *over_link(port)))))
    for name, (host, place, *_) in fabric.compute.items():
        label = fabric.labels.get("service", name)
        before: tuple[Action, ...] = ("share", place.port), ("eth_dst", place.mac)
        pops = _last_pops(label, before, (("output", place.port),))
        if host.ports:  # Both ways count against one `bandwidth`, and so have one share.
            _, back = crossings(host.ports)
            pops += _last_pops(label, before[:1], (("output", back.entry),), priority=4, eth_dst=back.dst)
        ports += [(place.dpid, rule) for rule in pops]
    return [first, groups, ports]


def _last_pops(
    label: int,
    before: tuple[Action, ...],
    after: tuple[Action, ...],
    goto: Table | None = None,
    priority: int = 2,
    **more: int,
) -> list[Rule]:
    """Any traffic class but those of IPv6 means IPv4, since release 0.1 did not set it."""
    return [
        Rule(label_key(label, priority, mpls_bos=1, **more), (*before, ("pop", IPV4), *after), goto),
        *(
            Rule(
                label_key(label, priority + 1, mpls_bos=1, mpls_tc=codes[IPV6], **more),
                (*before, ("pop", IPV6), *after),
                goto,
            )
            for codes in (PAYLOADS, UNRESERVED_PAYLOADS)
        ),
    ]


def is_core(key: Key) -> bool:
    """Whether an entry is one that labelled packets of any flow may need."""
    if isinstance(key, RuleKey) and key.table == Table.LABELS:
        labels = [value for name, value, _ in key.match if name == "mpls_label"]
        return not labels or kind_of(labels[0]) in ("node", "service", "adjacency")
    return isinstance(key, GroupKey) or is_guard(key) or (isinstance(key, RuleKey) and key.table in _CORE_TABLES)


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
                push = ("push", label), ("write_payload", 0), ("in_port", 0)
                there = fabric.dpids[hop.source]
                leave: Action = "output", fabric.ports[hop]
                if hop == detour[-1]:
                    # If the switch refuses one of these, the other must not pop the last label.
                    rules.append((there, Rule(label_key(label, 2, mpls_bos=0), (("pop", MPLS), leave))))
                    rules.append((there, Rule(label_key(label), (("swap", END_OF_DETOUR), leave))))
                else:
                    rules.append((there, Rule(label_key(label), (("decrement", 0), leave))))
            spare = fabric.ports[detour[0]]
            buckets.append((spare, (*push, ("output", spare))))
        groups.append((dpid, Group(GroupKey(port), tuple(buckets))))
    return rules, groups
