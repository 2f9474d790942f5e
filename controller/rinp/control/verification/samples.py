"""The packets that stand for all that the policy tells apart."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, count, islice, product
from typing import NamedTuple, TypeVar

from rinp.control.policy.classes import Region
from rinp.control.policy.standing import Standing
from rinp.control.verification.intent import Intent
from rinp.model.addresses import is_single, is_within, parse
from rinp.model.traffic import WITH_PORTS
from rinp.pipeline.cookies import FORWARD, REPLY
from rinp.pipeline.inline import crossing
from rinp.pipeline.macs import BROADCAST, FUNCTION_MAC
from rinp.pipeline.marks import MARKS, UNMARKED, Remainder
from rinp.pipeline.rules import IPV4, IPV6
from rinp.pipeline.selector import Selector, family_of, ip_of, key_of, vlan_of
from rinp.pipeline.trace import End

_Item = TypeVar("_Item")

_ANYTHING = Selector(0, 0, None, None, None, 0, 0, None, None)
_FIRST_PORT = 49152
_PROTOCOLS = 17, 6, 1
_FRAGMENTS = {IPV4: (1,), IPV6: (1, 3)}
"""The values of `ip_frag` that a switch treats differently."""
_SPARE_ADDRESSES = {
    IPV4: (0xC0000201, 0x5DB8D8AA, 0x39A72755),
    IPV6: tuple(map(parse, ("2001:db8::1", "2001:db8:5db8:d8aa:39a7:2755:c000:201"))),
}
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
        return chain(
            self._of_flows(),
            self._of_classes(),
            self._of_bulk(),
            self._of_claims(),
            self._of_destinations(),
            self._floods(),
        )

    def under_way(self, dpid: int) -> Iterator[Sample]:
        """Packets of each class that come to a switch from a compute host, or on their way to one."""
        intent, fabric = self._intent, self._intent.fabric
        trunks = [end for end in intent.links.values() if end[0] == dpid and end not in intent.down]
        senders = [end for end, addresses in intent.senders.items() if addresses and end not in fabric.compute_ports]
        chained = [region.selector for region in intent.policy.classes.regions if region.functions]
        for region, at in product(chained, senders):
            for packet in self._packets(region, at):
                owner = intent.policy.owner(packet, fabric.names[at[0]])
                if isinstance(owner, Region) and not packet.vlan:
                    for step in range(len(owner.functions)):
                        yield from self._around_step(packet, owner, step, dpid, self._some(trunks))

    def _around_step(
        self, packet: Selector, owner: Region, step: int, dpid: int, trunks: list[End]
    ) -> Iterator[Sample]:
        fabric, functions, due = self._intent.fabric, owner.functions, owner.functions[step + 1 :]
        function = fabric.functions.get(functions[step])
        source = FUNCTION_MAC | (0 if function is None or function.tag is None else 1 << function.tag)
        for name, (host, place, _, own) in fabric.compute.items():
            marks = fabric.marks.by_host.get(name, {})
            unused = next((mark for mark in MARKS if mark not in marks.values()), None)
            mark = marks.get(Remainder(due), unused) if due else UNMARKED
            if host.pool(functions[step]) is None or mark is None or packet.src in own or packet.dst in own:
                continue
            way = host.ports and crossing(host.ports, REPLY if owner.is_reply else FORWARD)
            fields = (*([("eth_dst", way.dst)] if way else []), ("eth_src", source), ("ip_dscp", mark))
            if place.dpid == dpid:
                yield Sample(packet, (dpid, way.exit if way else place.port), fields if way else fields[-1:], step + 1)
            if label := fabric.labels.numbers["service"].get((name,)):
                for at in trunks:
                    yield Sample(packet, at, fields, step, label)

    def _of_flows(self) -> Iterator[Sample]:
        intent, marked = self._intent, set[object]()
        for packet, flow in intent.flows.items():
            if isinstance(packet, Selector) and flow.is_reply and flow.end_host:
                if host := intent.fabric.compute.get(flow.end_host):
                    yield Sample(packet, host.place[:2], (("vlan_vid", 0),), done=1)
            elif isinstance(packet, Selector):
                edges, place = intent.edges[intent.fabric.dpids.get(flow.source, 0)], intent.place(packet.src, packet)
                for at in [place[:2]] if place and place[:2] in edges else edges:
                    yield from self._with_marks(Sample(packet, at), marked)

    def _of_classes(self) -> Iterator[Sample]:
        classes, seen, marked = self._intent.policy.classes, set[Selector](), set[object]()
        for match in _ANYTHING, *self._regions:
            for region in match, *(_shared(match, other.selector) for other in classes.overlapping(match)):
                if region not in seen:
                    seen.add(region)
                    for at in self._intent.senders:
                        for packet in self._packets(region, at):
                            yield from self._with_marks(Sample(packet, at), marked)

    def _of_bulk(self) -> Iterator[Sample]:
        """From each switch to each."""
        intent, regions = self._intent, {region.order: region for region in self._intent.policy.classes.regions}
        for (order, dpid), targets in intent.bulk.items():
            ports = [end for end in intent.edges[dpid] if end not in intent.fabric.compute_ports]
            for target in targets:
                for at in self._some([end for end in ports if intent.senders[end]] or ports)[:1]:
                    packets = self._packets(regions[order].selector, at, target)
                    for packet in packets:
                        yield Sample(packet, at)
                        yield from self._replies(packet, intent.policy.classes.regions[order])

    def _replies(self, packet: Selector, region: Region) -> Iterator[Sample]:
        """From each host of a bulk class's service."""
        for host, place, *_ in self._intent.fabric.compute.values() if region.ending else ():
            if host.can_end(region.functions[-1]):
                yield Sample(packet.reversed(), place[:2], (("vlan_vid", 0),), done=1)

    def _of_claims(self) -> Iterator[Sample]:
        """Away from its own switch, a reservation or a demand only has the rule that stops its source address."""
        intent, stopped, marked = self._intent, set[int](), set[object]()
        for standing in intent.policy.standing.values():
            match, ports = standing.selector, intent.edges[intent.fabric.dpids.get(standing.source, 0)]
            if match.has_one_source and (place := intent.place(match.src, match)):
                ports = list(dict.fromkeys([place[:2], *ports]))
            others = [each.selector for each in intent.policy.classes.overlapping(match)]
            others += [each.selector for each in intent.claims.overlapping(match)]
            regions = [match, *(_shared(match, other) for other in others if not match.contains(other))]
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
                ip, vlan = ip_of(dst), vlan_of(dst)
                alike = (
                    ip_of(key)
                    for key in intent.senders[at]
                    if (vlan_of(key), family_of(ip_of(key))) == (vlan, family_of(ip))
                )
                src = next(alike, _SPARE_ADDRESSES[family_of(ip)][0])
                packets = [self.filled(Selector.packet(src, ip, protocol, vlan=vlan)) for protocol in self._protocols]
                plain = (each for each in packets if intent.policy.owner(each, intent.fabric.names[dpid]) is None)
                yield Sample(next(plain, packets[0]), at)

    def _floods(self) -> Iterator[Sample]:
        """All floods follow one tree, so a few show a loop in it."""
        for at in self._some([edges[0] for edges in self._intent.edges.values() if edges]):
            for packet in self._packets(_ANYTHING._replace(protocol=self._protocols[-1]), at):
                yield Sample(packet, at, (("eth_dst", BROADCAST),))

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
        """A switch treats marks and broadcasts alike for all packets of a chain, and fragments for all of an owner."""
        yield sample
        packet, dpid = sample.packet, sample.at[0]
        owner = self._intent.policy.owner(packet, self._intent.fabric.names[dpid])
        functions = owner.functions if isinstance(owner, Region | Standing) else None
        if (dpid, packet.family, functions) not in marked:
            marked.add((dpid, packet.family, functions))
            yield from (sample._replace(fields=(("ip_dscp", mark),)) for mark in self._marks)
            yield from [sample._replace(fields=(("eth_dst", BROADCAST),))] if functions else ()
        if functions and (dpid, packet.family, owner) not in marked:
            marked.add((dpid, packet.family, owner))
            yield from (sample._replace(fields=(("ip_frag", kind),)) for kind in _FRAGMENTS[family_of(packet.src)])

    def _packets(self, region: Selector, at: End, target: int | None = None) -> Iterator[Selector]:
        """For each family, and each VLAN that is known on the port."""
        vlans = {0, *map(vlan_of, self._intent.senders[at])} if region.vlan is None else {region.vlan}
        for part, vlan in product(region.per_family(), sorted(vlans)):
            yield from self._packets_in(part._replace(vlan=vlan), at, target)

    def _packets_in(self, region: Selector, at: End, target: int | None) -> Iterator[Selector]:
        """For each usual protocol. Where the region allows, they go from a host on the port to one on `target`."""
        intent, self._turn, family = self._intent, self._turn + 1, region.family or IPV4
        source = region.src, region.src_mask, family, region.vlan
        destination = region.dst, region.dst_mask, family, region.vlan
        own = [ip_of(key) for key in intent.senders[at] if _is_in(key, *source)]
        known = self.hosts_in(*destination, target) or self.hosts_in(*destination, None)
        sources = [*self._some(own), *_spare(region.src, region.src_mask, family)]
        if at in intent.fabric.compute_ports:  # Any other source would be a packet that comes back.
            sources = [ip for ip in own if ip in intent.fabric.compute_ports[at]]
        targets = [ip_of(key) for key in self._some(known) if intent.hosts[key][:2] != at]
        targets += _spare(region.dst, region.dst_mask, family)
        for protocol in (self._protocols if region.protocol is None else [region.protocol]) if sources else ():
            shape = self.filled(region._replace(protocol=protocol))
            packets = (Selector.packet(src, dst, *shape[2:5], region.vlan or 0) for dst in targets for src in sources)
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
        matches += [each.selector for each in self._intent.claims.overlapping(packet)]
        return all(each.contains(whole) for each in matches)

    def _hosts_in(self, address: int, mask: int, family: int, vlan: int | None, dpid: int | None) -> list[int]:
        hosts = self._intent.hosts
        inside: Iterable[int] = {key_of(address, vlan or 0)} & hosts.keys() if is_single(mask) else hosts
        return [key for key in inside if dpid in (None, hosts[key].dpid) and _is_in(key, address, mask, family, vlan)]

    def _some(self, items: list[_Item]) -> list[_Item]:
        """Others each time."""
        numbers = islice(count(self._turn), min(len(items), _CANDIDATES))
        return [items[number % len(items)] for number in numbers]


def _is_in(key: int, address: int, mask: int, family: int, vlan: int | None) -> bool:
    return vlan_of(key) == vlan and family_of(ip_of(key)) == family and is_within(ip_of(key), address, mask)


def _spare(address: int, mask: int, family: int) -> list[int]:
    return list(dict.fromkeys(address | spare & ~mask for spare in _SPARE_ADDRESSES[family]))


def _shared(one: Selector, other: Selector) -> Selector:
    """Of two that overlap."""
    protocol, src_port, dst_port, family, vlan = (
        getattr(other if getattr(one, name) is None else one, name)
        for name in ("protocol", "src_port", "dst_port", "family", "vlan")
    )
    masks = one.src_mask | other.src_mask, one.dst_mask | other.dst_mask
    return Selector(one.src | other.src, one.dst | other.dst, protocol, src_port, dst_port, *masks, family, vlan)
