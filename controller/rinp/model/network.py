"""What a network is made of."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag, TypeAdapter, WithJsonSchema, field_validator, model_validator

from rinp.model.addresses import LINK_LOCAL, is_unicast, is_within, parse
from rinp.model.fields import Address, Amount, Bandwidth, Latency, Model, Name, Vlan

SwitchPort = Annotated[int, Field(ge=1, le=0xFFFFFF00)]
Ending = Literal["service", "rewrites"]
"""How a function ends a flow at its host."""
PortPair = Annotated[
    tuple[SwitchPort, SwitchPort],
    WithJsonSchema(TypeAdapter(Annotated[set[SwitchPort], Field(min_length=2, max_length=2)]).json_schema()),
]


class Switch(Model):
    """A switch. Its name is its key in the scenario."""

    dpid: Annotated[int, Field(ge=1, lt=2**64)] | None = None
    """OpenFlow datapath id. By default the lowest free one, in the order of the file."""
    position: tuple[float, float] | None = None
    """Where maps draw it: longitude and latitude, or any x and y."""

    @field_validator("dpid", mode="before")
    @classmethod
    def _read_hexadecimal(cls, value: Any) -> Any:
        """Switches and Ryu print a dpid as 16 hexadecimal digits, some with colons."""
        if isinstance(value, str) and (value.lower().startswith("0x") or ":" in value or len(value) == 16):
            return int(value.replace(":", ""), 16)
        return value


class Link(Model):
    """A link between two switches. Repeat it for parallel links."""

    source: Name = Field(alias="from")
    target: Name = Field(alias="to")
    capacity: Bandwidth
    """Mbit/s in each direction (the paper's C)."""
    directed: bool = False
    """Whether it carries traffic one way only."""
    latency: Latency | None = None
    """The time to cross it in either direction, with a unit as in `4 ms`. If left out, the controller measures
    it, and the planner counts 0."""


class Host(Model):
    """A source or destination of traffic."""

    name: Name
    at: Name
    ip: Address | None = None
    port: SwitchPort | None = None
    """The switch port that it is on. If given, no other port can claim its address."""
    vlan: Vlan | None = None
    """The VLAN that it has its address in, if it tags its frames."""


class Function(Model):
    """What the controller must know of a function. Only those that differ from the defaults need listing."""

    stateful: bool = False
    """Whether a connection must keep its compute host."""
    tag: Annotated[int, Field(ge=0, le=31)] | None = None
    """The bit that is set in the source MAC of frames sent to a compute host for this function."""
    address: Address | None = None
    """Makes it a service: each of its hosts holds this address on loopback, and a flow ends at one of them."""
    rewrites: Literal["source"] | None = None
    """With `source`, packets leave its host with that host's address, and from any port."""

    @model_validator(mode="after")
    def _is_one_kind(self) -> "Function":
        if self.address and self.rewrites:
            raise ValueError("a service ends the flow, so it rewrites nothing; remove 'address' or 'rewrites'")
        if self.address and (not is_unicast(ip := parse(self.address)) or is_within(ip, *LINK_LOCAL)):
            raise ValueError(f"clients cannot reach a service at {self.address}; give it an ordinary unicast address")
        return self

    @property
    def ending(self) -> Ending | None:
        return "service" if self.address else "rewrites" if self.rewrites else None


POOLED = "*"
"""The name of the one pool of a host whose functions share its capacity."""

Capacity = Annotated[
    Annotated[Amount, Tag("pooled")] | Annotated[dict[Name, Amount], Tag("per function")],
    Discriminator(lambda value: "per function" if isinstance(value, dict) else "pooled"),
]


class ComputeHost(Model):
    """A host that runs functions on traffic and sends it back."""

    name: Name
    at: Name
    ip: Address | None = None
    """How the controller finds it, unless it runs an agent."""
    port: SwitchPort | None = None
    """The switch port that it is on. If given, no other port can claim its address."""
    ports: PortPair | None = None
    """For an inline appliance, in place of `ip` and `port`: packets go in at the first and come out at the second,
    and the replies of a symmetric class go the other way."""
    capacity: Capacity
    """Work that it can do (the paper's N): one pool, or a pool for each function."""
    functions: tuple[Name, ...] | None = None
    """The functions that draw on its one pool; all, if left out."""
    max_utilization: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The share of each pool that may be used (the paper's rho)."""
    bandwidth: Bandwidth | None = None
    """Mbit/s in each direction of its access link: a hard limit, with no delay term."""

    @model_validator(mode="after")
    def _functions_agree(self) -> "ComputeHost":
        if isinstance(self.capacity, dict) and self.functions is not None and set(self.functions) != set(self.capacity):
            raise ValueError("'functions' differs from the keys of 'capacity'; leave 'functions' out")
        return self

    @field_validator("ports", mode="before")
    @classmethod
    def _are_two(cls, value: Any) -> Any:
        if value is not None and not (isinstance(value, list | tuple) and len(value) == 2):
            raise ValueError("an inline appliance has two ports, as in [21, 22]; for a host on one, write 'port'")
        return value

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> "ComputeHost":
        if self.ports and self.ports[0] == self.ports[1]:
            raise ValueError(f"'ports' has {self.ports[0]} twice; packets must come out at another port")
        if self.ports and (self.ip or self.port):
            raise ValueError(f"an inline appliance has only 'ports'; leave {'ip' if self.ip else 'port'!r} out")
        return self

    @property
    def switch_ports(self) -> tuple[int, ...]:
        """Those that are declared."""
        return self.ports or ((self.port,) if self.port else ())

    def pool(self, function: str) -> str | None:
        """The pool that `function` draws on, or None if this host does not offer it."""
        if isinstance(self.capacity, dict):
            return function if function in self.capacity else None
        return POOLED if self.functions is None or function in self.functions else None

    def can_end(self, function: str) -> bool:
        """Whether it offers a function that needs an address, which an inline appliance lacks."""
        return self.ports is None and self.pool(function) is not None

    def pools(self) -> dict[str, float]:
        """The usable size of each pool."""
        sizes = self.capacity if isinstance(self.capacity, dict) else {POOLED: self.capacity}
        return {pool: size * self.max_utilization for pool, size in sizes.items()}


def port_clashes(machines: Sequence[Host | ComputeHost]) -> Iterator[tuple[ComputeHost, str]]:
    """Each inline appliance that has a port which another machine has too, and what to say of that."""
    boxes = [each for each in machines if isinstance(each, ComputeHost) and each.ports]
    taken = {(each.at, each.port): each.name for each in machines if each.port} if boxes else {}
    for box in boxes:
        for port in box.switch_ports:
            if (other := taken.setdefault((box.at, port), box.name)) != box.name:
                yield box, f"{box.name} and {other} both have port {port} of {box.at}; an inline appliance shares none"
