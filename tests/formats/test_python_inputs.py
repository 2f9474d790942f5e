"""What Python callers pass works, or raises InputError."""

import json

import networkx as nx
import numpy as np
import pytest

import rinp
from tests.formats.samples import links, traffic


@pytest.fixture
def ring():
    graph = nx.cycle_graph(4)
    nx.set_edge_attributes(graph, np.int64(10), "capacity")
    return rinp.load(graph, demands={(np.int64(0), 1): np.float32(2), (2, 3): 1})


def paths(plan):
    return ["".join(route.path) for route in plan.routes]


def test_a_dict_is_read_as_a_scenario_file_is():
    data = {
        "version": np.int64(1),
        "links": [{"from": np.int64(1), "to": 2, "capacity": np.float32(8)}],
        "demands": ({"from": 1, "to": 2, "rate": np.int32(2), "split": np.int64(2)},),
    }
    scenario = rinp.load(data)
    assert (links(scenario), traffic(scenario), scenario.demands[0].name) == ([("1", "2", 8)], [("1", "2", 2)], "d0")
    assert "name" not in data["demands"][0]
    assert traffic(rinp.load(data, load=np.float64(0.5), warn=lambda _: None)) == [("1", "2", 4)]
    with pytest.raises(rinp.InputError, match=r"links\[0\].*did you mean 'capacity'"):
        rinp.load({"version": 1, "links": [{"from": 1, "to": 2, "capcity": 8}]})


@pytest.mark.parametrize("demands", [np.array([[0, 3], [0, 0]]), [(0, 1, 3)], iter([{"from": 0, "to": 1, "rate": 3}])])
def test_demands_as_an_array_or_triples(demands):
    assert traffic(rinp.load(nx.path_graph(2), demands=demands, default_capacity=9, warn=lambda _: None)) == [
        ("0", "1", 3)
    ]


@pytest.mark.parametrize("compute", [0, [0], {np.int64(0): np.float32(1000)}, np.array([0])])
def test_a_number_names_a_switch(ring, compute):
    assert [host.at for host in rinp.load(ring, compute=compute, warn=lambda _: None).compute] == ["0"]


@pytest.mark.parametrize("fail", [(0, 1), [(0, 1)], [("1", "0", 0)], np.array([[0, 1]]), {"0:1"}])
def test_an_edge_names_a_link(ring, fail):
    assert paths(rinp.plan(ring, "nearest", fail=fail)) == ["0321", "23"]


@pytest.mark.parametrize("fail", [0, "0", [np.int64(0)]])
def test_a_failed_switch_takes_its_demands_and_says_so(ring, fail):
    with pytest.warns(UserWarning, match="left out 1 demand from or to a failed switch"):
        assert paths(rinp.plan(ring, "nearest", fail=fail)) == ["23"]


def test_two_names_in_a_tuple_stay_two_failures(ring):
    said = []
    assert paths(rinp.plan(ring, "nearest", fail=("0", "1"), warn=said.append)) == ["23"]
    assert "cuts only the link" in said[0]


def test_start_takes_a_plan_its_json_or_their_routes(ring):
    before = rinp.plan(ring, "nearest", fail="0:1")
    saved = json.loads(json.dumps(before.to_dict()))
    for start in (before, before.routes, saved, saved["routes"]):
        after = rinp.plan(ring, "sr-search", start=start, frozen="d0", seed=np.int64(1), scale=np.float32(1))
        assert "0321" in paths(after)
    json.dumps(after.to_dict())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fail": 9}, "cannot fail '9'"),
        ({"fail": [(0, 2)]}, "no link between '0' and '2'"),
        ({"start": [{"demand": "d0"}]}, "start must be a plan or its routes"),
        ({"start": "plan.json"}, "start must be a plan or its routes"),
        ({"frozen": 7}, "unknown demand '7'"),
        ({"scale": "2"}, "the scale must be a number"),
        ({"compute_count": 1.5}, "--compute-count"),
        ({"compute": [(0, 1)]}, "unknown switch"),
        ({"demands": 5}, "demands must be a list"),
        ({"demands": [(0, 1)]}, r"demands\[0\] needs"),
        ({"encoding": 5}, "--encoding"),
    ],
)
def test_a_mistake_is_an_input_error(ring, options, cause):
    with pytest.raises(rinp.InputError, match=cause):
        rinp.plan(ring, warn=lambda _: None, **options)


def test_work_needs_no_host_if_the_plan_places_them():
    plan = rinp.plan(nx.path_graph(2), demands={(0, 1): 5}, default_capacity=10, work_per_mbit=2, place=1, warn=print)
    assert [stop.work for route in plan.routes for stop in route.stops] == [10]
