"""The rules of a flow: at its ingress, and wherever it comes back from a compute host."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import accumulate, groupby
from typing import NamedTuple, cast

from rinp.model.route import Route
from rinp.pipeline.cookies import REFUSED
from rinp.pipeline.fabric import Fabric
from rinp.pipeline.marks import MARKS, UNMARKED, Remainder
from rinp.pipeline.rules import (
    BUCKETS,
    EXACT,
    Action,
    Placed,
    Rule,
    RuleKey,
    Table,
    also,
    exact,
    label_key,
)
from rinp.pipeline.selector import Selector
from rinp.segments.encoder import Binding, Leg

FUNCTION_MAC = 0x0252 << 32
"""The source address of frames for a compute host, less the tags of the functions that are wanted."""

_MOST_LAYOUTS = 4096
_FLOW_PRIORITY = 10
_CLASS_FLOW_PRIORITY = 1000


class Steering(NamedTuple):
    """One direction of a flow. With no routes, it is dropped."""

    cookie: int
    selector: Selector
    tag: int
    """What the policy's rules put on its packets."""
    ingress: str
    routes: Sequence[Route]
    of_class: bool = False
    """Whether it is one 5-tuple of a class, and not a reservation or a demand."""
    colour: int = 0
    dscp: int = 0
    """What packets leave with, where the field had to be used on the way."""
    idle_timeout: int = 0
    meter: int = 0
    has_moved: bool = False


class Start(NamedTuple):
    """Where a leg begins: at the ingress, or at a compute host's port with a mark."""

    dpid: int
    port: int | None = None
    mark: int = UNMARKED


Treatment = tuple[tuple[Action, ...], Table | None]
_Layout = tuple[list[Placed], dict[Start, dict[Treatment, float]]]
"""The rules for a flow's binding labels, and the share of its packets that gets each treatment at each start."""


def function_tags(mac: int) -> int | None:
    """The tags in a source address, if it is that of a frame for a compute host."""
    return mac ^ FUNCTION_MAC if mac >> 32 == FUNCTION_MAC >> 32 else None


def legs(fabric: Fabric, route: Route, dscp: int = 0, colour: int = 0) -> Iterator[tuple[Start, Treatment, Leg]]:
    """The legs of a route. Steps in a row on one host are one visit, and end one leg."""
    path, lanes, dscp = route.path, route.lanes, 0 if dscp in MARKS else dscp
    start, hop, done = Start(fabric.dpids[route.path[0]]), 0, 0
    for (end, name), stops in groupby(route.stops, lambda stop: stop[:2]):
        place = fabric.compute[name].place
        tags = 0
        for stop in stops:
            done += 1
            function = fabric.functions.get(stop.function)
            if function is not None and function.tag is not None:
                tags |= 1 << function.tag
        mark = fabric.marks.get(name, Remainder(tuple([stop.function for stop in route.stops[done:]]), colour))
        marking: tuple[Action, ...] = (("ip_dscp", mark or dscp),) if mark or start.mark else ()
        leg = fabric.encoder.leg(path[hop : end + 1], lanes[hop:end], name)
        yield start, _treatment(leg, (*marking, ("eth_src", FUNCTION_MAC | tags))), leg
        start, hop = Start(place.dpid, place.port, mark), end
    leg = fabric.encoder.leg(path[hop:], lanes[hop:], None)
    yield start, _treatment(leg, (("ip_dscp", dscp),) if start.mark else ()), leg


@lru_cache(maxsize=1 << 13)
def _treatment(leg: Leg, rewrites: tuple[Action, ...]) -> Treatment:
    actions: list[Action] = [("in_port", 0), *rewrites]
    for label in reversed(leg.stack):
        actions.append(("push", label))
    if leg.port is None:
        return tuple(actions), Table.LABELS if leg.stack else Table.DELIVER
    return (*actions, ("group", leg.port)), None


@lru_cache(maxsize=1 << 13)
def _binding_rule(binding: Binding) -> Rule:
    *above, bottom = binding.stack
    actions: list[Action] = [("swap", bottom)]
    for label in reversed(above):
        actions.append(("push", label))
    return Rule(label_key(binding.label), (*actions, ("group", binding.port)))


def _layout(fabric: Fabric, steering: Steering) -> _Layout:
    """Flows that move together share routes, so for those this is kept as long as its labels and marks are."""
    shapes = [(route.path, route.stops, route.lanes, route.share) for route in steering.routes]
    key = steering.ingress, steering.dscp, steering.colour, fabric.labels.freed, fabric.marks.freed, *shapes
    if layout := fabric.layouts.get(key):
        return cast(_Layout, layout)
    bindings: list[Placed] = []
    choices: dict[Start, dict[Treatment, float]] = {Start(fabric.dpids[steering.ingress]): {}}
    for route in steering.routes:
        for start, treatment, leg in legs(fabric, route, steering.dscp, steering.colour):
            shares = choices.setdefault(start, {})
            shares[treatment] = shares.get(treatment, 0.0) + route.share
            for binding in leg.bindings:
                bindings.append((binding.dpid, _binding_rule(binding)))
    layout = list(dict.fromkeys(bindings)), choices
    if steering.has_moved:
        if len(fabric.layouts) >= _MOST_LAYOUTS:
            fabric.layouts.clear()
        fabric.layouts[key] = layout
    return layout


def flow_rules(fabric: Fabric, steering: Steering) -> tuple[list[Placed], Placed]:
    """The rules that must be in place before the flow is let in, and the ingress rule that lets it in."""
    cookie, match = steering.cookie, steering.selector.fields()
    priority = _CLASS_FLOW_PRIORITY if steering.of_class else _FLOW_PRIORITY + steering.selector.specificity
    bindings, choices = _layout(fabric, steering)
    onward = bindings.copy()
    for start, shares in choices.items():
        actions, goto = next(iter(shares), ((), None))
        if len(shares) > 1:
            # Each start hashes afresh, so a packet that set out before a plan changed still finds a way on.
            split = steering.tag ^ (cookie << 24 | (start.port or 0) % 2**16 << 8 | start.mark)
            for bucket, treatment in enumerate(_apportion(shares)):
                key = RuleKey(Table.SPLITS, 1, exact(metadata=split, reg0=bucket))
                onward.append((start.dpid, Rule(key, *treatment, cookie=cookie)))
            basis = (start.dpid * 251 + (start.port or 0) * 67 + start.mark) % 2**16
            actions, goto = (("metadata", split), ("hash", basis)), Table.SPLITS
        if start.port is None:
            key = RuleKey(Table.FLOWS, priority, also(match, ("metadata", steering.tag, EXACT)))
            gate = start.dpid, Rule(key, actions, goto, steering.meter, cookie, steering.idle_timeout)
        else:
            origin = ("in_port", start.port, EXACT), ("reg1", start.mark, EXACT)
            key = RuleKey(Table.RETURNS, priority, also(match, *origin))
            onward.append((start.dpid, Rule(key, actions, goto, 0, cookie)))
    return onward, gate


def _apportion(shares: dict[Treatment, float]) -> Iterator[Treatment]:
    """A treatment for each bucket, in proportion to the shares."""
    total, given = sum(shares.values()), 0
    for treatment, reached in zip(shares, accumulate(shares.values()), strict=True):
        while given < round(BUCKETS * reached / total):
            given += 1
            yield treatment


def refusal_rule(selector: Selector, seconds: int) -> Rule:
    return Rule(RuleKey(Table.FLOWS, 1, selector.fields()), cookie=REFUSED, hard_timeout=seconds)
