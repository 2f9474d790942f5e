"""The ends of TCP connections, and connections that outlast their flows."""

import os
import socket
import struct
import time
from contextlib import ExitStack

import pytest

from rinp.lab import Lab, wait_for
from tests.live.support import link, log, network, reload, stops

pytestmark = pytest.mark.live

REQUESTS = int(os.environ.get("RINP_TEST_REQUESTS", "100"))
FREED_WITHIN = 2.0
ABORT = socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)


@pytest.fixture(scope="module")
def shared():
    with Lab(network("connections")) as lab, ExitStack() as stack:
        with lab.namespace("b").entered():
            servers = {
                port: stack.enter_context(socket.create_server(("", port), family=socket.AF_INET6, dualstack_ipv6=True))
                for port in (80, 81)
            }
        yield lab, servers


@pytest.fixture
def lab(shared):
    yield shared[0]
    assert not any(text in log(shared[0]) for text in ("Traceback", "missing or wrong", "refused a rule"))


@pytest.fixture
def connect(shared):
    """Gives both ends of a new connection."""
    lab, servers = shared

    def connect(port=80, ipv6=False):
        client = stack.enter_context(lab.socket("a", socket.AF_INET6 if ipv6 else socket.AF_INET, socket.SOCK_STREAM))
        for each in client, servers[port]:
            each.settimeout(15)
        client.connect((lab.address("b", ipv6=ipv6), port))
        server = stack.enter_context(servers[port].accept()[0])
        server.settimeout(15)
        return client, server

    with ExitStack() as stack:
        yield connect
    wait_for(lambda: not lab.controller.flows(), "all flows to end")


def passes(sender, receiver):
    sender.sendall(b"x")
    return receiver.recv(1) == b"x"


def reserved(lab):
    return link(lab, "w", "n")["reserved"] + link(lab, "w", "s")["reserved"]


def test_many_short_requests_do_not_wait_for_the_reservations_of_closed_ones(lab, connect):
    """The links have room for 40 at once."""
    slow, began = 0, time.monotonic()
    for number in range(REQUESTS):
        time.sleep(max(0, began + number / 20 - time.monotonic()))
        asked = time.monotonic()
        client, server = connect()
        with client, server:
            assert passes(client, server)
            assert passes(server, client)
        slow += time.monotonic() - asked > 0.9
    assert slow <= REQUESTS // 100
    assert lab.controller.get("refusals")["items"] == []


@pytest.mark.parametrize(("port", "ipv6"), [(80, False), (81, True)], ids=["symmetric", "one way in IPv6"])
@pytest.mark.parametrize("resets", [None, 0, 1], ids=["both close", "the client resets", "the server resets"])
def test_a_connection_that_ends_frees_its_reservation(lab, connect, port, ipv6, resets):
    ends = connect(port, ipv6)
    assert passes(*ends)
    assert reserved(lab) == 5
    if resets is not None:
        ends[resets].setsockopt(*ABORT)
    for end in ends if resets is None else [ends[resets]]:
        end.close()
    wait_for(lambda: reserved(lab) == 0, "the reservation to end", FREED_WITHIN)


@pytest.mark.parametrize(("port", "closer"), [(80, 0), (81, 1)])
def test_a_half_closed_connection_keeps_its_flow(lab, connect, port, closer):
    ends = connect(port)
    (flow,) = lab.controller.flows()
    ends[closer].shutdown(socket.SHUT_WR)
    assert ends[1 - closer].recv(1) == b""
    for _ in range(2):
        time.sleep(1.2)  # It is silent for longer than a closed connection keeps its flow.
        assert passes(ends[1 - closer], ends[closer])
    assert [each["id"] for each in lab.controller.flows()] == [flow["id"]]


def test_silent_connections_keep_their_firewall_whichever_end_speaks_and_across_a_restart(lab, connect):
    def hosts():
        return {flow["match"]["src_port"]: stops(flow) for flow in lab.controller.flows()}

    sessions = [connect() for _ in range(12)]
    before = hosts()
    assert {host for (host,) in before.values()} == {"f0", "f1"}
    reload(lab, idle_timeout=1)
    for restarts, speaker in (False, 1), (True, 0):
        wait_for(lambda: not hosts(), "the flows to go idle")
        if restarts:
            lab.controller.kill()
            lab.start_controller()
            lab.wait_until_ready()
        # In an order in which prices alone would give them other hosts.
        for ends in sorted(sessions, key=lambda ends: before[ends[0].getsockname()[1]]):
            assert passes(ends[speaker], ends[1 - speaker])
            port = ends[0].getsockname()[1]
            assert hosts().get(port, before[port]) == before[port]
    assert [lab.counts(name).blocked for name in ("f0", "f1")] == [0, 0]
