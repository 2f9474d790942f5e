import pytest
from prometheus_client.parser import text_string_to_metric_families

from rinp.control.planning.refused import LONGEST
from tests.api.served import request_for, until
from tests.control.agents import report
from tests.control.network import ring, video

FIT = {"admission": "fit"}
HEAVY = [{"function": "firewall", "work": 15}]


def advice(api):
    view = api.call("POST", "provisioning?wait=100")
    assert (view["error"], view["solving"]) == (None, False)
    return view


def by_host(view, field):
    return {each["compute"]: each[field] for each in view["items"]}


def test_with_no_traffic_nothing_is_needed(api):
    before = api.get("provisioning")
    assert (before["time"], by_host(before, "recommended")) == (None, {"north": None, "south": None})
    assert by_host(advice(api), "recommended") == {"north": 0, "south": 0}


def test_following_the_advice_admits_what_was_refused(serve):
    api = serve(ring(controller=FIT), pace=0.1)
    requests = [request_for(9000 + number, chain=HEAVY) for number in range(4)]
    assert [api.request("POST", "flows", each).status for each in requests + requests[2:]] == [201] * 2 + [409] * 4
    view = advice(api)
    assert (view["carried"], view["refused"], view["unserved"]) == (8, 8, 0)
    assert by_host(view, "recommended") == pytest.approx({"north": 37.5, "south": 37.5}, rel=0.05)
    families = text_string_to_metric_families(api.get("/metrics"))
    values = {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}
    assert values["rinp_compute_recommended_capacity", "north", "*"] == by_host(view, "recommended")["north"]
    assert values["rinp_provisioning_bits_per_second", "refused"] == 8e6
    assert values["rinp_provisioning_timestamp_seconds",] == view["time"]

    for name, size in by_host(view, "recommended").items():
        api.call("PUT", f"compute/{name}", api.get(f"compute/{name}") | {"capacity": size})
    flows = [api.call("POST", "flows", each) for each in requests[2:]]
    assert (advice(api)["carried"], api.get("provisioning")["refused"]) == (16, 0)
    for flow in flows:
        api.call("DELETE", f"flows/{flow['id']}")
    assert sum(by_host(advice(api), "work").values()) == pytest.approx(30)


def test_capacity_goes_where_the_traffic_is_and_not_where_it_was_admitted(serve):
    north, south = ring().compute
    compute = [north.model_copy(update={"capacity": 0.0, "max_utilization": 0.5}), south]
    api = serve(ring(compute=compute, controller=FIT | {"provision_headroom": 0.1}))
    flow = api.reserve(match={"protocol": "udp", "dst_port": 9}, chain=HEAVY, **{"from": "a", "to": "b"})
    assert flow["routes"][0]["stops"][0]["compute"] == "south"
    view = advice(api)
    assert by_host(view, "recommended") == pytest.approx({"north": 33, "south": 0}, abs=0.1)
    assert by_host(view, "reserved") == {"north": 0, "south": 15}


def test_a_refused_flow_of_a_class_counts_once_and_for_its_duration(serve):
    api = serve(ring(classes=[video(chain=[{"function": "firewall", "work": 30}], duration=LONGEST)]), pace=0.1)
    for _ in range(3):
        api.do(lambda net: (net.send(net.packet()), net.go_idle(net.packet()), net.run(3)))
    assert api.get("status")["refused"] == {"compute-full": 3}
    assert sum(by_host(advice(api), "work").values()) == pytest.approx(30)
    api.do(lambda net: net.run(LONGEST))
    assert advice(api)["refused"] == 0


def test_a_host_out_of_service_gets_no_advice_and_another_gets_its_work(serve):
    api = serve(ring(controller=FIT))
    for port in 9000, 9001:
        api.reserve(port, chain=HEAVY)
    api.do(lambda net: (setattr(net.machines["north"], "alive", False), net.run(5)))
    view = advice(api)
    assert (view["carried"], view["refused"]) == (4, 4)
    assert by_host(view, "work") == {"north": None, "south": pytest.approx(30)}


def test_unbooked_load_is_added(serve):
    api = serve(pace=100)
    api.do(lambda net: (report(net, 30, north=0.5), net.controller.provisioning.request(), net.run(0.25)))
    assert by_host(api.get("provisioning"), "recommended") == pytest.approx({"north": 12.5, "south": 0}, abs=0.01)


def test_traffic_that_no_capacity_helps_is_named_and_gets_none(serve):
    compute = [host.model_copy(update={"functions": ("firewall",)}) for host in ring().compute]
    api = serve(ring(compute=compute), pace=0.1)
    assert api.request("POST", "flows", request_for(9000, rate=400, chain=HEAVY)).status == 409
    assert api.request("POST", "flows", request_for(9001, chain=[{"function": "render", "work": 1}])).status == 409
    view = advice(api)
    assert (view["refused"], view["unserved"]) == pytest.approx((404, 204), rel=0.01)
    assert by_host(view, "work") == pytest.approx({"north": 3.75, "south": 3.75}, rel=0.02)


def test_it_follows_the_periodic_plan_and_outlives_a_failed_solve(serve):
    api = serve(ring(controller={"replan_interval": 5}))
    until(lambda: api.get("provisioning")["time"], 60)

    def crash(net):
        net.solver.paused = True
        net.controller.provisioning.request()
        while net.solver.waiting:
            net.solver.finish(ChildProcessError("the solver ended with status -9"))

    api.do(crash)
    view = api.get("provisioning")
    assert (view["error"], by_host(view, "work")) == ("the solver ended with status -9", {"north": 0, "south": 0})
