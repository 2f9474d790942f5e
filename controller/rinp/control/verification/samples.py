"""The packets that stand for all that the policy tells apart."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, count, islice, product
from typing import NamedTuple, TypeVar

from rinp.control.policy.policy import Classified
from rinp.control.policy.standing import Standing
from rinp.control.verification.intent import Intent
from rinp.model.addresses import HOST
from rinp.model.traffic import WITH_PORTS
from rinp.pipeline.marks import MARKS, UNMARKED, Remainder
from rinp.pipeline.selector import Selector
from rinp.pipeline.steering import FUNCTION_MAC
from rinp.pipeline.trace import End

_Item = TypeVar("_Item")

_ANYTHING = Selector(0, 0, None, None, None, 0, 0)
_FIRST_PORT = 49152
_PROTOCOLS = 17, 6, 1
_SPARE_ADDRESSES = 0xC0000201, 0x5DB8D8AA, 0x39A72755
"""Their low bits fill a prefix in which no host is known."""
_CANDIDATES = 4
"""Hosts that are tried as each end of a packet, and links that it is tried on."""


class Sample(NamedTuple):
    packet: Selector
    at: End
    fields: tuple[tuple[str, int], ...] = ()
    """Header fields beyond the 5-tuple that differ from the usual, sorted by name."""
    done: int = 0
    """The steps of its chain that lie behind it."""
    label: int = 0
    """The service label of the compute host that it is on its way to."""

    @property
    def is_under_way(self) -> bool:
        """Whether it starts in the middle of the way that it would take once it had a flow."""
        return bool(self.done or self.label)


class Sampler:
    """A region is a match of the policy, or what two matches share. Its sample avoids narrower regions if it can."""

    def __init__(self, intent: Intent) -> None:
        self._intent, self._turn = intent, 0
        self._regions = list(dict.fromkeys(region.selector for region in intent.policy.classes.regions))
        selectors = [*self._regions, *(each.selector for each in intent.policy.standing.values())]
        ports = {each.src_port for each in selectors} | {each.dst_port for each in selectors}
        protocols = {each.protocol for each in selectors} | {*WITH_PORTS, *_PROTOCOLS}
        unused = (port for port in chain(range(_FIRST_PORT, 2**16), range(1, _FIRST_PORT)) if port not in ports)
        self._free_ports = next(unused, _FIRST_PORT), next(unused, _FIRST_PORT)
        """A source and a destination port that no match names."""
        self._protocols = [*_PROTOCOLS, *islice((each for each in range(253, 0, -1) if each not in protocols), 1)]
        in_use = {mark for marks in intent.fabric.marks.by_host.values() for mark in marks.values()}
        self._marks = sorted(in_use) or [MARKS[0]]
        self.hosts_in = lru_cache(maxsize=None)(self._hosts_in)

    def all(self) -> Iterator[Sample]:
        return chain(self._of_flows(), self._of_classes(), self._of_claims(), self._of_destinations())

    def under_way(self, dpid: int) -> Iterator[Sample]:
        """Packets of each class that come to a switch from a compute host, or on their way to one."""
        intent, fabric = self._intent, self._intent.fabric
        trunks = [end for end in intent.links.values() if end[0] == dpid and end not in intent.down]
        senders = [end for end, addresses in intent.senders.items() if addresses and end not in fabric.compute_ports]
        chained = [region.selector for region in intent.policy.classes.regions if region.functions]
        for region, at in product(chained, senders):
            for packet in self._packets(region, at):
                owner = intent.policy.owner(packet, fabric.names[at[0]])
                functions = owner.functions if isinstance(owner, Classified) else ()
                for step in range(len(functions)):
                    yield from self._around_step(packet, functions, step, dpid, self._some(trunks))

    def _around_step(
        self, packet: Selector, functions: tuple[str, ...], step: int, dpid: int, trunks: list[End]
    ) -> Iterator[Sample]:
        fabric, due = self._intent.fabric, functions[step + 1 :]
        function = fabric.functions.get(functions[step])
        source = FUNCTION_MAC | (0 if function is None or function.tag is None else 1 << function.tag)
        for name, (host, place, ip) in fabric.compute.items():
            marks = fabric.marks.by_host.get(name, {})
            unused = next((mark for mark in MARKS if mark not in marks.values()), None)
            mark = marks.get(Remainder(due), unused) if due else UNMARKED
            if host.pool(functions[step]) is None or mark is None or ip in (packet.src, packet.dst):
                continue
            if place.dpid == dpid:
                yield Sample(packet, place[:2], (("ip_dscp", mark),), step + 1)
            if label := fabric.labels.numbers["service"].get((name,)):
                for at in trunks:
                    yield Sample(packet, at, (("eth_src", source), ("ip_dscp", mark)), step, label)

    def _of_flows(self) -> Iterator[Sample]:
        intent, marked = self._intent, set[object]()
        for packet, flow in intent.flows.items():
            if isinstance(packet, Selector):
                edges, place = intent.edges[intent.fabric.dpids.get(flow.source, 0)], intent.hosts.get(packet.src)
                for at in [place[:2]] if place and place[:2] in edges else edges:
                    yield from self._with_marks(Sample(packet, at), marked)

    def _of_classes(self) -> Iterator[Sample]:
        classes, seen, marked = self._intent.policy.classes, set[Selector](), set[object]()
        for match in _ANYTHING, Selector(0, 0, 17, 0, 0, 0, 0), *self._regions:
            for region in match, *(_shared(match, other.selector) for other in classes.overlapping(match)):
                if region not in seen:
                    seen.add(region)
                    for at in self._intent.senders:
                        for packet in self._packets(region, at):
                            yield from self._with_marks(Sample(packet, at), marked)

    def _of_claims(self) -> Iterator[Sample]:
        """Away from its own switch, a reservation or a demand only has the rule that stops its source address."""
        intent, stopped, marked = self._intent, set[int](), set[object]()
        for standing in intent.policy.standing.values():
            match, ports = standing.selector, intent.edges[intent.fabric.dpids.get(standing.source, 0)]
            if match.has_one_source and (place := intent.hosts.get(match.src)):
                ports = list(dict.fromkeys([place[:2], *ports]))
            others = [each.selector for each in intent.policy.classes.overlapping(match)]
            others += [each.selector for each in intent.claims.overlapping(match) if each.selector.overlaps(match)]
            regions = [match, *(_shared(match, other) for other in others if not match.contains(other))]
            regions += [match.fragments()] if match.protocol in WITH_PORTS else []
            places = list(product(dict.fromkeys(regions), ports))
            if standing.everywhere and standing.functions and match.src not in stopped:
                stopped.add(match.src)
                places += [(match, at) for at in intent.senders if at not in ports]
            flow = intent.flows.get(standing.label)
            for region, at in places:
                for packet in self._packets(region, at, intent.fabric.dpids.get(flow.target) if flow else None):
                    yield from self._with_marks(Sample(packet, at), marked)

    def _of_destinations(self) -> Iterator[Sample]:
        """From each switch to each host, outside every class if that can be."""
        intent = self._intent
        for (dpid, edges), (turn, dst) in product(list(intent.edges.items()), enumerate(intent.hosts)):
            if ports := [end for end in edges if end != intent.hosts[dst][:2]]:
                at = ports[turn % len(ports)]
                src = next(iter(intent.senders[at]), _SPARE_ADDRESSES[0])
                packets = (self.filled(Selector(src, dst, protocol, None, None)) for protocol in self._protocols)
                plain = (each for each in packets if intent.policy.owner(each, intent.fabric.names[dpid]) is None)
                yield Sample(next(plain, None) or self.filled(Selector(src, dst, 17, None, None)), at)

    def filled(self, match: Selector) -> Selector:
        """With the ports that a packet of its protocol has."""
        if match.protocol not in WITH_PORTS:
            return match._replace(src_port=None, dst_port=None)
        src_port, dst_port = self._free_ports
        return match._replace(
            src_port=src_port if match.src_port is None else match.src_port,
            dst_port=dst_port if match.dst_port is None else match.dst_port,
        )

    def _with_marks(self, sample: Sample, marked: set[object]) -> Iterator[Sample]:
        """A switch clears marks alike for all packets, so they are tried once for each chain that starts there."""
        yield sample
        owner = self._intent.policy.owner(sample.packet, self._intent.fabric.names[sample.at[0]])
        kind = sample.at[0], owner.functions if isinstance(owner, Classified | Standing) else None
        if kind not in marked:
            marked.add(kind)
            for mark in self._marks:
                yield sample._replace(fields=(("ip_dscp", mark),))

    def _packets(self, region: Selector, at: End, target: int | None = None) -> Iterator[Selector]:
        """For each usual protocol. Where the region allows, they go from a host on the port to one on `target`."""
        intent, self._turn = self._intent, self._turn + 1
        own = [ip for ip in intent.senders[at] if ip & region.src_mask == region.src]
        known = self.hosts_in(region.dst, region.dst_mask, target) or self.hosts_in(region.dst, region.dst_mask, None)
        sources = [*self._some(own), *_spare(region.src, region.src_mask)]
        if at in intent.fabric.compute_ports:  # Any other source would be a packet that comes back.
            sources = [ip for ip in own if ip == intent.fabric.compute_ports[at]]
        targets = [ip for ip in self._some(known) if intent.hosts[ip][:2] != at] + _spare(region.dst, region.dst_mask)
        for protocol in (self._protocols if region.protocol is None else [region.protocol]) if sources else ():
            shape = self.filled(region._replace(protocol=protocol))
            packets = (Selector(src, dst, *shape[2:5]) for dst in targets for src in sources)
            first = next(packets)
            yield first
            if not self._is_typical(first, region) and (
                typical := next((each for each in packets if self._is_typical(each, region)), None)
            ):
                yield typical

    def _is_typical(self, packet: Selector, region: Selector) -> bool:
        """Whether only the matches that hold the whole region take the packet, leaving aside its protocol and ports."""
        whole = region._replace(protocol=packet.protocol, src_port=packet.src_port, dst_port=packet.dst_port)
        matches = [each.selector for each in self._intent.policy.classes.overlapping(packet)]
        if not packet.is_fragments:
            matches += [each.selector for each in self._intent.claims.overlapping(packet)]
        return all(each.contains(whole) for each in matches)

    def _hosts_in(self, address: int, mask: int, dpid: int | None) -> list[int]:
        hosts = self._intent.hosts
        inside: Iterable[int] = {address} & hosts.keys() if mask == HOST else hosts
        return [ip for ip in inside if ip & mask == address and dpid in (None, hosts[ip].dpid)]

    def _some(self, items: list[_Item]) -> list[_Item]:
        """Others each time."""
        numbers = islice(count(self._turn), min(len(items), _CANDIDATES))
        return [items[number % len(items)] for number in numbers]


def _spare(address: int, mask: int) -> list[int]:
    return list(dict.fromkeys(address | spare & ~mask for spare in _SPARE_ADDRESSES))


def _shared(one: Selector, other: Selector) -> Selector:
    """Of two that overlap."""
    protocol, src_port, dst_port = (b if a is None else a for a, b in zip(one[2:5], other[2:5], strict=True))
    masks = one.src_mask | other.src_mask, one.dst_mask | other.dst_mask
    return Selector(one.src | other.src, one.dst | other.dst, protocol, src_port, dst_port, *masks)
