"""Services and functions that rewrite the source, on simulated switches."""

from collections import Counter

import pytest

from rinp.control.policy.notes import findings
from rinp.control.service.operations import Reservation
from rinp.model.addresses import parse
from rinp.model.errors import InputError
from rinp.model.scenario import Scenario
from rinp.model.traffic import Match, Step
from rinp.pipeline.macs import CONTROLLER_MAC
from rinp.pipeline.rules import BUCKETS, IPV4, TAGGED, Table
from tests.control.forwarding import Walk
from tests.control.network import Network, ring, video, visited
from tests.control.square import F0, A, B, chain, demand, finish, sample, square, traffic, udp
from tests.control.test_bulk import NEAR_AND_FAR, PEOPLE
from tests.control.test_never_forwarded import DroppingProbes
from tests.control.test_verification import add, only, verified

SERVICE, F1 = "10.0.0.200", "10.0.0.101"
FUNCTIONS = {"firewall": {"tag": 0}, "infer": {"tag": 1, "address": SERVICE}, "nat": {"tag": 2, "rewrites": "source"}}
ASK = traffic("ask", udp(5004), "firewall", "infer")


def described(*classes, f0=("firewall",), f1=("infer", "nat"), **changes):
    return square(classes, capacities=[dict.fromkeys(each, 80) for each in (f0, f1)], functions=FUNCTIONS, **changes)


def send(network, packet):
    """The functions that the packet after the first one passes, or None."""
    network.carry(packet.at, Walk(packet).frame(1, 1))
    network.exchange()
    return finish(network, Walk(packet))


def ask(network, **fields):
    return send(network, sample(network, dst=SERVICE, to_mac=CONTROLLER_MAC, **fields))


def answer(network, sender="f1", src=SERVICE):
    return send(network, sample(network, 40000, src, A, 5004, sender))


def flows(network):
    return list(network.controller.flows.by_id.values())


def test_the_host_speaks_first_after_a_silence_and_no_other_host_can_answer_for_it():
    network = Network(
        described(ASK, demands=[demand("all", "n", udp(), "firewall", target="w")], f1=("infer", "firewall"))
    )
    assert answer(network) is None
    assert (ask(network), answer(network), answer(network, "b")) == (["firewall", "infer"], ["firewall"], None)
    flow = flows(network)[-1]
    for dpid, gate in list(network.controller.installer.owned(flow.id)[-1]):
        del network.switches[dpid].entries[gate.key]
        network.controller.rule_removed(dpid, gate.key, gate.cookie, True)
    network.run(3)
    assert flow.state == "ended"
    assert answer(network) == ["firewall"]
    assert flows(network)[-1].end_host == "f1"


def test_a_step_leaves_a_host_that_begins_to_hold_the_address():
    network = Network(described(ASK))
    assert ask(network) == ["firewall", "infer"]
    network.scenario = described(ASK, f0=("firewall", "infer"))
    network.controller.reload(network.scenario)
    network.run(1)
    assert ask(network) is None
    assert "apart from any that the flow may end at" in flows(network)[0].reason
    assert any("add a host for firewall that does not offer infer" in each.text for each in findings(network.scenario))


@pytest.mark.parametrize("is_demand", [False, True])
def test_a_packet_for_a_router_does_not_reach_the_service_through_another_chain(is_demand):
    broad = {"demands": [demand("all", "w", udp(), "firewall")]} if is_demand else {}
    network = Network(described(*[traffic("all", udp(), "firewall")][is_demand:], f0=("firewall", "infer"), **broad))
    send(network, sample(network, dst="10.9.0.1", via="b"))
    network.run(2)
    assert send(network, sample(network, dst="10.9.0.1", via="b")) == ["firewall"]
    assert send(network, sample(network, dst=SERVICE, via="b")) is None
    assert "does not end in the service infer" in network.controller.refusals.latest[-1].refusal.detail


def test_one_connection_cannot_be_in_two_vlans():
    network = Network(described(ASK))
    network.add_address("a", A, 10)
    network.exchange()
    assert (ask(network, vlan=10), ask(network)) == (["firewall", "infer"], None)
    assert network.controller.refusals.latest[-1].refusal.cause == "conflict"
    assert flows(network)[0].spec.selector.vlan == TAGGED | 10


def test_a_plan_changes_the_path_to_a_service_and_keeps_the_host():
    network = Network(
        ring(
            functions={"infer": {"address": SERVICE}},
            compute=[{"name": "far", "at": "c", "ip": F0, "capacity": 20}],
            classes=[video(rate=20, chain=chain("infer"))],
            controller={"admission": "fit"},
        )
    )
    links = network.ends("a", "b")
    for up in False, True:
        for end in links:
            network.set_port(end, up)
        network.run(6)
        for port in range(0 if up else 2):
            packet = sample(network, dst=SERVICE, src_port=port + 1, to_mac=CONTROLLER_MAC)
            network.carry(packet.at, Walk(packet).frame(1, 1))
    assert [flow.routes[0].path for flow in flows(network)] == [("a", "d", "c")] * 2
    network.controller.plans.request()
    network.run(1)
    assert sorted(flow.routes[0].path for flow in flows(network)) == [("a", "b", "c"), ("a", "d", "c")]
    ledger = network.controller.router.ledger
    assert ledger.reserved.sum() == 2 * (4 * 20 + 1)
    assert len(Scenario.model_validate(network.operations.export()).demands) == 4


def test_verification_finds_a_rule_that_takes_replies_round_the_firewall():
    network = Network(described(ASK, controller={"audit_interval": 1e6}))
    ask(network)
    assert verified(network).clean
    add(
        network,
        "s",
        Table.RETURNS,
        [("eth_dst", network.machines["a"].mac)],
        Table.HOSTS,
        eth_type=IPV4,
        ipv4_src=parse(SERVICE),
    )
    assert "without firewall" in only(verified(network), "skipped-step").detail


def test_a_plan_splits_a_bulk_class_over_the_hosts_of_its_service_by_the_load_of_the_replies(tmp_path):
    ask = video(carry="bulk", chain=[{"function": "infer", "work": 2}])
    scenario = ring(
        classes=[ask], hosts=PEOPLE, compute=NEAR_AND_FAR, functions=FUNCTIONS, controller={"stats_interval": 2}
    )
    network = Network(scenario, tmp_path / "state.db")
    packet, near = network.packet()._replace(dst=parse(SERVICE)), network.machines["near"].at[0]
    counted = network.controller.bulk.by_name["video"].rules.counted[near]
    (key,) = (key for key, stream in counted.items() if stream.is_reply and stream.egress == "a")

    def split():
        traces = (network.trace(packet, bucket, eth_dst=CONTROLLER_MAC) for bucket in range(BUCKETS))
        return Counter(visited(trace.ending_at(["near", "far"]))[0] for trace in traces)

    assert split() == {"near": BUCKETS}
    for second in range(1, 7):
        network.switches[near].counts.rules[key] = 1, second * 5_000_000
        network.run(1)
    network.controller.plans.request()
    network.run(1)
    assert split() == {"near": pytest.approx(BUCKETS / 2, abs=1), "far": pytest.approx(BUCKETS / 2, abs=1)}
    before = split()
    network.restart()
    network.run(3)
    assert split() == before
    assert verified(network).clean
    add(network, "a", Table.TAGS, eth_type=IPV4, ipv4_dst=parse(SERVICE))
    only(verified(network), "black-hole")


def test_a_service_that_never_answers_is_not_taken_for_a_host_that_does_not_forward():
    network = DroppingProbes(described(ASK), "f1")
    ask(network)
    network.count("f1", 100)
    network.run(8)
    assert network.warnings() == []


def test_rewritten_packets_are_owed_the_rest_of_the_chain_although_their_source_is_in_another_class(tmp_path):
    inside = traffic("inside", udp(5004, src=A), "nat", "firewall")
    inside["chain"][0]["scale"] = 0.5
    network = Network(described(traffic("hosts", {"src": "10.0.0.96/27"}), inside), tmp_path / "state.db")
    assert send(network, sample(network)) == ["nat"]
    assert send(network, sample(network, src=F1, src_port=777)) == ["firewall"]
    assert send(network, sample(network, 777, B, F1, 5004)) == ["firewall"]
    assert (answer(network, src=B), answer(network, "b", B)) == ([], None)
    assert [(flow.spec.name, flow.spec.rate) for flow in flows(network)] == [("inside", 1), ("inside", 0.5)]
    assert verified(network).clean
    network.restart()
    network.run(3)
    assert [flow.state for flow in flows(network)] == ["active"] * 2
    assert send(network, sample(network, src=F1, src_port=777)) == ["firewall"]


def test_the_rewriting_host_is_chosen_for_the_whole_way():
    links = [
        {"from": one, "to": other, "capacity": size}
        for one, other, size in [("a", "b", 100), ("b", "c", 1), ("a", "d", 100), ("d", "e", 100), ("e", "c", 100)]
    ]
    compute = [
        {"name": name, "at": at, "ip": ip, "capacity": 20} for name, at, ip in [("near", "b", F0), ("far", "e", F1)]
    ]
    network = Network(
        ring(
            switches=list("abcde"),
            links=links,
            compute=compute,
            functions=FUNCTIONS,
            classes=[video(chain=chain("nat"))],
        )
    )
    network.send(network.packet())
    assert [flow.end_host for flow in flows(network)] == ["far"]


def test_a_reservation_cannot_end_at_a_host():
    network = Network(described(ASK))
    with pytest.raises(InputError, match="'nat' rewrites the source"):
        network.operations.reserve(Reservation(Match(src=A, dst=B), 1, 60, [Step(function="nat", work=1)]))


@pytest.mark.parametrize(
    ("classes", "reason"),
    [
        ([traffic("a", {"src": A}, "nat"), traffic("b", {"src": B}, "nat", "firewall")], "other steps after that"),
        ([traffic("a", {"vlan": 1}, "nat"), traffic("b", udp(1), "nat", rate=2)], "another rate to reserve"),
        ([traffic("a", {}, "nat", max_latency="5 ms")], "reserved apart"),
        ([traffic("a", {}, "nat", fail_open=True)], "remove 'fail_open'"),
        ([traffic("a", {}, "infer", "firewall")], "make it the last step"),
        ([traffic("a", {"dst": B}, "infer")], "no packet for 10.0.0.200"),
        ([traffic("a", {"src": "fd00::/8"}, "infer")], "no packet for 10.0.0.200"),
    ],
)
def test_what_cannot_be_done_safely_is_refused_with_the_reason(classes, reason):
    with pytest.raises(ValueError, match=reason):
        described(*classes)


def test_classes_that_stay_apart_after_rewriting_are_taken():
    scenario = described(traffic("a", udp(1, src=A), "nat"), traffic("b", udp(2), "nat", "firewall"), ASK)
    assert [(each.symmetric, each.match.dst) for each in scenario.classes] == [
        (True, None),
        (True, None),
        (True, SERVICE),
    ]
    assert Scenario.model_validate(scenario.model_dump(mode="json")) == scenario
