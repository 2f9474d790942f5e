"""Whether a switch has spoken for a link or a compute host since the start, or it is only known from the store."""

from rinp.control.controller import Controller
from rinp.control.discovery.compute import ComputeStatus
from rinp.control.discovery.topology import LinkState


def is_link_confirmed(controller: Controller, link: LinkState) -> bool:
    return all(controller.installer.mirror(dpid).has_connected for dpid, _ in (link.start, link.end))


def is_compute_confirmed(controller: Controller, status: ComputeStatus) -> bool:
    return status.place is None or controller.installer.mirror(status.place.dpid).has_connected
