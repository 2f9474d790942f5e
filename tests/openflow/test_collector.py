import gc
import weakref

import pytest

from rinp.runtime.collector import Collector
from tests.control.network import Network, ring


class Cycle:
    def __init__(self):
        self.itself = self


@pytest.fixture(autouse=True)
def no_automatic_collections():
    gc.disable()
    yield
    gc.enable()


def test_bursts_that_start_to_leave_garbage_are_soon_all_examined():
    collector, alive = Collector(), weakref.WeakSet()
    for number in range(300):
        with collector.around(is_burst=True):
            if number > 50:
                alive.add(Cycle())
    assert 0 < len(alive) < 16


def test_garbage_from_between_bursts_is_always_found():
    collector, alive = Collector(), weakref.WeakSet()
    for _ in range(50):
        alive.add(Cycle())
        with collector.around(is_burst=True):
            pass
    assert not alive


def test_set_ups_and_refusals_leave_no_garbage():
    network = Network(ring())
    for port in range(1, 31):
        network.send(network.packet(src_port=port), settle=False)
        if port == 3:
            network.exchange()
            gc.collect(1)
    network.exchange()
    assert len(network.controller.flows.by_id) > 3
    assert network.controller.refusals.latest
    assert gc.collect(1) == 0
