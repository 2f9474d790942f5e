"""What the policy does with matches that overlap, in sentences for an operator."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rinp.control.policy.classes import Classes, Region
from rinp.control.policy.policy import Owner, Policy
from rinp.control.policy.standing import Standing
from rinp.model import addresses
from rinp.model.network import ComputeHost, Host
from rinp.model.scenario import Scenario
from rinp.pipeline.index import SelectorIndex
from rinp.pipeline.selector import Selector

_MOST_NAMED = 10


class Overlap(NamedTuple):
    """How a reservation or a demand stands to the classes."""

    replaces: str | None = None
    """The class that it is an exception to."""
    yields_to: tuple[str, ...] = ()
    """The classes that keep packets which it matches."""
    notes: tuple[str, ...] = ()
    """A sentence for each of the two that holds."""


class Finding(NamedTuple):
    text: str
    is_warning: bool = False
    """Whether a demand does not get packets that it asks for. Otherwise, there is nothing to mend."""


def overlap(classes: Classes, selector: Selector, functions: Sequence[str]) -> Overlap:
    owners = _owners(classes, selector)
    around = classes.around(selector) if owners else None
    keepers = [each for each in owners if not around or each.number != around.number]
    replaces, notes = None, []
    if around and around in owners:
        replaces = around.traffic.name
        instead = (
            "as the class's do" if tuple(functions) == around.functions else f"in place of {_chain(around.functions)}"
        )
        replies = "; the class keeps their replies" * around.traffic.symmetric
        notes.append(
            f"is an exception to the class {replaces}: its packets pass {_chain(functions)}, {instead}{replies}"
        )
    kept = tuple(dict.fromkeys(each.traffic.name for each in keepers))
    if kept:
        forward = {each.traffic.name for each in keepers if not each.is_reply}
        names = _named("class", [name if name in forward else f"{name} (its replies)" for name in kept])
        reason = "only a match wholly inside a class's own can replace its chain"
        notes.append(f"does not take the packets that it shares with {names}; {reason}")
    return Overlap(replaces, kept, tuple(f"It {note}." for note in notes))


def owed(owner: Owner) -> str:
    """Which chain a packet is owed, and by whom."""
    if owner is None:
        return "It is owed no chain: no class, reservation or demand claims it."
    if isinstance(owner, Region):
        role, fails_open = (
            "as a reply of" if owner.is_reply else "by",
            ", which fails open" * bool(owner.traffic.fail_open and owner.functions),
        )
        text = f"It is owed {_chain(owner.functions)}, {role} the class {owner.traffic.name}{fails_open}."
        if owner.ending != "rewrites" or owner.is_reply:
            return text
        onward = _chain([step.function for step in owner.onward])
        return f"{text} It then goes on from that host's address, in a flow that is owed {onward}."
    if isinstance(owner, Standing):
        return f"It is owed {_chain(owner.functions)}, by {_title(owner)}."
    return f"It must be dropped: {owner.detail}."


def not_carried(name: str, why: str) -> str:
    return (
        f"the demand {name} is not carried: {why}; "
        "make one match lie wholly inside the other, keep them apart, or remove one"
    )


def host_elsewhere(standing: Standing, switch: str) -> str:
    """For one that holds on every switch, while its source host is on `switch` and not on its own."""
    return (
        f"{_title(standing)} takes its packets in at {standing.source}, but "
        f"{addresses.to_text(standing.selector.src)} is at "
        f"{switch}, where they are dropped so that none skips {_chain(standing.functions)}; set its 'from' to {switch}"
    )


def findings(scenario: Scenario) -> Iterator[Finding]:
    """The exceptions in a scenario, and all that release 0.1 handled differently."""
    policy, machines = (
        Policy(scenario.classes, scenario.functions),
        list[Host | ComputeHost]([*scenario.hosts, *scenario.compute]),
    )
    places = {addresses.parse(host.ip): host.at for host in machines if host.ip}
    yield from map(Finding, _replies(policy.classes))
    yield from (Finding(text, is_warning=True) for text in _endings(policy.classes, scenario))
    for demand in scenario.demands:
        if demand.match is not None:
            functions = tuple(step.function for step in demand.chain)
            yield from _add(policy, Standing(demand.name, Selector.of(demand.match), functions, demand.source), places)
    yield from map(Finding, _own_packets(policy, (host for host in scenario.compute if not host.ports)))


def _add(policy: Policy, standing: Standing, places: dict[int, str]) -> Iterator[Finding]:
    """Put a demand in the policy unless it conflicts, as the controller does in the order of the file."""
    if rivals := policy.rivals(standing):
        why = f"it overlaps {_named('demand', [each.label for each in rivals])}, and neither is narrower"
        yield Finding(not_carried(standing.label, why), is_warning=True)
        return
    policy.put(standing)
    found = overlap(policy.classes, standing.selector, standing.functions)
    for place, note in enumerate(found.notes):
        is_exception = place == 0 and found.replaces is not None
        yield Finding(f"the demand {standing.label}{note.removeprefix('It').removesuffix('.')}", not is_exception)
    if standing.everywhere and (switch := places.get(standing.selector.src, standing.source)) != standing.source:
        yield Finding(host_elsewhere(standing, switch), is_warning=True)


def _replies(classes: Classes) -> Iterator[str]:
    later: defaultdict[Region, list[str]] = defaultdict(list)
    for region in classes.regions:
        if not region.is_reply:
            for owner in _owners(classes, region.selector):
                if owner.is_reply and owner.number < region.number:
                    later[owner].append(region.traffic.name)
    for replies, names in later.items():
        yield (
            f"the symmetric class {replies.traffic.name} owns its replies, which pass "
            f"{_chain(replies.functions)}; they no longer go to {_named('class', names)}"
        )


def _endings(classes: Classes, scenario: Scenario) -> Iterator[str]:
    """What keeps a class from working whose flows end at a host."""
    for region in (each for each in classes.regions if each.ending and each.is_reply):
        name, last = region.traffic.name, region.functions[0]
        for other in classes.overlapping(region.selector):
            # A client's port is seldom one that a class names.
            if other.number < region.number and not other.ending and other.selector.dst_port is None:
                yield (
                    f"the class {other.traffic.name} matches replies of the class {name}, which are then dropped, as "
                    f"they start at its {last}; put {name} first"
                )
        ends = [host.name for host in scenario.compute if host.can_end(last)]
        for function in [*region.functions[1:], *(step.function for step in region.onward)]:
            hosts = {host.name for host in scenario.compute if host.pool(function)}
            if hosts and hosts <= set(ends) and (region.ending == "service" or len(ends) == 1):
                yield (
                    f"the class {name} has no route: only hosts of {last} offer {function}, and such a host does no "
                    f"other step of the flow; add a host for {function} that does not offer {last}"
                )


def _own_packets(policy: Policy, hosts: Iterable[ComputeHost]) -> Iterator[str]:
    """A host with no declared address is only known to match what has no `src`."""
    demands = SelectorIndex[Standing]()
    for standing in policy.standing.values():
        demands.add(standing.selector, standing)
    senders: defaultdict[str, list[str]] = defaultdict(list)
    for host in hosts:
        sent = Selector.from_host(addresses.parse(host.ip) if host.ip else 0)
        regions = (each for each in policy.classes.overlapping(sent) if host.ip or not each.selector.src_mask)
        here = (each for each in demands.overlapping(sent) if host.ip or not each.selector.src_mask)
        if names := [each.traffic.name for each in regions]:
            senders[_named("class", names)].append(host.name)
        if names := [each.label for each in here if each.applies_at(host.at)]:
            senders[_named("demand", names)].append(host.name)
    for owners, names in senders.items():
        yield (
            f"packets from {_named('compute host', names)} that match {owners} are now steered like any host's, "
            "and no longer go straight to their destination"
        )


def _owners(classes: Classes, selector: Selector) -> list[Region]:
    """The regions that own packets of a selector, in order: those whose share no single earlier one holds."""
    owners, free = [], ~selector.bits()[1]
    taken: defaultdict[int, set[int]] = defaultdict(set)  # By mask, over the bits that the selector leaves open.
    for region in classes.overlapping(selector):
        value, mask = region.selector.bits()
        if not any(earlier & mask == earlier and value & earlier in values for earlier, values in taken.items()):
            owners.append(region)
            taken[mask & free].add(value & free)
    return owners


def _title(standing: Standing) -> str:
    return f"the {'reservation' if standing.label.startswith('flow#') else 'demand'} {standing.label}"


def _chain(functions: Sequence[str]) -> str:
    return " and then ".join(functions) or "no function"


def _named(noun: str, names: Iterable[str]) -> str:
    *first, last = dict.fromkeys(names)
    if len(first) >= _MOST_NAMED:
        first, last = first[:_MOST_NAMED], f"{len(first) + 1 - _MOST_NAMED:,} more"
    return (
        f"the {noun}{'es' if noun.endswith('s') else 's'} {', '.join(first)} and {last}"
        if first
        else f"the {noun} {last}"
    )
