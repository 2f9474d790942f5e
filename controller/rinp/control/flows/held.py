"""Packets of flows that exist. They wait until the flow's rules are in, and are then sent on."""

from functools import partial

from rinp.control.base.clock import Clock
from rinp.control.discovery.hosts import Hosts
from rinp.control.flows.arrival import Arrival
from rinp.control.flows.ends import macs_of
from rinp.control.flows.flow import Flow
from rinp.control.flows.idling import Idling
from rinp.control.flows.relay import Relay
from rinp.control.flows.resubmitter import Resubmitter
from rinp.control.state.compiled import Compiled
from rinp.control.state.journal import Journal
from rinp.control.switches.mirror import LINGER
from rinp.pipeline.cookies import Direction

_HELD_PER_FLOW = 256


class HeldPackets:
    def __init__(
        self,
        clock: Clock,
        journal: Journal,
        compiled: Compiled,
        hosts: Hosts,
        relay: Relay,
        resubmitter: Resubmitter,
        idling: Idling,
    ) -> None:
        self._clock, self._journal, self._compiled, self._hosts = clock, journal, compiled, hosts
        self._relay, self._resubmitter, self._idling = relay, resubmitter, idling

    def add(self, arrival: Arrival, flow: Flow, direction: Direction, by_relay: bool = False) -> None:
        """A packet of a flow that exists: it is early, or the rule that it should have met is not there."""
        if self._compiled.fabric.dpids.get(flow.spec.packets(direction)[1]) != arrival.at[0]:
            return self._journal.dropped("wrong-source")
        if flow.state == "failed" or len(flow.waiters) >= _HELD_PER_FLOW:
            return self._journal.dropped("no-flow" if flow.state == "failed" else "queue-full")
        if flow.state == "active" and flow.idle_direction == direction:
            self._idling.reinstall(flow, direction, arrival.at[0])
        elif flow.state == "active" and not (
            by_relay or self._relay.is_needed(*arrival[1:], flow) or self.is_lagging(flow)
        ):
            if self.is_new(flow):
                return self._journal.dropped("queue-full")
            self._idling.reinstall(flow, direction, arrival.at[0])
        return flow.when_settled(partial(self.release, arrival, by_relay=by_relay))

    def add_returned(self, arrival: Arrival, flow: Flow) -> None:
        """A packet that is back from a function before its flow's rules are confirmed, and has met none of them."""
        if len(flow.waiters) >= _HELD_PER_FLOW:
            return self._journal.dropped("queue-full")
        return flow.when_settled(partial(self._give_back, arrival))

    def _give_back(self, arrival: Arrival, flow: Flow) -> None:
        if flow.state == "active":
            self._resubmitter.send(*arrival[:2])
        else:
            self._journal.dropped("no-flow")

    def is_new(self, flow: Flow) -> bool:
        return self._clock.uptime - flow.since < LINGER

    def is_lagging(self, flow: Flow) -> bool:
        """Whether a packet may have missed only because the switch's cache is older than the flow's rules."""
        flow.resubmitted += 1
        return self.is_new(flow) and flow.resubmitted <= _HELD_PER_FLOW

    def release(self, arrival: Arrival, flow: Flow, by_relay: bool = False) -> None:
        if flow.state != "active":
            return
        if (
            flow.spec.ending
            and arrival.is_returned(self._compiled.fabric)
            and self._relay.is_needed(*arrival[1:], flow)
        ):
            self._relay.send_reply(*arrival, flow)
        elif by_relay or self._relay.is_needed(*arrival[1:], flow):
            self._relay.send_in(*arrival, flow, is_direct=not macs_of(self._hosts, arrival.packet).to_router)
        else:
            self._resubmitter.send(*arrival[:2])
