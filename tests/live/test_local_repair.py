"""Switches repair a cut link by themselves."""

from contextlib import ExitStack

import networkx as nx
import pytest

from rinp.formats import load
from rinp.lab import Lab
from rinp.segments.labels import kind_of
from tests.live.support import capture, labels_of, reservation

pytestmark = pytest.mark.live

INTERVAL, LONGEST_LOSS = 0.004, 0.05
CHAIN = [{"function": "firewall", "work": 1}]


def test_every_link_of_abilene_with_a_way_round_is_repaired_with_the_controller_dead():
    with Lab(load("abilene")) as lab:
        host_at = {host.at: host.name for host in lab.scenario.hosts}
        graph = nx.Graph((link.source, link.target) for link in lab.scenario.links)
        protected = [edge for edge in graph.edges if nx.has_path(nx.restricted_view(graph, [], [edge]), *edge)]
        assert len(protected) == 14

        # A stream each way across the link, and long ones through compute hosts, which cross it with labels.
        long = [("losangeles", "newyork", 6000), ("washington", "seattle", 6000)]
        across = {(a, b): [(host_at[a], host_at[b], 9), (host_at[b], host_at[a], 9)] for a, b in protected}
        for source, target, port in long:
            lab.controller.call("POST", "flows", reservation(lab, source, target, port, chain=CHAIN))
        for ends in [*long, *(ends for both in across.values() for ends in both)]:
            assert lab.traffic.stream(*ends, count=1).finish(patience=10).received == 1  # ARP needs the controller.
        lab.controller.kill()

        for edge, both in across.items():
            with ExitStack() as stack:
                sent = stack.enter_context(capture(lab))
                streams = [stack.enter_context(lab.traffic.stream(*ends, interval=INTERVAL)) for ends in both + long]
                streams[-1].wait_until_flowing(5)
                lab.set_link(*edge, up=False)
                for stream in streams:
                    stream.wait_until_flowing(5)
                tallies = [stream.stop(patience=0.1) for stream in streams]
                lab.set_link(*edge, up=True)
            assert max(tally.lost for tally in tallies) * INTERVAL < LONGEST_LOSS, edge
            assert not any(tally.duplicates for tally in tallies)
            assert any(kind_of(label) == "bypass" for *_, frame in sent for label in labels_of(frame)), edge
