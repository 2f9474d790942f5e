"""What one part of the controller tells the others."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

_Event = TypeVar("_Event")


@dataclass(frozen=True, slots=True)
class TopologyChanged:
    """The graph must be compiled again."""

    cause: str


@dataclass(frozen=True, slots=True)
class GraphCompiled:
    """A new graph is in force."""


@dataclass(frozen=True, slots=True)
class DetoursChanged:
    """A plan's detours are in force, and the switches must be given them."""


@dataclass(frozen=True, slots=True)
class LatenciesChanged:
    """Links have been measured at other latencies than those in force."""


@dataclass(frozen=True, slots=True)
class PortVacated:
    """No host can be on this port any more: it is down, or leads to a switch."""

    end: tuple[int, int]


@dataclass(frozen=True, slots=True)
class PortOpened:
    """Anything may be on this port now: it has come up, its switch has connected, or its link has gone."""

    end: tuple[int, int]


@dataclass(frozen=True, slots=True)
class PortLooped:
    """Two ports of one switch are joined."""

    ends: tuple[tuple[int, int], tuple[int, int]]


@dataclass(frozen=True, slots=True)
class EdgeChanged:
    """A switch has gained or lost a port that is known to lead to hosts."""

    dpid: int


@dataclass(frozen=True, slots=True)
class LinkHeard:
    """A discovery packet of so many bytes has crossed the link that starts at a port."""

    origin: tuple[int, int]
    size: int


@dataclass(frozen=True, slots=True)
class StationLocated:
    """A MAC address was found, or has moved from the port `left`."""

    vlan: int
    mac: int
    left: tuple[int, int] | None


@dataclass(frozen=True, slots=True)
class HostLocated:
    """An address was found, has moved or changed its MAC address, or (with no dpid) was forgotten."""

    key: int
    dpid: int | None


@dataclass(frozen=True, slots=True)
class StandingChanged:
    """A reservation or a demand has come, changed or gone."""

    label: str
    may_take_from_classes: bool = False


class Events:
    """Handlers run at once, in the order in which they subscribed."""

    def __init__(self) -> None:
        self._handlers: defaultdict[type, list[Callable[[Any], None]]] = defaultdict(list)

    def subscribe(self, kind: type[_Event], handler: Callable[[_Event], None]) -> None:
        self._handlers[kind].append(handler)

    def publish(self, event: object) -> None:
        for handler in self._handlers[type(event)]:
            handler(event)
