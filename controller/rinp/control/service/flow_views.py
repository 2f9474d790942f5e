"""Flows and routes as an operator sees them."""

from collections.abc import Iterable
from typing import Any

from pydantic import Field

from rinp.control.controller import Controller
from rinp.control.flows.flow import BY_PLAN, Flow, Origin, State
from rinp.control.flows.stages import steerings
from rinp.control.policy.notes import overlap
from rinp.control.service.answer import Answer
from rinp.control.service.prices import PriceList
from rinp.model.evaluate import route_latency
from rinp.model.fields import format_latency
from rinp.model.policies import OWN
from rinp.model.route import Route
from rinp.model.traffic import Step
from rinp.online.admission import REFUSE_ON_PRICE
from rinp.online.request import THRESHOLD
from rinp.pipeline.cookies import FORWARD, REPLY
from rinp.pipeline.legs import legs
from rinp.pipeline.selector import Selector
from rinp.segments.labels import Kind, OutOfNumbersError, Subject, kind_of


class StopView(Answer):
    hop: int
    """Its switch, as an index into the path."""
    compute: str
    function: str
    work: float


class RouteView(Answer, json_schema_serialization_defaults_required=False):
    """A walk through switches, and where its work is done."""

    demand: str
    share: float
    path: list[str]
    stops: list[StopView]
    lanes: list[int] = []  # noqa: RUF012 - pydantic copies defaults
    """Which of several parallel links each hop takes; empty if always the first."""
    latency_ms: float | None = None
    """The sum of the latencies of its links; null if the scenario gives none and the flow has no limit."""


def route_fields(controller: Controller, route: Route, has_limit: bool = False) -> dict[str, Any]:
    latencies = controller.latencies.by_arc if has_limit or controller.config.latencies else None
    return route.to_dict() | {"latency_ms": round(route_latency(route, latencies), 12) if latencies else None}


class LabelledRoute(RouteView):
    labels: list[list[int]]
    """The label stack, top first, from the ingress and from each compute host. Empty while the route is replaced."""


class Holding(Answer):
    resource: str
    amount: float
    """Mbit/s or work."""
    price: float
    """Of the resource, now."""


class WithOverlap(Answer):
    replaces_class: str | None = None
    """The class that a reservation or a demand lies wholly inside, and whose chain it replaces for its packets."""
    yields_to_classes: tuple[str, ...] = ()
    """The classes that keep packets which it matches, as it is broader or merely overlaps."""
    notes: tuple[str, ...] = ()
    """The same in words."""


def overlap_fields(controller: Controller, selector: Selector, chain: Iterable[Step]) -> dict[str, Any]:
    """The fields of `WithOverlap` for a reservation or a demand."""
    found = overlap(controller.enforcer.policy.classes, selector, [step.function for step in chain])
    return {"replaces_class": found.replaces, "yields_to_classes": found.yields_to, "notes": found.notes}


class FlowView(WithOverlap):
    id: int
    origin: Origin
    """A first packet, a reservation over REST, or a standing demand."""
    name: str | None
    """Of its class or standing demand."""
    match: dict[str, Any]
    """As in a request, without the fields that match anything."""
    source: str = Field(serialization_alias="from")
    target: str = Field(serialization_alias="to")
    rate: float
    """Mbit/s that are reserved."""
    measured: float | None
    """Mbit/s at its ingress, once its counter has been read twice."""
    start: float
    """Unix time."""
    duration: float | None
    """Seconds; null for a standing demand."""
    chain: list[Step]
    max_latency: str | None
    """The limit of each of its routes, as in `20 ms`."""
    priority: int
    state: State
    reason: str | None
    """Why it has failed, or why it bypasses its chain."""
    bypassed: bool
    why: str
    """How it came to take these routes, in words."""
    routes: list[LabelledRoute]
    reply: LabelledRoute | None
    """The route of its replies, if its class is symmetric."""
    legend: dict[int, str]
    """What each of its labels stands for."""
    price: float
    """Per Mbit/s, of the route that admission last chose for it."""
    prices: list[Holding]
    """What it holds, and what each part costs now."""


class Legend:
    """Says what labels stand for."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._subjects: dict[Kind, dict[int, Subject]] = {}

    def of(self, stacks: Iterable[Iterable[int]]) -> dict[int, str]:
        return {label: self._explain(label) for stack in stacks for label in stack}

    def _explain(self, label: int) -> str:
        kind = kind_of(label)
        if kind == "binding":
            return "a binding label, swapped for those of the rest of the way"
        if kind == "bypass":
            return "a bypass label, which leads round a link that is down"
        if kind and kind not in self._subjects:
            self._subjects[kind] = {
                number: subject for subject, number in self._controller.compiled.labels.numbers[kind].items()
            }
        if not (subject := kind and self._subjects[kind].get(label)):
            return "an unknown label"
        if kind == "node":
            return f"the node label of switch {self._controller.config.name_of(int(subject[0]))}"
        return f"the {kind} label of {'compute host' if kind == 'service' else 'port'} {subject[0]}"


class FlowViewer:
    """Shares the look-ups of one request among its flows."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._prices, self._legend = controller, PriceList(controller), Legend(controller)

    def view(self, flow: Flow) -> FlowView:
        ledger, routes = self._controller.router.ledger, [self._labelled(route, flow) for route in flow.all_routes]
        claim = ledger.claims.get(flow.id)
        held = zip(claim.resources.tolist(), claim.amounts.tolist(), strict=True) if claim else ()
        holdings = [(ledger.resources[number], amount) for number, amount in held]
        is_standing = flow.spec.origin != "packet"
        return FlowView(
            **overlap_fields(self._controller, flow.spec.selector, flow.spec.chain) if is_standing else {},
            id=flow.id,
            origin=flow.spec.origin,
            name=flow.spec.name,
            match=(Selector.to_dict if flow.spec.origin == "packet" else Selector.to_match)(flow.spec.selector),
            source=flow.spec.source,
            target=flow.spec.target,
            rate=flow.spec.rate,
            measured=flow.measured,
            start=flow.spec.start,
            duration=None if flow.spec.origin == "demand" else flow.spec.duration,
            chain=list(flow.spec.chain),
            max_latency=None if flow.spec.max_latency is None else format_latency(flow.spec.max_latency),
            priority=flow.spec.priority,
            state=flow.state,
            reason=flow.reason,
            bypassed=flow.bypassed,
            why=self._why(flow),
            routes=routes[: len(flow.routes)],
            reply=routes[-1] if flow.reply else None,
            legend=self._legend.of(stack for route in routes for stack in route.labels),
            price=flow.price,
            prices=[Holding(resource=str(each), amount=size, price=self._prices.of(each)) for each, size in holdings],
        )

    def _labelled(self, route: Route, flow: Flow) -> LabelledRoute:
        stacks = []
        if not self._controller.router.fault([route]):
            try:
                steering = next(steerings(flow, REPLY if route is flow.reply else FORWARD))
                stacks = [list(leg.stack) for _, _, leg in legs(self._controller.compiled.fabric, route, steering)]
            except OutOfNumbersError:
                stacks = []
        return LabelledRoute(**route_fields(self._controller, route, flow.spec.max_latency is not None), labels=stacks)

    def _why(self, flow: Flow) -> str:
        origin = {
            "packet": f"Its first packet matched the class {flow.spec.name}",
            "reservation": "It was reserved over REST",
            "demand": f"It carries the standing demand {flow.spec.name}",
        }[flow.spec.origin]
        needs = " and then ".join(step.function for step in flow.spec.chain)
        origin += f", and it must pass {needs}." if needs else ", and it needs no function."
        if not flow.routes:
            return f"{origin} It has no route, and its packets are dropped: {flow.reason}."
        if flow.bypassed:
            return f"{origin} It goes on unprocessed, as its class fails open: {flow.reason}."
        if flow.moved == BY_PLAN:
            return f"{origin} A plan moved it here, to lower the delay of all flows together."
        if flow.moved:
            return f"{origin} It moved because {flow.moved}, and this was the cheapest route with room that was left."
        if (policy := self._controller.config.settings.admission) not in OWN:
            return f"{origin} The policy {policy} admitted it."
        limit = f", where {THRESHOLD:g} is refused" * (policy in REFUSE_ON_PRICE and flow.price < THRESHOLD)
        return (
            f"{origin} Links and compute hosts grow dearer as they fill, and this was the cheapest route with room: "
            f"its price was {flow.price:.3g}{limit}."
        )
