"""Latency limits and protection against cuts, over REST."""

import pytest

from tests.api.served import request_for, until
from tests.cli.commands import rinp
from tests.control.test_latency import timed
from tests.control.test_protection import three_ways


def test_a_reservation_keeps_its_latency_limit_and_shows_it(serve, monkeypatch, capsys):
    api = serve(timed())
    verdict = api.call("POST", "flows/dry-run", request_for(max_latency="1500us"))
    assert (verdict["cause"], verdict["detail"]) == ("latency", "the fastest route takes 2 ms, and the limit is 1.5 ms")
    assert api.call("POST", "flows/dry-run", request_for(max_latency="2 ms"))["routes"][0]["latency_ms"] == 2
    assert "unit" in api.request("POST", "flows", request_for(max_latency=2)).body["detail"]
    for port in 1, 2:
        flow = api.call("POST", "flows", request_for(port, max_latency="2 ms"))
        assert (flow["max_latency"], flow["routes"][0]["latency_ms"]) == ("2 ms", 2)
    assert [demand["max_latency"] for demand in api.call("GET", "scenario")["demands"]] == ["2 ms"] * 2
    monkeypatch.setenv("RINP_URL", api.url)
    output = rinp(capsys, "flows", "1")[1]
    assert "within 2 ms" in output
    assert "> c (2 ms)" in output


def test_the_detours_in_force_and_the_worst_cut_are_shown(serve, monkeypatch, capsys):
    api = serve(three_ways())
    plan = api.call("POST", "plans?wait=120")
    assert plan["applied"]
    assert plan["worst_utilization"] <= 1
    assert {"path": list("axyb")} in plan["proposed_detours"]
    assert {"path": list("axyb"), "lanes": [], "lane": 0, "planned": True} in api.call("GET", "topology")["detours"]
    status = api.call("GET", "status")
    assert (status["worst_cut"]["cut"], status["warnings"]) == ("a:b", [])
    assert status["worst_cut"]["utilization"] == pytest.approx(0.4, abs=0.02)
    api.do(lambda network: network.set_link("x", "y", False))
    assert until(lambda: api.call("GET", "status")["warnings"])[0].startswith("a cut of a:b would put ")
    monkeypatch.setenv("RINP_URL", api.url)
    assert "Worst cut a:b, which takes a -> t to " in rinp(capsys, "status")[1]
