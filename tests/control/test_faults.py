import pytest

from rinp.control.service.operations import Reservation
from rinp.control.state.config import Drain
from rinp.model.route import Arc
from rinp.model.traffic import Match, Step
from rinp.pipeline.rules import Group, Rule, RuleKey, Table
from rinp.segments.labels import kind_of
from tests.control.network import Network, ring, video, visited


@pytest.fixture
def network():
    network = Network(ring(controller={"audit_interval": 5}))
    assert visited(network.send(network.packet())) == ["north"]
    return network


def test_a_cut_link_is_repaired_locally_and_then_accounted_again(network):
    network.set_link("a", "b", False)
    assert visited(network.trace(network.packet())) == ["north"]
    for _ in range(24):
        network.exchange(rounds=1)
        network.tick()
        assert visited(network.trace(network.packet()))
    assert network.flow(network.packet()).routes[0].path == ("a", "d", "c")
    assert network.controller.router.ledger.held(Arc("a", "b")) == 0


@pytest.mark.parametrize("fault", ["alive", "forwards"])
def test_flows_leave_a_broken_compute_host_within_three_seconds(network, fault):
    network.run(1)
    setattr(network.machines["north"], fault, False)
    network.run(3)
    assert visited(network.trace(network.packet())) == ["south"]
    setattr(network.machines["north"], fault, True)
    network.run(1)
    assert network.controller.compute.by_name["north"].up


def test_a_host_that_never_returns_a_probe_is_judged_by_arp():
    network = Network(ring(compute=[]))
    strict = network.plug("strict", "b", "10.0.0.102")
    network.controller.reload(ring(compute=ring().compute[:1]))
    network.run(10)
    assert network.controller.compute.by_name["north"].up
    strict.alive = False
    network.run(3)
    assert network.controller.compute.by_name["north"].fault == "it does not answer ARP"


@pytest.mark.parametrize(("fail_open", "hosts"), [(False, None), (True, [])])
def test_with_no_host_left_a_flow_is_dropped_unless_it_fails_open(fail_open, hosts):
    network = Network(ring(compute=ring().compute[:1], classes=[video(fail_open=fail_open)]))
    network.send(network.packet())
    network.machines["north"].alive = False
    network.run(3)
    assert visited(network.trace(network.packet())) == hosts
    assert "no compute host in service offers firewall" in network.flow(network.packet()).reason
    network.machines["north"].alive = True
    network.run(3)
    assert visited(network.trace(network.packet())) == ["north"]
    assert network.flow(network.packet()).reason is None


def test_overload_is_no_reason_to_fail_open():
    network = Network(ring(classes=[video(fail_open=True, chain=[{"function": "firewall", "work": 21}])]))
    network.send(network.packet())
    assert network.trace(network.packet()).outcome == "dropped"


def test_flows_leave_a_switch_that_is_gone_and_end_with_their_ingress(network):
    network.power_off("b")
    network.run(3)
    assert visited(network.trace(network.packet())) == ["south"]
    flow = network.flow(network.packet())
    network.power_off("a")
    network.run(11)
    assert (flow.state, flow.reason.split(",")[0]) == ("failed", "switch a is gone")
    network.run(12)
    assert flow.state == "ended"


def test_a_switch_that_reconnects_is_not_touched(network):
    network.run(2)
    writes = sum(switch.writes for switch in network.switches.values())
    network.disconnect(network.dpids["b"])
    network.run(1)
    network.connect(network.dpids["b"])
    network.run(10)
    assert sum(switch.writes for switch in network.switches.values()) == writes


def test_an_ingress_that_is_slow_to_reconnect_goes_on_forwarding(network):
    network.disconnect(network.dpids["a"])
    network.run(9)
    network.connect(network.dpids["a"])
    for _ in range(40):
        assert visited(network.trace(network.packet())) == ["north"]
        network.exchange(rounds=1)
        network.tick()
    assert network.messages("flow-failed") == network.messages("flow-moved") == []
    assert visited(network.send(network.packet(src_port=2)))


def test_a_change_made_while_a_switch_was_away_reaches_it(network):
    network.disconnect(network.dpids["b"])
    network.operations.drain(Drain("compute", "south"))
    network.send(network.packet(src_port=2))
    network.run(1)
    assert network.flow(network.packet(src_port=2)).state == "installing"
    network.connect(network.dpids["b"])
    network.exchange()
    assert visited(network.traces[-1]) == ["north"]


def test_the_way_round_stays_while_a_move_waits_for_a_switch(network):
    network.set_link("a", "b", False)
    network.disconnect(network.dpids["d"])
    network.run(1.75)
    assert visited(network.trace(network.packet())) == ["north"]


def test_a_switch_that_comes_back_empty_is_filled_again(network):
    network.run(2)
    before = network.tables()
    network.power_off("b")
    network.connect(network.dpids["b"])
    network.run(0.5)
    assert network.tables() == before


def test_an_audit_undoes_tampering(network):
    network.run(2)
    before, entries = network.tables(), network["b"].entries
    del entries[network["b"].rules(Table.RETURNS)[-1].key]
    group = next(each for each in entries.values() if isinstance(each, Group))
    entries[group.key] = group._replace(buckets=())
    entries[RuleKey(Table.PORTS, 999)] = Rule(RuleKey(Table.PORTS, 999))
    network.run(5)
    assert network.tables() == before
    assert network.messages("drift") == ["switch b had 2 missing or wrong entries and 1 alien ones"]


def test_a_missing_ingress_rule_is_put_back_for_the_next_packet(network):
    network.run(2)
    del network["a"].entries[network["a"].rules(Table.FLOWS)[-1].key]
    assert visited(network.send(network.packet())) == ["north"]


@pytest.mark.parametrize(
    ("switch", "table", "first_packet"), [("a", Table.FLOWS, [["north"]]), ("b", Table.RETURNS, [])]
)
def test_a_refused_rule_fails_the_flow_and_leaves_nothing(switch, table, first_packet):
    """The first packet needs no ingress rule."""
    network = Network(ring())
    network.run(2)
    before = network.tables()
    network[switch].refuses = lambda entry: isinstance(entry, Rule) and entry.key.table == table
    network.send(network.packet())
    assert visited(network.send(network.packet())) is None
    match = Match(src="10.0.0.1", dst="10.0.0.3")
    flow = network.operations.reserve(Reservation(match, 1, 60, [Step(function="firewall", work=1)]))
    network.run(3.5)
    reason = f"switch {switch} refused a rule: its table is full"
    assert network.controller.refusals.latest[0].refusal.detail == flow.reason == reason
    assert [visited(trace) for trace in network.traces if trace.outcome == "delivered"] == first_packet
    assert network.tables() == before
    assert not network.controller.router.ledger.reserved.any()


def test_no_flow_is_called_active_across_a_switch_that_lacks_its_labels():
    network = Network(ring(compute=ring().compute[:1], controller={"audit_interval": 5}))
    network["c"].refuses = lambda entry: entry.key[0] == Table.LABELS and kind_of(entry.key.match[-1][1]) == "node"
    network.power_off("c")
    network.connect(network.dpids["c"])
    network.run(1)
    network.send(network.packet())
    assert "switch c refused a rule" in network.controller.refusals.latest[0].refusal.detail
    network["c"].refuses = lambda entry: False
    network.run(6)
    assert visited(network.send(network.packet(src_port=2))) == ["north"]


def test_a_switch_that_stops_answering_is_given_up(network):
    network["b"].deaf = True
    network.run(25)
    assert not network["b"].connected
    assert visited(network.trace(network.packet())) == ["south"]


def test_a_reload_touches_only_what_changed_and_equals_a_fresh_start(network):
    network.run(2)
    writes = {dpid: switch.writes for dpid, switch in network.switches.items()}
    changed = ring(classes=[video(), video(name="dns", match={"protocol": "udp", "dst_port": 53})])
    network.controller.reload(changed)
    network.run(2)
    assert all(switch.writes == writes[dpid] + 2 for dpid, switch in network.switches.items())
    fresh = Network(changed)
    fresh.send(fresh.packet())
    assert network.tables() == fresh.tables()


def test_a_live_flow_follows_a_change_of_its_class(network):
    steps = [{"function": name, "work": 15} for name in ("firewall", "inspect")]
    network.controller.reload(ring(classes=[video(chain=steps)]))
    network.exchange()
    assert len(visited(network.send(network.packet()))) == 2


def test_nothing_slips_past_a_demand_while_its_match_changes_or_its_switch_returns():
    feed = {"name": "feed", "from": "a", "to": "c", "rate": 1, "chain": video()["chain"]}
    network = Network(ring(classes=[], demands=[feed | {"match": {"protocol": "udp", "dst_port": 5004}}]))
    network.controller.reload(ring(classes=[], demands=[feed | {"match": {"protocol": "udp"}}]))
    for step in range(80):
        if step in (20, 50):
            network.power_off("a") if step == 20 else network.connect(network.dpids["a"])
        network.exchange(rounds=1)
        assert visited(network.trace(network.packet())) != []
        network.tick()
    assert visited(network.trace(network.packet()))


def test_when_capacity_is_lowered_the_newest_flow_gives_way():
    network = Network(ring(compute=ring().compute[:1]))
    for port in 1, 2, 3:
        network.send(network.packet(src_port=port))
    network.controller.reload(ring(compute=[ring().compute[0].model_copy(update={"capacity": 5.0})]))
    network.run(2)
    assert [flow.state for flow in network.controller.flows.by_id.values()] == ["active", "active", "failed"]


def test_audits_keep_to_their_rate_and_still_reach_every_switch(monkeypatch):
    network = Network(ring(controller={"audit_interval": 1}))
    sizes = [len(switch.entries) for switch in network.switches.values()]
    monkeypatch.setattr("rinp.control.periodic.AUDIT_RATE", sum(sizes) / 20)
    for switch in network.switches.values():
        del switch.entries[switch.rules(Table.HOSTS)[0].key]
    network.run(9)
    assert len(network.messages("drift")) == 2
    network.run(11)
    assert [len(switch.entries) for switch in network.switches.values()] == sizes
