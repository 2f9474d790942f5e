"""The scenario in force: the file, and what operators have changed since."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from rinp.control.state.store import Store
from rinp.model.endings import service_addresses
from rinp.model.network import ComputeHost
from rinp.model.resources import link_capacities, link_latencies
from rinp.model.scenario import Scenario
from rinp.model.traffic import Demand

Section = Literal["compute", "demands"]

_SWITCH_FIELDS: dict[Section, tuple[str, ...]] = {"compute": ("at",), "demands": ("source", "target")}


class Drain(NamedTuple):
    """Something that traffic is kept off: a switch, a compute host, or all links between two switches."""

    kind: Literal["link", "switch", "compute"]
    name: str
    other: str | None = None

    @classmethod
    def link(cls, one: str, other: str) -> "Drain":
        return cls("link", *sorted([one, other]))

    def renamed(self, switches: Mapping[str, str]) -> "Drain":
        if self.other is not None:
            return Drain.link(switches.get(self.name, self.name), switches.get(self.other, self.other))
        return self._replace(name=switches.get(self.name, self.name)) if self.kind == "switch" else self

    def __str__(self) -> str:
        return f"{self.kind} {self.name}" + (f" - {self.other}" if self.other else "")


class Config:
    """An operator's change to a compute host or a demand outlives restarts, and wins over the file.

    Such a change is on disk before it takes effect. If it cannot be written, StoreError is raised and nothing changes.
    """

    def __init__(self, scenario: Scenario, store: Store) -> None:
        self._store = store
        self._edits: dict[Section, dict[str, Any]] = {"compute": {}, "demands": {}}
        self.drains: set[Drain] = set()
        self.dpids: dict[str, int] = {}
        self._take(scenario)

    def restore(self) -> dict[str, str]:
        """Returns the switches that the scenario has renamed since the state was written, as `use` does."""
        self._edits = {"compute": {}, "demands": {}}
        for name, record in self._store.load("compute").items():
            self._edits["compute"][name] = ComputeHost.model_validate(record) if record else None
        for name, record in self._store.load("demands").items():
            self._edits["demands"][name] = Demand.model_validate(record) if record else None
        stored = self._store.load("controller")
        self.drains = {Drain(*record) for record in stored.get("drains", [])}
        self.dpids = stored.get("dpids", self.dpids)
        return self.use(self.scenario)

    def use(self, scenario: Scenario) -> dict[str, str]:
        """Returns the new name of each switch that has one. Operators' changes keep their switches."""
        renamed = _renamed(self.dpids, scenario.dpids())
        for section, fields in _SWITCH_FIELDS.items() if renamed else ():
            for name, item in self._edits[section].items():
                ends = {field: getattr(item, field) for field in fields} if item else {}
                if update := {field: renamed[end] for field, end in ends.items() if end in renamed}:
                    item = self._edits[section][name] = item.model_copy(update=update)
                    self._store.put(section, name, item.model_dump(mode="json"))
        self.drains = {drain.renamed(renamed) for drain in self.drains}
        self._take(scenario)
        self._store.put("controller", "drains", sorted(self.drains))
        self._store.put("controller", "dpids", self.dpids)
        return renamed

    def name_of(self, dpid: int) -> str:
        return self._names.get(dpid) or _unnamed(dpid)

    def edit(self, section: Section, name: str, item: ComputeHost | Demand | None) -> None:
        """Add, change or (with None) remove an item."""
        is_edit = item is not None or name in self._in_file[section]
        record = item.model_dump(mode="json") if item else {} if is_edit else None
        self._store.write({(section, name): record})
        if is_edit:
            self._edits[section][name] = item
        else:
            self._edits[section].pop(name, None)
        if item:
            getattr(self, section)[name] = item
        else:
            getattr(self, section).pop(name, None)

    def set_drained(self, drain: Drain, drained: bool) -> None:
        drains = self.drains | {drain} if drained else self.drains - {drain}
        self._store.write({("controller", "drains"): sorted(drains)})
        self.drains = drains

    def _take(self, scenario: Scenario) -> None:
        self.scenario, self.settings, self.dpids = scenario, scenario.controller, scenario.dpids()
        self.services = service_addresses(scenario.functions)
        """The name of each, by its address."""
        self.capacities, self.latencies = link_capacities(scenario.links), link_latencies(scenario.links)
        self._names = {dpid: name for name, dpid in self.dpids.items()}
        self._in_file = {section: {item.name: item for item in getattr(scenario, section)} for section in self._edits}
        self.compute: dict[str, ComputeHost] = self._merged("compute")
        self.demands: dict[str, Demand] = self._merged("demands")

    def _merged(self, section: Section) -> dict[str, Any]:
        return {
            name: item for name, item in (self._in_file[section] | self._edits[section]).items() if item is not None
        }


def _unnamed(dpid: int) -> str:
    return f"{dpid:016x}"


def _renamed(before: Mapping[str, int], after: Mapping[str, int]) -> dict[str, str]:
    """A name that passes to a new dpid, while the old one is given no other, is a switch that was replaced."""
    names, known = {dpid: name for name, dpid in after.items()}, set(before.values())
    renamed = {_unnamed(dpid): name for dpid, name in names.items() if dpid not in known}
    for name, dpid in before.items():
        if dpid in names:
            renamed[name] = names[dpid]
        elif name not in after or after[name] in known:
            renamed[name] = _unnamed(dpid)
    return {old: new for old, new in renamed.items() if old != new}
