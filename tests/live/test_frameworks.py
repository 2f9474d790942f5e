"""Ryu and os-ken with switches that connect over TLS, and compute hosts that announce themselves."""

import pytest

from rinp.lab import Lab, LabError, wait_for
from rinp.lab.system import run
from tests.live.support import compute, flow_of, log, mac, network, next_frame, stops, wire

pytestmark = pytest.mark.live

AGENT_ANNOUNCES = b"\x88\xb5rnp1\x03"


def certificate(directory, name):
    """A key and a self-signed certificate."""
    key, certified = str(directory / f"{name}.key"), str(directory / f"{name}.pem")
    options = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", "1", "-subj", f"/CN={name}"]
    run("openssl", "req", "-x509", *options, "-keyout", key, "-out", certified)
    return key, certified


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_traffic_flows_over_tls_and_a_stranger_is_turned_away(framework, tmp_path):
    environment = {"RINP_FRAMEWORK": framework} if framework == "os-ken" else {}
    controller, switch, stranger = (certificate(tmp_path, name) for name in ("controller", "switch", "stranger"))
    with Lab(network("diamond"), environment=environment, start_controller=False) as lab:
        lab.ovs.run("ovs-vsctl", "set-ssl", *stranger, controller[1])
        keys = ["--ctl-privkey", controller[0], "--ctl-cert", controller[1], "--ca-certs", switch[1]]
        lab.start_controller([*keys, "--ofp-ssl-listen-port", "6654"], "ssl:127.0.0.1:6654")
        wait_for(lambda: "alert" in (lab.directory / "ovs-vswitchd.log").read_text(), "a handshake to fail", 60)
        assert "connected" not in log(lab)

        lab.ovs.run("ovs-vsctl", "set-ssl", *switch, controller[1])
        lab.wait_until_ready()
        assert lab.controller.get("/healthz")["framework"] == framework
        stream = lab.traffic.stream("alice", "bob", 5000, count=100)
        assert stream.finish().lost == 0
        assert lab.counts(*stops(flow_of(lab, stream))).functions["inspect"] == 100


@pytest.fixture(scope="module")
def lab():
    with Lab(network("diamond"), agents=["north", "south"], start_controller=False) as lab:
        # `far` is a strict firewall, which drops the controller's probes from the start.
        hook = "add chain ip strict leave { type filter hook forward priority 0; }"
        lab.run("far", "nft", f"add table ip strict; {hook}; add rule ip strict leave udp dport 50505 drop")
        lab.start_controller()
        yield lab


def test_an_agent_needs_the_secret_and_its_announcements_cannot_be_replayed(lab):
    lab.start_agent("south", secret="a guess")
    with wire(lab, "north") as raw:
        agent = lab.start_agent("north")
        raw.settimeout(60)
        recorded = next_frame(raw, lambda frame: frame[6:].startswith(mac(lab, "north") + AGENT_ANNOUNCES))
        wait_for(lambda: compute(lab, "north").get("up"), "the agent to be heard")
        wait_for(lambda: "not signed with the secret" in log(lab), "the impostor to be heard")
        assert (compute(lab, "north")["at"], compute(lab, "north")["capacity"], compute(lab, "south")) == (
            "b",
            1000,
            {},
        )

        wait_for(lambda: all(link["up"] for link in lab.controller.get("topology")["links"]), "the links")
        stream = lab.traffic.stream("alice", "bob", 5000, count=50)
        assert stream.finish().lost == 0
        assert lab.counts("north").functions["inspect"] == 50

        agent.kill()
        with wire(lab, "alice") as elsewhere:

            def is_down_despite_replays():
                raw.send(recorded)
                elsewhere.send(recorded)
                assert compute(lab, "north")["at"] == "b"
                return not compute(lab, "north")["up"]

            wait_for(is_down_despite_replays, "the silent agent's host to be withdrawn")
    assert "it is a replay" in log(lab)


def test_a_host_that_has_never_returned_a_probe_is_judged_by_arp(lab):
    wait_for(lambda: "compute host far is up" in log(lab), "the strict firewall to be found", 60)
    with lab.traffic.stream("alice", "bob", 5002, interval=0.01) as stream:
        stream.wait_until_flowing(250)  # Longer than it takes to miss four probes.
    assert "compute host far is down" not in log(lab)
    lab.run("far", "ip", "link", "set", "eth0", "arp", "off")
    wait_for(lambda: "compute host far is down: it does not answer ARP" in log(lab), "the host to be judged down")


def test_an_agent_on_a_host_with_only_ipv6_addresses_brings_it_into_service_for_both_versions(lab):
    lab.run("north", "sh", "-ec", "ip -4 address flush dev eth0; ip -4 route replace default dev eth0")
    lab.start_agent("north")
    address = lab.address("north", ipv6=True)
    wait_for(lambda: (compute(lab, "north").get("ip"), compute(lab, "north").get("up")) == (address, True), "the agent")
    before = lab.counts("north").functions["inspect"]
    for ipv6 in True, False:
        assert lab.traffic.stream("alice", "bob", 5000, count=20, ipv6=ipv6).finish().lost == 0
    assert lab.counts("north").functions["inspect"] == before + 40


def test_a_damaged_store_stops_the_controller_and_is_left_as_it_is():
    with Lab(network("diamond"), start_controller=False) as lab:
        lab.controller.state.write_bytes(b"not a database" * 100)
        lab.controller.start()
        with pytest.raises(LabError, match=r"(?s)status 2:.*state\.sqlite: the state is damaged"):
            lab.wait_until_ready()
        assert lab.controller.state.read_bytes() == b"not a database" * 100
