"""The network as it has been discovered, and its load."""

from flask import Response

from rinp.api.live import Live
from rinp.api.routing import JSON, Routes, reply
from rinp.control.service.topology import Topology

routes = Routes("Network")


@routes.add("GET", "topology")
def get_topology(live: Live) -> Topology:
    """Switches, links, hosts and compute hosts, with their load."""
    return live.service.topology.get()


@routes.add("GET", "scenario", answer=JSON)
def export_scenario(live: Live) -> Response:
    """The live state as a scenario that `rinp plan` reads.

    It holds what is up and not drained, and each flow as a demand at its declared rate.
    """
    return reply(live.service.topology.scenario_json())
