"""Real hosts that take over an address, try to, or move without a word."""

import time
from contextlib import suppress
from socket import AF_INET, SOCK_DGRAM

import pytest

from rinp.lab import Lab, wait_for
from tests.live.hosts import announce, ip
from tests.live.support import arp_request, log, mac, network, path, reload, wire

pytestmark = pytest.mark.live


@pytest.fixture(scope="module")
def lab():
    with Lab(network("square")) as lab:
        yield lab


def place(lab, address):
    return next((host["at"] for host in lab.controller.get("topology")["hosts"] if host["ip"] == address), None)


def answers(lab, address):
    return "1 received" in lab.run("a", "sh", "-c", f"ping -c 1 -W 0.3 {address} || true")


def give(lab, address, owner, former=None):
    if former:
        ip(lab, former, f"address delete {address}/32")
    ip(lab, owner, f"address add {address}/32")
    announce(lab, owner, address)


def test_reservations_follow_an_address_at_either_end(lab):
    def reserve(source, target):
        match = {"protocol": "udp", "src": source, "dst": target, "dst_port": 7000}
        return lab.controller.call("POST", "flows", {"match": match, "rate": 1, "duration": 600})["id"]

    def ends():
        flows = [lab.controller.get(f"flows/{number}") for number in numbers]
        return [(path(flow)[0], path(flow)[-1]) for flow in flows if flow["state"] == "active"]

    def arrives(source, target, address, sender):
        with lab.socket(target, AF_INET, SOCK_DGRAM) as there, lab.socket(source, AF_INET, SOCK_DGRAM) as here:
            there.bind((address, 7000))
            there.settimeout(0.2)
            here.bind((sender, 0))
            here.sendto(b"x", (address, 7000))
            with suppress(TimeoutError):
                return there.recv(1) == b"x"
        return False

    address, fixed = "10.0.0.52", lab.address("a")
    give(lab, address, "b")
    wait_for(lambda: place(lab, address) == "e", "the address to be found")
    numbers = reserve(fixed, address), reserve(address, fixed)
    assert ends() == [("w", "e"), ("e", "w")]
    give(lab, address, "c", former="b")
    wait_for(lambda: ends() == [("w", "n"), ("n", "w")], "the reservations to follow")
    wait_for(lambda: arrives("a", "c", address, fixed) and arrives("c", "a", fixed, address), "their packets to arrive")


def test_an_address_that_flaps_is_damped_and_reported(lab):
    address = "10.0.0.53"
    give(lab, address, "b")
    wait_for(lambda: place(lab, address) == "e", "the address to be found")
    for owner, former, switch in [("c", "b", "n"), ("b", "c", "e")] * 2:
        last_claim = time.monotonic()
        give(lab, address, owner, former)
        wait_for(lambda switch=switch: place(lab, address) == switch, "the address to move")
    assert any(f"{address} flaps between" in text for text in lab.controller.get("status")["warnings"])
    give(lab, address, "c", former="b")
    wait_for(lambda: place(lab, address) == "n", "the delayed move")
    assert time.monotonic() - last_claim > 1.5


def test_a_pinned_address_cannot_be_taken(lab):
    address, pin = lab.address("b"), {"port": lab.topo.host_ports["b"]}
    hosts = tuple(host.model_copy(update=pin) if host.name == "b" else host for host in lab.scenario.hosts)
    reload(lab, lab.scenario.model_copy(update={"hosts": hosts}))
    wait_for(lambda: answers(lab, address), "its owner to answer")
    announce(lab, "c", address)
    wait_for(lambda: any(address in line and "claim" in line for line in log(lab).splitlines()), "the claim's refusal")
    assert (place(lab, address), answers(lab, address)) == ("e", True)
    assert mac(lab, "b").hex(":") in lab.run("a", "ip", "neighbour", "show", address)
    reload(lab)


@pytest.mark.parametrize(("address", "unplug"), [("10.0.0.50", False), ("10.0.0.51", True)], ids=["ARP", "silent"])
def test_an_address_is_served_at_its_new_port(lab, address, unplug):
    lab.run("b", "ip", "address", "add", f"{address}/32", "dev", "eth0")
    wait_for(lambda: answers(lab, address), "the address to answer")
    assert place(lab, address) == "e"
    lab.run("b", "ip", "address", "delete", f"{address}/32", "dev", "eth0")
    lab.run("c", "ip", "address", "add", f"{address}/32", "dev", "eth0")
    if unplug:
        lab.set_host("b", up=False)
    else:
        with wire(lab, "c") as raw:
            for _ in range(5):
                raw.send(arp_request(mac(lab, "c"), address, address))
    wait_for(lambda: place(lab, address) == "n", "the address to move")
    wait_for(lambda: answers(lab, address), "the address to answer at its new port")
