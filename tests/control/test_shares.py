"""The meters for unreserved traffic, on simulated switches."""

import pytest

from rinp.control.service.operations import Reservation
from rinp.control.switches.channel import MeterReading
from rinp.model.traffic import Match
from rinp.pipeline.rules import MeterKey, Table
from tests.control.network import STEP, Network
from tests.control.square import A, C, square, traffic, udp
from tests.control.standby import StandbyNetwork

LINE = square(links=[{"from": one, "to": other, "capacity": 100} for one, other in ["wn", "ne", "es"]])


def reserve(network, rate, port=7):
    """From w to n."""
    flow = network.operations.reserve(Reservation(Match(**udp(port, src=A, dst=C)), rate, 1e6, []))
    network.exchange()
    return flow


def limits(network):
    """The Mbit/s of the rules that meter unreserved traffic at w, the one that wins first."""
    switch = network["w"]
    rules = sorted((rule for rule in switch.rules(Table.SHARES) if len(rule.key.match) == 1), reverse=True)
    return [switch.entries[MeterKey(rule.meter)].rate / 1000 for rule in rules]


def send(network, seconds, admitted, unreserved):
    """Make the meters at w count these rates."""
    switch, numbers = network["w"], network.controller.compiled.labels.numbers["meter"]
    for _ in range(round(seconds / STEP)):
        for name, rate in ("admitted", admitted), ("limit", unreserved):
            age, octets, dropped = switch.meter_counts.get(numbers[name, 1], (0, 0, 0))
            counts = age + STEP, octets + round(rate * STEP * 1e6 / 8), dropped + (rate > limits(network)[0])
            switch.meter_counts[numbers[name, 1]] = MeterReading(*counts)
        network.run(STEP)


def test_a_meter_falls_with_no_tick_and_goes_with_the_last_flow():
    network = Network(LINE)
    assert not network["w"].rules(Table.SHARES)
    first = reserve(network, 10)
    assert limits(network) == [86]
    second = reserve(network, 40, port=8)
    assert limits(network) == [46]
    for flow, left in (second, [86]), (first, []):
        network.controller.flows.end(flow, "")
        network.run(1.5)
        assert limits(network) == left


def test_small_flows_do_not_rewrite_it():
    network, rates = Network(square([traffic("small", udp(5004), rate=0.05)])), []
    network.changed = lambda _: rates.extend(each for each in limits(network) if each not in rates)
    for port in range(1, 101):
        network.send(network.packet("a", "c", src_port=port))
    assert rates == [96, 94, 92]


def test_it_follows_the_capacity_and_the_route():
    network = Network(square())
    reserve(network, 10)
    links = [{"from": one, "to": other, "capacity": 50} for one, other in ["wn", "ne", "es", "sw"]]
    network.controller.reload(square(links=links))
    network.run(1)
    assert limits(network) == [38]
    network.set_link("w", "n", False)
    network.run(4)
    assert [len(network[name].rules(Table.SHARES)) for name in "wsen"] == [4, 4, 4, 0]
    assert limits(network) == [38]


@pytest.fixture(params=["restart", "takeover"])
def lending(request, tmp_path):
    network = Network(LINE, tmp_path / "state.db") if request.param == "restart" else StandbyNetwork(LINE)
    reserve(network, 50)
    send(network, 4, admitted=10, unreserved=300)
    assert limits(network) == [46]
    send(network, 4, admitted=10, unreserved=300)
    assert limits(network) == [86, 46]
    return network


def test_a_loan_shrinks_for_traffic_and_for_a_new_flow_and_ends_when_nobody_wants_it(lending):
    send(lending, 3 * STEP, admitted=30, unreserved=300)
    assert limits(lending) == [66, 46]
    reserve(lending, 10, port=8)
    assert limits(lending) == [56, 36]
    send(lending, 9, admitted=0, unreserved=0)
    assert limits(lending) == [36]
    assert len(lending["w"].rules(Table.SHARES)) == 4
    assert not lending.messages("switch-error")


def test_the_next_controller_keeps_the_meter_and_ends_the_loan(lending):
    seen = set()
    lending.changed = lambda _: seen.add(limits(lending)[-1])
    lending.restart()
    lending.run(12)
    assert (seen, limits(lending)) == ({46}, [46])


@pytest.mark.parametrize(("sent", "others", "is_demoted"), [(100, 1, True), (50, 1, False), (100, 0, False)])
@pytest.mark.parametrize("direction", [0, 1])
def test_a_flow_over_its_rate_is_demoted_only_where_it_harms_another(sent, others, is_demoted, direction):
    scenario = square([traffic("both", udp(5004), symmetric=True)], controller={"stats_interval": 1})
    network = Network(scenario)
    for port in range(1, 2 + others):
        network.send(network.packet("a", "c", src_port=port))
    flow, switch = network.flow(network.packet("a", "c", src_port=1)), network["wn"[direction]]
    for step in range(1, round(4 / STEP)):
        switch.counts.flows[2 * flow.id + direction] = switch.counts.ports[1] = round(step * STEP * sent * 1e6 / 8)
        network.run(STEP)
    gates = [rule for rule in switch.rules(Table.FLOWS) if rule.cookie >> 1 == flow.id]
    assert [("mpls_tc", 2) in rule.actions for rule in gates] == [is_demoted]
    network.run(3)
    assert not any(("mpls_tc", 2) in rule.actions for rule in switch.rules(Table.FLOWS))
