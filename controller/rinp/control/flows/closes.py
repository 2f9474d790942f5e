"""Ends the flow of a TCP connection that both ends have closed, or that one has reset."""

from collections import OrderedDict
from contextlib import suppress

from rinp.control.base import packets
from rinp.control.base.clock import Clock
from rinp.control.base.events import Events, GraphCompiled
from rinp.control.base.packets import Packet
from rinp.control.flows.flow import Flow
from rinp.control.flows.flows import Flows
from rinp.control.policy.policy import Policy
from rinp.control.state.compiled import Compiled, NotAssignedError
from rinp.control.state.config import Config
from rinp.control.switches.installer import CORE, Installer
from rinp.control.switches.mirror import LINGER
from rinp.pipeline.closes import FIN, RESET, SYN, returned_rules, sent_rules
from rinp.pipeline.rules import Meter, MeterKey, Placed, Rule
from rinp.pipeline.trace import End
from rinp.segments.labels import OutOfNumbersError

OWNER = "closes"

_COPIES = 4
"""A switch sends so many times `packet_in_rate`. A flow whose copy is lost ends when it goes idle."""
_FORWARD, _BACK, _BOTH = 1, 2, 3


class Closes:
    """The packet itself goes on in the switch. So does whatever follows it, while the flow's rules linger."""

    def __init__(
        self,
        clock: Clock,
        events: Events,
        config: Config,
        compiled: Compiled,
        installer: Installer,
        policy: Policy,
        flows: Flows,
    ) -> None:
        self._config, self._compiled, self._installer = config, compiled, installer
        self._clock, self._policy, self._flows = clock, policy, flows
        self._closed: dict[Flow, str] = {}
        self._lingering: OrderedDict[object, float] = OrderedDict()
        """The 5-tuples of the flows that have just ended, each with the uptime until which its rules stay."""
        self._installed_for: object = None
        events.subscribe(GraphCompiled, lambda _: self._install())

    def heard(self, at: End, frame: bytes) -> None:
        packet = packets.parse(frame)
        flags = packets.tcp_flags(frame, packet) if packet else 0
        if packet is None or not flags & (FIN | RESET):
            return
        selector, flows = packet.selector, self._flows
        # A compute host knows no VLAN.
        variants = (each for one in (selector, selector.reversed()) for each in flows.colours.variants(one))
        for each in variants:
            if (each.vlan == selector.vlan or at in self._compiled.fabric.compute_ports) and each in flows.by_selector:
                flow = flows.by_selector[each]
                flow.closed |= _BOTH if flags & RESET else _FORWARD if selector[:5] == flow.spec.selector[:5] else _BACK
                if flow.closed == _BOTH:
                    self._closed.setdefault(flow, "reset" if flags & RESET else "closed")

    def is_late(self, frame: bytes, packet: Packet) -> bool:
        """Whether it is of a connection that has just ended. A switch whose cache lags sends up such packets."""
        if not self._lingering or packet.selector[:5] not in self._lingering or packet.fragment:
            return False
        if packets.tcp_flags(frame, packet) & SYN:
            for selector in packet.selector, packet.selector.reversed():
                self._lingering.pop(selector[:5], None)
        return packet.selector[:5] in self._lingering

    def tick(self) -> None:
        """A flow that is being installed still holds packets."""
        for flow in [flow for flow in self._closed if flow.state != "installing"]:
            how = self._closed.pop(flow)
            if flow.state != "ended":
                self._flows.close(flow, f"its connection was {how}")
                for direction in flow.directions:
                    self._lingering.pop(key := flow.spec.packets(direction)[0][:5], None)
                    self._lingering[key] = self._clock.uptime + LINGER
        while self._lingering and next(iter(self._lingering.values())) <= self._clock.uptime:
            self._lingering.popitem(last=False)
        if self._installed_for is not self._policy.classes:
            self._install()

    def _install(self) -> None:
        fabric, classes = self._compiled.fabric, self._policy.classes
        self._installed_for = classes
        unmetered, metered, meter = self._rules(0), list[Rule](), 0
        if unmetered:
            # A standby may not have the number yet. It comes here again when it leads.
            self._installed_for = None
            with suppress(OutOfNumbersError, NotAssignedError):
                meter, self._installed_for = fabric.labels.get("meter", OWNER), classes
            metered = self._rules(meter)
        limit = Meter(MeterKey(meter), _COPIES * self._config.settings.packet_in_rate, "packet")
        has_meter = {dpid: meter and fabric.graph.nodes[name]["meters"] for name, dpid in fabric.dpids.items()}
        meters: list[Placed] = [(dpid, limit) for dpid, has in has_meter.items() if has]
        rules: list[Placed] = [
            (dpid, rule) for dpid, has in has_meter.items() for rule in (metered if has else unmetered)
        ]
        if [meters, rules] != (self._installer.owned(OWNER) or [[], []]):
            self._installer.put(OWNER, [meters, rules], after=[CORE])

    def _rules(self, meter: int) -> list[Rule]:
        """The replies of a class that is not symmetric come last, since any class may own them."""
        regions = self._policy.classes.regions
        selectors = [(each.selector, each.traffic.carry == "flow") for each in regions]
        one_way = (each for each in regions if each.traffic.carry == "flow" and not each.traffic.symmetric)
        rules = list(sent_rules([*selectors, *((each.selector.reversed(), True) for each in one_way)], meter))
        ending = (each.selector for each in regions if each.ending and each.is_reply)
        return list(dict.fromkeys([*rules, *(rule for each in ending for rule in returned_rules(each, meter))]))
