"""An IP packet that a switch has sent to the controller."""

from typing import NamedTuple

from rinp.control.base.packets import Packet
from rinp.pipeline.edge import is_own_source
from rinp.pipeline.fabric import Fabric
from rinp.pipeline.trace import End


class Arrival(NamedTuple):
    at: End
    frame: bytes
    packet: Packet

    def is_returned(self, fabric: Fabric) -> bool:
        """Whether it comes from a compute host, and is not that host's own."""
        own = fabric.compute_ports.get(self.at)
        return own is not None and not is_own_source(self.packet.selector.src, own)
