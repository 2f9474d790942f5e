"""Which packets the policy gives to a flow of a class."""

from rinp.control.flows.flow import Spec
from rinp.control.policy.classes import Region
from rinp.control.policy.policy import Policy
from rinp.pipeline.cookies import FORWARD, REPLY, Direction

Owned = tuple[int, int]
"""Of a flow with one direction: the tag of its packets, and the version of the policy that gave it them."""


def owned(policy: Policy, spec: Spec) -> tuple[int, tuple[Direction, ...]]:
    """The tag of a flow's packets, and the directions that are its own. It has none if its class has changed.

    One direction of a symmetric flow can belong to an earlier class, or to an exception.
    """
    directions: list[Direction] = []
    tag = 0
    for direction in (FORWARD, REPLY) if spec.symmetric and spec.selector != spec.selector.reversed() else (FORWARD,):
        owner = policy.owner(*spec.packets(direction))
        if not (isinstance(owner, Region) and _asks_for(owner, spec)):
            continue
        # A class whose match holds both directions takes whichever comes first for the forward one.
        matches_both = direction == REPLY and tag == owner.tag
        if (matches_both or owner.is_reply == (direction == REPLY)) and tag in (0, owner.tag):
            tag = owner.tag
            directions.append(direction)
    return tag, tuple(directions)


def _asks_for(owner: Region, spec: Spec) -> bool:
    traffic = owner.traffic
    asked = traffic.rate, traffic.chain, traffic.symmetric, traffic.fail_open, traffic.police, traffic.max_latency
    has = spec.rate, spec.chain, spec.symmetric, spec.fail_open, spec.police, spec.max_latency
    return asked == has and traffic.priority == spec.priority and owner.ending == spec.ending
