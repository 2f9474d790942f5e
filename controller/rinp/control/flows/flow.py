"""A flow that the controller carries."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from operator import attrgetter
from typing import Any, Literal, NamedTuple

from rinp.control.policy.classes import Region
from rinp.control.policy.standing import Standing
from rinp.model.network import ComputeHost, Ending
from rinp.model.resources import Resource, usage
from rinp.model.route import Route, Stop
from rinp.model.traffic import Step
from rinp.online.request import backwards
from rinp.pipeline.cookies import FORWARD, Direction
from rinp.pipeline.legs import Framing
from rinp.pipeline.rules import IPV4, Key
from rinp.pipeline.selector import Selector

Origin = Literal["packet", "reservation", "demand"]
State = Literal["installing", "active", "failed", "ended"]

BY_PLAN = "a plan was applied"
"""Why a flow has moved, if admission did not choose its route."""

_USUAL_SPEC = {
    "symmetric": False, "fail_open": False, "police": False, "follows_hosts": True, "request_key": None,
    "max_latency": None, "priority": 0, "ending": None,
}  # fmt: skip
_USUAL_STATE = {
    "reason": None, "moved": None, "bypassed": False, "overdue": False, "colour": None, "framings": (),
    "displaced": None,
}  # fmt: skip
_USUAL: dict[str, Any] = _USUAL_SPEC | _USUAL_STATE
"""The fields that a record leaves out while they have these values."""
_USUAL_VALUES = tuple(_USUAL.values())
_optional_values = attrgetter(*(f"spec.{name}" for name in _USUAL_SPEC), *_USUAL_STATE)
_step_values = attrgetter("function", "work", "scale", "divisible")


class Macs(NamedTuple):
    """Between which MAC addresses a flow of a class crosses the network."""

    src: int
    dst: int
    from_router: bool = False
    to_router: bool = False
    priority: int = 0
    """Those bits of its first packet's VLAN tag."""

    def reversed(self) -> "Macs":
        return Macs(self.dst, self.src, self.to_router, self.from_router, self.priority)


class Spec(NamedTuple):
    """What was asked for."""

    origin: Origin
    name: str | None
    """Of its class or standing demand."""
    selector: Selector
    source: str
    target: str
    rate: float
    duration: float
    chain: tuple[Step, ...]
    start: float
    symmetric: bool = False
    fail_open: bool = False
    police: bool = False
    follows_hosts: bool = True
    """Whether its ends are wherever the hosts with its two addresses are, and not switches that were named."""
    request_key: str | None = None
    """The idempotency key of a reservation."""
    max_latency: float | None = None
    """Milliseconds."""
    priority: int = 0
    macs: Macs | None = None
    ending: Ending | None = None
    """How it ends at the host of its last step. Its target is then that host's switch."""

    @classmethod
    def of_class(
        cls, region: Region, selector: Selector, source: str, target: str, start: float, macs: Macs | None = None
    ) -> "Spec":
        """The fields go by position, which takes half the time of going by name."""
        traffic = region.traffic
        asked = traffic.name, selector, source, target, traffic.rate, traffic.duration, traffic.chain, start
        options = traffic.symmetric, traffic.fail_open, traffic.police, True, None, traffic.max_latency
        return cls("packet", *asked, *options, traffic.priority, macs, region.ending)

    def packets(self, direction: Direction) -> tuple[Selector, str]:
        """The packets of one direction, and the switch where they enter."""
        return (self.selector, self.source) if direction == FORWARD else (self.selector.reversed(), self.target)

    def standing(self, label: str, colour: int = 0) -> Standing:
        functions = tuple(step.function for step in self.chain)
        return Standing(label, self.selector, functions, self.source, self.follows_hosts, colour)


@dataclass(slots=True, eq=False)
class Flow:
    """Only `Flows` changes its spec, its state and its routes."""

    spec: Spec
    id: int = 0
    revision: int = 0
    """How often its spec has been replaced."""
    tag: int = 0
    """What the policy's rules put on its packets."""
    directions: tuple[Direction, ...] = (FORWARD,)
    """Those whose packets the policy gives it."""
    colour: int | None = None
    """Of a reservation or a demand: see `Standing`. Of a flow of a class: see `Colours`."""
    framings: tuple[Framing, ...] = ()
    """Of a reservation or a demand: those that its packets have had, beyond that of its match."""
    policy_version: int = -1
    """That at which a flow of a class was last found to own its packets."""

    state: State = "installing"
    reason: str | None = None
    """Why it failed or ended, or why its chain is bypassed."""
    moved: str | None = None
    """Why it left its last route, if this is not its first."""
    routes: tuple[Route, ...] = ()
    reply: Route | None = None
    price: float = 0.0
    """Of its route when it was chosen."""
    bypassed: bool = False
    """Whether it has failed open."""
    is_unreserved: bool = False
    """Whether its packets count as unreserved, because it exceeds its rate."""
    was_routed: bool = False
    """Whether it has had a route since it was asked for. If it loses that, it may take unprotected room."""
    displaced: tuple[Stop, ...] | None = None
    """While it has no route because a higher priority took its room: the stops that it had."""
    overdue: bool = False
    """Whether a reservation has lasted its duration, so that it ends when it goes idle."""
    idle_direction: Direction | None = None
    """The direction of a symmetric flow that is idle, while the other is not."""
    confirmed: bool = False
    """Whether it has ever been active."""
    since: float = 0.0
    """The uptime at which it last became active, or failed."""
    resubmitted: int = 0
    closed: int = 0
    """A bit for each end that has closed its TCP connection."""
    relayed: float | None = None
    """The uptime at which the controller last carried one of its packets, which no rule then counts."""
    idle_gates: dict[Key, float] | None = None
    """For a reservation with several rules at its ingress: when each was last found idle."""
    measured: float | None = None
    """Mbit/s at its ingress."""
    sample: tuple[float, int] | None = None
    first_packet: bytes | None = None
    """While it may still take the `Shortcut`."""
    waiters: tuple[Callable[["Flow"], None], ...] = ()

    label: str = field(init=False)
    """What plans and the policy call it."""

    def __post_init__(self) -> None:
        spec = self.spec
        self.label = demand_label(spec.name) if spec.origin == "demand" and spec.name else f"flow#{self.id}"

    @property
    def steps(self) -> tuple[Step, ...]:
        """The chain that its routes go through."""
        return () if self.bypassed else self.spec.chain

    @property
    def all_routes(self) -> tuple[Route, ...]:
        return (*self.routes, self.reply) if self.reply else self.routes

    @property
    def end_host(self) -> str | None:
        """The compute host where it ends, and its replies start."""
        return self.routes[0].stops[-1].compute if self.spec.ending and self.routes else None

    @property
    def idles(self) -> bool:
        return self.spec.origin == "packet" or self.overdue

    @property
    def expected_rate(self) -> float:
        """A class only guesses a rate, so a measurement replaces it. A reserved rate is a promise, and only grows."""
        if self.measured is None:
            return self.spec.rate
        return self.measured if self.spec.origin == "packet" else max(self.spec.rate, self.measured)

    def has(self, framing: Framing) -> bool:
        """Whether a reservation or a demand has rules for it, whatever its priority."""
        vlan = self.spec.selector.vlan
        if not framing.router and (framing.tag == 0 or vlan):
            return True
        return any((each.vlan, each.router) == (framing.vlan, framing.router) for each in self.framings)

    def usage(self, hosts: Mapping[str, ComputeHost]) -> dict[Resource, float]:
        used = usage(self.routes, self.spec.rate, self.steps, hosts)
        if self.reply:
            for resource, amount in usage([self.reply], self.spec.rate, backwards(self.steps), hosts).items():
                used[resource] = used.get(resource, 0.0) + amount
        return used

    def when_settled(self, then: Callable[["Flow"], None]) -> None:
        """Call `then` once the switches have confirmed the flow, or it has failed or ended."""
        if self.state == "installing":
            self.waiters += (then,)
        else:
            then(self)

    def record(self) -> dict[str, Any]:
        """Its tuples are plain ones, which turn into JSON twice as fast as named ones."""
        spec = self.spec
        record: dict[str, Any] = {
            "origin": spec.origin,
            "name": spec.name,
            "selector": tuple(spec.selector),
            "source": spec.source,
            "target": spec.target,
            "rate": spec.rate,
            "duration": spec.duration,
            "chain": list(map(_step_values, spec.chain)),
            "start": spec.start,
            "macs": spec.macs and tuple(spec.macs),
            "price": self.price,
            "routes": list(map(_pack, self.routes)),
            "reply": self.reply and _pack(self.reply),
        }
        if (values := _optional_values(self)) != _USUAL_VALUES:
            record |= {name: value for name, value in zip(_USUAL, values, strict=True) if value != _USUAL[name]}
        if self.was_routed and not self.routes:
            record["was_routed"] = True
        return record

    @classmethod
    def from_record(cls, number: int, record: Mapping[str, Any]) -> "Flow":
        record = {**_USUAL, "macs": None, "was_routed": bool(record["routes"]), **record}
        asked = {name: record[name] for name in Spec._fields}
        asked.update(
            selector=_selector(record),
            macs=record["macs"] and Macs(*record["macs"]),
            chain=_chain(tuple(map(tuple, record["chain"]))),
        )
        stored = {name: record[name] for name in (*_USUAL_STATE, "price", "was_routed")}
        state: State = "installing" if record["routes"] else "failed"
        flow = cls(Spec(**asked), number, state=state, confirmed=True, **stored)
        flow.framings = tuple(Framing(*each) for each in record["framings"])
        flow.routes = tuple(_unpack(flow.label, *route) for route in record["routes"])
        flow.reply = record["reply"] and _unpack(flow.label, *record["reply"])
        if record["displaced"] is not None:
            flow.displaced = tuple(Stop(*stop) for stop in record["displaced"])
        return flow


def demand_label(name: str) -> str:
    """Its name, unless that could be taken for another flow's label."""
    return f"demand {name}" if name.startswith(("flow#", "demand ")) else name


def _selector(record: Mapping[str, Any]) -> Selector:
    """Release 0.1 stored no family and no VLAN. Its reservations and demands now hold for all that their match does."""
    selector = Selector(*record["selector"])
    if len(record["selector"]) == len(selector) or record["origin"] == "packet":
        return selector
    return selector._replace(vlan=None, family=IPV4 if selector.src_mask or selector.dst_mask else None)


def _pack(route: Route) -> tuple[Any, ...]:
    return route.share, route.path, list(map(tuple, route.stops)), route.lanes


def _unpack(label: str, share: float, path: list[str], stops: list[list[Any]], lanes: list[int]) -> Route:
    return Route(label, share, tuple(path), tuple(Stop(*stop) for stop in stops), tuple(lanes))


@lru_cache(maxsize=256)
def _chain(steps: tuple[tuple[str, float, float, bool], ...]) -> tuple[Step, ...]:
    """Cached so that the flows of a class share one chain again."""
    return tuple(Step(function=name, work=work, scale=scale, divisible=parts) for name, work, scale, parts in steps)
