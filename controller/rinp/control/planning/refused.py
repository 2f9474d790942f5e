"""The flows that were refused, and would still be running if they had been admitted."""

from collections import OrderedDict
from typing import NamedTuple

from rinp.control.base.clock import Clock
from rinp.control.flows.flow import Spec
from rinp.online import Offer, Refusal
from rinp.pipeline.selector import Selector

LONGEST = 300.0
"""The most seconds for which a refused flow counts, unless it asks again."""
MOST_KEPT = 50_000

_ASKS_AGAIN = 10.0
_NOT_FOR_CAPACITY = ("conflict", "too-long", "too-many-flows")


class _Entry(NamedTuple):
    spec: Spec
    until: float


class RefusedFlows:
    """A flow counts once however often it asks: for its duration, or while it keeps asking, until it is admitted."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._entries: OrderedDict[Selector, _Entry] = OrderedDict()

    def decided(self, spec: Spec, choice: Offer | Refusal) -> None:
        """A standing demand that does not fit is kept as a failed flow, so it is not counted here."""
        entries, now = self._entries, self._clock.uptime
        earlier = entries.pop(spec.selector, None) if entries else None
        if isinstance(choice, Offer) or spec.origin == "demand" or choice.cause in _NOT_FOR_CAPACITY:
            return
        until = earlier.until if earlier and earlier.until > now else now + min(spec.duration, LONGEST)
        entries[spec.selector] = _Entry(spec, max(until, now + min(spec.duration, _ASKS_AGAIN)))
        if len(entries) > MOST_KEPT:
            entries.popitem(last=False)

    def current(self) -> list[Spec]:
        now = self._clock.uptime
        return [spec for spec, until in self._entries.values() if until > now]

    def tick(self) -> None:
        entries = self._entries
        while entries and next(iter(entries.values())).until <= self._clock.uptime:
            entries.popitem(last=False)
