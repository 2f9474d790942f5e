"""Asks the solver for plans, and applies those that are worth it."""

import json
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from rinp.control.base.clock import Clock
from rinp.control.flows.flow import BY_PLAN, Flow
from rinp.control.flows.flows import Flows
from rinp.control.flows.router import Router
from rinp.control.planning.bulk import BulkPlans, Part
from rinp.control.planning.safety import CutChange
from rinp.control.planning.snapshot import Json, Listed, Snapshot
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.state.store import Records, Store, StoreError
from rinp.model.ledger import SLACK, Claim
from rinp.model.protection import Ways
from rinp.model.resources import Pool
from rinp.model.route import Detour, Route

HISTORY = 50
WITH_ROUTES = 5
"""Only this many of the latest plans keep their routes."""
MOST_QUEUED = 4

START_UP = 120.0
"""Seconds that a solve may take beyond its time limit: the first one compiles code."""


class Solver(Protocol):
    def run(self, lines: Iterable[str], timeout: float, done: Callable[[tuple[str, str] | Exception], None]) -> None:
        """Give `lines` to `job` in another process, and call `done` once, with its answer or what went wrong."""


class BusyError(Exception):
    """Too many solves are waiting."""


@dataclass(slots=True, eq=False)
class PlanRecord:
    id: int
    time: float
    what_if: Json | None
    """The question, as `fail`, `scale` and the planner's `options`; None for a plan that may be applied."""
    state: Literal["queued", "solving", "done", "failed"] = "queued"
    result: Json = field(default_factory=dict)
    """`plan` (without its routes) and `current_delay`; then `proposed_delay`, `proposed_detours` and `measured`, or for
    a what-if `affected` and `baseline_delay`, the same solve with nothing changed."""
    routes: str | None = None
    """The plan's routes as JSON text."""
    moves: dict[Listed, tuple[Route, ...]] = field(default_factory=dict)
    """What applying it would change: each flow as it was when the plan was made, and its new routes."""
    splits: list[tuple[Part, tuple[Route, ...]]] = field(default_factory=list)
    """The same for the pairs of bulk classes."""
    detours: Ways | None = None
    """With `protect`, those that go with the moves."""
    applied: bool = False
    note: str = ""
    """Why it failed, or why it was or was not applied."""
    waiters: list[Callable[["PlanRecord"], None]] = field(default_factory=list)
    """Called when it is done or has failed."""


class Plans:
    """One solve runs at a time. Its answer is only advice: it is checked against the flows and the ledger of now."""

    def __init__(
        self,
        clock: Clock,
        store: Store,
        journal: Journal,
        config: Config,
        compiled: Compiled,
        router: Router,
        flows: Flows,
        bulk: BulkPlans,
        solver: Solver,
    ) -> None:
        self._clock, self._store, self._journal, self._config = clock, store, journal, config
        self._compiled, self._bulk = compiled, bulk
        self._router, self._flows, self._solver = router, flows, solver
        self.history: deque[PlanRecord] = deque(maxlen=HISTORY)
        self.latest: PlanRecord | None = None
        """The last plan for the network as it is."""
        self.after_periodic: list[Callable[[PlanRecord], None]] = []
        self._queue: deque[PlanRecord] = deque()
        self._last_id = 0
        self._last_round = 0.0

    def restore(self) -> None:
        """Plans are not kept, but their ids are never used again: a client must not apply one that it has not seen."""
        self._last_id = self._store.load("controller").get("last_plan", 0)

    def request(self, what_if: Json | None = None, store_first: bool = False) -> PlanRecord:
        """With `store_first`, nothing starts unless the plan's id is on disk, and StoreError may be raised."""
        if len(self._queue) >= MOST_QUEUED:
            raise BusyError(f"{MOST_QUEUED} solves are waiting already; try again when one is done")
        if store_first:
            self._store.write({("controller", "last_plan"): self._last_id + 1})
        self._last_id += 1
        self._store.put("controller", "last_plan", self._last_id)
        record = PlanRecord(self._last_id, self._clock.now(), what_if)
        self.history.append(record)
        self._queue.append(record)
        if len(self._queue) == 1:
            self._start(record)
        return record

    def tick(self) -> None:
        interval = self._config.settings.replan_interval
        due = interval and self._clock.uptime >= self._last_round + interval and self._compiled.fabric.dpids
        if due and len(self._queue) < MOST_QUEUED and all(record.what_if for record in self._queue):
            self._last_round = self._clock.uptime
            self.request().waiters += self.after_periodic

    def apply(self, record: PlanRecord, margin: float | None = None) -> str | None:
        """Install the plan's moves, detours and splits, or say why not. The splits are judged by themselves.

        If they cannot be stored, this raises StoreError and nothing changes.
        """
        splits = {} if record.applied else self._bulk.splits(record.splits)
        against = self._bulk.obstacle(splits, margin) if splits and margin is not None else None
        records = {} if against else self._bulk.classes.records(splits)
        obstacle = self._apply_moves(record, margin, records)
        if not records:
            return obstacle if record.moves or not obstacle else against or obstacle
        if obstacle:
            self._store.write(records)
        self._bulk.classes.use(splits)
        note = f"split {sum(map(len, splits.values()))} pairs of bulk classes anew"
        self._journal.emit("plan-applied", f"plan {record.id} {note}", plan=record.id, moves=len(record.splits))
        others = f"; it moved no flow, since {obstacle}" * bool(record.moves) if obstacle else f"; it {record.note}"
        record.applied, record.note = True, note + others
        return None

    def _apply_moves(self, record: PlanRecord, margin: float | None, together_with: Records) -> str | None:
        """With a margin, they must gain that much, restore a flow or mend an overload under a cut; detours alone need
        only make the worst cut milder.
        """
        moves = {listed.flow: routes for listed, routes in record.moves.items() if listed.is_current}
        detours = self._new_detours(record)
        if record.applied or not (moves or detours is not None):
            return "the flows that it moves have changed since" if record.moves else "it changes no route"
        claims = self._router.claims_for(moves)
        if isinstance(claims, str):
            return f"it does not fit any more: {claims}"
        if pool := self._loaded_pool(claims):
            return f"it does not fit any more: {pool} has no room beside its measured load"
        restored = sum(not flow.routes for flow in moves)
        cuts = self._cut_change(claims, detours)
        if cuts and cuts.overload and (restored or not cuts.is_milder()):
            return f"it does not fit any more: {cuts.overload}"
        before, after = self._delays(claims, record.result["measured"])
        if margin is not None and not restored and not (cuts and cuts.mends(margin)):
            if cuts and not moves:
                if not cuts.is_milder():
                    return "it changes no route, and its detours make the worst cut no milder"
            elif not (after < before and after <= before * (1 - margin)):
                gain = 1 - after / before if 0 < before < math.inf else 0.0
                return f"it lowers the delay by {max(gain, 0):.1%}, and the margin is {margin:.1%}"
        moved = (
            replace(flow, routes=routes, moved=BY_PLAN, bypassed=False, reason=None) for flow, routes in moves.items()
        )
        records: Records = {**together_with, **{("flow", flow.id): flow.record() for flow in moved}}
        if detours is None:
            self._store.write(records)
        else:
            self._compiled.use_detours(detours, records)
        for flow in moves:
            self._router.release(flow)
        for flow, routes in moves.items():
            self._flows.move(flow, routes, claims[flow], BY_PLAN)
        record.applied, record.note = True, f"moved {len(moves) - restored} flows and restored {restored}"
        record.note += "" if detours is None else ", and changed detours"
        message = f"plan {record.id} {record.note}; the delay goes from {before:.4g} to {after:.4g}"
        message += f", and the worst cut from {cuts.before:.0%} to {cuts.after:.0%}" if cuts else ""
        self._journal.emit("plan-applied", message, plan=record.id, moves=len(moves))
        return None

    def _loaded_pool(self, claims: dict[Flow, Claim]) -> Pool | None:
        """One that would get more work than its background leaves room for."""
        ledger = self._router.ledger
        most = np.maximum(ledger.capacity - ledger.background, ledger.reserved) + ledger.capacity * 2 * SLACK
        over = (ledger.resources[number] for number in np.flatnonzero(self._router.reserved_with(claims) > most))
        return next((resource for resource in over if isinstance(resource, Pool)), None)

    def _new_detours(self, record: PlanRecord) -> Ways | None:
        """The plan's detours, if `protect` is on and they would change those in force."""
        fabric = self._compiled.fabric
        if record.detours is None or not (self._router.admission.cuts and self._config.settings.protect):
            return None
        return None if fabric.usable(record.detours) == fabric.planned else record.detours

    def _cut_change(self, claims: dict[Flow, Claim], detours: Ways | None) -> CutChange | None:
        router, fabric = self._router, self._compiled.fabric
        if router.admission.cuts is None:
            return None
        ways = fabric.detours if detours is None else fabric.detours_with(fabric.usable(detours))
        return CutChange.of(router.ledger, router.admission.cuts, ways, router.reserved_with(claims))

    def _delays(self, claims: dict[Flow, Claim], measured: bool) -> tuple[float, float]:
        """The delay now and after the moves, at the rates that the plan was made for."""
        ledger = self._router.ledger

        def add(loads: NDArray[np.float64], claim: Claim | None, times: float) -> None:
            if claim and times:
                loads[claim.resources] += claim.amounts * times

        def factor(flow: Flow) -> float:
            return flow.expected_rate / flow.spec.rate if measured and flow.spec.rate else 1.0

        before = ledger.reserved + ledger.background * measured
        for flow in self._flows.by_id.values():
            add(before, ledger.claims.get(flow.id), factor(flow) - 1)
        after = before.copy()
        for flow, claim in claims.items():
            add(after, ledger.claims.get(flow.id), -factor(flow))
            add(after, claim, factor(flow))
        first, second = (self._router.delay(loads) for loads in (before, after))
        return math.inf if first is None else first, math.inf if second is None else second

    def _start(self, record: PlanRecord) -> None:
        settings, snapshot = (
            self._config.settings,
            Snapshot(self._config, self._compiled.fabric, self._router, self._flows, self._bulk.classes),
        )
        provisions = record.what_if and record.what_if["options"].get("provision")
        task = {
            "network": snapshot.network(less_background=not provisions),
            "algorithm": settings.replan_algorithm,
            "time_limit": settings.replan_time_limit,
            "max_moves": settings.replan_max_moves,
            "protect": settings.protect,
            "what_if": record.what_if,
        }

        def lines() -> Iterator[str]:
            yield json.dumps(task)
            yield from map(json.dumps, snapshot.items())

        record.state = "solving"
        self._solver.run(lines(), settings.replan_time_limit + START_UP, partial(self._solved, record, snapshot))

    def _solved(self, record: PlanRecord, snapshot: Snapshot, answer: tuple[str, str] | Exception) -> None:
        self._queue.popleft()
        try:
            self._read(record, snapshot, answer)
            self._judge(record)
        except Exception as error:  # Whatever is wrong with one answer, the next solve must start.
            record.state, record.note, record.moves, record.detours = "failed", str(error), {}, None
            record.splits = []
            if not record.what_if:
                self._journal.emit("plan-failed", f"plan {record.id} failed: {error}", plan=record.id)
        for old in [each for each in self.history if each.routes and each is not self.latest][: -WITH_ROUTES + 1]:
            old.routes = None
        while record.waiters:
            record.waiters.pop()(record)
        if self._queue and self._queue[0].state == "queued":
            self._start(self._queue[0])

    def _read(self, record: PlanRecord, snapshot: Snapshot, answer: tuple[str, str] | Exception) -> None:
        if isinstance(answer, Exception):
            raise ValueError(str(answer))
        result: dict[str, Any] = json.loads(answer[0])
        if "error" in result:
            raise ValueError(result["error"])
        for name, routes in result.pop("moves", {}).items():
            live = tuple(snapshot.live_route(Route.from_dict(route)) for route in routes)
            if name in snapshot.parts:
                record.splits.append((snapshot.parts[name], live))
            else:
                record.moves[snapshot.routes[name]] = live
        if (detours := result.get("proposed_detours")) is not None:
            record.detours = snapshot.live_detours(map(Detour.from_dict, detours))
        record.state, record.result, record.routes = "done", result, answer[1]

    def _judge(self, record: PlanRecord) -> None:
        plan, settings = record.result["plan"], self._config.settings
        figures = {name: plan[name] for name in ("status", "seconds", "gap", "delay")}
        what_if = record.what_if is not None
        self._journal.emit("plan", f"plan {record.id} is ready", plan=record.id, what_if=what_if, **figures)
        if what_if:
            return
        self.latest = record
        if settings.replan_apply == "manual" and (
            record.moves or record.splits or self._new_detours(record) is not None
        ):
            record.note = "it waits for the operator"
            return
        try:
            record.note = self.apply(record, settings.replan_margin) or record.note
        except StoreError as error:
            record.note = str(error)
