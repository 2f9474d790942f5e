"""Finds the links whose ports fail to send packets, as those of a kernel without mpls_gso do with labelled TCP."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from rinp.control.base.clock import Clock
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.pipeline.trace import End

_WARN_AT, _MOST = 100, 200
_FORGIVEN = 2
"""Drops in each `lldp_interval`. Measuring a link's MTU takes a packet that is too large for it."""


class _Drops(NamedTuple):
    time: float
    counter: int
    recent: float
    """Those that have not been forgiven yet."""


class PortDrops:
    def __init__(self, clock: Clock, config: Config, compiled: Compiled) -> None:
        self._clock, self._config, self._compiled = clock, config, compiled
        self._drops: dict[int, dict[int, _Drops]] = {}

    def read(self, dpid: int, counters: Mapping[int, int]) -> None:
        """A port's first reading counts for nothing, since its drops may be old."""
        now, last, drops = self._clock.uptime, self._drops.get(dpid, {}), dict[int, _Drops]()
        for port, counter in counters.items():
            new = max(counter - last[port].counter, 0) if port in last else 0
            drops[port] = _Drops(now, counter, min(self._recent((dpid, port)) + new, _MOST))
        self._drops[dpid] = drops

    def warnings(self) -> Iterator[str]:
        fabric = self._compiled.fabric
        for arc, port in fabric.ports.items():
            if self._recent((fabric.dpids[arc.source], port)) >= _WARN_AT:
                yield (
                    f"link {arc.source} -> {arc.target} (port {port}) has lately failed to send packets; "
                    f"on the kernel datapath, run 'modprobe mpls_gso' on {arc.source}, since TCP through a chain is "
                    "very slow without it; otherwise check the interface, and the MTU at both ends"
                )

    def _recent(self, end: End) -> float:
        drops = self._drops.get(end[0], {}).get(end[1])
        if drops is None:
            return 0.0
        intervals = (self._clock.uptime - drops.time) / self._config.settings.lldp_interval
        return max(drops.recent - _FORGIVEN * intervals, 0.0)
