import networkx as nx
import pytest

from rinp.evaluation.experiments import city, wan
from rinp.evaluation.findings import Figure
from rinp.evaluation.vr import vr_scenario
from rinp.formats import load
from rinp.model.resources import link_capacities
from rinp.offline import Options, scale_demands, solve


def test_the_stand_ins_have_the_papers_sizes():
    rendering, streets, online = load("vr-stand-in"), load("city-stand-in"), load("city-online-stand-in")
    assert (len(rendering.switches), len(link_capacities(rendering.links))) == (24, 56)
    assert (len(streets.switches), len(streets.demands), len({d.source for d in streets.demands})) == (40, 30, 15)
    assert (online.links, online.compute, len(online.demands)) == (streets.links, streets.compute, 8)
    assert ([host.capacity for host in online.compute], {link.capacity for link in online.links}) == ([300] * 14, {550})


def test_the_bundled_vr_stand_in_is_the_first_seed():
    assert load("vr-stand-in") == vr_scenario(0)


def test_a_seed_repeats_its_streams():
    first, again, other = (city.streams(load("city-stand-in"), seed).demands for seed in (1, 1, 2))
    assert first == again != other
    assert len(first) == 18


@pytest.mark.parametrize(("network", "hosts", "demands"), [(wan.GEANT, 3, 12), (wan.ABILENE, 2, 6)])
def test_a_wan_instance_is_as_its_method_says(network, hosts, demands):
    top = scale_demands(wan.instance(network, seed=3), 10)
    assert (len(top.compute), len(top.demands)) == (hosts, demands)
    assert not {host.at for host in top.compute} & {end for d in top.demands for end in (d.source, d.target)}
    assert sum(host.capacity for host in top.compute) == pytest.approx(1.2 * sum(d.rate for d in top.demands))
    plan = solve(top, Options(algorithm="greedy-allocation", objective="utilization"))
    assert plan.max_utilization == pytest.approx(0.8, rel=0.01)


def test_cuts_leave_the_network_connected():
    cut = wan.weakened(load("abilene"), "ATLAng", 3)
    graph = nx.Graph((link.source, link.target) for link in cut.links)
    assert (nx.is_connected(graph), len(graph), graph.degree["ATLAng"]) == (True, 12, 2)


@pytest.mark.parametrize(
    ("values", "shown"), [([], "no plan"), ([-1e-9], "0.0%, 1 of 3 seeds"), ([0.1, 0.2, 0.6], "30.0% (10.0% to 60.0%)")]
)
def test_a_figure_shows_its_mean_and_range(values, shown):
    assert Figure("gap", "8%", values=values).describe(seeds=3) == shown
