import pytest

from rinp.control.service.operations import ConflictError, Reservation
from rinp.control.state.config import Drain
from rinp.control.switches.mirror import LINGER
from rinp.model.errors import InputError
from rinp.model.resources import Pool
from rinp.model.route import Arc
from rinp.model.traffic import Demand, Match, Step
from rinp.pipeline.macs import FUNCTION_MAC
from rinp.pipeline.rules import Meter, Rule, Table
from tests.control.network import Network, ring, video, visited

FIREWALL = [Step(function="firewall", work=2)]
TWO_STEPS = [{"function": "firewall", "work": 12}, {"function": "transcode", "work": 12, "scale": 0.5}]


def reservation(rate=4, duration=60, chain=FIREWALL, key=None, **match):
    return Reservation(Match(**{"src": "10.0.0.1", "dst": "10.0.0.3"} | match), rate, duration, chain, key=key)


def left_on(network):
    controller = network.controller
    return [flow for flow in controller.flows.by_id.values() if controller.router.crosses_drain(flow.routes)]


def test_the_first_packet_arrives_through_its_chain():
    network = Network(ring())
    assert visited(network.send(network.packet())) == ["north"]
    assert [trace.outcome for trace in network.traces] == ["controller", "delivered"]
    assert network.controller.router.ledger.held(Pool("north", "*")) == 2


def test_packets_that_follow_the_first_are_held_too():
    network = Network(ring())
    for _ in range(5):
        network.send(network.packet(), settle=False)
        network.exchange(rounds=1)
    network.exchange()
    assert sum(trace.outcome == "delivered" for trace in network.traces) == 5
    assert len(network.controller.flows.by_id) == 1


def test_an_idle_flow_leaves_nothing_behind():
    network = Network(ring(classes=[video(chain=TWO_STEPS, police=True)]))
    before = network.tables()
    assert visited(network.send(network.packet())) in (["north", "south"], ["south", "north"])
    assert any(isinstance(entry, Meter) and entry.rate == 4000 for entry in network["a"].entries.values())
    network.go_idle(network.packet())
    network.run(LINGER + 3)
    assert network.tables() == before
    assert not network.controller.router.ledger.reserved.any()
    assert not network.controller.compiled.labels.numbers["binding"]


def test_only_the_ingress_and_the_hosts_switch_hold_rules_for_a_flow():
    network = Network(ring(compute=ring().compute[:1]))
    network.send(network.packet())
    owners = {dpid for dpid, table in network.tables().items() for e in table.values() if getattr(e, "cookie", 0)}
    assert owners == {network.dpids["a"], network.dpids["b"]}


def test_a_refused_flow_is_dropped_for_a_while_with_its_reason():
    network = Network(ring(classes=[video(chain=[{"function": "firewall", "work": 21}])]))
    network.send(network.packet())
    assert network.send(network.packet()).outcome == "dropped"
    (refused,) = network.controller.refusals.latest
    assert refused.refusal.cause == "compute-full"
    network.run(2.5)
    network.go_idle(network.packet())
    network.send(network.packet())
    assert len(network.controller.refusals.latest) == 2
    assert not any(trace.outcome == "delivered" for trace in network.traces)


def test_unclassified_traffic_needs_no_state():
    network = Network(ring())
    trace = network.send(network.packet(dst_port=53))
    assert (visited(trace), len(trace.hops), len(network.traces)) == ([], 3, 1)
    assert not network.controller.flows.by_id


def test_a_host_that_has_never_spoken_is_found_for_the_first_packet():
    network = Network(ring())
    network.plug("dave", "d", "10.0.0.4")
    network.run(0.5)
    network.plug("erin", "b", "10.0.0.5")
    network.run(1)
    assert visited(network.send(network.packet(target="dave", dst_port=53))) == []
    assert visited(network.send(network.packet(target="erin"))) == ["north"]


def test_frames_name_the_functions_that_are_wanted():
    steps = [{"function": name, "work": 1} for name in ("firewall", "transcode")]
    network = Network(ring(classes=[video(chain=steps)], functions={"firewall": {"tag": 0}, "transcode": {"tag": 4}}))
    (handover,) = [hop for hop in network.send(network.packet()).hops if hop.compute]
    assert handover.headers["eth_src"] == FUNCTION_MAC | 0b10001


@pytest.mark.parametrize("first", ["request", "reply"])
def test_replies_pass_the_same_hosts_backwards(first):
    network = Network(ring(classes=[video(chain=TWO_STEPS, symmetric=True)]))
    request, reply = network.packet(), network.packet().reversed()
    assert visited(network.send(request if first == "request" else reply))
    assert visited(network.send(request)) == visited(network.send(reply))[::-1]
    assert len(network.controller.flows.by_id) == 1


def test_a_symmetric_flow_lasts_until_both_directions_are_idle():
    network = Network(ring(classes=[video(symmetric=True)]))
    request, reply = network.packet(), network.packet().reversed()
    network.send(request)
    flow = network.flow(request)
    network.go_idle(reply)
    network.run(2)
    assert visited(network.send(reply)) == ["north"]
    network.go_idle(request)
    network.exchange()
    assert flow.state == "active"
    network.go_idle(reply)
    network.exchange()
    assert flow.state == "ended"


def test_a_reservation_outlasts_silence_until_its_duration_is_over():
    network = Network(ring())
    flow = network.operations.reserve(reservation(duration=3, protocol="udp", src_port=40000, dst_port=5004))
    network.run(1)
    network.go_idle(network.packet())
    network.run(3)
    assert (flow.state, visited(network.send(network.packet()))) == ("active", ["north"])
    network.go_idle(network.packet())
    network.exchange()
    assert flow.state == "ended"


def test_reservations_that_a_switch_could_not_tell_apart_conflict():
    network = Network(ring())
    reserve = network.operations.reserve
    first = reserve(reservation(protocol="udp", dst_port=9, key="k"))
    assert reserve(reservation(protocol="udp", dst_port=9, key="k")) is first
    assert reserve(reservation(protocol="udp", src_port=7)).cause == "conflict"
    assert reserve(reservation(protocol="udp", src_port=7, dst_port=9)).id == first.id + 1
    with pytest.raises(InputError, match="used for another request"):
        reserve(reservation(rate=5, key="k"))
    with pytest.raises(InputError, match="give its switch as 'from'"):
        reserve(reservation(src="10.0.0.0/24"))


def test_a_standing_demand_needs_no_packet_in_and_is_dropped_until_it_fits():
    network = Network(ring())
    demand = {"name": "feed", "from": "a", "to": "c", "match": {"protocol": "udp"}, "chain": FIREWALL}
    network.operations.put_demand(Demand(**demand, rate=500))
    network.exchange()
    assert network.send(network.packet(dst_port=9)).outcome == "dropped"
    network.operations.put_demand(Demand(**demand, rate=5))
    network.exchange()
    assert visited(network.send(network.packet(dst_port=9))) == ["north"]
    assert len(network.traces) == 2
    with pytest.raises(ConflictError, match="remove the demand"):
        network.operations.release(network.controller.flows.by_id[1])
    network.operations.remove_demand("feed")
    network.exchange()
    assert visited(network.send(network.packet(dst_port=9))) == []


def test_a_spoofed_source_cannot_take_a_flows_place():
    network = Network(ring())
    mallory = network.plug("mallory", "b", "10.0.0.1")
    network.run(0.5)
    del network.machines["alice"]
    network.send(network.packet("mallory"))
    assert mallory.at[0] == network.dpids["b"]
    assert network.controller.refusals.latest[0].refusal.cause == "wrong-source"


@pytest.mark.parametrize("drain", [Drain.link("b", "a"), Drain("switch", "b"), Drain("compute", "north")])
def test_a_drain_moves_traffic_with_no_moment_of_loss(drain):
    network = Network(ring())
    network.send(network.packet())
    network.operations.drain(drain)
    for _ in range(12):
        assert visited(network.trace(network.packet())) in (["north"], ["south"])
        assert visited(network.trace(network.packet(dst_port=53))) == []
        network.exchange(rounds=1)
    assert not network.operations.moving
    assert visited(network.trace(network.packet())) == ["south"]
    if drain.kind != "compute":
        assert network.dpids["b"] not in [hop.dpid for hop in network.trace(network.packet(dst_port=53)).hops]
    assert visited(network.send(network.packet(src_port=2)))
    assert not left_on(network)
    network.operations.undrain(drain)
    network.send(network.packet(src_port=3))
    network.operations.drain(drain)
    network.exchange()
    assert network.flow(network.packet(src_port=3)).moved == "its route is drained"


def test_a_stateful_connection_stays_on_a_drained_host():
    network = Network(ring(functions={"firewall": {"stateful": True}}))
    network.send(network.packet())
    network.operations.drain(Drain("compute", "north"))
    network.run(2)
    assert visited(network.trace(network.packet())) == ["north"]
    assert left_on(network) == [network.flow(network.packet())]


def test_counters_give_measured_rates_and_unclassified_load():
    network = Network(ring(controller={"stats_interval": 1}))
    network.send(network.packet())
    counts, flow = network["a"].counts, network.flow(network.packet())
    *_, missed, to_carol, _, _ = network.trace(network.packet(dst_port=53)).hops[0].rules
    assert isinstance(to_carol, Rule)
    assert to_carol.key.table == Table.HOSTS
    for step in range(1, 48):
        octets = step * 125_000 // 8
        counts.flows[2 * flow.id], counts.ports[1] = 3 * octets, 100 * octets
        counts.rules[missed.key] = counts.rules[to_carol.key] = step, 97 * octets
        network.run(0.125)
    ledger = network.controller.router.ledger
    assert flow.measured == pytest.approx(3)
    assert network.controller.counters.measured(Arc("a", "b")) == pytest.approx(100)
    assert ledger.background[ledger.numbers[Arc("b", "c")]] == pytest.approx(97)
    network.operations.drain(Drain("compute", "south"))
    network.operations.drain(Drain.link("a", "d"))
    network.exchange()
    assert network.operations.dry_run(reservation()).cause == "link-full"
