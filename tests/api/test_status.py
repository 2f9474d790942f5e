"""The warnings of the status, and what is shown before switches connect."""

from rinp.control.service.warnings import MOST_OF_A_KIND
from rinp.pipeline.edge import is_return_port
from rinp.pipeline.rules import Rule, RuleKey, Table
from tests.api.served import FIREWALL, until
from tests.control.network import ring


def demand(name, chain=FIREWALL, source="a", **match):
    return {"name": name, "from": source, "to": "c", "rate": 1, "chain": chain, "match": match}


def warnings(api):
    return api.get("status")["warnings"]


def test_a_switch_that_refuses_the_policy_is_named_until_it_takes_it(api):
    assert warnings(api) == []
    api.do(lambda net: net["a"].room.update({Table.REQUESTS: len(net["a"].rules(Table.REQUESTS))}))
    api.call("PUT", "demands/d", demand("d", protocol="tcp"))
    (warning,) = until(lambda: warnings(api))
    assert warning.startswith("switch a refused a rule: its table is full; it drops the packets")
    api.do(lambda net: net["a"].room.clear())
    until(lambda: not warnings(api))


def test_a_switch_that_refuses_the_rule_of_a_return_port_is_named(api):
    def reconnect(network):
        network.power_off("b")
        network["b"].refuses = lambda entry: is_return_port(entry.key)
        network.connect(network.dpids["b"])

    api.do(reconnect)
    (warning,) = until(lambda: warnings(api))
    assert warning.startswith("switch b refused a rule")
    assert "drops all packets from hosts" in warning


def test_a_switch_in_the_old_layout_is_named(api):
    def reconnect_with_old_tables(network):
        network.disconnect(network.dpids["a"])
        network["a"].entries.update({RuleKey(table, 0): Rule(RuleKey(table, 0)) for table in (1, 2, 3, 5)})
        network.connect(network.dpids["a"])
        network.exchange()
        return api.service.status.get("simulated").warnings

    (warning,) = api.do(reconnect_with_old_tables)
    assert warning.startswith("switch a still forwards by the tables of release 0.1")
    until(lambda: not warnings(api))


def test_demands_that_are_not_carried_are_named_up_to_a_limit(serve):
    rivals = [demand(f"d{port}", [], protocol="tcp", dst_port=port) for port in range(1, MOST_OF_A_KIND + 3)]
    api = serve(ring(demands=[demand("first", dst="10.0.0.0/24"), *rivals]))
    found = warnings(api)
    assert found[0].startswith("the demand d1 is not carried: first ")
    assert found[MOST_OF_A_KIND:] == ["2 more demands are not carried"]
    api.call("DELETE", "demands/first")
    until(lambda: not warnings(api))


def test_a_demand_whose_host_is_on_another_switch_is_named(api):
    api.call("PUT", "demands/plain", demand("plain", [], "b", src="10.0.0.1", protocol="icmp"))
    api.call("PUT", "demands/d", demand("d", source="b", src="10.0.0.1", protocol="tcp"))
    (warning,) = warnings(api)
    assert warning.startswith("the demand d takes its packets in at b, but 10.0.0.1 is at a")
    api.call("PUT", "demands/d", demand("d", src="10.0.0.1", protocol="tcp"))
    assert warnings(api) == []


def test_a_failing_store_is_named(api):
    api.do(lambda net: net.controller.store._db.execute("PRAGMA query_only = ON"))
    api.request("PUT", "drains/north")
    (warning,) = until(lambda: warnings(api))
    assert warning.startswith("cannot write the state")


def test_what_was_stored_is_not_up_until_its_switches_connect(serve, tmp_path, monkeypatch):
    serve(state=tmp_path / "state.db").close()
    with monkeypatch.context() as patch:
        patch.setattr("tests.control.network.Network.connect", lambda network, dpid: None)
        patch.setattr("rinp.control.discovery.links.RESTART_GRACE", 1e9)
        api = serve(state=tmp_path / "state.db")

    def up():
        topology = api.get("topology")
        assert len(topology["links"]) == 8
        assert all(each["up"] == each["confirmed"] for each in topology["links"] + topology["compute"])
        links = [link["from"] + link["to"] for link in topology["links"] if link["up"]]
        return links + [host["name"] for host in topology["compute"] if host["up"]]

    assert up() == []
    gauges = [line for line in api.get("/metrics").splitlines() if line.startswith(("rinp_link_up", "rinp_compute_up"))]
    assert [line.split()[-1] for line in gauges] == ["0.0"] * 10
    api.do(lambda net: [net.connect(net.dpids[name]) for name in "ab"])
    assert up() == ["ab", "ba", "north"]
