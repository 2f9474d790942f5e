"""The scenario in force: the file, and what operators have changed since."""

from typing import Any, Literal, NamedTuple

from rinp.control.policy.classifier import Classifier
from rinp.control.state.store import Store
from rinp.model.network import ComputeHost
from rinp.model.resources import link_capacities
from rinp.model.scenario import Scenario
from rinp.model.traffic import Demand

Section = Literal["compute", "demands"]


class Drain(NamedTuple):
    """Something that traffic is kept off: a switch, a compute host, or all links between two switches."""

    kind: Literal["link", "switch", "compute"]
    name: str
    other: str | None = None

    @classmethod
    def link(cls, one: str, other: str) -> "Drain":
        return cls("link", *sorted([one, other]))

    def __str__(self) -> str:
        return f"{self.kind} {self.name}" + (f" - {self.other}" if self.other else "")


class Config:
    """An operator's change to a compute host or a demand outlives restarts, and wins over the file."""

    def __init__(self, scenario: Scenario, store: Store) -> None:
        self._store = store
        self._edits: dict[Section, dict[str, Any]] = {"compute": {}, "demands": {}}
        self.drains: set[Drain] = set()
        self.use(scenario)

    def restore(self) -> None:
        for name, record in self._store.load("compute").items():
            self._edits["compute"][name] = ComputeHost.model_validate(record) if record else None
        for name, record in self._store.load("demands").items():
            self._edits["demands"][name] = Demand.model_validate(record) if record else None
        self.drains = {Drain(*record) for record in self._store.load("controller").get("drains", [])}
        self.use(self.scenario)

    def use(self, scenario: Scenario) -> None:
        self.scenario, self.settings = scenario, scenario.controller
        self.dpids, self.classifier = scenario.dpids(), Classifier(scenario.classes)
        self.capacities = link_capacities(scenario.links)
        self._names = {dpid: name for name, dpid in self.dpids.items()}
        self.compute: dict[str, ComputeHost] = self._merged("compute")
        self.demands: dict[str, Demand] = self._merged("demands")

    def name_of(self, dpid: int) -> str:
        return self._names.get(dpid) or f"{dpid:016x}"

    def edit(self, section: Section, name: str, item: ComputeHost | Demand | None) -> None:
        """Add, change or (with None) remove an item."""
        edits = self._edits[section]
        if item is None and not any(each.name == name for each in getattr(self.scenario, section)):
            edits.pop(name, None)
            self._store.put(section, name, None)
        else:
            edits[name] = item
            self._store.put(section, name, item.model_dump(mode="json") if item else {})
        setattr(self, section, self._merged(section))

    def set_drained(self, drain: Drain, drained: bool) -> None:
        self.drains = self.drains | {drain} if drained else self.drains - {drain}
        self._store.put("controller", "drains", sorted(self.drains))

    def _merged(self, section: Section) -> dict[str, Any]:
        items = {item.name: item for item in getattr(self.scenario, section)} | self._edits[section]
        return {name: item for name, item in items.items() if item is not None}
