"""Which ports are known to lead to hosts.

A link that has not been discovered yet looks like such a port, and flooding through it would make a loop. So a port
that comes up only listens, until a discovery packet has left it and no switch has heard that.
"""

from collections import defaultdict
from collections.abc import Callable

from rinp.control.base.clock import Clock
from rinp.control.base.events import EdgeChanged, Events, PortLooped, PortOpened, PortVacated
from rinp.control.discovery.links import MISSES, Links
from rinp.control.state.config import Config
from rinp.control.switches.installer import Installer
from rinp.pipeline.punts import punt_keys
from rinp.pipeline.trace import End

LISTEN = 0.2
"""Seconds for which a discovery packet is waited for, beyond the time that the switches take to answer."""

_MOST_HELD = 32


class Edges:
    def __init__(self, clock: Clock, events: Events, config: Config, installer: Installer, links: Links) -> None:
        self._clock, self._events, self._config, self._installer, self._links = clock, events, config, installer, links
        self.ports: defaultdict[int, set[int]] = defaultdict(set)
        """By dpid."""
        self._listening: dict[End, float | None] = {}
        """With the time of the discovery packet, once it is sent."""
        self._held: defaultdict[End, list[Callable[[], None]]] = defaultdict(list)
        self._loops: dict[tuple[End, End], float] = {}
        """Ports of one switch that hear each other, and until when they count as joined."""
        events.subscribe(PortOpened, lambda event: self._listen(event.end))
        events.subscribe(PortVacated, lambda event: self._close(event.end))
        events.subscribe(PortLooped, self._looped)

    def __contains__(self, end: End) -> bool:
        return end[1] in self.ports[end[0]]

    def restore(self) -> None:
        before, self.ports = self.ports, defaultdict(set)
        for dpid, port in self._links.edge_ports(self._links.switches):
            if port not in self._links.switches[dpid].looped:
                self.ports[dpid].add(port)
        for dpid in [dpid for dpid in self._links.switches if before[dpid] != self.ports[dpid]]:
            self._events.publish(EdgeChanged(dpid))

    def when_known(self, end: End, then: Callable[[], None]) -> None:
        """Call `then` if the port leads to hosts: now, or when that turns out."""
        if end in self:
            then()
        elif end in self._listening and len(self._held[end]) < _MOST_HELD:
            self._held[end].append(then)

    def warnings(self) -> list[str]:
        return [
            f"ports {one[1]} and {other[1]} of {self._config.name_of(one[0])} are joined, which is a loop; "
            "nothing is flooded to them until that cable is removed, or they are declared as an inline appliance"
            for one, other in self._loops
            if not (self._links.is_closed(one) or self._links.is_closed(other))
        ]

    def tick(self) -> None:
        now = self._clock.uptime
        for ends in [ends for ends, until in self._loops.items() if until <= now]:
            del self._loops[ends]
            for end in ends:
                self._listen(end)
        if not self._listening:
            return
        lag = max(mirror.lag for mirror in self._installer.mirrors.values())
        for end, sent in list(self._listening.items()):
            mirror = self._installer.mirror(end[0])
            if not self._links.is_edge(end):
                self._close(end)
            elif sent is None:
                # Of two ports that come up together, the later to send is then certain to be heard by the other.
                if mirror.ready and punt_keys(end[1], "lldp")[0] in mirror.entries:
                    self._listening[end] = now
                    self._links.probe(end)
                    mirror.fence()
            elif mirror.caught_up >= sent and now >= sent + LISTEN + min(lag, 1.0):
                self._open(end)

    def _listen(self, end: End) -> None:
        if end not in self and not any(end in ends for ends in self._loops):
            self._listening[end] = None

    def _open(self, end: End) -> None:
        del self._listening[end]
        self._links.set_looped(end, False)
        self.ports[end[0]].add(end[1])
        self._events.publish(EdgeChanged(end[0]))
        for call in self._held.pop(end, ()):
            call()

    def _close(self, end: End) -> None:
        self._listening.pop(end, None)
        self._held.pop(end, None)
        if end in self:
            self.ports[end[0]].remove(end[1])
            self._events.publish(EdgeChanged(end[0]))

    def _looped(self, event: PortLooped) -> None:
        self._loops[min(event.ends), max(event.ends)] = (
            self._clock.uptime + MISSES * self._config.settings.lldp_interval
        )
        for end in event.ends:
            self._links.set_looped(end, True)
            self._close(end)
