"""A problem and its routes as flat arrays.

Resources are numbered: links, then hard limits (links under a cut, pools, access links, and pools without a host), then
one marker for each site, then one for refusal. A site is one function on one compute host. Markers are free and
unlimited: they let a list of resources say where a walk stops, so that one format serves as a route, as an LP column
and as a load.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

Entries = list[tuple[int, float]]
"""One walk: each resource in the order of use, with the amount that the whole flow would take."""


def ints(values: Iterable[int] | NDArray[np.integer]) -> Ints:
    return values.astype(np.int64) if isinstance(values, np.ndarray) else np.fromiter(values, np.int64)


def floats(values: Iterable[float]) -> Floats:
    return np.fromiter(values, np.float64)


class Adjacency(NamedTuple):
    """The links of node v are `arcs[first[v] : first[v + 1]]`, and `far[arc]` is the other end."""

    first: Ints
    arcs: Ints
    far: Ints


class Sites(NamedTuple):
    """Where functions can run. The sites that a step may use are consecutive."""

    node: Ints
    pool: Ints
    weight: Floats
    """How much of the pool one unit of work takes."""
    access: Ints
    """The access link into the host, or -1. The one out of it is the next resource."""
    marker: Ints


class Sums(NamedTuple):
    """Resource r is a part of the resources `total[first[r] : first[r + 1]]`: each has the sum of its parts' loads.

    Walks list only the parts, and pay the prices of the sums too.
    """

    first: Ints
    part: Ints
    total: Ints


class Flows(NamedTuple):
    """A flow has one order of steps, or several if its chain is unordered."""

    source: Ints
    target: Ints
    rate: Floats
    max_latency: Floats
    """Infinite for a flow that has no limit."""
    first_order: Ints
    first_step: Ints
    first_site: Ints
    end_site: Ints
    work: Floats
    scale: Floats
    divisible: Flags


class Walks(NamedTuple):
    """Walks with their shares, sorted by flow. Walk w has the entries from `first[w]` to `first[w + 1]`."""

    flow: Ints
    share: Floats
    first: Ints
    resource: Ints
    amount: Floats

    @classmethod
    def of(cls, walks: Iterable[tuple[int, float, Entries]]) -> "Walks":
        ordered = sorted(walks, key=lambda walk: walk[0])
        return cls(
            ints(flow for flow, _, _ in ordered),
            floats(share for _, share, _ in ordered),
            ints(np.cumsum([0, *(len(entries) for _, _, entries in ordered)])),
            ints(resource for _, _, entries in ordered for resource, _ in entries),
            floats(amount for _, _, entries in ordered for _, amount in entries),
        )

    @classmethod
    def join(cls, parts: Sequence["Walks"]) -> "Walks":
        flow, share, _, resource, amount = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        first = ints(np.cumsum(np.concatenate([[0], *(np.diff(part.first) for part in parts)])))
        return cls(flow, share, first, resource, amount).take(np.argsort(flow, kind="stable"))

    def take(self, which: NDArray[np.integer] | Flags) -> "Walks":
        lengths = np.diff(self.first)[which]
        first = np.concatenate([[0], np.cumsum(lengths)])
        entries = np.arange(first[-1]) + np.repeat(self.first[:-1][which] - first[:-1], lengths)
        return Walks(self.flow[which], self.share[which], ints(first), self.resource[entries], self.amount[entries])

    def entries(self, walk: int) -> Entries:
        own = slice(self.first[walk], self.first[walk + 1])
        return list(zip(self.resource[own].tolist(), self.amount[own].tolist(), strict=True))

    def owners(self) -> Ints:
        """The walk of each entry."""
        return np.repeat(np.arange(len(self.flow), dtype=np.int64), np.diff(self.first))

    def matrix(self, resources: int) -> csr_matrix:
        """A row for each walk. It copies, because SciPy sorts entries in place."""
        return csr_matrix((self.amount, self.resource, self.first), shape=(len(self.flow), resources), copy=True)
