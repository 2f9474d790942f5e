"""What the hosts of a lab say and hear, beyond numbered traffic."""

import json
import socket
from contextlib import ExitStack, contextmanager, suppress

from rinp.lab.vlans import receive_tagged, tagged_socket
from tests.live.support import arp_request


def hosts(lab):
    return [host.name for host in lab.net.hosts]


def ip(lab, host, command):
    return lab.run(host, "ip", *command.split(), "dev", lab.interface(host))


def add_loopback_address(lab, host, address):
    """Without `nodad`, a new IPv6 address is tentative for a moment even there, and cannot be bound."""
    lab.run(host, "ip", "address", "add", address, "dev", "lo", *(["nodad"] if ":" in address else []))


def mac(lab, host):
    return bytes.fromhex(json.loads(ip(lab, host, "-json link show"))[0]["address"].replace(":", ""))


def wire(lab, host):
    with lab.namespace(host).entered():
        return tagged_socket(lab.interface(host))


@contextmanager
def listening(lab):
    """Gives a function that lists (host, VLAN, frame) for all that has reached the hosts so far."""
    frames = []

    def heard():
        for host, raw in wires.items():
            raw.setblocking(False)
            with suppress(BlockingIOError):
                for _ in range(10_000):
                    frames.append((host, *receive_tagged(raw)))
        return frames

    with ExitStack() as stack:
        wires = {host: stack.enter_context(wire(lab, host)) for host in hosts(lab)}
        yield heard


def send_icmpv6(lab, host, group, message):
    with lab.socket(host, socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6) as raw:
        raw.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, lab.interface(host).encode())
        raw.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 255)
        raw.sendto(message, (group, 0))


def announce(lab, host, address):
    """As keepalived does: five gratuitous ARPs, or five neighbour advertisements that override."""
    own = mac(lab, host)
    with wire(lab, host) as raw:
        for _ in range(5):
            if ":" in address:
                target = socket.inet_pton(socket.AF_INET6, address)
                send_icmpv6(lab, host, "ff02::1", bytes([136, 0, 0, 0, 0x20, 0, 0, 0]) + target + bytes([2, 1]) + own)
            else:
                raw.send(arp_request(own, address, address))


@contextmanager
def dnsmasq(lab, host, *flags):
    alone = ["--no-daemon", "--conf-file=/dev/null", "--port=0", "--leasefile-ro", f"--interface={lab.interface(host)}"]
    server = lab.spawn(host, ["dnsmasq", *alone, *flags])
    try:
        yield
    finally:
        server.kill()
        server.wait()
