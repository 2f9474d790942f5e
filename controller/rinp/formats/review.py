"""What is legal in a scenario but probably not meant."""

from collections.abc import Iterable
from functools import cache

import networkx as nx

from rinp.formats.text import Document
from rinp.model.errors import suggest
from rinp.model.resources import link_capacities
from rinp.model.scenario import Scenario
from rinp.model.traffic import Demand


def without_path(scenario: Scenario, demands: Iterable[Demand]) -> list[Demand]:
    """The demands whose target cannot be reached from their source."""
    graph = nx.DiGraph(arc[:2] for arc in link_capacities(scenario.links))
    graph.add_nodes_from(scenario.switches)
    parts = nx.condensation(graph)
    part = parts.graph["mapping"]
    reached = cache(lambda start: nx.descendants(parts, start) | {start})
    return [demand for demand in demands if part[demand.target] not in reached(part[demand.source])]


def review(scenario: Scenario, document: Document) -> None:
    """Warn of each kind of doubt once."""
    if scenario.links:
        joined = {end for link in scenario.links for end in (link.source, link.target)}
        document.warn_of([name for name in scenario.switches if name not in joined], "node", "kept {} with no link")
    lost = without_path(scenario, scenario.demands)
    document.warn_of([demand.name for demand in lost], "demand", "the links give no path to {}")

    used = dict.fromkeys(step.function for user in (*scenario.demands, *scenario.classes) for step in user.chain)  # type: ignore[attr-defined]
    offered = {name for host in scenario.compute for name in (*host.pools(), *(host.functions or ()))}
    for function in [name for name in used if not any(host.pool(name) for host in scenario.compute)][:20]:
        document.warn(
            f"no compute host offers {function!r}{suggest(function, offered) or '; an agent may announce it'}"
        )
    for function in [name for name in scenario.functions if name not in used and name not in offered][:20]:
        document.warn(f"functions: nothing uses {function!r}{suggest(function, used)}")
    if not scenario.compute or any(host.pool(name) is None for host in scenario.compute for name in used):
        return
    work = sum(step.work for demand in scenario.demands for step in demand.chain)
    capacity = sum(size for host in scenario.compute for size in host.pools().values())
    if work > capacity * (1 + 1e-9):
        document.warn(f"the demands need {work:,.6g} of work, and the compute hosts can do {capacity:,.6g}")
