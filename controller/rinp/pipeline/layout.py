"""What the rules of a flow do, whatever its 5-tuple. Flows with the same routes share this."""

from functools import lru_cache
from typing import NamedTuple, cast

from rinp.pipeline.checks import size_check
from rinp.pipeline.fabric import Fabric
from rinp.pipeline.legs import Start, Steering, Treatment, legs
from rinp.pipeline.rules import (
    Action,
    Table,
)
from rinp.segments.encoder import Binding

_MOST_LAYOUTS = 1 << 13


class Departure(NamedTuple):
    """How packets leave a start."""

    start: Start
    actions: tuple[Action, ...]
    """Those that check their size, and then those of their treatment if all get the same."""
    goto: Table | None
    split: dict[Treatment, float] | None
    """If there are several treatments, the share that gets each."""


class Layout(NamedTuple):
    departures: tuple[Departure, ...]
    bindings: tuple[Binding, ...]


def layout(fabric: Fabric, steering: Steering) -> Layout:
    """It is kept for as long as its marks and its binding labels are."""
    key: tuple[object, ...] = (
        steering.ingress,
        steering.cookie & 1,
        steering.selector.family,
        steering.of_class,
        steering.colour,
        steering.framing,
        steering.is_unreserved,
        steering.ends_at_host,
        fabric.marks.freed,
    )
    for route in steering.routes:
        key += route.path, route.stops, route.lanes, route.share
    kept = cast("Layout | None", fabric.layouts.get(key))
    if kept is None or (kept.bindings and not fabric.encoder.still_has(kept.bindings)):
        if len(fabric.layouts) >= _MOST_LAYOUTS:
            fabric.layouts.clear()
        kept = fabric.layouts[key] = _lay_out(fabric, steering)
    return kept


def _lay_out(fabric: Fabric, steering: Steering) -> Layout:
    bindings: list[Binding] = []
    choices: dict[Start, dict[Treatment, float]] = (
        {} if steering.from_host else {Start(fabric.dpids[steering.ingress]): {}}
    )
    for route in steering.routes:
        for start, treatment, leg in legs(fabric, route, steering):
            if shares := choices.get(start):
                shares[treatment] = shares.get(treatment, 0.0) + route.share
            else:
                choices[start] = {treatment: route.share}
            bindings += leg.bindings
    departures, largest_frame = [], fabric.largest_frame(steering.routes)
    for start, shares in choices.items():
        actions, goto = next(iter(shares)) if len(shares) == 1 else ((), None)
        departures.append(Departure(start, _checked(largest_frame, actions), goto, shares if len(shares) > 1 else None))
    return Layout(tuple(departures), tuple(dict.fromkeys(bindings)))


@lru_cache(maxsize=1 << 13)
def _checked(largest_frame: int | None, actions: tuple[Action, ...]) -> tuple[Action, ...]:
    return tuple(map(_shared, size_check(largest_frame) + actions))


@lru_cache(maxsize=1 << 14)
def _shared(action: Action) -> Action:
    """One object for all the rules that have the action."""
    return action
