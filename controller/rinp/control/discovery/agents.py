"""The controller's side of the agents' protocol."""

import struct
from dataclasses import dataclass
from typing import Any

from rinp.agent.protocol import INTERVAL, Announcement, Message, Report, pack, unpack, verify, verify_report
from rinp.control.base import frames
from rinp.control.base.clock import Clock
from rinp.control.base.events import Events, TopologyChanged
from rinp.control.base.signer import Signer
from rinp.control.discovery.answers import Answers
from rinp.control.discovery.hosts import Hosts
from rinp.control.discovery.links import RESTART_GRACE, Links
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.state.store import Store
from rinp.control.switches.installer import Installer
from rinp.model import addresses
from rinp.pipeline.fabric import Place
from rinp.pipeline.macs import CONTROLLER_MAC
from rinp.pipeline.punts import AGENT
from rinp.pipeline.trace import End

SILENCE = 5 * INTERVAL
"""Seconds after which an agent that has stopped announcing is taken to have withdrawn."""
FORGET = 600.0

_CHALLENGE_LIFETIME = 2.0
_TIME = struct.Struct("!d")


@dataclass(slots=True)
class Agent:
    offer: Announcement
    place: Place
    expires: float
    challenged: float = 0.0
    """The time of the last challenge that it answered: no earlier one counts."""
    report: Report | None = None
    reported: float = 0.0
    """The uptime of that report. Before the first, that from which one is due."""
    awaited: bytes = b""
    """The challenge that its next report must be signed with. Each is good for one."""

    def record(self) -> dict[str, Any]:
        return {"offer": self.offer.model_dump(mode="json"), "place": self.place}


class Agents:
    """The compute hosts that have announced themselves. With no secret, there are none."""

    def __init__(
        self,
        clock: Clock,
        events: Events,
        signer: Signer,
        store: Store,
        journal: Journal,
        config: Config,
        installer: Installer,
        answers: Answers,
        links: Links,
        hosts: Hosts,
        secret: bytes,
    ) -> None:
        self._clock, self._events, self._signer, self._store = clock, events, signer, store
        self._journal, self._config, self._installer = journal, config, installer
        self._answers, self._links, self._hosts, self._secret = answers, links, hosts, secret
        self.announced: dict[str, Agent] = {}

    def restore(self) -> None:
        self.announced.clear()
        for name, record in self._store.load("agent").items():
            offer = Announcement.model_validate(record["offer"])
            self.announced[name] = Agent(offer, Place(*record["place"]), RESTART_GRACE, reported=RESTART_GRACE)

    def heard(self, at: End, frame: bytes) -> None:
        message, body = unpack(frame[frames.ETHERNET :])
        place = Place(*at, frames.header(frame).src)
        if not message:  # Some other protocol's use of this ethertype.
            return
        if not self._secret:
            self._ignore(place, "the controller has no RINP_SECRET")
        elif not self._links.is_edge(at):
            self._journal.dropped("malformed")
        elif message == Message.HELLO:
            self._reply(place, Message.CHALLENGE, self._signer.sign(_purpose(at), _TIME.pack(self._clock.now())))
        elif message == Message.REPORT and (report := verify_report(self._secret, body, frame[6:12])):
            self._reported(place, *report)
        elif message != Message.ANNOUNCE:
            self._journal.dropped("malformed")
        elif signed := verify(self._secret, body, frame[6:12]):
            self._announced(place, *signed)
        else:
            self._ignore(place, "it is not signed with the secret")

    def has_stopped(self, name: str) -> bool:
        agent = self.announced.get(name)
        return agent is None or (
            agent.expires < self._installer.mirror(agent.place.dpid).caught_up
            and self._answers.is_silent(agent.place[:2], "agent")
        )

    def tick(self) -> None:
        for name in [name for name, agent in self.announced.items() if agent.expires + FORGET < self._clock.uptime]:
            self._forget(name)

    def _announced(self, place: Place, challenge: bytes, offer: Announcement) -> None:
        previous = self.announced.get(offer.name)
        stamp = self._signer.verify(_purpose(place[:2]), challenge)
        issued = _TIME.unpack(stamp)[0] if stamp else 0.0
        if (
            not stamp
            or self._clock.now() - issued > _CHALLENGE_LIFETIME + self._installer.mirror(place.dpid).lag
            or (previous and issued <= previous.challenged)
        ):
            return self._ignore(place, "it is a replay")
        if previous and previous.place[:2] != place[:2] and previous.expires > self._clock.uptime:
            return self._ignore(place, f"another agent is called {offer.name}")
        declared = self._config.compute.get(offer.name)
        if declared and declared.ports:
            return self._ignore(place, f"the scenario has {offer.name} as an inline appliance")
        if declared and declared.ip not in (None, offer.ip):
            return self._ignore(place, f"the scenario gives {offer.name} the address {declared.ip}")
        now = self._clock.uptime
        agent = self.announced[offer.name] = Agent(offer, place, now + SILENCE, issued, None, now, challenge)
        if previous and previous.expires > now:
            agent.report, agent.reported = previous.report, min(previous.reported, now)
        self._answers.stop_expecting(place[:2], "agent")
        self._answers.expect(place[:2], "agent", SILENCE, period=INTERVAL)
        if previous is None or (previous.offer, previous.place) != (offer, place):
            for name in [name for name, other in self.announced.items() if other.offer.ip == offer.ip]:
                if name != offer.name:
                    self._forget(name)
            self._store.put("agent", offer.name, agent.record())
            self._events.publish(TopologyChanged(f"the agent {offer.name} announced itself"))
        self._hosts.claim(addresses.parse(offer.ip), place, proven=True)
        return self._reply(place, Message.ACCEPTED)

    def _reported(self, place: Place, challenge: bytes, report: Report) -> None:
        for agent in self.announced.values():
            if agent.awaited == challenge and agent.place == place:
                agent.report, agent.reported, agent.awaited = report, self._clock.uptime, b""
                return
        self._journal.dropped("stray-report")

    def _forget(self, name: str) -> None:
        del self.announced[name]
        self._store.put("agent", name, None)
        self._events.publish(TopologyChanged(f"the agent {name} was forgotten"))

    def _reply(self, place: Place, message: Message, body: bytes = b"") -> None:
        frame = frames.ethernet(place.mac, CONTROLLER_MAC, AGENT, pack(message, body))
        self._installer.send_frame(place.dpid, place.port, frame)

    def _ignore(self, place: Place, why: str) -> None:
        where = f"port {place.port} of {self._config.name_of(place.dpid)}"
        self._journal.emit("claim-ignored", f"an announcement on {where} is ignored: {why}")


def _purpose(at: End) -> bytes:
    return f"agent {at[0]} {at[1]}".encode()
