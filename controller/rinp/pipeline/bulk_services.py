"""The rules of a bulk class that ends at a service.

A reply leaves its host with nothing to show which way its request came. So that host's switch tracks the connection
too, and stores a number for its class, its hosts and its framing. That number then does what a mark does.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from rinp.pipeline import tracking
from rinp.pipeline.bulk import FIXED_RULES, LEAST_WEIGHT, SENT, BulkRules, Entrance, Stream, Way, returning
from rinp.pipeline.checks import size_check
from rinp.pipeline.endings import BULK_PRIORITY, EARLIER_CLASS_PRIORITY
from rinp.pipeline.fabric import Fabric, Place
from rinp.pipeline.legs import Framing, Start, Treatment, legs
from rinp.pipeline.macs import FUNCTION_MAC
from rinp.pipeline.owners import tag_for
from rinp.pipeline.rules import (
    EGRESS,
    EXACT,
    WHOLE,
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

_HOSTS_ZONE = 1 << 15
"""Added to a switch's zone, since clients may be on the same switch."""


class ServiceRules(BulkRules):
    """A stream to the service has its address for an egress, and its `router` is the one that it comes from."""

    def __init__(self, fabric: Fabric, tag: int, selector: Selector, earlier: Sequence[Selector]) -> None:
        """`earlier` has the matches of the classes that come first, and so own some replies."""
        super().__init__(fabric, tag, selector, is_symmetric=True)
        self._earlier = earlier
        self.arrivals: dict[tuple[Stream, int], tuple[int, int]] = {}
        """For each stream to the service and each pin: its host's dpid, and the number that is stored there."""
        self.replies: dict[Place, dict[int, Entrance]] = {}
        """What each host's switch does with a reply, by that number."""

    def add(self, stream: Stream, tag: int, ways: Sequence[Way], rate: float) -> None:
        if not stream.is_reply:
            return super().add(stream, tag, ways, rate)
        framing = Framing(tag, stream.router)
        walks = [(way, list(self._legs(stream, framing, way))) for way in ways]
        self._fit(ways)
        for (route, pin), ((_, first), *rest) in walks:
            place, number = self._fabric.compute[route.stops[0].compute].place, self._number(pin, framing)
            kind = returning(tag_for((), number, place.port), stream.vlan)
            self.replies.setdefault(place, {})[number] = Entrance(0.0, ((("metadata", kind), call(Table.ENDS)), None))
            match = also(exact(metadata=kind, eth_type=stream.family), *self._bound_for(stream))
            self.counted[place.dpid][RuleKey(Table.PAIRS, 1, match)] = stream
            choices = [(self._returns.setdefault((len(route.stops), place.dpid, match), {}), first)]
            for shares, treatment in choices + [(self._return(stream, start), each) for start, each in rest]:
                shares[treatment] = shares.get(treatment, 0.0) + max(rate, LEAST_WEIGHT) * route.share
        return None

    def stages(self, ingresses: Iterable[str]) -> Stages:
        gates: list[Placed] = [(place.dpid, rule) for place in self.replies for rule in self._reply_rules(place)]
        *stages, pairs, last = super().stages(ingresses)
        return [*stages, gates, pairs, last]

    def _reply_rules(self, place: Place) -> Iterator[Rule]:
        """Shares all that they lead to. All classes of a service have the same gate."""
        name, arriving = tag_for((), "replies", place.port), ("in_port", place.port, EXACT)
        rules = [*FIXED_RULES, Rule(RuleKey(Table.PINS, 1, exact(metadata=name)), (call(Table.PUNT),))]
        rules += map(tracking.answer_rule, (tracking.NO_PIN, *self.replies[place]))
        for number, (_, (actions, _)) in self.replies[place].items():
            key = RuleKey(Table.PINS, 2, exact(metadata=name, ct_mark=number))
            rules.append(Rule(key, (*size_check(self.largest_frame), *actions)))
        sent = Selector.from_host(self._selector.dst)
        for match in self._earlier:
            owned = match._replace(src=sent.src, src_mask=sent.src_mask, family=sent.family, vlan=None)
            key = RuleKey(Table.RETURNS, EARLIER_CLASS_PRIORITY, also(owned.fields(), arriving))
            rules.append(Rule(key, goto=Table.PUNT))
        self._share(place.dpid, rules)
        track: Action = "track", self._zone(place) << 8 | Table.PINS
        yield Rule(
            RuleKey(Table.RETURNS, BULK_PRIORITY, also(sent.fields(), arriving, WHOLE)), (("metadata", name), track)
        )

    def _legs(self, stream: Stream, framing: Framing, way: Way) -> Iterator[tuple[Start, Treatment]]:
        """The last leg to a host leads to its switch, with the number in its source address."""
        fabric, (route, pin) = self._fabric, way
        steering = self._steering(stream, framing, pin)
        if stream.is_reply:
            walk = list(legs(fabric, route, steering._replace(ends_at_host=True)))
            rules = tracking.egress_rules(fabric.encoder.node(stream.egress), pin, framing.tag, stream.family)
            self._share(fabric.dpids[stream.egress], rules)
            return self._treatments(walk, tracking.pin_address(pin, framing.tag))
        # Its marks stand for one more step than `legs` is shown, so they must differ from those of the replies.
        steering = steering._replace(colour=steering.colour ^ 1)
        walk = list(legs(fabric, replace(route, stops=route.stops[:-1]), steering))
        place, number = fabric.compute[route.stops[-1].compute].place, self._number(pin, framing)
        bit, address = fabric.functions[route.stops[-1].function].tag, tracking.pin_address(number, 0)
        source = FUNCTION_MAC | (0 if bit is None else 1 << bit)
        enter: tuple[Action, ...] = (
            ("eth_src", source),
            ("eth_dst", place.mac),
            ("share", place.port),
            ("output", place.port),
        )
        match, store = exact(eth_src=address, eth_type=stream.family), tracking.store_pin(self._zone(place), number)
        rules = [
            Rule(RuleKey(Table.TAGS, 3, also(match, WHOLE)), (store, *enter)),
            Rule(RuleKey(Table.TAGS, 2, match), enter),
        ]
        self._share(place.dpid, rules)
        self.arrivals[stream, pin] = place.dpid, number
        return self._treatments(walk, address)

    def _gates(self, ingress: str) -> Iterator[Placed]:
        for dpid, rule in super()._gates(ingress):
            assert isinstance(rule, Rule)
            if address_field("dst", self._selector.dst) in rule.key.match:
                yield dpid, rule._replace(key=rule.key._replace(priority=BULK_PRIORITY))

    def _zone(self, place: Place) -> int:
        return hosts_zone(self._fabric.encoder.node(self._fabric.names[place.dpid]))

    def _number(self, pin: int, framing: Framing) -> int:
        return tag_for((), self._tag, pin, *framing) >> 32 or 1

    def _sent_by_way_of(self, stream: Stream) -> Field:
        return (
            ("eth_src", stream.router, EXACT)
            if stream.router
            else (EGRESS, self._fabric.encoder.node(stream.ingress), EXACT)
        )

    def _bound_for(self, stream: Stream) -> tuple[Field, ...]:
        return super()._bound_for(stream) if stream.is_reply else ()


def hosts_zone(node: int) -> int:
    return _HOSTS_ZONE | node


def client_rule(service: int, ip: int, vlan: int, place: Place, node: int) -> Rule:
    """Notes that a packet for a service comes from the owner of its source address, and not from a router."""
    ends = address_field("src", ip), address_field("dst", service)
    match = also(exact(eth_type=family_of(ip), vlan_vid=vlan, eth_src=place.mac), *ends, SENT)
    return Rule(RuleKey(Table.ENDS, 1, match), ((EGRESS, node),), Table.PAIRS)
