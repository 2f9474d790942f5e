"""The pages in headless Chromium. RINP_SCREENSHOTS names a folder for pictures of them."""

import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

import rinp
from rinp.evaluation.bench.controller_rig import scenario_on
from rinp.model.scenario import Scenario
from tests.api.served import request_for, until
from tests.control.agents import report
from tests.control.network import ring

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    """The system's Chromium, or else the one that `playwright install` fetches."""
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def page(browser):
    """Fails the test if a script does, or if anything is fetched from elsewhere."""
    page, faults = browser.new_page(viewport={"width": 1400, "height": 860}), []
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda sent: sent.url.startswith("http://127.0.0.1:") or faults.append(sent.url))
    yield page
    page.close()
    assert faults == []


def picture(page, name):
    if folder := os.environ.get("RINP_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png")


def press(page, name):
    page.get_by_role("button", name=name).first.click()


def choose(page, thing):
    page.get_by_role("tab", name="Network").click()
    page.locator("#list .row", has_text=thing).first.click()


@pytest.fixture
def abilene(serve):
    """With no periodic plan, which would move flows while a slow browser starts."""
    scenario = rinp.load("abilene")
    settings = scenario.controller.model_copy(update={"replan_interval": 0})
    api = serve(scenario.model_copy(update={"demands": (), "controller": settings}))
    for port, (source, target) in enumerate(
        [("seattle", "newyork"), ("chicago", "houston"), ("losangeles", "denver")] * 3
    ):
        api.do(lambda net, ends=(source, target), port=port: net.send(net.packet(*ends, src_port=40000 + port)))
    for port in range(3):
        api.do(lambda net, port=port: net.send(net.packet("denver", "atlanta", 41000 + port, 7000)))
    return api


def test_where_a_flow_goes_and_why(page, abilene):
    page.goto(abilene.url)
    expect(page.locator("#summary")).to_contain_text("12 switches15 links2 compute hosts")
    picture(page, "start")
    page.locator("#list .row", has_text="10.0.0.11:40000").click()
    (route,) = abilene.get("flows?src_port=40000")["items"][0]["routes"]
    expect(page.locator(".switch.chosen title")).to_have_text(sorted(set(route["path"])))
    expect(page.locator(".badge")).to_have_text("1 firewall, 2 transcode")
    expect(page.locator("#details")).to_contain_text("Its first packet matched the class video")
    west, east = (page.locator(".switch", has_text=name).bounding_box() for name in ("SNVAng", "NYCMng"))
    assert west["x"] < east["x"]
    picture(page, "flow")


def test_why_one_was_refused(page, abilene):
    page.goto(abilene.url)
    page.get_by_role("tab", name="Refusals").click()
    page.locator("#list .row").first.click()
    expect(page.locator("#details")).to_contain_text(abilene.get("refusals")["items"][0]["detail"])
    expect(page.locator(".compute.chosen")).not_to_have_count(0)
    picture(page, "refusal")


def test_what_if_and_drain(page, abilene):
    page.goto(abilene.url)
    choose(page, "HSTNng – KSCYng")  # noqa: RUF001
    press(page, "What if it fails?")
    expect(page.locator("#details")).to_contain_text("The traffic would still fit.2 flows would lose")
    picture(page, "what-if")
    assert abilene.get("drains")["items"] == []
    press(page, "Drain")
    expect(page.locator("#details")).to_contain_text("No flow uses it.")
    assert abilene.get("flows?via=HSTNng:KSCYng")["items"] == []
    press(page, "Undrain")
    expect(page.locator(".link.drained")).to_have_count(0)


def test_what_capacity_hosts_should_have_and_which_is_busy(page, serve):
    api = serve(pace=1000)
    api.do(lambda net: report(net, 20, north=1.0))
    api.reserve(chain=[{"function": "firewall", "work": 16}])
    page.goto(api.url)
    expect(page.locator("#warnings")).to_contain_text("compute host north is busy")
    page.get_by_role("tab", name="Capacity").click()
    expect(page.locator("#list")).to_contain_text("No advice yet.")
    press(page, "Solve now")
    until(lambda: api.get("provisioning")["solving"])
    api.do(lambda net: net.run(0.25))
    expect(page.locator("#list")).to_contain_text("For 4 Mbit/s carried and 0 refused")
    expect(page.locator("#list .row")).to_contain_text(["northhas 20, should have 35", "southhas 20, should have 10"])
    page.locator("#list .row", has_text="north").click()
    expect(page.locator("#details")).to_contain_text("Its agent reports a load of 100%")
    picture(page, "capacity")


def test_replan_and_apply(page, serve):
    api = serve(ring(controller={"replan_apply": "manual", "admission": "fit"}))
    api.call("PUT", "drains/d")
    api.reserve(9000, rate=40)
    api.reserve(9001, rate=40)
    api.call("DELETE", "drains/d")
    page.goto(api.url)
    expect(page.locator(".half.heat4")).to_have_count(2)
    press(page, "Replan")
    expect(page.locator("#plan b")).to_have_text(["8", "2.67"])
    press(page, "See 1 move")
    expect(page.locator("#details")).to_contain_text("firewall on south")
    picture(page, "plan")
    press(page, "Apply")
    expect(page.locator("#plan b")).to_have_text(["2.67", "2.67"])
    expect(page.locator(".half.heat2")).to_have_count(4)


def test_names_stay_text(page, serve):
    name = "<img src=x onerror=alert(1)>"
    api = serve(ring(compute=[{"name": name, "at": "b", "ip": "10.0.0.102", "capacity": 20}]))
    api.reserve()
    api.request("POST", "flows", request_for(9001, chain=[{"function": "f", "work": 99}]))
    page.goto(api.url)
    for tab in "Flows", "Refusals", "Network":
        page.get_by_role("tab", name=tab).click()
        page.locator("#list .row", has_text=name).click()
        expect(page.locator("#details")).to_contain_text(name)
    expect(page.locator("main img")).to_have_count(0)


def test_empty_then_disconnected(page, serve):
    api = serve(Scenario(version=1))
    page.goto(api.url)
    expect(page.locator("#map")).to_contain_text("No switch has connected yet")
    expect(page.locator("#list")).to_contain_text("No flows yet")
    picture(page, "empty")
    api.close()
    expect(page.locator("#connection")).to_have_text("Disconnected")
    expect(page.locator("#banner")).to_contain_text("The controller does not answer")
    picture(page, "disconnected")


def test_a_token_is_asked_for(page, serve):
    page.goto(serve(RINP_TOKEN="secret").url)
    for token, answer in ("wrong", "That token is wrong."), ("secret", "4 switches"):
        page.get_by_label("Token").fill(token)
        press(page, "Connect")
        expect(page.locator("body")).to_contain_text(answer)


def test_names_do_not_cover_each_other_at_200_switches(page, serve):
    api = serve(scenario_on("gabriel/200/0", 10), pace=0.5)
    hosts = [host.name for host in api.network.scenario.hosts]
    for number in range(40):
        api.do(lambda net, number=number: net.send(net.packet(hosts[number], hosts[-1 - number])))
    page.goto(api.url)
    expect(page.locator(".switch")).to_have_count(200)
    picture(page, "200-switches")
    boxes = page.locator(".name").evaluate_all("names => names.map((name) => name.getBoundingClientRect().toJSON())")
    assert len(boxes) > 100
    for at, one in enumerate(boxes):
        for other in boxes[:at]:
            apart = abs(one["y"] - other["y"]) > 10 or min(one["right"], other["right"]) < max(one["x"], other["x"]) + 1
            assert apart
    page.locator("#list .row").first.click()
    expect(page.locator(".route")).to_have_count(1)
    picture(page, "200-switches-flow")


def test_the_reference_lists_every_operation(page, api):
    page.goto(f"{api.url}/docs")
    operations = sum(map(len, api.get("/openapi.json")["paths"].values()))
    expect(page.locator("summary b")).to_have_count(operations)
    page.locator("summary", has_text=re.compile("^POST/api/v1/flowsReserve")).click()
    expect(page.get_by_text("Idempotency-Key")).to_be_visible()
    picture(page, "reference")


def test_warnings_are_listed_until_they_are_mended(page, api):
    asked = {name: value for name, value in request_for().items() if name != "duration"}
    api.call("PUT", "demands/d", asked | {"from": "b", "to": "c"})
    page.goto(api.url)
    expect(page.locator("#warnings li")).to_contain_text(["the demand d takes its packets in at b"])
    picture(page, "warnings")
    api.call("DELETE", "demands/d")
    expect(page.locator("#warnings")).to_be_hidden()


def test_an_inline_appliance(page, serve):
    api = serve(ring(compute=[{"name": "ids", "at": "b", "ports": [21, 22], "capacity": 20}]))
    page.goto(api.url)
    expect(page.locator("text.inline")).to_have_text("inline, port 21 → 22")
    api.do(lambda net: net.set_port(net.boxes["ids"].ends[1], False))
    choose(page, "Compute host ids")
    expect(page.locator("#details")).to_contain_text("inline: in at port 21, out at port 22")
    expect(page.locator("#details")).to_contain_text("its port 22 is down")


def test_a_service_and_its_hosts(page, serve):
    ask = {"name": "ask", "match": {"protocol": "udp"}, "rate": 1, "chain": [{"function": "infer", "work": 1}]}
    api = serve(ring(functions={"infer": {"address": "10.0.0.200"}}, classes=[ask]))
    page.goto(api.url)
    expect(page.locator("#summary")).to_contain_text("1 service")
    expect(page.locator("text.service")).to_have_text(["infer 10.0.0.200"] * 2)
    api.do(lambda net: setattr(net.machines["south"], "alive", False))
    expect(page.locator("text.service.down")).to_have_text("infer down")
    choose(page, "Service infer at 10.0.0.200up on 1 of 2")
    expect(page.locator("#details")).to_contain_text("The service infer at 10.0.0.200 is down here")
    picture(page, "service")
