"""What every outside format is read into, and the one place where that becomes a scenario."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rinp.formats.text import Document
from rinp.model.network import Link, Switch
from rinp.model.scenario import Scenario
from rinp.model.settings import Settings
from rinp.model.traffic import Demand, Step

FUNCTION = "process"
"""The name of the function where a file or flag gives work and no name."""
_LONGEST_LABEL = 240


class Node(NamedTuple):
    id: str
    label: str | None = None
    """None where the format names nodes by their id."""
    position: tuple[float, float] | None = None
    line: int | None = None


class Edge(NamedTuple):
    source: str
    target: str
    capacity: float | None = None
    """Mbit/s. None and 0 both mean that the file gives none."""
    directed: bool = False
    line: int | None = None
    on_offer: float | None = None
    """The largest capacity that could be installed."""


class Traffic(NamedTuple):
    source: str | int
    """A node's name or id or, as a number, its place in the file."""
    target: str | int
    rate: float
    name: str | None = None
    line: int | None = None
    work: float | None = None
    function: str | None = None


@dataclass
class Draft:
    """A file's content, as it stands there."""

    nodes: list[Node] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    traffic: list[Traffic] = field(default_factory=list)
    unit: float = 1.0
    """Mbit/s in the file's own unit, for a matrix that relies on it."""


def position(x: Any, y: Any) -> tuple[float, float] | None:
    """Coordinates, if both are numbers. They only serve maps, so a file is not refused over them."""
    try:
        found = float(x), float(y)
    except (TypeError, ValueError, OverflowError):
        return None
    return found if all(map(math.isfinite, found)) else None


def direct_if_paired(edges: list[Edge], document: Document) -> list[Edge]:
    """For a format that leaves direction unsaid: a list that holds the reverse of every link is a list of arcs."""
    ends = Counter((edge.source, edge.target) for edge in edges if edge.source != edge.target)
    if not ends or any(ends[target, source] != times for (source, target), times in ends.items()):
        return edges
    document.warn("every link is listed both ways; read the two entries as the directions of one link")
    return [edge._replace(directed=True) for edge in edges]


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with `-2`, `-3` and so on after those that repeat."""
    taken = set(names)
    uses: Counter[str] = Counter()
    result = []
    for name in names:
        uses[name] += 1
        while uses[name] > 1 and f"{name}-{uses[name]}" in taken:
            uses[name] += 1
        result.append(name if uses[name] == 1 else f"{name}-{uses[name]}")
    return result


def build_network(draft: Draft, document: Document, default_capacity: float | None) -> tuple[Scenario, dict[str, str]]:
    """A draft's switches and links, and the name that each node id was given."""
    names = _name_nodes(draft.nodes, document)
    for edge in draft.edges:
        for end in (edge.source, edge.target):
            if end not in names:
                document.report_unknown("node", end, names, edge.line)
    if not names:
        document.report("holds no nodes")
    document.raise_problems()

    edges = [edge._replace(source=names[edge.source], target=names[edge.target]) for edge in draft.edges]
    document.warn_of([edge.source for edge in edges if edge.source == edge.target], "self-loop", "dropped {}")
    edges = _join_directions([edge for edge in edges if edge.source != edge.target])
    joined = {end for edge in edges for end in (edge.source, edge.target)}
    document.warn_of([name for name in names.values() if name not in joined], "node", "kept {} with no link")

    drawn = len({node.position for node in draft.nodes}) > 1  # Some files put every node at the origin.
    switches = {names[node.id]: Switch(position=node.position if drawn else None) for node in draft.nodes}
    return Scenario(version=1, switches=switches, links=_with_capacities(edges, document, default_capacity)), names


def _name_nodes(nodes: list[Node], document: Document) -> dict[str, str]:
    labels: dict[str, str] = {}
    empty = []
    for node in nodes:
        label = node.id if node.label is None else node.label.strip()
        if not label and node.id:
            label = f"node{node.id}"
            empty.append(label)
        if not node.id:
            document.report("a node has no id", node.line)
        elif node.id in labels:
            document.report(f"the node id {node.id!r} is used twice", node.line)
        _check_name(label, document, node.line)
        labels[node.id] = label
    names = distinct(list(labels.values()))
    if not document.problems:
        document.warn_of(empty, "node", "named {} with an empty label after the id")
        renamed = [name for name, label in zip(names, labels.values(), strict=True) if name != label]
        document.warn_of(renamed, "node", "renamed {} with a repeated label")
    return dict(zip(labels, names, strict=True))


def _check_name(name: str, document: Document, line: int | None) -> None:
    if len(name) > _LONGEST_LABEL:
        document.report(f"the name {name[:30]!r}... is longer than {_LONGEST_LABEL} characters", line)
    elif not name.isascii() and any("\ud800" <= character <= "\udfff" for character in name):
        document.report(f"the name {name!r} is not valid Unicode", line)


def _join_directions(edges: list[Edge]) -> list[Edge]:
    """Make one two-way link of each pair of opposite arcs with equal capacity."""
    joined: list[Edge] = []
    waiting: defaultdict[tuple[str, str, float], list[int]] = defaultdict(list)
    for edge in edges:
        if edge.directed and (opposite := waiting.get((edge.target, edge.source, edge.capacity or 0))):
            index = opposite.pop()
            joined[index] = joined[index]._replace(directed=False)
            continue
        if edge.directed:
            waiting[edge.source, edge.target, edge.capacity or 0].append(len(joined))
        joined.append(edge)
    return joined


def _with_capacities(edges: list[Edge], document: Document, default: float | None) -> tuple[Link, ...]:
    fallback = default or Settings().default_capacity
    hint = "" if default else " (--default-capacity chooses another)"
    links, offered, missing = [], [], []
    for edge in edges:
        capacity = edge.capacity
        if not capacity and edge.on_offer and not default:
            capacity = edge.on_offer
            offered.append(f"{edge.source}:{edge.target}")
        elif not capacity:
            capacity = fallback
            missing.append(f"{edge.source}:{edge.target}")
        links.append(Link(source=edge.source, target=edge.target, capacity=capacity, directed=edge.directed))
    document.warn_of(offered, "link", "gave {} with no installed capacity the largest module on offer" + hint)
    document.warn_of(missing, "link", f"gave {{}} with no capacity {fallback:,.10g} Mbit/s{hint}")
    return tuple(links)


def build_demands(
    traffic: Iterable[Traffic], document: Document, network: Scenario, ids: dict[str, str], ids_first: bool = False
) -> list[Demand]:
    """Traffic as demands. Its ends may be switch names or node `ids`; `ids_first` settles which, where both fit."""
    order = list(network.switches)
    own = dict(zip(order, order, strict=True))
    lookup: dict[str | int, str] = dict(enumerate(order))
    lookup.update((own | ids if ids_first else ids | own).items())
    spellings = Counter(name.casefold() for name in order)
    by_letters = {name.casefold(): name for name in order if spellings[name.casefold()] == 1}
    kept, idle, local, recased = [], [], [], []
    for flow in traffic:
        for end in (flow.source, flow.target):
            if end in lookup:
                continue
            if isinstance(end, int):
                document.report(f"there is no node {end}; they count from 0 to {len(order) - 1}", flow.line)
            elif end.casefold() in by_letters:
                lookup[end] = by_letters[end.casefold()]
                recased.append(f"{end} as {lookup[end]}")
            else:
                document.report_unknown("switch", end, own, flow.line)
        _check_name(flow.name or "", document, flow.line)
        _check_name(flow.function or "", document, flow.line)
        if flow.function and flow.work is None:
            document.report(f"the function {flow.function!r} needs an amount of work", flow.line)
        if document.problems:
            continue
        source, target = lookup[flow.source], lookup[flow.target]
        if not flow.rate and not flow.work:
            idle.append(f"{source} -> {target}")
        elif source == target and not flow.work:
            local.append(source)
        else:
            kept.append((flow, source, target))
    document.raise_problems()
    document.warn_of(recased, "name", "matched {} in another case")
    document.warn_of(idle, "demand", "dropped {} of rate 0")
    document.warn_of(local, "demand", "dropped {} from a switch to itself")

    names = distinct([flow.name or f"d{index}" for index, (flow, _, _) in enumerate(kept)])
    renamed = [name for name, (flow, _, _) in zip(names, kept, strict=True) if flow.name and name != flow.name]
    document.warn_of(renamed, "demand", "renamed {} with a repeated name")
    return [
        Demand(name=name, source=source, target=target, rate=flow.rate, chain=chain_of(flow.work, flow.function))
        for name, (flow, source, target) in zip(names, kept, strict=True)
    ]


def chain_of(work: float | None, function: str | None = None) -> tuple[Step, ...]:
    return () if work is None else (Step(function=function or FUNCTION, work=work),)
