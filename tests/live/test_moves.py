"""Real hosts that take over an address, or move without a word."""

import pytest

from rinp.lab import Lab, wait_for
from tests.live.support import arp_request, mac, network, wire

pytestmark = pytest.mark.live


@pytest.fixture(scope="module")
def lab():
    with Lab(network("square")) as lab:
        yield lab


def place(lab, address):
    return next((host["at"] for host in lab.controller.get("topology")["hosts"] if host["ip"] == address), None)


def answers(lab, address):
    return "1 received" in lab.run("a", "sh", "-c", f"ping -c 1 -W 0.3 {address} || true")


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
