"""Remembers the hosts of connections whose flows have ended, since the connections may well be open."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

from rinp.control.base.clock import Clock
from rinp.control.flows.flow import Flow, Spec
from rinp.control.state.config import Config
from rinp.control.state.store import Store
from rinp.model.route import Stop
from rinp.pipeline.selector import Selector

MOST_KEPT = 50_000
AFTER_CLOSE = 60.0
"""Seconds for which a connection that has closed is remembered, for packets that are sent again."""

_SLICE = 200


class Connection(NamedTuple):
    since: float
    stops: tuple[Stop, ...]
    spec: Spec | None = None
    """Of a flow that ends at a host, which may have to be opened by a reply."""
    is_open: bool = True


class Dormant:
    """The oldest is forgotten first. Those that are open are stored."""

    def __init__(self, clock: Clock, store: Store, config: Config) -> None:
        self._clock, self._store, self._config = clock, store, config
        self._open: OrderedDict[Selector, Connection] = OrderedDict()
        self._closed: OrderedDict[Selector, Connection] = OrderedDict()

    def restore(self) -> None:
        for key, record in sorted(self._store.load("dormant").items(), key=lambda item: item[1]["since"]):
            self.follow(key, record)

    def follow(self, key: str, record: Mapping[str, Any] | None) -> None:
        """On a standby: the leader has stored a connection, or forgotten it."""
        numbers: list[Any] = [int(each) if each else None for each in key.split(":")]
        self._open.pop(selector := Selector(*numbers), None)
        if record:
            spec = Flow.from_record(0, record["flow"]).spec if "flow" in record else None
            self._open[selector] = Connection(record["since"], tuple(Stop(*each) for each in record["stops"]), spec)

    def keep(self, flow: Flow, is_open: bool = True) -> None:
        spec, stops = flow.spec, flow.routes[0].stops if flow.routes else flow.displaced
        if not stops:
            return
        self.forget(spec)
        key, kept = _key(spec), self._open if is_open else self._closed
        kept[key] = Connection(self._clock.now(), stops, spec if spec.ending else None, is_open)
        if is_open:
            record = {"since": kept[key].since, "stops": stops} | ({"flow": Flow(spec).record()} if spec.ending else {})
            self._store.put("dormant", _text(key), record)
        if len(kept) > MOST_KEPT:
            self._drop(next(iter(kept)))

    def forget(self, spec: Spec) -> None:
        """Its connection has a flow again."""
        if self._open or self._closed:
            for key in _keys(spec):
                self._drop(key)

    def of(self, spec: Spec) -> Connection | None:
        return next(filter(None, map(self._get, _keys(spec))), None) if self._open or self._closed else None

    def ending(self, selector: Selector) -> Spec | None:
        """That of a connection whose flow ended at a host."""
        connection = self._get(_as_its_host_sees_it(selector))
        return connection.spec if connection else None

    def tick(self) -> None:
        timeout = self._config.settings.affinity_timeout
        for kept, seconds in (self._open, timeout), (self._closed, min(timeout, AFTER_CLOSE)):
            for _ in range(min(len(kept), _SLICE)):
                key, connection = next(iter(kept.items()))
                if self._clock.now() < connection.since + seconds:
                    break
                self._drop(key)

    def _get(self, key: Selector) -> Connection | None:
        return self._open.get(key) or self._closed.get(key)

    def _drop(self, key: Selector) -> None:
        self._closed.pop(key, None)
        if self._open.pop(key, None):
            self._store.put("dormant", _text(key), None)


def _key(spec: Spec) -> Selector:
    return _as_its_host_sees_it(spec.selector) if spec.ending else spec.selector


def _keys(spec: Spec) -> list[Selector]:
    """A symmetric class that matches both directions takes whichever comes first for the forward one."""
    return [_key(spec), *([spec.selector.reversed()] if spec.symmetric and not spec.ending else [])]


def _text(key: Selector) -> str:
    return ":".join("" if each is None else str(each) for each in key)


def _as_its_host_sees_it(selector: Selector) -> Selector:
    return selector._replace(vlan=0, crossing=0)
