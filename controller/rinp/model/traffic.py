"""What traffic there is, and what must be done to it."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, field_validator, model_validator

from rinp.model.errors import suggest
from rinp.model.fields import Amount, Count, Latency, Model, Name, Port, Positive, Prefix, Priority, Rate, Vlan

ICMP, ICMPV6 = 1, 58
PROTOCOLS = {"icmp": ICMP, "tcp": 6, "udp": 17, "icmpv6": ICMPV6, "sctp": 132}
PROTOCOL_NAMES = {number: name for name, number in PROTOCOLS.items()}
WITH_PORTS = frozenset({6, 17, 132})


class Step(Model):
    """One function of a chain."""

    function: Name
    work: Amount
    """What the whole flow needs at its stated rate (the paper's W)."""
    scale: Annotated[Positive, Field(le=1e6)] = 1.0
    """Multiplies the rate once the step is complete (the paper's phi)."""
    divisible: bool = False
    """Whether several hosts on one path may share the work."""


def _each_function_once(chain: tuple[Step, ...]) -> tuple[Step, ...]:
    if len(chain) > 1:
        seen = set()
        for step in chain:
            if step.function in seen:
                raise ValueError(f"{step.function!r} appears twice in the chain; give the second step another name")
            seen.add(step.function)
    return chain


Chain = Annotated[tuple[Step, ...], AfterValidator(_each_function_once)]


class Match(Model):
    """A set of IP packets. A field that is left out matches everything: both IP versions, and any VLAN tag or none."""

    protocol: Literal["icmp", "icmpv6", "tcp", "udp", "sctp"] | Annotated[int, Field(ge=0, le=255)] | None = None
    """`icmp` is the ICMP of either version."""
    src: Prefix | None = None
    dst: Prefix | None = None
    src_port: Port | None = None
    dst_port: Port | None = None
    vlan: Vlan | None = None
    """A VLAN id, or 0 for frames with no tag."""

    @field_validator("protocol", mode="before")
    @classmethod
    def _name_protocol(cls, value: Any) -> Any:
        if isinstance(value, str):
            value = int(value) if value.isdecimal() else value.strip().lower()
        if value is None or (isinstance(value, str) and value in PROTOCOLS):
            return value
        if type(value) is int and 0 <= value <= 255:
            return PROTOCOL_NAMES.get(value, value)
        hint = suggest(str(value), PROTOCOLS)
        raise ValueError(f"{value!r} is not tcp, udp, sctp, icmp or a protocol number up to 255{hint}")

    @model_validator(mode="after")
    def _ports_need_protocol(self) -> "Match":
        if (self.src_port or self.dst_port) and self.protocol_number not in WITH_PORTS:
            raise ValueError("a port needs a protocol that has ports; add 'protocol: tcp' or 'protocol: udp'")
        return self

    @model_validator(mode="after")
    def _one_version(self) -> "Match":
        if self.src and self.dst and (":" in self.src) != (":" in self.dst):
            raise ValueError("one of 'src' and 'dst' is IPv4 and the other IPv6, so no packet would match")
        return self

    @property
    def ip_version(self) -> int | None:
        """None if it matches both."""
        if address := self.src or self.dst:
            return 6 if ":" in address else 4
        return 6 if self.protocol_number == ICMPV6 else None

    @property
    def protocol_number(self) -> int | None:
        return PROTOCOLS[self.protocol] if isinstance(self.protocol, str) else self.protocol


class TrafficClass(Model):
    """What the controller assumes of a new flow that matches."""

    name: Name
    match: Match = Match()
    carry: Literal["flow", "bulk"] = "flow"
    """With `bulk`, the switches carry its connections by themselves, and plans split its measured load."""
    rate: Rate
    """Mbit/s reserved for each flow (the paper's h). For a bulk class, the rate that its `work` is for."""
    duration: Positive = 60.0
    """Seconds that a flow is expected to last (the paper's tau)."""
    chain: Chain = ()
    symmetric: bool = False
    """Whether replies pass the same hosts, in reverse order."""
    fail_open: bool = False
    """Whether a flow goes on unprocessed when a fault leaves no compute host for it."""
    police: bool = False
    """Whether a meter drops what a flow sends above its rate."""
    max_latency: Latency | None = None
    """The most that the latencies of the links on a flow's route may add up to, as in `20 ms`."""
    priority: Priority = 0
    """When room is short, its flows displace those with a lower one."""

    @model_validator(mode="after")
    def _fits_bulk(self) -> "TrafficClass":
        if self.carry == "bulk":
            for name, unset in ("police", False), ("max_latency", None), ("priority", 0):
                if getattr(self, name) != unset:
                    raise ValueError(f"{name!r} holds for each flow, and a bulk class has none; remove it, or 'carry'")
            if not self.rate:
                raise ValueError("a bulk class needs a rate above 0: its 'work' is for that many Mbit/s")
        return self


class Demand(Model):
    """Standing traffic between two switches."""

    name: Name
    source: Name = Field(alias="from")
    target: Name = Field(alias="to")
    rate: Rate
    """Mbit/s as it enters (the paper's h)."""
    chain: Chain = ()
    ordered: bool = True
    """Whether the steps must be done in the order given."""
    split: Count | None = None
    """Into how many equal subflows the k-split algorithms cut it. With 1, the controller keeps it on one path."""
    max_latency: Latency | None = None
    """The most that the latencies of the links on each of its routes may add up to, as in `20 ms`."""
    match: Match | None = None
    """Its packets. The controller carries only demands that have a match."""
    priority: Priority = 0
    """When the controller is short of room, it displaces flows with a lower one."""
