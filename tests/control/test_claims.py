"""Two connections that give the same dpid."""

import pytest

from rinp.control.discovery.claims import PATIENCE, Claim
from rinp.control.discovery.links import RECONNECT_GRACE
from tests.control.network import STEP, Network, ring


class Peer:
    """A connection to a switch with the dpid of a."""

    def __init__(self, network, name):
        self.claims, self.barriers, self.is_accepted, self.is_closed = network.controller.claims, [], False, False
        self.claim = Claim(network.dpids["a"], self, name, lambda: setattr(self, "is_accepted", True))
        self.claims.add(self.claim)

    def barrier(self, done):
        self.barriers.append(done)

    def answer(self):
        while self.barriers:
            self.barriers.pop()()

    def close(self):
        self.is_closed = True


@pytest.fixture
def network():
    return Network(ring(compute=[]))


def test_a_busy_switch_keeps_its_dpid_and_both_are_named_until_one_leaves(network):
    first, second = Peer(network, "the first"), Peer(network, "the second")
    for _ in range(4):
        first.claim.heard = network.controller.clock.uptime
        network.run(PATIENCE / 2)
    first.answer()
    network.run(2 * PATIENCE)
    [warning] = network.controller.links.warnings()
    assert all(part in warning for part in ["In use: the first", "Ignored: the second", "other-config:datapath-id"])
    assert network.messages("switch-duplicate") == [warning]
    assert (first.is_closed, second.is_accepted) == (False, False)
    assert not second.claims.remove(second.claim)
    assert network.controller.links.warnings() == []


@pytest.mark.parametrize("old_one_ends", [True, False])
def test_a_switch_that_reconnects_is_accepted_without_a_warning(network, old_one_ends):
    old, new = Peer(network, "old"), Peer(network, "new")
    if old_one_ends:
        assert old.claims.remove(old.claim)
    network.run(STEP if old_one_ends else PATIENCE)
    assert new.is_accepted
    assert old.is_closed != old_one_ends
    assert network.messages("switch-duplicate") == []


def test_the_ignored_switch_takes_over_only_if_the_first_stays_away(network):
    first, second = Peer(network, "the first"), Peer(network, "the second")
    first.answer()
    first.claims.remove(first.claim)
    network.run(RECONNECT_GRACE - 1)
    again = Peer(network, "the first, again")
    again.answer()
    network.run(5)
    assert (again.is_accepted, second.is_accepted) == (True, False)
    again.claims.remove(again.claim)
    network.run(RECONNECT_GRACE)
    assert second.is_accepted
    assert network.controller.links.warnings() == []
