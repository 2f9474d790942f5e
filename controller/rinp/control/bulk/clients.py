"""Tells each switch which clients of the bulk classes' services are its own. All others come through a router."""

from collections.abc import Iterable

from rinp.control.base.events import Events, HostLocated
from rinp.control.bulk.ends import OWNER
from rinp.control.discovery.hosts import Hosts
from rinp.control.state.compiled import Compiled
from rinp.control.switches.installer import Installer
from rinp.pipeline.bulk_services import client_rule
from rinp.pipeline.rules import Placed
from rinp.pipeline.selector import family_of, ip_of, vlan_of


class ClientRules:
    def __init__(self, events: Events, compiled: Compiled, installer: Installer, hosts: Hosts) -> None:
        self._compiled, self._installer, self._hosts = compiled, installer, hosts
        self._services: list[int] = []
        self.rules: dict[int, list[Placed]] = {}
        events.subscribe(HostLocated, lambda event: self._update([event.key]))

    def use(self, services: Iterable[int]) -> None:
        self._services = sorted(set(services))
        self._update({*self.rules, *self._hosts.known} if self._services else set(self.rules))

    def _update(self, keys: Iterable[int]) -> None:
        old: list[Placed] = []
        new: list[Placed] = []
        for key in sorted(keys):
            before, now = self.rules.pop(key, []), self._rules_of(key) if self._services else []
            if now:
                self.rules[key] = now
            if before != now:
                old += before
                new += now
        if old or new:
            kept = {(dpid, rule.key) for dpid, rule in new}
            self._installer.amend(OWNER, [new], [slot for dpid, rule in old if (slot := (dpid, rule.key)) not in kept])

    def _rules_of(self, key: int) -> list[Placed]:
        fabric, place, ip = self._compiled.fabric, self._hosts.place(key), ip_of(key)
        if place is None or place.dpid not in fabric.names:
            return []
        node = fabric.encoder.node(fabric.names[place.dpid])
        alike = (service for service in self._services if family_of(service) == family_of(ip))
        return [(place.dpid, client_rule(service, ip, vlan_of(key), place, node)) for service in alike]
