"""What hosts cannot do to the network."""

import random
import socket
import struct
import time
from collections import Counter

import pytest

from rinp.lab import Lab, wait_for
from tests.live.support import (
    arp_request,
    capture,
    compute,
    log,
    mac,
    metric,
    network,
    next_frame,
    reload,
    udp_packet,
    wire,
)

pytestmark = pytest.mark.live

ADMITTED, REFUSED, DROPPED = "rinp_admissions_total", "rinp_refusals_total", "rinp_edge_drops_total"
LLDP = b"\x88\xcc"
PACKET_IN_RATE, FLOOD_RATE, HOSTS_PER_PORT = 200, 100, 8


@pytest.fixture(scope="module")
def lab():
    with Lab(network("mesh")) as lab:
        reload(
            lab,
            packet_in_rate=PACKET_IN_RATE,
            flood_rate=FLOOD_RATE,
            max_hosts_per_port=HOSTS_PER_PORT,
            lldp_interval=0.5,
        )
        yield lab


def links(lab):
    return sorted((link["from"], link["to"], link["up"]) for link in lab.controller.get("topology")["links"])


def works(lab):
    """Whether a new flow gets through. It takes the same way into the controller as the frames sent before it."""
    return lab.traffic.stream("mallory", "bob", 5000, count=1).finish(patience=10).received == 1


def test_discovery_finds_each_link_and_host_once_and_no_ghosts(lab):
    assert links(lab) == sorted((arc.source, arc.target, True) for arc in lab.topo.link_ports)
    hosts = {(host["ip"], host["at"]) for host in lab.controller.get("topology")["hosts"]}
    computes = {(host.ip, host.at) for host in lab.scenario.compute}
    assert hosts - computes == {(host.ip, host.at) for host in lab.scenario.hosts}


def test_arp_for_an_absent_address_reaches_each_port_once(lab):
    absent = "10.0.0.222"
    assert works(lab)
    with wire(lab, "mallory") as raw, capture(lab) as sent:
        for _ in range(20):
            raw.send(arp_request(mac(lab, "mallory"), lab.address("mallory"), absent))
        assert lab.traffic.stream("alice", "bob", 9, count=300).finish().lost == 0
    asked = Counter((switch, port) for switch, port, frame in sent if frame[38:42] == socket.inet_aton(absent))
    assert set(asked.values()) == {20}
    assert len(asked) == len(lab.topo.host_ports) - 1 + len(lab.scenario.switches) - 1


def test_a_host_cannot_forge_or_replay_a_link(lab):
    before = links(lab)
    with wire(lab, "zoe") as far, wire(lab, "mallory") as raw:
        genuine = next_frame(far, lambda frame: frame[12:14] == LLDP)
        own = next_frame(raw, lambda frame: frame[12:14] == LLDP)
        as_ryu_sends_it = b"\x02\x16\x07dpid:0000000000000004\x04\x05\x02\x00\x00\x00\x01\x06\x02\x00\x78\x00\x00"
        for frame in [genuine, own, genuine[:14] + as_ryu_sends_it]:
            raw.send(frame)
        for position in range(14, len(genuine)):
            raw.send(genuine[:position] + bytes([genuine[position] ^ 1]) + genuine[position + 1 :])
        assert works(lab)
        assert lab.traffic.stream("mallory", "zoe", 9, count=100).finish().lost == 0
    assert links(lab) == before


def test_what_only_switches_may_send_is_dropped_and_counted_if_a_host_does(lab):
    with capture(lab) as sent:
        lab.traffic.stream("mallory", "bob", 9, count=1, size=333).finish()
    between_switches = next(frame for *_, frame in sent if b"." * 300 in frame)[:6]
    packet = b"\x08\x00" + udp_packet(lab.address("mallory"), lab.address("bob"), 1234, 5000, b"past the firewall")
    labelled = b"\x88\x47" + struct.pack("!I", int.from_bytes(between_switches[2:4], "big") << 12 | 0x140) + packet[2:]
    with capture(lab) as sent:
        for host in ["mallory", "gate"]:
            own = mac(lab, host)
            frames = {
                "labelled-by-host": mac(lab, "bob") + own + labelled,
                "group-source": mac(lab, "bob") + bytes([own[0] | 1]) + own[1:] + packet,
                "reserved-destination": between_switches + own + packet,
            }
            with wire(lab, host) as raw:
                for frame in frames.values():
                    raw.send(frame)
        wait_for(lambda: all(metric(lab, DROPPED, reason=reason) >= 2 for reason in frames), "the drops to be counted")
    assert not [frame for *_, frame in sent if b"past the firewall" in frame]


def test_a_host_cannot_take_the_address_of_a_compute_host(lab):
    with wire(lab, "mallory") as raw:
        for _ in range(3):
            raw.send(arp_request(mac(lab, "mallory"), lab.address("gate"), lab.address("gate")))
    before = lab.counts("gate").functions["firewall"]
    assert works(lab)
    assert lab.counts("gate").functions["firewall"] > before
    assert compute(lab, "gate")["at"] == "spur"


def test_malformed_packets_do_not_stop_the_controller(lab):
    chance = random.Random(1)
    start = mac(lab, "bob") + mac(lab, "mallory")
    samples = [
        start + b"\x08\x00" + udp_packet(lab.address("mallory"), lab.address("bob"), 1, 5000, b"x"),
        arp_request(mac(lab, "mallory"), lab.address("mallory"), lab.address("bob")),
        start + LLDP + chance.randbytes(60),
        start + b"\x88\xb5rnp1\x03\x00\x50" + chance.randbytes(80),
    ]
    with wire(lab, "mallory") as raw:
        for sample in samples:
            for _ in range(15):
                position = chance.randrange(14, len(sample))
                raw.send(sample[:position])
                raw.send(sample[:position] + chance.randbytes(1) + sample[position + 1 :])
    wait_for(lambda: works(lab), "a new flow to get through")
    assert "Traceback" not in log(lab)


def test_a_flood_of_flows_and_addresses_is_limited_and_harms_nobody_else(lab):
    start, flooder = mac(lab, "bob") + mac(lab, "h2"), lab.address("h2")
    falls, refused = log(lab).count("is down"), metric(lab, REFUSED)
    admitted = metric(lab, ADMITTED)
    with wire(lab, "h2") as raw:
        began = time.monotonic()
        others = lab.traffic.stream("alice", "bob", 5000, count=20, interval=0.12, flows=20)
        for number in range(6000):
            raw.send(start + b"\x08\x00" + udp_packet(flooder, lab.address("carol"), 1024 + number, 5006))
            raw.send(arp_request(struct.pack("!HI", 0x0266, number), f"10.1.{number >> 8}.{number & 255}", "10.2.0.1"))
            time.sleep(max(began + number / 2000 - time.monotonic(), 0))
        assert others.finish(patience=10).lost == 0
        seconds = time.monotonic() - began
    decided = metric(lab, REFUSED) - refused + metric(lab, ADMITTED) - admitted
    assert 20 < decided <= 20 + PACKET_IN_RATE * (seconds + 2)
    invented = [host for host in lab.controller.get("topology")["hosts"] if host["ip"].startswith("10.1.")]
    assert 0 < len(invented) <= HOSTS_PER_PORT
    assert log(lab).count("is down") == falls


def test_a_flood_of_broadcasts_is_limited_and_harms_nobody_else(lab):
    frame = b"\xff" * 6 + mac(lab, "h2") + b"\x90\x00" + b"flood".ljust(46)
    with wire(lab, "h2") as raw, capture(lab) as sent:
        began = time.monotonic()
        others = lab.traffic.stream("alice", "zoe", 9, count=100, interval=0.02)
        for number in range(4000):
            raw.send(frame)
            time.sleep(max(began + number / 2000 - time.monotonic(), 0))
        assert others.finish(patience=10).lost == 0
        seconds = time.monotonic() - began
    heard = Counter((switch, port) for switch, port, each in sent if each == frame)
    assert FLOOD_RATE <= max(heard.values()) <= FLOOD_RATE * (seconds + 2)
