"""Whether an inline appliance is in its place, and passes probes."""

from collections.abc import Callable, Iterable
from functools import partial

from rinp.control.discovery.answers import Answers
from rinp.control.discovery.links import Links
from rinp.model import addresses
from rinp.pipeline.fabric import Place
from rinp.pipeline.inline import Crossing, crossings

PROBE_ADDRESS = addresses.parse("198.18.0.1")
"""The source and destination of its probes, from the range for testing network devices."""


class InlineHealth:
    """A firewall may let probes through one way only, or not at all. So a way counts once a probe has come through."""

    def __init__(self, links: Links, answers: Answers, dpid: int | None, ports: tuple[int, int]) -> None:
        self._links, self._answers, self.dpid, self.ports = links, answers, dpid, ports
        self.missed: dict[int, int] = {}
        """For each port at which a probe has come out, how many have been sent since."""

    @property
    def place(self) -> Place | None:
        """Its first port, once both are closed."""
        dpid, links = self.dpid, self._links
        if dpid is None or dpid not in links.switches or not links.switches[dpid].present:
            return None
        if not all(links.is_closed((dpid, port)) and not links.is_trunk((dpid, port)) for port in self.ports):
            return None
        return Place(dpid, self.ports[0], crossings(self.ports)[0].dst)

    def port_fault(self) -> str | None:
        if self.dpid is None or (switch := self._links.switches.get(self.dpid)) is None or not switch.present:
            return None
        for number in self.ports:
            if number not in switch.ports:
                return f"its switch has no port {number}"
            if not switch.ports[number].up:
                return f"its port {number} is down"
            if self._links.is_trunk((self.dpid, number)):
                return f"its port {number} leads to another switch"
        return None

    def restore(self, exits: Iterable[int], missed: int) -> None:
        self.missed = {port: missed for port in exits if port in self.ports}

    def probe(self, dpid: int, most_missed: int, timeout: float, send: Callable[[Crossing], None]) -> None:
        for way in crossings(self.ports):
            if (missed := self.missed.get(way.exit)) is not None:
                self.missed[way.exit] += missed != most_missed or self._answers.is_silent((dpid, way.exit), "probe")
                self._answers.expect((dpid, way.exit), "probe", timeout, partial(send, way))
            send(way)
