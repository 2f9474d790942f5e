import json

import pytest

from rinp.control.planning.plans import MOST_QUEUED, BusyError
from rinp.control.service.operations import ConflictError
from rinp.control.state.config import Drain
from rinp.model.route import Arc
from rinp.model.scenario import Scenario
from rinp.offline import solve
from rinp.pipeline.rules import BUCKETS
from tests.control.network import Network, ring, video, visited
from tests.offline.support import ALGORITHMS


def feed(rate=60, work=2, **more):
    chain = [{"function": "firewall", "work": work}]
    return {"name": "feed", "from": "a", "to": "c", "rate": rate, "chain": chain, "match": {"protocol": "udp"}} | more


def shares(network):
    hosts = [tuple(visited(network.trace(network.packet(dst_port=9), bucket)) or ["lost"]) for bucket in range(BUCKETS)]
    return {name: hosts.count((name,)) / BUCKETS for (name,) in hosts}


def replan(network):
    record = network.controller.plans.request()
    network.run(0.25)
    return record


def crowded(**changes):
    """Four flows that all went north, while south was drained."""
    network = Network(ring(classes=[video(rate=15)], **changes))
    network.operations.drain(Drain("compute", "south"))
    for port in range(1, 5):
        network.send(network.packet(src_port=port))
    network.operations.undrain(Drain("compute", "south"))
    network.run(2)
    return network


def hosts_of(network):
    return sorted(visited(network.trace(network.packet(src_port=port)))[0] for port in range(1, 5))


def test_a_demand_is_split_as_planned_with_no_moment_of_loss_and_then_left_alone():
    network = Network(ring(demands=[feed()], controller={"replan_interval": 4}))
    network.solver.paused = True
    network.run(4)
    assert len(shares(network)) == 1
    network.solver.finish()
    for _ in range(6):
        assert "lost" not in shares(network)
        network.exchange(rounds=1)
    assert shares(network) == {"north": 0.5, "south": 0.5}
    assert network.controller.plans.latest.result["plan"]["delay"] == pytest.approx(4 * 30 / 70, rel=1e-3)
    network.solver.paused = False
    network.run(12)
    assert [record.applied for record in network.controller.plans.history] == [True, False, False, False]


def test_a_demand_that_fits_only_split_is_restored():
    network = Network(ring(demands=[feed(rate=2, work=30)]))
    assert shares(network) == {"lost": 1}
    assert replan(network).note == "moved 0 flows and restored 1"
    assert set(shares(network)) == {"north", "south"}


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_flows_stay_on_single_paths(algorithm):
    network = crowded(controller={"replan_algorithm": algorithm})
    before = network.controller.router.delay()
    record = replan(network)
    assert record.applied, record.note
    assert hosts_of(network) == ["north", "north", "south", "south"]
    assert network.controller.router.delay() == pytest.approx(record.result["proposed_delay"])
    assert record.result["current_delay"] == pytest.approx(before)


def test_a_plan_moves_no_more_flows_than_allowed():
    network = crowded(controller={"replan_max_moves": 1})
    assert len(replan(network).moves) == 1


def test_a_stateful_connection_keeps_its_host():
    network = crowded(functions={"firewall": {"stateful": True}})
    replan(network)
    assert hosts_of(network) == ["north"] * 4


def test_a_small_gain_is_not_worth_a_move():
    network = Network(ring(demands=[feed(rate=4)]))
    assert replan(network).note == "it lowers the delay by 2.0%, and the margin is 5.0%"


def test_a_measured_rate_counts():
    network = Network(ring(demands=[feed(rate=4)]))
    network.controller.flows.by_id[1].measured = 60
    assert replan(network).applied


def test_in_manual_mode_a_plan_waits_and_is_checked_when_applied():
    network = crowded(controller={"replan_apply": "manual"})
    record = replan(network)
    assert hosts_of(network) == ["north"] * 4
    network.operations.drain(Drain("compute", "south"))
    network.exchange()
    with pytest.raises(ConflictError, match="crosses a drain"):
        network.operations.apply(record)
    network.operations.undrain(Drain("compute", "south"))
    network.exchange()
    network.operations.apply(record)
    network.exchange()
    assert hosts_of(network).count("south") == 2


@pytest.mark.parametrize("change", ["link cut", "host filled", "flows gone"])
def test_a_stale_plan_is_not_applied(change):
    network = crowded()
    network.solver.paused = True
    record = network.controller.plans.request()
    if change == "link cut":
        network.set_link("d", "c", False)
    elif change == "host filled":
        network.operations.put_compute(ring().compute[1].model_copy(update={"capacity": 3.0}))
    for port in range(1, 5) if change == "flows gone" else ():
        network.go_idle(network.packet(src_port=port))
    network.run(0.5)
    network.solver.finish()
    assert (record.state, record.applied, bool(record.moves)) == ("done", False, True)


@pytest.mark.parametrize("answer", [TimeoutError("it hung"), ("not json", ""), ('{"moves": {"who": []}}', "[]")])
def test_routing_goes_on_when_the_solver_fails(answer):
    network = crowded(controller={"replan_interval": 5})
    network.solver.paused = True
    network.run(5)
    network.solver.finish(answer)
    assert network.messages("plan-failed")
    network.solver.paused = False
    network.run(5)
    assert hosts_of(network).count("south") == 2


def test_the_queue_of_solves_is_bounded():
    plans = Network(ring()).controller.plans
    for _ in range(MOST_QUEUED):
        plans.request()
    with pytest.raises(BusyError):
        plans.request()


def test_a_what_if_touches_nothing():
    network = crowded()
    before = network.tables()
    record = network.controller.plans.request({"fail": ["north"], "scale": 1.0, "options": {}})
    network.run(0.25)
    assert len(record.result["affected"]) == 4
    assert {stop["compute"] for route in json.loads(record.routes) for stop in route["stops"]} == {"south"}
    assert (network.tables(), network.controller.plans.latest) == (before, None)


def test_plans_name_the_right_lane_when_a_parallel_link_is_down():
    network = Network(ring(links=[*ring().links, {"from": "a", "to": "b", "capacity": 100}], demands=[feed()]))
    for end in network.ends("a", "b")[:2]:
        network.set_port(end, False)
    network.run(1)
    assert replan(network).applied
    assert network.controller.router.ledger.held(Arc("a", "b", 1)) == pytest.approx(30, rel=0.05)


def test_the_export_is_a_scenario_with_the_live_flows():
    network = crowded(demands=[feed(rate=1, match=None)])
    scenario = Scenario.model_validate(json.loads(json.dumps(network.operations.export())))
    assert [demand.rate for demand in scenario.demands] == [15, 15, 15, 15, 1]
    assert solve(scenario).delay == pytest.approx(4 * 30.5 / 69.5, rel=1e-3)
