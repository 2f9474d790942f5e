"""Moves switches that release 0.1 filled to the present tables, and loses no packet.

The two layouts mark the packets of a chain differently. So all switches first learn both kinds of returning packets,
then send new packets through the present tables, and only then forget the old kind.
"""

from collections.abc import Collection

from rinp.control.base.clock import Clock
from rinp.control.switches.mirror import LINGER, Mirror

LONGEST_WAIT = 8.5
"""Seconds after the start for which absent switches are waited for. Open vSwitch tries to connect every 8 s at most."""


class Takeover:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._filled: dict[Mirror, float] = {}
        self._entered: dict[Mirror, float] = {}
        """When each switch began to send new packets through the present tables."""

    def tick(self, mirrors: Collection[Mirror]) -> None:
        now, old = self._clock.uptime, [mirror for mirror in mirrors if self._is_waiting(mirror)]
        self._filled = {mirror: self._filled.get(mirror, now) for mirror in old}
        self._entered = {mirror: self._entered[mirror] for mirror in old if mirror in self._entered}
        if not old or (now < LONGEST_WAIT and not all(each in self._filled or _is_filled(each) for each in mirrors)):
            return
        if now >= max(self._filled.values()) + LINGER:
            for mirror in old:
                if mirror not in self._entered:
                    self._entered[mirror] = now
                    mirror.send_first_table(for_returns=False)
        if len(self._entered) == len(old) and now >= max(self._entered.values()) + LINGER:
            for mirror in old:
                mirror.send_first_table(for_returns=True)
                mirror.in_first_layout = False
                mirror.audit(report=False)

    def _is_waiting(self, mirror: Mirror) -> bool:
        return mirror.in_first_layout and (mirror in self._filled or _is_filled(mirror))


def _is_filled(mirror: Mirror) -> bool:
    return mirror.is_mended and (mirror.policy.settled or mirror.policy.refusal is not None)
