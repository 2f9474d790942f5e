"""Looks for hosts that have lost their port. One that is plugged in elsewhere need not say so."""

from collections.abc import Iterator
from itertools import islice, product

from rinp.control.discovery.links import Links
from rinp.pipeline.trace import End

_REMEMBERED = 300.0
_NEW = 10.0
"""Seconds for which a port that has come up, or a host that has gone, gets most of the questions."""
_MOST_HOSTS = 4096
_ON_ALL_PORTS = 4
_MOST_ASKED = 2000


class MissingHosts:
    def __init__(self, links: Links) -> None:
        self._links = links
        self._hosts: dict[int, tuple[float, int]] = {}
        """When each was lost, and its MAC address."""
        self._new_ports: dict[End, float] = {}

    def lost(self, key: int, mac: int, now: float) -> None:
        if len(self._hosts) >= _MOST_HOSTS:
            del self._hosts[next(iter(self._hosts))]
        self._hosts[key] = now, mac

    def found(self, key: int) -> int | None:
        """Returns the MAC address that it had."""
        return self._hosts.pop(key)[1] if key in self._hosts else None

    def port_opened(self, end: End, now: float) -> None:
        self._new_ports[end] = now

    def questions(self, now: float) -> Iterator[tuple[int, End]]:
        """One round: every missing host on the ports that are new, and the last few to go on all ports."""
        self._hosts = {key: lost for key, lost in self._hosts.items() if now - lost[0] < _REMEMBERED}
        self._new_ports = {end: when for end, when in self._new_ports.items() if now - when < _NEW}
        newest_first = list(reversed(self._hosts))
        asked = product(newest_first, [end for end in self._new_ports if self._links.is_edge(end)])
        yield from islice(asked, _MOST_ASKED)
        if just_lost := [key for key in newest_first[:_ON_ALL_PORTS] if now - self._hosts[key][0] < _NEW]:
            others = [end for end in self._links.edge_ports(self._links.switches) if end not in self._new_ports]
            yield from islice(product(just_lost, others), _MOST_ASKED)
