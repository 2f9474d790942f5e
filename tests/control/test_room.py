"""Moves and displacement that make room, on simulated switches."""

from itertools import pairwise

import pytest

from rinp.control.service.operations import Reservation
from rinp.model.traffic import Match
from rinp.online import Refusal
from rinp.pipeline.rules import Table
from tests.control.network import Network, ring, video, visited
from tests.control.test_plans import feed, replan

SIDES = "ab", "bc", "cd", "da"
STATEFUL = {"firewall": {"stateful": True}}


def kind(name, port, rate, function="firewall", **changes):
    chain = [{"function": function, "work": 2}]
    return video(name=name, match={"protocol": "udp", "dst_port": port}, rate=rate, chain=chain, **changes)


def crowded(classes, policy="adaptive", state=None, **changes):
    """The ring with links of 100, where only north can transcode."""
    compute = [
        {"name": "north", "at": "b", "ip": "10.0.0.102", "capacity": 20},
        {"name": "south", "at": "d", "ip": "10.0.0.104", "capacity": 20, "functions": ["firewall"]},
    ]
    scenario = ring(classes=classes, compute=compute, controller={"admission": policy}, **changes)
    return Network(scenario, *filter(None, [state]))


def way(network, port, src_port=1):
    return visited(network.send(network.packet(dst_port=port, src_port=src_port)))


def flow(network, port, src_port=1):
    return network.flow(network.packet(dst_port=port, src_port=src_port))


def watch(network, port):
    """The flow's packets must arrive after each message that a switch applies."""

    def check(_):
        assert visited(network.trace(network.packet(dst_port=port, src_port=1)))

    network.changed = check


MOVES = [kind("any", 1, 60), kind("picky", 2, 60, "transcode")]


def rounds_until_delivered(network, packet):
    network.send(packet, settle=False)
    for rounds in range(20):
        if network.traces[-1].outcome == "delivered":
            return rounds
        network.exchange(rounds=1)
    raise AssertionError("the packet did not arrive")


@pytest.mark.parametrize(
    ("functions", "first_link", "path", "host"),
    [({}, 100, "adc", "south"), (STATEFUL, 200, "abadc", "north")],
    ids=["to another host", "keeping a stateful host"],
)
def test_a_move_loses_no_packet_overbooks_no_link_and_costs_one_round(functions, first_link, path, host):
    links = [{"from": a, "to": b, "capacity": first_link if a == "a" else 100, "latency": "1 ms"} for a, b in SIDES]
    network = crowded([MOVES[0], MOVES[1] | {"max_latency": "2 ms"}], functions=functions, links=links)
    first, second = (network.packet(dst_port=port, src_port=1) for port in (1, 2))
    usual = rounds_until_delivered(network, first)
    network.exchange()

    def check(_):
        traces = [trace for trace in map(network.trace, (first, second)) if visited(trace)]
        assert visited(network.trace(first))
        assert sum((2, 3) in pairwise(hop.dpid for hop in trace.hops) for trace in traces) <= 1

    network.changed = check
    assert rounds_until_delivered(network, second) <= usual + 1
    network.run(3)
    moved = flow(network, 1)
    assert ("".join(moved.routes[0].path), way(network, 1), way(network, 2)) == (path, [host], ["north"])
    assert (moved.moved, network.controller.installer.settled) == ("it made room for flow#2", True)


def test_a_flow_is_refused_rather_than_change_a_stateful_host_or_break_a_latency_limit():
    network = crowded(MOVES, functions=STATEFUL)
    assert [way(network, 1), way(network, 2), way(network, 1)] == [["north"], None, ["north"]]
    links = [{"from": a, "to": b, "capacity": 100, "latency": f"{1 + ('d' in a + b)} ms"} for a, b in SIDES]
    network = crowded([kind("any", 1, 60, max_latency="3 ms"), MOVES[1]], links=links)
    assert [way(network, 1), way(network, 2), way(network, 1)] == [["north"], None, ["north"]]


def test_a_move_that_a_switch_refuses_is_undone():
    network = crowded(MOVES)
    assert way(network, 1) == ["north"]
    network["d"].room[Table.RETURNS] = len(network["d"].rules(Table.RETURNS))
    watch(network, 1)
    assert [way(network, 2), way(network, 2)] == [["north"], None], "only the first packet needs no ingress rule"
    network.run(3)
    assert (way(network, 1), flow(network, 1).id, flow(network, 2)) == (["north"], 1, None)
    assert network.controller.refusals.latest[-1].refusal.cause == "switch-error"
    assert network.controller.router.ledger.reserved.max() == 60


def test_a_dry_run_moves_and_displaces_nothing():
    network = crowded([kind("low", 1, 60)])
    assert [way(network, 1, port) for port in (1, 2)] == [["north"], ["south"]]
    asked = Reservation(Match(src="10.0.0.1", dst="10.0.0.3", protocol="tcp"), 60, 100, priority=1)
    assert len(network.operations.dry_run(asked).displaced) == 1
    network.run(1)
    assert [flow(network, 1, port).state for port in (1, 2)] == ["active", "active"]


RANKS = [kind("low", 1, 60), kind("middle", 2, 60, priority=3), kind("high", 3, 60, priority=5)]


@pytest.mark.parametrize("policy", ["primal-dual", "fit", "adaptive"])
def test_the_lowest_priority_is_displaced_says_why_and_returns(policy, tmp_path):
    network = crowded(RANKS, policy, tmp_path / "state.db")
    assert [way(network, port) for port in (2, 1, 3)] == [["north"], ["south"], ["south"]]
    assert (way(network, 1), way(network, 2), flow(network, 1).state) == (None, ["north"], "failed")
    network.restart()
    network.run(3)
    reason = "it was displaced by flow#3 of the class high, whose priority is 5 against 0, and link a -> "
    assert flow(network, 1).reason.startswith(reason)
    assert way(network, 2, src_port=2) is None
    network.go_idle(network.packet(dst_port=2, src_port=1))
    network.run(2)
    assert (way(network, 1), flow(network, 1).reason) == (["north"], None)


def test_a_higher_priority_is_not_refused_on_price():
    network = crowded([kind("low", 1, 10), kind("high", 2, 10, priority=1)], "primal-dual")
    low = [way(network, 1, port) for port in range(1, 21)]
    assert network.controller.refusals.latest[-1].refusal.cause == "price"
    assert all(way(network, 2, port) for port in range(1, low.count(None) + 1))
    assert not network.messages("flow-failed")


def test_a_displaced_flow_takes_another_route_if_there_is_one():
    network = crowded([kind("low", 1, 60), kind("high", 2, 60, "transcode", priority=1)], "primal-dual")
    assert way(network, 1) == ["north"]
    watch(network, 1)
    assert (way(network, 2), way(network, 1)) == (["north"], ["south"])
    assert flow(network, 1).moved.startswith("it was displaced by flow#2")


def test_a_displaced_flow_waits_for_its_stateful_host_and_does_not_fail_open():
    low = kind("low", 1, 1, fail_open=True)
    high = kind("high", 2, 1, priority=1) | {"chain": [{"function": "transcode", "work": 19}]}
    network = crowded([low, high], "fit", functions=STATEFUL)
    assert (way(network, 1), way(network, 2)) == (["north"], ["north"])
    assert replan(network).state == "done"
    network.run(3)
    assert way(network, 1) is None
    network.go_idle(network.packet(dst_port=2, src_port=1))
    network.run(2)
    assert way(network, 1) == ["north"]


@pytest.mark.parametrize("order", [(1, 3), (3, 1)])
def test_after_a_cut_the_higher_priority_has_the_way_that_is_left(order):
    network = crowded(RANKS, "primal-dual")
    assert [way(network, port) for port in order] == [["north"], ["south"]]
    network.set_link("a", "b", False)
    network.run(2)
    assert (way(network, 3), way(network, 1)) == (["south"], None)
    assert not [message for message in network.messages("flow-failed") if message.startswith(flow(network, 3).label)]
    network.set_link("a", "b", True)
    network.run(3)
    assert (way(network, 3), way(network, 1)) == (["south"], ["north"])


def test_where_capacity_shrinks_the_lower_priority_gives_way_though_it_is_older():
    classes = [kind("low", 1, 40, "transcode"), kind("high", 2, 40, "transcode", priority=1)]
    network = crowded(classes, "fit")
    assert (way(network, 1), way(network, 2)) == (["north"], ["north"])
    links = tuple(link.model_copy(update={"capacity": 50}) for link in network.scenario.links)
    network.controller.reload(network.scenario.model_copy(update={"links": links}))
    network.run(2)
    assert (way(network, 1), way(network, 2), flow(network, 2).moved) == (None, ["north"], None)


def test_demands_and_reservations_have_priorities_too():
    network = crowded([kind("call", 1, 60, priority=1)], "fit", demands=[feed(rate=60, priority=2)])
    assert way(network, 1)
    match = Match(src="10.0.0.1", dst="10.0.0.3", protocol="tcp")
    assert isinstance(network.operations.reserve(Reservation(match, 60, 100, priority=1)), Refusal)
    reserved = network.operations.reserve(Reservation(match, 60, 100, priority=9))
    network.run(1)
    states = [each.state for each in (reserved, network.controller.flows.standing["feed"], flow(network, 1))]
    assert states == ["active", "active", "failed"]
