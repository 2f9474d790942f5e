"""Gives a new flow's first packet to the switch of its first compute host.

The packet then needs neither its ingress rule nor its first leg, which saves a round of barriers and those links. It
gets the mark that the ingress rule gives, so it is owed the same rest of its chain when it comes back.
"""

from rinp.control.flows.flow import Flow
from rinp.control.policy.policy import Policy
from rinp.control.switches.installer import Early, Installer
from rinp.control.switches.mirror import Mirror
from rinp.pipeline.cookies import FORWARD, cookie_of
from rinp.pipeline.fabric import Fabric
from rinp.pipeline.legs import end_of_first_leg
from rinp.pipeline.rules import CONTROLLER, Action, Rule, Stages


class Shortcut:
    """A packet that it does not send stays with its flow, and goes in at the ingress once that is active."""

    def __init__(self, installer: Installer, policy: Policy) -> None:
        self._installer, self._policy = installer, policy

    def for_flow(self, fabric: Fabric, flow: Flow, stages: Stages) -> Early | None:
        """What the installer must call for a flow that has a first packet and a route, with these entries."""
        stops, gates = flow.routes[0].stops, stages[-1]
        gate = gates[0][1] if gates else None
        if not (stops and isinstance(gate, Rule) and gate.cookie == cookie_of(flow.id, FORWARD)):
            return None
        host = stops[0].compute
        actions = end_of_first_leg(gate.actions, fabric.labels.get("service", host))
        return fabric.compute[host].place.dpid, lambda mirror: self._send(flow, stages, actions, mirror)

    def _send(self, flow: Flow, stages: Stages, actions: tuple[Action, ...], mirror: Mirror) -> None:
        is_sound = mirror.is_mended and not (mirror.in_first_layout or self._installer.has_refusals)
        is_current = self._installer.owned(flow.id) is stages and flow.policy_version == self._policy.version
        if is_sound and is_current and mirror.ready and flow.first_packet:
            mirror.ready.resubmit(flow.first_packet, CONTROLLER, actions)
            flow.first_packet = None
