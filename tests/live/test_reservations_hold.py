"""Reserved streams beside floods, on shaped links."""

import select
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import pytest

from rinp.lab import Lab, wait_for
from tests.live.support import link, log, network, reload, reservation, reserved

pytestmark = pytest.mark.live

SIZE, FRAME = 1400, 1442
RESERVED, OTHER, UNCLASSIFIED = 6000, 6001, 9
CHAIN = [{"function": "firewall", "work": 1}]


@pytest.fixture(scope="module")
def lab():
    with Lab(network("narrow")) as lab:
        for source, target in ("alice", "bob"), ("carol", "bob"), ("carol", "box"):
            lab.traffic.stream(source, target, UNCLASSIFIED, count=1).finish(patience=10)
        yield lab


def reserve_after_floods(lab, *arguments, **options):
    """An earlier test's flood takes room while it is in the measurements, which it enters and leaves seconds late."""

    def admitted():
        reply = lab.controller.request("POST", "flows", reservation(lab, *arguments, **options))
        assert reply.status in (201, 409), reply
        return reply.status == 201 and reply.body

    return wait_for(admitted, "room for the reservation")


@contextmanager
def reserved_after_floods(lab, *arguments, **options):
    flow = reserve_after_floods(lab, *arguments, **options)
    try:
        yield flow
    finally:
        lab.controller.call("DELETE", f"flows/{flow['id']}")


def stream(lab, source, target, port, rate, **options):
    return lab.traffic.stream(source, target, port, size=SIZE, interval=FRAME * 8e-6 / rate, **options)


def limit(lab):
    return link(lab, "m", "b")["unreserved_limit"]


def eventually(attempt):
    """A machine that stalls the switch for 50 ms overflows any short queue. Without meters, every attempt fails."""
    for _ in range(4):
        try:
            return attempt()
        except AssertionError as error:
            print(error)
    return attempt()


def share_beside(lab, flood, rate=3, count=600):
    """The Mbit/s of the flood that arrive while a reserved stream runs, which must lose under 1%."""
    began, before = time.monotonic(), flood.received
    reserved_stream = stream(lab, "alice", "bob", RESERVED, rate, count=count)
    tally = reserved_stream.finish(patience=0.2)
    arrived = (flood.received - before) * FRAME * 8e-6 / (time.monotonic() - began)
    assert tally.lost < count / 100
    return arrived


def test_a_reserved_stream_holds_beside_a_flood_which_gets_the_rest(lab):
    def attempt():
        assert share_beside(lab, flood) > 0.85 * 17

    assert limit(lab) is None
    with stream(lab, "carol", "bob", UNCLASSIFIED, 60) as flood:
        wait_for(lambda: link(lab, "m", "b")["unclassified"] > 18, "the flood to be measured")
        with reserved(lab, "alice", "bob", RESERVED, rate=3, priority=1):
            assert wait_for(lambda: limit(lab), "the meter") == pytest.approx(16.4)
            eventually(attempt)
    wait_for(lambda: not lab.ofctl("dump-flows", "m", "--no-stats", "table=50").strip(), "the rules to go")


def test_it_holds_beside_broadcasts(lab):
    def broadcast(seconds):
        with lab.socket("carol", socket.AF_INET, socket.SOCK_DGRAM) as sender:
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            began = time.monotonic()
            for number in range(int(seconds * 5000)):
                time.sleep(max(began + number / 5000 - time.monotonic(), 0))
                sender.sendto(bytes(SIZE), ("255.255.255.255", 7))

    def attempt():
        with ThreadPoolExecutor(1) as pool:
            flood = pool.submit(broadcast, 1.8)
            assert stream(lab, "alice", "bob", RESERVED, 3, count=400).finish(patience=0.5).lost < 4
            flood.result()

    with reserved_after_floods(lab, "alice", "bob", RESERVED, rate=3):
        wait_for(lambda: limit(lab), "the meter")
        eventually(attempt)


def test_it_holds_on_the_port_of_a_compute_host(lab):
    def attempt():
        assert share_beside(lab, flood, count=400) > 0.85 * 7

    with (
        reserved_after_floods(lab, "alice", "bob", RESERVED, rate=3, chain=CHAIN),
        stream(lab, "carol", "box", UNCLASSIFIED, 30) as flood,
    ):
        wait_for(lambda: limit(lab), "the meter")
        eventually(attempt)


def tcp_rate(lab, seconds=2, connections=1):
    """Mbit/s of payload, with the same congestion control on every machine."""

    def send(client):
        with suppress(OSError):
            client.sendall(bytes(seconds * 3_000_000))

    with lab.namespace("bob").entered():
        server = socket.create_server(("", 0))
    with server, ThreadPoolExecutor(connections) as pool, ExitStack() as stack:
        clients = [
            stack.enter_context(lab.socket("carol", socket.AF_INET, socket.SOCK_STREAM)) for _ in range(connections)
        ]
        for client in clients:
            client.settimeout(15)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
            client.connect((lab.address("bob"), server.getsockname()[1]))
        peers = [stack.enter_context(server.accept()[0]) for _ in clients]
        began, received = time.monotonic(), 0
        for client in clients:
            pool.submit(send, client)
        while time.monotonic() - began < seconds:
            received += sum(len(peer.recv(1 << 16)) for peer in select.select(peers, [], [], 0.1)[0])
        return received * 8e-6 / (time.monotonic() - began)


@pytest.mark.parametrize(("rate", "connections"), [(0.1, 1), (10, 1), (10, 32)])
def test_tcp_gets_nearly_all_that_is_left(lab, rate, connections):
    """A connection stands still for 0.2 s whenever the meter drops its retransmission too."""

    def attempt():
        assert tcp_rate(lab, connections=connections) > 0.8 * (20 - rate)

    with reserved_after_floods(lab, "alice", "bob", RESERVED, rate=rate), stream(lab, "alice", "bob", RESERVED, rate):
        wait_for(lambda: 0 < 20 - rate - (limit(lab) or 0) < 1, "the meter")
        eventually(attempt)


def test_a_flow_that_exceeds_its_rate_does_not_take_that_of_another(lab):
    def attempt():
        assert share_beside(lab, excess, count=400) > 0.85 * 16

    with (
        reserved_after_floods(lab, "alice", "bob", RESERVED, rate=3),
        reserved_after_floods(lab, "carol", "bob", OTHER, rate=1),
    ):
        with stream(lab, "carol", "bob", OTHER, 60) as excess:
            wait_for(lambda: "counts as unreserved" in log(lab), "the excess to be found")
            eventually(attempt)
        wait_for(lambda: "is within its rate" in log(lab), "the flow to be reserved again")


def test_an_idle_reservation_is_lent_and_taken_back_and_no_loan_outlives_the_controller(lab):
    """It leaves the lab with no controller, and so comes last."""

    def tcp_borrows():
        assert tcp_rate(lab) > 0.85 * 20

    def wakes():
        wait_for(lambda: limit(lab) > 19, "the loan")
        assert share_beside(lab, flood, rate=6, count=1500) > 0.8 * 14

    def has_lease():
        return "hard_timeout" in lab.ofctl("dump-flows", "m", "table=50")

    reload(lab, lend_after=1)
    reserve_after_floods(lab, "alice", "bob", RESERVED, rate=6)
    with stream(lab, "carol", "bob", UNCLASSIFIED, 60) as flood:
        eventually(wakes)
        wait_for(has_lease, "the lease")
    eventually(tcp_borrows)
    with stream(lab, "carol", "bob", UNCLASSIFIED, 60) as flood:
        wait_for(has_lease, "the lease")
        lab.controller.kill()
        wait_for(lambda: not has_lease(), "the lease to end")
        eventually(lambda: share_beside(lab, flood, rate=6))
