"""Keeps the spanning tree along which the switches flood."""

from collections.abc import Mapping
from functools import partial

import networkx as nx

from rinp.control.base.clock import Clock
from rinp.control.base.events import EdgeChanged, Events, GraphCompiled
from rinp.control.discovery.edges import Edges
from rinp.control.discovery.links import Links
from rinp.control.state.compiled import Compiled
from rinp.control.state.store import Store
from rinp.control.switches.installer import CORE, Installer
from rinp.pipeline.plain import flood_rules, slots
from rinp.pipeline.trace import End

HOLD = 0.25
"""Seconds between the removal of a link that is still up, and the use of another. A switch's cache lags its tables."""

_Cable = tuple[End, End]


class Flooding:
    """A link leaves the tree before another joins it, so no change makes a loop."""

    def __init__(
        self,
        clock: Clock,
        events: Events,
        store: Store,
        compiled: Compiled,
        installer: Installer,
        links: Links,
        edges: Edges,
    ) -> None:
        self._clock, self._store, self._compiled, self._installer = clock, store, compiled, installer
        self._links, self._edges = links, edges
        self._wanted: set[_Cable] = set()
        self._used: set[_Cable] = set()
        self._trunks: dict[int, frozenset[int]] = {}
        """The ports of those, as each switch was last told."""
        self._unconfirmed: set[int] = set()
        self._not_before = 0.0
        events.subscribe(EdgeChanged, lambda event: self._install(event.dpid))
        events.subscribe(GraphCompiled, self._graph_compiled)

    def restore(self) -> None:
        """The last controller may have stopped in the middle of a change."""
        record = self._store.load("controller").get("tree", {"cables": [], "waits": False})
        self._used = {((cable[0], cable[1]), (cable[2], cable[3])) for cable in record["cables"]}
        self._not_before = HOLD * record["waits"]

    def follow(self) -> None:
        """On a standby: the leader has changed the tree."""
        self._graph_compiled(GraphCompiled())

    def _graph_compiled(self, _: GraphCompiled) -> None:
        cables, names = self._cables(), self._compiled.fabric.names
        if self._compiled.is_following:
            self.restore()
        self._wanted = self._tree(cables)
        # A switch that is gone may still flood, by the rules that it had.
        if any(cable in cables or not all(dpid in names for dpid, _ in cable) for cable in self._used - self._wanted):
            self._not_before = self._clock.uptime + HOLD
        for dpid in self._trunks.keys() - names.keys():
            del self._trunks[dpid]
            self._unconfirmed.discard(dpid)
            self._installer.drop(("flood", dpid))
        if self._compiled.is_following:
            self._not_before = HOLD  # A takeover finishes any change, once the switches have been compared.
        self._use(self._used & self._wanted if self._must_wait() else self._wanted)

    def tick(self) -> None:
        if self._not_before and not self._must_wait():
            self._use(self._wanted)

    def _must_wait(self) -> bool:
        if self._not_before and (self._unconfirmed or not all(map(self._has_been_told, self._trunks))):
            self._not_before = self._clock.uptime + HOLD
        elif self._not_before <= self._clock.uptime:
            self._not_before = 0.0
        return bool(self._not_before)

    def _has_been_told(self, dpid: int) -> bool:
        """One that has lost its connection keeps its links, and so need not be."""
        mirror = self._installer.mirror(dpid)
        return mirror.is_mended or (mirror.has_connected and mirror.channel is None)

    def _cables(self) -> dict[_Cable, bool]:
        """Those that are up both ways, and whether a switch at either end has lost its connection."""
        fabric, switches, cables = self._compiled.fabric, self._links.switches, {}
        up = {(fabric.dpids[arc.source], port) for arc, port in fabric.ports.items()}
        for end in up:
            wire = switches[end[0]].wires.get(end[1])
            if wire and end < wire.peer and wire.peer in up:
                cables[end, wire.peer] = any(
                    switches[dpid].lost or switches[dpid].avoided for dpid, _ in (end, wire.peer)
                )
        return cables

    def _tree(self, cables: Mapping[_Cable, bool]) -> set[_Cable]:
        """The same cables always give the same tree. A switch that cannot be told anything keeps its own."""
        graph = nx.MultiGraph()
        for place, (cable, is_fixed) in enumerate(sorted(cables.items())):
            if not is_fixed or cable in self._used:
                graph.add_edge(cable[0][0], cable[1][0], key=cable, weight=-1 if is_fixed else place)
        return {cable for _, _, cable in nx.minimum_spanning_edges(graph, keys=True, data=False)}

    def _use(self, cables: set[_Cable]) -> None:
        if not self._compiled.is_following:
            record = {"cables": [one + other for one, other in sorted(cables)], "waits": bool(self._not_before)}
            self._store.put("controller", "tree", record)
        self._used, ports = cables, {dpid: set[int]() for dpid in self._compiled.fabric.names}
        for cable in cables:
            for dpid, port in cable:
                ports[dpid].add(port)
        for dpid, trunks in ports.items():
            if self._trunks.get(dpid) != frozenset(trunks):
                self._trunks[dpid] = frozenset(trunks)
                self._install(dpid)

    def _install(self, dpid: int) -> None:
        if dpid in self._trunks:
            trunks = self._trunks[dpid]
            rules = flood_rules(dpid, self._edges.ports[dpid] - trunks, trunks)
            self._unconfirmed.add(dpid)
            # A rule that lingered would go on taking floods from a link that has left the tree.
            for slot in set(slots(self._installer.owned(("flood", dpid)))).difference(slots([rules])):
                self._installer.mirror(dpid).delete(slot[1])
            self._installer.put(("flood", dpid), [rules], partial(self._unconfirmed.discard, dpid), after=[CORE])
