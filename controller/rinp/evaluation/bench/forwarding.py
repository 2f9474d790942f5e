"""TCP across Mininet's own topologies, under rinp with no scenario and under a learning switch."""

import socket
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from statistics import median

from rinp.evaluation.bench.measure import BenchError, Measure
from rinp.lab import LabError
from rinp.lab.datapath import choose
from rinp.lab.stock import LearningSwitch, StockNetwork

_TREES = ("single,3", "linear,4", "tree,2,3")
_PORT, _CHUNK, _PATIENCE = 5201, 1 << 20, 30


def run(quick: bool) -> Iterator[Measure]:
    """The two take turns, so that a machine that changes its pace favours neither."""
    if not find_spec("ryu"):
        raise BenchError("the baseline, simple_switch_13, comes only with Ryu itself; scripts/setup installs it")
    topologies, rounds, seconds = (_TREES[-1:], 1, 0.4) if quick else (_TREES, 40, 0.4)
    datapath = choose("auto", lambda _: None)
    try:
        with StockNetwork(datapath=datapath) as rinp, StockNetwork(LearningSwitch, datapath) as switch:
            for topology in topologies:
                for network in rinp, switch:
                    network.build(topology)
                    network.wait_until_connected()
                rates = [(_rate(rinp, seconds), _rate(switch, seconds)) for _ in range(1 + rounds)]
                ours, theirs = map(median, zip(*rates[1:], strict=True))
                detail = f"{ours:.0f} against {theirs:.0f} Mbit/s, on the {datapath} datapath"
                yield Measure(f"TCP across {topology}, against simple_switch_13", ours / theirs, "x", detail, 0.8)
    except (LabError, OSError) as error:
        raise BenchError(f"TCP could not be measured: {error}") from None


def _rate(network: StockNetwork, seconds: float) -> float:
    """Mbit/s from the first host to the last."""
    source, target = network.net.hosts[0].name, network.net.hosts[-1].name
    with network.traffic.stream(source, target, _PORT, interval=0.1) as stream:
        stream.wait_until_flowing(1, _PATIENCE)
    with network.namespace(target).entered():
        server = socket.create_server(("", _PORT))
    with server, ThreadPoolExecutor(1) as pool, network.socket(source, socket.AF_INET, socket.SOCK_STREAM) as client:
        client.settimeout(_PATIENCE)
        client.connect((network.address(target), _PORT))
        began, chunk = time.perf_counter(), bytes(_CHUNK)
        received = pool.submit(_drain, server.accept()[0])
        while time.perf_counter() - began < seconds:
            client.sendall(chunk)
        client.shutdown(socket.SHUT_WR)
        return received.result() * 8 / 1e6 / (time.perf_counter() - began)


def _drain(peer: socket.socket) -> int:
    buffer = bytearray(_CHUNK)
    with peer:
        peer.settimeout(_PATIENCE)
        return sum(iter(lambda: peer.recv_into(buffer), 0))
