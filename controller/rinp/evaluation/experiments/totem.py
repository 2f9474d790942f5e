"""The paper's own GÉANT: TOTEM's network and matrices, from the user's copy."""

from collections.abc import Iterable

import numpy as np

from rinp.evaluation.experiments.wan import TOTEM, eligible
from rinp.formats import ReadOptions, archives, loading
from rinp.formats.text import Document
from rinp.model.errors import InputError
from rinp.model.scenario import Scenario

_MOST_DRAWS = 100


def draw(path: str, seeds: Iterable[int]) -> dict[int, Scenario]:
    """For each seed, the network with one of the matrices. `path` is TOTEM's archive, or the folder that it holds."""
    options = ReadOptions(default_capacity=TOTEM.capacity, warn=lambda _: None)
    whole, members = Document(path, "", options.warn), archives.read(path)
    matrices = [member for member in members if member.has("<TrafficMatrixFile")]
    domains = [member for member in members if member.has("<domain")]
    if len(domains) != 1 or not matrices:
        found = f"networks: {len(domains):,}, matrices: {len(matrices):,}"
        raise whole.error(f"must hold one TOTEM network, topology-anonymised.xml, and its matrices ({found})")
    network = loading.read_network(domains[0].document(options.warn), options)
    assert isinstance(TOTEM.hosts, tuple)
    if not set(TOTEM.hosts) <= network.scenario.switches.keys():
        raise whole.error(f"{domains[0].name} is not TOTEM's GÉANT, which has the nodes {', '.join(TOTEM.hosts)}")

    drawn = {}
    for seed in seeds:
        # A few of the published matrices are nearly empty.
        for index in np.random.default_rng(seed).permutation(len(matrices))[:_MOST_DRAWS]:
            try:
                scenario = loading.with_demands_in(matrices[index].document(options.warn), network, None)
            except InputError as error:
                raise InputError(f"{whole.error('a matrix cannot be read')}\n{error}") from None
            if len(eligible(scenario, TOTEM.hosts)) >= TOTEM.demands:
                drawn[seed] = scenario
                break
        else:
            raise whole.error(f"found no matrix with {TOTEM.demands} demands between nodes that have no compute host")
    return drawn
