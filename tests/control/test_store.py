import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from rinp.control.service.operations import Reservation
from rinp.control.state.config import Drain
from rinp.control.state.store import VERSION, Store, StoreError
from rinp.model.errors import InputError
from rinp.model.traffic import Demand, Match, Step
from tests.control import square
from tests.control.network import Network, ring, video, visited
from tests.control.test_discovery import announcement

STEPS = [{"function": "firewall", "work": 2}, {"function": "transcode", "work": 19, "scale": 0.5}]
SCENARIO = ring(classes=[video(chain=STEPS, symmetric=True, police=True)])


def busy(state):
    """A network with something of every kind that is stored. It made state-version-1.sql."""
    network = Network(SCENARIO, state)
    box = network.plug("box", "c", "10.0.0.50", forwards=True)
    network.run(0.5)
    network.say(box, announcement(network, box))
    network.run(1)
    operations, chain = network.operations, [Step(function="firewall", work=1)]
    operations.drain(Drain("compute", "box"))
    operations.put_compute(SCENARIO.compute[0].model_copy(update={"capacity": 21.0}))
    network.send(network.packet())
    operations.reserve(
        Reservation(Match(protocol="udp", src="10.0.0.1", dst="10.0.0.3", dst_port=9), 3, 600, chain, key="k")
    )
    for name, rate, port in ("feed", 1, 10), ("huge", 500, 11):
        match = Match(protocol="udp", dst_port=port)
        operations.put_demand(Demand(name=name, source="a", target="c", rate=rate, chain=chain, match=match))
    network.controller.plans.request({"fail": [], "scale": 0.1, "options": {}})
    network.solver.waiting.clear()
    network.run(2)
    return network


def state_of(network):
    controller, ledger = network.controller, network.controller.router.ledger
    prices = controller.router.admission.prices.over(network.time, 30)
    return {
        "flows": {number: (flow.record(), flow.state) for number, flow in controller.flows.by_id.items()},
        "held": {each: round(ledger.held(each), 9) for each in ledger.resources if ledger.held(each)},
        "prices": {each: round(price, 9) for each, price in zip(ledger.resources, prices, strict=True) if price},
        "labels": controller.compiled.labels.numbers,
        "config": (controller.config.compute, controller.config.demands, controller.config.drains),
        "boxes": {name: (box.place, box.up, box.probe_target) for name, box in controller.compute.by_name.items()},
    }


def test_a_restart_changes_nothing_in_the_switches_or_the_books(tmp_path):
    network = busy(tmp_path / "state.db")
    before, tables = state_of(network), network.tables()
    writes = [switch.writes for switch in network.switches.values()]
    network.restart()
    network.run(3)
    assert state_of(network) == before
    assert (network.tables(), [switch.writes for switch in network.switches.values()]) == (tables, writes)
    assert network.controller.plans.request().id == 2


def test_what_was_acknowledged_survives_a_kill_at_once(tmp_path):
    network = Network(SCENARIO, tmp_path / "state.db")
    request = Reservation(Match(src="10.0.0.1", dst="10.0.0.3"), 3, 600, [Step(function="firewall", work=1)], key="k")
    number = network.operations.reserve(request).id
    network.restart()
    network.run(1)
    assert network.operations.reserve(request).id == number
    assert visited(network.trace(network.packet(dst_port=9))) == ["north"]


def test_a_state_of_version_1_opens_whole(tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.db")) as old:
        old.executescript((Path(__file__).parent / "state-version-1.sql").read_text())
    network = Network(SCENARIO)
    network.plug("box", "c", "10.0.0.50", forwards=True)
    network.state = str(tmp_path / "old.db")
    network.restart()
    network.run(2)
    controller = network.controller
    flows = [(flow.spec.origin, flow.spec.name, flow.spec.rate, flow.state) for flow in controller.flows.by_id.values()]
    assert flows == [
        ("packet", "video", 4, "active"),
        ("reservation", None, 3, "active"),
        ("demand", "feed", 1, "active"),
        ("demand", "huge", 500, "failed"),
    ]
    assert controller.flows.by_id[2].spec.request_key == "k"
    assert not network.messages("flow-moved")
    assert (controller.config.drains, controller.config.compute["north"].capacity) == ({Drain("compute", "box")}, 21)
    assert controller.compute.by_name["box"].host.capacity == {"firewall": 9}
    there, back = (visited(network.trace(packet)) for packet in (network.packet(), network.packet().reversed()))
    assert there == back == ["north"]
    assert [stop.compute for stop in controller.flows.by_id[1].routes[0].stops] == ["north", "north"]


def protected_square():
    links = [
        {"from": one, "to": other, "capacity": 100, "latency": "1 ms"} for one, other in ["wn", "ne", "es", "sw", "ns"]
    ]
    first = square.demand("first", "w", square.udp(), "transcode", "firewall")
    settings = {"replan_interval": 0, "protect": True}
    return square.square(demands=[first], capacities=square.APART, links=links, controller=settings)


def test_a_state_of_version_2_opens_whole(tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.db")) as old:
        old.executescript((Path(__file__).parent / "state-version-2.sql").read_text())
        stored = {
            int(key): json.loads(value)
            for key, value in old.execute("SELECT key, value FROM records WHERE kind = 'flow'")
        }
    network = Network(protected_square())
    network.state = str(tmp_path / "old.db")
    network.restart()
    network.run(2)
    flows = network.controller.flows.by_id
    left_out = dict.fromkeys(["request_key", "max_latency", "reason", "moved"]) | {"follows_hosts": True}
    left_out |= dict.fromkeys(["symmetric", "fail_open", "police", "bypassed", "overdue"], False)
    for number, flow in flows.items():
        record = left_out | json.loads(json.dumps(flow.record()))
        del stored[number]["dscp"]  # Each packet keeps its own.
        assert stored.pop(number).items() <= (record | {"selector": record["selector"][:7]}).items()
    assert not stored
    assert [(flow.state, flow.colour) for flow in flows.values()] == [("active", colour) for colour in (0, 1, 0, None)]
    assert [square.passed(network, port) for port in (9, 10, 5004)] == [
        ["transcode", "firewall"],
        ["inspect"],
        ["firewall"],
    ]


def alter(statement):
    def change(path):
        with closing(sqlite3.connect(path)) as db:
            db.executescript(statement)

    return change


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_text("not a database, at all"), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        (alter(f"PRAGMA user_version = {VERSION + 1}"), "upgrade rinp"),
        (alter("PRAGMA application_id = 7"), "another program's"),
        (alter("DROP TABLE records"), "damaged"),
        (alter("UPDATE records SET value = '{' WHERE kind = 'flow'"), "damaged"),
        (alter("UPDATE records SET value = '{}' WHERE kind = 'switch'"), "damaged"),
    ],
)
def test_a_bad_file_is_refused_and_left_as_it_is(tmp_path, spoil, words):
    path = tmp_path / "state.db"
    network = busy(path)
    network.kill()
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=words):
        network.start()
    assert path.read_bytes() == before


def test_two_controllers_cannot_share_a_file(tmp_path):
    with closing(Store(str(tmp_path / "state.db"))), pytest.raises(InputError, match="another controller"):
        Store(str(tmp_path / "state.db"))


def test_when_the_disk_fails_traffic_goes_on_and_nothing_is_promised(tmp_path):
    network = Network(SCENARIO, tmp_path / "state.db")
    network.fail_store()
    assert visited(network.send(network.packet()))
    with pytest.raises(StoreError):
        network.operations.reserve(Reservation(Match(src="10.0.0.1", dst="10.0.0.3"), 3, 600))
    assert len(network.messages("store-error")) == 1
    network.fail_store(False)
    network.run(1.25)
    network.restart()
    assert [flow.spec.origin for flow in network.controller.flows.by_id.values()] == ["packet"]
