"""A firewall's resets and ICMP errors reach the sender at once."""

import re
import socket
from pathlib import Path

import pytest

from rinp.lab import Lab
from rinp.model.scenario import Scenario
from tests.live.support import network

pytestmark = pytest.mark.live

MANUAL = (Path(__file__).parents[2] / "docs" / "deployment.md").read_text()
WALL, SCAN = ({"function": name, "work": 1} for name in ("firewall", "inspect"))
CLASSES = {
    8001: {"chain": [WALL]},
    8002: {"chain": [WALL, SCAN]},
    8003: {"chain": [SCAN, WALL], "symmetric": True},
    8004: {"chain": [WALL, SCAN], "symmetric": True},
}
DEMAND = 8005


@pytest.fixture(scope="module")
def lab():
    def both(port, **fields):
        matches = {f"{each}{port}": {"protocol": each, "dst_port": port} for each in ("tcp", "udp")}
        return [fields | {"name": name, "match": match, "rate": 1} for name, match in matches.items()]

    classes = [each for port, fields in CLASSES.items() for each in both(port, **fields)]
    classes.append({"name": "ping", "match": {"protocol": "icmp"}, "rate": 1, "chain": [WALL]})
    demands = both(DEMAND, chain=[SCAN, WALL], **{"from": "w", "to": "e"})
    scenario = network("framing").model_dump(exclude_unset=True) | {"classes": classes, "demands": demands}
    with Lab(Scenario.model_validate(scenario)) as lab:
        [rules] = re.findall(r"### A firewall that answers.*?```nft\n(.*?)```", MANUAL, re.DOTALL)
        lab.run("wall", "nft", "-f", "-", stdin=rules)
        lab.run("wall", "sysctl", "-qw", "net.ipv4.icmp_ratelimit=0", "net.ipv6.icmp.ratelimit=0")
        yield lab


@pytest.mark.parametrize("vlan", [None, 10])
@pytest.mark.parametrize("family", [socket.AF_INET, socket.AF_INET6], ids=["IPv4", "IPv6"])
@pytest.mark.parametrize("port", [*CLASSES, DEMAND])
def test_the_sender_is_refused(lab, port, family, vlan):
    source, target = (lab.on_vlan(host, vlan) if vlan else host for host in "ab")
    address, scanned = (lab.address(target, ipv6=family == socket.AF_INET6), port), lab.counts("scan").functions
    with (
        lab.socket(target, family, socket.SOCK_STREAM) as server,
        lab.socket(source, family, socket.SOCK_STREAM) as client,
    ):
        server.bind(address)
        server.listen()
        client.settimeout(10)
        with pytest.raises(ConnectionRefusedError):
            client.connect(address)
    if port == 8003:
        assert lab.counts("scan").functions["inspect"] - scanned["inspect"] >= 2
    with (
        lab.socket(target, family, socket.SOCK_DGRAM) as server,
        lab.socket(source, family, socket.SOCK_DGRAM) as client,
    ):
        server.bind(address)
        client.settimeout(10)
        client.connect(address)
        client.send(b"refuse me")
        with pytest.raises(ConnectionRefusedError):
            client.recv(9)
