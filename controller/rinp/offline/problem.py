"""A scenario as the algorithms see it: numbered resources with base loads, and the flows that are free to move."""

import math
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from itertools import permutations
from typing import NamedTuple

import numpy as np

from rinp.model.errors import InputError
from rinp.model.evaluate import SLACK
from rinp.model.network import ComputeHost
from rinp.model.resources import Access, Pool, Resource, compute_capacities, link_capacities, link_latencies
from rinp.model.route import Route
from rinp.model.scenario import Scenario
from rinp.model.traffic import Demand, Step
from rinp.offline.kernels.arrays import Adjacency, Floats, Flows, Ints, Sites, Sums, Walks, floats, ints
from rinp.offline.kernels.balance import add_loads
from rinp.offline.margins import Margins, UnderCut, WithoutHost, most_traffic, under_cuts, without_hosts

FULL = 1 - 1e-6
"""The utilisation from which a link counts as full in proofs and exact models: delay is finite only below 1."""

TOLERANCE = SLACK / 2
"""By how much a plan may exceed a hard limit, which leaves the evaluator room for its own rounding."""

LONGEST_UNORDERED = 6

Pins = Mapping[str, frozenset[str]]
"""The only compute hosts that a function may use."""


class Flow(NamedTuple):
    """A demand, or a part of one."""

    demand: Demand
    share: float = 1.0
    pins: Pins | None = None


class Site(NamedTuple):
    host: ComputeHost
    function: str


class Budget:
    """The one limit that takes the place of all pools when hosts are provisioned."""

    def __str__(self) -> str:
        return "the compute budget"


class Problem:
    """See `kernels.arrays` for how resources are numbered."""

    def __init__(
        self,
        scenario: Scenario,
        flows: Sequence[Flow],
        fixed: Mapping[Resource, float],
        budget: float | None,
        start: Mapping[str, Sequence[Route]],
        margins: Margins | None = None,
    ) -> None:
        """`fixed` is load that stays where it is. With a budget, the hosts' capacities are free.

        `start` has the existing routes of the demands whose routes still work.
        """
        self.scenario, self.flows, self._fixed, self.budget, self.start = scenario, flows, fixed, budget, start
        self.switches = list(scenario.switches)
        self.node = {name: node for node, name in enumerate(self.switches)}
        self._links = link_capacities(scenario.links)
        self.arcs, self.links = list(self._links), len(self._links)
        self.tail = ints(self.node[arc.source] for arc in self.arcs)
        self.head = ints(self.node[arc.target] for arc in self.arcs)
        self.forward, self.backward = self._adjacency(self.tail, self.head), self._adjacency(self.head, self.tail)
        self.latencies = link_latencies(scenario.links)
        self.latency = floats(self.latencies.get(arc, 0.0) for arc in self.arcs)

        self._number_resources(margins or Margins())
        self.site_list: list[Site] = []
        self._menus: dict[tuple[str, frozenset[str] | None, bool], tuple[int, int]] = {}
        self.arrays = self._flow_arrays()
        self.limits_latency = bool(self.latency.any() and np.isfinite(self.arrays.max_latency).any())
        self._add_markers()

    def _number_resources(self, margins: Margins) -> None:
        self.margins, scenario, given = margins, self.scenario, list(self._links.values())
        self._cuts = list(under_cuts(scenario, margins.detours))
        self._spares = list(without_hosts(scenario)) if margins.spare_host else []
        self.nominal = floats([*given, *(given[cut.parts[0]] for cut in self._cuts)])
        """What utilisation is measured against, for links and for links under a cut."""
        self.levelled = slice(len(self.nominal))
        self.stretch = 1 + 2 * most_traffic(scenario) / min(given, default=1) if margins.overload else 1.0
        """The utilisation at which a link is full."""
        sizes: dict[Resource | Budget | UnderCut | WithoutHost, float] = {
            arc: capacity * self.stretch for arc, capacity in self._links.items()
        }
        unreached = 3 * self.stretch * max(given, default=0)
        sizes.update((cut, min(margins.level * given[cut.parts[0]], unreached)) for cut in self._cuts)
        for resource, size in compute_capacities(scenario.compute).items():
            if self.budget is None or not isinstance(resource, Pool):
                sizes[resource] = size
        if self.budget is not None:
            sizes[Budget()] = self.budget
        sizes.update([(spare, math.fsum(sizes[pool] for pool in spare.pools)) for spare in self._spares])
        self.resources = list(sizes)
        self.limits = slice(self.links, len(sizes))
        self._index = {resource: index for index, resource in enumerate(sizes)}
        self.capacity: Floats = floats(sizes.values())
        self.base: Floats = self._base_loads()

    def _add_markers(self) -> None:
        self.sites = self._site_arrays()
        markers = np.zeros(len(self.site_list) + 1)
        self.capacity, self.base = np.concatenate([self.capacity, markers]), np.concatenate([self.base, markers])
        self.room: Floats = np.maximum(self.capacity - self.base, 0)
        self.unit: Floats = np.where(self.capacity > 0, self.capacity, 1.0)
        """What the load of a resource is measured against."""
        self.size = len(self.capacity)
        self.sums = self._sums()
        self.of_work = np.zeros(self.size, bool)
        """Whether a resource's load is work, not traffic."""
        self.of_work[self.sites.pool] = self.of_work[self.limits.stop - len(self._spares) : self.limits.stop] = True

    def with_flows(self, flows: Sequence[Flow]) -> "Problem":
        return Problem(self.scenario, flows, self._fixed, self.budget, self.start, self.margins)

    def with_margins(self, margins: Margins) -> "Problem":
        problem = copy(self)
        problem._number_resources(margins)
        problem._add_markers()
        return problem

    def renumbered(self, walks: Walks, other: "Problem") -> Walks:
        """The walks of a problem that differs from this one in its detours."""
        shift = self.levelled.stop - other.levelled.stop
        return walks._replace(resource=np.where(walks.resource < self.links, walks.resource, walks.resource + shift))

    def relaxation(self) -> "Problem":
        """A problem whose split optimum is no worse than any plan for this one's whole flows.

        That is the problem itself, unless a divisible step makes traffic grow. One path can then put off the growth
        until its last stop, which routes with one stop each cannot; so the growth is left out.
        """
        if not (self.arrays.divisible & (self.arrays.scale > 1)).any():
            return self
        flows = []
        for flow in self.flows:
            chain = [s.model_copy(update={"scale": min(s.scale, 1)}) if s.divisible else s for s in flow.demand.chain]
            flows.append(flow._replace(demand=flow.demand.model_copy(update={"chain": tuple(chain)})))
        return self.with_flows(flows)

    def arcs_of(self, route: Route) -> list[int]:
        return [self._index[hop] for hop in route.hops()]

    def steps(self, flow: int) -> range:
        """The steps of a flow, in the order of its chain."""
        order = self.arrays.first_order[flow]
        return range(self.arrays.first_step[order], self.arrays.first_step[order + 1])

    def menu(self, step: int) -> range:
        """The sites that a step may use."""
        return range(self.arrays.first_site[step], self.arrays.end_site[step])

    def loads(self, walks: Walks) -> Floats:
        load = self.base.copy()
        add_loads(walks, load)
        if len(self.sums.part):
            load += np.bincount(self.sums.total, (load - self.base)[self.sums.part], self.size)
        return load

    def charged(self, price: Floats) -> Floats:
        """What a walk pays for each resource: its price, and those of the sums that it is part of."""
        return price + np.bincount(self.sums.part, price[self.sums.total], self.size) if len(self.sums.part) else price

    def walk_latencies(self, walks: Walks) -> Floats:
        on_link = walks.resource < self.links
        latency = self.latency[walks.resource[on_link]]
        return np.bincount(walks.owners()[on_link], latency, len(walks.flow)).astype(np.float64)

    def delay(self, load: Floats) -> float:
        free = self.capacity[: self.links] - load[: self.links]
        return float((load[: self.links] / free).sum()) if (free > 0).all() else np.inf

    def utilization(self, load: Floats) -> float:
        return float((load[: self.links] / self.capacity[: self.links]).max(initial=0))

    def peak(self, load: Floats) -> float:
        """The objective `utilization`: the highest on any link, intact or under a cut."""
        return float((load[self.levelled] / self.nominal).max(initial=0))

    def excess(self, load: Floats) -> float:
        """The largest share by which a hard limit is exceeded."""
        return float(((load - self.capacity) / self.unit)[self.limits].max(initial=0))

    def fits(self, load: Floats) -> bool:
        return self.excess(load) <= TOLERANCE and self.utilization(load) < 1 - 1e-12

    def _base_loads(self) -> Floats:
        base = np.zeros(len(self.resources))
        usable = {host.name: host.max_utilization for host in self.scenario.compute}
        for resource, load in self._fixed.items():
            if self.budget is not None and isinstance(resource, Pool):
                base[-1] += load / usable[resource.compute]
            else:
                base[self._index[resource]] += load
        if self._fixed:
            base[self.links : self.levelled.stop] = [base[list(cut.parts)].sum() for cut in self._cuts]
        hosts = {host.name: host for host in self.scenario.compute}
        for spare in self._spares:
            # Fixed load is known by pool, so all of it in the lost host's pools counts as work for these functions.
            lost = {Pool(spare.host, hosts[spare.host].pool(function) or "") for function in spare.functions}
            base[self._index[spare]] = base[sorted(self._index[pool] for pool in spare.pools | lost)].sum()
        return base

    def _sums(self) -> Sums:
        pairs = [(part, total) for total, cut in enumerate(self._cuts, self.links) for part in cut.parts]
        for spare in self._spares:
            pairs += [(self._index[pool], self._index[spare]) for pool in spare.pools]
            for marker, (host, function) in enumerate(self.site_list, len(self.resources)):
                if host.name == spare.host and function in spare.functions:
                    pairs.append((marker, self._index[spare]))
        part, total = np.array(sorted(pairs), np.int64).reshape(-1, 2).T.copy()
        return Sums(ints(np.searchsorted(part, np.arange(self.size + 1))), part, total)

    def _adjacency(self, near: Ints, far: Ints) -> Adjacency:
        first = np.concatenate([[0], np.cumsum(np.bincount(near, minlength=len(self.switches)))])
        return Adjacency(ints(first), ints(np.argsort(near, kind="stable")), far)

    def _pool(self, site: Site) -> int:
        if self.budget is not None:
            return len(self.resources) - 1
        return self._index[Pool(site.host.name, site.host.pool(site.function) or "")]

    def _new_menu(self, function: str, allowed: frozenset[str] | None, works: bool) -> tuple[int, int]:
        first = len(self.site_list)
        for host in self.scenario.compute:
            site = Site(host, function)
            offered = host.pool(function) is not None and (allowed is None or host.name in allowed)
            if offered and (not works or self.capacity[self._pool(site)] > self.base[self._pool(site)]):
                self.site_list.append(site)
        return first, len(self.site_list)

    def _flow_arrays(self) -> Flows:
        first_order, first_step = [0], [0]
        steps: list[float] = []
        menus = self._menus
        for demand, share, pins in self.flows:
            for chain in (demand.chain,) if demand.ordered else _orders(demand):
                for step in chain:
                    key = step.function, pins.get(step.function) if pins else None, step.work > 0
                    if key not in menus:
                        menus[key] = self._new_menu(*key)
                    steps += *menus[key], step.work * share, step.scale, step.divisible
                first_step.append(len(steps) // 5)
            first_order.append(len(first_step) - 1)
        first_site, end_site, work, scale, divisible = np.array(steps, np.float64).reshape(-1, 5).T.copy()
        limits = floats(np.inf if (limit := flow.demand.max_latency) is None else limit for flow in self.flows)
        return Flows(
            ints(self.node[flow.demand.source] for flow in self.flows),
            ints(self.node[flow.demand.target] for flow in self.flows),
            floats(flow.demand.rate * flow.share for flow in self.flows),
            limits * (1 + TOLERANCE / 10),
            *(ints(first_order), ints(first_step), ints(first_site), ints(end_site)),
            *(work, scale, divisible > 0),
        )

    def _site_arrays(self) -> Sites:
        hosts = [site.host for site in self.site_list]
        return Sites(
            ints(self.node[host.at] for host in hosts),
            ints(map(self._pool, self.site_list)),
            floats(1.0 if self.budget is None else 1 / host.max_utilization for host in hosts),
            ints(self._index.get(Access(host.name, "in"), -1) for host in hosts),
            ints(range(len(self.resources), len(self.resources) + len(hosts))),
        )


def _orders(demand: Demand) -> Iterable[Sequence[Step]]:
    if len(demand.chain) > LONGEST_UNORDERED:
        raise InputError(
            f"demand {demand.name} has {len(demand.chain)} steps in any order, and the planner can model "
            f"{LONGEST_UNORDERED}; fix their order with 'ordered: true'"
        )
    return permutations(demand.chain)
