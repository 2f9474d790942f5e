"""MIP-RINP: one walk for each flow, as an integer flow through copies of the network.

There is one copy, or layer, for each set of steps that can be complete. A walk changes layer where a step ends. A
divisible step also sends its unfinished work (the paper's y) along the walk, to the hosts that do it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations, pairwise

import networkx as nx
import numpy as np

from rinp.model.route import Route, Stop
from rinp.offline.kernels.arrays import Entries, Floats, Ints, ints
from rinp.offline.problem import FULL, Problem
from rinp.offline.programs.goals import Delay, Goal
from rinp.offline.programs.program import Indices, Program

Done = frozenset[int]
"""The steps that are complete."""

_DUST = 1e-8


@dataclass
class _Layer:
    rate: float
    crossings: Indices
    """How often the walk takes each link (the paper's u)."""
    ends: dict[int, Indices] = field(default_factory=dict)
    """For each step that can come next, whether it ends at each of its sites."""
    shares: dict[int, Indices] = field(default_factory=dict)
    """For each such step that is divisible, the share of its work at each site (the paper's w)."""
    visits: dict[int, Indices] = field(default_factory=dict)


class FlowModel:
    """The variables and rows of `count` equal flows, which is 1 if they have a divisible step or a latency limit.

    Equal flows are one integer flow of that many units, which spares the solver all their permutations.
    """

    def __init__(self, problem: Problem, program: Program, goal: Goal, flow: int, count: int) -> None:
        self._problem, self._program, self._goal, self.flows = problem, program, goal, range(flow, flow + count)
        arrays = problem.arrays
        self._source, self._target, self._steps = arrays.source[flow], arrays.target[flow], problem.steps(flow)
        self._menus = {step: ints(problem.menu(step)) for step in self._steps}
        self._divisible = {step for step in self._steps if arrays.divisible[step] and arrays.work[step] > 0}
        gain = 0 if goal.worth is None else goal.weight * goal.worth[flow]
        self._accepted = program.variables(1, count, -gain, lower=count * (goal.worth is None), integer=True)
        self._layers = {done: self._add_layer(done) for done in self._states()}
        for done in self._layers:
            self._connect(done)
        for step in self._divisible:
            whole = program.rows(1, 0, 0)
            program.put(whole, self._accepted, -1)
            for layer in self._layers.values():
                program.put(whole, layer.shares.get(step, ints([])), 1)
        if problem.limits_latency and (limit := arrays.max_latency[flow]) < np.inf:
            # A link that breaks the limit alone counts as 2, which keeps the coefficients near each other.
            shares = np.where(problem.latency > limit, 2, np.minimum(problem.latency, limit) / (limit or 1))
            program.put(program.rows(1, upper=1), [layer.crossings for layer in self._layers.values()], shares)

    def hint(self, walks: list[Entries]) -> dict[int, float]:
        """The values of the integer variables for these walks, one for each accepted flow."""
        problem = self._problem
        blocks = [[layer.crossings, *layer.ends.values(), *layer.visits.values()] for layer in self._layers.values()]
        values = dict.fromkeys(np.concatenate([part for block in blocks for part in block]).tolist(), 0.0)
        values[int(self._accepted[0])] = len(walks)
        place = {
            problem.sites.marker[site]: (step, at) for step in self._steps for at, site in enumerate(self._menus[step])
        }
        for entries in walks:
            done: Done = frozenset()
            last = {place[resource][0]: at for at, (resource, _) in enumerate(entries) if resource in place}
            for at, (resource, _) in enumerate(entries):
                layer = self._layers[done]
                if resource < problem.links:
                    values[layer.crossings[resource]] += 1
                elif resource in place:
                    step, site = place[resource]
                    if step in layer.visits:
                        values[layer.visits[step][site]] = 1
                    if last[step] == at:
                        values[layer.ends[step][site]] += 1
                        done |= {step}
        return values

    def routes(self, values: Floats) -> Iterator[tuple[int, Route]]:
        """The routes of the accepted flows in a solution."""
        counts = np.rint(values).astype(np.int64)
        for flow in self.flows[: counts[self._accepted[0]]]:
            yield flow, self._route(flow, values, counts)

    def link_loads(self, values: Floats) -> Floats:
        """What a solution puts on each link. Its routes may put less, as they leave out needless stops and loops."""
        loads: Floats = np.sum([layer.rate * values[layer.crossings] for layer in self._layers.values()], axis=0)
        return loads

    def _states(self) -> list[Done]:
        sizes = range(len(self._steps) + 1)
        if self._problem.flows[self.flows[0]].demand.ordered:
            return [frozenset(self._steps[:size]) for size in sizes]
        return [frozenset(done) for size in sizes for done in combinations(self._steps, size)]

    def _add_layer(self, done: Done) -> _Layer:
        problem, program, goal, arrays = self._problem, self._program, self._goal, self._problem.arrays
        rate = float(arrays.rate[self.flows[0]] * arrays.scale[sorted(done)].prod())
        ahead = [step for step in self._steps if step not in done]
        ahead = ahead[:1] if problem.flows[self.flows[0]].demand.ordered else ahead
        # Between two stops, a walk needs a link only once.
        legs = max(
            1,
            len(
                {node for step in self._divisible.intersection(ahead) for node in problem.sites.node[self._menus[step]]}
            ),
        )
        most = np.minimum(legs * len(self.flows), np.floor(problem.room[: problem.links] * FULL / max(rate, 1e-100)))
        layer = _Layer(rate, program.variables(problem.links, most, integer=True))
        links = np.flatnonzero(most)
        goal.use(links, layer.crossings[links], rate)
        if isinstance(goal, Delay):
            goal.at_least(links, layer.crossings[links], np.full(len(links), rate))
        for step in ahead:
            self._add_step(layer, step)
        return layer

    def _add_step(self, layer: _Layer, step: int) -> None:
        problem, program, goal, menu = self._problem, self._program, self._goal, self._menus[step]
        ends = doing = stopping = layer.ends[step] = program.variables(len(menu), len(self.flows), integer=True)
        access = problem.sites.access[menu]
        limited = access >= 0
        if step in self._divisible:
            doing = layer.shares[step] = program.variables(len(menu), 1)
            if limited.any():
                stopping = layer.visits[step] = program.variables(len(menu), 1, integer=True)
                for cause in (doing, ends):
                    implied = program.rows(len(menu), upper=0)
                    program.put(implied, cause, 1)
                    program.put(implied, stopping, -1)
        goal.use(problem.sites.pool[menu], doing, problem.arrays.work[step] * problem.sites.weight[menu])
        goal.use(problem.sites.marker[menu], doing, problem.arrays.work[step])
        goal.use(access[limited], stopping[limited], layer.rate)
        goal.use(access[limited] + 1, stopping[limited], layer.rate)
        goal.use(access[limited] + 1, ends[limited], layer.rate * (problem.arrays.scale[step] - 1))

    def _connect(self, done: Done) -> None:
        problem, program, layer = self._problem, self._program, self._layers[done]
        walk = self._conserve(done, layer.crossings, 0)
        for step, ends in layer.ends.items():
            program.put(walk[problem.sites.node[self._menus[step]]], ends, 1)
        if not layer.ends:
            program.put(walk[self._target], self._accepted, 1)
        for step, shares in layer.shares.items():
            unfinished, on_walk = program.variables(problem.links, 1), program.rows(problem.links, upper=0)
            program.put(on_walk, unfinished, 1)
            program.put(on_walk, layer.crossings, -1)
            program.put(self._conserve(done, unfinished, -np.inf)[problem.sites.node[self._menus[step]]], shares, 1)

    def _conserve(self, done: Done, along: Indices, lower: float) -> Indices:
        """A row for each switch: what leaves on links, less what arrives on them or enters the layer there."""
        problem, program = self._problem, self._program
        rows = program.rows(len(problem.switches), lower, 0)
        program.put(rows[problem.tail], along, 1)
        program.put(rows[problem.head], along, -1)
        if not done:
            program.put(rows[self._source], self._accepted, -1)
        for step in done:
            if (before := self._layers.get(done - {step})) and step in before.ends:
                program.put(rows[problem.sites.node[self._menus[step]]], before.ends[step], -1)
        return rows

    def _route(self, flow: int, values: Floats, counts: Ints) -> Route:
        """Take one walk out of the integer flow `counts`."""
        problem, done, node = self._problem, frozenset[int](), int(self._source)
        links: list[int] = []
        stops: list[tuple[int, int, int, float]] = []
        while True:
            layer = self._layers[done]
            exits = {
                int(problem.sites.node[site]): (step, site, variable)
                for step, ends in layer.ends.items()
                for site, variable in zip(self._menus[step], ends, strict=True)
                if counts[variable] > 0
            }
            leg = self._leg(layer, counts, node, set(exits) or {self._target})
            nodes = [node, *problem.head[leg].tolist()]
            here = [
                (len(links) + nodes.index(problem.sites.node[site]), step, site, values[variable])
                for step, shares in layer.shares.items()
                for site, variable in zip(self._menus[step], shares, strict=True)
                if values[variable] > _DUST and problem.sites.node[site] in nodes
            ]
            links, node = links + leg, nodes[-1]
            if not exits:
                return self._named(flow, links, stops)
            step, site, variable = exits[node]
            counts[variable] -= 1
            share = sum(stop[3] for stop in here if stop[2] == site) if step in self._divisible else 1.0
            stops += sorted(stop for stop in here if stop[2] != site)
            # A last stop that does no work only matters if it puts off the growth of the traffic.
            if share or problem.arrays.scale[step] > 1:
                stops.append((len(links), step, site, share))
            done |= {step}

    def _leg(self, layer: _Layer, counts: Ints, node: int, exits: set[int]) -> list[int]:
        """Links of the layer from a switch to an exit: a simple path, or all that are connected if work is divided."""
        graph = nx.MultiDiGraph()
        graph.add_node(node)
        for link in np.flatnonzero(counts[layer.crossings] > 0).tolist():
            ends = int(self._problem.tail[link]), int(self._problem.head[link])
            graph.add_edges_from([ends] * counts[layer.crossings[link]], link=link)
        if layer.shares:
            graph = graph.subgraph({node, *nx.descendants(graph, node)})
            edges = list(nx.eulerian_path(graph, node, keys=True)) if graph.size() else []
        else:
            path = next(path for end, path in nx.single_source_shortest_path(graph, node).items() if end in exits)
            edges = [(tail, head, 0) for tail, head in pairwise(path)]
        leg = [graph.edges[edge]["link"] for edge in edges]
        np.subtract.at(counts, layer.crossings[leg], 1)
        return leg

    def _named(self, flow: int, links: list[int], stops: list[tuple[int, int, int, float]]) -> Route:
        problem = self._problem
        demand, share, _ = problem.flows[flow]
        named = []
        for hop, step, site, part in stops:
            work = problem.arrays.work[step] * part / sum(stop[3] for stop in stops if stop[1] == step)
            named.append(Stop(hop, problem.site_list[site].host.name, problem.site_list[site].function, float(work)))
        arcs = [problem.arcs[link] for link in links]
        path = demand.source, *(arc.target for arc in arcs)
        return Route(demand.name, share, path, tuple(named), tuple(arc.lane for arc in arcs))
