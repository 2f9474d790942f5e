"""The meters that keep unreserved traffic to its share of a port.

Whatever sends a frame over a link, or to a compute host, first looks that port up in the table SHARES. The rules there
only meter. Admitted traffic is told from the rest by the traffic class of its top label.
"""

from functools import lru_cache
from typing import Final

from rinp.pipeline.cookies import REFUSED
from rinp.pipeline.macs import FLOODED
from rinp.pipeline.rules import (
    IPV4,
    IPV6,
    MPLS,
    PAYLOAD,
    PAYLOADS,
    Action,
    Meter,
    MeterKey,
    Rule,
    RuleKey,
    Table,
    also,
    exact,
)

FLOODED_FROM: Final = PAYLOAD
"""The link that a flooded frame came in on. Such a frame has no other use for that register."""
LEASE = 2
"""Seconds after which a loan ends by itself."""

_BURST = 0.01
"""Seconds of the port's capacity. A longer burst would overflow a short queue."""
_LEAST_BURST_KBIT = 128
_MOST_KBIT = 2**32 - 1
_ADMITTED = PAYLOADS[IPV4], PAYLOADS[IPV6]
_EXEMPT = [Rule(RuleKey(Table.SHARES, 3, exact(eth_type=MPLS, mpls_tc=code))) for code in _ADMITTED]


@lru_cache(maxsize=4096)
def over_link(port: int) -> tuple[Action, ...]:
    return ("share", port), ("group", port)


def share_meter(number: int, rate: float, capacity: float) -> Meter:
    """Both are Mbit/s."""
    return Meter(MeterKey(number), _kbit(rate), "kbit", max(_kbit(capacity * _BURST), _LEAST_BURST_KBIT))


def counting_meter(number: int, capacity: float) -> Meter:
    """It drops nothing that the port could send. Unlike a rule's counters, a meter's are up to date when read."""
    return Meter(MeterKey(number), _kbit(10 * capacity), "kbit")


@lru_cache(maxsize=4096)
def exemptions(port: int) -> tuple[Rule, ...]:
    """Admitted traffic, and a flood that came in on this port and so will not leave by it."""
    return *_EXEMPT, Rule(RuleKey(Table.SHARES, 3, also(exact(in_port=port, **{FLOODED_FROM: port}), FLOODED)))


@lru_cache(maxsize=4096)
def limit_rule(port: int, meter: int) -> Rule:
    return Rule(RuleKey(Table.SHARES, 1, exact(in_port=port)), meter=meter)


def loan_rule(port: int, meter: int) -> Rule:
    """Takes the place of the port's limit, until it expires."""
    return Rule(RuleKey(Table.SHARES, 2, exact(in_port=port)), meter=meter, cookie=REFUSED, hard_timeout=LEASE)


def counting_rules(port: int, meter: int) -> list[Rule]:
    keys = (RuleKey(Table.SHARES, 4, exact(in_port=port, eth_type=MPLS, mpls_tc=code)) for code in _ADMITTED)
    return [Rule(key, meter=meter) for key in keys]


def _kbit(mbit: float) -> int:
    return min(max(round(mbit * 1000), 1), _MOST_KBIT)
