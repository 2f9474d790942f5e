"""The latency of each link: the scenario's, or else what discovery packets take to cross it."""

from collections import defaultdict, deque
from functools import partial
from statistics import median

from rinp.control.base.clock import Clock
from rinp.control.base.events import Events, LatenciesChanged
from rinp.control.discovery.links import Links
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.state.store import Store
from rinp.control.switches.installer import Installer
from rinp.model.route import Arc
from rinp.pipeline.trace import End

SAMPLES = 4

_INTERVAL = 0.25
"""Seconds between looks at the samples, and between the extra packets on a link that has too few."""
_MOST_EXTRA = 3 * SAMPLES
_MOST_AT_ONCE = 100
_LEAST = 0.01
_LEAST_CHANGE, _LEAST_SHARE = 0.5, 0.1
"""In milliseconds, and of the latency in force. Noise must not move flows."""


class Latencies:
    """A packet goes from the controller over the link and back up. A link's latency is the least of its last few such
    times, less half the least round trip of a barrier to each of its switches. Both directions get their mean.
    """

    def __init__(
        self,
        clock: Clock,
        events: Events,
        store: Store,
        config: Config,
        compiled: Compiled,
        installer: Installer,
        links: Links,
    ) -> None:
        self._clock, self._events, self._config, self._compiled = clock, events, config, compiled
        self._store, self._installer, self._links = store, installer, links
        links.on_sent, links.on_heard = self._sent, self._heard
        self._sent_at: dict[End, tuple[float, float]] = {}
        """The uptime that each port's last packet carries, and the exact time at which it was sent."""
        self._crossings: dict[End, tuple[End, deque[float]]] = {}
        """The far end of each port's link, and the milliseconds that the last packets took."""
        self._round_trips: defaultdict[int, deque[float]] = defaultdict(partial(deque[float], maxlen=SAMPLES))
        self._timed: dict[int, float] = {}
        self._extra: dict[End, int] = {}
        """The ports whose links have too few samples, with the extra packets that each has sent."""
        self._fresh: dict[End, None] = {}
        self._measured: dict[End, float] = {}
        self._next_look = 0.0
        self._by_arc: tuple[object, object, dict[Arc, float]] | None = None

    @property
    def by_arc(self) -> dict[Arc, float]:
        """Milliseconds. A link that is left out counts as 0."""
        fabric, declared = self._compiled.fabric, self._config.latencies
        if not (self._by_arc and self._by_arc[0] is fabric and self._by_arc[1] is declared):
            ends = {arc: (fabric.dpids[arc.source], port) for arc, port in fabric.ports.items()}
            measured = {arc: self._measured[end] for arc, end in ends.items() if end in self._measured}
            for arc in ends.keys() & declared.keys():
                self._extra.pop(ends[arc], None)
            self._by_arc = fabric, declared, measured | declared
        return self._by_arc[2]

    def restore(self) -> None:
        """Limits go by the last measurements until there are new ones."""
        for dpid, port, *far, latency in self._store.load("latency").values():
            self._measured[dpid, port], self._extra[dpid, port] = latency, 0
            self._crossings[dpid, port] = (far[0], far[1]), deque(maxlen=SAMPLES)
        self._by_arc = None

    def tick(self) -> None:
        if self._clock.uptime < self._next_look or not (self._fresh or self._extra):
            return
        self._next_look = self._clock.uptime + _INTERVAL
        fresh, self._fresh = self._fresh, {}
        if changed := {end: latency for start in fresh for end, latency in self._judge(start).items()}:
            before = self.by_arc
            self._measured.update(changed)
            self._by_arc = None
            for end, latency in changed.items():
                self._store.put("latency", "{}:{}".format(*end), [*end, *self._crossings[end][0], latency])
            if self.by_arc != before:
                self._events.publish(LatenciesChanged())
        for end in list(self._extra)[:_MOST_AT_ONCE]:
            sent = self._extra.pop(end)
            if sent < _MOST_EXTRA and not self._is_sampled(end):
                self._extra[end] = sent + 1
                self._links.probe(end)

    def _sent(self, end: End) -> None:
        now, dpid = self._clock.now(), end[0]
        if self._sent_at.get(end, (None,))[0] != self._clock.uptime:
            self._sent_at[end] = self._clock.uptime, now
        if self._timed.get(dpid) != self._clock.uptime and (channel := self._installer.channel(dpid)):
            self._timed[dpid] = self._clock.uptime
            channel.barrier(lambda: self._round_trips[dpid].append((self._clock.now() - now) * 1000))

    def _heard(self, origin: End, at: End, sent: float) -> None:
        if (began := self._sent_at.get(origin)) is None or began[0] != sent:
            return
        del self._sent_at[origin]
        if origin not in self._crossings or self._crossings[origin][0] != at:
            self._crossings[origin], self._extra[origin] = (at, deque(maxlen=SAMPLES)), 0
        self._crossings[origin][1].append((self._clock.now() - began[1]) * 1000)
        self._fresh[origin] = None

    def _is_sampled(self, end: End) -> bool:
        return end in self._crossings and len(self._crossings[end][1]) == len(self._round_trips[end[0]]) == SAMPLES

    def _judge(self, start: End) -> dict[End, float]:
        """The new latency for both ends of a link, if it has one."""
        end = self._crossings[start][0]
        ends = [each for each, far in ((start, end), (end, start)) if self._crossings.get(each, (None,))[0] == far]
        trips = [self._round_trips[each[0]] for each in (start, end)]
        if not (all(map(self._is_sampled, ends)) and all(trips)):
            return {}
        crossings = [self._crossings[each][1] for each in ends]
        latency = sum(map(min, crossings)) / len(crossings) - sum(map(min, trips)) / 2
        if (old := self._measured.get(start)) is not None:
            # A busy controller makes packets slow and uneven, so a rise must exceed their spread.
            spread = max(median(times) - min(times) for times in crossings + trips) if latency > old else 0.0
            if abs(latency - old) <= max(_LEAST_CHANGE, _LEAST_SHARE * old, 2 * spread):
                return {}
        return dict.fromkeys(ends, max(round(latency, 2), _LEAST))
