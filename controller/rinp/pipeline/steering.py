"""The rules of a flow: at its ingress, and wherever it comes back from a compute host."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate

from rinp.pipeline.cookies import REFUSED
from rinp.pipeline.endings import ABOVE_GUARDS
from rinp.pipeline.fabric import Fabric
from rinp.pipeline.layout import layout
from rinp.pipeline.legs import ANY_TAG, Framing, Steering, Treatment, binding_rule
from rinp.pipeline.owners import NO_CHAIN, tag_for
from rinp.pipeline.rules import (
    BUCKETS,
    DIRECT,
    EXACT,
    IPV6,
    TAGGED,
    WHOLE,
    Field,
    Placed,
    Rule,
    RuleKey,
    Table,
    also,
    exact,
    field,
)
from rinp.pipeline.selector import Selector

_FLOW_PRIORITY = 10
_CLASS_FLOW_PRIORITY = 1000


def flow_rules(fabric: Fabric, steering: Steering) -> tuple[list[Placed], Placed]:
    """The rules that must be in place before the flow is let in, and the ingress rule that lets it in."""
    cookie, selector, framing = steering.cookie, steering.selector, steering.framing
    priority = _CLASS_FLOW_PRIORITY if steering.of_class else _FLOW_PRIORITY + selector.specificity
    match = selector.fields() if selector.vlan is None else selector.fields()[:-1]
    departures, bindings = layout(fabric, steering)
    onward: list[Placed] = [(binding.dpid, binding_rule(binding)) for binding in bindings] if bindings else []
    for start, actions, goto, shares in departures:
        if shares:
            # Each start hashes afresh, so a packet that set out before a plan changed still finds a way on.
            split = tag_for((), steering.tag, cookie, start[1:], tuple(framing))
            # A switch only takes the actions that the rule's own match shows to be possible.
            shown = (match[0], _vlan_field(framing)) if start.port is None else (match[0],)
            for bucket, treatment in enumerate(_apportion(shares)):
                key = RuleKey(Table.SPLITS, 1, also(exact(metadata=split, reg0=bucket), *shown))
                onward.append((start.dpid, Rule(key, *treatment, cookie=cookie)))
            basis = (start.dpid * 251 + (start.port or 0) * 67 + start.mark) % 2**16
            actions, goto = (*actions, ("metadata", split), ("hash", basis)), Table.SPLITS
        if start.port is None:
            arrival = field("metadata", steering.tag), _vlan_field(framing), *_next_hop(steering)
            # A router's own address is reached directly.
            key = RuleKey(Table.FLOWS, priority - bool(framing.router and not steering.of_class), also(match, *arrival))
            gate = start.dpid, Rule(key, actions, goto, steering.meter, cookie, steering.idle_timeout)
        elif steering.from_host and start == departures[0].start:
            key = RuleKey(Table.RETURNS, ABOVE_GUARDS, also(match, ("in_port", start.port, EXACT)))
            gate = start.dpid, Rule(key, actions, goto, 0, cookie, steering.idle_timeout)
        else:
            origin: tuple[Field, ...] = field("in_port", start.port), field("reg1", start.mark)
            if selector.family == IPV6 and selector.protocol is not None and not selector.has_ports:
                origin += (WHOLE,)  # Only a first fragment would match, and the controller needs it for the others.
            key = RuleKey(Table.RETURNS, priority, also(match, *origin))
            onward.append((start.dpid, Rule(key, actions, goto, 0, cookie)))
    return onward, gate


@lru_cache(maxsize=1 << 13)
def _vlan_field(framing: Framing) -> Field:
    return ("vlan_vid", TAGGED, TAGGED) if framing.tag == ANY_TAG else ("vlan_vid", framing.vlan, EXACT)


def _next_hop(steering: Steering) -> tuple[Field, ...]:
    """A reservation or a demand with no chain keeps each frame's destination, and so takes any."""
    if mac := steering.sent_to or steering.framing.router:
        return (field("eth_dst", mac),)
    return () if steering.of_class or steering.tag & NO_CHAIN else ((DIRECT, 1, EXACT),)


def _apportion(shares: dict[Treatment, float]) -> Iterator[Treatment]:
    """A treatment for each bucket, in proportion to the shares."""
    total, given = sum(shares.values()), 0
    for treatment, reached in zip(shares, accumulate(shares.values()), strict=True):
        while given < round(BUCKETS * reached / total):
            given += 1
            yield treatment


def refusal_rule(selector: Selector, seconds: int, is_for_service: bool = False) -> Rule:
    return Rule(
        RuleKey(Table.FLOWS, ABOVE_GUARDS if is_for_service else 1, selector.fields()),
        cookie=REFUSED,
        hard_timeout=seconds,
    )
