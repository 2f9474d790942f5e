import pytest

from rinp.control.flows.forwarding import FIRST_TRIAL, LEAST_PACKETS
from rinp.control.state.config import Drain
from rinp.pipeline.edge import is_return_port
from rinp.pipeline.rules import EXACT, Table
from tests.control.network import Network, ring, video, visited


class DroppingProbes(Network):
    """The named compute hosts return no probe. Data packets are only counted where a test says so."""

    def __init__(self, scenario, *names):
        self.dropping = set(names)
        super().__init__(scenario)

    def say(self, machine, frame):
        if frame[12:14] != b"\x08\x00" or not any(self.machines[name] is machine for name in self.dropping):
            super().say(machine, frame)

    def count(self, name, taken, returned=0):
        dpid, port = self.machines[name].at
        label = "mpls_label", self.controller.compiled.labels.get("service", name), EXACT
        for key, *_ in self.switches[dpid].rules(Table.LABELS, Table.PORTS):
            if label in key.match and key.priority == 2:
                self.switches[dpid].counts.rules[key] = taken, 100 * taken
            elif is_return_port(key) and ("in_port", port, EXACT) in key.match:
                self.switches[dpid].counts.rules[key] = returned, 100 * returned

    def hosts(self, count, first=40000):
        return [visited(self.send(self.packet(src_port=first + n))) for n in range(count)]

    def warnings(self):
        return list(self.controller.forwarding.warnings())


def scenario(**changes):
    return ring(**{"classes": [video(fail_open=True)], "controller": {"admission": "fit"}} | changes)


@pytest.fixture
def network():
    network = DroppingProbes(scenario(), "north")
    assert network.hosts(4).count(["north"]) == 2
    network.count("north", 100)
    network.run(8)
    return network


def test_it_is_named_and_old_and_new_flows_avoid_it(network):
    (warning,) = network.warnings()
    assert warning.startswith("compute host north has never forwarded: 100 packets")
    assert "flows avoid it" in warning
    assert network.hosts(8) == [["south"]] * 8


def test_it_is_used_again_when_the_other_host_is_full_or_gone(network):
    assert network.hosts(10) == [["south"]] * 10
    network.run(0.5)
    assert network.hosts(1, 41000) == [["north"]]
    network.go_idle(network.packet(src_port=41000))
    network.machines["south"].alive = False
    network.run(5)
    assert network.hosts(10) == [["north"]] * 10


def test_one_probe_or_packet_that_comes_out_clears_it(network):
    network.count("north", 101, returned=1)
    network.run(6)
    assert (network.warnings(), network.hosts(1, 41000)) == ([], [["north"]])
    other = DroppingProbes(scenario(), "north")
    other.count("north", 100)
    other.run(8)
    other.dropping.clear()
    other.run(1)
    assert (len(other.messages("compute-suspect")), other.warnings()) == (1, [])


def test_it_gets_another_trial_and_then_a_longer_wait(network):
    network.run(FIRST_TRIAL)
    assert network.hosts(1, 41000) == [["north"]]
    network.count("north", 200)
    network.run(8)
    assert network.hosts(1, 41000) == [["south"]]
    network.run(FIRST_TRIAL)
    assert network.hosts(1, 42000) == [["south"]]


@pytest.mark.parametrize(
    ("dropping", "taken", "returned"), [((), 1000, 0), (["north"], 1000, 1), (["north"], LEAST_PACKETS - 1, 0)]
)
def test_a_firewall_that_passes_a_probe_or_a_packet_or_has_had_few_is_not_suspected(dropping, taken, returned):
    network = DroppingProbes(scenario(), *dropping)
    network.count("north", taken, returned)
    network.run(15)
    assert (network.warnings(), network.controller.forwarding.avoided) == ([], set())


@pytest.mark.parametrize("hosts", [1, 2])
def test_with_no_host_that_has_forwarded_it_is_only_named_and_no_chain_opens(hosts):
    network = DroppingProbes(scenario(compute=ring().compute[:hosts]), *["north", "south"][:hosts])
    before = network.hosts(4)
    for name in network.dropping:
        network.count(name, 100)
    network.run(8)
    assert ["flows still go to it" in each for each in network.warnings()] == [True] * hosts
    assert network.hosts(4) == before
    assert all(network.hosts(4, 41000))
    assert network.messages("flow-bypassed") == network.messages("flow-moved") == []


def test_a_flow_that_fits_nowhere_else_or_has_state_there_stays_in_its_chain():
    small = [ring().compute[0], ring().compute[1].model_copy(update={"capacity": 5.0})]
    for changes, moved in ({"compute": small}, 2), ({"functions": {"firewall": {"stateful": True}}}, 0):
        network = DroppingProbes(scenario(**changes), "north")
        network.operations.drain(Drain("compute", "south"))
        network.run(0.5)
        assert network.hosts(4) == [["north"]] * 4
        network.operations.undrain(Drain("compute", "south"))
        network.count("north", 100)
        network.run(8)
        assert sorted(network.hosts(4)) == [["north"]] * (4 - moved) + [["south"]] * moved
        assert network.messages("flow-bypassed") == network.messages("flow-failed") == []
