"""Where Open vSwitch does not do the obvious: damaged headers, meters, hashes, full queues and equal dpids."""

import re
import socket
import struct
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

import pytest

from rinp.lab import Lab, wait_for
from rinp.lab.controller import OPENFLOW_TARGET
from rinp.openflow.wire import apply
from rinp.pipeline.rules import Rule, RuleKey
from tests.live.support import (
    capture,
    controller_paused,
    flow_of,
    log,
    mac,
    metric,
    network,
    next_frame,
    udp_packet,
    wire,
)

pytestmark = pytest.mark.live

DROPPED = "rinp_controller_drops_total"
IPV4 = b"\x08\x00"
SENDERS = [f"sender{number}" for number in range(30)]


@pytest.fixture(scope="module")
def lab():
    star = network("star")
    senders = tuple(star.hosts[0].model_copy(update={"name": name}) for name in SENDERS)
    with Lab(star.model_copy(update={"hosts": star.hosts + senders})) as lab:
        yield lab


def ip_packet(lab, protocol, payload, first=0x45, length=None, options=b""):
    """From alice to bob, with a right checksum."""
    start = struct.pack("!BBHIBB", first, 0, 20 + len(options + payload) if length is None else length, 0, 64, protocol)
    rest = socket.inet_aton(lab.address("alice")) + socket.inet_aton(lab.address("bob")) + options
    return start + (-int.from_bytes(start + rest, "big") % 0xFFFF).to_bytes(2, "big") + rest + payload


def test_a_packet_with_a_damaged_header_is_dropped_once_and_reaches_no_host(lab):
    def tcp(words):
        return struct.pack("!HH8xB7x", 0xABCD, 80, words << 4)

    udp, sctp = struct.pack("!HHHH", 0xABCD, 5000, 8, 0), struct.pack("!HH8x", 0xABCD, 2905)
    damaged = [
        *(ip_packet(lab, 6, header) for header in [tcp(5)[:8], tcp(5)[:19], tcp(4), tcp(6)]),
        ip_packet(lab, 17, udp[:7]),
        ip_packet(lab, 132, sctp[:11]),
        *(ip_packet(lab, 17, udp, length=length) for length in [0, 19, 24, 200]),
        *(ip_packet(lab, 17, udp, first=first) for first in [0x44, 0x4F, 0x65]),
    ]
    start, before = mac(lab, "bob") + mac(lab, "alice") + IPV4, metric(lab, DROPPED, reason="malformed")
    admitted, inspected = metric(lab, "rinp_admissions_total"), lab.counts("gate").functions["inspect"]
    with wire(lab, "alice") as raw, capture(lab) as sent:
        for packet in damaged:
            raw.send(start + packet)
            raw.send((start + packet).ljust(60, b"\0"))
        wait_for(lambda: metric(lab, DROPPED, reason="malformed") >= before + 2 * len(damaged), "the drops")
    assert not [frame for *_, frame in sent if frame[12:14] in (IPV4, b"\x88\x47") and b"\xab\xcd" in frame[34:42]]
    assert metric(lab, "rinp_admissions_total") == admitted

    whole = [ip_packet(lab, 6, tcp(5)), ip_packet(lab, 132, sctp), ip_packet(lab, 17, udp, 0x46, options=b"\1" * 4)]
    with wire(lab, "alice") as raw:
        for packet in whole:
            raw.send(start + packet)
    wait_for(lambda: lab.counts("gate").functions["inspect"] >= inspected + len(whole), "the shortest whole packets")
    assert metric(lab, DROPPED, reason="malformed") == before + 2 * len(damaged)
    assert metric(lab, DROPPED, reason="loop") == 0


def test_a_policed_flow_passes_jumbo_frames_and_is_measured_after_its_meter(lab):
    for host in "alice", "sender0":
        lab.run(host, "ip", "link", "set", "eth0", "mtu", "9000")
        port = f"a-eth{lab.topo.host_ports[host]}"
        lab.ovs.run("ovs-vsctl", "set", "interface", port, "mtu_request=9000")
    assert lab.traffic.stream("alice", "sender0", 5005, count=3, size=8972, interval=0.3).finish().received == 3
    with lab.traffic.stream("alice", "sender0", 5005, size=1000) as stream:
        wait_for(lambda: flow_of(lab, stream)["measured"] == 0.3, "the flow to be measured at its rate")


def test_a_meter_with_the_burst_of_the_first_release_is_changed_without_loss(lab):
    def bursts():
        return re.findall(r"meter=(\d+) kbps.*\n.*burst_size=(\d+)", lab.ofctl("dump-meters", "a"))

    with lab.traffic.stream("alice", "bob", 5005, size=20, interval=0.005) as stream:
        stream.wait_until_flowing()
        wanted = dict(bursts())
        assert "525" in wanted.values()
        with controller_paused(lab):  # Or an audit may mend a meter before it is read.
            for meter in wanted:
                lab.ofctl("mod-meter", "a", f"meter={meter},kbps,burst,band=type=drop,rate=300,burst_size=64")
            assert {burst for _, burst in bursts()} == {"64"}
        lab.ovs.run("ovs-appctl", "bridge/reconnect", "a")
        wait_for(lambda: dict(bursts()).items() >= wanted.items(), "the meters to be changed")
        stream.wait_until_flowing(20)
        assert stream.stop().lost == 0


@contextmanager
def flood(lab, rate, frames):
    """Each host sends `rate` of its frames a second, for at most 20 s."""
    stopping = threading.Event()

    def send(sockets):
        began = time.monotonic()
        for number in range(20 * rate):
            if stopping.wait(began + number / rate - time.monotonic()) or time.monotonic() > began + 20:
                return
            for raw, frame in sockets:
                with suppress(OSError):
                    raw.send(frame(number))

    with ExitStack() as stack:
        sockets = [(stack.enter_context(wire(lab, host)), frame) for host, frame in frames]
        sender = threading.Thread(target=send, args=[sockets])
        sender.start()
        try:
            yield
        finally:
            stopping.set()
            sender.join()


def new_flows(lab, host):
    frame = mac(lab, "bob") + mac(lab, host) + IPV4 + udp_packet(lab.address(host), lab.address("bob"), 0, 5000)
    return host, lambda number: frame[:34] + struct.pack("!H", 1024 + number) + frame[36:]


def falls(lab):
    return re.findall(r"(?:link|compute host) .* is down.*", log(lab))


def test_a_datagram_with_the_ports_of_a_probe_passes_its_chain(lab):
    before = lab.counts("gate").functions["inspect"]
    with ExitStack() as stack:
        sender, receiver = (
            stack.enter_context(lab.socket(host, socket.AF_INET, socket.SOCK_DGRAM)) for host in ("alice", "bob")
        )
        for each in sender, receiver:
            each.bind(("", 50505))
        receiver.settimeout(5)
        for dscp in range(64):
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
            sender.sendto(bytes([dscp]), (lab.address("bob"), 50505))
            assert receiver.recv(9) == bytes([dscp])
    assert lab.counts("gate").functions["inspect"] == before + 64


def test_a_split_tells_connections_with_equal_ports_apart_only_by_their_addresses(lab):
    """As docs/limits.md says. A switch with a better hash would make that limit untrue."""
    kind, body = apply(Rule(RuleKey(0, 0), (("hash", 7),)), replace=False)
    message = struct.pack("!BBHI", 4, kind, 8 + len(body), 0) + body
    action = re.search(r"multipath\(.*\)", lab.ovs.ofctl("ofp-print", message.hex()))[0]

    def bucket(host, source_port, port):
        packet = f"in_port=1,udp,nw_src=10.0.0.{host},nw_dst=10.0.1.1,udp_src={source_port},udp_dst={port}"
        trace = lab.ovs.run("ovs-appctl", "ofproto/trace-packet-out", "a", packet, action)
        return tuple(re.findall(r"Final flow:.*reg0=(\w+)", trace))

    assert len({bucket(1, port, port) for port in range(1, 9)}) == 1
    assert len({bucket(host, 9, 9) for host in range(1, 9)}) > 4
    assert len({bucket(1, port, 9) for port in range(1, 9)}) > 4


def test_a_switch_with_the_dpid_of_another_is_named_and_harms_nothing(lab):
    dpid, connections = f"{lab.scenario.dpids()['a']:016x}", log(lab).count("switch a connected")
    settings = ["datapath_type=netdev", "protocols=OpenFlow13", "fail_mode=secure", f"other-config:datapath-id={dpid}"]
    assert "dpid" not in log(lab)
    with lab.traffic.stream("alice", "bob", 5000) as stream:
        stream.wait_until_flowing()
        add = ["add-br", "twin", "--", "set", "bridge", "twin", *settings]
        lab.ovs.run("ovs-vsctl", *add, "--", "set-controller", "twin", OPENFLOW_TARGET)
        try:
            [warning] = wait_for(lambda: re.findall(r".*dpid.*", log(lab)), "the warning")
            assert lab.traffic.stream("alice", "bob", 5000, count=20, flows=20).finish(patience=10).lost == 0
        finally:
            lab.ovs.run("ovs-vsctl", "del-br", "twin")
        assert stream.stop().lost == 0
    assert re.search(rf"{dpid}.*bridge a at 127.0.0.1:\d+.*a-eth1.*bridge twin at 127.0.0.1:\d+", warning)
    assert log(lab).count("switch a connected") == connections


def test_under_load_only_what_has_failed_is_taken_for_dead(lab):
    before, rate = len(falls(lab)), lab.scenario.controller.packet_in_rate * 95 // 100
    with wire(lab, "gate") as raw:
        probe = next_frame(raw, lambda frame: frame[34:38] == struct.pack("!HH", 50505, 50505))
    forged = "gate", lambda _: probe[:42] + bytes(24)
    with flood(lab, rate, [*(new_flows(lab, host) for host in SENDERS), forged, forged]):
        time.sleep(3)
        assert falls(lab)[before:] == []
        lab.set_forwarding("spare", on=False)
        wait_for(lambda: falls(lab)[before:], "the failure to be found", 60)
    assert falls(lab)[before:] == ["compute host spare is down: it does not forward"]
