"""The flows in progress in a simulation. It does with an offer what the controller does, with no switches."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple, cast

from rinp.evaluation.workload import Arrival
from rinp.model.route import Route
from rinp.model.scenario import Scenario
from rinp.online import Admission, Offer, Refusal, Request
from rinp.online.request import stateful_hosts


class Change(NamedTuple):
    """A flow in progress gets another route, or loses its own."""

    time: float
    flow: int
    route: Route | None


class Carrier:
    """A flow goes by its index among the arrivals."""

    def __init__(self, scenario: Scenario, arrivals: Sequence[Arrival], policy: str) -> None:
        self.admission = Admission.for_scenario(scenario, policy, scenario.controller.price_slot)
        self.admission.movable = self._request
        self._arrivals = arrivals
        self._stateful = {name for name, function in scenario.functions.items() if function.stateful or function.ending}
        self.routes: dict[int, Route] = {}
        """The last route of each flow in progress."""
        self.waiting: dict[int, float] = {}
        """When each flow that has no route now was displaced."""
        self.changes: list[Change] = []
        self.moves = 0
        self.lost = 0.0
        """Mbit that displaced flows did not send."""

    @property
    def rate(self) -> float:
        """Mbit/s that are carried now."""
        return sum(self._arrivals[index].request.rate for index in self.routes if index not in self.waiting)

    def arrive(self, index: int) -> Route | Refusal:
        now, request = self._arrivals[index]
        answer = self.admission.decide(request, now)
        if isinstance(answer, Refusal):
            return answer
        self.admission.admitted(request.rate, request.duration, len(answer.moves))
        self._adopt(index, answer, now)
        return answer.route

    def leave(self, index: int) -> None:
        now = self._arrivals[index].end
        self.admission.release(index)
        del self.routes[index]
        if index in self.waiting:
            self._stop_waiting(index, now)
            return
        for waiting in sorted(self.waiting, key=lambda each: -self._arrivals[each].request.priority):
            self._reroute(waiting, now)

    def _request(self, holder: Hashable) -> Request:
        request, route = self._arrivals[cast(int, holder)].request, self.routes[cast(int, holder)]
        return request._replace(hosts=stateful_hosts(route.stops, request.chain, self._stateful))

    def _adopt(self, index: int, offer: Offer, now: float) -> None:
        for holder in offer.displaced:
            self.admission.release(holder)
        for holder, move in offer.moves:
            self._hold(cast(int, holder), move)
            self.changes.append(Change(now, cast(int, holder), move.route))
        self.moves += len(offer.moves)
        self._hold(index, offer)
        for displaced in cast(tuple[int, ...], offer.displaced):
            self.waiting[displaced] = now
            if self._reroute(displaced, now):
                self.moves += 1
            else:
                self.changes.append(Change(now, displaced, None))

    def _hold(self, index: int, offer: Offer) -> None:
        start, request = self._arrivals[index]
        self.routes[index] = offer.route
        self.admission.hold(index, offer.claim, request.rate, start, request.duration, request.priority)

    def _reroute(self, index: int, now: float) -> bool:
        answer = self.admission.decide(self._request(index), now, readmit=True)
        if isinstance(answer, Offer):
            self._stop_waiting(index, now)
            self.changes.append(Change(now, index, answer.route))
            self._adopt(index, answer, now)
        return isinstance(answer, Offer)

    def _stop_waiting(self, index: int, now: float) -> None:
        self.lost += (now - self.waiting.pop(index)) * self._arrivals[index].request.rate
