from playwright.sync_api import expect

from tests.api.test_dashboard import browser, page, picture, press  # noqa: F401
from tests.control.network import ring, video
from tests.control.test_bulk import NEAR_AND_FAR, PEOPLE


def test_rest_trace_and_the_dashboard_show_a_bulk_class(serve, page):  # noqa: F811
    settings = {"stats_interval": 1e6, "replan_apply": "manual"}
    api = serve(ring(classes=[video(carry="bulk")], hosts=PEOPLE, compute=NEAR_AND_FAR, controller=settings))
    api.do(lambda network: setattr(network.controller.bulk.by_name["video"], "rates", {(("a", "b"), False): 40.0}))
    first, *others = api.get("bulk")["items"]
    assert (first["from"], first["to"], first["measured"], first["planned_for"], len(others)) == ("a", "b", 40, None, 3)
    assert first["routes"][0]["stops"] == [{"hop": 0, "compute": "near", "function": "firewall", "work": 20}]
    assert [api.get(f"bulk?{query}")["total"] for query in ("name=other", "search=failed", "limit=1")] == [0, 0, 4]

    plan = api.call("POST", "plans?wait=200")
    (move,) = api.get(f"plans/{plan['id']}/diff")["items"]
    assert (plan["moves"], move["flow"], len(move["installed"])) == (1, None, 1)
    assert "bulk video: a -> b" in {route["demand"] for route in plan["routes"]}
    assert "bulk video: a -> b" in {demand["name"] for demand in api.get("scenario")["demands"]}

    page.goto(f"http://127.0.0.1:{api.port}/")
    press(page, "See 1 move")
    expect(page.locator("#details")).to_contain_text("splits the bulk class video")
    press(page, "Apply")
    page.get_by_role("tab", name="Bulk").click()
    page.locator("#list .row", has_text="50% via near").click()
    expect(page.locator("#details")).to_contain_text("A plan split it for 40 Mbit/s")
    picture(page, "bulk")

    query = "trace?src=10.0.0.1&dst=10.0.0.3&protocol=udp&dst_port=5004&bucket="
    traces = [api.get(f"{query}{bucket}") for bucket in (0, 63)]
    assert {hop["compute"] for trace in traces for hop in trace["hops"]} == {None, "near", "far"}
    drain = api.call("PUT", "drains/a:b")
    assert (drain["bulk"], drain["clear"]) == ([], True)
