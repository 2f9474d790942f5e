"""Tells the switches that carry bulk classes which switch each address is on."""

from collections.abc import Iterable, Iterator

from rinp.control.base.events import Events, HostLocated
from rinp.control.discovery.hosts import Hosts
from rinp.control.state.compiled import Compiled
from rinp.control.switches.installer import Installer
from rinp.pipeline.bulk import end_rules
from rinp.pipeline.rules import Placed, Rule
from rinp.pipeline.selector import ip_of, vlan_of

OWNER = "bulk ends"

_Switches = tuple[frozenset[int], frozenset[int]]
"""Those where packets enter, and those where they come back from functions."""


class EndRules:
    """A compute host's addresses have none, so its own connections reach the controller, and become flows."""

    def __init__(self, events: Events, compiled: Compiled, installer: Installer, hosts: Hosts) -> None:
        self._compiled, self._installer, self._hosts = compiled, installer, hosts
        self._switches: _Switches = frozenset(), frozenset()
        self._rules: dict[int, tuple[Rule, ...]] = {}
        events.subscribe(HostLocated, self._host_located)

    def use(self, ingresses: Iterable[str] | None) -> None:
        """With None, no switch needs them."""
        fabric = self._compiled.fabric
        returns = frozenset(each.place.dpid for each in fabric.compute.values() if ingresses is not None)
        switches = frozenset(fabric.dpids[name] for name in ingresses or ()), returns
        self._update({*self._rules, *self._hosts.known}, switches)

    def _host_located(self, event: HostLocated) -> None:
        if any(self._switches):
            self._update([event.key], self._switches)

    def _update(self, keys: Iterable[int], switches: _Switches) -> None:
        old: list[Placed] = []
        new: list[Placed] = []
        for key in sorted(keys):
            before, now = self._rules.pop(key, ()), self._rules_of(key) if any(switches) else ()
            if now:
                self._rules[key] = now
            if (before, self._switches) != (now, switches):
                old += _placed(before, self._switches)
                new += _placed(now, switches)
        self._switches = switches
        if old or new:
            kept = {(dpid, rule.key) for dpid, rule in new}
            self._installer.amend(OWNER, [new], [slot for dpid, rule in old if (slot := (dpid, rule.key)) not in kept])

    def _rules_of(self, key: int) -> tuple[Rule, ...]:
        fabric, place = self._compiled.fabric, self._hosts.place(key)
        if place is None or place.dpid not in fabric.names or place[:2] in fabric.compute_ports:
            return ()
        return end_rules(ip_of(key), vlan_of(key), place, fabric.encoder.node(fabric.names[place.dpid]))


def _placed(rules: tuple[Rule, ...], switches: _Switches) -> Iterator[Placed]:
    return ((dpid, rule) for rule, dpids in zip(rules, switches, strict=False) for dpid in sorted(dpids))
