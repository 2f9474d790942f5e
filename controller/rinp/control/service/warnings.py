"""What the controller cannot carry or keep at present, each with its mend."""

from collections.abc import Container, Iterable, Iterator
from itertools import islice

from rinp.control.controller import Controller
from rinp.control.policy import notes
from rinp.control.service.waiting import Waiting
from rinp.control.switches.mirror import Mirror
from rinp.pipeline.edge import is_return_port
from rinp.pipeline.rules import Key

MOST_OF_A_KIND = 20

_POLICY_ERROR_SHOWN = 300.0
"""Seconds."""
_MAKE_ROOM = "raise the limit of its flow tables, or remove flows, demands or classes; rinp keeps trying"


def warnings(controller: Controller, waiting: Waiting) -> list[str]:
    mirrors = [mirror for mirror in controller.installer.mirrors.values() if mirror.channel]
    conflicts = waiting.in_turns(dict(controller.demands.conflicts).items())
    refusals = (_refusal(each, controller.installer.wanted[each.dpid]) for each in waiting.in_turns(mirrors))
    policy = controller.enforcer.policy
    return [
        *_store(controller.store_error, controller.store.mend),
        *_some(controller.hosts.warnings(), "addresses flap"),
        *_some(controller.links.warnings(), "dpids are used twice"),
        *_some(controller.forwarding.warnings(), "compute hosts have never forwarded"),
        *_some(controller.services.warnings(), "services are down on a host"),
        *_some(controller.loads.warnings(), "compute hosts are busy, or their load is not known"),
        *_some(controller.bulk.warnings(), "bulk classes lose packets"),
        *_some(controller.matrix.warnings(), "links and compute hosts are overloaded by bulk classes"),
        *_some(controller.edges.warnings(), "cables join a switch to itself"),
        *_some(controller.closed.warnings(), "ports stay closed"),
        *_some(controller.sizes.warnings(bool(policy.classes.regions or policy.standing)), "links have a small MTU"),
        *_some(controller.counters.port_drops.warnings(), "links fail to send packets"),
        *_dropped_groups(controller),
        *_some(filter(None, refusals), "switches refuse rules"),
        *_some((_old_layout(each) for each in mirrors if each.in_first_layout), "switches have the old table layout"),
        *_some((notes.not_carried(name, why.detail) for name, why in conflicts), "demands are not carried"),
        *_some(_hosts_elsewhere(controller, waiting), "flows have their source host on another switch"),
        *_some(_overloading_cuts(controller, waiting), "cuts would overload a link"),
        *_policy_error(controller),
    ]


def _some(texts: Iterable[str], what: str) -> list[str]:
    rest = iter(texts)
    first, more = list(islice(rest, MOST_OF_A_KIND)), sum(1 for _ in rest)
    return first + [f"{more:,} more {what}"] * bool(more)


def _store(error: str | None, mend: str) -> Iterator[str]:
    if error:
        yield f"{error}; traffic goes on, but changes are refused; {mend}"


def _policy_error(controller: Controller) -> Iterator[str]:
    if (error := controller.router.policy_error) and controller.clock.uptime < error[1] + _POLICY_ERROR_SHOWN:
        yield f"{error[0]}; new flows that it fails on are refused; mend its package, or change controller.admission"


def _dropped_groups(controller: Controller) -> Iterator[str]:
    if switches := controller.counters.dropping_groups():
        yield (
            f"switch {controller.config.name_of(min(switches))} drops broadcasts or multicasts that are owed a chain, "
            "since no function forwards them; to let some pass, as for DHCP, put a class with no chain for them first"
        )


def _refusal(mirror: Mirror, wanted: Container[Key]) -> str | None:
    if why := next((why for key, why in mirror.refused.items() if is_return_port(key) and key in wanted), None):
        return f"{why}; it lacks the rule for a compute host's port, so it drops all packets from hosts; {_MAKE_ROOM}"
    if mirror.policy.refusal:
        return f"{mirror.explain(mirror.policy.refusal)}; it drops the packets whose chain it cannot tell; {_MAKE_ROOM}"
    if why := mirror.cannot_forward():
        return f"{why}; no flow can cross it; {_MAKE_ROOM}"
    return None


def _old_layout(mirror: Mirror) -> str:
    return (
        f"switch {mirror.name} still forwards by the tables of release 0.1, where a packet can skip its chain; "
        "it changes over once it has confirmed the new ones, so connect any absent switch and wait a few seconds"
    )


def _overloading_cuts(controller: Controller, waiting: Waiting) -> Iterator[str]:
    admission, named = controller.router.admission, set[str]()
    for overload in waiting.in_turns(admission.cuts.overloads(admission.ledger.reserved) if admission.cuts else ()):
        if overload.cut not in named:
            named.add(overload.cut)
            yield (
                f"{overload}; flows hold unprotected room, as after a fault or a change of the scenario; "
                "mend the fault, add capacity or remove flows; plans lower the overload where they can"
            )


def _hosts_elsewhere(controller: Controller, waiting: Waiting) -> Iterator[str]:
    for standing in waiting.in_turns(list(controller.enforcer.policy.standing.values())):
        if standing.everywhere and not standing.follows_host and standing.refused_below is None:
            dpid = controller.hosts.switch_of(controller.hosts.key(standing.selector.src, standing.selector.vlan))
            if dpid is not None and (switch := controller.config.name_of(dpid)) != standing.source:
                yield notes.host_elsewhere(standing, switch)
