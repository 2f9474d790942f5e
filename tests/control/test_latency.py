import pytest

from rinp.control.service.operations import ConflictError
from rinp.control.state.config import Drain
from tests.control.network import Network, ring, video, visited
from tests.control.test_plans import feed, replan, shares


def timed(north=1, south=5, **changes):
    """The ring, with these milliseconds on each link of the ways through north and south."""
    sides = {"ab": north, "bc": north, "cd": south, "da": south}
    links = [{"from": a, "to": b, "capacity": 100, "latency": f"{each} ms"} for (a, b), each in sides.items()]
    return ring(links=links, **changes)


def test_flows_of_a_class_keep_its_limit_until_there_is_no_room():
    network = Network(timed(classes=[video(rate=40, max_latency="4 ms")], controller={"admission": "fit"}))
    hosts = [visited(network.send(network.packet(src_port=port))) for port in (1, 2, 3)]
    assert hosts == [["north"], ["north"], None]
    refusal = network.controller.refusals.latest[-1].refusal
    assert refusal.cause == "latency"
    assert "with room takes 10 ms, and the limit is 4 ms; on one of 2 ms, link a -> b has 20 Mbit/s" in refusal.detail


def test_a_flow_that_a_fault_leaves_no_fast_route_fails_and_keeps_its_limit_over_a_restart(tmp_path):
    network = Network(timed(demands=[feed(max_latency="4 ms")]), tmp_path / "state.db")
    network.send(network.packet())
    network.restart()
    network.run(1)
    network.set_link("b", "c", False)
    network.run(2)
    flow = network.controller.flows.standing["feed"]
    assert flow.state == "failed"
    assert "the fastest route takes 10 ms, and the limit is 4 ms" in flow.reason
    network.set_link("b", "c", True)
    network.run(6)
    assert shares(network) == {"north": 1}


def test_a_reload_that_changes_latencies_or_limits_moves_flows():
    network = Network(timed(classes=[video(max_latency="4 ms")]))
    assert visited(network.send(network.packet())) == ["north"]
    network.controller.reload(timed(5, 1, classes=[video(max_latency="4 ms")]))
    network.run(1)
    assert visited(network.send(network.packet())) == ["south"]
    network.controller.reload(timed(5, 1, classes=[video(max_latency="1 ms")]))
    network.run(1)
    assert visited(network.send(network.packet())) is None


def test_a_drain_moves_no_flow_beyond_its_limit():
    network = Network(timed(demands=[feed(max_latency="4 ms")]))
    network.operations.drain(Drain("compute", "north"))
    network.run(1)
    assert shares(network) == {"north": 1}


@pytest.mark.parametrize("algorithm", ["sr-infinite", "nearest"])
@pytest.mark.parametrize(("limit", "hosts"), [("4 ms", {"north"}), ("10 ms", {"north", "south"})])
def test_a_plan_splits_a_demand_only_within_its_limit(algorithm, limit, hosts):
    network = Network(timed(demands=[feed(max_latency=limit)], controller={"replan_algorithm": algorithm}))
    assert replan(network).state == "done"
    assert set(shares(network)) == hosts


def test_a_plan_is_checked_against_the_latencies_of_now():
    settings = {"demands": [feed(max_latency="10 ms")], "controller": {"replan_apply": "manual"}}
    network = Network(timed(south=1, **settings))
    record, is_north = replan(network), "north" in shares(network)
    network.controller.reload(timed(*((1, 6) if is_north else (6, 1)), **settings))
    network.run(1)
    with pytest.raises(ConflictError, match="a route takes 12 ms, and the limit is 10 ms"):
        network.operations.apply(record)


def slow_down(network, one, other, milliseconds):
    """Frames on a link take this long. Nothing else takes any time."""
    ends, transmit, waiting = network.ends(one, other), Network.transmit.__get__(network), []

    def hold(end, frame):
        waiting.append((end, frame)) if end in ends else transmit(end, frame)

    def tick():
        Network.tick(network)
        network.exchange()
        network.time += milliseconds / 1000
        while waiting:
            transmit(*waiting.pop())
        network.exchange()
        network.time -= milliseconds / 1000

    network.transmit, network.tick = hold, tick


def test_a_link_with_no_declared_latency_is_measured_and_that_outlasts_a_restart(tmp_path):
    links = [{"from": a, "to": b, "capacity": 100} for a, b in ["ab", "bc", "cd", "da"]]
    links[2]["latency"] = "3 ms"
    scenario = ring(links=links, classes=[video(max_latency="5 ms")], controller={"lldp_interval": 0.5})
    network = Network(scenario, tmp_path / "state.db")
    assert visited(network.send(network.packet())) == ["north"]
    slow_down(network, "b", "c", 20)
    network.run(3)
    assert visited(network.send(network.packet())) == ["south"]
    assert "a route takes 20.01 ms, and the limit is 5 ms" in network.flow(network.packet()).moved
    network.restart()
    latencies = network.controller.router.admission.latencies
    assert [latencies[arc] for arc in [("b", "c", 0), ("c", "b", 0), ("c", "d", 0)]] == [20, 20, 3]
