"""From a path, a name or a graph to a scenario."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from rinp.formats import additions, detect, graphs, names, scenario_file, text
from rinp.formats.draft import Draft, build_demands, build_network
from rinp.formats.text import Document, counted
from rinp.model.scenario import Scenario
from rinp.model.traffic import Demand

Path = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a network, and what to add to it. Each field has a flag of the same name."""

    demands: Path | Mapping[Any, Any] | Iterable[Demand | Mapping[str, Any]] | None = None
    """In place of the network's own: a file, `{(source, target): rate}`, or items as in a scenario file."""
    uniform_demands: float | str | None = None
    """In place of the network's own: this rate from every switch to every other."""
    load: float | None = None
    """Scale the demands so that, on fewest-hop paths, the busiest link carries this share of its capacity."""
    default_capacity: float | str | None = None
    """The capacity of links that have none."""
    compute: Iterable[Any] | Mapping[Any, float | None] = ()
    """The switches that get a compute host, alone or mapped to its capacity."""
    compute_count: int = 0
    """How many of the best connected switches get a compute host."""
    compute_capacity: float | None = None
    """The capacity of added hosts that have none."""
    work_per_mbit: float | None = None
    """Gives each demand without a chain one step, with this much work for each Mbit/s."""
    encoding: str | None = None
    """The code page of files that have no byte-order mark."""
    decimal_mark: str | None = None
    """`.` or `,`, for CSV files that leave it in doubt."""
    warn: text.Warn = warnings.warn
    """Receives each warning."""


@text.without_collector()
def load(source: Path, **options: Any) -> Scenario:
    """Read a scenario from a file in any supported format, or by name. The keywords are those of `ReadOptions`.

    Raises InputError, with one line for each problem.
    """
    chosen = _checked(ReadOptions(**options))
    name = os.fspath(source)
    path = names.locate(name)
    document = text.read(path, chosen.warn, chosen.encoding)
    if path != name:
        document = replace(document, name=name)
    content = detect.read(document, chosen.decimal_mark)
    if isinstance(content, Draft) and not content.edges and (content.traffic or not content.nodes):
        cause = "holds demands but no links; name a network, and pass this file with --demands"
        raise document.error(cause if content.traffic else "holds no network")
    return _complete(content, document, chosen)


def from_networkx(graph: Any, **options: Any) -> Scenario:
    """A scenario from a NetworkX graph of any kind. The keywords are those of `ReadOptions`.

    Edges give `capacity` in Mbit/s. Nodes may give `pos`, and `compute` as the capacity of a host there.
    """
    hosts = {node: size for node, size in graph.nodes(data="compute") if size}
    chosen = _checked(ReadOptions(**{"compute": hosts, **options}))
    document = Document("graph", "", chosen.warn)
    return _complete(graphs.read_networkx(graph, document), document, chosen)


def _checked(options: ReadOptions) -> ReadOptions:
    """The options with their rates as numbers."""
    flags = Document("options", "", options.warn)
    numbers: dict[str, Any] = {}
    for name in ("uniform_demands", "load", "default_capacity", "compute_capacity", "work_per_mbit"):
        flag, problems = "--" + name.replace("_", "-"), len(flags.problems)
        numbers[name] = flags.amount(getattr(options, name), flag)
        if numbers[name] == 0 and len(flags.problems) == problems and name in ("load", "default_capacity"):
            flags.report(f"{flag} must be above 0")
    if options.demands is not None and options.uniform_demands is not None:
        flags.report("give --demands or --uniform-demands, not both")
    if options.compute_count < 0:
        flags.report("--compute-count must not be negative")
    if options.compute_capacity is not None and not (options.compute or options.compute_count):
        flags.report("--compute-capacity needs --compute or --compute-count")
    if options.decimal_mark not in (None, ".", ","):
        flags.report(f"--decimal-mark must be '.' or ',', not {options.decimal_mark!r}")
    flags.raise_problems()
    return replace(options, **numbers)


def _complete(content: Scenario | Draft, document: Document, options: ReadOptions) -> Scenario:
    replaced = options.demands is not None or options.uniform_demands is not None
    ids: dict[str, str] = {}
    if isinstance(content, Scenario):
        scenario, unit, own = content, 1.0, len(content.demands)
    else:
        scenario, ids = build_network(content, document, float(options.default_capacity or 0) or None)
        unit, own = content.unit, len(content.traffic)
        if own and not replaced:
            demands = build_demands(content.traffic, document, scenario, ids, ids_first=True)
            scenario = additions.with_demands(scenario, demands, document)
    if own and replaced:
        document.warn(f"replaced its own {counted(own, 'demand')}")

    if options.demands is not None:
        scenario = _with_given_demands(scenario, ids, unit, options)
    if options.uniform_demands is not None:
        scenario = additions.with_uniform_demands(scenario, float(options.uniform_demands), document)
    if options.load is not None:
        scenario = additions.with_peak_load(scenario, options.load, document)
    if options.work_per_mbit is not None:
        scenario = additions.with_work(scenario, options.work_per_mbit, document)
    if options.compute or options.compute_count:
        count, capacity = options.compute_count, options.compute_capacity
        scenario = additions.with_compute(scenario, options.compute, count, capacity, document)
        if scenario.demands and not scenario.classes and not any(demand.chain for demand in scenario.demands):
            document.warn("no demand needs a compute host; --work-per-mbit gives them work")
    if options.work_per_mbit is not None and not scenario.compute:
        raise document.error("--work-per-mbit needs compute hosts; add --compute SWITCH or --compute-count N")
    return scenario


def _with_given_demands(scenario: Scenario, ids: dict[str, str], unit: float, options: ReadOptions) -> Scenario:
    given = options.demands
    document = Document("demands", "", options.warn)
    content: Scenario | Draft
    if isinstance(given, str | os.PathLike):
        document = text.read(names.locate(os.fspath(given)), options.warn, options.encoding)
        content = detect.read(document, options.decimal_mark, detect.Network({*scenario.switches, *ids}, unit))
    elif isinstance(given, Mapping):
        content = Draft(traffic=graphs.matrix(given, document))
    else:
        content = scenario_file.validate({"version": 1, "demands": list(given or ())}, document)

    if isinstance(content, Draft):
        demands = build_demands(content.traffic, document, scenario, ids)
    else:
        demands = list(content.demands)
        for end in dict.fromkeys(end for demand in demands for end in (demand.source, demand.target)):
            if end not in scenario.switches:
                document.report_unknown("switch", end, scenario.switches)
        document.raise_problems()
    if not demands:
        document.warn("holds no demands")
    return additions.with_demands(scenario, demands, document)
