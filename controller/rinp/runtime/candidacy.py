"""The thread that keeps a controller's lease, runs for the lead, and gives way to a controller with more switches."""

import math
from collections.abc import Callable
from contextlib import suppress

from rinp.etcd.election import Election, Member, Term, now
from rinp.etcd.gateway import EtcdError
from rinp.runtime.native import threading

WARM = 2.0
"""The most seconds by which a standby lags, if it is to be preferred."""

_POLL_INTERVAL = 0.1
_DEFERENCE = 1.0
"""Seconds for which a vacant lead is left to a better controller, which may have just died."""
_GIVE_WAY_AFTER = 1.5
_HUNG_AFTER = 10.0


class Candidacy:
    def __init__(self, election: Election, changed: Callable[[], None]) -> None:
        self._election, self._changed = election, changed
        self.error: EtcdError | None = None
        self.highest_generation = 0
        """The highest that a switch has reported."""
        self.spent: Term | None = None
        """A term in which nothing more can be written."""
        self._member, self._hung_at = Member(), -math.inf
        self._vacant_since = self._outranked_since = math.inf
        self._is_leaving, self._has_left = threading.Event(), threading.Event()

    def report(self, member: Member, silent_for: float = _HUNG_AFTER) -> None:
        """The lease is kept only while the event loop calls this, so a controller that hangs loses the lead."""
        self._member, self._hung_at = member, now() + silent_for

    def leave(self, seconds: float) -> None:
        """Block until the lease is given up, so that another controller need not wait for it to expire."""
        self._is_leaving.set()
        self._has_left.wait(seconds)

    def run(self) -> None:
        election = self._election
        while not self._is_leaving.is_set():
            before = election.term, election.view
            try:
                if now() < self._hung_at:
                    self._step()
                    self.error = None
            except EtcdError as error:
                self.error = error
            if before != (election.term, election.view):
                self._changed()
            self._is_leaving.wait(_POLL_INTERVAL)
        with suppress(EtcdError):
            election.resign()
        self._has_left.set()

    def _step(self) -> None:
        election, me = self._election, self._member
        election.renew()
        election.look()
        view, time = election.view, now()
        others = [member for lease, member in view.members.items() if lease != election.lease]
        is_outranked = election.term and any(each.switches > me.switches and each.lag < WARM for each in others)
        self._vacant_since = math.inf if view.leader else min(self._vacant_since, time)
        self._outranked_since = min(self._outranked_since, time) if is_outranked else math.inf
        if election.term and (election.term == self.spent or time >= self._outranked_since + _GIVE_WAY_AFTER):
            return election.resign()
        election.announce(me)
        election.surpass(self.highest_generation)
        is_best = all(_rank(me) >= _rank(other) for other in others)
        if view.leader is None and (is_best or time >= self._vacant_since + _DEFERENCE):
            election.campaign()
        return None


def _rank(member: Member) -> tuple[int, bool]:
    return member.switches, member.lag < WARM
