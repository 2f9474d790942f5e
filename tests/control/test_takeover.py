"""The fixture holds the state, and the tables, that release 0.1 left on the simulated square."""

import json
from contextlib import closing
from pathlib import Path

import pytest

from rinp.control.state.store import Store
from rinp.control.switches.mirror import LINGER
from rinp.control.switches.takeover import LONGEST_WAIT
from rinp.pipeline import rules
from tests.control.network import Network
from tests.control.square import APART, demand, passed, square, traffic, udp
from tests.control.standby import StandbyNetwork

CHAINS = {5004: ["firewall", "transcode"], 9: ["inspect", "transcode", "firewall"], 10: ["firewall"], 11: []}
KEYS = {"Rule": rules.RuleKey, "Group": rules.GroupKey, "Meter": rules.MeterKey}


def as_tuples(value):
    return tuple(map(as_tuples, value)) if isinstance(value, list) else value


@pytest.fixture(params=["SQLite", "copied to etcd"])
def network(tmp_path, request):
    left = json.loads((Path(__file__).parent / "release-0.1-square.json").read_text())
    scenario = square([traffic("video", udp(5004), *CHAINS[5004])], [demand("feed", "w", udp(9), *CHAINS[9])], APART)
    network = (Network if request.param == "SQLite" else StandbyNetwork)(scenario)
    network.kill()
    network.state = str(tmp_path / "state.db")
    with closing(Store(network.state)) as store:
        store.write({(kind, key): value for kind, key, value in left["records"]})
        network.changes, network.standby = [store.texts()], None
    for switch in network.switches.values():
        switch.entries.clear()
    for dpid, kind, key, *rest in as_tuples(left["entries"]):
        entry = getattr(rules, kind)(KEYS[kind](*key), *rest)
        network.switches[dpid].entries[entry.key] = entry
    return network


@pytest.mark.parametrize("late", "wn")
def test_every_packet_arrives_through_its_chain_while_the_switches_are_taken_over(network, late):
    def check(_):
        assert {port: passed(network, port) for port in CHAINS} == CHAINS

    network.changed, network[late].powered = check, False
    network.start()
    network.run(3)
    network.connect(network.dpids[late])
    network.run(2 * LINGER + 2)
    assert not any(switch.rules(*range(1, 10)) for switch in network.switches.values())
    assert [flow.state for flow in network.controller.flows.by_id.values()] == ["active"] * 3
    assert not network.messages("drift")


def test_a_switch_that_stays_away_does_not_keep_the_others_in_the_old_layout(network):
    network["e"].powered = False
    network.start()
    network.run(LONGEST_WAIT + LINGER + 1)
    assert [name for name in "wnes" if network[name].rules(*range(1, 10))] == ["e"]
