"""The routes of a bulk class between two switches: those of a plan while they work, and else the shortest."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from math import inf, isfinite
from typing import NamedTuple

from rinp.control.flows.router import Router
from rinp.model.endings import apart_from_service, service_of
from rinp.model.route import Arc, Route, Stop
from rinp.model.traffic import TrafficClass
from rinp.pipeline.fabric import Fabric
from rinp.pipeline.tracking import Pinned

Pair = tuple[str, str]
"""The switch where a class's packets enter, and the one where they leave. Its replies go the other way."""

_LAST_RESORT = 1e6
"""The hops that a compute host counts for while it is drained or avoided."""


class Carried(NamedTuple):
    """The routes of a pair's new connections, and those of their replies. With none, its packets are dropped."""

    routes: tuple[Route, ...]
    replies: tuple[Route, ...]


def label(traffic: TrafficClass, pair: Pair) -> str:
    """What plans call a pair."""
    return f"bulk {traffic.name}: {pair[0]} -> {pair[1]}"


class Routes:
    def __init__(self, fabric: Fabric, router: Router, traffic: TrafficClass, suspects: Collection[str]) -> None:
        self._fabric, self._router, self._traffic = fabric, router, traffic
        self._hosts = {name: host for name, host in router.hosts.items() if name in fabric.compute}
        self._avoided = {name for name in self._hosts if name in router.avoided or name in suspects}
        stateful = {name for name, function in fabric.functions.items() if function.stateful}
        self.kept = [step.function for step in traffic.chain if traffic.symmetric or step.function in stateful]
        """The functions whose host a connection keeps."""
        service = service_of(traffic.chain, fabric.functions)
        self._address = traffic.match.dst if service else None
        self._closed = router.end_hosts.closed
        self._barred = apart_from_service(service, traffic.chain, self._hosts.values()) if service else frozenset()
        # A server that closes its TCP port may go on serving the connections that it has.
        self._barred |= frozenset() if traffic.match.protocol == "tcp" else self._closed

    def pinned(self, route: Route) -> Pinned:
        return tuple((stop.function, stop.compute) for stop in route.stops if stop.function in self.kept)

    def carried(self, pair: Pair, planned: Sequence[Route]) -> Carried:
        """A route that fails open has no stops."""
        routes = self._for_new(pair, planned)
        return Carried(
            tuple(routes), tuple(filter(None, map(self.backwards, routes if self._traffic.symmetric else ())))
        )

    def _for_new(self, pair: Pair, planned: Sequence[Route]) -> list[Route]:
        routes = [route for each in planned if (route := self._mended(pair, each))]
        if total := sum(route.share for route in routes):
            return [replace(route, share=route.share / total) for route in routes]
        route = self.nearest(pair, ())
        if route is None and self._traffic.fail_open:
            route = self._through(pair, [], 1.0)
        return [route] if route else []

    def nearest(self, pair: Pair, pinned: Pinned, share: float = 1.0) -> Route | None:
        """With the fewest hops, through these hosts and any others that the chain needs."""
        fixed, best = dict(pinned), [(0.0, pair[0], list[tuple[str, str]]())]
        for step in self._traffic.chain:
            reached = []
            for name, host in self._hosts.items():
                pool = None if (name, step.function) in self._barred else host.pool(step.function)
                if fixed.get(step.function, name) == name and pool:
                    hops, stops = min((hops + self._hops(at, host.at), stops) for hops, at, stops in best)
                    is_avoided = (
                        name in self._avoided or not host.pools()[pool] or (name, step.function) in self._closed
                    )
                    reached.append((hops + _LAST_RESORT * is_avoided, host.at, [*stops, (step.function, name)]))
            if not (best := reached):
                return None
        return self._through(pair, min((hops + self._hops(at, pair[1]), stops) for hops, at, stops in best)[1], share)

    def backwards(self, route: Route) -> Route | None:
        """Through the same hosts, and over the same links if those lead both ways."""
        last = len(route.path) - 1
        stops = tuple(stop._replace(hop=last - stop.hop) for stop in reversed(route.stops))
        back = replace(route, path=route.path[::-1], stops=stops, lanes=route.lanes[::-1])
        if all(arc in self._fabric.ports for arc in back.arcs()):
            return back
        return self._through((back.path[0], back.path[-1]), _visits(back), route.share)

    def _mended(self, pair: Pair, route: Route) -> Route | None:
        """A route that has lost a link keeps its hosts."""
        if [stop.function for stop in route.stops] != [step.function for step in self._traffic.chain]:
            return None
        for stop in route.stops:
            host = self._hosts.get(stop.compute)
            if host is None or stop.compute in self._avoided or host.pool(stop.function) is None:
                return None
            if stop[1:3] in self._barred or stop[1:3] in self._closed:
                return None
        goes_on = self._address and route.stops[-1].hop < len(route.path) - 1
        if goes_on or self._router.fault([route]) or self._router.crosses_drain([route]):
            return self._through(pair, _visits(route), route.share)
        return route

    def _through(self, pair: Pair, visits: Sequence[tuple[str, str]], share: float) -> Route | None:
        at, arcs, stops = pair[0], list[Arc](), list[Stop]()
        for function, name in *visits, ("", ""):
            onward = self._hosts[name].at if name else at if pair[1] == self._address else pair[1]
            if not isfinite(self._hops(at, onward)):
                return None
            arcs += self._fabric.paths.between(at, onward)
            stops += [Stop(len(arcs), name, function, 0.0)] if name else []
            at = onward
        path, lanes = (pair[0], *(arc.target for arc in arcs)), tuple(arc.lane for arc in arcs)
        return Route(label(self._traffic, pair), share, path, tuple(stops), lanes if any(lanes) else ())

    def _hops(self, source: str, target: str) -> float:
        paths, target = self._fabric.paths, source if target == self._address else target
        if source not in paths.number or target not in paths.number:
            return inf
        return float(paths.distance[paths.number[source], paths.number[target]])


def with_work(route: Route, traffic: TrafficClass, rate: float) -> Route:
    """Its stops do their share of the work for so many Mbit/s."""
    factor = route.share * rate / traffic.rate
    works = {step.function: step.work * factor for step in traffic.chain}
    return replace(route, stops=tuple(stop._replace(work=works[stop.function]) for stop in route.stops))


def _visits(route: Route) -> list[tuple[str, str]]:
    return [(stop.function, stop.compute) for stop in route.stops]
