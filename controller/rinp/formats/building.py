"""The one place where a draft becomes a scenario."""

from collections import Counter
from collections.abc import Iterable, Mapping

from rinp.formats import directions, latency
from rinp.formats.draft import Draft, Edge, Node, Traffic, chain_of, distinct
from rinp.formats.options import ReadOptions
from rinp.formats.text import Document
from rinp.model.network import Host, Link, Switch
from rinp.model.scenario import Scenario
from rinp.model.settings import Settings
from rinp.model.traffic import Demand

_LONGEST_LABEL = 240


def build_network(draft: Draft, document: Document, options: ReadOptions) -> tuple[Scenario, dict[str, str]]:
    """A draft's switches, links and hosts; and the switch that each node id or host stands for."""
    names = _name_nodes(draft.nodes, document)
    for terminal in draft.terminals:
        _check_name(terminal.name, document, None)
    for edge in draft.edges:
        for end in (edge.source, edge.target):
            if end not in names:
                document.report_unknown("node", end, names, edge.line)
    if not names:
        document.report("holds no nodes")
    document.raise_problems()

    edges = [edge._replace(source=names[edge.source], target=names[edge.target]) for edge in draft.edges]
    document.warn_of([edge.source for edge in edges if edge.source == edge.target], "self-loop", "dropped {}")
    edges = [edge for edge in edges if edge.source != edge.target]
    edges = latency.in_milliseconds(edges, document, options.latency_unit, draft.latency_unit, draft.latency_in_doubt)
    edges = directions.as_links(edges, document, draft.drawn and not options.two_way)
    joined = {end for edge in edges for end in (edge.source, edge.target)}
    document.warn_of([name for name in names.values() if name not in joined], "node", "kept {} with no link")

    placed = len({node.position for node in draft.nodes}) > 1  # Some files put every node at the origin.
    scenario = Scenario(
        version=1,
        switches={names[node.id]: Switch(position=node.position if placed else None) for node in draft.nodes},
        links=_with_capacities(edges, document, float(options.default_capacity or 0)),
        hosts=_hosts(draft, names, document),
    )
    if options.derive_latency:
        scenario = latency.with_derived_latency(scenario, document, [edge.length for edge in edges], draft.drawn)
    return scenario, {host.name: host.at for host in scenario.hosts} | names


def _hosts(draft: Draft, names: dict[str, str], document: Document) -> tuple[Host, ...]:
    uses = Counter(terminal.ip for terminal in draft.terminals)
    shared = [name for name, _, ip in draft.terminals if ip and uses[ip] > 1]
    document.warn_of(shared, "host", "left out the address of {} whose address is repeated")
    return tuple(Host(name=name, at=names[at], ip=ip if uses[ip] == 1 else None) for name, at, ip in draft.terminals)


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


def _with_capacities(edges: list[Edge], document: Document, default: float) -> tuple[Link, ...]:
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
        link = Link(source=edge.source, target=edge.target, capacity=capacity, directed=bool(edge.directed))
        links.append(link if edge.latency is None else link.model_copy(update={"latency": edge.latency}))
    document.warn_of(offered, "link", "gave {} with no installed capacity the largest module on offer" + hint)
    document.warn_of(missing, "link", f"gave {{}} with no capacity {fallback:,.10g} Mbit/s{hint}")
    return tuple(links)


def build_demands(
    traffic: Iterable[Traffic], document: Document, network: Scenario, ids: Mapping[str, str], ids_first: bool = False
) -> list[Demand]:
    """Traffic as demands. Its ends may be switch names or node `ids`; `ids_first` settles which, where both fit."""
    order = list(network.switches)
    own = dict(zip(order, order, strict=True))
    lookup: dict[str | int, str] = dict(enumerate(order))
    lookup.update(({**own, **ids} if ids_first else {**ids, **own}).items())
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
