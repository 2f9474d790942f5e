"""The network as the compiler sees it."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import networkx as nx

from rinp.model.network import ComputeHost, Function
from rinp.model.protection import Ways
from rinp.model.route import Arc, Route
from rinp.pipeline.marks import Marks
from rinp.segments.encoder import Encoder
from rinp.segments.labels import Labels
from rinp.segments.paths import Paths

LABEL_ROOM = 12
"""Bytes of the two labels of a leg, and of the one of local repair."""

_ETHERNET, _ANY_FRAME = 14, 2**17


class Place(NamedTuple):
    """Where a host is plugged in."""

    dpid: int
    port: int
    mac: int


class Attachment(NamedTuple):
    """A compute host that has been located."""

    host: ComputeHost
    place: Place
    """Of an inline appliance, its first port."""
    ip: int | None
    addresses: tuple[int, ...]
    """All that it has, `ip` among them. An inline appliance has none."""

    @property
    def ends(self) -> list[tuple[int, int]]:
        """The ports through which packets come back from it."""
        return [(self.place.dpid, port) for port in self.host.ports or (self.place.port,)]


class Fabric:
    """One state of the RINP graph, with its shortest paths and label encoder.

    Nodes are switch names, with `dpid`, `ports`, `trunks` (the ports that lead to switches), `closed` (those that lead
    to inline appliances), `meters` (whether it has any) and `compute` (its attachments). Edges are the links that are
    up, keyed by lane, with `port`, `capacity` and `weight`.
    """

    def __init__(
        self, graph: nx.MultiDiGraph, labels: Labels, functions: Mapping[str, Function], marks: Marks | None = None
    ) -> None:
        self.graph, self.labels, self.functions, self.marks = graph, labels, functions, marks or Marks()
        self.paths = Paths(graph)
        self.dpids: dict[str, int] = dict(graph.nodes(data="dpid"))
        self.names = {dpid: name for name, dpid in self.dpids.items()}
        self.ports: dict[Arc, int] = {arc: graph.edges[arc]["port"] for arc in self.paths.arcs}
        self.encoder = Encoder(self.paths, labels, self.dpids, self.ports)
        self.compute: dict[str, Attachment] = {
            attachment.host.name: attachment for _, attached in graph.nodes(data="compute") for attachment in attached
        }
        self.compute_ports: dict[tuple[int, int], tuple[int, ...]] = {
            (node["dpid"], port): () for _, node in graph.nodes(data=True) for port in node["closed"]
        } | {each.place[:2]: each.addresses for each in self.compute.values()}
        """The addresses of the compute host on each port that has one."""
        self.layouts: dict[Hashable, object] = {}
        """What `layout` has worked out for routes on this graph."""
        self.hosts = {name: attachment.host for name, attachment in self.compute.items()}
        self.planned: Ways = {}
        """The detours of a plan that take the place of the shortest ones."""
        self.always_fits = _ANY_FRAME
        """Bytes of a frame that can get labels, and still cross any link."""
        self._frames: dict[Arc, int] = {}

    def use_mtus(self, mtus: Mapping[Arc, int]) -> None:
        """A link that is left out takes any packet."""
        self.layouts.clear()
        self._frames = {arc: _ETHERNET + mtu - LABEL_ROOM for arc, mtu in mtus.items()}
        self.always_fits = min(self._frames.values(), default=_ANY_FRAME)
        if len(self._frames) == len(self.ports) and len(set(self._frames.values())) == 1:
            self._frames = {}

    def largest_frame(self, routes: Iterable[Route]) -> int | None:
        """That can get labels and follow these routes, if there is a limit."""
        if self._frames:
            arcs = (arc for route in routes for arc in route.arcs())
            return min((self._frames[arc] for arc in arcs if arc in self._frames), default=None)
        for route in routes if self.always_fits < _ANY_FRAME else ():
            if len(route.path) > 1:
                return self.always_fits
        return None

    @cached_property
    def through(self) -> dict[tuple[int, int], tuple[int, int]]:
        """For each port of an inline appliance, its other one."""
        inline = (each.ends for each in self.compute.values() if each.host.ports)
        return {end: other for ends in inline for end, other in (ends, ends[::-1])}

    @property
    def detours(self) -> Ways:
        return self.detours_with(self.planned)

    def detours_with(self, planned: Ways) -> Ways:
        return {**self._shortest_detours, **planned}

    def usable(self, planned: Ways) -> Ways:
        """Those that this graph has, that pass no switch twice, and that are not the shortest ones anyway."""
        return {
            arc: hops
            for arc, hops in planned.items()
            if all(each in self.ports for each in (arc, *hops))
            and arc not in hops
            and len({arc.source, *(hop.target for hop in hops)}) == len(hops) + 1
            and list(hops) != self._shortest_detours.get(arc)
        }

    @cached_property
    def _shortest_detours(self) -> dict[Arc, list[Arc]]:
        return dict(self.paths.detours())
