"""Copies of FINs, and the packets that reach the controller after them."""

import struct

import pytest

from rinp.control.base import frames, packets
from rinp.pipeline.closes import FIN, RESET, SYN
from rinp.pipeline.rules import IPV4
from tests.control.network import Network, ring, video, visited

ACK = 0x10


def segment(network, flags, is_reply=False):
    """The port where it comes in, and its frame."""
    packet = network.packet().reversed() if is_reply else network.packet()
    header = struct.pack("!HH8xBB6x", packet.src_port, packet.dst_port, 0x50, flags)
    frame = frames.ethernet(*network.macs(packet), IPV4, packets.ip(packet.src, packet.dst, 6, header, 16))
    return network.owner(packet.src).at, frame


def punt(network, flags, is_reply=False, is_copy=False):
    (dpid, port), frame = segment(network, flags, is_reply)
    network.switches[dpid].punt(port, frame, is_copy)
    network.run(0.25)
    return list(network.controller.flows.by_id)


def test_the_last_packet_of_a_closed_connection_opens_no_flow_and_a_new_connection_does():
    network = Network(ring(classes=[video(match={"protocol": "tcp"}, symmetric=True)]))
    assert punt(network, SYN) == [1]
    assert punt(network, FIN, is_copy=True) == punt(network, FIN, is_copy=True) == [1]
    assert punt(network, FIN, is_reply=True, is_copy=True) == []
    network.traces.clear()
    assert (punt(network, ACK), len(visited(network.traces[-1]))) == ([], 1)
    assert punt(network, SYN) == [2]


@pytest.mark.parametrize(("flags", "switch"), [(SYN, "b"), (FIN, "a"), (RESET, "a")])
def test_a_first_packet_that_ends_its_connection_goes_in_at_the_ingress_which_reports_it(flags, switch):
    network = Network(ring(classes=[video(match={"protocol": "tcp"})]))
    punt(network, flags)
    assert (network.traces[-1].hops[0].dpid, visited(network.traces[-1])) == (network.dpids[switch], ["north"])
