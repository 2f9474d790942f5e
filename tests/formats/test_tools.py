"""Files as editors, generators and emulators save them."""

import json

import pytest

from rinp.model.errors import InputError
from tests.formats.samples import FILES, links, text_of, traffic


def arcs(scenario):
    return [f"{link.source}{'>' if link.directed else '-'}{link.target}" for link in scenario.links]


def graphml(nodes="", edges="", keys=()):
    declared = "".join(f'<key id="{key}" attr.name="{key}"/>' for key in keys)
    return f'<graphml>{declared}<graph edgedefault="undirected">{nodes}{edges}</graph></graphml>'


def data(**values):
    return "".join(f'<data key="{key}">{value}</data>' for key, value in values.items())


def node_link(edge=(), **more):
    edges = [{"source": "a", "target": "b", "capacity": 10, **dict(edge)}]
    return json.dumps({"nodes": [{"id": "a"}, {"id": "b"}], "links": edges, **more})


def test_yed_arrowheads_give_the_direction(read):
    drawing = text_of("alps.yed.graphml").replace('source="none" target="none"', 'source="delta" target="none"', 1)
    assert arcs(read(drawing))[:2] == ["Bern>Zürich", "Bern-Genève"]
    assert read.warnings == ["read 1 arrow as one-way (--two-way reads every link as two-way): Bern -> Zürich"]
    assert (arcs(read(drawing, two_way=True))[0], read.warnings) == ("Bern-Zürich", [])


def test_yed_gml_has_arrowheads_too(read):
    nodes = "".join(f'node [ id {index} label "{name}" ]' for index, name in enumerate("abc"))
    edges = 'edge [ source 0 target 1 graphics [ fill "#000000" ] ] '
    edges += 'edge [ source 1 target 2 graphics [ targetArrow "standard" ] ]'
    assert arcs(read(f'Creator "yFiles"\ngraph [ directed 1 {nodes} {edges} ]')) == ["a-b", "b>c"]


def test_node_and_link_capacities_of_service_coordination_files(read):
    nodes = f'<node id="a">{data(NodeCap=8)}</node><node id="b">{data(NodeCap=0)}</node><node id="c"/>'
    edges = f'<edge source="a" target="b">{data(LinkFwdCap=100, LinkDelay=3)}</edge>'
    edges += f'<edge source="b" target="c">{data(LinkFwdCap=50, LinkBkwdCap=20)}</edge>'
    scenario = read(graphml(nodes, edges))
    assert (links(scenario), arcs(scenario)) == (
        [("a", "b", 100), ("b", "c", 50), ("c", "b", 20)],
        ["a-b", "b>c", "c>b"],
    )
    assert ([(host.at, host.capacity) for host in scenario.compute], scenario.links[0].latency) == ([("a", 8)], 3)
    assert read.warnings == []
    assert [host.at for host in read(graphml(nodes, edges), compute={"c": 1}).compute] == ["c"]
    assert read.warnings == ["replaced its own 1 compute host"]


@pytest.mark.parametrize(
    "more",
    [
        {"demands": [{"source": "a", "target": "b", "rate": 2}]},
        {"demands": [{"src": "a", "dst": "b", "demand_kbps": 2000}]},
        {"demands": [{"from": "a", "to": "b", "volume": 0.002, "unit": "Gbps"}]},
        {"demands": [["a", "b", 2]]},
        {"demands": {"a": {"b": 2}}},
        {"traffic_matrix": [[0, 2], [0, 0]]},
        {"graph": {"demands": [{"source": "a", "target": "b", "value": "2 Mbit/s"}]}},
    ],
)
def test_node_link_demands(read, more):
    assert (traffic(read(node_link(**more))), read.warnings) == ([("a", "b", 2)], [])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (node_link({"capacity": None, "capacity_gbps": 10}), 1e4),
        (node_link({"capacity": None, "LinkSpeed": "10", "LinkSpeedUnits": "G"}), 1e4),
        (node_link(graph={"capacity_unit": "Gbps"}), 1e4),
        (node_link({"unit": "kbit/s"}), 0.01),
    ],
)
def test_units_of_attributes(read, content, expected):
    assert (links(read(content)), read.warnings) == ([("a", "b", expected)], [])


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (node_link({"MaxThroughput": 5}), "'MaxThroughput' on links"),
        (node_link({"bw": 5}), "'bw' on links"),
        (node_link({"capacity": None, "weight": 5}), "'weight' on links"),
        (node_link({"direction": "forward"}), "'direction' on links"),
        (node_link(flows=[{"a": 1}]), "'flows'"),
        (node_link(graph={"unit": "furlongs"}), "'unit' on the graph"),
        (node_link(demands=[{"from": "a", "to": "b", "rate": 1, "chain": ["nat"]}]), "'chain' on demands"),
        (
            graphml(f'<node id="a">{data(cpu=4)}</node><node id="b"/>', '<edge source="a" target="b"/>'),
            "'cpu' on nodes",
        ),
        ("graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ] demand [ x 1 ] ]", "'demand' on the graph"),
    ],
)
def test_what_may_matter_is_never_left_unused_in_silence(read, content, named):
    read(content)
    assert read.warnings[-1].startswith("left unused 1 item")
    assert read.warnings[-1].endswith(named)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("graph { a -- b -- c }", ["a-b", "b-c"]),
        ("/* x */ strict graph { a -- b; b -- a; a -- {c d} }", ["a-b", "a-c", "a-d"]),
        ('graph G {\n "a":"swp1" -- "b:2":"swp1"\n}', ["a-b:2"]),
        ("digraph { a -> b; b -> a; b -> c; c -> d [dir=both]; d -> e [dir=back] }", ["a-b", "b>c", "c-d", "e>d"]),
        ("digraph { a -> b; subgraph s { edge [dir=none]; b -> c } c -> d }", ["a>b", "b-c", "c>d"]),
        ('graph { 0 [label="x"]; 1 [label="y"]; 0 -- 1 }', ["x-y"]),
    ],
)
def test_dot(read, content, expected):
    assert arcs(read(content)) == expected


def test_a_dot_label_is_a_capacity_only_with_a_unit(read):
    assert links(read('graph { a -- b [label="10G"]; b -- c [label=7] }')) == [("a", "b", 1e4), ("b", "c", 1000)]
    assert read.warnings[-1].endswith("'label' on links")


def test_rocketfuel(read):
    assert arcs(read.load(FILES / "star.cch")) == ["1-2", "1-3"]
    assert read.warnings[0] == "left out 1 router outside the ISP: -9"
    backbone = read.load(FILES / "star.latencies.intra")
    assert [(link.target, link.latency, link.directed) for link in backbone.links] == [
        ("Bergen,+Norway2", 4, False),
        ("Oslo,+Norway3", 1, False),
    ]
    weighted = read(text_of("star.latencies.intra"), "weights.intra")
    assert [(link.capacity, link.latency) for link in weighted.links] == [(1000, None)] * 2
    assert read.warnings[0].startswith("left the third column unused")
    (link,) = read("7:Oslo, NO -> 7:New York, NY 29.5\n7:New York, NY -> 7:Oslo, NO 29.5", "edges.lat").links
    assert (link.target, link.latency) == ("7:New York, NY", 29.5)


def test_containerlab(read):
    scenario = read.load(FILES / "ring.clab.yml")
    assert links(scenario) == [("r1", "r2", 1e4), ("r2", "r1", 1000), ("r2", "r3", 1000)]
    assert scenario.links[0].latency == 3
    assert read.warnings[0] == "left out 2 links with an end outside the lab: r3:host, r1"


def test_brite(read):
    scenario = read.load(FILES / "line.brite")
    assert (links(scenario), read.warnings) == ([("0", "1", 10), ("1", "2", 512.5)], [])
    assert [link.latency for link in scenario.links] == [1.0007, 2.0014]


def test_miniedit_hosts_stay_hosts_and_demands_may_name_them(read):
    scenario = read(text_of("alps.mn"), demands="h1,Genève,5")
    assert [(host.name, host.at, host.ip) for host in scenario.hosts] == [("h1", "Bern", "10.0.0.7")]
    assert (traffic(scenario), scenario.links[0].latency) == ([("Bern", "Genève", 5)], 2)
    assert read(text_of("alps.mn").replace("2ms", "20")).links[0].latency == 0.02
    assert read.warnings == ["read the latency of 4 links with no unit as us (--latency-unit names another)"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("graph {\n a -- b\n c -- }", "line 3: not valid DOT"),
        ("graph " + "{" * 99, "subgraphs nest more than"),
        (text_of("line.brite").rsplit("1\t1\t2", 1)[0], "says 2 edges, but 1 follow"),
        (text_of("ring.clab.yml").replace('"r2:eth1"', '"r4:eth1"'), "unknown node 'r4'"),
        ("name: x\ntopology:\n  nodes:\n{{- range $i }}\n", "line 4: this containerlab topology is a template"),
        (text_of("star.cch") + "oops", "line 5: expected a router"),
        (node_link(demands=[{"source": "a", "target": "b"}]), r"demands\[0\] needs 'source', 'target' and 'rate'"),
        (node_link({"capacity": None, "capacity_MBps": 1}), "the unit in 'capacity_MBps' is not understood"),
    ],
    ids=lambda value: value[:20],
)
def test_a_wrong_file_is_explained(read, content, expected):
    with pytest.raises(InputError, match=expected):
        read(content)


def test_demands_that_overload_assumed_capacities_point_to_load(read):
    read.load("sndlib/geant")
    assert "--load 0.5 scales them to fit" in read.warnings[-1]
    read.load("sndlib/geant", load=0.5)
    assert not any("scales them" in warning for warning in read.warnings)
