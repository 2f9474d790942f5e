"""Shortest paths under a limit on latency: each node gets every path that no other beats in both cost and latency."""

from typing import NamedTuple

import numpy as np

from rinp.offline.kernels.arrays import Adjacency, Floats, Ints
from rinp.offline.kernels.compiled import inner, kernel


class Labels(NamedTuple):
    """A label is a path: that of its `parent`, and one more `arc`. Where a search begins, the arc is negative."""

    cost: Floats
    latency: Floats
    node: Ints
    arc: Ints
    parent: Ints
    quicker: Ints
    """The next label of the same node, which costs more and has less latency; or -1."""
    heap: Ints

    @classmethod
    def empty(cls, room: int) -> "Labels":
        return cls(np.empty(room), np.empty(room), *np.empty((5, room), np.int64))


@inner
def _before(labels: Labels, one: int, other: int) -> bool:
    if labels.cost[one] == labels.cost[other]:
        return bool(labels.latency[one] < labels.latency[other])
    return bool(labels.cost[one] < labels.cost[other])


@inner
def push(labels: Labels, size: int, label: int, cost: float, latency: float, node: int, arc: int, parent: int) -> None:
    """Write a label, and add it to a heap of this size."""
    labels.cost[label], labels.latency[label], labels.node[label] = cost, latency, node
    labels.arc[label], labels.parent[label], labels.quicker[label] = arc, parent, -1
    heap, hole = labels.heap, size
    while hole and _before(labels, label, heap[(hole - 1) >> 1]):
        heap[hole] = heap[(hole - 1) >> 1]
        hole = (hole - 1) >> 1
    heap[hole] = label


@inner
def pop(labels: Labels, size: int) -> int:
    """Take the cheapest label from a heap of this size."""
    heap, hole, child = labels.heap, 0, 1
    top, moved = heap[0], heap[size - 1]
    while child < size - 1:
        child += _before(labels, heap[child + 1], heap[child])
        if not _before(labels, heap[child], moved):
            break
        heap[hole] = heap[child]
        hole, child = child, 2 * child + 1
    heap[hole] = moved
    return int(top)


@inner
def spread_labels(
    graph: Adjacency,
    cost: Floats,
    latency: Floats,
    labels: Labels,
    size: int,
    end: int,
    most: Floats,
    first: Ints,
    last: Ints,
    goal: int,
) -> int:
    """Extend the `size` labels in the heap until `goal` is reached, keeping each node's latency within `most`.

    `first` and `last` get each node's cheapest and quickest label, or -1. New labels are written from `end` on.
    Returns their new end, or -1 if the arrays are too short.
    """
    for node in range(len(first)):
        first[node] = last[node] = -1
    while size:
        label = pop(labels, size)
        size -= 1
        node = labels.node[label]
        if last[node] < 0:
            first[node] = label
        elif labels.latency[label] < labels.latency[last[node]]:
            labels.quicker[last[node]] = label
        else:
            continue
        last[node] = label
        if node == goal:
            break
        for at in range(graph.first[node], graph.first[node + 1]):
            arc = graph.arcs[at]
            far, later = graph.far[arc], labels.latency[label] + latency[arc]
            if later <= most[far] and (last[far] < 0 or later < labels.latency[last[far]]):
                if end == len(labels.cost):
                    return -1
                push(labels, size, end, labels.cost[label] + cost[arc], later, far, arc, label)
                size, end = size + 1, end + 1
    return end


@kernel
def grow_labels(
    graph: Adjacency, cost: Floats, latency: Floats, labels: Labels, roots: Ints, most: Floats, first: Ints, last: Ints
) -> bool:
    """`spread_labels` from each root, with a row of `most` and `first` for each. False if the arrays are too short."""
    end = 0
    for tree in range(len(roots)):
        if end == len(labels.cost):
            return False
        push(labels, 0, end, 0.0, 0.0, roots[tree], -1, -1)
        end = spread_labels(graph, cost, latency, labels, 1, end + 1, most[tree], first[tree], last, -1)
        if end < 0:
            return False
    return True
