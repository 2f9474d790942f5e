import pytest
from pydantic import ValidationError

from rinp.control.service.operations import ConflictError, Reservation
from rinp.control.state.config import Drain
from rinp.control.state.store import StoreError
from rinp.model.route import Arc
from rinp.model.scenario import Scenario
from rinp.model.traffic import Match
from rinp.online import Refusal
from tests.control.cuts import installed_detour, installed_detours, overloads
from tests.control.network import Network, ring, video
from tests.control.test_plans import replan

PROTECT = {"protect": True, "admission": "fit", "replan_interval": 0}
FEED = {"name": "feed", "from": "a", "to": "b", "rate": 40, "match": {"protocol": "udp"}}


def three_ways(demands=(FEED,), **settings):
    """From a to b directly, through t on thin links, and through x and y."""
    sizes = {"ab": 100, "at": 5, "tb": 5, "ax": 100, "xy": 100, "yb": 100}
    return Scenario.model_validate(
        {
            "version": 1,
            "links": [{"from": one, "to": other, "capacity": size} for (one, other), size in sizes.items()],
            "hosts": [{"name": "alice", "at": "a", "ip": "10.0.0.1"}, {"name": "carol", "at": "b", "ip": "10.0.0.3"}],
            "demands": list(demands),
            "controller": PROTECT | settings,
        }
    )


def reserve(network, rate, port=9):
    flow = network.operations.reserve(
        Reservation(Match(protocol="udp", src="10.0.0.1", dst="10.0.0.3", dst_port=port), rate, 1e6)
    )
    network.exchange()
    return flow


def way_round(network, source="a", target="b"):
    return "".join(hop.target for hop in installed_detours(network)[Arc(source, target)])


def overloaded(network):
    return overloads(network.controller, installed_detours(network))


def path(network):
    return "".join(network.controller.flows.by_id[1].routes[0].path)


def test_admission_keeps_the_room_of_a_cut_and_a_refusal_names_the_cut_and_the_link():
    network = Network(ring(controller=PROTECT))
    assert [reserve(network, 50, port).state for port in (1, 2)] == ["active"] * 2
    refusal = reserve(network, 1)
    assert refusal.cause == "unprotected"
    assert "a cut of a:b would put 101 Mbit/s on link a -> d, which has a capacity of 100" in refusal.detail
    assert not overloaded(network)
    network.controller.reload(ring(controller=PROTECT | {"protect": False}))
    network.run(0.5)
    assert reserve(network, 1).state == "active"


def test_replies_need_room_under_a_cut_too():
    network = Network(ring(classes=[video(rate=30, symmetric=True)], controller=PROTECT))
    for port in range(1, 6):
        network.send(network.packet(src_port=port))
    assert 0 < len(network.controller.flows.by_id) < 5
    assert not overloaded(network)


def test_a_plan_changes_routes_and_detours_with_no_moment_of_loss_and_then_leaves_them():
    network = Network(three_ways())
    assert (path(network), way_round(network)) == ("axyb", "tb")
    checked = []
    network.changed = lambda _: checked.extend(installed_detour(network, end) for end in network.cables)
    assert replan(network).applied
    network.run(3)
    assert checked
    assert (path(network), way_round(network), overloaded(network)) == ("ab", "xyb", {})
    assert not replan(network).applied
    for end in network.ends("a", "b"):
        network.switches[end[0]].ports[end[1]] = False
    assert [hop.dpid for hop in network.trace(network.packet()).hops] == [network.dpids[name] for name in "axyb"]


def test_without_protect_a_plan_keeps_the_shortest_detours():
    network = Network(three_ways(protect=False))
    assert replan(network).detours is None
    assert (path(network), way_round(network)) == ("ab", "tb")
    assert overloaded(network)


def test_turning_protect_on_mends_an_overload_with_detours_alone_and_turning_it_off_restores_them():
    network = Network(three_ways(protect=False))
    plain = network.tables()
    network.controller.reload(three_ways())
    network.run(0.5)
    assert replan(network).note == "moved 0 flows and restored 0, and changed detours"
    assert not overloaded(network)
    network.controller.reload(three_ways(protect=False))
    network.run(5)
    assert network.tables() == plain
    network.controller.compiler.finish()
    assert {len(subject) for subject in network.controller.compiled.labels.numbers["bypass"]} == {2}


def test_planned_detours_outlive_a_restart_and_a_link_that_was_down(tmp_path):
    network = Network(three_ways(), tmp_path / "state.db")
    replan(network)
    network.run(3)
    before = network.tables()
    network.restart()
    network.run(3)
    assert network.tables() == before
    network.set_link("x", "y", False)
    network.run(3)
    assert (path(network), way_round(network)) == ("ab", "tb")
    network.set_link("x", "y", True)
    network.run(6)
    assert way_round(network) == "xyb"


def test_detours_that_cannot_be_stored_are_not_used():
    network = Network(three_ways(replan_apply="manual"))
    record = replan(network)
    network.fail_store()
    with pytest.raises(StoreError):
        network.operations.apply(record)
    network.run(1)
    assert (path(network), way_round(network)) == ("axyb", "tb")


def test_a_plan_is_checked_against_the_cuts_of_now():
    network = Network(ring(controller=PROTECT | {"replan_apply": "manual"}, demands=[FEED | {"to": "c", "rate": 110}]))
    network.operations.put_demand(network.scenario.demands[0].model_copy(update={"rate": 70.0}))
    network.operations.drain(Drain("switch", "b"))
    network.run(0.5)
    network.operations.undrain(Drain("switch", "b"))
    network.run(0.5)
    record = replan(network)
    assert record.moves
    back = Reservation(Match(protocol="tcp"), 70, 1e6, source="b", target="a")
    assert network.operations.reserve(back).id
    with pytest.raises(ConflictError, match="does not fit any more: a cut of"):
        network.operations.apply(record)


def test_a_new_demand_waits_for_protected_room_and_no_plan_gives_it_other_room():
    network = Network(ring(controller=PROTECT, demands=[FEED | {"to": "c", "rate": 60, "match": {"protocol": "tcp"}}]))
    network.operations.put_demand(ring(demands=[FEED | {"name": "more", "to": "c", "rate": 60}]).demands[0])
    assert replan(network).note.startswith("moved 1 flows and restored 0")
    network.run(3)
    more = network.controller.flows.standing["more"]
    assert (more.state, "a cut of" in more.reason) == ("failed", True)
    network.operations.remove_demand("feed")
    network.run(2)
    assert more.state == "active"


def test_a_flow_that_a_fault_displaces_takes_unprotected_room_even_after_a_restart(tmp_path):
    network = Network(three_ways(), tmp_path / "state.db")
    network.set_link("x", "y", False)
    network.run(1)
    assert path(network) == "ab"
    assert overloaded(network)
    assert isinstance(reserve(network, 1), Refusal)
    network.set_link("a", "b", False)
    network.run(1)
    network.restart()
    assert network.controller.flows.by_id[1].state == "failed"
    network.set_link("a", "b", True)
    network.run(8)
    assert path(network) == "ab"


def test_a_drain_moves_no_flow_into_unprotected_room():
    network = Network(three_ways())
    network.operations.drain(Drain.link("x", "y"))
    network.run(1)
    assert (path(network), overloaded(network)) == ("axyb", {})


def test_protect_needs_an_algorithm_that_can_plan_for_it():
    with pytest.raises(ValidationError, match="nearest cannot plan for protect"):
        three_ways(replan_algorithm="nearest")
