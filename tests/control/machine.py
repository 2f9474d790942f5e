"""Does random things to a simulated network, some in the middle of an install or a solve, while the oracle watches."""

import random
from contextlib import contextmanager, suppress

from pydantic import ValidationError

from rinp.control.service.operations import ConflictError, Reservation
from rinp.control.state.config import Drain
from rinp.control.state.store import StoreError
from rinp.model.addresses import parse
from rinp.model.scenario import Scenario
from rinp.model.traffic import Demand, Match, Step
from rinp.pipeline.bulk import TABLES as BULK_TABLES
from rinp.pipeline.macs import BROADCAST
from rinp.pipeline.rules import TAGGED, Table
from rinp.pipeline.selector import Selector
from tests.control.cuts import overloads
from tests.control.forwarding import Walk
from tests.control.network import Network
from tests.control.oracle import Oracle, Sample, inside, version, with_endings
from tests.control.standby import StandbyNetwork

LINKS = ["ab", "bc", "cd", "de", "ef", "fa", "be", "cf", "ab"]
HOSTS = {name: f"10.0.0.{index + 1}" for index, name in enumerate("acde")}
COMPUTE = {"one": "10.0.0.101", "two": "10.0.0.102", "three": "10.0.0.103"}
IPV6 = {name: f"fd00::{index + 1}" for index, name in enumerate(HOSTS)}
VLANS = {10: HOSTS, 20: dict(zip(HOSTS, reversed(HOSTS.values()), strict=True))}
FAR = "10.9.0.7"
"""It is behind any host that is taken for a router."""
FULL_TABLES = [table for table in Table if table <= Table.FLOWS]
PORTS = 1, 2, 9
FIREWALL, INSPECT = {"function": "firewall", "work": 3}, {"function": "inspect", "work": 2}
TRANSCODE = {"function": "transcode", "work": 4, "scale": 0.5}
CHAINS = [[], [FIREWALL], [FIREWALL], [INSPECT], [FIREWALL, TRANSCODE], [TRANSCODE, FIREWALL]]
CHAINS += [[FIREWALL, INSPECT], [TRANSCODE, INSPECT, FIREWALL]]
NETWORK = {
    "version": 1,
    "switches": list("abcdef"),
    "links": [{"from": one, "to": other, "capacity": 40, "latency": "1 ms"} for one, other in LINKS],
    "hosts": [{"name": at, "at": at, "ip": ip} for at, ip in HOSTS.items()],
    "compute": [
        {"name": "one", "at": "b", "ip": COMPUTE["one"], "capacity": {"transcode": 25, "inspect": 15}},
        {"name": "two", "at": "d", "ip": COMPUTE["two"], "capacity": 20, "bandwidth": 40},
        {"name": "three", "at": "f", "ip": COMPUTE["three"], "capacity": {"firewall": 30}},
    ],
    "functions": {"firewall": {"tag": 0}, "transcode": {"tag": 1}, "inspect": {"tag": 2, "stateful": True}},
    "controller": {
        "replan_interval": 0,
        "replan_margin": 0.01,
        "admission": "fit",
        "audit_interval": 4,
        "host_interval": 30,
    },
}
BOX = {"name": "box", "at": "c", "ports": [21, 22], "capacity": {"firewall": 12, "inspect": 10}}
DRAINS = [Drain.link("b", "c"), Drain("switch", "f"), Drain("compute", "one")]
SERVICE = "10.0.0.200"
INFER, NAT = {"function": "infer", "work": 2}, {"function": "nat", "work": 1, "scale": 0.5}
ENDING_CHAINS = [[INFER], [FIREWALL, INFER], [NAT], [NAT, FIREWALL], [INSPECT, NAT, FIREWALL], [NAT, INFER]]
WITH_ENDINGS = NETWORK | {
    "compute": [
        NETWORK["compute"][0] | {"capacity": {"transcode": 25, "inspect": 15, "infer": 20, "nat": 9}},
        NETWORK["compute"][1],
        NETWORK["compute"][2] | {"capacity": {"firewall": 30, "nat": 9}},
    ],
    "functions": NETWORK["functions"]
    | {"infer": {"tag": 3, "address": SERVICE}, "nat": {"tag": 4, "rewrites": "source"}},
}
SAMPLES = 40
THIN = {"be": 6, "cf": 12}
"""With `protect`, these links are too small for some detours."""


class Machine:
    def __init__(self, seed, state, protect=False, standby=False, crowded=False, endings=False, bulk=False):
        """With `crowded`, flows are large and have priorities, and the policy is `adaptive`.

        With `endings`, some classes have a service or a function that rewrites the source. With `bulk`, most classes
        are bulk classes, and plans split their load.
        """
        self.endings, self.described, self.bulk = endings, WITH_ENDINGS if endings else NETWORK, bulk
        self.random, self.protect, self.crowded = random.Random(seed), protect, crowded
        self.classes = [self.draw_class(name) for name in "pqr"]
        self.keep_valid_classes()
        self.demands = {name: self.draw_demand(name) for name in "xy"}
        self.inline = [BOX]
        self.edits, self.reservations, self.unconfirmed = {}, {}, set()
        self.network = StandbyNetwork(self.scenario(), seed) if standby else Network(self.scenario(), state)
        self.takeovers = [self.take_over] * 4 * standby
        self.network.solver.paused = True
        self.oracle = Oracle(self.network, self.random)
        self.network.changed = self.oracle.switch_changed
        for name in HOSTS:
            self.network.add_address(name, IPV6[name])
            for vlan, ips in VLANS.items():
                self.network.add_address(name, ips[name], vlan)
        carry = self.network.carry
        self.network.carry = lambda at, frame, actions=(): (
            self.oracle.sent_back(at, frame, actions) or carry(at, frame, actions)
        )
        self.store_fails = self.has_been_full = False
        self.tell_oracle()

    def scenario(self):
        scenario = self.described | {"classes": self.classes, "demands": list(self.demands.values())}
        scenario["compute"] = self.described["compute"] + self.inline
        if self.protect:
            scenario["controller"] = NETWORK["controller"] | {"protect": True}
            scenario["links"] = [
                link | {"capacity": THIN.get(link["from"] + link["to"], 25)} for link in NETWORK["links"]
            ]
        if self.crowded:
            scenario["controller"] = scenario["controller"] | {"admission": "adaptive"}
        if self.bulk:
            scenario["controller"] = scenario["controller"] | {"stats_interval": 1000}
        return Scenario.model_validate(scenario)

    def keep_valid_classes(self):
        """Those that `rinp check` refuses are left out."""
        drawn, self.classes = self.classes, []
        for each in drawn:
            with suppress(ValidationError):
                Scenario.model_validate(self.described | {"classes": [*self.classes, each]})
                self.classes.append(each)

    def draw_rank(self):
        return {"priority": self.random.choice([-1, 0, 0, 0, 2]), "rate": 13} if self.crowded else {}

    def draw_limit(self):
        return {"max_latency": f"{self.random.choice([3, 4, 5, 99])} ms"} if self.protect else {}

    @contextmanager
    def keeping_protection(self, may_spread=False):
        """What happens inside adds to no overload under a cut, unless it may and makes the worst one milder."""
        controller = self.network.controller
        if not self.protect or controller.compiler.is_busy or controller.reconciler.is_busy:
            yield
            return
        before = overloads(controller, controller.compiled.fabric.detours)
        yield
        after = overloads(controller, controller.compiled.fabric.detours)
        is_milder = may_spread and max(after.values(), default=0) < max(before.values(), default=0)
        assert is_milder or all(share <= before.get(place, 0) + 1e-6 for place, share in after.items())

    def requests(self):
        return [*filter(None, (self.demands | self.edits).values()), *self.reservations.values()]

    def tell_oracle(self):
        self.oracle.change(with_endings(self.classes, self.described), self.requests())

    def draw_match(self):
        pick, addresses = self.random.choice, [*HOSTS.values(), "10.0.0.0/30", "10.0.0.2/31", FAR]
        if self.random.random() < 0.15:
            addresses = [*IPV6.values(), "fd00::/126"]
        protocol = pick(["udp"] * 6 + ["tcp", None])
        match = {"protocol": protocol, "src": pick(addresses + [None] * 8), "dst": pick(addresses + [None] * 8)}
        match |= {"dst_port": pick([*PORTS, None, None]), "src_port": pick([1] + [None] * 9)} if protocol else {}
        match["vlan"] = pick([0, 10, *[None] * 12])
        return {name: value for name, value in match.items() if value is not None}

    def draw_class(self, name):
        traffic = {"name": name, "match": self.draw_match(), "rate": 3, "chain": self.random.choice(CHAINS)}
        traffic |= self.draw_limit() | self.draw_rank()
        if self.crowded and name == "r":
            traffic |= {"match": {"protocol": "udp"}, "priority": 0}
        if self.endings and self.random.random() < 0.6:
            if self.bulk:
                return traffic | {"chain": self.random.choice(ENDING_CHAINS[:2]), "carry": "bulk"}
            return traffic | {"chain": self.random.choice(ENDING_CHAINS), "carry": "flow"}
        traffic |= {flag: self.random.random() < 0.25 for flag in ("symmetric", "fail_open", "police")}
        if self.bulk and self.random.random() < 0.7:
            return traffic | {"carry": "bulk", "police": False, "symmetric": self.random.random() < 0.5}
        return traffic | {"carry": "flow"}

    def draw_demand(self, name):
        """Half are narrowed from a match that there is already, and go to where a host starts."""
        match = self.draw_match()
        if self.random.random() < 0.5:
            others = [*self.classes, *getattr(self, "demands", {}).values()]
            match = narrowed(match, self.random.choice(others)["match"] if others else {})
        homes = {ip: at for at, ip in [*HOSTS.items(), *IPV6.items()]}
        source, target = (homes.get(match.get(end), self.random.choice("acde")) for end in ("src", "dst"))
        demand = {"name": name, "from": source, "to": target, "rate": self.random.choice([2, 2, 18]), "match": match}
        return demand | {"chain": self.random.choice(CHAINS)} | self.draw_limit() | self.draw_rank()

    def draw_sample(self):
        """Most match something, and enter where their source is."""
        pick, machines = self.random.choice, self.network.machines
        aim = pick([*with_endings(self.classes, self.described), *self.requests(), {"match": {}}])["match"]
        for _ in range(40):
            sender, receiver = pick([*HOSTS] * 3 + [*COMPUTE]), pick([*HOSTS])
            vlan, ips = pick([(0, HOSTS)] * 4 + [(0, IPV6), *VLANS.items()] if sender in HOSTS else [(0, HOSTS)])
            src, dst = (ips | COMPUTE)[sender], pick([ips[receiver]] * 8 + [FAR] * (ips is not IPV6))
            dst = SERVICE if self.endings and ips is not IPV6 and self.random.random() < 0.3 else dst
            packet = {"src": src, "dst": dst, "protocol": pick(["udp"] * 4 + ["tcp"]), "vlan": vlan}
            packet |= {"src_port": pick([1, 1000]), "dst_port": pick([*PORTS, 1000])}
            if sender != receiver and inside(packet, aim):
                break
        if self.random.random() < 0.15 and sender in HOSTS:
            sender, receiver, packet = receiver, sender, packet | {"src": packet["dst"], "dst": packet["src"]}
            packet |= {"src_port": packet["dst_port"], "dst_port": packet["src_port"]}
        at = machines[pick([*HOSTS]) if self.random.random() < 0.1 else sender].at
        switch = next(name for name, dpid in self.network.dpids.items() if dpid == at[0])
        more = {
            "fragment": pick(["first", "later", *[None] * 8]),
            "dscp": pick([0, 0, 1, 2, 46, self.random.randrange(64)]),
        }
        # Some are for a router, for all, or for a MAC address that nobody has.
        to_mac = pick([machines[receiver].mac] * 16 + [machines[pick([*HOSTS])].mac] * 2 + [BROADCAST, 0x02FF])
        more |= {"from_mac": next(each.mac for each in machines.values() if each.at == at), "to_mac": to_mac}
        return Sample(switch, at, **packet, **more, bucket=self.random.randrange(64))

    def arrive(self):
        self.oracle.send(self.random.choice(list(self.oracle.allowed)))

    def crowd(self):
        """New flows of the classes, each once the last is in, so that there are flows to move."""
        for _ in range(8):
            sample = self.draw_sample()
            with self.keeping_protection():
                self.network.carry(sample.at, Walk(sample).frame(1, 1))
                self.network.exchange()

    def reserve(self):
        asked = self.draw_demand("")
        if self.random.random() < 0.6:
            ends = dict(zip(("src", "dst"), self.random.sample(list(HOSTS.values()), 2), strict=True))
            asked = {"match": narrowed(asked["match"], ends), "chain": asked["chain"]}
        asked.pop("name", None)
        steps = [Step(**step) for step in asked["chain"]]
        ends, rank = (asked.get("from"), asked.get("to")), {"rate": 3, "priority": 0} | self.draw_rank()
        request = Reservation(Match(**asked["match"]), rank["rate"], 1e6, steps, *ends, priority=rank["priority"])
        with self.keeping_protection():
            flow = self.network.operations.reserve(request)
        if hasattr(flow, "id"):
            self.reservations[flow.id] = asked
            self.unconfirmed.add(flow.id)
            self.tell_oracle()
            flow.when_settled(self.answered)

    def answered(self, flow):
        self.unconfirmed.discard(flow.id)
        if flow.state == "ended" and self.reservations.pop(flow.id, None):
            self.tell_oracle()

    def release(self):
        if self.reservations:
            number = self.random.choice(list(self.reservations))
            self.network.operations.release(self.network.controller.flows.by_id[number])
            self.reservations.pop(number, None)
            self.tell_oracle()

    def flip_excess(self):
        """As when a flow exceeds its rate, or keeps to it again. It draws no random number."""
        flows = self.network.controller.flows
        if flow := next(reversed(flows.by_id.values()), None):
            flows.set_unreserved(flow, not flow.is_unreserved)

    def go_idle(self):
        """Some connections close instead, and their rules linger."""
        flows = self.network.controller.flows
        if packets := list(flows.by_selector):
            packet = self.random.choice(packets)
            if packet.dst_port == PORTS[0]:
                flows.close(flows.by_selector[packet], "its connection was closed")
            else:
                self.network.go_idle(packet)
            self.oracle.check_all()

    def edit_demand(self):
        name = self.random.choice("xyz")
        demand = self.vary((self.demands | self.edits).get(name), self.draw_demand(name))
        with suppress(ConflictError):
            if self.random.random() < 0.3:
                self.network.operations.remove_demand(name)
                self.edits[name] = None
                if name not in self.demands:
                    del self.edits[name]
            else:
                self.network.operations.put_demand(Demand.model_validate(demand))
                self.edits[name] = demand
            self.tell_oracle()

    def vary(self, old, new):
        """Often the old one with another chain, a step more, or a wider match."""
        if old is None:
            return new
        appended = [*old["chain"], *[step for step in (FIREWALL, INSPECT) if step not in old["chain"]][:1]]
        widened = {name: value for name, value in old["match"].items() if name in ("protocol", "src")}
        changes = [new, {"chain": new["chain"]}, {"chain": appended}, {"match": widened}]
        return old | self.random.choice(changes)

    def change_scenario(self):
        chance = self.random.random
        classes = {each["name"]: each for each in self.classes}
        for items, names, draw in (classes, "pqrs", self.draw_class), (self.demands, "uvxy", self.draw_demand):
            for name in names:
                if chance() < 0.3:
                    items[name] = self.vary(items.get(name), draw(name))
                elif chance() < 0.15:
                    items.pop(name, None)
        self.classes = list(classes.values())
        self.keep_valid_classes()
        if chance() < 0.3:
            self.random.shuffle(self.classes)
        if chance() < 0.3:  # The box stays plugged in.
            self.inline = self.random.choice([[BOX], [BOX | {"ports": BOX["ports"][::-1]}], []])
        self.network.scenario = self.scenario()
        self.tell_oracle()

    def reload(self):
        self.change_scenario()
        self.network.controller.reload(self.network.scenario)

    def move_host(self):
        self.network.move(self.random.choice("acde"), self.random.choice("acde"), announce=self.random.random() < 0.7)
        self.oracle.watch([self.draw_sample() for _ in range(SAMPLES)])

    def fill_table(self):
        table, self.has_been_full = self.random.choice(FULL_TABLES + sorted(BULK_TABLES) * self.bulk), True
        self.oracle.floods_once = False
        for name in self.random.sample("abcdef", self.random.choice([1, 6])):
            switch = self.network[name]
            switch.room[table] = len(switch.rules(table)) + self.random.randrange(2)

    def make_room(self):
        for switch in self.network.switches.values():
            switch.room.clear()

    def flip_store(self):
        self.store_fails = self.random.random() < 0.5
        self.network.fail_store(self.store_fails)

    def flip_link(self):
        self.network.set_link(*self.random.choice(LINKS), self.random.random() < 0.6)
        self.oracle.check_all()

    def flip_host(self):
        hosts = [*(self.network.machines[name] for name in COMPUTE), *self.network.boxes.values()]
        self.random.choice(hosts).alive = self.random.random() < 0.6

    def flip_switch(self):
        name = self.random.choice("abcdef")
        if self.random.random() < 0.5:
            self.network.power_off(name)
            self.oracle.check_all()
        self.network.disconnect(self.network.dpids[name])
        if self.random.random() < 0.5:
            self.act(self.random.choice([self.reload, self.edit_demand, self.release]))
        if self.random.random() < 0.3:
            self.network.run(2)
            self.oracle.resume(1)  # A function may hold a packet for only so long once its host is given up.
            self.network.run(self.random.choice([1, 9]))
        self.network.connect(self.network.dpids[name])

    def flip_drain(self):
        operations = self.network.operations
        self.random.choice([operations.drain, operations.undrain, operations.undrain])(self.random.choice(DRAINS))

    def restart(self):
        if self.random.random() < 0.3:
            self.change_scenario()
        self.oracle.floods_once &= not self.store_fails
        self.network.restart()
        self.network.solver.paused, self.store_fails = True, False
        # A client that had no answer looks whether its reservation is there. One that was refused may be back.
        for flow in self.network.controller.flows.by_id.values():
            self.found(flow.id, flow.record())
        for number in self.unconfirmed - self.network.controller.flows.by_id.keys():
            del self.reservations[number]
        self.unconfirmed.clear()
        self.tell_oracle()

    def take_over(self):
        """In the middle of whatever the leader has just begun."""
        self.act(self.random.choice([self.arrive, self.reserve, self.edit_demand, self.flip_drain, self.replan]))
        self.network.exchange(rounds=self.random.randrange(4))
        self.network.controller.flush()
        self.restart()

    def found(self, number, record):
        if record["origin"] == "reservation" and number not in self.reservations:
            chain = [{"function": step[0]} for step in record["chain"]]
            self.reservations[number] = {
                "match": Selector(*record["selector"]).to_match(),
                "chain": chain,
                "from": record["source"],
            }

    def replan(self):
        if self.network.solver.waiting:
            with self.keeping_protection(may_spread=True):
                self.network.solver.finish()
        else:
            self.network.controller.plans.request()

    def load_bulk(self):
        """A few pairs are measured at rates that may fill a host, and a plan splits them."""
        for bulk in self.network.controller.bulk.by_name.values():
            pairs = self.random.sample(sorted(bulk.carried), min(len(bulk.carried), 3))
            bulk.rates = {(pair, self.random.random() < 0.3 * bulk.traffic.symmetric): 9.0 for pair in pairs}
        self.network.controller.matrix.book()
        self.replan()

    def act(self, action):
        try:
            action()
        except StoreError:
            assert self.store_fails

    def step(self):
        self.oracle.watch([self.draw_sample() for _ in range(SAMPLES)])
        traffic = [self.arrive] * 6 + [self.reserve, self.reserve, self.release, self.go_idle, self.replan]
        changes = [self.edit_demand, self.reload] * 2 + [self.move_host, self.flip_drain, self.restart]
        faults = [self.flip_link, self.flip_host, self.flip_switch, self.fill_table, self.make_room, self.flip_store]
        for _ in range(self.random.randint(2, 8)):
            self.act(self.random.choice(traffic + changes + faults + self.takeovers))
            for _ in range(self.random.randint(0, 3)):
                self.network.exchange(rounds=1)
                self.network.tick()
        self.network.run(1)
        self.oracle.at_rest()
        for _ in range(6):
            self.arrive()
        self.network.exchange()
        if self.crowded or self.endings:
            self.act(self.crowd)
        self.flip_excess()
        if self.protect:
            self.act(self.replan)
        if self.bulk:
            self.act(self.load_bulk)


def narrowed(match, by):
    """It keeps no address of another IP version."""
    is_mixed = {version(match), version(by)} == {4, 6}
    return {name: value for name, value in match.items() if not (is_mixed and name in ("src", "dst"))} | by


def selector_of(sample):
    ends, ports = map(parse, (sample.src, sample.dst)), (sample.src_port, sample.dst_port)
    return Selector.packet(*ends, {"tcp": 6, "udp": 17}[sample.protocol], *ports, sample.vlan and TAGGED | sample.vlan)
