"""Finds the link, switch or compute host that an operator names."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Literal

from rinp.control.controller import Controller
from rinp.control.state.config import Drain
from rinp.model.errors import InputError, suggest
from rinp.model.route import Route

Kind = Literal["link", "switch", "compute"]


def spell(target: Drain) -> str:
    return target.name if target.other is None else f"{target.name}:{target.other}"


def find(controller: Controller, text: str, kind: Kind | None = None, missing: type[Exception] = InputError) -> Drain:
    """A compute host, else a switch, else the links `A:B`. What is drained can be named even when it has gone."""
    config, switches = controller.config, controller.links.switches
    known = [Drain("compute", name) for name in controller.compute.by_name]
    known += [Drain("switch", name) for name in {*config.dpids, *map(config.name_of, switches)}]
    if ":" in text or kind == "link":
        pairs = {(dpid, wire.peer[0]) for dpid, switch in switches.items() for wire in switch.wires.values()}
        known += [Drain.link(*map(config.name_of, pair)) for pair in pairs]
    known = [target for target in [*known, *config.drains] if kind in (None, target.kind)]
    if found := among(known, text):
        return found
    what = {None: "compute host, switch or link", "compute": "compute host"}.get(kind, kind)
    hint = suggest(text[:256], map(spell, known)) or ("; write a link as A:B" if kind in (None, "link") else "")
    raise missing(f"there is no {what} {text!r}{hint}")


def among(targets: Iterable[Drain], text: str) -> Drain | None:
    for target in targets:
        if text == spell(target) or (target.other is not None and text == f"{target.other}:{target.name}"):
            return target
    return None


def uses(route: Route, target: Drain) -> bool:
    if target.kind == "link":
        return any({target.name, target.other} == {*hop} for hop in pairwise(route.path))
    return target.name in (route.path if target.kind == "switch" else [stop.compute for stop in route.stops])
