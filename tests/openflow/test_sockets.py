"""The socket that the framework gets for a switch."""

import socket
from contextlib import closing

import eventlet
import pytest
from eventlet.greenio import GreenSocket

from rinp.openflow.sockets import SwitchSocket


@pytest.fixture
def ends():
    ours, theirs = socket.socketpair()
    with closing(SwitchSocket(GreenSocket(ours))) as wrapped, theirs, eventlet.Timeout(15):
        yield wrapped, theirs


def test_it_reads_all_that_has_come_also_after_its_reader_was_busy(ends):
    ours, theirs = ends
    for data in b"x" * 100, b"y" * 200:
        theirs.sendall(data)
        eventlet.sleep(0.01)
        assert ours.recv(8) == data


def test_a_shutdown_wakes_its_reader_though_the_switch_is_silent(ends):
    reader = eventlet.spawn(ends[0].recv, 8)
    eventlet.sleep(0)
    ends[0].shutdown(socket.SHUT_WR)
    assert reader.wait() == b""


def test_it_sends_what_fits_and_never_waits(ends):
    data = bytearray(1 << 24)
    assert 0 < ends[0].send_at_once(data) < len(data)
    assert ends[0].send_at_once(data) == 0
