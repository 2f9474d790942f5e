"""Follows a sample through the tables that were read, and compares what happens with what it is owed."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from rinp.control.policy.classes import Region
from rinp.control.policy.policy import Owner
from rinp.control.policy.standing import Standing
from rinp.control.verification.intent import Carried, Intent
from rinp.control.verification.samples import Sample
from rinp.control.verification.survey import Difference, Survey, is_refusal
from rinp.model.addresses import LINK_LOCAL, is_within
from rinp.online import Refusal
from rinp.pipeline.edge import is_own_source
from rinp.pipeline.fabric import Place
from rinp.pipeline.lookup import Headers
from rinp.pipeline.macs import BROADCAST, CONTROLLER_MAC, function_tags
from rinp.pipeline.rules import Group, Key, Rule
from rinp.pipeline.selector import vlan_of
from rinp.pipeline.trace import Hop, Trace, Tracer, headers_of

Kind = Literal["skipped-step", "loop", "black-hole", "unknown-action"]


class Finding(NamedTuple):
    kind: Kind
    detail: str
    sample: Sample
    trace: Trace
    flow: int | None
    dpid: int
    entry: Rule | Group | None
    """The rule or group that is to blame. None if the switch has no rule for the packet at all."""
    is_unexpected: bool
    """Whether the controller did not send that entry."""
    is_certain: bool
    """Whether no change that the controller had under way could explain it."""


class Verdict(NamedTuple):
    finding: Finding | None
    met: frozenset[tuple[int, Key]] = frozenset()
    """The unexpected entries that the sample met."""
    crossed: frozenset[int] = frozenset()
    """The switches on its ways, if there are differences to aim at."""


class Judge:
    def __init__(self, intent: Intent, survey: Survey) -> None:
        self._intent, self._survey, compute = intent, survey, intent.fabric.compute
        self._compute = {end: name for name, each in compute.items() for end in each.ends}
        addresses = {each.place[:2]: (each.addresses, each.place.mac) for each in compute.values() if each.ip}
        self._routers = {
            vlan_of(key): place.mac for key, place in intent.hosts.items() if place[:2] not in self._compute
        }
        self._suspects = {dpid for dpid, _ in survey.unexpected}
        self._tracer = Tracer(
            survey.tables, intent.links, self._compute, intent.down, intent.ports, addresses, intent.fabric.through
        )

    def check(self, sample: Sample) -> Verdict:
        intent, packet, at = self._intent, sample.packet, sample.at
        is_there = at in (intent.links if sample.label else intent.senders) or at in intent.fabric.through
        if not is_there or at[0] not in self._survey.tables:
            return Verdict(None)
        # What a compute host sends under another's address is a packet that comes back, and only that is.
        own = intent.fabric.compute_ports.get(at)
        if own is not None and is_own_source(packet.src, own) == bool(sample.done):
            return Verdict(None)
        sender = intent.place(packet.src, packet) if sample.is_under_way else None
        owner = intent.policy.owner(packet, intent.fabric.names[sender.dpid if sender else at[0]])
        if sample.is_under_way and not isinstance(owner, Region):
            return Verdict(None)
        flow, hops = intent.flow_of(packet, owner, sender[:2] if sender else at), list[Hop]()
        for copies in self._tracer.explore(self._headers(sample, flow), at, sample.label):
            if isinstance(owner, Region) and owner.ending and not (flow.is_reply if flow else owner.is_reply):
                ends = [name for name, host in intent.fabric.hosts.items() if host.can_end(owner.functions[-1])]
                copies = [
                    trace.ending_at([flow.end_host] if flow and flow.end_host and not sample.label else ends)
                    for trace in copies
                ]
            for kind, detail, trace in self._faults(sample, owner, flow, copies):
                finding = self._blame(kind, detail, sample, trace, flow)
                # No rule of the controller's is meant for a packet that is under way with no flow.
                if not sample.is_under_way or (
                    finding.is_unexpected and (kind != "black-hole" or _ends_at(trace, finding.entry))
                ):
                    return Verdict(finding)
            if self._survey.differences:
                hops += [hop for trace in copies for hop in trace.hops]
        met = frozenset((each.dpid, each.entry.key) for each in self._unexpected(hops))
        return Verdict(None, met, frozenset(hop.dpid for hop in hops))

    def _headers(self, sample: Sample, flow: Carried | None) -> Headers:
        """A host learns the real MAC address of every other, and sends all else to some host as its router."""
        intent, packet = self._intent, sample.packet
        sender, receiver = intent.place(packet.src, packet), intent.place(packet.dst, packet)
        if sender is None or sender[:2] != sample.at:
            sender = intent.hosts.get(next(iter(intent.senders.get(sample.at, ())), 0))
        usual = receiver.mac if receiver else self._routers.get(packet.vlan or 0, CONTROLLER_MAC)
        macs = {"eth_src": sender.mac if sender else 0, "eth_dst": (flow and flow.sent_to) or usual}
        return headers_of(packet, macs | dict(sample.fields))

    def _receiver(self, sample: Sample, flow: Carried | None) -> Place | None:
        return flow.receiver if flow and flow.sent_to else self._intent.place(sample.packet.dst, sample.packet)

    def _faults(
        self, sample: Sample, owner: Owner, flow: Carried | None, copies: list[Trace]
    ) -> Iterator[tuple[Kind, str, Trace]]:
        receiver, has_arrived = self._receiver(sample, flow), False
        for trace in copies:
            last = trace.hops[-1]
            if trace.cause:
                yield trace.cause, trace.reason, trace
            elif trace.outcome == "delivered":
                has_arrived |= bool(last.compute and self._is_for_bulk_service(owner, flow))
                has_arrived |= receiver is not None and receiver[:2] == (last.dpid, last.out_port)
                if detail := self._skipped(sample, owner, flow, trace):
                    yield "skipped-step", detail, trace
        if has_arrived or any(map(self._is_excused, copies)) or not self._should_arrive(sample, owner, flow):
            return
        trace = max(copies, key=lambda each: len(each.hops))
        reasons = {
            "dropped": trace.reason,
            "delivered": f"it leaves port {trace.hops[-1].out_port}, where its destination is not",
            "controller": "it is sent to the controller on its way, which drops it",
        }
        yield "black-hole", reasons[trace.outcome], trace

    def _skipped(self, sample: Sample, owner: Owner, flow: Carried | None, trace: Trace) -> str | None:
        if isinstance(owner, Refusal):
            # A packet that the policy turns away does no harm if it passes every chain that it could be owed.
            intent, switch = self._intent, self._intent.fabric.names[sample.at[0]]
            chains = [each.functions for each in intent.claims.overlapping(sample.packet) if each.applies_at(switch)]
            chains += [each.functions for each in intent.policy.classes.overlapping(sample.packet)]
            skips = any(self._still_due(chain, trace) for chain in chains)
            return f"it gets through, but should be dropped: {owner.detail}" if skips else None
        if owner is None or (isinstance(owner, Region) and owner.traffic.fail_open and flow and flow.is_bypassed):
            return None
        owed = owner.functions
        if isinstance(owner, Region) and flow and flow.is_reply != owner.is_reply and not sample.is_under_way:
            owed = owed[::-1]  # The match of its class holds both directions, and the other came first.
        if due := self._still_due(owed[sample.done :], trace):
            name = owner.label if isinstance(owner, Standing) else f"the class {owner.traffic.name}"
            return f"it gets through without {due[0]}; {name} is owed {', '.join(owed)}"
        return None

    def _still_due(self, chain: Sequence[str], trace: Trace) -> Sequence[str]:
        """A visit does the next steps that the host offers. One with a tag is only done if the frame asks for it."""
        fabric, done = self._intent.fabric, 0
        for hop in trace.hops:
            if hop.compute:
                host, tags = fabric.hosts[hop.compute], function_tags(hop.headers["eth_src"]) or 0
                while done < len(chain) and host.pool(chain[done]) is not None:
                    function = fabric.functions.get(chain[done])
                    if function and function.tag is not None and not tags >> function.tag & 1:
                        break
                    done += 1
        return chain[done:]

    def _is_for_bulk_service(self, owner: Owner, flow: Carried | None) -> bool:
        return isinstance(owner, Region) and bool(owner.ending and flow and flow.id is None)

    def _is_excused(self, trace: Trace) -> bool:
        """Whether the controller decides on the packet, or has refused it, or its fate cannot be known."""
        last = trace.hops[-1]
        if trace.outcome == "controller":
            return len(trace.hops) == 1
        return last.dpid in self._survey.unread or bool(last.rules and is_refusal(last.rules[-1]))

    def _should_arrive(self, sample: Sample, owner: Owner, flow: Carried | None) -> bool:
        intent, at = self._intent, sample.at
        sender, receiver = intent.place(sample.packet.src, sample.packet), self._receiver(sample, flow)
        if flow and self._is_for_bulk_service(owner, flow):
            is_usual = not (sample.is_under_way or sample.fields or at in self._compute)
            return flow.is_active and is_usual and sender is not None and sender[:2] == at
        if (
            receiver is None
            or receiver[:2] == at
            or isinstance(owner, Refusal)
            or ("eth_dst", BROADCAST) in sample.fields
        ):
            return False
        if not intent.are_joined(at[0], receiver.dpid):
            return False
        if owner and owner.functions and any(is_within(ip, *LINK_LOCAL) for ip in sample.packet[:2]):
            return False
        if sample.is_under_way:
            return not (isinstance(owner, Region) and owner.ending) or bool(flow and flow.is_reply and flow.is_active)
        if sender and sender.dpid != at[0]:
            return False
        if flow is None:
            return not isinstance(owner, Standing)
        ends = intent.fabric.names[at[0]], intent.fabric.names[receiver.dpid]
        return flow.is_active and ends == (flow.source, flow.target) and self._compute.get(at) not in flow.stops

    def _unexpected(self, hops: Sequence[Hop]) -> list[Difference]:
        unexpected = self._survey.unexpected
        keys = ((hop.dpid, entry.key) for hop in hops if hop.dpid in self._suspects for entry in _entries(hop))
        return [unexpected[key] for key in keys if key in unexpected]

    def _blame(self, kind: Kind, detail: str, sample: Sample, trace: Trace, flow: Carried | None) -> Finding:
        """The last unexpected entry on its way; or else the rule that let it in, or the one where it ended."""
        number = flow.id if flow else None
        if suspects := self._unexpected(trace.hops):
            dpid, _, entry, is_certain = suspects[-1]
            is_certain &= kind != "black-hole" or _ends_at(trace, entry)
            return Finding(kind, detail, sample, trace, number, dpid, entry, True, is_certain)
        hop = trace.hops[0 if kind == "skipped-step" else -1]
        return Finding(kind, detail, sample, trace, number, hop.dpid, next(reversed(hop.rules), None), False, False)


def _entries(hop: Hop) -> list[Rule | Group]:
    return [*hop.rules, *hop.groups]


def _ends_at(trace: Trace, entry: Rule | Group | None) -> bool:
    return _entries(trace.hops[-1])[-1:] == [entry]
