"""The rules for ARP and neighbour discovery.

A switch forwards what a host says of an address that is known to be its own. Any other claim goes to the controller.
"""

from collections.abc import Iterable, Iterator

from rinp.model.addresses import V6
from rinp.model.traffic import ICMPV6
from rinp.pipeline.fabric import Place
from rinp.pipeline.macs import BROADCAST, CONTROLLER_MAC, TO_GROUP
from rinp.pipeline.punts import AGENT, FOR_NEIGHBOURS
from rinp.pipeline.rules import ARP, CONTROLLER, EXACT, IPV6, REASON, Field, Rule, RuleKey, Table, also, exact

_ROUTER_SOLICITATION, _ROUTER_ADVERTISEMENT, SOLICITATION, ADVERTISEMENT = (
    exact(eth_type=IPV6, ip_proto=ICMPV6, icmpv6_type=kind) for kind in range(133, 137)
)
_ANY_ARP = exact(eth_type=ARP)
_CLAIM, _KNOWN, _COPIED, _TO_CONTROLLER, _CONFIRMED = range(1, 6)


def _punted(priority: int, match: tuple[Field, ...]) -> Rule:
    return Rule(RuleKey(Table.NEIGHBOURS, priority, match), ((REASON, FOR_NEIGHBOURS),), Table.PUNT)


def _forwarded(match: tuple[Field, ...]) -> Rule:
    return Rule(RuleKey(Table.NEIGHBOURS, _KNOWN, match), goto=Table.HOSTS)


FIXED_RULES = [
    Rule(RuleKey(Table.NEIGHBOURS, 0), goto=Table.CLASSES),
    Rule(RuleKey(Table.NEIGHBOURS, _CLAIM, exact(eth_type=AGENT, eth_dst=BROADCAST)), goto=Table.PUNT),
    *(_punted(_CLAIM, kind) for kind in (_ANY_ARP, SOLICITATION, ADVERTISEMENT)),
    *(
        _punted(_TO_CONTROLLER, also(kind, ("eth_dst", CONTROLLER_MAC, EXACT)))
        for kind in (_ANY_ARP, SOLICITATION, ADVERTISEMENT)
    ),
    _forwarded(_ROUTER_SOLICITATION),
    _forwarded(_ROUTER_ADVERTISEMENT),
    # A check for a duplicate address claims none.
    _forwarded(also(_ANY_ARP, ("arp_spa", 0, EXACT))),
    _forwarded(also(SOLICITATION, ("ipv6_src", 0, EXACT))),
]


def known_claims(ip: int, vlan: int, place: Place) -> list[Rule]:
    origin = exact(in_port=place.port, vlan_vid=vlan)
    if ip < V6:
        return [_forwarded(also(origin, *exact(eth_type=ARP, arp_spa=ip, arp_sha=place.mac)))]
    claims = (SOLICITATION, "ipv6_src"), (ADVERTISEMENT, "ipv6_nd_target")
    return [_forwarded(also(origin, *kind, *exact(eth_src=place.mac, **{name: ip ^ V6}))) for kind, name in claims]


def service_requests(address: int) -> Iterator[Rule]:
    """Every host of a service would answer for its address, so only the controller hears the question."""
    if address >= V6:
        yield _punted(_TO_CONTROLLER, also(SOLICITATION, ("ipv6_nd_target", address ^ V6, EXACT)))
    else:
        yield _punted(_TO_CONTROLLER, exact(eth_type=ARP, arp_tpa=address))
        refresh = exact(eth_type=ARP, arp_op=1, arp_tpa=address, eth_dst=CONTROLLER_MAC)
        yield Rule(RuleKey(Table.NEIGHBOURS, _CONFIRMED, refresh), (("answer_arp", 0),))


def compute_requests(port: int, addresses: Iterable[int], meter: int) -> Iterator[Rule]:
    """A compute host asks for addresses in other VLANs and networks too, so the controller hears its requests.

    The switch itself confirms an address that the controller has answered for, so that it outlives the controller.
    """
    arriving = exact(in_port=port, vlan_vid=0)
    requests = [exact(eth_type=ARP, arp_op=1, arp_spa=ip) for ip in addresses if ip < V6]
    for request in [*requests, SOLICITATION]:
        key = RuleKey(Table.NEIGHBOURS, _COPIED, also(arriving, *request, TO_GROUP))
        yield Rule(key, (("output", CONTROLLER),), Table.HOSTS, meter)
    refresh = also(arriving, *exact(eth_type=ARP, arp_op=1, eth_dst=CONTROLLER_MAC))
    yield Rule(RuleKey(Table.NEIGHBOURS, _CONFIRMED, refresh), (("answer_arp", 0),))
