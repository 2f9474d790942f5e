import json

import pytest

import rinp
from tests.api.served import FIREWALL, request_for, until
from tests.control.network import ring, visited

FEED = {"from": "a", "to": "c", "rate": 6, "chain": FIREWALL, "match": {"protocol": "udp", "dst_port": 7000}}


def host_of(flow):
    return flow["routes"][0]["stops"][0]["compute"]


def test_what_operators_change_survives_a_restart(serve, tmp_path):
    api = serve(state=tmp_path / "state.db")
    flow = api.request("POST", "flows", request_for(), {"Idempotency-Key": "k"}).body
    spare = {"at": "c", "ip": "10.0.0.103", "capacity": 5}
    assert api.request("PUT", "compute/spare", spare).status == 201
    assert api.request("PUT", "compute/spare", spare | {"capacity": 7}).status == 200
    assert api.request("DELETE", "compute/south").status == 204
    assert api.request("PUT", "demands/feed", FEED).body["flow"]["state"] == "active"
    api.call("PUT", "drains/c:d")
    api.close()

    api = serve(state=tmp_path / "state.db")
    assert {host["name"]: host["capacity"] for host in api.get("compute")["items"]} == {"north": 20, "spare": 7}
    assert api.get("demands/feed")["rate"] == 6
    assert [drain["target"] for drain in api.get("drains")["items"]] == ["c:d"]
    assert api.request("POST", "flows", request_for(), {"Idempotency-Key": "k"}).body["id"] == flow["id"]
    assert api.reserved() == {"ab": 10, "bc": 10, "north": 4}


def test_a_demand_is_changed_and_removed(api):
    api.call("PUT", "demands/feed", FEED)
    assert api.request("PUT", "demands/feed", FEED | {"rate": 9}).status == 200
    assert sorted(api.reserved().values()) == [2, 9, 9]
    (flow,) = api.get("flows")["items"]
    assert api.problem("DELETE", f"flows/{flow['id']}")[0] == 409
    api.call("DELETE", "demands/feed")
    assert (api.reserved(), api.get("demands")["items"]) == ({}, [])


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "cause"),
    [
        ("PUT", "demands/feed", FEED | {"to": "e"}, 422, "'e'"),
        ("PUT", "demands/feed", FEED | {"name": "other"}, 422, "leave it out"),
        ("PUT", "compute/twin", {"at": "a", "ip": "10.0.0.102", "capacity": 1}, 409, "10.0.0.102"),
        ("DELETE", "compute/east", None, 404, "no compute host"),
        ("PUT", "drains/nort", None, 404, "north"),
        ("PUT", "drains/a:c", None, 404, "'a:c'"),
        ("POST", "what-if", {"budget": 5}, 422, "provision"),
        ("GET", "plans/latest", None, 404, "no plan has been made yet"),
        ("PATCH", "flows", None, 405, "POST"),
    ],
)
def test_a_bad_change_is_named(api, method, path, body, status, cause):
    found, detail = api.problem(method, path, body)
    assert found == status
    assert cause in detail


@pytest.mark.parametrize("target", ["north", "b", "b:a"])
def test_a_drain_moves_flows_off_until_it_is_undone(api, target):
    api.call("PUT", "drains/south")
    flow = api.reserve()
    api.call("DELETE", "drains/south")
    assert api.call("PUT", f"drains/{target}")["clear"]
    assert (host_of(flow), host_of(api.get(f"flows/{flow['id']}"))) == ("north", "south")
    assert api.do(lambda net: visited(net.trace(net.packet(dst_port=9000)))) == ["south"]
    api.reserve(9001)
    assert api.get(f"flows?via={target}")["items"] == []
    api.call("DELETE", f"drains/{target}")
    later = api.reserve(9002)
    assert api.get(f"flows?via={target}")["items"][0]["id"] == later["id"]


def test_a_drain_says_which_flows_cannot_leave(api):
    flow = api.reserve()
    drain = api.call("PUT", "drains/c")
    assert (drain["clear"], drain["flows"]) == (False, [flow["id"]])
    assert api.get(f"flows/{flow['id']}")["state"] == "active"


@pytest.fixture
def lopsided(serve):
    """Two large flows on the north side, in manual mode."""
    api = serve(ring(controller={"replan_apply": "manual", "admission": "fit"}))
    api.call("PUT", "drains/d")
    api.reserve(9000, rate=30)
    api.reserve(9001, rate=30)
    api.call("DELETE", "drains/d")
    return api


def test_a_plan_waits_shows_its_difference_and_is_applied(lopsided):
    api = lopsided
    reply = api.request("POST", "plans?wait=100")
    plan = api.get("plans/latest")
    assert (reply.status, plan["id"], plan["applied"], plan["moves"]) == (202, reply.body["id"], False, 1)
    assert plan["current_delay"] == pytest.approx(2 * 60 / 40)
    assert plan["proposed_delay"] == pytest.approx(4 * 30 / 70)
    (move,) = api.get(f"plans/{plan['id']}/diff")["items"]
    assert (move["installed"][0]["path"], move["planned"][0]["path"]) == (["a", "b", "c"], ["a", "d", "c"])

    assert api.call("POST", f"plans/{plan['id']}/apply")["applied"]
    assert api.get("status")["delay"] == pytest.approx(plan["proposed_delay"])
    assert "A plan moved it" in api.get(f"flows/{move['flow']}")["why"]
    assert api.get(f"plans/{plan['id']}/diff")["items"] == []
    assert [each["id"] for each in api.get("plans")["items"]] == [plan["id"]]


def test_what_ifs_touch_nothing(lopsided):
    api, before = lopsided, (lopsided.reserved(), lopsided.do(lambda net: net.tables()))
    cut, doubled, bought = (
        api.call("POST", "what-if?wait=100", question)
        for question in ({"fail": ["a:b"]}, {"scale": 4}, {"provision": True, "budget": 8, "fail": ["d"]})
    )
    assert (cut["delay"], len(cut["affected"])) == (pytest.approx(2 * 60 / 40, rel=2e-3), 2)
    assert (doubled["status"], doubled["would_fit"]) == ("infeasible", pytest.approx(200 / 240, rel=1e-3))
    assert bought["provision"] == {"north": pytest.approx(8)}
    assert (api.reserved(), api.do(lambda net: net.tables())) == before
    assert api.problem("POST", f"plans/{cut['id']}/apply")[0] == 409
    assert api.problem("GET", "plans/latest")[0] == 404


def test_the_export_is_a_scenario_that_the_planner_reads(lopsided, tmp_path):
    (tmp_path / "live.json").write_text(json.dumps(lopsided.get("scenario")))
    assert rinp.plan(tmp_path / "live.json").delay == pytest.approx(4 * 30 / 70, rel=1e-3)


def test_queued_solves_are_limited(api):
    api.do(lambda net: setattr(net.solver, "paused", True))
    replies = [api.request("POST", "what-if", {"scale": 1 + number}) for number in range(6)]
    assert [reply.status for reply in replies] == [202] * 4 + [429] * 2
    assert replies[-1].headers["Retry-After"]
    api.do(lambda net: setattr(net.solver, "paused", False))
    until(lambda: api.get("status")["solving"] == 0, 100)
    assert api.request("POST", "plans").status == 202
