"""Finds the reservation that was made with an idempotency key."""

from rinp.control.base.events import Events, StandingChanged
from rinp.control.flows.flow import Flow
from rinp.control.flows.flows import Flows


class RequestKeys:
    def __init__(self, events: Events, flows: Flows) -> None:
        self._flows = flows
        self._by_key: dict[str, Flow] = {}
        self._by_label: dict[str, str] = {}
        for label in flows.standing:
            self._update(label)
        events.subscribe(StandingChanged, lambda event: self._update(event.label))

    def flow(self, key: str | None) -> Flow | None:
        return self._by_key.get(key) if key else None

    def _update(self, label: str) -> None:
        if key := self._by_label.pop(label, None):
            del self._by_key[key]
        if (flow := self._flows.standing.get(label)) and (key := flow.spec.request_key):
            self._by_key[key], self._by_label[label] = flow, key
