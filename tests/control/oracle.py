"""Says which chain a packet is owed, and checks the switches' tables against that. It imports nothing from rinp.

It is told the scenario and the requests that were acknowledged, as plain dictionaries. While a change is on its way to
the switches, a packet may pass the chain of any policy since the network was last at rest. It may always be dropped.
"""

from functools import cache
from ipaddress import ip_network
from typing import NamedTuple

from tests.control.forwarding import Forwarding, Walk

ADDRESSES, OTHER_FIELDS = ("src", "dst"), ("protocol", "src_port", "dst_port", "vlan")
OPPOSITE = {
    "src": "dst",
    "dst": "src",
    "src_port": "dst_port",
    "dst_port": "src_port",
    "protocol": "protocol",
    "vlan": "vlan",
}


class Sample(NamedTuple):
    """A packet, and where it enters. A fragment has its datagram's ports, which no switch can see."""

    switch: str
    at: tuple[int, int]
    src: str
    dst: str
    protocol: str
    src_port: int
    dst_port: int
    fragment: str | None = None
    """`first` or `later`."""
    dscp: int = 0
    bucket: int = 0
    vlan: int = 0
    from_mac: int = 0
    to_mac: int = 0


prefix = cache(ip_network)


def version(match):
    return next((prefix(match[name]).version for name in ADDRESSES if match.get(name)), None)


def networks(name, one, other):
    """Of two matches that are not of different IP versions."""
    anywhere = "::/0" if 6 in (version(one), version(other)) else "0.0.0.0/0"
    return prefix(one.get(name) or anywhere), prefix(other.get(name) or anywhere)


def inside(inner, outer):
    return (
        version(outer) in (None, version(inner))
        and all(outer.get(name) in (None, inner.get(name)) for name in OTHER_FIELDS)
        and all(one.subnet_of(other) for one, other in (networks(name, inner, outer) for name in ADDRESSES))
    )


def overlap(one, other):
    return (
        {version(one), version(other)} != {4, 6}
        and all(one.get(name) == other.get(name) or None in (one.get(name), other.get(name)) for name in OTHER_FIELDS)
        and all(first.overlaps(second) for first, second in (networks(name, one, other) for name in ADDRESSES))
    )


def narrower(one, other):
    return inside(one, other) and not inside(other, one)


def functions(item):
    return tuple(step["function"] for step in item.get("chain", ()))


def with_endings(classes, network):
    """The classes as they hold where some functions are services, or rewrite the source."""
    described, first, others = network["functions"], [], []
    for each in classes:
        for name in functions(each):
            if address := described[name].get("address"):
                each = each | {"symmetric": True, "match": each["match"] | {"dst": address}}
        for count, name in enumerate(functions(each), 1):
            if described[name].get("rewrites"):
                kept = {key: value for key, value in each["match"].items() if key not in ("src", "src_port")}
                hosts = [
                    it for it in network["compute"] if not isinstance(it["capacity"], dict) or name in it["capacity"]
                ]
                for host in hosts if version(each["match"]) != 6 else ():
                    match = kept | {"src": host["ip"], "vlan": 0}
                    first.append({"match": match, "chain": each["chain"][count:], "symmetric": True})
                each = each | {"symmetric": True, "chain": each["chain"][:count]}
        others.append(each)
    return first + others


def may_be_refused(request, requests):
    """A demand in a file is not answered, and is not carried if it conflicts."""
    match = request["match"]
    return "name" in request and any(
        overlap(match, other["match"]) and not narrower(match, other["match"]) and not narrower(other["match"], match)
        for other in requests
        if other is not request
    )


def owed(classes, requests, sample):
    """The chains that the packet may pass under one policy. There are several only where the rules leave a choice."""
    packet = {name: getattr(sample, name) for name in OPPOSITE}
    reply = {OPPOSITE[name]: value for name, value in packet.items()}
    owner, of_class = None, set()
    for each in classes:
        of_class |= {functions(each)} if inside(packet, each["match"]) else set()
        of_class |= {functions(each)[::-1]} if each.get("symmetric") and inside(reply, each["match"]) else set()
        if of_class:
            owner, of_class = each, of_class | ({()} if each.get("fail_open") else set())
            break
    claims = [
        each
        for each in requests
        if inside(packet, each["match"])
        and (
            each.get("from") == sample.switch
            or ("src" in each["match"] and prefix(each["match"]["src"]).num_addresses == 1)
        )
        and (owner is None or inside(each["match"], owner["match"]))
    ]
    certain = [each for each in claims if not may_be_refused(each, requests)]
    chains = {functions(each) for each in claims if not any(narrower(it["match"], each["match"]) for it in certain)}
    return chains | (set() if certain else of_class) or {()}


def passes(passed, chain):
    remaining = iter(passed)
    return all(function in remaining for function in chain)


class Oracle:
    def __init__(self, network, random):
        self.random, self.forwarding = random, Forwarding(network)
        self.policies = []
        self.allowed, self.walks = {}, {}
        self.paused = []
        """Packets that are inside a function while the tables change, each with the chains that it may pass."""
        self.sent = {}
        """The same for packets that the controller has been given, by the number that each ends in."""
        self.delivered_by_chain = self.replies = 0
        self.floods_once = True

    def watch(self, samples):
        self.allowed = {sample: set().union(*(owed(*each, sample) for each in self.policies)) for sample in samples}
        self.check_all()

    def change(self, classes, requests):
        self.policies.append((classes, requests))
        under_way = [*self.paused, *(each[:2] for each in self.sent.values())]
        for sample, allowed in [*self.allowed.items(), *((walk.sample, allowed) for walk, allowed in under_way)]:
            allowed |= owed(classes, requests, sample)

    def at_rest(self):
        """From now on, only the last policy counts."""
        self.resume(1)
        del self.policies[:-1]
        self.watch(self.allowed)

    def check_all(self):
        for switch in self.forwarding.network.switches.values():
            self.forwarding.read(switch)
        self.walks = {sample: self.check(sample) for sample in self.allowed}

    def switch_changed(self, switch):
        changed = self.forwarding.read(switch)
        for sample, walk in self.walks.items():
            if not changed.isdisjoint(walk.looked_at):
                self.walks[sample] = self.check(sample)
        self.resume(0.1)

    def check(self, sample):
        walk = Walk(sample)
        while self.forwarding.advance(walk) == "in a function":
            if len(self.paused) < 20 and self.random.random() < 0.2:
                self.paused.append((walk.copy(), set(self.allowed[sample])))
        self.judge(walk, self.allowed[sample])
        if walk.ended_at and walk.passed:
            self.check_reply(walk)
        return walk

    def check_reply(self, asked):
        """The host that has kept a packet answers it, untagged. That is owed the chain in reverse."""
        sample, host = asked.sample, asked.ended_at
        turned = {OPPOSITE[name]: getattr(sample, name) for name in OPPOSITE} | {"vlan": 0}
        walk = Walk(sample._replace(**turned, at=host.at, from_mac=host.mac, to_mac=sample.from_mac))
        walk.sample, walk.passed = walk.sample._replace(vlan=sample.vlan), asked.passed[-1:]
        walk.stored = asked.stored
        while self.forwarding.advance(walk) == "in a function":
            pass
        self.judge(walk, {chain[::-1] for chain in self.allowed[sample]})
        self.replies += walk.outcome == "delivered"
        asked.looked_at |= walk.looked_at

    def send(self, sample):
        """A host sends it, and the controller gets what the switches send up. A later fragment brings its first."""
        parts = [sample, sample._replace(fragment="first")] if sample.fragment == "later" else [sample]
        datagram = len(self.sent) + 1
        for part in self.random.sample(parts, len(parts)):
            self.sent[len(self.sent) + 1] = Walk(part), set(self.allowed[sample]), datagram
            self.go_on(len(self.sent))

    def sent_back(self, at, frame, actions):
        """Returns whether the frame that the controller gives a switch is one of those."""
        serial = int.from_bytes(frame.rstrip(b"\0")[-4:], "big") >> 8
        if not (frame.rstrip(b"\0").endswith(b"!") and serial in self.sent):
            return False
        walk = self.sent[serial][0]
        walk.at, walk.first_actions = at, actions
        self.go_on(serial)
        return True

    def go_on(self, serial):
        walk, allowed, datagram = self.sent[serial]
        while self.forwarding.advance(walk) == "in a function":
            pass
        self.judge(walk, allowed)
        if walk.outcome == "at the controller":
            self.forwarding.network.switches[walk.at[0]].punt(walk.at[1], walk.frame(datagram, serial << 8 | ord("!")))

    def resume(self, share):
        waiting, self.paused = self.paused, []
        for walk, allowed in waiting:
            if self.random.random() >= share:
                self.paused.append((walk, allowed))
                continue
            while self.forwarding.advance(walk) == "in a function":
                pass
            self.judge(walk, allowed)

    def judge(self, walk, allowed):
        assert len(set(walk.flooded)) == len(walk.flooded) or not self.floods_once, f"{walk.sample} loops"
        if walk.outcome == "delivered":
            self.delivered_by_chain += bool(walk.passed)
            assert {vlan for _, vlan in walk.reached} == {walk.sample.vlan}, f"{walk.sample} left its VLAN"
            assert walk.dscp == walk.sample.dscp, f"{walk.sample} lost its DSCP"
            assert any(passes(walk.passed, chain) for chain in allowed), (
                f"{walk.sample} skipped its chain: it passed {walk.passed}, and is owed one of {allowed}\n"
                + "\n".join(map(str, walk.rules))
            )
