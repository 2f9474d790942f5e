"""Decides which connection is a switch's, when several give its dpid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf

from rinp.control.base.clock import Clock
from rinp.control.discovery.links import RECONNECT_GRACE, Links
from rinp.control.switches.channel import Channel

PATIENCE = 2.0
"""Seconds for which a switch may say nothing on its connection, before another with its dpid takes its place."""


@dataclass(slots=True, eq=False)
class Claim:
    """A connection that has given a dpid."""

    dpid: int
    channel: Channel
    description: str
    accept: Callable[[], None]
    """Makes it the switch's connection."""
    heard: float = 0.0
    """The uptime of its last message."""
    is_duplicate: bool = False
    """Whether the switch has answered on another connection since this one was made."""


class Claims:
    """The first keeps the dpid while it answers. The others stay connected and unused, so that they do not retry."""

    def __init__(self, clock: Clock, links: Links) -> None:
        self._clock, self._links = clock, links
        self.holders: dict[int, Claim] = {}
        self._waiting: dict[Claim, float] = {}
        """With the uptime from which each may be accepted."""

    def add(self, claim: Claim) -> None:
        if holder := self.holders.get(claim.dpid):
            self._waiting[claim] = self._clock.uptime + PATIENCE
            holder.channel.barrier(partial(self._answered, holder, claim))
        else:
            self._accept(claim)

    def remove(self, claim: Claim) -> bool:
        """A connection has ended. Returns whether it was the switch's."""
        self._waiting.pop(claim, None)
        was_holder = self.holders.get(claim.dpid) is claim
        if was_holder:
            del self.holders[claim.dpid]
            for other in self._others(claim.dpid):
                # A switch that only reconnects must not lose its place to one that was told apart from it.
                self._waiting[other] = self._clock.uptime + RECONNECT_GRACE * other.is_duplicate
        self._report(claim.dpid)
        return was_holder

    def tick(self) -> None:
        now = self._clock.uptime
        for claim in list(self._waiting):
            holder = self.holders.get(claim.dpid)
            if self._waiting[claim] <= now and (holder is None or holder.heard + PATIENCE <= now):
                self._accept(claim)

    def _answered(self, holder: Claim, claim: Claim) -> None:
        if claim in self._waiting and self.holders.get(claim.dpid) is holder:
            claim.is_duplicate, self._waiting[claim] = True, inf
            self._report(claim.dpid)

    def _accept(self, claim: Claim) -> None:
        self._waiting.pop(claim, None)
        if previous := self.holders.get(claim.dpid):
            previous.channel.close()
        self.holders[claim.dpid] = claim
        claim.accept()
        for other in self._others(claim.dpid):
            self.add(other)
        self._report(claim.dpid)

    def _others(self, dpid: int) -> list[Claim]:
        return [claim for claim in self._waiting if claim.dpid == dpid]

    def _report(self, dpid: int) -> None:
        holder = self.holders.get(dpid)
        ignored = [claim.description for claim in self._others(dpid) if claim.is_duplicate]
        self._links.set_duplicates(dpid, [holder.description, *ignored] if holder else [])
