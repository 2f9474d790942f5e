"""Fills in what a scenario must have to be built: hosts, addresses, function tags and rates that can be shaped."""

from collections.abc import Callable, Iterator
from ipaddress import IPv4Address
from itertools import count
from typing import Any

from rinp.model.errors import InputError
from rinp.model.resources import link_capacities
from rinp.model.route import Arc
from rinp.model.scenario import Scenario

FASTEST_LINK = 1000.0
"""Mbit/s. Software switches cannot fill a faster link."""
TAGS = 32
LAST_PORT = 999
"""An interface's name has no room for a higher number."""


def complete(scenario: Scenario, warn: Callable[[str], None] = lambda _: None) -> Scenario:
    """The scenario as the lab builds it and as its controller reads it. Completing it again changes nothing."""
    if not scenario.switches:
        raise InputError("the scenario has no switches, so there is nothing to build; add 'switches' or 'links'")
    data = scenario.model_dump(mode="json")
    for name, dpid in scenario.dpids().items():
        data["switches"][name]["dpid"] = dpid
    _make_links_two_way(scenario, data, warn)
    _add_hosts(data)
    for host in data["hosts"] + data["compute"]:
        host["port"] = None  # The lab numbers its own ports.
    _number_inline_ports(data)
    _add_addresses(data)
    _add_tags(scenario, data)
    _slow_down(data, warn)
    return Scenario.model_validate(data)


def _make_links_two_way(scenario: Scenario, data: dict[str, Any], warn: Callable[[str], None]) -> None:
    arcs = link_capacities(scenario.links)
    missing = [
        {"from": arc.target, "to": arc.source, "capacity": capacity, "directed": True}
        for arc, capacity in arcs.items()
        if Arc(arc.target, arc.source, arc.lane) not in arcs
    ]
    if missing:
        warn(f"a cable carries both ways, so {len(missing)} one-way link(s) got the same capacity in reverse")
        data["links"] += missing


def _add_hosts(data: dict[str, Any]) -> None:
    taken = {host["name"] for host in data["hosts"] + data["compute"]} | set(data["switches"])
    served = {host["at"] for host in data["hosts"]}
    for number, switch in enumerate(data["switches"], 1):
        if switch not in served:
            name = next(name for other in count(number) if (name := f"h{other}") not in taken)
            taken.add(name)
            data["hosts"].append({"name": name, "at": switch, "ip": None})


def _number_inline_ports(data: dict[str, Any]) -> None:
    """An inline appliance keeps its port numbers, if it can."""
    boxes = [host for host in data["compute"] if host["ports"]]
    taken = {port for box in boxes for port in box["ports"]}
    free = (port for port in count(1) if port not in taken)
    for box in boxes:
        box["ports"] = [port if port <= LAST_PORT else next(free) for port in box["ports"]]


def _free_addresses(taken: set[str]) -> Iterator[str]:
    for number in count(int(IPv4Address("10.0.0.1"))):
        if number % 256 not in (0, 255) and (address := str(IPv4Address(number))) not in taken:
            yield address


def _add_addresses(data: dict[str, Any]) -> None:
    hosts = [host for host in data["hosts"] + data["compute"] if not host.get("ports")]
    free = _free_addresses({host["ip"] for host in hosts})
    for host in hosts:
        host["ip"] = host["ip"] or next(free)


def _add_tags(scenario: Scenario, data: dict[str, Any]) -> None:
    names = [step["function"] for flow in data["classes"] + data["demands"] for step in flow["chain"]]
    for host in scenario.compute:
        names += host.capacity if isinstance(host.capacity, dict) else host.functions or ()
    functions = data["functions"]
    for name in names:
        functions.setdefault(name, {"tag": None})
    if len(functions) > TAGS:
        raise InputError(f"the scenario has {len(functions)} functions, and the lab can tell {TAGS} apart")
    free = iter(sorted(set(range(TAGS)) - {function["tag"] for function in functions.values()}))
    for function in functions.values():
        if function["tag"] is None:
            function["tag"] = next(free)


def _slow_down(data: dict[str, Any], warn: Callable[[str], None]) -> None:
    fastest = max((link["capacity"] for link in data["links"]), default=0.0)
    if fastest <= FASTEST_LINK:
        return
    warn(f"every rate and link capacity is divided by {fastest / FASTEST_LINK:g}, so that the links can be shaped")
    for section, field in [("links", "capacity"), ("compute", "bandwidth"), ("classes", "rate"), ("demands", "rate")]:
        for item in data[section]:
            if item[field]:
                item[field] = item[field] / fastest * FASTEST_LINK
