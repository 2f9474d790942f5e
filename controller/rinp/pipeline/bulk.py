"""The rules of a bulk class. They match no connection: only a pair of switches, a pin and a hash bucket.

What comes back from a compute host always has a mark, which stands for the class, the pin and the steps that are left.
From there on, all packets with that mark and the same egress share their legs.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from rinp.model.route import Route
from rinp.pipeline import tracking
from rinp.pipeline.checks import size_check
from rinp.pipeline.cookies import FORWARD, REPLY, cookie_of
from rinp.pipeline.fabric import Fabric, Place
from rinp.pipeline.legs import Framing, Start, Steering, Treatment, binding_rule, legs
from rinp.pipeline.owners import tag_for
from rinp.pipeline.rules import (
    BUCKETS,
    EGRESS,
    EXACT,
    FRAGMENT,
    Action,
    Field,
    Placed,
    Rule,
    RuleKey,
    Stages,
    Table,
    also,
    call,
    exact,
)
from rinp.pipeline.selector import Selector, address_field, family_of
from rinp.pipeline.tracking import NO_PIN
from rinp.segments.encoder import Leg

TABLES = frozenset({Table.ENDS, Table.PAIRS, Table.PINS, Table.PICKS, Table.LEGS})

SENT: Field = "metadata", 1, 1
"""All tags are odd. The metadata of a returning packet is even, and its next bits are its VLAN."""
_VLAN_BITS = 0x3FFF
_GATE_PRIORITY, _RETURN_PRIORITY = 3, 5
LEAST_WEIGHT = 1e-9
_BASES = {Table.PICKS: 1, Table.LEGS: 2}
"""Both ends of a connection hash alike, so they pick the same hosts even where neither knows it."""
FIXED_RULES = [
    Rule(RuleKey(Table.ENDS, 0), goto=Table.PAIRS),
    Rule(RuleKey(Table.PAIRS, 0), (call(Table.PUNT),)),
]


class Stream(NamedTuple):
    """The packets of one direction of a class that enter at one switch and leave at another."""

    ingress: str
    egress: str
    is_reply: bool
    family: int
    vlan: int = 0
    router: int = 0


class Way(NamedTuple):
    """A route whose share is 0 only carries the connections that have its pin already."""

    route: Route
    pin: int


class Entrance(NamedTuple):
    """What the ingress does with a stream's packets of one pin."""

    share: float
    treatment: Treatment


class BulkRules:
    """`add` each stream, and then take the `stages`."""

    def __init__(self, fabric: Fabric, tag: int, selector: Selector, is_symmetric: bool) -> None:
        self._fabric, self._tag, self._selector, self._is_symmetric = fabric, tag, selector, is_symmetric
        self.entrances: dict[Stream, dict[int, Entrance]] = {}
        self.counted: defaultdict[int, dict[RuleKey, Stream]] = defaultdict(dict)
        """By dpid, the rule that all packets of each stream meet."""
        self.pinned: defaultdict[int, dict[RuleKey, int]] = defaultdict(dict)
        """By dpid, the rules that the connections with each pin meet."""
        self.largest_frame: int | None = None
        """That fits all routes of the class."""
        self._shared: dict[Placed, None] = {}
        """Those that no packet meets before another rule leads there."""
        self._returns: dict[tuple[int, int, tuple[Field, ...]], dict[Treatment, float]] = {}
        """By the number of steps that are left, the dpid and the match."""
        self._marks: dict[tuple[int, RuleKey], int] = {}
        """The metadata that each rule for a mark sets."""
        self._pins: list[Placed] = []
        self._pairs: list[tuple[int, Rule]] = []
        self._tracks = False

    def add(self, stream: Stream, tag: int, ways: Sequence[Way], rate: float) -> None:
        """With no ways, it is dropped. If this raises OutOfNumbersError, the stream is left out."""
        fabric, framing = self._fabric, Framing(tag, stream.router)
        walks = [(way, list(self._legs(stream, framing, way))) for way in ways]
        self._fit(ways)
        first: dict[int, dict[Treatment, float]] = {}
        for (route, pin), walk in walks:
            shares = first.setdefault(pin, {})
            shares[walk[0][1]] = shares.get(walk[0][1], 0.0) + route.share
            for start, treatment in walk[1:]:
                shares = self._return(stream, start)
                shares[treatment] = shares.get(treatment, 0.0) + max(rate, LEAST_WEIGHT) * route.share
        dpid, shown = fabric.dpids[stream.ingress], exact(eth_type=stream.family, vlan_vid=stream.vlan)
        entrances = self.entrances[stream] = {
            pin: Entrance(sum(shares.values()), self._split(dpid, Table.LEGS, shown, shares))
            for pin, shares in sorted(first.items())
        }
        treatment = entrances[NO_PIN].treatment if NO_PIN in entrances else ((), None)
        if entrances and NO_PIN not in entrances:
            treatment = self._by_pin(stream, shown, entrances)
        match = also(shown, self._sent_by_way_of(stream), ("metadata", self._direction(stream.is_reply), EXACT))
        key = RuleKey(Table.PAIRS, 1 if stream.router else 2, match)
        self._pairs.append((dpid, Rule(key, *treatment)))
        self.counted[dpid][key] = stream

    def stages(self, ingresses: Iterable[str]) -> Stages:
        """A rule goes in after all that its packets meet later."""
        returns: defaultdict[int, list[Placed]] = defaultdict(list)
        for (left, dpid, match), shares in self._returns.items():
            shown = tuple(field for field in match if field[0] == "eth_type")
            treatment = self._split(dpid, Table.LEGS, shown, shares)
            returns[left].append((dpid, Rule(RuleKey(Table.PAIRS, 1, match), *treatment)))
        gates = [each for name in ingresses for each in self._gates(name)]
        dpids = dict.fromkeys(dpid for dpid, _ in (*gates, *self._marks))
        first = [*dict.fromkeys((dpid, rule) for dpid in dpids for rule in FIXED_RULES) | self._shared]
        for (dpid, key), kind in self._marks.items():
            first.append((dpid, Rule(key, (*size_check(self.largest_frame), ("metadata", kind)), Table.ENDS)))
        # Not before `track`: Open vSwitch 3.1 would carry out the `exit` of a larger frame for every frame.
        check = size_check(self.largest_frame)
        pairs: list[Placed] = [
            (dpid, rule._replace(actions=check + rule.actions) if rule.actions else rule) for dpid, rule in self._pairs
        ]
        return [first, *(returns[left] for left in sorted(returns)), self._pins, pairs, gates]

    def _fit(self, ways: Sequence[Way]) -> None:
        limits = self.largest_frame, self._fabric.largest_frame([way.route for way in ways])
        self.largest_frame = min(filter(None, limits), default=None)

    def _steering(self, stream: Stream, framing: Framing, pin: int) -> Steering:
        # No flow has a colour this large.
        colour = tag_for((), self._tag, pin) >> 16 | 1 << 48
        selector = self._selector._replace(family=stream.family)
        asked = cookie_of(0, REPLY if stream.is_reply else FORWARD), selector, self._tag, stream.ingress, ()
        return Steering(*asked, colour=colour, framing=framing, is_unreserved=True)

    def _legs(self, stream: Stream, framing: Framing, way: Way) -> Iterator[tuple[Start, Treatment]]:
        fabric, (route, pin) = self._fabric, way
        walk = list(legs(fabric, route, self._steering(stream, framing, pin)))
        if not (pin and self._is_symmetric):
            return self._treatments(walk, None)
        rules = tracking.egress_rules(fabric.encoder.node(stream.egress), pin, framing.tag, stream.family)
        self._share(fabric.dpids[stream.egress], rules)
        return self._treatments(walk, tracking.pin_address(pin, framing.tag))

    def _treatments(
        self, walk: list[tuple[Start, Treatment, Leg]], source: int | None
    ) -> Iterator[tuple[Start, Treatment]]:
        """`source` is the MAC address that packets have on the last leg."""
        last, (actions, table), leg = walk[-1]
        if source:
            place = next((n for n, (verb, _) in enumerate(actions) if verb == "push"), len(actions))
            actions = (*actions[:place], ("eth_src", source), *actions[place:])
        for start, (done, onward), each in *walk[:-1], (last, (actions, table), leg):
            self._shared.update({(binding.dpid, binding_rule(binding)): None for binding in each.bindings})
            yield start, (done if onward is None else (*done, call(onward)), None)

    def _return(self, stream: Stream, start: Start) -> dict[Treatment, float]:
        """The metadata stands for the same steps as the mark, so a rule that outlasts the mark takes no packet."""
        assert start.port is not None
        due, colour, framing = self._fabric.marks.meaning(self._host_at(start), start.mark)
        kind = returning(tag_for(due, colour, *framing, start.port), stream.vlan)
        self._marks[start.dpid, return_key(start.port, start.mark, stream.family)] = kind
        match = also(exact(metadata=kind, eth_type=stream.family), *self._bound_for(stream))
        return self._returns.setdefault((len(due), start.dpid, match), {})

    def _by_pin(self, stream: Stream, shown: tuple[Field, ...], entrances: dict[int, Entrance]) -> Treatment:
        """A connection with no pin, or with that of a host that is gone, is given one by its hash."""
        dpid, zone = self._fabric.dpids[stream.ingress], self._fabric.encoder.node(stream.ingress)
        pair, picks, self._tracks = tag_for((), self._tag, *stream), dict[Treatment, float](), True
        match = also(shown, ("metadata", pair, EXACT))
        for pin, (share, (actions, table)) in entrances.items():
            key = RuleKey(Table.PINS, 2, also(match, ("ct_mark", pin, EXACT)))
            self._pins.append((dpid, Rule(key, actions, table)))
            self.pinned[dpid][key] = pin
            if share:
                picks[(tracking.store_pin(zone, pin), *actions), table] = share
        self._share(dpid, map(tracking.answer_rule, (NO_PIN, *entrances)))
        treatment = self._split(dpid, Table.PICKS, shown, picks) if picks else ((), None)
        self._pins.append((dpid, Rule(RuleKey(Table.PINS, 1, match), *treatment)))
        return (("metadata", pair),), Table.PINS

    def _split(self, dpid: int, table: Table, shown: tuple[Field, ...], shares: dict[Treatment, float]) -> Treatment:
        """A split is named after what it does, so one rule changes to another at once, and equal ones are shared."""
        total, ends = sum(shares.values()), dict[int, Treatment]()
        for treatment, reached in zip(shares, accumulate(shares.values()), strict=True):
            ends.setdefault(round(BUCKETS * reached / total) if total else BUCKETS, treatment)
        ends.pop(0, None)
        if len(ends) == 1:
            return ends[BUCKETS]
        name = tag_for((), shown, *((end, actions, goto and int(goto)) for end, (actions, goto) in ends.items()))
        match = also(shown, ("metadata", name, EXACT))
        # The hash of an IPv6 fragment depends on whether it is the first.
        rules = [Rule(RuleKey(table, 2, also(match, FRAGMENT)), *max(shares, key=shares.__getitem__))]
        for first, (end, treatment) in zip((0, *ends), ends.items(), strict=False):
            rules += [Rule(RuleKey(table, 1, also(match, each)), *treatment) for each in _buckets(first, end)]
        self._share(dpid, rules)
        return (("metadata", name), ("hash", _BASES[table] + (table == Table.LEGS) * dpid % 2**15)), table

    def _gates(self, ingress: str) -> Iterator[Placed]:
        dpid, zone = self._fabric.dpids[ingress], self._fabric.encoder.node(ingress)
        for attachment in self._fabric.graph.nodes[ingress]["compute"]:
            own = RuleKey(Table.ENDS, 2, also(exact(in_port=attachment.place.port), SENT))
            self._share(dpid, [Rule(own, (call(Table.PUNT),))])
        if self._tracks and not self._is_symmetric:
            self._share(dpid, tracking.watch_rules(zone, self._selector.reversed()))
        for is_reply in (False, True)[: 1 + self._is_symmetric]:
            name: Action = "metadata", self._direction(is_reply)
            treatment: Treatment = (name,), Table.ENDS
            if self._tracks:
                treatment = (name, ("track", zone << 8 | Table.ENDS)), None
            for selector in (self._selector.reversed() if is_reply else self._selector).per_family():
                match = also(selector.fields(), ("metadata", self._tag, EXACT))
                yield dpid, Rule(RuleKey(Table.FLOWS, _GATE_PRIORITY - is_reply, match), *treatment)

    def _direction(self, is_reply: bool) -> int:
        return tag_for((), self._tag, is_reply)

    def _sent_by_way_of(self, stream: Stream) -> Field:
        """What tells its packets from the class's others at their ingress."""
        return ("eth_dst", stream.router, EXACT) if stream.router else self._egress(stream)

    def _bound_for(self, stream: Stream) -> tuple[Field, ...]:
        """The same, where they come back from a compute host."""
        return () if stream.router else (self._egress(stream),)

    def _egress(self, stream: Stream) -> Field:
        return EGRESS, self._fabric.encoder.node(stream.egress), EXACT

    def _host_at(self, start: Start) -> str:
        attached = self._fabric.graph.nodes[self._fabric.names[start.dpid]]["compute"]
        return str(next(each.host.name for each in attached if start[:2] in each.ends))

    def _share(self, dpid: int, rules: Iterable[Rule]) -> None:
        self._shared.update({(dpid, rule): None for rule in rules})


def returning(name: int, vlan: int) -> int:
    """The metadata of a packet that has come from a compute host."""
    return name & ~_VLAN_BITS | vlan << 1


@lru_cache(maxsize=4096)
def return_key(port: int, mark: int, family: int) -> RuleKey:
    return RuleKey(Table.RETURNS, _RETURN_PRIORITY, exact(in_port=port, reg1=mark, eth_type=family))


def end_rules(ip: int, vlan: int, place: Place, node: int) -> tuple[Rule, Rule]:
    """They note the egress of an address: for a packet that is sent to its owner, and for one that is returned."""
    match = also(exact(eth_type=family_of(ip)), address_field("dst", ip))
    sent = also(match, SENT, *exact(vlan_vid=vlan, eth_dst=place.mac))
    returned = also(match, ("metadata", vlan << 1, _VLAN_BITS))
    note: tuple[Action, ...] = ((EGRESS, node),)
    return Rule(RuleKey(Table.ENDS, 1, sent), note, Table.PAIRS), Rule(
        RuleKey(Table.ENDS, 1, returned), note, Table.PAIRS
    )


def _buckets(first: int, end: int) -> Iterator[Field]:
    """The fewest masks that cover a range."""
    while first < end:
        size = first & -first or BUCKETS
        while first + size > end:
            size //= 2
        yield "reg0", first, BUCKETS - size
        first += size
