import pytest

from tests.api.served import FIREWALL, request_for
from tests.control.network import ring, visited


def ids(page):
    return [flow["id"] for flow in page["items"]]


def test_the_topology_lists_each_direction_with_what_is_reserved(api):
    path = api.reserve()["routes"][0]["path"]
    topology = api.get("topology")
    assert [switch["name"] for switch in topology["switches"]] == ["a", "b", "c", "d"]
    assert [(link["capacity"], link["up"]) for link in topology["links"]] == [(100, True)] * 8
    assert [(host["ip"], host["at"]) for host in topology["hosts"]] == [("10.0.0.1", "a"), ("10.0.0.3", "c")]
    assert api.reserved() == {f"a{path[1]}": 4, f"{path[1]}c": 4, {"b": "north", "d": "south"}[path[1]]: 2}


def test_a_reservation_is_active_when_it_is_answered_and_gone_when_released(api):
    reply = api.request("POST", "flows", request_for())
    flow, (route,) = reply.body, reply.body["routes"]
    assert (reply.status, flow["state"], reply.headers["Location"]) == (201, "active", f"/api/v1/flows/{flow['id']}")
    assert api.do(lambda net: visited(net.trace(net.packet(dst_port=9000)))) == [route["stops"][0]["compute"]]
    assert {str(label) for stack in route["labels"] for label in stack} == set(flow["legend"]) != set()
    assert sorted(each["amount"] for each in flow["prices"]) == [2, 4, 4]

    assert api.request("DELETE", f"flows/{flow['id']}").status == 204
    assert api.reserved() == {}
    assert api.problem("GET", f"flows/{flow['id']}")[0] == 404


def test_a_flow_from_a_packet_shows_its_five_tuple(api):
    api.do(lambda net: net.send(net.packet()))
    (flow,) = api.get("flows")["items"]
    assert flow["match"] == {
        "protocol": "udp",
        "src": "10.0.0.1",
        "dst": "10.0.0.3",
        "src_port": 40000,
        "dst_port": 5004,
    }
    assert "matched the class video, and it must pass firewall" in flow["why"]


def test_a_retry_with_the_same_key_reserves_once(api):
    first, again = (api.request("POST", "flows", request_for(), {"Idempotency-Key": "k"}) for _ in range(2))
    assert (first.status, again.status, again.body["id"]) == (201, 201, first.body["id"])
    assert ids(api.get("flows")) == [first.body["id"]]
    assert api.problem("POST", "flows", request_for(rate=5), {"Idempotency-Key": "k"})[0] in (409, 422)


@pytest.mark.parametrize(
    ("changes", "cause", "named"),
    [
        ({"rate": 101}, "link-full", "link a -> "),
        ({"chain": [{"function": "firewall", "work": 21}]}, "compute-full", "compute host "),
    ],
)
def test_a_refusal_names_what_is_full(api, changes, cause, named):
    reply = api.request("POST", "flows", request_for(**changes))
    assert (reply.status, reply.body["cause"]) == (409, cause)
    assert named in reply.body["detail"]
    assert [each["detail"] for each in api.get(f"refusals?cause={cause}")["items"]] == [reply.body["detail"]]
    assert api.get("refusals?cause=price")["items"] == []
    assert api.reserved() == {}


def test_a_refusal_on_price_gives_the_price_and_the_threshold(api):
    replies = [api.request("POST", "flows", request_for(9000 + port, rate=9, chain=[])) for port in range(22)]
    refusal = next(reply.body for reply in replies if reply.status == 409)
    assert refusal["cause"] == "price"
    assert "threshold" in refusal["detail"]


def test_a_dry_run_changes_nothing(api):
    verdict = api.call("POST", "flows/dry-run", request_for())
    refused = api.call("POST", "flows/dry-run", request_for(rate=500))
    assert (verdict["admitted"], refused["admitted"], refused["cause"]) == (True, False, "link-full")
    assert (api.reserved(), api.get("flows")["items"], api.get("refusals")["items"]) == ({}, [], [])
    assert api.reserve()["routes"][0]["path"] == verdict["routes"][0]["path"]


def test_a_rule_that_a_switch_refuses_fails_the_request_and_leaves_nothing(api):
    api.do(lambda net: setattr(net["a"], "refuses", lambda entry: True))
    status, detail = api.problem("POST", "flows", request_for())
    assert status == 409
    assert "its table is full" in detail
    assert (api.reserved(), api.get("flows")["items"]) == ({}, [])


@pytest.mark.parametrize(("order", "step"), [("oldest", 1), ("newest", -1)])
def test_pages_give_each_flow_once_though_flows_end_between_them(api, order, step):
    wanted = [api.reserve(9000 + port, rate=1)["id"] for port in range(7)][::step]
    page = api.get(f"flows?limit=3&order={order}")
    seen = ids(page)
    api.call("DELETE", f"flows/{seen[-1]}")
    while page["next"]:
        page = api.get(page["next"])
        seen += ids(page)
    assert seen == wanted


def test_filters(api):
    api.do(lambda net: net.send(net.packet()))
    (video,) = ids(api.get("flows"))
    reserved = api.reserve()
    ping = api.reserve(match={"protocol": "icmp", "src": "10.0.0.3", "dst": "10.0.0.1"}, chain=[])["id"]
    for query, expected in {
        "name=video": [video],
        "origin=reservation": [reserved["id"], ping],
        "dst=10.0.0.0/31": [ping],
        "dst_port=9000": [reserved["id"]],
        "src_port=40000": [video, reserved["id"]],
        "protocol=icmp": [ping],
        "search=VIDEO+5004": [video],
        f"via={reserved['routes'][0]['stops'][0]['compute']}&origin=reservation": [reserved["id"]],
        "state=failed": [],
    }.items():
        assert ids(api.get(f"flows?{query}")) == expected, query


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (request_for(rate=-1), "rate"),
        (request_for(rat=1), "rat: is not known here"),
        (request_for(chain=FIREWALL * 2), "firewall"),
        (request_for(match={"dst": "10.0.0.300"}), "match.dst"),
        ({}, "match: is missing"),
        (b"{", "the body"),
        (b'{"rate": NaN}', "rate"),
    ],
)
def test_a_malformed_request_names_its_field(api, body, cause):
    status, detail = api.problem("POST", "flows", body)
    assert status == 422
    assert cause in detail


def test_an_unknown_flag_is_refused_and_not_ignored(api):
    assert api.problem("POST", "flows?dry_run=1", request_for())[0] == 422
    assert api.reserved() == {}


def test_a_trace_shows_each_switch_with_its_labels(api):
    flow = api.reserve()
    (route,) = flow["routes"]
    trace = api.get("trace?src=10.0.0.1&dst=10.0.0.3&protocol=udp&dst_port=9000")
    assert (trace["outcome"], trace["flow"]) == ("delivered", flow["id"])
    assert [hop["switch"] for hop in trace["hops"]] == ["a", route["path"][1], route["path"][1], "c"]
    assert [hop["compute"] for hop in trace["hops"]] == [None, route["stops"][0]["compute"], None, None]
    assert [hop["labels_out"] for hop in trace["hops"]][::2] == route["labels"]


def test_a_trace_says_what_a_first_packet_would_meet(serve):
    api = serve(ring(compute=[]))
    trace = api.get("trace?src=10.0.0.1&dst=10.0.0.3&protocol=udp&dst_port=5004")
    assert trace["outcome"] == "controller"
    assert "class video, which has no route now" in trace["reason"]
    assert api.get("flows")["items"] == []
