"""Says why a request has no route."""

import numpy as np

from rinp.model.ledger import SLACK, Ledger
from rinp.model.resources import Pool
from rinp.online.finder import Finder, Terms
from rinp.online.graph import Shape, Walk
from rinp.online.latency import keeps
from rinp.online.request import Refusal, Request
from rinp.online.search import Floats


def explain(finder: Finder, request: Request, terms: Terms) -> Refusal:
    """For a request that `finder` has no offer for on these terms."""
    graph = finder.graph
    if request.symmetric and (walk := finder.walk(request, terms)):
        route = graph.route(request.name, request.source, walk, request.chain)
        refusal = explain(finder, *finder.for_replies(request, route, walk.claim, terms))
        return Refusal(refusal.cause, f"for its replies, {refusal.detail}")
    shape, terms = finder.shape(request), finder.narrowed(request, terms)
    room, unprotected, limit = terms.room, terms._replace(load=None), request.max_latency
    if finder.cuts and terms.load is not None:
        walk = finder.cheapest(request, shape, unprotected)
        if walk and (overloaded := finder.cuts.overloaded_by(walk.claim, terms.load)):
            return Refusal("unprotected", f"no route with room survives every cut; on the cheapest, {overloaded[0]}")
    if limit is None:
        return _lacking(finder, request, shape, room)
    with_room = finder.fastest(request, shape, unprotected)
    fastest = finder.fastest(request, shape, unprotected._replace(room=np.where(room < 0, room, np.inf))) or with_room
    if fastest and not keeps(best := graph.latency(fastest), limit):
        return Refusal("latency", f"the fastest route takes {best:g} ms, and the limit is {limit:g} ms")
    if not (fastest and with_room):
        return _lacking(finder, request, shape, room)
    slow = f"the fastest route with room takes {graph.latency(with_room):g} ms, and the limit is {limit:g} ms"
    return Refusal("latency", f"{slow}; on one of {best:g} ms, {fullest(finder.ledger, fastest, room).detail}")


def fullest(ledger: Ledger, walk: Walk, room: Floats) -> Refusal:
    """Names the resource that the walk needs most of, against its room."""
    needs = dict(zip(walk.claim.resources.tolist(), walk.claim.amounts.tolist(), strict=True))
    number = max(needs, key=lambda number: needs[number] / (room[number] or SLACK**2))
    resource = ledger.resources[number]
    cause, unit = ("compute-full", "of work") if isinstance(resource, Pool) else ("link-full", "Mbit/s")
    return Refusal(cause, f"{resource} has {_short(room[number])} {unit} free, and the flow needs {needs[number]:g}")


def _lacking(finder: Finder, request: Request, shape: Shape, room: Floats) -> Refusal:
    resources = finder.ledger.resources
    for step, pools in zip(request.chain, shape.pools, strict=True):
        offered = pools[pools >= 0]
        if not len(offered) and (names := sorted(host for host, name in request.barred if name == step.function)):
            return Refusal("no-function", f"no compute host in service offers {step.function}, {_apart(names)}")
        if not len(offered):
            return Refusal("no-function", f"no compute host in service offers {step.function}")
        if room[offered].max() < 0:
            return Refusal("no-function", f"only an end of the flow itself offers {step.function}")
        if step.work > room[offered].max():
            roomiest = sorted(offered, key=lambda pool: -room[pool])[:3]
            listed = ", ".join(f"{resources[pool]} has {_short(room[pool])} free" for pool in roomiest)
            return Refusal("compute-full", f"{step.function} needs {step.work:g} of work, but {listed}")
    # Priced by fullness, the walk crosses as few full resources as it can: those are the ones to name.
    fullness = np.where(~finder.pools & (room < request.rate), 1.0, 0.0)
    limits = np.where(finder.pools | (room < 0), room, np.inf)
    walk = finder.graph.walk(request.source, request.target, shape, fullness, limits)
    if walk is None:
        through = " through its compute hosts" if request.chain else ""
        return Refusal("no-path", f"no path leads from {request.source} to {request.target or 'a host'}{through}")
    return fullest(finder.ledger, walk, room)


def _apart(names: list[str]) -> str:
    return f"apart from any that the flow may end at or whose service is down ({', '.join(names[:3])})"


def _short(room: float) -> str:
    return f"{round(room, 3):g}"
