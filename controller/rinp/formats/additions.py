"""What outside formats lack, added to a scenario: demands, compute hosts and work."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from itertools import permutations
from typing import Any

from rinp.formats.draft import chain_of, distinct
from rinp.formats.text import Document
from rinp.model.errors import suggest
from rinp.model.fields import LARGEST
from rinp.model.network import ComputeHost
from rinp.model.resources import link_capacities
from rinp.model.scenario import Scenario
from rinp.model.traffic import Demand

MAX_UNIFORM = 1_000_000
HEADROOM = 1.5
"""Hosts of no stated capacity can together do this many times the work of all demands."""
_IDLE_CAPACITY = 1000.0


def with_uniform_demands(scenario: Scenario, rate: float, document: Document) -> Scenario:
    if len(scenario.switches) * (len(scenario.switches) - 1) > MAX_UNIFORM:
        raise document.error(f"--uniform-demands would make more than {MAX_UNIFORM:,} demands; use --demands")
    pairs = enumerate(permutations(scenario.switches, 2))
    demands = [Demand(name=f"d{index}", source=source, target=target, rate=rate) for index, (source, target) in pairs]
    return with_demands(scenario, demands, document)


def with_demands(scenario: Scenario, demands: list[Demand], document: Document) -> Scenario:
    """The scenario with these demands in place of its own, less those that have no path."""
    # Imported here so that the controller, which reads only scenario files, starts without NetworkX.
    from rinp.formats.review import without_path

    lost = without_path(scenario, demands)
    document.warn_of([f"{demand.source} -> {demand.target}" for demand in lost], "demand", "dropped {} with no path")
    dropped = {demand.name for demand in lost}
    return scenario.model_copy(update={"demands": tuple(demand for demand in demands if demand.name not in dropped)})


def with_two_way_links(scenario: Scenario) -> Scenario:
    """With each one-way link that has no opposite made two-way."""
    arcs = {(link.source, link.target) for link in scenario.links if link.directed}
    links = tuple(
        link if (link.target, link.source) in arcs else link.model_copy(update={"directed": False})
        for link in scenario.links
    )
    return scenario.model_copy(update={"links": links})


def factor_for_load(peak: float, load: float, document: Document) -> float:
    """What demands whose `peak_utilization` is `peak` are multiplied by, to make it `load`."""
    if not peak:
        raise document.error("--load needs demands that cross a link; add --demands or --uniform-demands")
    document.warn(f"multiplied the demands by {load / peak:.4g} for --load {load:g}")
    return load / peak


def with_factor(scenario: Scenario, factor: float, document: Document) -> Scenario:
    """With all rates and work multiplied."""
    if not all(factor * max([d.rate, *(step.work for step in d.chain)]) <= LARGEST for d in scenario.demands):
        raise document.error(f"--load would take a demand above {LARGEST:g}")
    demands = []
    for demand in scenario.demands:
        chain = tuple(step.model_copy(update={"work": step.work * factor}) for step in demand.chain)
        demands.append(demand.model_copy(update={"rate": demand.rate * factor, "chain": chain}))
    return scenario.model_copy(update={"demands": tuple(demands)})


def peak_utilization(scenario: Scenario) -> float:
    """The share of its capacity that the busiest link carries, if each demand takes one fewest-hop path."""
    capacities: defaultdict[str, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    for arc, capacity in link_capacities(scenario.links).items():
        capacities[arc.source][arc.target] += capacity
    wanted: defaultdict[str, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    for demand in scenario.demands:
        wanted[demand.source][demand.target] += demand.rate
    loads: defaultdict[tuple[str, str], float] = defaultdict(float)
    for source, below in wanted.items():
        parents, order = {source: source}, [source]
        for switch in order:
            fresh = [other for other in capacities[switch] if other not in parents]
            parents.update(dict.fromkeys(fresh, switch))
            order += fresh
        for switch in reversed(order[1:]):
            loads[parents[switch], switch] += below[switch]
            below[parents[switch]] += below[switch]
    return max((load / capacities[a][b] for (a, b), load in loads.items()), default=0.0)


def with_work(scenario: Scenario, work_per_mbit: float, document: Document) -> Scenario:
    """Give each demand that has no chain one step."""
    if any(demand.rate * work_per_mbit > LARGEST for demand in scenario.demands):
        raise document.error(f"--work-per-mbit would take a demand's work above {LARGEST:g}")
    if all(demand.chain for demand in scenario.demands):
        document.warn("--work-per-mbit changed nothing: there is no demand without a chain")
    demands = tuple(
        demand if demand.chain else demand.model_copy(update={"chain": chain_of(demand.rate * work_per_mbit)})
        for demand in scenario.demands
    )
    return scenario.model_copy(update={"demands": demands})


def with_compute(
    scenario: Scenario,
    places: Iterable[Any] | Mapping[Any, Any],
    count: int,
    capacity: float | None,
    document: Document,
) -> Scenario:
    """Add hosts at the named switches, then at the `count` best connected others."""
    sizes = _stated_sizes(scenario, places, document)
    degrees = Counter(end for link in scenario.links for end in (link.source, link.target))
    taken = {*sizes, *(host.at for host in scenario.compute)}
    free = [switch for switch, _ in degrees.most_common() if switch not in taken]
    if count > len(free):
        document.report(f"--compute-count is {count}, but only {len(free)} linked switches have no compute host")
    document.raise_problems()
    sizes.update(dict.fromkeys(free[:count]))

    unsized = [switch for switch, size in sizes.items() if size is None]
    if capacity is None:
        work = sum(step.work for demand in scenario.demands for step in demand.chain)
        capacity = min(HEADROOM * work / (len(sizes) + len(scenario.compute)), LARGEST) or _IDLE_CAPACITY
        message = f"gave {{}} the capacity {capacity:,.6g} (--compute-capacity chooses another)"
        document.warn_of(unsized, "compute host", message)
    existing = [host.name for host in scenario.hosts] + [host.name for host in scenario.compute]
    names = distinct(existing + [f"at-{switch[:240]}" for switch in sizes])[len(existing) :]
    added = [
        ComputeHost(name=name, at=switch, capacity=capacity if size is None else size)
        for name, (switch, size) in zip(names, sizes.items(), strict=True)
    ]
    return scenario.model_copy(update={"compute": (*scenario.compute, *added)})


def _stated_sizes(
    scenario: Scenario, places: Iterable[Any] | Mapping[Any, Any], document: Document
) -> dict[str, float | None]:
    """From a mapping of switches to capacities, or from texts such as `paris`, `paris=80` and `paris,lyon`."""
    pairs: list[tuple[str, Any]] = []
    if isinstance(places, Mapping):
        pairs = [(str(switch), size) for switch, size in places.items()]
    else:
        for text in map(str, places):
            # A switch's own name may hold a comma or an equals sign.
            switch, _, size = text.rpartition("=")
            whole = text in scenario.switches or (switch in scenario.switches and "," not in size)
            for part in [text] if whole else map(str.strip, text.split(",")):
                switch, equals, size = part.rpartition("=")
                pairs.append((switch, size) if equals and part not in scenario.switches else (part, None))
    sizes = {}
    for switch, size in pairs:
        if switch not in scenario.switches:
            document.report(f"--compute: unknown switch {switch!r}{suggest(switch, scenario.switches)}")
        elif switch in sizes:
            document.report(f"--compute: {switch!r} is named twice")
        sizes[switch] = document.amount(size, f"--compute: the capacity at {switch!r}")
    return sizes
