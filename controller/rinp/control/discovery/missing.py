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
        self._hosts: dict[int, float] = {}
        self._new_ports: dict[End, float] = {}

    def lost(self, ip: int, now: float) -> None:
        if len(self._hosts) >= _MOST_HOSTS:
            del self._hosts[next(iter(self._hosts))]
        self._hosts[ip] = now

    def found(self, ip: int) -> None:
        self._hosts.pop(ip, None)

    def port_opened(self, end: End, now: float) -> None:
        self._new_ports[end] = now

    def questions(self, now: float) -> Iterator[tuple[int, End]]:
        """One round: every missing host on the ports that are new, and the last few to go on all ports."""
        self._hosts = {ip: when for ip, when in self._hosts.items() if now - when < _REMEMBERED}
        self._new_ports = {end: when for end, when in self._new_ports.items() if now - when < _NEW}
        newest_first = list(reversed(self._hosts))
        asked = product(newest_first, [end for end in self._new_ports if self._links.is_edge(end)])
        yield from islice(asked, _MOST_ASKED)
        if just_lost := [ip for ip in newest_first[:_ON_ALL_PORTS] if now - self._hosts[ip] < _NEW]:
            others = [end for end in self._links.edge_ports(self._links.switches) if end not in self._new_ports]
            yield from islice(product(just_lost, others), _MOST_ASKED)
