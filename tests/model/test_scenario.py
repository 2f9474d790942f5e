import pytest
from pydantic import ValidationError

from rinp.formats import dump, load
from rinp.model.network import ComputeHost, Link, Switch
from rinp.model.resources import Access, Pool, link_capacities, usage
from rinp.model.route import Arc, Route, Stop
from rinp.model.scenario import Scenario
from rinp.model.traffic import Match, Step


@pytest.mark.parametrize(
    ("text", "megabits"),
    [
        ("2.5 Gbit/s", 2500),
        ("500k", 0.5),
        ("10M", 10),
        ("100 Mbps", 100),
        ("1e3", 1000),
        ("64000 bit/s", 0.064),
        (7, 7),
    ],
)
def test_rates_are_read_as_megabits(text, megabits):
    assert Link(source="a", target="b", capacity=text).capacity == pytest.approx(megabits)


@pytest.mark.parametrize("text", ["10 MB/s", "fast", "", "nan", "1e999", True, 0, "-1"])
def test_what_is_no_capacity_is_refused(text):
    with pytest.raises(ValidationError):
        Link(source="a", target="b", capacity=text)


@pytest.mark.parametrize(("text", "milliseconds"), [("4 ms", 4), ("250us", 0.25), ("0.1 s", 100), ("0 ns", 0)])
def test_latencies_are_read_as_milliseconds(text, milliseconds):
    assert Link(source="a", target="b", capacity=1, latency=text).latency == milliseconds


@pytest.mark.parametrize("text", [4, "4", "4 min", "-1 ms", "1e999 s", True])
def test_a_latency_needs_its_unit(text):
    with pytest.raises(ValidationError):
        Link(source="a", target="b", capacity=1, latency=text)


def test_latencies_are_written_with_their_unit_and_read_back(tmp_path):
    link = {"from": "a", "to": "b", "capacity": 1, "latency": "0.0123456789012 us"}
    demand = {"name": "d", "from": "a", "to": "b", "rate": 1, "max_latency": "0.02 s"}
    scenario = Scenario(version=1, links=[link], demands=[demand])
    assert scenario.model_dump()["demands"][0]["max_latency"] == "20 ms"
    for name in "net.yaml", "net.json":
        (tmp_path / name).write_text(dump(scenario, as_json=name.endswith("json")))
        assert load(tmp_path / name) == scenario


@pytest.mark.parametrize("text", [16, "16", "0x10", "0000000000000010", "00:00:00:00:00:00:00:10"])
def test_a_dpid_is_read_as_switches_print_it(text):
    assert Switch(dpid=text).dpid == 16


def test_switches_without_a_dpid_take_the_free_ones():
    assert Scenario(version=1, switches={"a": {}, "b": {"dpid": 1}, "c": None}).dpids() == {"a": 2, "b": 1, "c": 3}


def test_a_port_needs_a_protocol():
    with pytest.raises(ValidationError, match="add 'protocol: tcp'"):
        Match(dst_port=80)


def test_lanes_are_counted_for_each_direction():
    links = [Link(source="a", target="b", capacity=1, directed=True), Link(source="b", target="a", capacity=2)]
    assert link_capacities(links) == {Arc("a", "b", 0): 1, Arc("a", "b", 1): 2, Arc("b", "a", 0): 2}


def test_usage_follows_scaling_and_counts_every_crossing():
    hosts = {"box": ComputeHost(name="box", at="b", capacity=9, bandwidth=9)}
    route = Route("d", 0.5, ("a", "b", "a", "b"), (Stop(1, "box", "zip", 3),))
    assert usage([route], 8, [Step(function="zip", work=6, scale=0.25)], hosts) == {
        Arc("a", "b"): 5,
        Arc("b", "a"): 1,
        Pool("box", "*"): 3,
        Access("box", "in"): 4,
        Access("box", "out"): 1,
    }
