"""Remembers the hosts of connections whose flows have gone idle, since the connections may well be open."""

from collections import OrderedDict
from typing import NamedTuple

from rinp.control.flows.flow import Flow, Spec
from rinp.model.route import Stop
from rinp.pipeline.selector import Selector

MOST_KEPT = 50_000


class Connection(NamedTuple):
    spec: Spec
    stops: tuple[Stop, ...]


class Dormant:
    """The oldest is forgotten first."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Selector, Connection] = OrderedDict()

    def keep(self, flow: Flow) -> None:
        key = _as_its_host_sees_it(flow.spec.selector)
        self._kept.pop(key, None)
        if flow.routes:
            self._kept[key] = Connection(flow.spec, flow.routes[0].stops)
        if len(self._kept) > MOST_KEPT:
            self._kept.popitem(last=False)

    def get(self, selector: Selector) -> Connection | None:
        return self._kept.get(_as_its_host_sees_it(selector))


def _as_its_host_sees_it(selector: Selector) -> Selector:
    return selector._replace(vlan=0, crossing=0)
