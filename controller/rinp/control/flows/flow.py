"""A flow that the controller carries."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Literal

from rinp.model.network import ComputeHost
from rinp.model.resources import Resource, usage
from rinp.model.route import Route, Stop
from rinp.model.traffic import Step
from rinp.pipeline.selector import Selector

Origin = Literal["packet", "reservation", "demand"]
State = Literal["installing", "active", "failed", "ended"]

FORWARD, REPLY = 0, 1
"""The directions of a flow. Its rules have the cookie 2 * id + direction."""

BY_PLAN = "a plan was applied"
"""Why a flow has moved, if admission did not choose its route."""

_STORED = (
    *("origin", "name", "source", "target", "rate", "duration", "start", "dscp", "symmetric", "fail_open", "police"),
    *("follows_hosts", "request_key", "reason", "moved", "price", "bypassed", "overdue"),
)


@dataclass(slots=True, eq=False, kw_only=True)
class Flow:
    id: int = 0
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
    dscp: int = 0
    symmetric: bool = False
    fail_open: bool = False
    police: bool = False
    follows_hosts: bool = True
    """Whether its ends are wherever the hosts with its two addresses are, and not switches that were named."""
    request_key: str | None = None
    """The idempotency key of a reservation."""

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
    overdue: bool = False
    """Whether a reservation has lasted its duration, so that it ends when it goes idle."""
    asleep: int | None = None
    """The direction of a symmetric flow that is idle, while the other is not."""
    confirmed: bool = False
    """Whether it has ever been active."""
    since: float = 0.0
    """The uptime at which it last became active, or failed."""
    resubmitted: int = 0
    measured: float | None = None
    """Mbit/s at its ingress."""
    sample: tuple[float, int] | None = None
    waiters: list[Callable[["Flow"], None]] = field(default_factory=list)

    @property
    def label(self) -> str:
        """What plans call it."""
        return self.name if self.origin == "demand" and self.name else f"flow#{self.id}"

    @property
    def steps(self) -> tuple[Step, ...]:
        """The chain that its routes go through."""
        return () if self.bypassed else self.chain

    @property
    def all_routes(self) -> tuple[Route, ...]:
        return (*self.routes, self.reply) if self.reply else self.routes

    @property
    def idles(self) -> bool:
        return self.origin == "packet" or self.overdue

    @property
    def expected_rate(self) -> float:
        """A class only guesses a rate, so a measurement replaces it. A reserved rate is a promise, and only grows."""
        if self.measured is None:
            return self.rate
        return self.measured if self.origin == "packet" else max(self.rate, self.measured)

    def usage(self, hosts: Mapping[str, ComputeHost]) -> dict[Resource, float]:
        used = usage(self.routes, self.rate, self.steps, hosts)
        if self.reply:
            for resource, amount in usage([self.reply], self.rate, backwards(self.steps), hosts).items():
                used[resource] = used.get(resource, 0.0) + amount
        return used

    def when_settled(self, then: Callable[["Flow"], None]) -> None:
        """Call `then` once the switches have confirmed the flow, or it has failed or ended."""
        if self.state == "installing":
            self.waiters.append(then)
        else:
            then(self)

    def settle(self, state: State) -> None:
        self.state = state
        waiters, self.waiters = self.waiters, []
        for waiter in waiters:
            waiter(self)

    def record(self) -> dict[str, Any]:
        record = {name: getattr(self, name) for name in _STORED}
        record["selector"] = self.selector
        record["chain"] = [(step.function, step.work, step.scale, step.divisible) for step in self.chain]
        record["routes"] = [_pack(route) for route in self.routes]
        record["reply"] = self.reply and _pack(self.reply)
        return record

    @classmethod
    def from_record(cls, number: int, record: Mapping[str, Any]) -> "Flow":
        chain = _chain(tuple(map(tuple, record["chain"])))
        stored = {name: record[name] for name in _STORED}
        flow = cls(id=number, selector=Selector(*record["selector"]), chain=chain, **stored)
        flow.routes = tuple(_unpack(flow.label, *route) for route in record["routes"])
        flow.reply = record["reply"] and _unpack(flow.label, *record["reply"])
        flow.state, flow.confirmed = "installing" if flow.routes else "failed", True
        return flow


def backwards(chain: Sequence[Step]) -> tuple[Step, ...]:
    """The chain of a flow's replies. They need no work of their own: the flow's covers both directions."""
    return tuple(Step(function=step.function, work=0) for step in reversed(chain))


def _pack(route: Route) -> tuple[Any, ...]:
    return route.share, route.path, route.stops, route.lanes


def _unpack(label: str, share: float, path: list[str], stops: list[list[Any]], lanes: list[int]) -> Route:
    return Route(label, share, tuple(path), tuple(Stop(*stop) for stop in stops), tuple(lanes))


@lru_cache(maxsize=256)
def _chain(steps: tuple[tuple[str, float, float, bool], ...]) -> tuple[Step, ...]:
    """Cached so that the flows of a class share one chain again."""
    return tuple(Step(function=name, work=work, scale=scale, divisible=parts) for name, work, scale, parts in steps)
