"""The paths that node labels follow, and the way round each link."""

from collections.abc import Iterator
from itertools import pairwise

import networkx as nx
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from rinp.model.route import Arc


class Paths:
    """One shortest path between each pair of switches, by the `weight` of the edges of a multigraph keyed by lane.

    Ties go to the first next hop in order of name and lane. So every part of a path is itself a path, and losing a
    link changes only the paths that used it.
    """

    def __init__(self, graph: nx.MultiDiGraph) -> None:
        self._graph = graph
        self.switches: list[str] = sorted(graph)
        self.number = {name: number for number, name in enumerate(self.switches)}
        self.arcs = sorted(Arc(*edge) for edge in graph.edges(keys=True))
        weights = [graph.edges[arc]["weight"] for arc in self.arcs]
        size = len(self.switches)
        lightest: dict[tuple[int, int], float] = {}
        for arc, weight in zip(self.arcs, weights, strict=True):
            ends = self.number[arc.source], self.number[arc.target]
            lightest[ends] = min(weight, lightest.get(ends, weight))
        rows, columns = np.array(list(lightest), np.int32).reshape(-1, 2).T
        matrix = csr_array((list(lightest.values()), (rows, columns)), shape=(size, size), dtype=np.float64)
        self.distance = dijkstra(matrix) if size else np.zeros((0, 0))
        self.next_arc = np.full((size, size), -1, np.int32)
        """For each switch and destination, the index in `arcs` of the next hop, or -1."""
        for index in reversed(range(len(self.arcs))):
            here, there = self.number[self.arcs[index].source], self.number[self.arcs[index].target]
            on_path = np.isfinite(self.distance[there]) & (self.distance[here] == self.distance[there] + weights[index])
            self.next_arc[here, on_path] = index

    def next(self, switch: str, destination: str) -> Arc | None:
        index = self.next_arc[self.number[switch], self.number[destination]]
        return self.arcs[index] if index >= 0 else None

    def between(self, switch: str, destination: str) -> Iterator[Arc]:
        while arc := self.next(switch, destination):
            yield arc
            switch = arc.target

    def detours(self) -> Iterator[tuple[Arc, list[Arc]]]:
        """For each link that has one, the way from its start to its end that has the fewest hops without it."""
        simple = nx.DiGraph()
        for arc in self.arcs:
            if not simple.has_edge(arc.source, arc.target):
                simple.add_edge(arc.source, arc.target, lane=arc.lane)
        for arc in self.arcs:
            if others := set(self._graph[arc.source][arc.target]) - {arc.lane}:
                yield arc, [arc._replace(lane=min(others))]
                continue
            simple.remove_edge(arc.source, arc.target)
            try:
                way = nx.bidirectional_shortest_path(simple, arc.source, arc.target)
                yield arc, [Arc(a, b, simple[a][b]["lane"]) for a, b in pairwise(way)]
            except nx.NetworkXNoPath:
                pass
            simple.add_edge(arc.source, arc.target, lane=arc.lane)
