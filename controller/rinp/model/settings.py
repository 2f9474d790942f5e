"""The `controller` section of a scenario."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from rinp.model.fields import Amount, Bandwidth, Count, Model, Positive
from rinp.model.policies import Policy

Algorithm = Literal[
    "sr-infinite", "mip", "mip-k", "sr-tsp", "sr-iteration", "sr-search", "nearest", "greedy-allocation"
]
GENERAL = ("sr-infinite", "sr-search", "mip", "mip-k")
"""The algorithms that are not tied to the model of the paper."""
Objective = Literal["delay", "utilization", "throughput"]
Timeout = Annotated[Count, Field(le=65535)]


class Settings(Model):
    """How the controller behaves. Times are seconds."""

    admission: Policy = "primal-dual"
    """`adaptive` accepts most, and moves flows to make room. `primal-dual-overbook` may exceed capacity, as in the
    paper. `fit` routes by price but admits all that fits. An installed package may add others."""
    protect: bool = False
    """Whether routes and detours are chosen so that no cut of one link overloads another."""
    lend_after: Amount = 5.0
    """How long reserved capacity must go unused before unreserved traffic may borrow it; 0 never lends it."""
    price_slot: Positive = 10.0
    """The length of the time slots that prices are kept for."""
    idle_timeout: Timeout = 10
    """A flow that sends nothing for this long is removed."""
    affinity_timeout: Amount = 14_400.0
    """How long a silent connection keeps the hosts of its stateful functions."""
    refusal_timeout: Timeout = 2
    """How long a refused flow is dropped before it may ask again."""
    replan_interval: Amount = 30.0
    """Time between plans; 0 plans only on request."""
    replan_algorithm: Algorithm = "sr-infinite"
    """The algorithm of the periodic plan."""
    replan_time_limit: Positive = 20.0
    """How long the solver may search."""
    replan_apply: Literal["auto", "manual"] = "auto"
    """With `manual`, a plan waits for the operator."""
    replan_margin: Annotated[float, Field(ge=0, lt=1)] = 0.05
    """The share by which a plan must lower the delay to be applied."""
    replan_max_moves: Count = 50
    """The most flows that one plan may move."""
    provision_headroom: Annotated[float, Field(ge=0, le=100)] = 0.25
    """The share by which the capacity that is recommended for a compute host exceeds its work."""
    stats_interval: Positive = 5.0
    """Time between readings of a switch's port counters and flow counters."""
    audit_interval: Positive = 30.0
    """Time between comparisons of a switch's tables with what they should hold."""
    lldp_interval: Positive = 5.0
    """Time between discovery packets on a port. A link that loses three in a row is down."""
    probe_interval: Positive = 0.5
    """Time between health probes. A compute host that loses four in a row is down."""
    packet_in_rate: Annotated[Count, Field(le=10**9)] = 1000
    """Packets a second that one port may send to the controller."""
    flood_rate: Annotated[Count, Field(le=10**9)] = 2000
    """Frames a second that one port may flood: broadcasts, multicasts, and those to an unknown address."""
    host_interval: Positive = 1.0
    """The least time between probes of a host's address, which show a new MAC address that it has not announced."""
    max_flows: Count = 200_000
    """The most flows that the controller holds."""
    max_hosts_per_port: Count = 256
    """The most IP addresses, and the most MAC addresses, that are learned on one port."""
    default_capacity: Bandwidth = 1000.0
    """Mbit/s of a link that is not in the file and whose port reports no speed."""

    @model_validator(mode="after")
    def _can_protect(self) -> "Settings":
        if self.protect and self.replan_algorithm not in GENERAL:
            able = ", ".join(GENERAL)
            raise ValueError(f"{self.replan_algorithm} cannot plan for protect; set replan_algorithm to one of {able}")
        return self
