"""nftables masquerades with random ports, and ffmpeg sends a stream on at a lower rate."""

import socket
from contextlib import ExitStack

import pytest

from rinp.lab import Lab, wait_for
from rinp.model.scenario import Scenario
from tests.live import recipes
from tests.live.support import capture, compute, link, path, release_all, stops

pytestmark = pytest.mark.live

NATS = {"10.0.0.101": "nat1", "10.0.0.102": "nat2", "fd00::a00:65": "nat1", "fd00::a00:66": "nat2"}


@pytest.fixture(scope="module")
def lab():
    described = recipes.scenario("NAT") | {"controller": {"admission": "fit", "idle_timeout": 60}}
    with Lab(Scenario.model_validate(described)) as lab:
        for host in "nat1", "nat2":
            lab.run(host, "nft", "-f", "-", stdin=recipes.blocks("NAT", "nft")[0])
        yield lab


@pytest.fixture
def connect(lab):
    """Gives both ends of a new connection to the server."""
    with ExitStack() as stack:
        server = stack.enter_context(lab.socket("server", socket.AF_INET6, socket.SOCK_STREAM))
        server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        server.bind(("::", 80))
        server.listen()
        server.settimeout(10)

        def connect(host="laptop", ipv6=False):
            client = stack.enter_context(lab.socket(host, socket.AF_INET6 if ipv6 else socket.AF_INET, 1))
            client.settimeout(10)
            client.connect((lab.address("server", ipv6=ipv6), 80))
            accepted = stack.enter_context(server.accept()[0])
            accepted.settimeout(10)
            return client, accepted

        yield connect
    release_all(lab)


def carries(sender, receiver, size=20_000):
    sender.sendall(b"x" * size)
    return receiver.makefile("rb").read(size) == b"x" * size


def halves(lab, client, accepted):
    ports = client.getsockname()[1], accepted.getpeername()[1]
    return [lab.controller.flows(src_port=port)[index] for index, port in zip((0, -1), ports, strict=True)]


def nat_of(accepted):
    return NATS[accepted.getpeername()[0].removeprefix("::ffff:")]


def test_rewritten_packets_pass_the_rest_of_the_chain_and_replies_return_the_same_way(lab, connect):
    pairs = [connect() for _ in range(3)]
    assert {nat_of(accepted) for _, accepted in pairs} == {"nat1", "nat2"}
    assert any(client.getsockname()[1] != accepted.getpeername()[1] for client, accepted in pairs)
    for client, accepted in pairs:
        before = lab.counts("guard").functions["firewall"]
        assert carries(client, accepted)
        assert carries(accepted, client)
        assert lab.counts("guard").functions["firewall"] - before >= 2 * 20_000 // 1500
        inner, outer = halves(lab, client, accepted)
        assert (inner["name"], path(inner), stops(inner)) == ("web", ["office", "core"], [nat_of(accepted)])
        assert (outer["name"], path(outer), stops(outer)) == ("web", ["core", "edge"], ["guard"])
    for ends in ("office", "core"), ("core", "edge"), ("edge", "core"), ("core", "office"):
        assert (link(lab, *ends)["reserved"], link(lab, *ends)["unclassified"]) == (15, pytest.approx(0, abs=0.01))
    recipes.verify(lab)

    recipes.let_flows_go_idle(lab)
    for client, accepted in reversed(pairs):
        assert carries(accepted, client)
        assert carries(client, accepted)
    assert compute(lab, "nat1")["up"]
    assert not lab.controller.get("status")["warnings"]


def test_over_ipv6_and_from_a_vlan(lab, connect):
    tagged = lab.on_vlan("laptop", 10, "10.0.10.1")
    lab.on_vlan("server", 10, "10.0.10.2")
    lab.run(tagged, "ip", "route", "add", "10.0.0.2", "via", "10.0.10.2")
    for client, accepted in connect(ipv6=True), connect(tagged):
        assert carries(client, accepted)
        assert carries(accepted, client)
        assert [stops(flow) for flow in halves(lab, client, accepted)] == [[nat_of(accepted)], ["guard"]]


def test_ffmpeg_lowers_the_rate_by_the_scale_and_the_viewer_decodes_it():
    heading = "A proxy or transcoder"
    with Lab(Scenario.model_validate(recipes.scenario(heading))) as lab:
        for host, script in zip(("worker", "viewer", "camera"), recipes.blocks(heading, "sh"), strict=True):
            recipes.start(lab, host, script)
        decoded = lab.directory / "viewer" / "frames.txt"

        def frames():
            return [line for line in decoded.read_text().splitlines() if line[:1] != "#"] if decoded.exists() else []

        wait_for(lambda: len(frames()) >= 25, "the viewer to decode", 40)
        with capture(lab) as sent:
            enough = len(frames()) + 75
            wait_for(lambda: len(frames()) >= enough, "more frames", 30)
        assert "#dimensions 0: 160x120" in decoded.read_text()
        hops = [("venue", "core"), ("core", "home")]
        ports = [(ends[0], link(lab, *ends)["port"]) for ends in hops]
        octets = [sum(len(frame) for *at, frame in sent if tuple(at) == port) for port in ports]
        print(f"the scale is {octets[1] / octets[0]:.3f}")
        assert octets[1] / octets[0] == pytest.approx(0.25, abs=0.04)
        assert [link(lab, *ends)["reserved"] for ends in hops] == [2, 0.5]
        recipes.verify(lab)
