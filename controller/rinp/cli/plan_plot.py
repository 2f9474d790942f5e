"""A plan as a picture: the network, coloured by load."""

import math
import warnings
from pathlib import Path
from typing import Any

from rinp.formats.text import printable
from rinp.model.errors import InputError
from rinp.model.plan import Plan
from rinp.model.resources import Pool, link_capacities
from rinp.model.route import Arc
from rinp.model.scenario import Scenario

_FORMATS = (".png", ".svg", ".pdf")
_MOST_LABELS = 60


def check_target(path: Path) -> None:
    """Refuse before the solve what would fail after it."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"cannot draw {printable(str(path))}: its name must end in {', '.join(_FORMATS)}")
    if not path.parent.is_dir():
        raise InputError(f"cannot draw {printable(str(path))}: there is no such folder")


def draw(plan: Plan, scenario: Scenario, path: Path) -> None:
    """`scenario` is the intact one, so that failed links show too."""
    # These take longer to import than most plans take to solve.
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure

    places = _places(scenario)
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    axes = figure.add_subplot()
    arcs = [arc for arc in plan.loads if isinstance(arc, Arc)]
    percent = [100 * plan.loads[arc] / plan.capacities[arc] for arc in arcs]
    reach = max((abs(places[arc.source] - places[arc.target]) for arc in arcs), default=1.0)
    thickness = min(1.0, 8 / math.sqrt(len(places) or 1))
    halves = [_half(places, arc, 0.03 * reach) for arc in arcs]
    lines = LineCollection(halves, cmap="plasma_r", linewidths=[thickness * (1.2 + used / 18) for used in percent])
    lines.set_array(percent)
    lines.set_clim(0, 100)
    axes.add_collection(lines)
    failed = [_half(places, arc, 0.03 * reach) for arc in link_capacities(scenario.links) if arc not in plan.loads]
    axes.add_collection(LineCollection(failed, colors="grey", linestyles="dotted"))
    figure.colorbar(lines, ax=axes, shrink=0.6, label="Utilisation (%) of the link that leaves the nearer switch")
    _draw_switches(axes, plan, scenario, places, thickness)
    delay = "" if plan.delay is None else f"delay {plan.delay:.4g}, "
    axes.set_title(f"{plan.algorithm}: {delay}busiest link {plan.max_utilization:.0%}")
    axes.margins(0.08)
    axes.set_axis_off()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(path, dpi=150)
    except OSError as error:
        raise InputError(f"cannot write {printable(str(path))}: {error.strerror}") from None


def _draw_switches(axes: Any, plan: Plan, scenario: Scenario, places: dict[str, complex], thickness: float) -> None:
    labels = {name: [name] for name in places} if len(places) <= _MOST_LABELS else {}
    for host in scenario.compute:
        pools = [Pool(host.name, name) for name in host.pools()]
        load, size = (sum(known.get(pool, 0) for pool in pools) for known in (plan.loads, plan.capacities))
        state = f"{load:,.4g} of {size:,.4g}" if all(pool in plan.loads for pool in pools) else "failed"
        labels.setdefault(host.at, []).append(f"{host.name}: {state}")
    computing = {host.at for host in scenario.compute}
    for names, marker, area, colour in [(places.keys() - computing, "o", 45, "white"), (computing, "s", 150, "teal")]:
        points = [places[name] for name in sorted(names)]
        axes.scatter(*_xy(points), area * thickness, colour, marker=marker, edgecolors="black", zorder=3)
    box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
    for name, lines in labels.items():
        label, place = "\n".join(map(printable, lines)), (places[name].real, places[name].imag)
        axes.annotate(label, place, (0, 9), textcoords="offset points", ha="center", size=8, bbox=box, parse_math=False)


def _xy(points: list[complex]) -> tuple[list[float], list[float]]:
    return [point.real for point in points], [point.imag for point in points]


def _half(places: dict[str, complex], arc: Arc, spacing: float) -> list[tuple[float, float]]:
    """From a link's source to its middle. Parallel links bend apart."""
    start, end = places[arc.source], places[arc.target]
    across = 1j * (end - start) / (abs(end - start) or 1) * (1 if arc.source < arc.target else -1)
    return list(zip(*_xy([start, (start + end) / 2 + across * spacing * arc.lane]), strict=True))


def _places(scenario: Scenario) -> dict[str, complex]:
    """The scenario's own positions if it has them all, and otherwise a layout by hops."""
    import networkx as nx

    known = {name: complex(*switch.position) for name, switch in scenario.switches.items() if switch.position}
    if len(known) == len(scenario.switches):
        return known
    graph = nx.Graph((link.source, link.target) for link in scenario.links)
    graph.add_nodes_from(scenario.switches)
    tidy = len(graph) <= 600 and nx.is_connected(graph)
    layout = nx.kamada_kawai_layout(graph) if tidy else nx.spring_layout(graph, seed=0)
    return {name: complex(*place) for name, place in layout.items()}
