"""What the answers say when matches overlap."""

import pytest

from tests.api.served import FIREWALL, request_for
from tests.control.network import ring, video

HOSTS = {"src": "10.0.0.1", "dst": "10.0.0.3"}
VIDEO = {"protocol": "udp", "dst_port": 5004}


def relation(answer):
    return answer["replaces_class"], answer["yields_to_classes"], len(answer["notes"])


@pytest.mark.parametrize(
    ("match", "expected"),
    [
        (VIDEO, ("video", [], 1)),
        ({}, (None, ["video", "tcp"], 1)),
        ({"protocol": "udp", "src_port": 7}, (None, ["video"], 1)),
        ({"protocol": "udp", "src_port": 5004, "dst_port": 9}, (None, ["video"], 1)),
        ({"protocol": "udp", "src_port": 7, "dst_port": 9}, (None, [], 0)),
        ({"protocol": "tcp", "dst_port": 22}, ("tcp", [], 1)),
    ],
)
def test_each_answer_says_what_is_replaced_and_what_is_kept(serve, match, expected):
    tcp, shadowed = {"protocol": "tcp"}, {"protocol": "tcp", "dst_port": 22}
    api = serve(ring(classes=[video(symmetric=True), video(name="tcp", match=tcp), video(name="ssh", match=shadowed)]))
    request = request_for(match=HOSTS | match, chain=[])
    verdict, flow = api.call("POST", "flows/dry-run", request), api.call("POST", "flows", request)
    answers = [verdict, flow, api.get(f"flows/{flow['id']}")]
    api.call("DELETE", f"flows/{flow['id']}")
    demand = api.call("PUT", "demands/d", {"from": "a", "to": "c", "rate": 1, "match": HOSTS | match})
    answers += [demand, demand["flow"], *api.get("flows")["items"]]
    assert [relation(each) for each in answers] == [expected] * 6


def test_an_exception_to_a_later_class_leaves_an_earlier_one_its_packets(serve):
    api = serve(ring(classes=[video(), video(name="rest", match={})]))
    flow = api.reserve(match=HOSTS, chain=[])
    assert relation(flow) == ("rest", ["video"], 2)
    assert (
        flow["notes"][0] == "It is an exception to the class rest: its packets pass no function, in place of firewall."
    )
    api.do(lambda net: net.send(net.packet()))
    assert relation(api.get("flows?origin=packet")["items"][0]) == (None, [], 0)


def test_a_trace_says_which_chain_is_owed_and_by_whom(serve):
    api = serve(ring(classes=[video(symmetric=True, chain=[*FIREWALL, {"function": "nat", "work": 1}])]))
    api.reserve(match=HOSTS | VIDEO | {"src_port": 1}, chain=[])
    api.call(
        "PUT", "demands/d", {"from": "b", "to": "c", "rate": 1, "chain": FIREWALL, "match": HOSTS | {"protocol": 47}}
    )
    api.call("PUT", "demands/e", {"from": "a", "to": "c", "rate": 1, "chain": FIREWALL, "match": {"protocol": "tcp"}})
    for query, expected in {
        "protocol=udp&src_port=2&dst_port=5004": ("class", "video", ["firewall", "nat"], None),
        "protocol=udp&src_port=5004&dst_port=2": ("class", "video", ["nat", "firewall"], None),
        "protocol=udp&src_port=1&dst_port=5004": ("reservation", "flow#1", [], None),
        "protocol=tcp&dst_port=80": ("demand", "e", ["firewall"], None),
        "protocol=47": (None, None, [], "wrong-source"),
        "protocol=icmp": (None, None, [], None),
    }.items():
        owed = api.get(f"trace?src=10.0.0.1&dst=10.0.0.3&{query}")["owed"]
        assert (owed["by"], owed["name"], owed["chain"], owed["refusal"]) == expected, query
        assert (owed["name"] or "") in owed["text"]
