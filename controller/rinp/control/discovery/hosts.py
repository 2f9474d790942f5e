"""Where each IP address is. An address in a VLAN is known by its `key`, and an untagged one is its own key."""

from collections import Counter, OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from rinp.control.base import neighbours
from rinp.control.base.clock import Clock
from rinp.control.base.events import Events, HostLocated, PortOpened, PortVacated, StationLocated
from rinp.control.discovery import stations
from rinp.control.discovery.answers import Answers
from rinp.control.discovery.links import Links
from rinp.control.discovery.missing import MissingHosts
from rinp.control.discovery.moves import Moves
from rinp.control.discovery.stations import Station, Stations
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.state.store import Store
from rinp.control.switches.installer import Installer
from rinp.model import addresses
from rinp.pipeline.fabric import Place
from rinp.pipeline.neighbours import known_claims
from rinp.pipeline.plain import address_rules
from rinp.pipeline.selector import describe, ip_of, key_of, vlan_of
from rinp.pipeline.trace import End

SEARCH_TIME = 1.0
"""Seconds for which a host is waited for."""
SILENCE = 300.0
"""Seconds after which a host that has not answered is asked for, three times, and then forgotten."""

_ASKS = 3
_SEARCHES_PER_PORT = 32
_WAITERS_PER_SEARCH = 64
_PROBES_PER_TICK = 5


class Pin(NamedTuple):
    """Where the scenario or an agent says that an address is. A firm pin rules out every other place."""

    dpid: int | None
    port: int | None = None
    firm: bool = False


@dataclass(slots=True)
class Known:
    place: Place
    seen: float
    in_doubt: bool = False
    """Whether something has happened on its port since it last answered."""
    asked: int = 0
    installed: float = 0.0
    """When its rules were last confirmed."""
    is_unannounced: bool = False
    """Whether its MAC address has changed, and the other hosts have not been told."""


class _Claim(NamedTuple):
    """To an address that is known elsewhere."""

    place: Place
    granted: float
    """When it is granted, unless the owner has answered."""
    is_announced: bool
    """Whether it is granted even then."""


@dataclass(slots=True)
class _Search:
    ends: float
    asker: End | None
    waiters: list[Callable[[], None]] = field(default_factory=list)


def owner(key: int) -> tuple[str, int]:
    """The owner of an address's rules."""
    return "host", key


class Hosts:
    """An address stays where it is while its owner answers, unless another host announces it and it has no firm pin."""

    def __init__(
        self,
        clock: Clock,
        events: Events,
        store: Store,
        journal: Journal,
        config: Config,
        compiled: Compiled,
        installer: Installer,
        answers: Answers,
        links: Links,
        stations: Stations,
    ) -> None:
        self._clock, self._events, self._store, self._journal = clock, events, store, journal
        self._config, self._compiled, self._installer = config, compiled, installer
        self._answers, self._links, self.stations = answers, links, stations
        self.known: dict[int, Known] = {}
        self.pins: dict[int, Pin] = {}
        self.on_port: defaultdict[End, set[int]] = defaultdict(set)
        self._tagged: defaultdict[int, set[int]] = defaultdict(set)
        """The keys of each IP address in VLANs."""
        self._probed: OrderedDict[int, float] = OrderedDict()
        self._searches: dict[int, _Search] = {}
        self._searching: Counter[End | None] = Counter()
        self._claims: dict[int, _Claim] = {}
        self._missing, self._moves = MissingHosts(links), Moves[int](lambda key: f"the address {describe(key)}")
        self._next_round = 0.0
        links.reserved = self._has_declared_host
        stations.has_address, stations.may_move = lambda station: bool(self._of(station)), self._may_move
        events.subscribe(PortOpened, self._port_opened)
        events.subscribe(PortVacated, self._vacate)
        events.subscribe(StationLocated, self._station_located)

    def restore(self) -> None:
        for text, record in self._store.load("host").items():
            key, place = int(text), Place(*record)
            self.stations.adopt(vlan_of(key), place)
            self._add(key, Known(place, 0.0))
            self._events.publish(HostLocated(key, place.dpid))

    def follow(self, text: str, record: Any) -> None:
        """On a standby: the leader has changed a host's record, or deleted it."""
        if (key := int(text)) in self.known:
            self._forget(key)
        if record is not None:
            self._add(key, Known(place := Place(*record), self._clock.uptime))
            self.stations.adopt(vlan_of(key), place)
            self._missing.found(key)
            self._install(key)
            self._events.publish(HostLocated(key, place.dpid))

    def place(self, key: int) -> Place | None:
        known = self.known.get(key)
        return known.place if known else None

    def key(self, ip: int, vlan: int | None) -> int:
        """With no VLAN given, it is the untagged address if that is known, and else the one in the lowest VLAN."""
        if vlan is None and ip not in self.known and ip in self._tagged:
            return min(self._tagged[ip])
        return key_of(ip, vlan or 0)

    def keys_of(self, ip: int) -> list[int]:
        """In each VLAN where it is known."""
        return [ip] * (ip in self.known) + sorted(self._tagged.get(ip, ()))

    def warnings(self) -> list[str]:
        """A station that flaps takes its addresses along, and is named once."""
        return self.stations.warnings() + self._moves.warnings()

    def switch_of(self, key: int) -> int | None:
        """The dpid where a host is, or else where it is said to be."""
        where = self.place(key) or self.pins.get(key)
        return where.dpid if where else None

    def claim(self, key: int, place: Place, proven: bool = False, announced: bool = False) -> bool:
        """Take a host's word for where it is, if nothing speaks against it. Returns whether others may hear of it."""
        now, known, pin = self._clock.uptime, self.known.get(key), self.pins.get(key)
        if known and known.place == place:
            known.seen, known.in_doubt, known.asked = now, False, 0
            self._answers.stop_expecting(place[:2], "arp-reply", key)
            if (claim := self._claims.get(key)) and not claim.is_announced:
                self._ignore(key, self._claims.pop(key).place, "it is in use elsewhere")
            return True
        if not addresses.is_unicast(ip_of(key)):
            return True
        if not proven and (objection := self._objection(key, place, known)):
            self._ignore(key, place, objection)
            return not (known or pin)
        takes = announced and not (pin and pin.firm)
        if proven or known is None or known.place[:2] == place[:2] or (takes and not self._moves.flaps(key)):
            self._locate(key, place, announced)
            return True
        earlier = self._claims.get(key)
        granted = earlier.granted if earlier else now + self._moves.wait(key)
        self._claims[key] = _Claim(place, granted, takes or bool(earlier and earlier[::2] == (place, True)))
        self.check(key, SEARCH_TIME)
        return False

    def find(self, key: int, then: Callable[[], None], asker: End | None = None, where: End | None = None) -> None:
        """Call `then` once the host is known and can be reached, or has been looked for in vain."""
        if key in self.known:
            return self._installer.when_in(owner(key), then)
        search = self._searches.get(key)
        if (
            search is None
            and addresses.is_unicast(ip_of(key))
            and (asker is None or self._searching[asker] < _SEARCHES_PER_PORT)
        ):
            search = self._searches[key] = _Search(self._clock.uptime + SEARCH_TIME, asker)
            self._searching[asker] += 1
            self.ask(key, [where] if where else self._links.edge_ports(self._links.switches))
        if search is None or len(search.waiters) >= _WAITERS_PER_SEARCH:
            return then()
        return search.waiters.append(then)

    def ask(self, key: int, ends: Iterable[End], mac: int | None = None) -> None:
        probe = neighbours.probe(ip_of(key), vlan_of(key), mac)
        for end in ends:
            self._installer.send_frame(*end, probe)

    def check(self, key: int, timeout: float) -> None:
        """Ask a known host whether it is still there."""
        end = self.known[key].place[:2]
        self._answers.expect(end, "arp-reply", timeout, partial(self.ask, key, [end]), key)
        self.ask(key, [end])

    def is_silent(self, key: int) -> bool:
        """Whether load cannot be why a known host's answer to `check` is missing."""
        return self._answers.is_silent(self.known[key].place[:2], "arp-reply", key)

    def switches_changed(self, before: Set[int]) -> None:
        self.stations.switches_changed(before)
        changed = before ^ self._compiled.fabric.names.keys()
        for key in [key for key, known in self.known.items() if known.place.dpid in changed] if changed else ():
            self._install(key)

    def set_pins(self, pins: dict[int, Pin]) -> None:
        self.pins = pins
        for key, pin in pins.items():
            if (place := self.place(key)) and not _allows(pin, place[:2]):
                self._forget(key)

    def search_now(self) -> None:
        self._next_round = 0.0

    def tick(self) -> None:
        now = self._clock.uptime
        self._probe_some()
        for key in [key for key, search in self._searches.items() if search.ends <= now]:
            self._end_search(key)
        for key, claim in [item for item in self._claims.items() if item[1].granted <= now]:
            if claim.is_announced or self.is_silent(key):
                self._grant(key, claim.place)
        if now < self._next_round:
            return
        self._next_round = now + SEARCH_TIME
        for key, pin in self.pins.items():
            if key not in self.known:
                self.ask(key, self._links.edge_ports(self._links.switches if pin.dpid is None else [pin.dpid]))
        for key, end in self._missing.questions(now):
            self.ask(key, [end])
        self._moves.expire(now)
        for key, known in [item for item in self.known.items() if item[1].in_doubt or now - item[1].seen > SILENCE]:
            if known.place.dpid in self._compiled.fabric.names and not self._installer.mirror(known.place.dpid).ready:
                continue
            known.asked += 1
            if known.asked > _ASKS and self.is_silent(key):
                self._forget(key)
            else:
                self.check(key, _ASKS * SEARCH_TIME)

    def _probe_some(self) -> None:
        """A host that has changed its MAC address does not hear a probe for the old one, so the next is for all."""
        now = self._clock.uptime
        for _ in range(min(_PROBES_PER_TICK, len(self._probed))):
            key, last = next(iter(self._probed.items()))
            if now < last + self._config.settings.host_interval:
                return
            known, self._probed[key] = self.known[key], now
            self._probed.move_to_end(key)
            self.ask(key, [known.place[:2]], known.place.mac if known.seen >= last else None)

    def _objection(self, key: int, place: Place, known: Known | None) -> str | None:
        pin = self.pins.get(key)
        if pin and not _allows(pin, place[:2]):
            return "that host belongs elsewhere"
        if known and known.place[:2] == place[:2]:
            return None
        if not pin and len(self.on_port.get(place[:2], ())) >= self._config.settings.max_hosts_per_port:
            return "the port has too many addresses"
        station = vlan_of(key), place.mac
        if self.stations.places.get(station, place) != place and not self._may_move(station, place[:2], key):
            return "its MAC address belongs elsewhere"
        return None

    def _grant(self, key: int, place: Place) -> None:
        self._claims.pop(key, None)
        if self._links.is_edge(place[:2]) and not self._objection(key, place, self.known.get(key)):
            self._locate(key, place)

    def _locate(self, key: int, place: Place, announced: bool = False) -> None:
        now, known, address = self._clock.uptime, self.known.get(key), addresses.to_text(ip_of(key))
        old_mac = known.place.mac if known else self._missing.found(key)
        if known:
            self._remove(key)
            ends = [self.stations.describe(each) for each in (known.place, place)]
            if ends[0] != ends[1] and old_mac != place.mac and (warning := self._moves.moved(key, ends, now)):
                self._journal.emit("host-damped", warning, ip=address)
        self._add(key, Known(place, now, is_unannounced=old_mac not in (None, place.mac) and not announced))
        # A host that changes its MAC address again and again must not fill the switches.
        self.stations.learn(vlan_of(key), place, is_certain=not known or known.place[:2] != place[:2])
        self._store.put("host", key, place)
        name = self._config.name_of(place.dpid)
        self._journal.emit("host-found", f"{describe(key)} is at {name}", ip=address, at=name)
        self._install(key)
        self._events.publish(HostLocated(key, place.dpid))
        self._end_search(key)
        if self.known[key].is_unannounced:
            self.ask(key, [place[:2]])

    def _ignore(self, key: int, place: Place, why: str) -> None:
        self._journal.emit("claim-ignored", f"{self.stations.describe(place)} claims {describe(key)}, but {why}")

    def _end_search(self, key: int) -> None:
        if search := self._searches.pop(key, None):
            self._searching[search.asker] -= 1
            for waiter in search.waiters:
                self._installer.when_in(owner(key), waiter)

    def _install(self, key: int) -> None:
        known = self.known[key]

        def confirmed() -> None:
            known.installed = self._clock.uptime

        place, vlan = known.place, vlan_of(key)
        rules = address_rules(ip_of(key), vlan, place) if place.dpid in self._compiled.fabric.names else []
        self._installer.put(owner(key), [rules], confirmed, after=[stations.owner((vlan, place.mac))])

    def _of(self, station: Station) -> list[int]:
        place = self.stations.places[station]
        here = self.on_port.get(place[:2], ())
        return [key for key in here if (vlan_of(key), self.known[key].place.mac) == station]

    def _may_move(self, station: Station, _: End, claimed: int | None = None) -> bool:
        """A station with a firmly pinned address only moves with a claim to that, which its owner can contest."""
        firm = [key for key in self._of(station) if key in self.pins and self.pins[key].firm]
        return not firm or claimed in firm

    def _station_located(self, event: StationLocated) -> None:
        place = self.stations.places[event.vlan, event.mac]
        for key in list(self.on_port.get(event.left, ())) if event.left else ():
            known = self.known.get(key)
            if known and known.place != place and (vlan_of(key), known.place.mac) == (event.vlan, event.mac):
                self._grant(key, place)

    def _has_declared_host(self, end: End) -> bool:
        return any(key in self.pins and self.pins[key].dpid == end[0] for key in self.on_port.get(end, ()))

    def _port_opened(self, event: PortOpened) -> None:
        self._missing.port_opened(event.end, self._clock.uptime)
        for key in self.on_port.get(event.end, ()):
            self.known[key].in_doubt = True

    def _vacate(self, event: PortVacated) -> None:
        for key in list(self.on_port.get(event.end, ())):
            self._forget(key)

    def _forget(self, key: int) -> None:
        claim = self._claims.get(key)
        self._missing.lost(key, self._remove(key).mac, self._clock.uptime)
        self._store.put("host", key, None)
        self._installer.drop(owner(key), linger=True)
        self._events.publish(HostLocated(key, None))
        if claim:
            self._grant(key, claim.place)

    def _add(self, key: int, known: Known) -> None:
        self.known[key], self._probed[key] = known, known.seen
        self.on_port[known.place[:2]].add(key)
        if vlan_of(key):
            self._tagged[ip_of(key)].add(key)

    def _remove(self, key: int) -> Place:
        place = self.known.pop(key).place
        del self._probed[key]
        for rule in known_claims(ip_of(key), vlan_of(key), place):
            # At once, or the controller would not hear of a quick return.
            self._installer.mirror(place.dpid).delete(rule.key)
        self.on_port[place[:2]].remove(key)
        if vlan_of(key):
            self._tagged[ip_of(key)].remove(key)
            if not self._tagged[ip_of(key)]:
                del self._tagged[ip_of(key)]
        self._claims.pop(key, None)
        self._answers.stop_expecting(place[:2], "arp-reply", key)
        return place


def _allows(pin: Pin, end: End) -> bool:
    return not pin.firm or (pin.dpid in (None, end[0]) and pin.port in (None, end[1]))
