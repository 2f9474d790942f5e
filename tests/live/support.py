"""What the live tests ask of a lab and its controller."""

import os
import re
import signal
import socket
import struct
import time
from contextlib import contextmanager, suppress
from functools import partial
from itertools import permutations
from pathlib import Path

from rinp.control.switches.mirror import LINGER
from rinp.formats import load
from rinp.lab import LabError, wait_for

EVERY_PROTOCOL = socket.htons(0x0003)
_SO_RCVBUFFORCE = 33


def network(name):
    return load(Path(__file__).with_name("networks") / f"{name}.yaml")


def flow_of(lab, sender, state="active"):
    """The flow of a stream or a connection, once it is in this state."""
    port = sender.source_ports[0] if hasattr(sender, "source_ports") else sender.source_port
    return wait_for(lambda: lab.controller.flows(src_port=port, state=state), f"the flow to be {state}")[0]


def stops(flow):
    return [stop["compute"] for stop in flow["routes"][0]["stops"]]


def path(flow):
    return flow["routes"][0]["path"]


def link(lab, source, target):
    links = lab.controller.get("topology")["links"]
    return next(each for each in links if (each["from"], each["to"]) == (source, target))


def compute(lab, name):
    """What the controller says of a compute host; empty if it knows none of that name."""
    return next((each for each in lab.controller.get("topology")["compute"] if each["name"] == name), {})


def reservation(lab, source, target, port, rate=1, chain=(), **more):
    match = {"protocol": "udp", "src": lab.address(source), "dst": lab.address(target), "dst_port": port}
    return {"match": match, "rate": rate, "duration": 600, "chain": list(chain), **more}


@contextmanager
def reserved(lab, *arguments, **options):
    flow = lab.controller.call("POST", "flows", reservation(lab, *arguments, **options))
    try:
        yield flow
    finally:
        lab.controller.call("DELETE", f"flows/{flow['id']}")


@contextmanager
def drained(lab, target):
    assert lab.controller.call("PUT", f"drains/{target}")["clear"]
    try:
        yield
    finally:
        lab.controller.call("DELETE", f"drains/{target}")


@contextmanager
def controller_paused(lab):
    os.kill(lab.controller.pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(lab.controller.pid, signal.SIGCONT)


def release_all(lab):
    for flow in lab.controller.flows():
        lab.controller.request("DELETE", f"flows/{flow['id']}")


def rules(lab, switch, *match):
    """A switch's rules, without their counters."""
    return set(lab.ofctl("dump-flows", switch, "--no-stats", *match).splitlines())


def tables(lab):
    """Every switch's rules, groups and meters."""
    return {
        switch: rules(lab, switch)
        | {line for line in lab.ofctl("dump-groups", switch).splitlines() if "group_id" in line}
        | set(re.findall(r"meter=.*\n.*", lab.ofctl("dump-meters", switch)))
        for switch in lab.scenario.switches
    }


def settled_tables(lab):
    """The tables with no flow in them, once they have stood for longer than unwanted rules linger."""
    release_all(lab)
    last, since = None, 0

    def stand_still():
        nonlocal last, since
        if (found := tables(lab)) != last or any("cookie=" in line for lines in found.values() for line in lines):
            last, since = found, time.monotonic()
        return time.monotonic() - since > 1.5 * LINGER and found

    return wait_for(stand_still, "the tables to settle")


def wait_for_tables(lab, wanted):
    """On failure, it shows what differs."""
    with suppress(LabError):
        wait_for(lambda: tables(lab) == wanted, "the tables")
        return
    found = tables(lab)
    extra, missing = ({name: one[name] - other[name] for name in one} for one, other in permutations([found, wanted]))
    assert found == wanted, f"extra: {extra}, missing: {missing}"


@contextmanager
def table_full(lab, switch, table):
    """The table takes no more rules than it has. Gives a function that lifts the limit early."""
    limit = [f"flow_limit={len(rules(lab, switch, f'table={table:d}'))}", "overflow_policy=refuse"]
    attach = ["set", "bridge", switch, f"flow_tables:{table:d}=@table"]
    lab.ovs.run("ovs-vsctl", "--", "--id=@table", "create", "Flow_Table", *limit, "--", *attach)
    make_room = partial(lab.ovs.run, "ovs-vsctl", "clear", "bridge", switch, "flow_tables")
    try:
        yield make_room
    finally:
        make_room()


def log(lab):
    return lab.controller.log.read_text()


def reload(lab, scenario=None, **settings):
    scenario = scenario or lab.scenario
    before = log(lab).count("was reloaded")
    lab.controller.configure(
        scenario.model_copy(update={"controller": scenario.controller.model_copy(update=settings)})
    )
    lab.controller.reload()
    wait_for(lambda: log(lab).count("was reloaded") > before, "the reload")


def metric(lab, name, **labels):
    """The sum of a metric's samples that have these labels."""
    samples = [line for line in lab.controller.get("/metrics").splitlines() if re.match(rf"{name}[{{ ]", line)]
    wanted = [f'{key}="{value}"' for key, value in labels.items()]
    return sum(float(line.split()[-1]) for line in samples if all(label in line for label in wanted))


def mac(lab, host):
    return bytes.fromhex(lab.net[lab.topo.host_nodes[host]].MAC().replace(":", ""))


def wire(lab, host):
    """A socket for whole frames on a host's interface."""
    raw = lab.socket(host, socket.AF_PACKET, socket.SOCK_RAW, EVERY_PROTOCOL)
    raw.bind(("eth0", 0))
    raw.settimeout(15)
    return raw


def next_frame(raw, wanted):
    for _ in range(10_000):
        if wanted(frame := raw.recv(2048)):
            return frame
    raise AssertionError("the frame did not come")


def udp_packet(source, target, source_port, port, payload=b""):
    """An IPv4 packet between two addresses."""
    datagram = struct.pack("!HHHH", source_port, port, 8 + len(payload), 0) + payload
    start = struct.pack("!BBHIBB", 0x45, 0, 20 + len(datagram), 0, 64, 17)
    addresses = socket.inet_aton(source) + socket.inet_aton(target)
    checksum = -int.from_bytes(start + addresses, "big") % 0xFFFF
    return start + checksum.to_bytes(2, "big") + addresses + datagram


def arp_request(sender_mac, sender, target):
    question = bytes.fromhex("0001080006040001") + sender_mac + socket.inet_aton(sender) + bytes(6)
    return b"\xff" * 6 + sender_mac + b"\x08\x06" + question + socket.inet_aton(target)


@contextmanager
def capture(lab):
    """On leaving, the list holds (switch, port, frame) for each frame that a switch has sent, in order."""
    switches = {node: name for name, node in lab.topo.switch_nodes.items()}
    sent = []
    with lab.fabric.entered():
        tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, EVERY_PROTOCOL)
    with tap:
        tap.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 1 << 24)
        yield sent
        with suppress(BlockingIOError):
            while True:
                frame, (interface, _, direction, *_) = tap.recvfrom(2048, socket.MSG_DONTWAIT)
                node, _, port = interface.rpartition("-eth")
                if direction == socket.PACKET_OUTGOING and node:
                    sent.append((switches[node], int(port), frame))


def labels_of(frame):
    """The MPLS labels of a frame, top first."""
    labels, more = [], frame[12:14] == b"\x88\x47"
    while more:
        (entry,) = struct.unpack_from("!I", frame, 14 + 4 * len(labels))
        labels.append(entry >> 12)
        more = not entry & 0x100
    return labels
