"""A summary of the state."""

from collections import Counter
from importlib.metadata import version

from pydantic import Field

from rinp.control.controller import Controller
from rinp.control.service.answer import Answer
from rinp.control.service.operations import Operations
from rinp.control.service.part import Part
from rinp.control.service.plan_views import PlanSummary, summary
from rinp.control.service.roles import ControllerView, Role, RoleName
from rinp.control.service.waiting import Waiting
from rinp.control.service.warnings import warnings
from rinp.control.state.journal import Event
from rinp.model.settings import Settings

VERSION = version("rinp")


class FlowCounts(Answer):
    active: int
    installing: int
    failed: int
    bypassed: int
    """Those of the others that go on unprocessed."""


class WorstCut(Answer):
    """The cut that takes a link on its detours highest, for what is reserved."""

    cut: str
    """As `A:B`, or `A:B:LANE` for one of several parallel links."""
    source: str = Field(serialization_alias="from")
    target: str = Field(serialization_alias="to")
    lane: int
    """With `from` and `to`, the link that it loads."""
    utilization: float


class Status(Answer):
    version: str
    framework: str
    role: RoleName
    """`standby` only from the last leader, while it cannot reach etcd."""
    controllers: list[ControllerView]
    """All that share the state in etcd. Empty on SQLite."""
    time: float
    """The controller's clock, in Unix time."""
    uptime: float
    description: str | None
    """From the scenario."""
    flows: FlowCounts
    admitted: int
    """Flows, since the controller started."""
    refused: dict[str, int]
    """The same, by cause."""
    delay: float | None
    """The sum of f / (C - f) over links, for what is reserved; null if a link is full."""
    worst_cut: WorstCut | None
    """Null without `protect`, or if no link has a way round."""
    plan: PlanSummary | None
    """The latest."""
    solving: int
    """Plans and what-ifs that are queued or being solved."""
    moving: bool
    """Whether flows are on their way to new routes."""
    store_error: str | None
    """Why the state cannot be written."""
    warnings: list[str]
    """What is not carried or kept at present, each with its mend. At most 20 of a kind are spelled out."""
    settings: Settings


class StatusService(Part):
    def __init__(self, controller: Controller, operations: Operations, waiting: Waiting) -> None:
        super().__init__(controller, operations, waiting)
        self._started, self._admitted, self._refused = controller.clock.now(), 0, Counter[str]()
        controller.journal.listeners.append(self._count)

    @property
    def can_store(self) -> bool:
        return self._controller.store_error is None

    def get(self, framework: str, role: Role | None = None) -> Status:
        role = role or Role()
        found = [*warnings(self._controller, self._waiting), *role.warnings()]
        controller, now = self._controller, self._controller.clock.now()
        states = Counter(flow.state for flow in controller.flows.by_id.values())
        bypassed = sum(flow.bypassed for flow in controller.flows.degraded.values())
        return Status(
            version=VERSION,
            framework=framework,
            role=role.name,
            controllers=list(role.controllers),
            time=now,
            uptime=now - self._started,
            description=controller.config.scenario.description,
            flows=FlowCounts(
                active=states["active"], installing=states["installing"], failed=states["failed"], bypassed=bypassed
            ),
            admitted=self._admitted,
            refused=self._refused,
            delay=controller.router.delay(),
            worst_cut=self._worst_cut(),
            plan=summary(controller.plans.latest) if controller.plans.latest else None,
            solving=sum(record.state in ("queued", "solving") for record in controller.plans.history),
            moving=self._operations.moving,
            store_error=controller.store_error,
            warnings=found,
            settings=controller.config.settings,
        )

    def _worst_cut(self) -> WorstCut | None:
        admission = self._controller.router.admission
        worst = admission.cuts.worst(admission.ledger.reserved) if admission.cuts else None
        return WorstCut(cut=worst.cut, **worst.link._asdict(), utilization=worst.utilization) if worst else None

    def _count(self, event: Event) -> None:
        if event.kind == "flow-admitted":
            self._admitted += 1
        elif event.kind == "flow-refused":
            self._refused[event.data["cause"]] += 1
