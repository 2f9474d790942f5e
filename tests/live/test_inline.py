"""A Linux bridge as an inline appliance. The tests run in order, on one lab."""

import json
import re
import socket
from pathlib import Path

import pytest
import yaml

from rinp.lab import Lab, wait_for
from rinp.model.scenario import Scenario
from tests.cli.commands import rinp
from tests.live.support import arp_request, capture, compute, flow_of, log, mac, reload, stops, wire

pytestmark = pytest.mark.live

SECTION = (Path(__file__).parents[2] / "docs/functions.md").read_text().split("## An inline appliance")[1]
DECLARATION, RECIPE = (re.findall(rf"```{language}\n(.*?)```", SECTION, re.DOTALL)[0] for language in ("yaml", "sh"))


@pytest.fixture(scope="module")
def lab():
    """The manual's scenario, and a class that passes a second box, a router and that box again."""
    data = yaml.safe_load(DECLARATION)
    data["compute"] += [
        {"name": "wall", "at": "nice", "ports": [2, 1], "capacity": 80, "functions": ["firewall", "shape"]},
        {"name": "router", "at": "paris", "capacity": 80, "functions": ["count"]},
    ]
    chain = [{"function": name, "work": 1} for name in ("shape", "count", "firewall")]
    data["classes"] += [{"name": "rest", "match": {"protocol": "udp"}, "rate": 1, "chain": chain}]
    data["links"] = [{"from": "lyon", "to": other, "capacity": 100} for other in ("paris", "nice")]
    ends = [("alice", "paris", 1), ("mallory", "paris", 66), ("bob", "nice", 2), ("lucy", "lyon", 3)]
    data["hosts"] = [{"name": name, "at": at, "ip": f"10.0.0.{number}"} for name, at, number in ends]
    with Lab(Scenario.model_validate(data | {"version": 1}), start_controller=False) as lab:
        lab.run("ids", "sh", "-ec", "ip link delete br0; nft flush ruleset")
        lab.run("ids", "sh", "-e", stdin=RECIPE)
        with capture(lab) as sent:
            lab.start_controller()
            lab.wait_until_ready()
            broadcast(lab)
        assert {frame[34:38] for frame in into_boxes(sent)} <= {(50505).to_bytes(2, "big") * 2}
        yield lab
        assert "Traceback" not in log(lab)


def into_boxes(sent):
    ports = {("lyon", 21), ("lyon", 22), ("nice", 1), ("nice", 2)}
    return [frame for switch, port, frame in sent if (switch, port) in ports]


def broadcast(lab):
    """One that reaches the far host, and so has passed every switch."""
    with wire(lab, "alice") as sender, wire(lab, "bob") as receiver:
        frame = arp_request(mac(lab, "alice"), lab.address("alice"), "10.0.0.99")
        receiver.settimeout(0.2)

        def arrives():
            sender.send(frame)
            try:
                return any(receiver.recv(2048).startswith(frame) for _ in range(100))
            except TimeoutError:
                return False

        wait_for(arrives, "the broadcast")


def accepted(lab):
    """The packets that the manual's filter has let through, each way."""
    return [int(each) for each in re.findall(r"counter packets (\d+)", lab.run("ids", "nft", "list", "ruleset"))]


def warnings(lab):
    return lab.controller.get("status")["warnings"]


@pytest.mark.parametrize("framing", [{}, {"ipv6": True}, {"vlan": 10}, {"ipv6": True, "vlan": 10}])
def test_the_recipe_passes_a_connection_one_way_and_its_replies_the_other(lab, framing):
    before = accepted(lab)
    with lab.traffic.connect("alice", "bob", 80, **framing) as connection:
        assert connection.echo(100_000)
        assert stops(flow_of(lab, connection)) == ["ids"]
    assert [now - then >= 100_000 // 1500 for now, then in zip(accepted(lab), before, strict=True)] == [True, True]


def test_its_filter_stops_a_sender_and_either_end_may_be_on_its_switch(lab):
    with pytest.raises(TimeoutError):
        lab.traffic.connect("mallory", "bob", 80, timeout=1.5)
    assert lab.controller.flows(src=lab.address("mallory"), state="active")
    for ends in ("lucy", "bob"), ("bob", "lucy"), ("bob", "alice"):
        with lab.traffic.connect(*ends, 80) as connection:
            assert connection.echo(10_000)


@pytest.mark.parametrize("framing", [{}, {"ipv6": True}, {"vlan": 10}])
@pytest.mark.parametrize("size", [200, 4000])
def test_a_chain_passes_the_labs_box_twice_with_its_tags_and_with_fragments(lab, size, framing):
    before = lab.counts("wall").functions
    assert lab.traffic.stream("alice", "bob", 5004, count=10, size=size, interval=0.02, **framing).finish().lost == 0
    passed = {name: count - before[name] for name, count in lab.counts("wall").functions.items()}
    assert min(passed["shape"], passed["firewall"]) >= 10
    assert size > 1500 or passed == {"shape": 10, "firewall": 10}


def test_the_labs_box_is_a_firewall(lab):
    assert lab.traffic.stream("alice", "bob", 23, count=5).finish(patience=0.5).received == 0
    wait_for(lambda: lab.counts("wall").blocked == 5, "the filter's count")


def test_it_is_shown_traced_and_verified_and_is_no_link_and_no_host(lab, capsys):
    url = "--url", lab.controller.url
    with lab.traffic.connect("alice", "bob", 80) as connection:
        flow_of(lab, connection)
        _, output, _ = rinp(
            capsys, "trace", "bob", "alice", "tcp", connection.source_port, "--src-port", 80, "--json", *url
        )
        trace = json.loads(output)
        into, back = (hop for hop in trace["hops"] if hop["switch"] == "lyon")
        assert (trace["outcome"], into["out_port"], into["compute"], back["in_port"]) == ("delivered", 22, "ids", 21)
        assert rinp(capsys, "verify", *url)[0] == 0
    topology = lab.controller.get("topology")
    assert (compute(lab, "ids")["ports"], compute(lab, "ids")["ip"], len(topology["links"])) == ([21, 22], None, 4)
    assert not {(host["at"], host["port"]) for host in topology["hosts"]} & {("lyon", 21), ("lyon", 22)}
    assert warnings(lab) == []


def test_a_bulk_class_crosses_it_both_ways(lab):
    web, *others = lab.scenario.classes
    reload(lab, lab.scenario.model_copy(update={"classes": (web.model_copy(update={"carry": "bulk"}), *others)}))
    before = accepted(lab)
    for ends in ("alice", "bob"), ("bob", "alice"):
        with lab.traffic.connect(*ends, 80) as connection:
            assert connection.echo(100_000)
            assert not lab.controller.flows(src_port=connection.source_port, origin="packet")
    assert [now - then >= 200_000 // 1500 for now, then in zip(accepted(lab), before, strict=True)] == [True, True]
    reload(lab)


def test_probes_find_a_box_that_stops_and_its_flows_do_not_go_round_it(lab):
    with lab.traffic.stream("alice", "bob", 5004, interval=0.01) as stream:
        stream.wait_until_flowing()
        lab.set_forwarding("wall", on=False)
        wait_for(lambda: compute(lab, "wall")["fault"] == "it does not forward", "the fault")
        flow_of(lab, stream, "failed")
        received = stream.received
        stream.wait_until_sent(30)
        assert stream.received == received
        lab.set_forwarding("wall", on=True)
        stream.wait_until_flowing()
    lab.set_host("wall", up=False)
    wait_for(lambda: compute(lab, "wall")["fault"] == "its port 2 is down", "the fault")
    lab.set_host("wall", up=True)
    wait_for(lambda: compute(lab, "wall")["up"], "the box")


def test_nothing_is_flooded_into_it_while_it_is_out_of_the_scenario(lab):
    without = lab.scenario.model_copy(update={"compute": tuple(each for each in lab.scenario.compute if each.ip)})
    with capture(lab) as sent:
        reload(lab, without)
        assert len(warnings(lab)) == 4
        broadcast(lab)
        # Once its ports have been down, only discovery packets show that they are still joined.
        for state in "down", "up":
            lab.run("wall", "ip", "-batch", "-", stdin=f"link set eth0 {state}\nlink set eth1 {state}\n")
            wait_for(lambda: not any("of nice led to" in each for each in warnings(lab)), "the ports to open")
        wait_for(lambda: any("ports 1 and 2 of nice are joined" in each for each in warnings(lab)), "the loop")
        broadcast(lab)
        reload(lab)
        wait_for(lambda: compute(lab, "wall")["up"] and compute(lab, "ids")["up"], "the boxes")
        broadcast(lab)
    assert not [frame for frame in into_boxes(sent) if socket.inet_aton("10.0.0.99") in frame]
    with lab.traffic.connect("alice", "bob", 80) as connection:
        assert connection.echo(10_000)
    assert warnings(lab) == []
