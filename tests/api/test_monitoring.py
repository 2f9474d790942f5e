import json
from contextlib import ExitStack
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from rinp.api.stream import BUFFER, MOST_CLIENTS
from tests.api.served import request_for


def listen(api, stack, query=""):
    connection = stack.enter_context(api.connection())
    connection.request("GET", f"/api/v1/events{query}")
    return stack.enter_context(connection.getresponse())


def events(response):
    return (json.loads(line[6:]) for line in response if line.startswith(b"data: "))


def test_metrics_count_by_reason_and_name_no_flow(api):
    api.call("PUT", "drains/south")
    flow = api.reserve()
    api.request("POST", "flows", request_for(9001, rate=500))
    api.call("DELETE", "drains/south")
    api.call("PUT", "drains/north")
    api.call("POST", "plans?wait=100")
    families = list(text_string_to_metric_families(api.get("/metrics")))
    samples = [sample for family in families for sample in family.samples]
    values = {(sample.name, *sample.labels.values()): sample.value for sample in samples}
    assert values["rinp_admissions_total",] == values["rinp_flow_setup_seconds_count",] == 1
    assert values["rinp_reroutes_total",] == values["rinp_plan_solve_seconds_count",] == 1
    assert (values["rinp_refusals_total", "link-full"], values["rinp_refusals_total", "price"]) == (1, 0)
    assert values["rinp_link_reserved_bits_per_second", "a", "0", "d"] == flow["rate"] * 1e6
    assert values["rinp_compute_reserved", "south", "*"] == 2
    assert 0 <= values["rinp_plan_gap",] <= 0.001
    assert {label for sample in samples for label in sample.labels} <= {
        *("from", "to", "lane", "compute", "pool", "reason", "state", "le")
    }
    manual = (Path(__file__).parents[2] / "docs" / "monitoring.md").read_text()
    for family in families:
        assert family.name.startswith("rinp_")
        assert family.name in manual or family.name.startswith("rinp_process_")


def test_events_arrive_as_they_happen_and_can_be_chosen(api):
    with ExitStack() as stack:
        stream = events(listen(api, stack, "?kind=flow-refused&kind=flow-active"))
        flow = api.reserve()
        assert (event := next(stream))["kind"] == "flow-active"
        assert event["flow"] == flow["id"]
        api.request("POST", "flows", request_for(9001, rate=500))
        assert next(stream)["cause"] == "link-full"


def test_a_slow_client_loses_the_oldest_events_and_is_told(api):
    with ExitStack() as stack:
        stream = events(listen(api, stack, "?kind=config-refused"))
        api.do(lambda net: [net.controller.journal.emit("config-refused", str(n)) for n in range(BUFFER + 7)])
        assert next(stream)["count"] == 7
        assert [next(stream)["message"] for _ in range(BUFFER)] == [str(n) for n in range(7, BUFFER + 7)]


def test_streams_are_limited(api):
    with ExitStack() as stack:
        assert [listen(api, stack).status for _ in range(MOST_CLIENTS + 1)] == [200] * MOST_CLIENTS + [429]
        assert api.get("/healthz")["status"] == "ok"
