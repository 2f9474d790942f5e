"""What-if: the same scenario with something broken, or with more traffic."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from rinp.model.endings import ends
from rinp.model.errors import InputError, suggest
from rinp.model.fields import LARGEST
from rinp.model.network import ComputeHost
from rinp.model.resources import link_names
from rinp.model.scenario import Scenario


def cut_link(scenario: Scenario, one: str, other: str, lane: int | None = None) -> Scenario:
    """Without the links between two switches, in both directions; with `lane`, only that one of them.

    Lanes count the links between the two in the scenario's order, from 0. Those that remain are numbered again.
    """
    for name in (one, other):
        _require_switch(scenario, name)
    between = [index for index, link in enumerate(scenario.links) if {link.source, link.target} == {one, other}]
    cut = between if lane is None else between[lane : lane + 1]
    if not cut:
        which = "link" if lane is None else f"link number {lane}"
        raise InputError(f"there is no {which} between {one!r} and {other!r}")
    return scenario.model_copy(update={"links": tuple(x for i, x in enumerate(scenario.links) if i not in cut)})


def cut_compute(scenario: Scenario, name: str) -> Scenario:
    """Without a compute host."""
    names = [host.name for host in scenario.compute]
    if name not in names:
        raise InputError(f"unknown compute host {name!r}{suggest(name, names)}")
    return scenario.model_copy(update={"compute": tuple(host for host in scenario.compute if host.name != name)})


def cut_switch(scenario: Scenario, name: str) -> Scenario:
    """Without a switch's links and compute hosts, and without the demands that start or end at it."""
    _require_switch(scenario, name)
    return scenario.model_copy(
        update={
            "links": tuple(link for link in scenario.links if name not in (link.source, link.target)),
            "compute": tuple(host for host in scenario.compute if host.at != name),
            "demands": tuple(demand for demand in scenario.demands if name not in ends(demand, scenario.functions)),
        }
    )


def scale_demands(scenario: Scenario, factor: float) -> Scenario:
    """With the rate and the work of every demand multiplied by `factor`."""
    if not 0 <= factor <= LARGEST:
        raise InputError(f"the scale must be a number from 0 to {LARGEST:g}, not {factor!r}")
    demands = tuple(
        demand.model_copy(
            update={
                "rate": demand.rate * factor,
                "chain": tuple(step.model_copy(update={"work": step.work * factor}) for step in demand.chain),
            }
        )
        for demand in scenario.demands
    )
    return scenario.model_copy(update={"demands": demands})


def fail(scenario: Scenario, what: str) -> Scenario:
    """Without what an operator names: a compute host, a switch, the links `A:B`, or one parallel link `A:B:LANE`."""
    hosts = [host.name for host in scenario.compute]
    if what in hosts:
        return cut_compute(scenario, what)
    if what in scenario.switches:
        return cut_switch(scenario, what)
    ends, _, lane = what.rpartition(":")
    for text, number in [(what, None), *([(ends, int(lane))] if lane.isdecimal() else [])]:
        # Names may hold colons themselves.
        for at in (at for at, character in enumerate(text) if character == ":"):
            if text[:at] in scenario.switches and text[at + 1 :] in scenario.switches:
                return cut_link(scenario, text[:at], text[at + 1 :], number)
    if what.count(":") == 1:
        return cut_link(scenario, ends, lane)
    hint = suggest(what, [*hosts, *scenario.switches]) or "; name a compute host, a switch, or a link as A:B"
    raise InputError(f"cannot fail {what!r}: there is no such thing{hint}")


@dataclass(frozen=True, slots=True)
class Failure:
    """One thing broken, and the scenario that is left."""

    kind: Literal["link", "compute"]
    name: str
    """As `fail` takes it."""
    scenario: Scenario


def single_failures(scenario: Scenario) -> Iterator[Failure]:
    """Each link and each compute host, broken alone."""
    links = tuple(scenario.links)
    for at, name in enumerate(link_names(links)):
        yield Failure("link", name, scenario.model_copy(update={"links": links[:at] + links[at + 1 :]}))
    for host in scenario.compute:
        yield Failure("compute", host.name, cut_compute(scenario, host.name))


def total_capacity(scenario: Scenario) -> float:
    """What all compute hosts have together: the default budget for provisioning."""
    return sum(sum(h.capacity.values()) if isinstance(h.capacity, dict) else h.capacity for h in scenario.compute)


def total_work(scenario: Scenario) -> float:
    return sum(step.work for demand in scenario.demands for step in demand.chain)


def with_hosts_at(scenario: Scenario, switches: Iterable[str], capacities: Mapping[str, Any] | None = None) -> Scenario:
    """With a host for all functions at each of these switches, in place of its own. `capacities` are by host."""
    names = {f"at-{switch}": switch for switch in switches}
    hosts = tuple(
        ComputeHost.model_construct(name=name, at=switch, capacity=(capacities or {}).get(name, 0.0))
        for name, switch in names.items()
    )
    return scenario.model_copy(update={"compute": hosts})


def _require_switch(scenario: Scenario, name: str) -> None:
    if name not in scenario.switches:
        raise InputError(f"unknown switch {name!r}{suggest(name, scenario.switches)}")
