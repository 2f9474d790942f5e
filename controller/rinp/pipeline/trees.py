"""The rules that carry node labels, service labels and plain frames along shortest paths.

There is one for each pair of switches. That is too many to compile afresh for every change, so only the differences
between two topologies are.
"""

from collections import defaultdict
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rinp.pipeline.fabric import Fabric
from rinp.pipeline.rules import MPLS, Placed, Rule, Slot, Stages, label_key, tree_key
from rinp.pipeline.shares import over_link

_NO_WAY = -1


class _Trees:
    def __init__(self, fabric: Fabric, dpids: list[int]) -> None:
        """`hops[switch, destination]` is twice the port to take, plus 1 if that leads straight to the destination."""
        paths, index = fabric.paths, {dpid: number for number, dpid in enumerate(dpids)}
        here = [index[fabric.dpids[switch]] for switch in paths.switches]
        ports = np.array([fabric.ports[arc] for arc in paths.arcs] + [0], np.int64)
        heads = np.array([paths.number[arc.target] for arc in paths.arcs] + [0], np.int64)
        hops = 2 * ports[paths.next_arc] + (heads[paths.next_arc] == np.arange(len(here)))
        self.hops: NDArray[np.int64] = np.full((len(dpids), len(dpids)), _NO_WAY)
        self.hops[np.ix_(here, here)] = np.where(paths.next_arc < 0, _NO_WAY, hops)
        self.distance = np.zeros(self.hops.shape)
        self.distance[np.ix_(here, here)] = paths.distance
        self.labels: list[tuple[int, ...]] = [() for _ in dpids]
        for number, switch in zip(here, paths.switches, strict=True):
            services = (fabric.labels.get("service", each.host.name) for each in fabric.graph.nodes[switch]["compute"])
            self.labels[number] = fabric.encoder.node(switch), *services


def tree_changes(old: Fabric, new: Fabric) -> tuple[Stages, list[Slot]]:
    """The rules that `new` adds or changes, and those that it no longer has.

    They go in outwards from their destination. A packet that meets a new rule then meets only new ones, so no change
    of topology makes a loop.
    """
    dpids = sorted(old.names.keys() | new.names.keys())
    before, after = _Trees(old, dpids), _Trees(new, dpids)
    relabelled = np.array([one != other for one, other in zip(before.labels, after.labels, strict=True)], bool)
    changed = np.nonzero(((before.hops != after.hops) | relabelled).T)[::-1]
    cells = (
        values.tolist() for values in (*changed, before.hops[changed], after.hops[changed], after.distance[changed])
    )
    waves: defaultdict[float, list[Placed]] = defaultdict(list)
    dropped: list[Slot] = []
    for switch, destination, was, hop, distance in zip(*cells, strict=True):
        dpid, rules = dpids[switch], _rules(after.labels[destination], hop)
        for rule in rules:
            waves[distance].append((dpid, rule))
        for rule in _rules(before.labels[destination], was):
            if all(rule.key != kept.key for kept in rules):
                dropped.append((dpid, rule.key))
    # A service label that moves to another switch is dropped from one tree, and added to another.
    readded = {(dpid, rule.key) for wave in waves.values() for dpid, rule in wave} if dropped else set()
    return [waves[distance] for distance in sorted(waves)], [slot for slot in dropped if slot not in readded]


@lru_cache(maxsize=1 << 14)
def _rules(labels: tuple[int, ...], hop: int) -> tuple[Rule, ...]:
    """Cached, so that all switches with the same port towards a destination share these objects."""
    if hop == _NO_WAY:
        return ()
    port, is_last = divmod(hop, 2)
    rules = tuple(Rule(tree_key(label), over_link(port)) for label in labels)
    # A node label that is not the last comes off one hop early, so that each switch reads a single label.
    early = Rule(label_key(labels[0], priority=2, mpls_bos=0), (("pop", MPLS), *over_link(port)))
    return (early, *rules) if is_last else rules
