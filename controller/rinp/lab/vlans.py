"""VLAN interfaces for the lab's hosts, on kernels with and without 802.1Q."""

import os
import select
import socket
import struct
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from rinp.lab.namespaces import Namespace
from rinp.lab.nodes import ipv6_setup
from rinp.lab.resizer import open_tap
from rinp.lab.system import LabError, run

_EVERY_PROTOCOL, _SOL_PACKET, _PACKET_AUXDATA, _SO_RCVBUFFORCE = 0x0003, 263, 8, 33
_AUXDATA = struct.Struct("I12xH2x")  # Of struct tpacket_auxdata, the status and the tag.
_HAS_TAG = 0x10


def tagged_socket(interface: str) -> socket.socket:
    """A socket for `receive_tagged`, in the namespace of the calling thread."""
    wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    wire.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
    wire.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 1 << 22)
    wire.bind((interface, _EVERY_PROTOCOL))
    return wire


def receive_tagged(wire: socket.socket) -> tuple[int | None, bytes]:
    """The VLAN of the next frame that comes in, and the frame without its tag, which the kernel has taken out."""
    while True:
        frame, [(_, _, details)], _, (_, _, direction, *_) = wire.recvmsg(65536, socket.CMSG_SPACE(_AUXDATA.size))
        if direction != socket.PACKET_OUTGOING:
            status, tag = _AUXDATA.unpack(details)
            return tag & 0xFFF if status & _HAS_TAG else None, frame


@contextmanager
def vlan_interface(outer: Namespace, inner: Namespace, name: str, vlan: int, ip: str) -> Iterator[None]:
    """Give `inner` an interface whose frames pass through the one of the same name in `outer`, tagged."""
    with ExitStack() as stack:
        with outer.entered():
            wire = stack.enter_context(tagged_socket(name))
            try:
                # Older kernels refuse a name that is taken in `outer`.
                run(*f"ip link add link {name} name tagged netns {inner.path} type vlan id {vlan}".split())
            except LabError:
                stack.enter_context(_relayed(wire, inner, "tagged", vlan))
            else:
                wire.close()
        ipv4 = [
            f"ip link set tagged name {name} up",
            f"ip address add {ip}/32 dev {name}",
            f"ip route add default dev {name}",
        ]
        with inner.entered():
            run("sh", "-ec", "; ".join([*ipv4, *ipv6_setup(name, ip)]))
        yield


@contextmanager
def _relayed(wire: socket.socket, inner: Namespace, name: str, vlan: int) -> Iterator[None]:
    """A tap in place of an 802.1Q interface, and a thread that adds and removes the tag."""
    tag = struct.pack("!HH", 0x8100, vlan)

    def relay() -> None:
        while woken.fileno() not in (ready := select.select([tap, wire.fileno(), woken.fileno()], [], [])[0]):
            with suppress(OSError):  # A frame is lost while either interface is down.
                if tap in ready:
                    frame = os.read(tap, 65536)
                    wire.send(frame[:12] + tag + frame[12:])
                if wire.fileno() in ready:
                    found, frame = receive_tagged(wire)
                    if found == vlan:
                        os.write(tap, frame)

    with ExitStack() as stack:
        with inner.entered():
            tap = open_tap(name)
            stack.callback(os.close, tap)
            run("ip", "link", "set", name, "address", wire.getsockname()[4].hex(":"))
        wire.setblocking(False)
        woken, waker = map(stack.enter_context, socket.socketpair())
        thread = threading.Thread(target=relay, daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(waker.close)
        yield
