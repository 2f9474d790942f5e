"""Four switches in a square, with hosts at w, e and n, and compute hosts at n and s."""

from functools import lru_cache

from rinp.control.service.operations import Reservation
from rinp.model.addresses import parse
from rinp.model.scenario import Scenario
from rinp.model.traffic import Demand, Match, Step
from rinp.pipeline.rules import TAGGED
from tests.control.forwarding import Forwarding, Walk
from tests.control.oracle import Sample

A, B, C, F0 = "10.0.0.1", "10.0.0.2", "10.0.0.3", "10.0.0.100"
FUNCTIONS = ["firewall", "transcode", "inspect"]


def chain(*functions):
    return [{"function": function, "work": 1} for function in functions]


def udp(port=None, **more):
    return {"protocol": "udp", "dst_port": port} | more


def traffic(name, match, *functions, **more):
    return {"name": name, "match": match, "rate": 1, "chain": chain(*functions)} | more


def demand(name, source, match, *functions, target="e"):
    return traffic(name, match, *functions) | {"from": source, "to": target}


VIDEO = traffic("video", udp(5004), "firewall")
APART = [{"firewall": 80, "inspect": 80}, {"transcode": 80}]
"""Capacities with which a chain that transcodes needs both hosts."""


def square(classes=(VIDEO,), demands=(), capacities=(80, 80), **changes):
    compute = zip(["f0", "f1"], "ns", [F0, "10.0.0.101"], capacities, strict=True)
    return Scenario.model_validate(
        {
            "version": 1,
            "switches": list("wnes"),
            "links": [{"from": one, "to": other, "capacity": 100} for one, other in ["wn", "ne", "es", "sw"]],
            "hosts": [{"name": name, "at": at, "ip": ip} for name, at, ip in zip("abc", "wen", [A, B, C], strict=True)],
            "compute": [{"name": name, "at": at, "ip": ip, "capacity": size} for name, at, ip, size in compute],
            "functions": {name: {"tag": tag} for tag, name in enumerate(FUNCTIONS)},
            "classes": list(classes),
            "demands": list(demands),
            "controller": {"replan_interval": 0},
        }
        | changes
    )


def reserve(network, match, *functions, **ends):
    steps = [Step(**step) for step in chain(*functions)]
    flow = network.operations.reserve(Reservation(Match(**match), 1, 1e6, steps, **ends))
    network.exchange()
    return flow


def put(network, *described):
    network.operations.put_demand(Demand.model_validate(demand(*described)))
    network.exchange()


def sample(network, port=5004, src=A, dst=B, src_port=40000, sender=None, via=None, vlan=0, **more):
    first, last = (network.owner(parse(address), vlan and TAGGED | vlan) for address in (src, dst))
    first, last = network.machines.get(sender, first), network.machines.get(via, last)
    macs = {"from_mac": first.mac, "to_mac": last.mac if last else 0}
    return Sample("", first.at, src, dst, "udp", src_port, port, vlan=vlan, **macs | more)


@lru_cache(maxsize=1)
def forwarding_of(network):
    return Forwarding(network)


def finish(network, walk):
    """The functions that a packet passes, by the tables as they are, or None if it does not arrive."""
    forwarding = forwarding_of(network)
    for switch in network.switches.values():
        forwarding.read(switch)
    while forwarding.advance(walk) == "in a function":
        pass
    return list(dict.fromkeys(walk.passed)) if walk.outcome == "delivered" else None


def passed(network, *packet, **fields):
    return finish(network, Walk(sample(network, *packet, **fields)))


def sent(network, *packet, **fields):
    """The same, for the packet after a first one that the controller has dealt with."""
    first = sample(network, *packet, **fields)
    network.carry(first.at, Walk(first).frame(1, 1))
    network.exchange()
    return finish(network, Walk(first))
