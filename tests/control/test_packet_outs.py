"""The tracer follows a packet-out whose actions run before any rule has matched."""

from rinp.pipeline.lookup import Headers
from tests.control.network import Network
from tests.control.square import square


def test_a_packet_out_may_hash():
    network = Network(square([]))
    dpid, port = network.machines["a"].at
    (copy,) = network.tracer().copies(Headers(int), (dpid, port + 1), actions=[("hash", 7), ("output", port)])
    assert (copy.outcome, copy.hops[-1].dpid, copy.hops[-1].out_port) == ("delivered", dpid, port)
