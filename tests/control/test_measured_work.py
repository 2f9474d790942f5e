import math
import random

import pytest

from rinp.agent.protocol import Report
from rinp.control.service.operations import Reservation
from rinp.control.state.config import Drain
from rinp.model.resources import Pool
from rinp.model.traffic import Demand, Match, Step
from tests.control.agents import announce, report
from tests.control.network import Network, ring, video, visited

FIT = {"admission": "fit"}


def hosts_of_new_flows(network, count, first=40000):
    return [(visited(network.send(network.packet(src_port=first + n))) or [None])[0] for n in range(count)]


def warnings(network):
    return list(network.controller.loads.warnings())


def test_unbooked_load_takes_room_from_new_flows():
    network = Network(ring(controller=FIT))
    report(network, 20, north=0.65, south=0.0)
    hosts = hosts_of_new_flows(network, 15)
    assert (hosts.count("north"), hosts.count("south"), hosts.count(None)) == (3, 10, 2)
    assert warnings(network) == []


def test_booked_work_is_not_counted_twice():
    network = Network(ring(compute=ring().compute[:1], controller=FIT))
    assert hosts_of_new_flows(network, 5) == ["north"] * 5
    report(network, 20, north=0.5)
    assert hosts_of_new_flows(network, 6, 41000) == ["north"] * 5 + [None]


def test_pools_share_the_unbooked_load_by_their_size():
    north = ring().compute[0].model_dump() | {"capacity": {"firewall": 30, "nat": 10}, "max_utilization": 0.9}
    network = Network(ring(compute=[north]))
    report(network, 30, north=0.5)
    ledger = network.controller.router.ledger
    taken = [ledger.background[ledger.numbers[Pool("north", pool)]] for pool in ("firewall", "nat")]
    assert taken == pytest.approx([15, 5], rel=1e-4)


def test_a_busy_host_keeps_its_flows_gets_no_more_and_opens_no_chain():
    network = Network(ring(compute=ring().compute[:1], classes=[video(fail_open=True)]))
    assert hosts_of_new_flows(network, 1) == ["north"]
    report(network, 8, north=1.0)
    assert hosts_of_new_flows(network, 2) == ["north", None]
    assert "compute host north is busy" in warnings(network)[0]
    report(network, 5, north=0.1)
    assert (hosts_of_new_flows(network, 1, 41000), warnings(network)) == (["north"], [])


def three_hosts(**changes):
    """`near` is on the shortest way from alice to carol, and so is preferred to `far`."""
    places = {"first": "a", "near": "c", "far": "e"}
    compute = [{"name": name, "at": at, "ip": f"10.0.0.{ord(at)}", "capacity": 2000} for name, at in places.items()]
    links = [*ring().links, {"from": "c", "to": "e", "capacity": 1000}]
    return Network(ring(switches=list("abcde"), links=links, compute=compute, **{"controller": FIT} | changes))


@pytest.mark.parametrize("policy", ["fit", "primal-dual", "adaptive"])
def test_a_flow_that_loses_its_host_takes_a_busy_one_only_if_there_is_no_other(policy):
    network = three_hosts(controller={"admission": policy}, classes=[video(rate=0.01)])
    network.operations.drain(Drain("compute", "far"))
    report(network, 8, near=1.0)
    assert hosts_of_new_flows(network, 3) == ["first"] * 3
    network.operations.undrain(Drain("compute", "far"))
    for dead, chosen in ("first", "far"), ("far", "near"):
        network.machines[dead].alive = False
        report(network, 4, near=1.0)
        assert hosts_of_new_flows(network, 3) == [chosen] * 3


def test_a_standing_demand_avoids_busy_hosts_even_if_unreserved_traffic_fills_the_links():
    network = three_hosts()
    report(network, 8, first=1.0, near=1.0)
    ledger, asked = network.controller.router.ledger, video()
    ledger.set_background("test", dict.fromkeys(network.controller.compiled.fabric.ports, 1000.0))
    network.operations.put_demand(Demand.model_validate(asked | {"from": "a", "to": "c"}))
    network.run(0.5)
    assert hosts_of_new_flows(network, 1) == ["far"]


def test_a_flow_that_a_higher_priority_displaces_avoids_a_busy_host():
    network = three_hosts(classes=[video(chain=[{"function": "firewall", "work": 1500}])])
    network.operations.drain(Drain("compute", "far"))
    report(network, 8, near=1.0)
    assert hosts_of_new_flows(network, 1) == ["first"]
    network.operations.undrain(Drain("compute", "far"))
    report(network, 20, near=1.0, far=0.2)
    urgent = Reservation(Match(protocol="tcp"), 1, 60, [Step(function="firewall", work=1900)], "a", "c", priority=5)
    assert network.operations.reserve(urgent).routes[0].stops[0].compute == "first"
    network.run(0.5)
    assert hosts_of_new_flows(network, 1) == ["far"]


def test_a_spike_or_a_noisy_load_does_not_switch_a_host_off_and_on():
    network, noise = Network(ring()), random.Random(1)
    report(network, 2, north=1.0)
    report(network, 5, north=0.0)
    assert network.messages("compute-load") == []
    for _ in range(60):
        report(network, 1, north=noise.uniform(0.8, 1.15))
    assert network.messages("compute-load") == ["compute host north is busy"]


@pytest.mark.parametrize(
    ("load", "words"),
    [
        (-0.1, "reports -0.1 times"),
        (4000.0, "reports 4e+03 times"),
        (math.nan, "reports nan times"),
        (math.inf, "reports inf times"),
        (Report(error="the command ended with status 1"), "the command ended with status 1"),
        (None, "has stopped reporting"),
    ],
)
def test_a_missing_or_absurd_report_falls_back_to_the_declared_work(load, words):
    network = Network(ring(compute=ring().compute[:1], controller=FIT))
    report(network, 8, north=1.0)
    report(network, 6, north=load)
    (warning,) = warnings(network)
    assert ("compute host north" in warning, words in warning) == (True, True)
    assert network.messages("load-unknown") == [warning]
    assert hosts_of_new_flows(network, 11) == ["north"] * 10 + [None]
    report(network, 1, north=0.0)
    assert warnings(network) == []


def test_an_agent_of_the_first_release_keeps_its_host_in_service():
    network = Network(ring(compute=[]))
    network.plug("box", "d", "10.0.0.50", forwards=True)
    network.run(0.5)
    report(network, 8, box=None)
    assert hosts_of_new_flows(network, 1) == ["box"]
    assert "as in release 0.1" in warnings(network)[0]
    report(network, 8, box=Report())
    assert warnings(network) == []


@pytest.mark.parametrize("flaw", ["wrong secret", "another port", "an earlier round", "twice"])
def test_only_a_fresh_signed_report_counts(flaw):
    network = Network(ring())
    north, south = network.machines["north"], network.machines["south"]
    signed = announce(network, "north", **({"secret": b"other"} if flaw == "wrong secret" else {}))
    if flaw == "twice":
        network.say(north, signed(Report()))
    if flaw == "an earlier round":
        network.run(1)
        announce(network, "north")
    network.say(south if flaw == "another port" else north, signed(Report(load=1.0)))
    network.run(1)
    assert network.controller.loads.estimates == {}


@pytest.fixture
def crowded():
    """Four flows on the way through north, which a plan would share with south."""
    network = Network(ring(classes=[video(rate=20)], controller=FIT | {"replan_apply": "manual"}))
    report(network, 8, south=1.0)
    assert hosts_of_new_flows(network, 4) == ["north"] * 4
    return network


def plan(network):
    record = network.controller.plans.request()
    network.solver.finish()
    return record


def test_a_plan_gives_a_host_only_the_work_that_its_load_leaves_room_for(crowded):
    def moved_south():
        record = plan(crowded)
        assert record.state == "done"
        return sum(route.stops[0].compute == "south" for (route,) in record.moves.values())

    assert moved_south() == 0
    report(crowded, 60, south=0.78)
    assert moved_south() == 1
    report(crowded, 20, south=0.0)
    assert moved_south() == 2


def test_a_plan_is_not_applied_to_a_host_that_has_become_busy(crowded):
    report(crowded, 20, south=0.0)
    record = plan(crowded)
    report(crowded, 8, south=1.0)
    assert "compute host south has no room beside its measured load" in crowded.controller.plans.apply(record)
