"""What admission is asked, and what it answers."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rinp.model.endings import Barred
from rinp.model.ledger import Claim
from rinp.model.route import Route, Stop
from rinp.model.traffic import Step

THRESHOLD = 1.0
"""The price, per Mbit/s, from which `primal-dual` and `adaptive` refuse."""
ANYWHERE = ""
"""The target of a flow that ends at the host of its last step."""


class Request(NamedTuple):
    """A flow that asks for a route."""

    name: str
    source: str
    target: str
    rate: float
    duration: float
    chain: Sequence[Step] = ()
    hosts: Sequence[str | None] | None = None
    """The compute host that each step must use, if any."""
    exclude: Collection[str] = ()
    """Compute hosts that it must not use."""
    max_latency: float | None = None
    """Milliseconds."""
    symmetric: bool = False
    """Whether its replies need a route too, through the same hosts."""
    priority: int = 0
    barred: Barred = frozenset()


class Offer(NamedTuple):
    """A route that would be admitted. Nothing is reserved until it is held."""

    route: Route
    price: float
    claim: Claim
    """Of both directions."""
    reply: Route | None = None
    moves: "tuple[tuple[Hashable, Offer], ...]" = ()
    """The holders that must take other routes first."""
    displaced: tuple[Hashable, ...] = ()
    """The holders that must give up their routes first, the highest priority first."""
    bypass: str | None = None
    """Why the controller leaves the chain out, for a flow that fails open."""


@dataclass(frozen=True, slots=True)
class Refusal:
    """Why a flow has no route: a cause to count by, and a sentence for the operator."""

    cause: str
    detail: str


def backwards(chain: Sequence[Step]) -> tuple[Step, ...]:
    """The chain of a flow's replies. They need no work of their own: the flow's covers both directions."""
    return tuple(Step(function=step.function, work=0) for step in reversed(chain))


def stateful_hosts(stops: Iterable[Stop], chain: Sequence[Step], stateful: Collection[str]) -> list[str | None] | None:
    """The `hosts` of a request that keeps each stateful step where it is, if there is any."""
    hosts = {stop.function: stop.compute for stop in stops if stop.function in stateful}
    return [hosts.get(step.function) for step in chain] if hosts else None
