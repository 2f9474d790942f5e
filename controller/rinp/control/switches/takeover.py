"""Moves switches that release 0.1 filled to the present tables, all at the same moment.

The two layouts mark the packets of a chain differently, so a packet must not meet both.
"""

from collections.abc import Collection

from rinp.control.switches.mirror import Mirror

LONGEST_WAIT = 8.5
"""Seconds after the start for which absent switches are waited for. Open vSwitch tries to connect every 8 s at most."""


def take_over(mirrors: Collection[Mirror], uptime: float) -> None:
    waiting = [mirror for mirror in mirrors if mirror.in_first_layout and _is_filled(mirror)]
    if waiting and (uptime > LONGEST_WAIT or all(map(_is_filled, mirrors))):
        for mirror in waiting:
            mirror.leave_first_layout()


def _is_filled(mirror: Mirror) -> bool:
    return mirror.is_mended and (mirror.policy.settled or mirror.policy.refusal is not None)
