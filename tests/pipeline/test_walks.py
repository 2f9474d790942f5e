"""Any walk on any graph is encoded within the label limit, and followed exactly."""

import networkx as nx
from hypothesis import given, settings
from hypothesis import strategies as st

from rinp.model.network import ComputeHost
from rinp.model.route import Arc, Route, Stop
from rinp.model.settings import Settings
from rinp.pipeline.fabric import Attachment, Fabric, Place
from rinp.pipeline.legs import Steering, legs
from rinp.pipeline.marks import mark_rules
from rinp.pipeline.owners import FIXED_RULES, class_rules
from rinp.pipeline.plain import address_rules
from rinp.pipeline.rules import BUCKETS
from rinp.pipeline.selector import Selector
from rinp.pipeline.steering import flow_rules
from rinp.pipeline.trace import Tracer
from rinp.segments.labels import Labels, kind_of
from tests.pipeline.fresh import fresh_stages

HOST_PORT, COMPUTE_PORT = 1, 2
PACKET, TAG = Selector(1, 2, 17, 1000, 2000), 77
POLICY = [*FIXED_RULES, *mark_rules(), *class_rules(PACKET, 0, 1, TAG)]


class Built:
    """Switches named by number, each with a host port and a compute host."""

    def __init__(self, edges):
        graph, self.cables = nx.MultiDiGraph(), {}
        for node in sorted({node for edge in edges for node in edge}):
            host = ComputeHost(name=f"at-{node}", at=str(node), capacity=1)
            attached = [Attachment(host, Place(node + 1, COMPUTE_PORT, 7), 100 + node, (100 + node,))]
            graph.add_node(
                str(node), dpid=node + 1, ports=[1, 2], trunks=set(), closed=[], meters=False, compute=attached
            )
        for edge in edges:
            ends = []
            for here, there in edge, edge[::-1]:
                node = graph.nodes[str(here)]
                node["ports"].append(port := len(node["ports"]) + 1)
                node["trunks"].add(port)
                graph.add_edge(str(here), str(there), port=port, weight=1)
                ends.append((here + 1, port))
            self.cables.update([ends, ends[::-1]])
        self.fabric = Fabric(graph, Labels(), {})

    def trace(self, routes, down=(), bucket=0):
        fabric, path = self.fabric, routes[0].path
        onward, gate = flow_rules(fabric, Steering(2, PACKET, TAG, path[0], routes, True))
        place = Place(fabric.dpids[path[-1]], HOST_PORT, 9)
        tables = {dpid: {} for dpid in fabric.names}
        for stage in [
            *fresh_stages(fabric, Settings()),
            [(dpid, rule) for dpid in fabric.names for rule in POLICY],
            address_rules(PACKET.dst, 0, place),
            onward,
            [gate],
        ]:
            for dpid, entry in stage:
                assert tables[dpid].setdefault(entry.key, entry) == entry
        compute = {attached.place[:2]: name for name, attached in fabric.compute.items()}
        return Tracer(tables, self.cables, compute, down).trace(PACKET, (gate[0], HOST_PORT), bucket, ip_dscp=46)

    def end(self, arc):
        return self.fabric.dpids[arc.source], self.fabric.ports[arc]

    def crossed(self, trace):
        return [(hop.dpid, hop.out_port) for hop in trace.hops if (hop.dpid, hop.out_port) in self.cables]


@st.composite
def walks(draw, most_stops=4):
    size = draw(st.integers(2, 9))
    edges = [(draw(st.integers(0, node - 1)), node) for node in range(1, size)]
    pairs = st.tuples(st.integers(0, size - 1), st.integers(0, size - 1)).filter(lambda pair: pair[0] != pair[1])
    built = Built(edges + draw(st.lists(pairs, max_size=8)))
    path, lanes = [str(draw(st.integers(0, size - 1)))], []
    for _ in range(draw(st.integers(0, 25))):
        arc = draw(st.sampled_from([arc for arc in built.fabric.paths.arcs if arc.source == path[-1]]))
        path.append(arc.target)
        lanes.append(arc.lane)
    hops = sorted(draw(st.lists(st.integers(0, len(lanes)), max_size=most_stops)))
    stops = tuple(Stop(hop, f"at-{path[hop]}", f"f{index}", 1) for index, hop in enumerate(hops))
    return built, Route("d", 1, tuple(path), stops, tuple(lanes))


def visits(route):
    return [name for _, name in dict.fromkeys(stop[:2] for stop in route.stops)]


@settings(max_examples=200)
@given(walks())
def test_any_walk_is_followed_exactly(case):
    built, route = case
    trace = built.trace([route])
    assert trace.outcome == "delivered", trace.reason
    assert built.crossed(trace) == [built.end(arc) for arc in route.arcs()]
    assert [hop.compute for hop in trace.hops if hop.compute] == visits(route)
    assert max(len(hop.labels_out) for hop in trace.hops) <= 2
    last = trace.hops[-1]
    assert (last.dpid, last.out_port) == (built.fabric.dpids[route.path[-1]], HOST_PORT)
    assert (last.headers["eth_dst"], last.headers["ip_dscp"]) == (9, 46)


@settings(max_examples=120)
@given(walks(), st.data())
def test_a_cut_link_is_repaired_wherever_there_is_a_way_round(case, data):
    built, route = case
    arc = data.draw(st.sampled_from(list(route.arcs()) or built.fabric.paths.arcs))
    trace = built.trace([route], down={built.end(arc), built.cables[built.end(arc)]})
    graph = built.fabric.graph.copy()
    graph.remove_edge(*arc)
    if nx.has_path(graph, arc.source, arc.target) or len(route.path) == 1:
        assert trace.outcome == "delivered", trace.reason
        assert [hop.compute for hop in trace.hops if hop.compute] == visits(route)
    else:
        assert "no way round" in trace.reason


def fewest_pieces(paths, arcs):
    """By exhaustion: a piece is a free first hop and at most one more segment, and the last ends on a shortest path."""

    def is_shortest(part):
        return not part or list(paths.between(part[0].source, part[-1].target)) == part

    ends = [stop for stop in range(1, len(arcs) + 1) if stop <= 2 or is_shortest(arcs[1:stop])]
    if any(is_shortest(arcs[stop:]) for stop in ends):
        return 1
    return 1 + min(fewest_pieces(paths, arcs[stop:]) for stop in ends)


@given(walks(most_stops=0))
def test_no_shorter_stack_gives_the_path(case):
    built, route = case
    arcs, paths = list(route.arcs())[:12], built.fabric.paths
    leg = built.fabric.encoder.leg(route.path[:13], route.lanes[:12], None)
    if arcs:
        assert (len(leg.stack) == 1) == (list(paths.between(arcs[0].target, arcs[-1].target)) == arcs[1:])
        assert len(leg.bindings) == fewest_pieces(paths, arcs) - 1
    else:
        assert leg == (None, (), ())


def test_each_kind_of_label_is_used_where_it_is_needed():
    built = Built([(0, 1), (1, 2), (1, 2), (2, 3), (3, 4)])
    route = Route("d", 1, tuple("0123432323"), (Stop(4, "at-4", "f", 1),), (0, 1, 0, 0, 0, 0, 0, 0, 0))
    kinds = [
        [kind_of(label) for label in leg.stack]
        for _, _, leg in legs(built.fabric, route, Steering(2, PACKET, TAG, "0", [route]))
    ]
    assert kinds == [["adjacency", "service"], ["node", "binding"]]


def test_a_split_gives_each_route_its_share_of_the_buckets():
    built = Built([(0, 1), (1, 3), (0, 2), (2, 3)])
    routes = [
        Route("d", share, ("0", via, "3"), (Stop(1, f"at-{via}", "f", 1),)) for via, share in [("1", 0.3), ("2", 0.7)]
    ]
    first_hops = [built.crossed(built.trace(routes, bucket=bucket))[0] for bucket in range(BUCKETS)]
    assert first_hops.count(built.end(Arc("0", "1"))) == round(0.3 * BUCKETS)
    assert first_hops.count(built.end(Arc("0", "2"))) == round(0.7 * BUCKETS)
