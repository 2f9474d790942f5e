"""Flows whose ingress rules time out. One with two directions lives while either is in use."""

from math import inf

from rinp.control.base.clock import Clock
from rinp.control.flows.flow import Flow
from rinp.control.flows.flows import Flows
from rinp.control.switches.installer import Installer
from rinp.control.switches.mirror import LINGER
from rinp.pipeline.cookies import Cookie, Direction
from rinp.pipeline.rules import Rule


class Idling:
    def __init__(self, clock: Clock, installer: Installer, flows: Flows) -> None:
        self._clock, self._installer, self._flows = clock, installer, flows

    def timed_out(self, dpid: int, rule: Rule) -> None:
        cookie = Cookie.parse(rule.cookie)
        if (flow := self._flows.by_id.get(cookie.flow)) is None:
            return
        if self._is_in_use(flow, rule):
            self._installer.mirror(dpid).resend(rule.key)
        elif len(flow.directions) > 1 and flow.idle_direction is None:
            flow.idle_direction = cookie.direction
            self._flows.install(flow)
            self._installer.mirror(dpid).delete(rule.key)
        else:
            self._flows.suspend(flow, "it went idle")

    def reinstall(self, flow: Flow, direction: Direction, dpid: int) -> None:
        """Let in again a direction of an active flow whose rule has gone idle, or seems to be lost."""
        for there, gate in self._installer.owned(flow.id)[-1]:
            if there == dpid:
                self._installer.mirror(dpid).resend(gate.key)
        if flow.idle_direction == direction:
            flow.idle_direction = None
        self._flows.renew(flow)

    def _is_in_use(self, flow: Flow, idle: Rule) -> bool:
        """Whether its packets pass the controller, or another of its rules for the same direction."""
        now, gates = self._clock.uptime, self._installer.owned(flow.id)[-1]
        if flow.relayed is not None and now - flow.relayed < idle.idle_timeout:
            return True
        if len(gates) < 2 or flow.spec.origin == "packet":
            return False
        flow.idle_gates = reports = (flow.idle_gates or {}) | {idle.key: now}
        return any(now - reports.get(gate.key, -inf) > idle.idle_timeout + LINGER for _, gate in gates)
