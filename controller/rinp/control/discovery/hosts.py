"""Finds hosts by ARP, and answers it, so that nothing is ever flooded between switches."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Set
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from rinp.control.base import frames
from rinp.control.base.clock import Clock
from rinp.control.base.events import Events, HostLocated, PortOpened, PortVacated
from rinp.control.discovery.answers import Answers
from rinp.control.discovery.links import Links
from rinp.control.discovery.missing import MissingHosts
from rinp.control.discovery.moves import Moves
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.state.store import Store
from rinp.control.switches.installer import TREES, Installer
from rinp.model import addresses
from rinp.pipeline.edge import host_slots, host_stages
from rinp.pipeline.fabric import Place
from rinp.pipeline.rules import Slot
from rinp.pipeline.trace import End

SEARCH_TIME = 1.0
"""Seconds for which a host is waited for."""
SILENCE = 300.0
"""Seconds after which a host that has sent no ARP is asked for, three times, and then forgotten."""

_ASKS = 3
_SEARCHES_PER_PORT = 32
_WAITERS_PER_SEARCH = 64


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


class _Claim(NamedTuple):
    """To an address that is known elsewhere."""

    place: Place
    granted: float
    """When it is granted, unless the owner has answered."""


@dataclass(slots=True)
class _Search:
    ends: float
    asker: End | None
    waiters: list[Callable[[], None]] = field(default_factory=list)


def owner(ip: int) -> tuple[str, int]:
    """The owner of a host's rules."""
    return "host", ip


class Hosts:
    """Hosts are learned from ARP on edge ports alone. An address stays where it is while its owner answers."""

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
    ) -> None:
        self._clock, self._events, self._store, self._journal = clock, events, store, journal
        self._config, self._compiled, self._installer = config, compiled, installer
        self._answers, self._links = answers, links
        self.known: dict[int, Known] = {}
        self.pins: dict[int, Pin] = {}
        self._on_port: defaultdict[End, set[int]] = defaultdict(set)
        self._searches: dict[int, _Search] = {}
        self._searching: Counter[End | None] = Counter()
        self._claims: dict[int, _Claim] = {}
        self._missing, self._moves = MissingHosts(links), Moves()
        self._next_round = 0.0
        links.reserved = self._has_declared_host
        events.subscribe(PortOpened, self._port_opened)
        events.subscribe(PortVacated, self._vacate)

    def restore(self) -> None:
        for key, record in self._store.load("host").items():
            place = Place(*record)
            self.known[int(key)] = Known(place, 0.0)
            self._on_port[place[:2]].add(int(key))
            self._events.publish(HostLocated(int(key), place.dpid))

    def follow(self, key: str, record: Any) -> None:
        """On a standby: the leader has changed a host's record, or deleted it."""
        if int(key) in self.known:
            self._forget(int(key))
        if record is not None:
            self._locate(int(key), Place(*record))

    def place(self, ip: int) -> Place | None:
        known = self.known.get(ip)
        return known.place if known else None

    def warnings(self) -> list[str]:
        return self._moves.warnings()

    def switch_of(self, ip: int) -> int | None:
        """The dpid where a host is, or else where it is said to be."""
        where = self.place(ip) or self.pins.get(ip)
        return where.dpid if where else None

    def arp(self, at: End, frame: bytes) -> None:
        message = frames.parse_arp(frame)
        if message is None:
            return self._journal.dropped("malformed")
        if message.sender_mac == frames.CONTROLLER_MAC or not self._links.is_edge(at):
            return None
        self.claim(message.sender_ip, Place(*at, message.sender_mac))
        if message.request and message.target_ip != message.sender_ip:
            self.find(message.target_ip, partial(self._answer, at, message), at)
        return None

    def claim(self, ip: int, place: Place, proven: bool = False) -> None:
        """Take a host's word for where it is, if nothing speaks against it."""
        now, known = self._clock.uptime, self.known.get(ip)
        if known and known.place == place:
            known.seen, known.in_doubt, known.asked = now, False, 0
            self._answers.stop_expecting(place[:2], "arp-reply", ip)
            if claim := self._claims.pop(ip, None):
                self._ignore(ip, claim.place, "it is in use elsewhere")
        elif not addresses.is_unicast(ip):
            return
        elif not proven and (objection := self._objection(ip, place, known)):
            self._ignore(ip, place, objection)
        elif proven or known is None or known.place[:2] == place[:2]:
            self._locate(ip, place)
        else:
            earlier = self._claims.get(ip)
            self._claims[ip] = _Claim(place, earlier.granted if earlier else now + self._moves.wait(ip))
            self.check(ip, SEARCH_TIME)

    def _locate(self, ip: int, place: Place) -> None:
        now, known = self._clock.uptime, self.known.get(ip)
        if known:
            self._leave_port(ip, known.place)
            if known.place[:2] != place[:2] and (
                warning := self._moves.moved(ip, self._describe(known.place), self._describe(place), now)
            ):
                self._journal.emit("host-damped", warning, ip=addresses.to_text(ip))
        self.known[ip] = Known(place, now)
        self._missing.found(ip)
        self._on_port[place[:2]].add(ip)
        self._store.put("host", ip, place)
        name, address = self._config.name_of(place.dpid), addresses.to_text(ip)
        self._journal.emit("host-found", f"{address} is at {name}", ip=address, at=name)
        self._install(ip, self._compiled.fabric.names, host_slots(ip, known.place, [known.place.dpid]) if known else [])
        self._events.publish(HostLocated(ip, place.dpid))
        self._end_search(ip)

    def find(self, ip: int, then: Callable[[], None], asker: End | None = None) -> None:
        """Call `then` once the host is known and can be reached, or has been looked for in vain."""
        if ip in self.known:
            return self._installer.when_in(owner(ip), then)
        search = self._searches.get(ip)
        if (
            search is None
            and addresses.is_unicast(ip)
            and (asker is None or self._searching[asker] < _SEARCHES_PER_PORT)
        ):
            search = self._searches[ip] = _Search(self._clock.uptime + SEARCH_TIME, asker)
            self._searching[asker] += 1
            self.ask(ip, self._links.edge_ports(self._links.switches))
        if search is None or len(search.waiters) >= _WAITERS_PER_SEARCH:
            return then()
        return search.waiters.append(then)

    def ask(self, ip: int, ends: Iterable[End]) -> None:
        probe = frames.arp_probe(ip)
        for end in ends:
            self._installer.send_frame(*end, probe)

    def check(self, ip: int, timeout: float) -> None:
        """Ask a known host whether it is still there."""
        end = self.known[ip].place[:2]
        self._answers.expect(end, "arp-reply", timeout, partial(self.ask, ip, [end]), ip)
        self.ask(ip, [end])

    def is_silent(self, ip: int) -> bool:
        """Whether load cannot be why a known host's answer to `check` is missing."""
        return self._answers.is_silent(self.known[ip].place[:2], "arp-reply", ip)

    def switches_changed(self, before: Set[int]) -> None:
        """Give new switches the rules for every host, and take them from those that are gone."""
        now = self._compiled.fabric.names.keys()
        for ip, known in self.known.items() if now != before else ():
            self._install(ip, now - before, host_slots(ip, known.place, before - now))

    def set_pins(self, pins: dict[int, Pin]) -> None:
        self.pins = pins
        for ip, pin in pins.items():
            if (place := self.place(ip)) and not _allows(pin, place):
                self._forget(ip)

    def search_now(self) -> None:
        self._next_round = 0.0

    def tick(self) -> None:
        now = self._clock.uptime
        for ip in [ip for ip, search in self._searches.items() if search.ends <= now]:
            self._end_search(ip)
        for ip, claim in [item for item in self._claims.items() if item[1].granted <= now]:
            if self.is_silent(ip):
                self._grant(ip, claim.place)
        if now < self._next_round:
            return
        self._next_round = now + SEARCH_TIME
        for ip, pin in self.pins.items():
            if ip not in self.known:
                self.ask(ip, self._links.edge_ports(self._links.switches if pin.dpid is None else [pin.dpid]))
        for ip, end in self._missing.questions(now):
            self.ask(ip, [end])
        self._moves.expire(now)
        for ip, known in [item for item in self.known.items() if item[1].in_doubt or now - item[1].seen > SILENCE]:
            if known.place.dpid in self._compiled.fabric.names and not self._installer.mirror(known.place.dpid).ready:
                continue
            known.asked += 1
            if known.asked > _ASKS and self.is_silent(ip):
                self._forget(ip)
            else:
                self.check(ip, _ASKS * SEARCH_TIME)

    def _objection(self, ip: int, place: Place, known: Known | None) -> str | None:
        pin = self.pins.get(ip)
        if pin and not _allows(pin, place):
            return "that host belongs elsewhere"
        if known and known.place[:2] == place[:2]:
            return None
        if not pin and len(self._on_port.get(place[:2], ())) >= self._config.settings.max_hosts_per_port:
            return "the port has too many addresses"
        return None

    def _grant(self, ip: int, place: Place) -> None:
        self._claims.pop(ip, None)
        if self._links.is_edge(place[:2]) and not self._objection(ip, place, self.known.get(ip)):
            self._locate(ip, place)

    def _ignore(self, ip: int, place: Place, why: str) -> None:
        self._journal.emit("claim-ignored", f"{self._describe(place)} claims {addresses.to_text(ip)}, but {why}")

    def _describe(self, place: Place) -> str:
        return f"port {place.port} of {self._config.name_of(place.dpid)}"

    def _answer(self, at: End, question: frames.Arp) -> None:
        place = self.place(question.target_ip)
        # A host on the asker's own port hears the question itself.
        if place and place[:2] != at:
            answer = frames.Arp(False, place.mac, question.target_ip, question.sender_ip)
            self._installer.send_frame(*at, frames.arp(answer, question.sender_mac))

    def _end_search(self, ip: int) -> None:
        if search := self._searches.pop(ip, None):
            self._searching[search.asker] -= 1
            for waiter in search.waiters:
                self._installer.when_in(owner(ip), waiter)

    def _install(self, ip: int, dpids: Collection[int], dropped: list[Slot]) -> None:
        known = self.known[ip]

        def confirmed() -> None:
            known.installed = self._clock.uptime

        stages = host_stages(self._compiled.fabric, ip, known.place, dpids)
        self._installer.amend(owner(ip), stages, dropped, confirmed, after=[TREES])

    def _has_declared_host(self, end: End) -> bool:
        return any(ip in self.pins and self.pins[ip].dpid == end[0] for ip in self._on_port.get(end, ()))

    def _port_opened(self, event: PortOpened) -> None:
        self._missing.port_opened(event.end, self._clock.uptime)
        for ip in self._on_port.get(event.end, ()):
            self.known[ip].in_doubt = True

    def _vacate(self, event: PortVacated) -> None:
        for ip in list(self._on_port.get(event.end, ())):
            self._forget(ip)

    def _forget(self, ip: int) -> None:
        place, claim = self.known.pop(ip).place, self._claims.get(ip)
        self._leave_port(ip, place)
        self._store.put("host", ip, None)
        self._installer.amend(owner(ip), [], host_slots(ip, place, self._compiled.fabric.names))
        self._events.publish(HostLocated(ip, None))
        self._missing.lost(ip, self._clock.uptime)
        if claim:
            self._grant(ip, claim.place)

    def _leave_port(self, ip: int, place: Place) -> None:
        self._on_port[place[:2]].remove(ip)
        self._claims.pop(ip, None)
        self._answers.stop_expecting(place[:2], "arp-reply", ip)


def _allows(pin: Pin, place: Place) -> bool:
    return not pin.firm or (pin.dpid in (None, place.dpid) and pin.port in (None, place.port))
