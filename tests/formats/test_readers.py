import networkx as nx
import pytest

from rinp.formats import from_networkx
from rinp.model.errors import InputError
from rinp.model.resources import link_capacities
from tests.formats.samples import DEMANDS, FILES, LINKS, NETWORKS, TRAFFIC, links, text_of, traffic


def gml(labels, edges, extra=""):
    nodes = "".join(f'node [ id {index} label "{label}" ]\n' for index, label in enumerate(labels))
    return (
        f"graph [ {extra}\n{nodes}" + "".join(f"edge [ source {a} target {b} {rest} ]\n" for a, b, rest in edges) + "]"
    )


@pytest.mark.parametrize("name", NETWORKS)
def test_every_format_is_known_by_content_and_reads_alike(read, name):
    scenario = read((FILES / name).read_bytes(), "misleading.dat")
    assert links(scenario) == LINKS
    assert not any(link.directed for link in scenario.links)
    assert traffic(scenario) == (TRAFFIC if name.endswith(("yaml", "txt", "sndlib.xml", "json")) else [])
    assert scenario.switches["Bern"].position == (None if name == "alps.csv" else (7.45, 46.95))
    assert read.warnings == []


@pytest.mark.parametrize("name", [*DEMANDS, "alps.yaml", "alps.txt"])
def test_demands_of_any_format_fit_a_network_of_another(read, name):
    assert traffic(read(text_of("alps.gml"), demands=(FILES / name).read_bytes())) == TRAFFIC
    assert read.warnings == []


def test_each_kind_of_oddity_gets_one_warning(read):
    edges = [(0, 1, "capacity 5"), (0, 1, "capacity 6"), (1, 1, ""), (2, 2, ""), (1, 2, ""), (2, 3, "")]
    scenario = read(gml(["BBN", "BBN", "", "BBN-2", "AT&amp;T &quot;x&quot; R&copy"], edges), default_capacity="1G")
    assert list(scenario.switches) == ["BBN", "BBN-3", "node2", "BBN-2", 'AT&T "x" R&copy']
    assert links(scenario) == [
        ("BBN", "BBN-3", 5),
        ("BBN", "BBN-3", 6),
        ("BBN-3", "node2", 1e3),
        ("node2", "BBN-2", 1e3),
    ]
    assert read.warnings == [
        "named 1 node with an empty label after the id: node2",
        "renamed 1 node with a repeated label: BBN-3",
        "dropped 2 self-loops: BBN-3, node2",
        'kept 1 node with no link: AT&T "x" R&copy',
        "gave 2 links with no capacity 1,000 Mbit/s: BBN-3:node2, node2:BBN-2",
    ]


def test_demands_that_cannot_be_routed_are_dropped_with_a_warning(read):
    network = gml("abc", [(0, 1, "capacity 5")], "directed 1")
    scenario = read(network, demands="from,to,rate\na,b,1\nb,a,2\na,c,3\na,a,4\nA,b,0\n0,1,6")
    assert traffic(scenario) == [("a", "b", 1), ("a", "b", 6)]
    assert read.warnings[1:] == [
        "matched 1 name in another case: A as a",
        "dropped 1 demand of rate 0: a -> b",
        "dropped 1 demand from a switch to itself: a",
        "dropped 2 demands with no path: b -> a, a -> c",
    ]


def test_opposite_arcs_join_only_where_their_capacities_agree(read):
    arcs = [(0, 1, 5), (1, 0, 5), (0, 1, 5), (1, 2, 7), (2, 1, 8)]
    scenario = read(gml("abc", [(a, b, f"bw {size}") for a, b, size in arcs], "directed 1"))
    assert [link.directed for link in scenario.links] == [False, True, True, True]
    assert sorted(link_capacities(scenario.links).values()) == [5, 5, 5, 7, 8]


def test_graphml_defaults_and_directions(read):
    scenario = read("""<graphml><key id="c" for="edge" attr.name="Capacity"><default>40</default></key>
        <graph edgedefault="directed"><node id="a"/><node id="b"/><edge source="a" target="b"/>
        <edge source="a" target="b" directed="false"><data key="c">2 Gbps</data></edge></graph></graphml>""")
    assert [(link.capacity, link.directed) for link in scenario.links] == [(40, True), (2000, False)]


SNDLIB = """?SNDlib native format; type: network; version: 1.0
META (
  unit = BITSPERSEC
)
NODES (
  at1.at
  Palo-Alto ( 1 2 )
)
LINKS (
  L1 ( at1.at Palo-Alto ) 0.00 0.00 0.00 0.00 ( 155000000.00 1.00 622000000.00 2.00 )
)
DEMANDS (
  D1 ( at1.at Palo-Alto ) 1 3000000.00 UNLIMITED
)
ADMISSIBLE_PATHS (
  D1 (
    P_0 ( L1 )
  )
)
"""


def test_sndlib_links_with_nothing_installed_take_the_default_or_the_largest_module(read):
    assert links(read(SNDLIB, default_capacity=9)) == [("at1.at", "Palo-Alto", 9)]
    scenario = read(SNDLIB)
    assert (links(scenario), traffic(scenario)) == ([("at1.at", "Palo-Alto", 622)], [("at1.at", "Palo-Alto", 3)])
    assert [warning[:30] for warning in read.warnings] == [
        "ignored the admissible paths a",
        "gave 1 link with no installed ",
    ]


def test_a_totem_matrix_with_no_unit_takes_its_domains(read):
    matrix = '<TrafficMatrixFile><IntraTM><src id="Bern"><dst id="Zürich">250</dst></src></IntraTM></TrafficMatrixFile>'
    assert traffic(read(text_of("alps.totem.xml"), demands=matrix)) == [("Bern", "Zürich", 0.25)]
    assert read.warnings == ["states no unit of bandwidth; read the numbers as kbps"]


def test_a_matrix_with_no_demands_says_so(read):
    assert read(text_of("alps.gml"), demands="<network><demands/></network>").demands == ()
    assert read.warnings == ["holds no demands"]


@pytest.mark.parametrize(
    ("content", "demands", "expected"),
    [
        (gml("ab", [(0, 7, "")]), None, "line 4: unknown node '7'"),
        (gml("ab", [(0, 1, "capacity fast")]), None, "line 4: the capacity of 0:1 must be a number"),
        (gml("ab", [])[:-1], None, "line 1: the '[' of this graph is never closed"),
        ("graph [ node [ id 1 ] node [ id 1 ] edge [ source 1 target 1 ] ]", None, "the node id '1' is used twice"),
        ("?SNDlib native format; type: model; version: 1.0\nLINK_MODEL = BIDIRECTED", None, "holds no network"),
        (SNDLIB.replace(" 1 3000000.00", ""), None, "line 13: expected 'name ( source target ) unit value hops'"),
        (SNDLIB[: SNDLIB.index(")\nDEMANDS")], None, "line 9: the LINKS section is never closed"),
        (text_of("alps.graph").rsplit("edge_7", 1)[0], None, "line 8: says EDGES 8, but 7 follow"),
        (text_of("alps.graph"), "DEMANDS 1\nd 0 4 10", "line 2: there is no node 4"),
        (text_of("alps.gml"), "from,to,rate\nBerne,Zürich,1", "line 2: unknown switch 'Berne'; did you mean 'Bern'?"),
        (text_of("alps-demands.totem.xml"), None, "pass this file with --demands"),
        (text_of("alps-demands.csv"), None, "pass them with --demands"),
        ("<graphml>\n<graph></graphml>", None, "line 2: not valid XML: mismatched tag"),
        ("<html/>", None, "XML with the root <html> is not"),
        ("Dear reader", None, "not a scenario, GML, GraphML"),
        (b"PK\x03\x04", None, "save it as CSV"),
        (b"\x89PNG\r\n\x1a\n\0 picture", None, "not a text file"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_wrong_file_is_explained(read, content, demands, expected):
    with pytest.raises(InputError) as caught:
        read(content, demands=demands)
    assert expected in str(caught.value)


def test_topohub_networks_are_known_by_name(read):
    scenario = read.load("sndlib/germany50", default_capacity=40)
    assert (len(scenario.switches), len(scenario.links), len(scenario.demands)) == (50, 88, 662)
    assert sum(demand.rate for demand in scenario.demands) == 2365
    assert scenario.switches["Aachen"].position == (6.04, 50.76)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("germany50", "'sndlib/germany50'"), ("abilen", "'abilene'"), ("sndlib/../sndlib/geant", "no such file")],
)
def test_an_unknown_name_suggests_the_nearest(read, name, expected):
    with pytest.raises(InputError, match=expected):
        read.load(name)


def test_a_file_wins_over_a_name(read, monkeypatch):
    monkeypatch.chdir(read.write("abilene", "a,b,1").parent)
    assert links(read.load("abilene")) == [("a", "b", 1)]


def test_a_networkx_graph_keeps_its_keys_as_names():
    graph = nx.MultiGraph([(1, 2, {"capacity": 10}), (1, 2, {"capacity": "1G"}), (2, "x", {"capacity": 5})])
    graph.nodes[2].update(compute=30, pos=(1, 2), label="ignored")
    scenario = from_networkx(graph, demands={(1, "x"): 4}, work_per_mbit=2)
    assert links(scenario) == [("1", "2", 10), ("1", "2", 1000), ("2", "x", 5)]
    assert [(host.at, host.capacity) for host in scenario.compute] == [("2", 30)]
    assert (traffic(scenario), scenario.demands[0].chain[0].work) == ([("1", "x", 4)], 8)


def test_a_networkx_graph_takes_demands_as_in_a_scenario_file_and_warns_as_python_does():
    with pytest.warns(UserWarning, match="gave 1 link with no capacity"):
        scenario = from_networkx(nx.path_graph(2), demands=[{"from": 0, "to": 1, "rate": "0.2G"}])
    assert traffic(scenario) == [("0", "1", 200)]
    with pytest.raises(InputError, match="the node id '1' is used twice"):
        from_networkx(nx.Graph([(1, "1")]))
