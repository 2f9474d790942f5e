"""From a path, a name, a graph or plain data to a scenario."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from rinp.formats import additions, detect, latency, names, node_link, scenario_file, text
from rinp.formats.building import build_demands, build_network
from rinp.formats.draft import Draft, Node
from rinp.formats.options import Path, ReadOptions, checked
from rinp.formats.text import Document, counted
from rinp.model.scenario import Scenario


@dataclass(frozen=True)
class Network:
    """A scenario as its file gives it, with what is needed to fit other demands to it."""

    scenario: Scenario
    name: str
    ids: Mapping[str, str] = field(default_factory=dict)
    """The switch for each other name that a demand may use."""
    unit: float = 1.0
    """Mbit/s in the file's own unit."""
    compute: Mapping[str, float] = field(default_factory=dict)
    """The compute capacity that the file gives to switches."""
    assumed_capacity: bool = False
    """Whether some link got the built-in default."""


@text.without_collector()
def load(source: Path, **options: Any) -> Scenario:
    """Read a scenario from a file in any supported format, or by name. The keywords are those of `ReadOptions`.

    Raises InputError, with one line for each problem.
    """
    chosen = checked(ReadOptions(**options))
    return _complete(read_network(open_document(source, chosen), chosen), chosen)


def from_networkx(graph: Any, **options: Any) -> Scenario:
    """A scenario from a NetworkX graph of any kind. The keywords are those of `ReadOptions`.

    Edges give `capacity` in Mbit/s. Nodes may give `pos`, and `compute` as the capacity of a host there.
    """
    document = Document("graph", "", ReadOptions(**options).warn)
    draft = node_link.read_networkx(graph, document)
    hosts = {node.id: node.compute for node in draft.nodes if node.compute}
    chosen = checked(ReadOptions(**{"compute": hosts, **options}))
    return _complete(replace(_network(draft, document, chosen), compute={}), chosen)


def from_data(data: Scenario | dict[str, Any], **options: Any) -> Scenario:
    """A scenario from a dict in the form of a scenario file. The keywords are those of `ReadOptions`."""
    chosen = checked(ReadOptions(**options))
    document = Document("scenario", "", chosen.warn)
    if not isinstance(data, Scenario):
        # Unnamed items get their names in place, in lists.
        lists = {key: list(value) for key, value in data.items() if isinstance(value, list | tuple)}
        data = scenario_file.validate(data | lists, document)
    return _complete(_network(data, document, chosen), chosen)


def open_document(source: Path, options: ReadOptions) -> Document:
    name = os.fspath(source)
    path = names.locate(name)
    document = text.read(path, options.warn, options.encoding)
    return document if path == name else replace(document, name=name)


def read_network(document: Document, options: ReadOptions) -> Network:
    content = detect.read(document, options.decimal_mark)
    if isinstance(content, Draft) and not content.edges and (content.traffic or not content.nodes):
        cause = "holds demands but no links; name a network, and pass this file with --demands"
        raise document.error(cause if content.traffic else "holds no network")
    return _network(content, document, options)


def _network(content: Scenario | Draft, document: Document, options: ReadOptions) -> Network:
    replaced = options.demands is not None or options.uniform_demands is not None
    if isinstance(content, Scenario):
        scenario = latency.with_derived_latency(content, document) if options.derive_latency else content
        network, own = Network(scenario, document.name), len(content.demands)
    else:
        scenario, ids = build_network(content, document, options)
        _warn_of_unused(content, document)
        compute = {ids[node.id]: node.compute for node in content.nodes if node.compute}
        assumed = not options.default_capacity and not all(edge.capacity for edge in content.edges)
        network, own = Network(scenario, document.name, ids, content.unit, compute, assumed), len(content.traffic)
    if options.two_way:
        scenario = additions.with_two_way_links(scenario)
    if own and replaced:
        document.warn(f"replaced its own {counted(own, 'demand')}")
    elif own and isinstance(content, Draft):
        demands = build_demands(content.traffic, document, scenario, network.ids, ids_first=True)
        scenario = additions.with_demands(scenario, demands, document)
    return replace(network, scenario=scenario)


def _warn_of_unused(draft: Draft, document: Document) -> None:
    message = "left unused {} that may give a capacity, a demand, a latency, a unit or a direction"
    document.warn_of(list(draft.unused), "item", message, most=20)


def _complete(network: Network, options: ReadOptions) -> Scenario:
    document = Document(network.name, "", options.warn)
    scenario = network.scenario if options.demands is None else _with_given_demands(network, options)
    if options.uniform_demands is not None:
        scenario = additions.with_uniform_demands(scenario, float(options.uniform_demands), document)
    if options.load is not None:
        factor = additions.factor_for_load(additions.peak_utilization(scenario), options.load, document)
        scenario = additions.with_factor(scenario, factor, document)
    elif network.assumed_capacity:
        warn_of_overload(additions.peak_utilization(scenario), document)
    if options.work_per_mbit is not None:
        scenario = additions.with_work(scenario, options.work_per_mbit, document)
    return with_hosts(scenario, network, options)


def warn_of_overload(peak: float, document: Document) -> None:
    """For a network whose capacities were assumed, and so have no relation to its demands."""
    if peak > 1:
        document.warn(
            f"on fewest-hop paths, the demands fill the busiest link to {peak:,.0%}; "
            "--load 0.5 scales them to fit, and --default-capacity sets the links' capacity"
        )


def with_hosts(scenario: Scenario, network: Network, options: ReadOptions) -> Scenario:
    """With the compute hosts that the options ask for, or else those of the network's file."""
    document = Document(network.name, "", options.warn)
    if options.compute or options.compute_count:
        if network.compute:
            document.warn(f"replaced its own {counted(len(network.compute), 'compute host')}")
        count, capacity = options.compute_count, options.compute_capacity
        scenario = additions.with_compute(scenario, options.compute, count, capacity, document)
        if scenario.demands and not scenario.classes and not any(demand.chain for demand in scenario.demands):
            document.warn("no demand needs a compute host; --work-per-mbit gives them work")
    elif network.compute:
        scenario = additions.with_compute(scenario, network.compute, 0, None, document)
    if options.work_per_mbit is not None and not scenario.compute and not options.place_later:
        raise document.error("--work-per-mbit needs compute hosts; add --compute SWITCH or --compute-count N")
    return scenario


def _with_given_demands(network: Network, options: ReadOptions) -> Scenario:
    if isinstance(options.demands, str | os.PathLike):
        return with_demands_in(open_document(options.demands, options), network, options.decimal_mark)
    document = Document("demands", "", options.warn)
    given: Any = options.demands
    if not isinstance(given, Mapping) and hasattr(given, "__iter__"):
        given = list(given)
        if not any(isinstance(item, list | tuple) for item in given):
            return _with_demands_of(
                scenario_file.validate({"version": 1, "demands": given}, document), document, network
            )
    draft = Draft([Node(name) for name in network.scenario.switches])
    draft.traffic = node_link.traffic(given, document, draft)
    return _with_demands_of(draft, document, network)


def with_demands_in(document: Document, network: Network, decimal_mark: str | None) -> Scenario:
    """The network with the demands in a file of any format."""
    known = detect.Network(list(network.scenario.switches), network.ids, network.unit)
    return _with_demands_of(detect.read(document, decimal_mark, known), document, network)


def _with_demands_of(content: Scenario | Draft, document: Document, network: Network) -> Scenario:
    scenario = network.scenario
    if isinstance(content, Draft):
        demands = build_demands(content.traffic, document, scenario, network.ids)
        _warn_of_unused(content, document)
    else:
        demands = list(content.demands)
        for end in dict.fromkeys(end for demand in demands for end in (demand.source, demand.target)):
            if end not in scenario.switches:
                document.report_unknown("switch", end, scenario.switches)
        document.raise_problems()
    if not demands:
        document.warn("holds no demands")
    return additions.with_demands(scenario, demands, document)
