"""What must be in place before something else happens."""

import eventlet
import pytest

from rinp.control.state.config import Drain
from rinp.pipeline.rules import RuleKey, Table
from rinp.runtime.loop import Loop
from tests.control.forwarding import Walk
from tests.control.network import Network
from tests.control.square import (
    APART,
    F0,
    A,
    B,
    demand,
    finish,
    forwarding_of,
    passed,
    put,
    reserve,
    sample,
    sent,
    square,
    udp,
)


@pytest.mark.parametrize(
    "change",
    [
        lambda network: reserve(network, {"src": A, "dst": B}),
        lambda network: put(network, "feed", "w", udp(9)),
        lambda network: network.operations.drain(Drain("switch", "n")),
    ],
    ids=["reservation", "demand", "drain"],
)
def test_an_operator_s_change_is_synced_to_disk_and_the_rest_is_at_least_journalled(tmp_path, change):
    network = Network(square(), tmp_path / "state.db")
    statements, store = [], network.controller.store
    assert store._db.execute("PRAGMA synchronous").fetchone() == (1,)
    store._db.set_trace_callback(statements.append)
    change(network)
    assert statements[0] == "PRAGMA synchronous = FULL"
    assert "synchronous" not in "".join(statements[1 : statements.index("COMMIT")])


def test_nothing_leaves_for_a_switch_before_the_state_is_stored(tmp_path):
    network = Network(square(), tmp_path / "state.db")
    loop, stored = Loop(network.controller), []
    network.controller.store.put("controller", "last_flow", 7)
    loop.wake(lambda: stored.append(network.controller.store.load("controller").get("last_flow")))
    eventlet.sleep(0)
    assert stored == [7]


def test_an_empty_switch_gets_its_first_table_last_and_lets_no_packet_in_before_its_classes():
    network = Network(square())
    network.power_off("w")
    tables, seen = [], []

    def note(switch):
        newest = next(reversed(switch.entries))
        tables.append(newest.table if isinstance(newest, RuleKey) else None)
        seen.append(passed(network))

    network.changed = note
    network.connect(network.dpids["w"])
    network.exchange()
    order = list(dict.fromkeys(tables))
    assert order[0] is None
    assert order[-2] == Table.PORTS
    assert [] not in seen
    assert (sent(network), passed(network, 9)) == (["firewall"], [])


@pytest.mark.parametrize("restart", [False, True], ids=["reload", "restart"])
def test_what_was_made_over_rest_keeps_its_switch_when_names_are_swapped(tmp_path, restart):
    network = Network(square([]), tmp_path / "state.db")
    put(network, "feed", "w", udp(9), "firewall")
    reserve(network, udp(10), "inspect", source="w", target="e")
    network.operations.drain(Drain.link("w", "n"))
    text = network.scenario.model_dump_json(by_alias=True)
    swapped = text.replace('"w"', '"?"').replace('"s"', '"w"').replace('"?"', '"s"')
    network.scenario = type(network.scenario).model_validate_json(swapped)
    if restart:
        network.restart()
    else:
        network.controller.reload(network.scenario)
    network.run(2)
    assert network.controller.config.dpids["s"] == network.dpids["w"]
    assert network.controller.config.drains == {Drain.link("s", "n")}
    assert (passed(network, 9), passed(network, 10)) == (["firewall"], ["inspect"])


def test_a_demand_stays_with_the_name_of_a_switch_that_is_replaced():
    network = Network(square([]))
    put(network, "feed", "w", udp(9))
    switches = {name: {"dpid": 77 if name == "w" else dpid} for name, dpid in network.dpids.items()}
    network.controller.reload(square([], switches=switches))
    assert network.controller.config.demands["feed"].source == "w"


@pytest.mark.parametrize("restart", [False, True], ids=["reload", "restart"])
def test_a_compute_host_s_own_packets_never_pass_for_returning_ones_while_its_rules_go(restart):
    network = Network(square(demands=[demand("all", "w", udp(), "firewall")], capacities=APART))
    seen = []
    network.changed = lambda _: seen.append(passed(network, src=F0))
    network.scenario = network.scenario.model_copy(update={"compute": network.scenario.compute[1:]})
    if restart:
        network.restart()
    else:
        network.controller.reload(network.scenario)
    network.run(5)
    assert set(map(str, seen)) == {"None"}


def test_a_packet_inside_a_function_does_not_go_plain_when_its_switch_returns_after_being_given_up():
    network = Network(square([], [demand("feed", "w", udp(9), "firewall", "transcode")], APART))
    assert passed(network, 9) == ["firewall", "transcode"]
    walk, seen = Walk(sample(network, 9)), []
    assert forwarding_of(network).advance(walk) == "in a function"
    network.disconnect(network.dpids["n"])
    network.run(14)
    network.changed = lambda _: seen.append(finish(network, walk.copy()))
    network.connect(network.dpids["n"])
    network.run(4)
    assert set(map(str, seen)) == {"None", "['firewall', 'transcode']"}
