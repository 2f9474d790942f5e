"""Traffic whose fate can be checked: numbered UDP datagrams, and TCP that is echoed and compared."""

import os
import socket
import struct
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from itertools import count as numbers
from itertools import groupby
from typing import Protocol

from rinp.lab.system import LabError, wait_for

_HEADER = struct.Struct("!II")  # The stream, and the datagram's number in it.
_SO_RCVBUFFORCE = 33
LONGEST_STREAM = 3600.0
"""Seconds after which a stream that nobody stops ends by itself."""
_LONGEST_BACKLOG = 0.1
"""Seconds of a stream that are sent at once after its thread was kept waiting. More overflows a userspace switch."""


class Hosts(Protocol):
    def address(self, host: str, *, ipv6: bool = False) -> str: ...

    def on_vlan(self, host: str, vlan: int) -> str: ...

    def socket(self, host: str, family: int, kind: int, protocol: int = 0) -> socket.socket: ...


@dataclass(frozen=True)
class Tally:
    """What became of a stream."""

    sent: int
    received: int
    """Different datagrams that arrived."""
    duplicates: int
    bytes_sent: int
    bytes_received: int
    outage: float
    """Seconds of traffic in the longest run of lost datagrams."""
    first_latency: float | None
    """Seconds that the first datagram took, if it arrived."""

    @property
    def lost(self) -> int:
        return self.sent - self.received


class Stream:
    """Numbered datagrams at a steady pace, sent from its sockets in turn. As a context manager, it stops on leaving."""

    def __init__(self, key: int, sockets: list[socket.socket], to: tuple[str, int], size: int, interval: float) -> None:
        self.source_ports: list[int] = [sender.getsockname()[1] for sender in sockets]
        self._key, self._sockets, self._to, self._size, self._interval = key, sockets, to, size, interval
        self._sent_at: list[float] = []
        self._arrivals: list[tuple[int, int, float]] = []
        self._stopping = threading.Event()
        self._newest = -1

    def __enter__(self) -> "Stream":
        return self

    def __exit__(self, *_: object) -> None:
        self._halt()

    @property
    def received(self) -> int:
        """Datagrams that have arrived so far."""
        return len(self._arrivals)

    def wait_until_flowing(self, datagrams: int = 1, timeout: float = 15.0) -> None:
        """Wait for the arrival of a datagram that is at least this many beyond those sent so far."""
        awaited = len(self._sent_at) + datagrams - 1
        wait_for(lambda: self._newest >= awaited, f"datagrams to reach {self._to[0]}:{self._to[1]}", timeout)

    def wait_until_sent(self, datagrams: int) -> None:
        """Wait until this many more have been sent, whether or not they arrive."""
        awaited = len(self._sent_at) + datagrams
        wait_for(lambda: len(self._sent_at) >= awaited, "datagrams to be sent", 15 + datagrams * self._interval)

    def finish(self, patience: float = 2.0) -> Tally:
        """Let a stream with a count send it all, then stop."""
        self._thread.join()
        return self.stop(patience)

    def stop(self, patience: float = 2.0) -> Tally:
        """Stop sending, and give the datagrams that are under way `patience` seconds to arrive."""
        self._halt()
        sent = len(self._sent_at)
        with suppress(LabError):
            wait_for(lambda: len(self._arrivals) >= sent, "the last datagrams", patience)
        arrivals = list(self._arrivals)
        seen = Counter(number for number, _, _ in arrivals)
        gaps = [sum(1 for _ in run) for arrived, run in groupby(range(sent), seen.__contains__) if not arrived]
        return Tally(
            sent=sent,
            received=len(seen),
            duplicates=len(arrivals) - len(seen),
            bytes_sent=sent * self._size,
            bytes_received=sum(size for _, size, _ in arrivals),
            outage=max(gaps, default=0) * self._interval,
            first_latency=next((at - self._sent_at[0] for number, _, at in arrivals if number == 0), None),
        )

    def _start(self, count: int) -> None:
        self._thread = threading.Thread(target=self._send, args=[count], daemon=True)
        self._thread.start()

    def _send(self, count: int) -> None:
        due = time.monotonic()
        for number in range(count):
            if self._stopping.wait(due - time.monotonic()):
                return
            due = max(due, time.monotonic() - _LONGEST_BACKLOG) + self._interval
            payload = _HEADER.pack(self._key, number).ljust(self._size, b".")
            self._sent_at.append(time.monotonic())
            with suppress(OSError):  # A datagram that the host cannot send is lost like any other.
                self._sockets[number % len(self._sockets)].sendto(payload, self._to)

    def _arrive(self, number: int, size: int) -> None:
        self._arrivals.append((number, size, time.monotonic()))
        self._newest = max(self._newest, number)

    def _halt(self) -> None:
        self._stopping.set()
        self._thread.join()
        for sender in self._sockets:
            sender.close()


class Connection:
    """A TCP connection to an echo server. As a context manager, it closes on leaving."""

    def __init__(self, client: socket.socket) -> None:
        self._client = client
        self.source_port: int = client.getsockname()[1]

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def echo(self, size: int) -> bool:
        """Send random bytes, and tell whether the same came back. Raises TimeoutError if the connection stalls."""
        data, returned = os.urandom(size), bytearray()
        sender = _in_background(lambda: self._client.sendall(data))
        while len(returned) < size and (chunk := self._client.recv(1 << 16)):
            returned += chunk
        sender.join()
        return returned == data


def _in_background(work: Callable[[], None]) -> threading.Thread:
    def until_closed() -> None:
        with suppress(OSError):
            work()

    thread = threading.Thread(target=until_closed, daemon=True)
    thread.start()
    return thread


class Traffic:
    """Sends between the hosts of a lab. A receiver or echo server starts when it is first needed, and stays.

    With `vlan`, both hosts tag their frames. `address` is one that the target holds beside its usual ones.
    """

    def __init__(self, hosts: Hosts) -> None:
        self._hosts = hosts
        self._streams: dict[tuple[str, int], Stream] = {}
        """By target and key, so that a datagram which reaches another host does not count."""
        self._keys = numbers()
        self._served: set[tuple[str, int, int, int]] = set()
        self._cleanup = ExitStack()

    def __enter__(self) -> "Traffic":
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def stream(
        self,
        source: str,
        target: str,
        port: int,
        *,
        count: int | None = None,
        interval: float = 0.002,
        size: int = 200,
        flows: int = 1,
        ipv6: bool = False,
        vlan: int | None = None,
        address: str | None = None,
    ) -> Stream:
        """Start sending `count` datagrams, or until stopped, spread over `flows` source ports."""
        source, target, family, address = self._ends(source, target, ipv6, vlan, address)
        self._serve(target, family, socket.SOCK_DGRAM, port, partial(self._receive, target))
        senders = [self._hosts.socket(source, family, socket.SOCK_DGRAM) for _ in range(flows)]
        for sender in senders:
            sender.bind(("", 0))
        key = next(self._keys)
        stream = self._streams[target, key] = Stream(key, senders, (address, port), size, interval)
        stream._start(count or int(LONGEST_STREAM / interval))
        return self._cleanup.enter_context(stream)

    def connect(
        self,
        source: str,
        target: str,
        port: int,
        timeout: float = 15.0,
        *,
        ipv6: bool = False,
        vlan: int | None = None,
        address: str | None = None,
    ) -> Connection:
        """Open a TCP connection. Raises TimeoutError if the network drops it."""
        source, target, family, address = self._ends(source, target, ipv6, vlan, address)
        self._serve(target, family, socket.SOCK_STREAM, port, self._accept)
        client = self._cleanup.enter_context(self._hosts.socket(source, family, socket.SOCK_STREAM))
        client.settimeout(timeout)
        try:
            client.connect((address, port))
        except OSError:
            client.close()  # Or it would go on sending.
            raise
        return Connection(client)

    def _ends(
        self, source: str, target: str, ipv6: bool, vlan: int | None, address: str | None
    ) -> tuple[str, str, int, str]:
        if vlan is not None:
            source, target = self._hosts.on_vlan(source, vlan), self._hosts.on_vlan(target, vlan)
        address = address or self._hosts.address(target, ipv6=ipv6)
        return source, target, socket.AF_INET6 if ":" in address else socket.AF_INET, address

    def _serve(self, host: str, family: int, kind: int, port: int, serve: Callable[[socket.socket], None]) -> None:
        if (host, family, kind, port) not in self._served:
            server = self._hosts.socket(host, family, kind)
            self._cleanup.callback(_close, server)
            if family == socket.AF_INET6:
                server.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
            server.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 1 << 22)
            server.bind(("", port))
            if kind == socket.SOCK_STREAM:
                server.listen(1024)
            _in_background(lambda: serve(server))
            self._served.add((host, family, kind, port))

    def _receive(self, host: str, server: socket.socket) -> None:
        while True:
            payload = server.recv(65536)
            if len(payload) >= _HEADER.size:
                key, number = _HEADER.unpack_from(payload)
                if stream := self._streams.get((host, key)):
                    stream._arrive(number, len(payload))

    def _accept(self, server: socket.socket) -> None:
        while True:
            peer, _ = server.accept()
            self._cleanup.callback(_close, peer)
            _in_background(partial(_echo, peer))


def _echo(peer: socket.socket) -> None:
    with peer:
        while data := peer.recv(1 << 16):
            peer.sendall(data)


def _close(server: socket.socket) -> None:
    with server, suppress(OSError):
        server.shutdown(socket.SHUT_RDWR)  # Closing alone would not wake the thread that reads it.
