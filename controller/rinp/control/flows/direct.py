"""Lets the ingress of a reservation or a demand with a chain tell packets for a host from those for a router.

A function replaces the MAC addresses, so this must be known before it. Only such switches get a rule for each address.
"""

from collections.abc import Iterable

from rinp.control.base.events import Events, GraphCompiled, HostLocated, StandingChanged
from rinp.control.discovery.hosts import Hosts
from rinp.control.policy.policy import Policy
from rinp.control.state.compiled import Compiled
from rinp.control.switches.installer import Installer
from rinp.model import addresses
from rinp.pipeline.checks import direct_rule
from rinp.pipeline.rules import Placed, Rule, Slot
from rinp.pipeline.selector import ip_of, vlan_of

OWNER = "direct"


class DirectRules:
    def __init__(self, events: Events, compiled: Compiled, installer: Installer, policy: Policy, hosts: Hosts) -> None:
        self._compiled, self._installer, self._policy, self._hosts = compiled, installer, policy, hosts
        self._rules: dict[int, Rule] = {}
        self._dpids: set[int] = set()
        self._version = -1
        events.subscribe(HostLocated, self._host_located)
        events.subscribe(StandingChanged, self._standing_changed)
        events.subscribe(GraphCompiled, lambda _: self._choose_switches())

    def _choose_switches(self) -> None:
        dpids, before = self._compiled.fabric.dpids, self._dpids
        self._version = self._policy.chain_starts_version
        self._dpids = {dpids[name] for name in self._policy.chain_starts if name in dpids}
        if self._dpids != before:
            rules = self._rules.values()
            self._amend(self._dpids - before, rules, [(dpid, r.key) for dpid in before - self._dpids for r in rules])

    def _standing_changed(self, _: StandingChanged) -> None:
        if self._version != self._policy.chain_starts_version:
            self._choose_switches()

    def _host_located(self, event: HostLocated) -> None:
        old, place, ip = self._rules.pop(event.key, None), self._hosts.place(event.key), ip_of(event.key)
        added = []
        if place and not addresses.is_within(ip, *addresses.LINK_LOCAL):
            added.append(self._rules.setdefault(event.key, direct_rule(ip, vlan_of(event.key), place.mac)))
        if self._dpids and [old] != added:
            self._amend(self._dpids, added, [(dpid, old.key) for dpid in self._dpids if old])

    def _amend(self, dpids: Iterable[int], rules: Iterable[Rule], dropped: list[Slot]) -> None:
        placed: list[Placed] = [(dpid, rule) for dpid in dpids for rule in rules]
        self._installer.amend(OWNER, [placed], dropped)
