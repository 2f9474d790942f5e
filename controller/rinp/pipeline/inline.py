"""The rules around an inline appliance: a box with no address between two ports of a switch.

A bridge sends no frame back toward the port where it has seen the frame's destination. So a packet crosses the box
addressed to the port that it is to come out at, and that address is a source nowhere else.
"""

from collections.abc import Iterator
from typing import NamedTuple

from rinp.pipeline.cookies import FORWARD, REPLY, Direction
from rinp.pipeline.macs import INLINE_MACS, TO_GROUP
from rinp.pipeline.punts import probe_fields
from rinp.pipeline.rules import IPV4, IPV6, Rule, RuleKey, Table, also, exact

RETURN_PRIORITY = 40
"""Of the rules that take packets back from a compute host of either kind."""


class Crossing(NamedTuple):
    """One way through the box."""

    entry: int
    exit: int
    src: int
    dst: int
    """The MAC addresses that stand for those two ports."""


def crossing(ports: tuple[int, int], direction: Direction) -> Crossing:
    step = 1 if direction == FORWARD else -1
    return Crossing(*ports[::step], *INLINE_MACS[::step])


def crossings(ports: tuple[int, int]) -> tuple[Crossing, Crossing]:
    return crossing(ports, FORWARD), crossing(ports, REPLY)


def closed_port_rule(port: int) -> Rule:
    """Nothing that comes out of a box is a host's."""
    return Rule(RuleKey(Table.PORTS, RETURN_PRIORITY - 1, exact(in_port=port)))


def return_rules(ports: tuple[int, int]) -> Iterator[Rule]:
    """No function sends on a frame for a group, so that is the box's own. A returning packet loses its tags."""
    for way in crossings(ports):
        arriving = exact(in_port=way.exit)
        yield Rule(
            RuleKey(Table.PORTS, RETURN_PRIORITY + 2, exact(in_port=way.exit, **probe_fields(IPV4))), goto=Table.PUNT
        )
        yield Rule(RuleKey(Table.PORTS, RETURN_PRIORITY + 1, also(arriving, TO_GROUP)))
        for family in IPV4, IPV6:
            key = RuleKey(Table.PORTS, RETURN_PRIORITY, exact(in_port=way.exit, eth_type=family))
            yield Rule(key, (("eth_src", way.dst),), Table.CHECKS)
