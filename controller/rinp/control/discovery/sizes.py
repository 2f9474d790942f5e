"""Measures the MTU of each link with padded discovery packets."""

from collections import OrderedDict
from dataclasses import dataclass, field

from rinp.control.base.clock import Clock
from rinp.control.base.events import Events, GraphCompiled, LinkHeard, TopologyChanged
from rinp.control.base.frames import ETHERNET
from rinp.control.discovery.links import Links
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.state.store import Store
from rinp.control.switches.installer import Installer
from rinp.model.route import Arc
from rinp.pipeline.fabric import LABEL_ROOM
from rinp.pipeline.trace import End

USUAL_MTU = 1500
LARGEST_MTU = 16_000
"""A link that takes this is not measured further."""

_SMALLEST_MTU = 256
_WAIT = 0.2
_AGREEMENTS = 2
"""Rounds in a row that must give a new MTU, since load can lose a packet."""
_SIZES_PER_ROUND = 6
_ROUNDS_PER_TICK = 5


@dataclass(slots=True)
class _Measure:
    fits: int
    """What is taken to be the largest size that crosses the link, and `fails` the least that does not."""
    fails: int
    due: float = 0.0
    sent: list[int] = field(default_factory=list)
    heard: set[int] = field(default_factory=set)
    agreements: int = 0


class Sizes:
    def __init__(
        self,
        clock: Clock,
        events: Events,
        store: Store,
        journal: Journal,
        config: Config,
        compiled: Compiled,
        installer: Installer,
        links: Links,
    ) -> None:
        self._clock, self._store, self._journal, self._config = clock, store, journal, config
        self._compiled, self._installer, self._links = compiled, installer, links
        self.mtus: dict[End, int] = {}
        """By the port that a link starts at."""
        self._events = events
        self._assumed = LARGEST_MTU
        """Of a link that has not been measured: the least of the others, when the graph was compiled."""
        self._arcs: dict[End, Arc] = {}
        self._measures: dict[End, _Measure] = {}
        self._searching: OrderedDict[End, None] = OrderedDict()
        self._resting: OrderedDict[End, None] = OrderedDict()
        """Each of the two is in order of `due`."""
        self._likely = USUAL_MTU
        events.subscribe(LinkHeard, self._heard)
        events.subscribe(GraphCompiled, self._graph_compiled)

    def restore(self) -> None:
        for key, mtu in self._store.load("mtu").items():
            dpid, port = map(int, key.split(":"))
            self._set((dpid, port), mtu)
            if measure := self._measures.get((dpid, port)):
                measure.fits, measure.fails = mtu, mtu + 1

    def _graph_compiled(self, _: GraphCompiled) -> None:
        fabric = self._compiled.fabric
        self._arcs = {(fabric.dpids[arc.source], port): arc for arc, port in fabric.ports.items()}
        for end in self._measures.keys() - self._arcs.keys():
            del self._measures[end]
            self._searching.pop(end, None)
            self._resting.pop(end, None)
        for end in sorted(self._arcs.keys() - self._measures.keys()):
            guess = self.mtus.get(end, 0)
            self._measures[end], self._searching[end] = _Measure(guess, guess + 1), None
        self._assumed = min((self.mtus[end] for end in self._arcs if end in self.mtus), default=LARGEST_MTU)
        mtus = ((arc, self.mtus.get(end, self._assumed)) for end, arc in self._arcs.items())
        fabric.use_mtus({arc: mtu for arc, mtu in mtus if mtu < LARGEST_MTU})

    def warnings(self, has_labels: bool) -> list[str]:
        needed, found = USUAL_MTU + LABEL_ROOM * has_labels, dict[object, str]()
        for end, arc in self._arcs.items():
            if (mtu := self.mtus.get(end, needed)) < needed:
                effect = "larger frames are lost on it"
                if has_labels:
                    effect = f"steered packets of over {mtu - LABEL_ROOM} bytes get ICMP 'too big' or are fragmented"
                found.setdefault(
                    (frozenset(arc[:2]), arc.lane),
                    f"link {arc.source} - {arc.target} has an MTU of {mtu}, so {effect}; "
                    f"raise the MTU at both its ends to {needed} or more, as in 'ip link set INTERFACE mtu 1600'",
                )
        return list(found.values())

    def tick(self) -> None:
        now, rounds = self._clock.uptime, _ROUNDS_PER_TICK
        for queue in self._searching, self._resting:
            while rounds and queue and self._measures[end := next(iter(queue))].due <= now:
                del queue[end]
                rounds -= 1
                self._advance(end, self._measures[end])

    def _heard(self, event: LinkHeard) -> None:
        if (measure := self._measures.get(event.origin)) and event.size - ETHERNET in measure.sent:
            measure.heard.add(event.size - ETHERNET)

    def _advance(self, end: End, measure: _Measure) -> None:
        now, wire = self._clock.uptime, self._links.switches[end[0]].wires.get(end[1])
        mirrors = [self._installer.mirror(dpid) for dpid in (end[0], wire.peer[0] if wire else end[0])]
        if not all(mirror.ready for mirror in mirrors):
            measure.sent = []
        elif measure.sent and any(mirror.lag > _WAIT for mirror in mirrors):
            pass
        elif measure.sent and self._conclude(end, measure):
            measure.due, self._resting[end] = now + self._config.settings.lldp_interval, None
            return
        else:
            if not measure.fits:
                measure.fits, measure.fails = self._likely, self._likely + 1
            measure.sent, measure.heard = _sizes(measure.fits, measure.fails, self.mtus.get(end)), set()
            for size in measure.sent:
                self._links.probe(end, ETHERNET + size)
        measure.due, self._searching[end] = now + _WAIT, None

    def _conclude(self, end: End, measure: _Measure) -> bool:
        """Take in a round. Returns whether to rest."""
        sent, largest, measure.sent = measure.sent, max(measure.heard, default=0), []
        if measure.fails > measure.fits + 1:
            measure.fits = max(measure.fits, largest)
            measure.fails = min(size for size in [*sent, measure.fails] if size > measure.fits)
        elif largest == measure.fits:
            measure.agreements = measure.agreements + 1 if largest - 1 in measure.heard else 0
            if largest != self.mtus.get(end) and measure.agreements >= _AGREEMENTS:
                self._record(end, largest)
            return largest == self.mtus.get(end)
        elif largest:
            measure.fits, measure.fails, measure.agreements = largest, LARGEST_MTU + 1, 0
        elif measure.fits == _SMALLEST_MTU:
            measure.fits = measure.agreements = 0
            return True
        else:
            measure.fits, measure.fails, measure.agreements = _SMALLEST_MTU, measure.fits, 0
        return False

    def _record(self, end: End, mtu: int) -> None:
        if end in self.mtus:
            ends = {"from": self._arcs[end].source, "to": self._arcs[end].target}
            self._journal.emit("link-mtu", "link {from} -> {to} ".format(**ends) + f"has an MTU of {mtu}", **ends)
        self._set(end, mtu)
        self._store.put("mtu", "{}:{}".format(*end), mtu)

    def _set(self, end: End, mtu: int) -> None:
        if end in self._arcs and mtu != self.mtus.get(end, self._assumed):
            self._events.publish(TopologyChanged(f"link {self._arcs[end]} has an MTU of {mtu}"))
        self.mtus[end] = self._likely = mtu


def _sizes(fits: int, fails: int, known: int | None) -> list[int]:
    """In the order to send them: those that confirm an MTU, or some between the two that narrow it down.

    A full queue also drops only the larger packets. So a new MTU needs two packets to pass right after the one that
    fails: a queue that had no room for that has none for both.
    """
    if fails == fits + 1:
        return [size for size in (fails, fits, *[fits - 1] * (fits != known)) if size <= LARGEST_MTU]
    spread = (fits + (fails - fits) * step // _SIZES_PER_ROUND for step in range(1, _SIZES_PER_ROUND))
    common = (size + more for size in (USUAL_MTU, 1600, 9000, LARGEST_MTU) for more in (0, 1))
    return sorted({size for size in (*spread, *common, fits + 1) if fits < size < fails})
