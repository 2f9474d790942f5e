"""The controller's part in ARP and neighbour discovery: it judges claims, and answers compute hosts."""

from collections.abc import Callable
from functools import partial

from rinp.control.base import frames, neighbours
from rinp.control.base.neighbours import CONTROLLER_IP, Message
from rinp.control.discovery.edges import Edges
from rinp.control.discovery.hosts import Hosts, owner
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.switches.installer import Installer
from rinp.model import addresses
from rinp.model.addresses import V6
from rinp.pipeline.fabric import Place
from rinp.pipeline.macs import CONTROLLER_MAC, GROUP_BIT
from rinp.pipeline.punts import CHECKERS
from rinp.pipeline.selector import key_of
from rinp.pipeline.trace import End


class Resolution:
    """`is_steered` says whether packets for an address may be sent through a function."""

    def __init__(
        self,
        journal: Journal,
        config: Config,
        compiled: Compiled,
        installer: Installer,
        edges: Edges,
        hosts: Hosts,
        is_steered: Callable[[int], bool],
    ) -> None:
        self._journal, self._compiled, self._installer = journal, compiled, installer
        self._config, self._edges, self._hosts, self._is_steered = config, edges, hosts, is_steered

    def heard(self, at: End, frame: bytes) -> None:
        """A message that the switch has not forwarded."""
        message, ethernet = neighbours.parse(frame), frames.header(frame)
        if message is None:
            self._journal.dropped("malformed")
        elif CONTROLLER_MAC not in (ethernet.src, message.sender_mac):
            self._edges.when_known(at, partial(self._judge, at, frame, message, ethernet))

    def copied(self, at: End, frame: bytes) -> None:
        """A frame that the switch has forwarded: from an unknown station, or a compute host's request."""
        ethernet = frames.header(frame)
        self._hosts.stations.heard(ethernet.vlan, Place(*at, ethernet.src))
        if at in self._compiled.fabric.compute_ports and frames.kind_of(frame) == "arp":
            message = neighbours.parse(frame)
            if message and message.is_request:
                self._answer(at, message)

    def correct(self, asker: Place, asker_ip: int, ip: int) -> None:
        """A compute host sends to the controller's MAC address, for an address whose owner is known by now."""
        if place := self._hosts.place(ip):
            self._installer.send_frame(*asker[:2], neighbours.frame(Message(False, place.mac, ip, asker_ip), asker.mac))

    def _judge(self, at: End, frame: bytes, message: Message, ethernet: frames.Header) -> None:
        key, place = key_of(message.sender_ip, message.vlan), Place(*at, message.sender_mac)
        self._hosts.stations.heard(ethernet.vlan, Place(*at, ethernet.src))
        services = self._config.services
        if message.sender_ip in services:  # Several hosts have it, so it is no one's.
            may_pass = False
        elif place.mac & GROUP_BIT:  # A cluster's address, which frames reach by flooding.
            may_pass = key not in self._hosts.known and key not in self._hosts.pins
        else:
            may_pass = self._hosts.claim(key, place, announced=message.is_announcement)
        known = self._hosts.known.get(key)
        if known and known.is_unannounced and known.place == place and not message.is_request:
            known.is_unannounced = False
            announcement = message._replace(is_request=True, target_ip=message.sender_ip)
            self._installer.when_in(owner(key), partial(self._installer.forward, at, neighbours.frame(announcement)))
        is_ours = message.target_ip == CONTROLLER_IP or message.target_ip in services
        if message.is_request and (is_ours or at in self._compiled.fabric.compute_ports):
            self._answer(at, message)
        if may_pass and ethernet.dst != CONTROLLER_MAC and not is_ours:
            self._installer.when_in(owner(key), partial(self._installer.forward, at, frame))

    def _answer(self, at: End, request: Message) -> None:
        """A compute host must resolve every destination, but is in no VLAN and need not have a router."""
        wanted, place = request.target_ip, self._hosts.place(request.target_ip)
        if request.is_announcement or not addresses.is_unicast(request.sender_ip):
            return
        services = self._config.services
        if wanted in services or wanted in CHECKERS.values():
            mac: int | None = CONTROLLER_MAC
        elif place and request.sender_ip in services:
            mac = place.mac
        elif place:
            # The owner answers too, but in IPv4 it may not if it has no route to the compute host.
            mac = None if wanted >= V6 or place[:2] == at else place.mac
        else:
            mac = CONTROLLER_MAC if wanted == CONTROLLER_IP or self._is_steered(wanted) else None
        if mac:
            answer = Message(False, mac, wanted, request.sender_ip, request.vlan)
            self._installer.send_frame(*at, neighbours.frame(answer, request.sender_mac))
