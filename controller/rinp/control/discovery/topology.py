"""The RINP graph: what discovery found, with the scenario's names and capacities."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx

from rinp.control.discovery.compute import Compute
from rinp.control.discovery.links import Links
from rinp.control.state.config import Config, Drain
from rinp.model.route import Arc
from rinp.pipeline.fabric import Attachment
from rinp.pipeline.trace import End

_DRAINED_WEIGHT = 10_000
"""Unclassified traffic crosses a drained link only if there is no other way."""


class LinkState(NamedTuple):
    """One direction of a link that has been discovered."""

    arc: Arc
    start: End
    end: End
    capacity: float
    up: bool
    drained: bool
    avoided: bool
    """Whether it is drained, or a switch at either end has lost its connection."""


def link_states(config: Config, links: Links) -> Iterator[LinkState]:
    """Parallel links take the scenario's lanes in order of port number. A declared one-way link has no way back."""
    cables: defaultdict[tuple[int, int], list[tuple[End, End]]] = defaultdict(list)
    for dpid, switch in links.switches.items():
        for number, wire in switch.wires.items():
            cables[dpid, wire.peer[0]].append(((dpid, number), wire.peer))
    declared = Counter(frozenset((link.source, link.target)) for link in config.scenario.links)
    for (dpid, peer), parallel in sorted(cables.items()):
        switch, ends = links.switches[dpid], (config.name_of(dpid), config.name_of(peer))
        drained = Drain.link(*ends) in config.drains
        avoided = drained or switch.avoided or links.switches[peer].avoided
        for lane, (start, end) in enumerate(sorted(parallel, key=min)):
            arc, port = Arc(*ends, lane), switch.ports.get(start[1])
            if arc in config.capacities or lane >= declared[frozenset(ends)]:
                capacity = config.capacities.get(arc) or (port and port.speed) or config.settings.default_capacity
                yield LinkState(arc, start, end, capacity, switch.wires[start[1]].up, drained, avoided)


def build_graph(config: Config, links: Links, compute: Compute) -> nx.MultiDiGraph:
    graph = nx.MultiDiGraph()
    for dpid, switch in sorted(links.switches.items()):
        if switch.present:
            trunks = {port for port in switch.ports if links.is_trunk((dpid, port))}
            attributes = {"dpid": dpid, "ports": sorted(switch.ports), "trunks": trunks, "meters": switch.meters}
            graph.add_node(config.name_of(dpid), compute=[], closed=sorted(switch.closed - trunks), **attributes)
    for status in compute.attached():
        if status.place:
            graph.nodes[status.host.at]["compute"].append(
                Attachment(status.host, status.place, status.ip, status.addresses)
            )
    for link in link_states(config, links):
        if link.up:
            avoided = link.avoided or Drain("switch", link.arc.target) in config.drains
            weight = _DRAINED_WEIGHT if avoided else 1
            graph.add_edge(*link.arc, port=link.start[1], capacity=link.capacity, weight=weight)
    return graph
