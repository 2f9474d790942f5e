"""The scenario: one description that drives the planner, the lab and the controller."""

from collections import Counter
from collections.abc import Iterator
from itertools import count
from operator import attrgetter
from typing import Any, Literal

from pydantic import ValidationError, field_validator, model_validator
from pydantic_core import InitErrorDetails, PydanticCustomError

from rinp.model import endings
from rinp.model.endings import Problem
from rinp.model.errors import suggest
from rinp.model.fields import Model, Name
from rinp.model.network import ComputeHost, Function, Host, Link, Switch, port_clashes
from rinp.model.settings import Settings
from rinp.model.traffic import Demand, TrafficClass

_SWITCH_FIELDS = {"links": ("from", "to"), "hosts": ("at",), "compute": ("at",), "demands": ("from", "to")}
_ATTRIBUTES = {"from": "source", "to": "target", "at": "at"}


class Scenario(Model):
    """A network, its compute hosts, its traffic and the controller's policy."""

    version: Literal[1]
    description: str | None = None
    switches: dict[Name, Switch] = {}  # noqa: RUF012 - pydantic copies defaults
    """A mapping, or a list of names. If left out, every switch that the other sections name."""
    links: tuple[Link, ...] = ()
    hosts: tuple[Host, ...] = ()
    compute: tuple[ComputeHost, ...] = ()
    functions: dict[Name, Function] = {}  # noqa: RUF012
    classes: tuple[TrafficClass, ...] = ()
    """The first class that matches a new flow applies."""
    demands: tuple[Demand, ...] = ()
    controller: Settings = Settings()

    @field_validator("switches", mode="before")
    @classmethod
    def _accept_names(cls, value: Any) -> Any:
        if isinstance(value, list | tuple):
            if not all(isinstance(name, str | int) for name in value):
                raise ValueError("a list of switches holds names only; use a mapping to give a dpid")
            for name, times in Counter(map(str, value)).items():
                if times > 1:
                    raise ValueError(f"switch {name!r} is listed twice")
            return {str(name): {} for name in value}
        if isinstance(value, dict):
            return {name: {} if switch is None else switch for name, switch in value.items()}
        return value

    @model_validator(mode="after")
    def _is_consistent(self) -> "Scenario":
        if not self.switches:
            names = dict.fromkeys(name for _, name in self._switch_references())
            self.switches.update((name, Switch()) for name in names)
        errors = [
            InitErrorDetails(type=PydanticCustomError("scenario", "{text}", {"text": text}), loc=where, input=None)
            for where, text in self._problems()
        ]
        if errors:
            raise ValidationError.from_exception_data("Scenario", errors)
        vars(self)["classes"] = tuple(endings.completed(traffic, self.functions) for traffic in self.classes)
        return self

    def dpids(self) -> dict[str, int]:
        """The datapath id of every switch."""
        taken = {switch.dpid for switch in self.switches.values()}
        free = (dpid for dpid in count(1) if dpid not in taken)
        return {name: switch.dpid or next(free) for name, switch in self.switches.items()}

    def _switch_references(self) -> Iterator[Problem]:
        """Those in the sections that name any switch that is not listed."""
        for section, fields in _SWITCH_FIELDS.items():
            names = (map(attrgetter(_ATTRIBUTES[field]), getattr(self, section)) for field in fields)
            if self.switches.keys() >= set().union(*names):
                continue
            for index, item in enumerate(getattr(self, section)):
                for field in fields:
                    yield (section, index, field), getattr(item, _ATTRIBUTES[field])

    def _problems(self) -> Iterator[Problem]:
        hints: dict[str, str] = {}
        for where, name in self._switch_references():
            if name not in self.switches:
                if name not in hints:  # Searching is slow, and a huge file can be wrong throughout.
                    hints[name] = suggest(name, self.switches) if len(hints) < 100 else ""
                yield where, f"unknown switch {name!r}{hints[name] or '; add it to switches'}"
        for index, link in enumerate(self.links):
            if link.source == link.target:
                yield ("links", index), f"the link joins {link.source!r} to itself; remove it"
        for box, text in port_clashes([*self.hosts, *self.compute]):
            yield ("compute", self.compute.index(box), "ports"), text
        yield from self._repeats("name", "hosts", "compute")
        yield from self._repeats("ip", "hosts", "compute")
        yield from self._repeats("name", "classes")
        yield from self._repeats("name", "demands")
        yield from self._repeats("dpid", "switches")
        yield from self._repeats("tag", "functions")
        yield from self._repeats("address", "functions")
        machines: tuple[Host | ComputeHost, ...] = (*self.hosts, *self.compute)
        taken = {host.ip: host.name for host in machines if host.ip}
        yield from endings.problems(self.functions, self.classes, self.demands, taken)

    def _repeats(self, field: str, *sections: str) -> Iterator[Problem]:
        first: dict[object, tuple[str, str | int]] = {}
        for section in sections:
            items = getattr(self, section)
            for key, item in items.items() if isinstance(items, dict) else enumerate(items):
                value = getattr(item, field)
                identity = value, getattr(item, "vlan", None) or 0 if field == "ip" else 0
                if identity in first:
                    other = "{}[{}]".format(*first[identity])
                    yield (section, key, field), f"{value!r} is already the {field} of {other}; choose another"
                elif value is not None:
                    first[identity] = section, key
