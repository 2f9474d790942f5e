"""One leg of a route as a label stack."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat
from typing import NamedTuple

from rinp.model.route import Arc
from rinp.segments.labels import Labels
from rinp.segments.paths import Paths

_MOST_REMEMBERED = 1 << 13


class Binding(NamedTuple):
    """A label that a switch swaps for the stack of the rest of a leg. All flows on that rest share it."""

    dpid: int
    label: int
    port: int
    stack: tuple[int, ...]


class Leg(NamedTuple):
    """How a switch sends a packet to the next compute host, or to the egress."""

    port: int | None
    """The first hop, which needs no label; None if the leg ends on this switch."""
    stack: tuple[int, ...]
    """Top label first."""
    bindings: tuple[Binding, ...] = ()


class Encoder:
    """Finds the shortest stack that gives exactly a path.

    The bottom label names the end of the leg: a compute host's service label, or the egress's node label. It follows
    the shortest path there. Where the leg does not, a node or adjacency label on top leads as far along it as one
    label can. If the rest is still not a shortest path, a binding label stands for it. So no stack has more than
    two labels: Open vSwitch drops a packet with a fourth, and local repair needs room for one.
    """

    def __init__(self, paths: Paths, labels: Labels, dpids: Mapping[str, int], ports: Mapping[Arc, int]) -> None:
        self._paths, self._labels, self._dpids, self._ports = paths, labels, dpids, ports
        self._legs: dict[object, Leg] = {}

    def node(self, switch: str) -> int:
        return self._labels.get("node", self._dpids[switch])

    def leg(self, path: tuple[str, ...], lanes: tuple[int, ...], compute: str | None) -> Leg:
        """The leg along `path`, which ends at the host `compute`, or else at the egress."""
        leg = self._legs.get((path, lanes, compute))
        if leg is None or not self.still_has(leg.bindings):
            if len(self._legs) >= _MOST_REMEMBERED:
                self._legs.clear()
            leg = self._encode(list(map(Arc, path, path[1:], lanes or repeat(0))), compute)
            self._legs[path, lanes, compute] = leg
        return leg

    def still_has(self, bindings: Iterable[Binding]) -> bool:
        """Whether none of their labels has been freed. A leg's other labels never are."""
        numbers = self._labels.numbers["binding"]
        return all(numbers.get((dpid, port, *stack)) == label for dpid, label, port, stack in bindings)

    def _encode(self, arcs: Sequence[Arc], compute: str | None) -> Leg:
        if not arcs:
            return Leg(None, () if compute is None else (self._labels.get("service", compute),))
        end = arcs[-1].target
        bottom = self.node(end) if compute is None else self._labels.get("service", compute)
        free_from = len(arcs)
        while free_from and self._paths.next(arcs[free_from - 1].source, end) == arcs[free_from - 1]:
            free_from -= 1

        pieces: list[tuple[Arc, tuple[int, ...]]] = []
        start = 0
        while not pieces or start < free_from:
            first, start = arcs[start], start + 1
            top: tuple[int, ...] = ()
            if start < free_from:
                label, start = self._segment(arcs, start)
                top = (label,)
            pieces.append((first, top))

        bindings = []
        for first, top in reversed(pieces[1:]):
            dpid, port, stack = self._dpids[first.source], self._ports[first], (*top, bottom)
            bottom = self._labels.get("binding", dpid, port, *stack)
            bindings.append(Binding(dpid, bottom, port, stack))
        return Leg(self._ports[arcs[0]], (*pieces[0][1], bottom), tuple(bindings))

    def _segment(self, arcs: Sequence[Arc], start: int) -> tuple[int, int]:
        """The label that covers most of `arcs` from `start`, and where it stops."""
        stop = start
        while stop < len(arcs) and all(
            self._paths.next(arc.source, arcs[stop].target) == arc for arc in arcs[start : stop + 1]
        ):
            stop += 1
        if stop == start:
            return self._labels.get("adjacency", self._ports[arcs[start]]), start + 1
        return self.node(arcs[stop - 1].target), stop
