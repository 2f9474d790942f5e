"""Paces the audits of the switches that a new leader has inherited."""

from collections.abc import Iterable

from rinp.control.base.clock import Clock
from rinp.control.switches.mirror import LINGER, Mirror

_MOST_ENTRIES = 3000
"""No further audit starts while so many are being read. The barriers of new flows wait behind them."""


class Handover:
    """Every connected switch has taken a step for `LINGER` before any takes the next."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._step, self._next_at = 0, 0.0

    def tick(self, mirrors: Iterable[Mirror]) -> None:
        left = [(mirror, mirror.inherited) for mirror in mirrors if mirror.inherited and mirror.channel]
        self._step = min([self._step, *(each.step for _, each in left)])  # One may have connected late.
        behind = [(mirror, each) for mirror, each in left if each.step == self._step]
        if behind:
            self._next_at = self._clock.uptime + LINGER
        elif left and self._clock.uptime >= self._next_at:
            self._step += 1
        entries = sum(mirror.size for mirror, each in behind if each.is_auditing)
        for mirror, each in behind:
            if entries < _MOST_ENTRIES and mirror.is_mended and not each.is_auditing:
                each.is_auditing, entries = True, entries + mirror.size
                mirror.audit(report=False)
