"""Agents on the simulated network."""

from ipaddress import IPv4Address

from rinp.agent.protocol import INTERVAL, Announcement, Message, Report, pack, sign, unpack
from rinp.control.base import frames
from rinp.pipeline.macs import BROADCAST
from rinp.pipeline.punts import AGENT
from tests.control.network import SECRET


def frame(machine, message, body=b""):
    return frames.ethernet(BROADCAST, machine.mac, AGENT, pack(message, body))


def announce(network, name, secret=SECRET):
    """One round up to the report. Returns a function that makes the frame for that."""
    machine = network.machines[name]
    mac = machine.mac.to_bytes(6, "big")
    network.say(machine, frame(machine, Message.HELLO))
    network.exchange()
    _, challenge = unpack([each for each in machine.heard if each[12:14] == b"\x88\xb5"][-1][frames.ETHERNET :])
    offer = Announcement(name=name, ip=str(IPv4Address(machine.ip)), capacity=20)
    network.say(machine, frame(machine, Message.ANNOUNCE, sign(SECRET, challenge, mac, offer)))
    network.exchange()
    return lambda report: frame(machine, Message.REPORT, sign(secret, challenge, mac, report))


def report(network, seconds, **loads):
    """Run while these hosts' agents report. A load is a number or a Report; None is an agent of release 0.1."""
    for _ in range(seconds):
        for name, load in loads.items():
            signed = announce(network, name)
            if load is not None:
                network.say(network.machines[name], signed(load if isinstance(load, Report) else Report(load=load)))
        network.run(INTERVAL)
