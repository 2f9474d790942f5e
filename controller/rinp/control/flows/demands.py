"""Keeps a flow for each standing demand that has a match."""

from dataclasses import replace

from rinp.control.base.clock import Clock
from rinp.control.base.events import Events, StandingChanged
from rinp.control.base.tasks import Steps, Tasks
from rinp.control.flows.flow import Spec, demand_label
from rinp.control.flows.flows import Flows
from rinp.control.policy.enforcer import Enforcer
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.model.traffic import Demand
from rinp.online import Refusal
from rinp.pipeline.selector import Selector

_FOR_EVER = 1e9


class Demands:
    """A demand that conflicts with another flow is not carried, and is tried again when such a flow ends or changes."""

    def __init__(
        self,
        clock: Clock,
        events: Events,
        tasks: Tasks,
        journal: Journal,
        config: Config,
        enforcer: Enforcer,
        flows: Flows,
    ) -> None:
        self._clock, self._tasks, self._journal, self._config = clock, tasks, journal, config
        self._enforcer, self._flows = enforcer, flows
        self.conflicts: dict[str, Refusal] = {}
        """The demands that are not carried, by name."""
        self._waiting_for: dict[str, set[str]] = {}
        """The demands that each flow keeps out, by its label."""
        self._due: dict[str, None] = {}
        self._is_suspended = False
        events.subscribe(StandingChanged, self._standing_changed)

    @property
    def is_busy(self) -> bool:
        return bool(self._due)

    def spec_of(self, demand: Demand) -> Spec | None:
        if demand.match is None:
            return None
        asked = Selector.of(demand.match), demand.source, demand.target, demand.rate, _FOR_EVER, demand.chain
        return Spec(
            "demand",
            demand.name,
            *asked,
            self._clock.now(),
            follows_hosts=False,
            max_latency=demand.max_latency,
            priority=demand.priority,
        )

    def carry(self, name: str) -> None:
        """Make the flow of one demand, or its absence, what the configuration says."""
        label = demand_label(name)
        demand, flow = self._config.demands.get(name), self._flows.standing.get(label)
        spec = self.spec_of(demand) if demand else None
        if flow and spec and spec._replace(start=flow.spec.start) == flow.spec:
            return
        conflict = self._flows.conflict(spec, label) if spec else None
        if flow and (spec is None or conflict):
            self._flows.end(flow, "its demand was changed" if spec else "its demand was removed")
        previous = self.conflicts.pop(name, None)
        if spec and conflict:
            self._keep_out(name, spec, conflict, is_news=conflict != previous)
        elif spec and flow:
            self._flows.revise(flow, spec._replace(start=flow.spec.start), "its demand was changed")
        elif spec:
            self._flows.admit(spec)
        elif previous:
            self._enforcer.remove(label)

    def suspend(self) -> None:
        """The demands have changed, and `carry_all` will follow. Until then, the switches keep their policy."""
        self._is_suspended = self._enforcer.is_paused = True

    def carry_all(self) -> None:
        """The switches keep the policy that they have until every demand has been looked at."""
        carried = [name for flow in self._flows.standing.values() if (name := flow.spec.name)]
        removed = [name for name in [*carried, *self.conflicts] if name not in self._config.demands]
        self._due = dict.fromkeys([*removed, *carried, *self._config.demands, *self._due])
        self._is_suspended, self._enforcer.is_paused = False, True
        self._tasks.start(self, self._carry_due())

    def tick(self) -> None:
        if self._due or self._enforcer.is_paused:
            self._tasks.ensure(self, self._carry_due)

    def _carry_due(self) -> Steps:
        while self._due:
            for name in list(self._due):
                del self._due[name]
                self.carry(name)
                yield
        self._enforcer.is_paused = self._is_suspended

    def _keep_out(self, name: str, spec: Spec, conflict: Refusal, is_news: bool) -> None:
        standing = spec.standing(demand_label(name))
        rivals = self._enforcer.policy.rivals(standing)
        for rival in rivals:
            self._waiting_for.setdefault(rival.label, set()).add(name)
        self.conflicts[name] = conflict
        least = min(each.selector.specificity for each in [standing, *rivals])
        self._enforcer.put(replace(standing, refused_below=least))
        if is_news:
            self._journal.emit("config-refused", f"the demand {name} is not carried: {conflict.detail}")

    def _standing_changed(self, event: StandingChanged) -> None:
        if names := self._waiting_for.pop(event.label, None):
            self._due.update(dict.fromkeys(sorted(names)))
            self._tasks.ensure(self, self._carry_due)
