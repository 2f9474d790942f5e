"""Which compute hosts a flow may use, if it ends at one."""

from collections.abc import Callable, Mapping, Sequence

from rinp.control.flows.dormant import Dormant
from rinp.control.flows.flow import Flow, Spec
from rinp.model.endings import Barred, Functions, apart_from_service, service_addresses
from rinp.model.network import ComputeHost
from rinp.model.traffic import PROTOCOLS, Step
from rinp.online import Offer, Refusal, Request
from rinp.online.admission import PAPER_PER_HOP
from rinp.online.request import ANYWHERE, stateful_hosts
from rinp.pipeline.selector import Selector

Onward = tuple[str, tuple[Step, ...]]
"""The switch that rewritten packets are bound for, and the steps that are left for them."""


class EndHosts:
    """The host where a flow ends does no other step of it: its programs would get the packets before a filter does."""

    def __init__(self, dormant: Dormant) -> None:
        self._dormant = dormant
        self.closed: Barred = frozenset()
        """The services that take no new flows on a host."""
        self.guarded: Mapping[str, Sequence[Selector]] = {}
        """The packets that each rewriting host does not return as they came."""
        self.can_rewrite: Callable[[str], bool] = lambda _: False
        """Whether a host's switch knows what its packets are owed."""
        self.onward: Callable[[Spec], Onward] = lambda _: (ANYWHERE, ())
        self.use({}, {})

    def use(self, hosts: Mapping[str, ComputeHost], functions: Functions) -> None:
        self._hosts, self._services = hosts, service_addresses(functions)
        self._stateful = {name for name, function in functions.items() if function.stateful or function.ending}

    def excluded(self, spec: Spec) -> list[str]:
        """The hosts that would not return the packets of a flow that is to end at none."""
        selector = spec.selector
        service = self._services and (self._services.get(selector.dst) or self._services.get(selector.src))
        holders = [name for name, host in self._hosts.items() if host.can_end(service)] if service else []
        if spec.origin == "packet":
            return holders
        return holders + [name for name, guarded in self.guarded.items() if any(map(selector.overlaps, guarded))]

    def pins(self, flow: Flow) -> list[str | None] | None:
        """The hosts that have the connection's state."""
        spec, stops = flow.spec, flow.routes[0].stops if flow.routes else flow.displaced
        if not stops and (connection := self._dormant.of(spec)):
            stops = connection.stops
        hosts = stateful_hosts(stops or (), spec.chain, self._stateful)
        return None if hosts and self._must_leave(flow, hosts[-1]) else hosts

    def _must_leave(self, flow: Flow, host: str | None) -> bool:
        """A TCP connection stays, as a server that closes its port may go on serving those that it has."""
        is_closed = (host, flow.spec.chain[-1].function) in self.closed
        return is_closed and not (flow.routes and flow.spec.selector.protocol == PROTOCOLS["tcp"])

    def restricted(self, request: Request, spec: Spec, hosts: Sequence[str | None] | None) -> Request:
        """The request with these pins. Its chain may go on beyond the spec's."""
        last, chain = spec.chain[-1].function, request.chain
        host = hosts[len(spec.chain) - 1] if hosts else None
        barred = {(host, step.function) for step in chain if step.function != last and host}
        if service := self._services.get(spec.selector.dst):
            barred |= apart_from_service(service, chain, self._hosts.values()) | (self.closed - {(host, last)})
        return request._replace(hosts=hosts, barred=frozenset(barred))

    def with_rewriter(
        self, request: Request, spec: Spec, ask: Callable[[Request], Offer | Refusal], readmit: bool
    ) -> Request | Refusal:
        """The request, held to the rewriting host that is cheapest for the whole way and has room for all of it."""
        function, pins = spec.chain[-1].function, list(request.hosts or [None] * len(spec.chain))
        names = [name for name, host in self._hosts.items() if host.can_end(function) and pins[-1] in (None, name)]
        if not (names := [name for name in names if self.can_rewrite(name)]):
            return Refusal("no-function", f"no compute host in service offers {function}")
        if pins[-1]:
            return request
        target, rest = self.onward(spec)
        whole = request._replace(target=target, chain=(*spec.chain, *rest))
        for asked in [whole, request] if readmit else [whole]:
            unpinned = [None] * (len(asked.chain) - len(pins))
            answers = {name: ask(self.restricted(asked, spec, [*pins[:-1], name, *unpinned])) for name in names}
            if costs := {name: _cost(each) for name, each in answers.items() if isinstance(each, Offer)}:
                return self.restricted(request, spec, [*pins[:-1], min(costs, key=costs.__getitem__)])
        refusals = [each for each in answers.values() if isinstance(each, Refusal)]
        return min(refusals, key=lambda refusal: refusal.cause == "no-function")


def _cost(offer: Offer) -> tuple[bool, float]:
    return bool(offer.displaced), offer.price + PAPER_PER_HOP * len(offer.route.path)
