"""Takes the guarantee from a flow while it sends more than its rate over a full link that others have reserved."""

from rinp.control.base.clock import Clock
from rinp.control.flows.counters import Counters
from rinp.control.flows.flow import Flow
from rinp.control.flows.flows import Flows
from rinp.control.state.journal import Journal
from rinp.model.ledger import Ledger

_FULL = 0.9
_INTERVAL = 0.5
_MOST_AT_ONCE = 100


class Excess:
    """Its packets then count as unreserved, so the other flows keep their rates. Its reservation stays its own."""

    def __init__(self, clock: Clock, journal: Journal, flows: Flows, counters: Counters, ledger: Ledger) -> None:
        self._clock, self._journal, self._flows, self._counters, self._ledger = clock, journal, flows, counters, ledger
        self._demoted: set[int] = set()
        self._next_look = 0.0

    def tick(self) -> None:
        if self._clock.uptime < self._next_look:
            return
        self._next_look, over = self._clock.uptime + _INTERVAL, self._counters.over_their_rates()
        by_id = self._flows.by_id
        self._demoted = {number for number in self._demoted if number in by_id}
        calm = [by_id[number] for number in self._demoted - over]
        full = self._full_ports() if over - self._demoted else set()
        harmful = [by_id[number] for number in over - self._demoted if full and self._harms(number, full)]
        for flow in [*harmful, *calm][:_MOST_AT_ONCE]:
            self._set(flow, is_unreserved=flow.id in over)

    def _full_ports(self) -> set[int]:
        ledger = self._ledger
        rates = ((number, self._counters.measured(resource)) for resource, number in ledger.numbers.items())
        return {number for number, rate in rates if rate and rate >= _FULL * ledger.capacity[number]}

    def _harms(self, number: int, full: set[int]) -> bool:
        claim = self._ledger.claims.get(number)
        return claim is not None and any(
            resource in full and self._ledger.reserved[resource] > amount * (1 + 1e-6)
            for resource, amount in zip(claim.resources.tolist(), claim.amounts.tolist(), strict=True)
        )

    def _set(self, flow: Flow, is_unreserved: bool) -> None:
        (self._demoted.add if is_unreserved else self._demoted.discard)(flow.id)
        what = "exceeds its rate on a full link, and counts as unreserved" if is_unreserved else "is within its rate"
        self._journal.emit("flow-excess", f"{flow.label} {what}", flow=flow.id, unreserved=is_unreserved)
        self._flows.set_unreserved(flow, is_unreserved)
