import re

from hypothesis import given
from hypothesis import strategies as st

from rinp.lab.completion import complete
from rinp.lab.topo import ScenarioTopo
from rinp.model.route import Arc
from rinp.model.scenario import Scenario

names = st.one_of(st.sampled_from(["s1", "s2", "h1", "h2", "c0", "c1", "lo", "exit", "paris"]), st.text(min_size=1))


@given(st.lists(names, min_size=1, max_size=5, unique=True), st.lists(names, max_size=5, unique=True))
def test_any_names_become_distinct_safe_node_names(switches, hosts):
    scenario = Scenario(
        version=1,
        switches=switches,
        hosts=[{"name": name, "at": switches[0]} for name in hosts[::2]],
        compute=[{"name": name, "at": switches[0], "capacity": 1} for name in hosts[1::2]],
    )
    topo = ScenarioTopo(complete(scenario))
    nodes = [*topo.switch_nodes.values(), *topo.host_nodes.values()]
    assert len(set(nodes)) == len(nodes)
    assert all(re.fullmatch(r"[A-Za-z][\w-]*", node, re.ASCII) for node in nodes)
    assert not {"lo", "exit", "c0"} & set(nodes)
    assert all(len(f"{node}-eth999") <= 15 for node in topo.switch_nodes.values())
    assert topo.switch_nodes.get("paris", "paris") == "paris"


def test_parallel_links_take_ports_in_the_order_of_their_lanes():
    links = [{"from": "a", "to": "b", "capacity": 10}, {"from": "b", "to": "a", "capacity": 20}]
    topo = ScenarioTopo(complete(Scenario(version=1, links=links)))
    assert topo.link_ports == {Arc("a", "b", 0): 2, Arc("b", "a", 0): 2, Arc("a", "b", 1): 3, Arc("b", "a", 1): 3}
