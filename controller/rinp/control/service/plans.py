"""Starts, reads and applies plans and what-ifs. The solver runs in a child process."""

from typing import Annotated, NamedTuple

from pydantic import Field

from rinp.control.planning.plans import HISTORY, PlanRecord
from rinp.control.service import targets
from rinp.control.service.errors import ConflictError, NotFoundError
from rinp.control.service.flow_views import RouteView, route_fields
from rinp.control.service.part import Part
from rinp.control.service.plan_views import Move, Plans, PlanSummary, summary, view_json
from rinp.model.errors import InputError
from rinp.model.fields import Amount, Model
from rinp.model.route import Arc
from rinp.model.settings import Algorithm, Objective

_MOVE_DEADLINE = 30.0


class PlanQuery(Model):
    wait: Annotated[float, Field(ge=0, le=300)] = 0.0
    """The most seconds to wait until the plan is done."""
    routes: bool = True
    """Whether to include the routes, which can be many."""


class WhatIf(Model):
    fail: Annotated[tuple[Annotated[str, Field(min_length=1, max_length=520)], ...], Field(max_length=64)] = ()
    """Compute hosts, switches, and links as `A:B`, to take out."""
    scale: Annotated[Amount, Field(le=1e6)] = 1.0
    """Multiplies the rate and the work of all traffic."""
    provision: bool = False
    """Whether the capacities of compute hosts are chosen too."""
    budget: Amount | None = None
    """The capacity that `provision` hands out; by default, what the hosts have now."""
    algorithm: Algorithm = "sr-infinite"
    objective: Objective = "delay"


class PlanText(NamedTuple):
    id: int
    json: str
    """A `PlanView`."""


class PlanService(Part):
    """A plan is named by its number, or as `latest`."""

    def all(self) -> Plans:
        return Plans(items=[summary(record) for record in reversed(self._controller.plans.history)])

    def start(self, query: PlanQuery) -> PlanText:
        return self._when_done(self._operations.request_plan(), query)

    def what_if(self, body: WhatIf, query: PlanQuery) -> PlanText:
        if body.budget is not None and not body.provision:
            raise InputError("budget: is only used for provisioning; set provision too")
        question = {
            "fail": list(dict.fromkeys(self._failable(text) for text in self._waiting.in_turns(body.fail))),
            "scale": body.scale,
            "options": body.model_dump(exclude={"fail", "scale"}),
        }
        return self._when_done(self._controller.plans.request(question), query)

    def get(self, name: str, query: PlanQuery) -> PlanText:
        return self._when_done(self._record(name), query)

    def difference_json(self, name: str) -> str:
        """A `Difference`. Each move is written out as it is made: there can be 25,000."""
        record = self._record(name)
        moves = [
            Move(
                flow=listed.flow.id,
                name=listed.flow.spec.name,
                installed=[RouteView(**route_fields(self._controller, route)) for route in listed.flow.routes],
                planned=[RouteView(**route_fields(self._controller, route)) for route in new],
                stale=not listed.is_current,
            ).model_dump_json()
            for listed, new in self._waiting.in_turns(list(record.moves.items()))
            if listed.flow.state != "ended" and listed.flow.routes != new
        ]
        moves += [
            Move(
                flow=None,
                name=part.traffic.name,
                installed=[RouteView(**route_fields(self._controller, route)) for route in part.routes],
                planned=[RouteView(**route_fields(self._controller, route)) for route in new],
                stale=part.bulk.traffic != part.traffic,
            ).model_dump_json()
            for part, new in self._waiting.in_turns([] if record.applied else record.splits)
        ]
        return f'{{"plan":{record.id},"items":[{",".join(moves)}]}}'

    def apply(self, name: str) -> PlanSummary:
        """Waits for the switches."""
        record = self._record(name)
        self._operations.apply(record)
        self._waiting.until(lambda: not self._operations.moving, _MOVE_DEADLINE)
        return summary(record)

    def _when_done(self, record: PlanRecord, query: PlanQuery) -> PlanText:
        if query.wait and record.state in ("queued", "solving"):
            self._waiting.for_call(record.waiters.append, query.wait)
        return PlanText(record.id, view_json(record, query.routes))

    def _record(self, name: str) -> PlanRecord:
        plans = self._controller.plans
        for record in plans.latest, *plans.history:
            if record and (name == str(record.id) or (name == "latest" and record is plans.latest)):
                return record
        if name == "latest":
            raise NotFoundError("no plan has been made yet; POST /api/v1/plans starts one")
        raise NotFoundError(f"there is no plan {name}; the last {HISTORY} are kept")

    def _failable(self, text: str) -> str:
        """The planner's name for something that is in service. It sees nothing else."""
        target, router = targets.find(self._controller, text), self._controller.router
        fabric = self._controller.compiled.fabric
        if target.kind == "link":
            ends = {target.name, target.other}
            arcs: list[Arc] = [arc for arc in fabric.ports if {arc.source, arc.target} == ends]
            working = any(arc not in router.avoided and arc.target not in router.no_transit for arc in arcs)
        elif target.kind == "compute":
            working = target.name in router.hosts and target.name not in router.avoided
        else:
            working = target.name in fabric.dpids
        if not working:
            raise ConflictError(f"{target} is out of service already")
        return targets.spell(target)
