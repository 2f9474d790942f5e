import networkx as nx

from rinp.pipeline.core import core_stages
from rinp.pipeline.fabric import Fabric
from rinp.pipeline.trees import tree_changes


def fresh_stages(fabric, settings):
    """Everything that a topology calls for, compiled from nothing."""
    trees, dropped = tree_changes(Fabric(nx.MultiDiGraph(), fabric.labels, {}), fabric)
    assert not dropped
    return core_stages(fabric, settings) + trees
