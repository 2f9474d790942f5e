import socket
import time

from rinp.lab.traffic import Traffic

INTERVAL, PAUSE, COUNT = 0.01, 0.5, 40


class PausingSocket(socket.socket):
    """Its first datagram keeps the sending thread waiting, as a busy machine may."""

    def sendto(self, *arguments):
        if not self.times:
            time.sleep(PAUSE)
        self.times.append(time.monotonic())
        return super().sendto(*arguments)


class Loopback:
    def __init__(self):
        self.times = []

    def address(self, host, *, ipv6=False):
        return "127.0.0.1"

    def socket(self, host, family, kind):
        made = PausingSocket(family, kind)
        made.times = self.times
        return made


def test_a_stream_that_was_kept_waiting_does_not_send_all_it_owes_at_once():
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    with Traffic(hosts := Loopback()) as traffic:
        tally = traffic.stream("a", "b", port, count=COUNT, interval=INTERVAL).finish(patience=10)
    assert (tally.sent, tally.lost) == (COUNT, 0)
    assert hosts.times[-1] - hosts.times[0] > COUNT * INTERVAL / 2
