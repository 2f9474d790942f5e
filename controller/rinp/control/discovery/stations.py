"""Learns where each station is, as a learning switch does. A station is a MAC address in a VLAN."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence, Set
from contextlib import suppress
from functools import partial

from rinp.control.base.clock import Clock
from rinp.control.base.events import Events, PortVacated, StationLocated
from rinp.control.discovery.edges import Edges
from rinp.control.discovery.moves import Moves
from rinp.control.state.compiled import Compiled, NotAssignedError
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.state.store import Store
from rinp.control.switches.installer import TREES, Installer
from rinp.pipeline.fabric import Place
from rinp.pipeline.macs import CONTROLLER_MAC, GROUP_BIT, mac_to_text
from rinp.pipeline.plain import slots, source_rule, station_address, station_stages
from rinp.pipeline.rules import Slot, Stages
from rinp.pipeline.trace import End
from rinp.segments.labels import OutOfNumbersError

AGEING = 150.0
"""A station with no known IP address is watched after so many seconds, and forgotten if it is silent for as long."""

Station = tuple[int, int]
"""A VLAN and a MAC address."""


def owner(station: Station) -> tuple[str, Station]:
    """The owner of a station's rules."""
    return "station", station


class Stations:
    def __init__(
        self,
        clock: Clock,
        events: Events,
        store: Store,
        journal: Journal,
        config: Config,
        compiled: Compiled,
        installer: Installer,
        edges: Edges,
    ) -> None:
        self._clock, self._events, self._store, self._journal = clock, events, store, journal
        self._config, self._compiled, self._installer, self._edges = config, compiled, installer, edges
        self.places: dict[Station, Place] = {}
        self.has_address: Callable[[Station], bool] = lambda _: False
        self.may_move: Callable[[Station, End], bool] = lambda *_: True
        self._on_port: defaultdict[End, set[Station]] = defaultdict(set)
        self._addresses: dict[Station, int] = {}
        """Between switches, for those that have rules."""
        self._watched: set[Station] = set()
        """Those whose next frame the controller will hear of."""
        self._moves = Moves[Station](lambda station: f"the MAC address {mac_to_text(station[1])}")
        self._next_round = 0.0
        events.subscribe(PortVacated, self._vacate)

    def restore(self) -> None:
        for key, (dpid, port) in self._store.load("station").items():
            vlan, mac = map(int, key.split(":"))
            self._assume(vlan, Place(dpid, port, mac))

    def adopt(self, vlan: int, place: Place) -> None:
        """That of a stored host. Release 0.1 stored no stations."""
        if (vlan, place.mac) not in self.places:
            self._assume(vlan, place)
            self._store.put("station", f"{vlan}:{place.mac}", place[:2])

    def follow(self, key: str, record: Sequence[int] | None) -> None:
        """On a standby: the leader has changed a station's record, or deleted it."""
        vlan, mac = map(int, key.split(":"))
        names = self._compiled.fabric.names
        dropped = self._leave((vlan, mac), names) if (vlan, mac) in self.places else []
        self._installer.amend(owner((vlan, mac)), [], dropped)
        if record:
            self._assume(vlan, Place(record[0], record[1], mac))
            self._install((vlan, mac), names, [])

    def renumber(self, vlan: int, mac: int) -> None:
        """On a standby: the leader has given a station a number, which it may do with no change to its record."""
        if place := self.places.get((vlan, mac)):
            self.follow(f"{vlan}:{mac}", place[:2])

    def _assume(self, vlan: int, place: Place) -> None:
        self.places[vlan, place.mac] = place
        self._on_port[place[:2]].add((vlan, place.mac))

    def warnings(self) -> list[str]:
        return self._moves.warnings()

    def heard(self, vlan: int, place: Place) -> None:
        """A frame came in with this source address."""
        station = vlan, place.mac
        if self.places.get(station) != place or station in self._watched:
            self._edges.when_known(place[:2], partial(self.learn, vlan, place))

    def learn(self, vlan: int, place: Place, is_certain: bool = False) -> None:
        """Unless it `is_certain`, a full port learns nothing, and a station that flaps or is pinned does not move."""
        station, now = (vlan, place.mac), self._clock.uptime
        old = self.places.get(station)
        if old == place:
            if station in self._watched:
                self._install(station, [place.dpid], [])
            return
        if place.mac & GROUP_BIT or place.mac in (0, CONTROLLER_MAC):
            return
        if not is_certain and (
            len(self._on_port[place[:2]]) >= self._config.settings.max_hosts_per_port
            or (old and (self._moves.is_held(station, now) or not self.may_move(station, place[:2])))
        ):
            return
        dropped = self._leave(station, [old.dpid]) if old else []
        if old and (warning := self._moves.moved(station, map(self.describe, (old, place)), now)):
            self._journal.emit("host-damped", warning, mac=mac_to_text(place.mac))
        self.places[station] = place
        self._on_port[place[:2]].add(station)
        self._store.put("station", "{}:{}".format(*station), place[:2])
        self._install(station, self._compiled.fabric.names, dropped)
        self._events.publish(StationLocated(*station, old[:2] if old else None))

    def describe(self, place: Place) -> str:
        return f"port {place.port} of {self._config.name_of(place.dpid)}"

    def switches_changed(self, before: Set[int]) -> None:
        """Give new switches the rules for every station, and take them from those that are gone."""
        now = self._compiled.fabric.names.keys()
        for station in self.places if now != before else ():
            self._install(station, now - before, self._slots(station, before - now))

    def tick(self) -> None:
        self._moves.expire(self._clock.uptime)
        if self._clock.uptime < self._next_round:
            return
        self._next_round = self._clock.uptime + AGEING
        for station, place in list(self.places.items()):
            if station not in self._addresses:
                self._install(station, self._compiled.fabric.names, [])
            if self.has_address(station) or not self._installer.channel(place.dpid):
                continue
            if station in self._watched:
                self._forget(station)
            else:
                self._watched.add(station)
                self._installer.amend(owner(station), [], slots([[source_rule(station[0], place)]]))

    def _install(self, station: Station, dpids: Collection[int], dropped: list[Slot]) -> None:
        """Without a number, frames for it are flooded."""
        place = self.places[station]
        if place.dpid in dpids:
            self._watched.discard(station)
        stages: Stages = []
        with suppress(OutOfNumbersError, NotAssignedError):
            self._addresses[station] = station_address(self._compiled.labels, station[0], place)
            stages = station_stages(station[0], place, self._addresses[station], dpids)
        self._installer.amend(owner(station), stages, dropped, after=[TREES])

    def _slots(self, station: Station, dpids: Collection[int]) -> list[Slot]:
        if station not in self._addresses:
            return []
        return slots(station_stages(station[0], self.places[station], self._addresses[station], dpids))

    def _leave(self, station: Station, dpids: Collection[int]) -> list[Slot]:
        dropped = self._slots(station, dpids)
        place = self.places.pop(station)
        # At once, or the controller would not hear of a quick return.
        self._installer.mirror(place.dpid).delete(source_rule(station[0], place)[1].key)
        self._on_port[place[:2]].remove(station)
        self._watched.discard(station)
        self._addresses.pop(station, None)
        return dropped

    def _vacate(self, event: PortVacated) -> None:
        for station in list(self._on_port.get(event.end, ())):
            self._forget(station)

    def _forget(self, station: Station) -> None:
        self._installer.amend(owner(station), [], self._leave(station, self._compiled.fabric.names))
        self._store.put("station", "{}:{}".format(*station), None)
        if station in self._compiled.labels.numbers["station"]:
            self._compiled.labels.free("station", station)
