import pytest

from rinp.formats import load
from rinp.lab.completion import complete
from rinp.model.errors import InputError
from rinp.model.resources import link_capacities
from rinp.model.route import Arc
from rinp.model.scenario import Scenario


def scenario(**sections):
    return Scenario.model_validate({"version": 1, "links": [{"from": "a", "to": "b", "capacity": 10}], **sections})


def chain(*functions):
    return [{"function": function, "work": 1} for function in functions]


def test_abilene_lacks_nothing():
    assert complete(load("abilene"), pytest.fail) == load("abilene")


def test_every_switch_gets_a_host_and_every_host_a_free_address():
    given = scenario(
        hosts=[{"name": "h2", "at": "a"}], compute=[{"name": "c", "at": "a", "capacity": 1, "ip": "10.0.0.1"}]
    )
    done = complete(given)
    assert [(host.name, host.at, host.ip) for host in done.hosts] == [("h2", "a", "10.0.0.2"), ("h3", "b", "10.0.0.3")]
    assert done.compute == given.compute
    assert complete(done) == done


def test_addresses_go_on_past_the_first_254():
    done = complete(Scenario(version=1, switches=[f"s{number}" for number in range(256)]))
    assert [host.ip for host in done.hosts[-3:]] == ["10.0.0.254", "10.0.1.1", "10.0.1.2"]


def test_functions_get_the_free_tags_and_keep_their_settings():
    done = complete(
        scenario(
            functions={"x": {"tag": 0}, "y": {"stateful": True}},
            classes=[{"name": "all", "rate": 1, "chain": chain("x", "z")}],
            compute=[{"name": "c", "at": "a", "capacity": {"w": 1}}],
        )
    )
    assert {name: function.tag for name, function in done.functions.items()} == {"x": 0, "y": 1, "z": 2, "w": 3}
    assert done.functions["y"].stateful


def test_more_functions_than_tags_are_refused():
    with pytest.raises(InputError, match="33 functions"):
        complete(scenario(classes=[{"name": "all", "rate": 1, "chain": chain(*map(str, range(33)))}]))


def test_an_empty_scenario_is_refused():
    with pytest.raises(InputError, match="no switches"):
        complete(Scenario(version=1))


def test_a_fast_network_is_slowed_as_a_whole_and_work_is_not():
    warnings = []
    done = complete(
        scenario(
            links=[{"from": "a", "to": "b", "capacity": "10G"}, {"from": "b", "to": "c", "capacity": 500}],
            compute=[{"name": "box", "at": "a", "capacity": 80, "bandwidth": 2000}],
            classes=[{"name": "all", "rate": 40, "chain": chain("f")}],
            demands=[{"name": "d", "from": "a", "to": "c", "rate": 100}],
        ),
        warnings.append,
    )
    assert [link.capacity for link in done.links] == [1000, 50]
    assert (done.compute[0].bandwidth, done.classes[0].rate, done.demands[0].rate) == (200, 4, 10)
    assert (done.compute[0].capacity, done.classes[0].chain[0].work) == (80, 1)
    assert ["divided by 10" in warning for warning in warnings] == [True]


def test_a_one_way_link_gets_a_way_back_with_a_warning():
    one_way = [("a", "b", 10), ("b", "a", 20), ("b", "c", 30)]
    links = [{"from": source, "to": target, "capacity": size, "directed": True} for source, target, size in one_way]
    warnings = []
    done = complete(scenario(links=links), warnings.append)
    assert link_capacities(done.links) == {Arc("a", "b"): 10, Arc("b", "a"): 20, Arc("b", "c"): 30, Arc("c", "b"): 30}
    assert ["1 one-way link" in warning for warning in warnings] == [True]
