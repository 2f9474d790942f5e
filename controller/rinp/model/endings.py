"""Functions whose host does not return a packet as it came: services, and those that rewrite its source.

A flow ends at such a host, and its replies start there. What a rewriting host sends on is a flow of its own.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from ipaddress import ip_address, ip_network
from itertools import combinations
from math import prod
from typing import Any

from rinp.model.addresses import parse
from rinp.model.network import ComputeHost, Ending, Function
from rinp.model.traffic import Demand, Match, Step, TrafficClass

Functions = Mapping[str, Function]
Barred = frozenset[tuple[str, str]]
"""Compute hosts, each with a function that it must not do."""
Problem = tuple[tuple[str | int, ...], str]
"""Where in the scenario something is wrong, and what."""


def ending_of(function: str, functions: Functions) -> Ending | None:
    return functions[function].ending if function in functions else None


def service_of(chain: Sequence[Step], functions: Functions) -> str | None:
    """The service that a chain ends in."""
    return chain[-1].function if chain and ending_of(chain[-1].function, functions) == "service" else None


def apart_from_service(service: str, chain: Sequence[Step], hosts: Iterable[ComputeHost]) -> Barred:
    """The hosts of a service hold its address, so they would forward no packet for it. No other can end one."""
    return frozenset(
        (host.name, step.function)
        for host in hosts
        for step in chain
        if host.pool(step.function) and host.can_end(service) != (step.function == service)
    )


def ends(demand: Demand, functions: Functions) -> tuple[str, ...]:
    """The switches that it cannot do without."""
    return (demand.source,) if service_of(demand.chain, functions) else (demand.source, demand.target)


def service_addresses(functions: Functions) -> dict[int, str]:
    return {parse(function.address): name for name, function in functions.items() if function.address}


def split(chain: Sequence[Step], functions: Functions) -> tuple[tuple[Step, ...], Ending | None, tuple[Step, ...]]:
    """The steps up to the first that ends a flow, how that one does, and the steps after it."""
    for count, step in enumerate(chain, 1):
        if ending := ending_of(step.function, functions):
            return tuple(chain[:count]), ending, tuple(chain[count:])
    return tuple(chain), None, ()


def completed(traffic: TrafficClass, functions: Functions) -> TrafficClass:
    """A class whose flows end at a host owns their replies, and that of a service matches only its address."""
    if not split(traffic.chain, functions)[1]:
        return traffic
    changes: dict[str, Any] = {"symmetric": True}
    if service := service_of(traffic.chain, functions):
        changes["match"] = Match(**dict(traffic.match) | {"dst": functions[service].address})
    return traffic.model_copy(update=changes)


def rewritten(traffic: TrafficClass, functions: Functions) -> TrafficClass | None:
    """The class of what a rewriting host sends on, whatever that host's address."""
    done, ending, rest = split(traffic.chain, functions)
    if ending != "rewrites":
        return None
    version = traffic.match.ip_version
    any_source = None if version is None else "0.0.0.0/0" if version == 4 else "::/0"
    match = traffic.match.model_copy(update={"src": any_source, "src_port": None, "vlan": 0})
    rate = traffic.rate * prod(step.scale for step in done)
    return traffic.model_copy(update={"match": match, "rate": rate, "chain": rest, "police": False})


def not_reservable(chain: Sequence[Step], functions: Functions) -> str | None:
    """Why a reservation, or a demand with a match, cannot have this chain."""
    steps, ending, _ = split(chain, functions)
    if ending is None:
        return None
    what = "is a service" if ending == "service" else "rewrites the source"
    return f"{steps[-1].function!r} {what}, so each connection needs a way back through its own host; use a class"


def problems(
    functions: Functions, classes: Sequence[TrafficClass], demands: Sequence[Demand], taken: Mapping[str, str]
) -> Iterator[Problem]:
    """`taken` names the host that has each address."""
    if not any(function.ending for function in functions.values()):
        return
    for name, function in functions.items():
        if function.address and function.address in taken:
            text = f"{function.address} is the address of {taken[function.address]}; a service needs one of its own"
            yield ("functions", name, "address"), text
    for index, demand in enumerate(demands):
        faults = [*_chain_faults(demand.chain, functions), demand.match and not_reservable(demand.chain, functions)]
        if service_of(demand.chain, functions) and not demand.ordered and len(demand.chain) > 1:
            faults.append("a service comes last, so its steps need their order; remove 'ordered: false'")
        yield from ((("demands", index, "chain"), text) for text in faults if text)
    sound = {}
    for index, traffic in enumerate(classes):
        if found := list(_class_problems(traffic, functions)):
            yield from ((("classes", index, field), text) for field, text in found)
        elif onward := rewritten(completed(traffic, functions), functions):
            sound[index] = onward
    for (_, one), (index, other) in combinations(sound.items(), 2):
        if _overlap(one.match, other.match) and (what := _difference(one, other)):
            yield (
                ("classes", index, "match"),
                f"once their source is rewritten, its packets cannot be told from those of the class {one.name!r}, "
                f"which has {what}; make the two alike in that, or match another protocol, dst or dst_port",
            )


def _chain_faults(chain: Sequence[Step], functions: Functions) -> Iterator[str]:
    for step in chain:
        if ending_of(step.function, functions) == "service":
            if step is not chain[-1]:
                yield f"{step.function!r} is a service, and the flow ends there; make it the last step"
            elif step.divisible:
                yield f"{step.function!r} is a service, and a connection has one host; remove 'divisible'"


def _class_problems(traffic: TrafficClass, functions: Functions) -> Iterator[tuple[str, str]]:
    steps, ending, rest = split(traffic.chain, functions)
    if ending is None:
        return
    name, match = steps[-1].function, traffic.match
    yield from (("chain", text) for text in _chain_faults(traffic.chain, functions))
    if traffic.carry == "bulk" and ending == "rewrites":
        yield "carry", f"each connection needs a way back through its own host for {name!r}; remove 'carry'"
    if traffic.fail_open:
        yield "fail_open", f"a connection cannot go on without its host for {name!r}; remove 'fail_open'"
    if ending == "rewrites" and traffic.max_latency is not None:
        yield "max_latency", f"the ways before and after {name!r} are reserved apart, so no limit holds for both"
    more, second, _ = split(rest, functions)
    if ending == second == "rewrites":
        text = f"after {name!r}, what {more[-1].function!r} rewrites cannot be told apart; a chain may rewrite once"
        yield "chain", text
    if (service := service_of(traffic.chain, functions)) and (address := functions[service].address):
        is_outside = match.dst and ip_address(address) not in ip_network(match.dst)
        if is_outside or match.ip_version not in (None, ip_address(address).version):
            yield "match", f"no packet for {address}, the address of {service!r}, fits this match"


def _overlap(one: Match, other: Match) -> bool:
    """Of two that have no source."""
    protocols = [1 if each.protocol == "icmpv6" else each.protocol_number for each in (one, other)]
    pairs = (one.ip_version, other.ip_version), protocols, (one.dst_port, other.dst_port)
    if any(None not in pair and pair[0] != pair[1] for pair in pairs):
        return False
    return not (one.dst and other.dst) or ip_network(one.dst).overlaps(ip_network(other.dst))


def _difference(one: TrafficClass, other: TrafficClass) -> str | None:
    differences = {
        "other steps after that": one.chain != other.chain,
        "another rate to reserve": one.rate != other.rate,
        "another priority": one.priority != other.priority,
    }
    return next((what for what, differs in differences.items() if differs), None)
