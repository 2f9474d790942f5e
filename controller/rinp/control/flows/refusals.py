"""Flows that were turned away, and the rules that keep their packets from the controller for a while."""

from collections import deque
from typing import NamedTuple

from rinp.control.base.clock import Clock
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.switches.installer import Installer
from rinp.model import addresses
from rinp.model.traffic import TrafficClass
from rinp.online import Refusal
from rinp.pipeline.selector import Selector
from rinp.pipeline.steering import refusal_rule

REFUSALS_KEPT = 1000

_MOST_BLOCKED = 10_000


class Refused(NamedTuple):
    """A flow that was turned away."""

    time: float
    selector: Selector
    name: str | None
    """Of its class; None for a reservation."""
    source: str | None
    target: str | None
    rate: float
    refusal: Refusal


class Refusals:
    def __init__(self, clock: Clock, journal: Journal, config: Config, installer: Installer) -> None:
        self._clock, self._journal, self._config, self._installer = clock, journal, config, installer
        self.latest: deque[Refused] = deque(maxlen=REFUSALS_KEPT)
        self.blocked: dict[tuple[int, Selector], float] = {}
        """Until when each switch drops each refused 5-tuple."""

    def record(self, refused: Refused) -> None:
        self.latest.append(refused)
        cause, detail = refused.refusal.cause, refused.refusal.detail
        self._journal.emit("flow-refused", f"{refused.selector} is refused: {detail}", cause=cause)

    def turn_away(
        self,
        dpid: int,
        packet: Selector,
        traffic: TrafficClass | None,
        refusal: Refusal,
        ends: tuple[str, str] | None = None,
    ) -> None:
        seconds = self._config.settings.refusal_timeout
        source, target = ends or (self._config.name_of(dpid), None)
        name, rate = (traffic.name, traffic.rate) if traffic else (None, 0.0)
        self.record(Refused(self._clock.now(), packet, name, source, target, rate, refusal))
        if len(self.blocked) < _MOST_BLOCKED and (channel := self._installer.channel(dpid)):
            self.blocked[dpid, packet] = self._clock.uptime + seconds
            channel.apply(refusal_rule(packet, seconds, packet.dst in self._config.services))

    def tick(self) -> None:
        for key in [key for key, until in self.blocked.items() if until <= self._clock.uptime]:
            del self.blocked[key]


def no_host(ip: int) -> str:
    return f"no host answers for {addresses.to_text(ip)}"
