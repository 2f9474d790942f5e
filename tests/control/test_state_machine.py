"""Arrivals, departures, faults, restarts and replans in any order, some in the middle of an install or a solve."""

import os
import random
from collections import Counter

import pytest

from rinp.control.flows.stages import flow_stages
from rinp.control.service.operations import Reservation
from rinp.control.state.config import Drain
from rinp.model.scenario import Scenario
from rinp.model.traffic import Match, Step
from rinp.pipeline.edge import host_stages
from rinp.pipeline.rules import BUCKETS
from tests.control.network import Network, visited
from tests.pipeline.fresh import fresh_stages

LINKS = ["ab", "bc", "cd", "de", "ef", "fa", "be", "cf", "ab"]
FIREWALL, TRANSCODE = {"function": "firewall", "work": 3}, {"function": "transcode", "work": 4, "scale": 0.5}
CLASSES = {
    1: {"chain": [FIREWALL]},
    2: {"chain": [FIREWALL, TRANSCODE], "police": True},
    3: {"chain": [TRANSCODE, FIREWALL], "symmetric": True},
    4: {"chain": [{"function": "inspect", "work": 2}]},
    5: {"chain": [{"function": "inspect", "work": 1}], "fail_open": True},
}
SCENARIO = Scenario.model_validate(
    {
        "version": 1,
        "switches": list("abcdef"),
        "links": [{"from": one, "to": other, "capacity": 40} for one, other in LINKS],
        "hosts": [{"name": at, "at": at, "ip": f"10.0.0.{index + 1}"} for index, at in enumerate("acde")],
        "compute": [
            {"name": "one", "at": "b", "ip": "10.0.0.101", "capacity": 25},
            {"name": "two", "at": "d", "ip": "10.0.0.102", "capacity": 20, "bandwidth": 40},
            {"name": "three", "at": "f", "ip": "10.0.0.103", "capacity": {"firewall": 12}},
        ],
        "functions": {"inspect": {"stateful": True}},
        "classes": [
            {"name": str(port), "match": {"protocol": "udp", "dst_port": port}, "rate": 3} | more
            for port, more in CLASSES.items()
        ],
        "demands": [
            {"name": "feed", "from": "a", "to": "d", "rate": 18, "chain": [FIREWALL, TRANSCODE]}
            | {"match": {"protocol": "udp", "dst_port": 9}}
        ],
        "controller": {"replan_interval": 0, "replan_margin": 0.01, "admission": "fit", "audit_interval": 4},
    }
)
DRAINS = [Drain.link("b", "c"), Drain("switch", "f"), Drain("compute", "one")]


class Machine:
    def __init__(self, seed, state):
        self.random, self.network = random.Random(seed), Network(SCENARIO, state)
        self.network.solver.paused = True
        self.packets = {self.network.packet("a", "d", 1000, 9): [FIREWALL, TRANSCODE]}
        self.promised = set()

    def arrive(self):
        port = self.random.choice(list(CLASSES))
        packet = self.network.packet(*self.random.sample("acde", 2), self.random.randrange(1000, 1020), port)
        self.packets[packet] = None if port == 5 else CLASSES[port]["chain"]
        self.network.send(packet, settle=False)

    def reserve(self):
        packet = self.network.packet(*self.random.sample("acde", 2), 1000, self.random.randrange(20, 30))
        flow = self.network.operations.reserve(Reservation(Match(**packet.to_dict()), 5, 1e6, [Step(**FIREWALL)]))
        if hasattr(flow, "id"):
            self.promised.add(flow.id)

    def depart(self):
        if flows := [flow for flow in self.network.controller.flows.by_id.values() if flow.spec.origin != "demand"]:
            flow = self.random.choice(flows)
            if flow.spec.origin == "packet":
                self.network.go_idle(self.random.choice([flow.spec.selector, flow.spec.selector.reversed()]))
            else:
                self.network.operations.release(flow)
                self.promised.remove(flow.id)

    def flip_link(self):
        self.network.set_link(*self.random.choice(LINKS), self.random.random() < 0.6)

    def flip_host(self):
        machine = self.network.machines[self.random.choice(["one", "two", "three"])]
        machine.alive = self.random.random() < 0.6

    def flip_switch(self):
        name = self.random.choice("abcdef")
        if self.random.random() < 0.5:
            self.network.power_off(name)
        self.network.disconnect(self.network.dpids[name])
        if self.random.random() < 0.3:
            self.network.run(self.random.choice([3, 11]))
        self.network.connect(self.network.dpids[name])

    def flip_drain(self):
        operations = self.network.operations
        self.random.choice([operations.drain, operations.undrain, operations.undrain])(self.random.choice(DRAINS))

    def restart(self):
        self.network.restart()
        self.network.solver.paused = True

    def replan(self):
        if self.network.solver.waiting:
            self.network.solver.finish()
        else:
            self.network.controller.plans.request()

    def step(self):
        faults = [self.flip_link, self.flip_host, self.flip_switch, self.flip_drain, self.restart]
        for _ in range(self.random.randint(1, 4)):
            self.random.choice([self.arrive] * 5 + [self.reserve, self.depart, self.replan] * 2 + faults)()
            for _ in range(self.random.randint(0, 3)):
                self.network.exchange(rounds=1)
                self.network.tick()
                self.check_nothing_slips_past()
        self.network.run(3)
        controller = self.network.controller
        for _ in range(40):
            if controller.installer.settled and not controller.compiled.changes:
                break
            self.network.run(0.25)
        assert controller.installer.settled
        assert self.promised <= controller.flows.by_id.keys()
        assert not [record.note for record in controller.plans.history if record.state == "failed"]
        assert not self.network.messages("switch-error") + self.network.messages("drift")
        self.check_ledger()
        self.check_tables()
        self.check_flows()

    def check_nothing_slips_past(self):
        for packet, chain in self.packets.items():
            if chain and (hosts := visited(self.network.trace(packet, self.random.randrange(BUCKETS)))) is not None:
                assert hosts, packet
                assert "three" not in hosts or len(hosts) == len(chain), packet

    def check_ledger(self):
        router, total = self.network.controller.router, Counter()
        for flow in self.network.controller.flows.by_id.values():
            total.update(flow.usage(router.hosts))
        ledger = router.ledger
        assert ledger.reserved.tolist() == pytest.approx([total[resource] for resource in ledger.resources], abs=1e-9)
        assert (ledger.reserved <= ledger.capacity * (1 + 1e-6)).all()

    def check_tables(self):
        controller, fresh = self.network.controller, {dpid: {} for dpid in self.network.switches}
        fabric = controller.compiled.fabric
        stages = fresh_stages(fabric, SCENARIO.controller.packet_in_rate)
        for ip, known in controller.hosts.known.items():
            stages += host_stages(fabric, ip, known.place, fabric.names)
        for flow in controller.flows.by_id.values():
            stages += flow_stages(fabric, flow, SCENARIO.controller.idle_timeout)
        for dpid, entry in (placed for stage in stages for placed in stage):
            assert fresh[dpid].setdefault(entry.key, entry) == entry
        for dpid, mirror in controller.installer.mirrors.items():
            fresh[dpid] |= mirror.policy.wanted
        assert self.network.tables() == fresh

    def check_flows(self):
        for flow in self.network.controller.flows.by_id.values():
            assert flow.state in ("active", "failed")
            packet = next(iter(self.packets)) if flow.spec.origin == "demand" else flow.spec.selector
            if flow.state == "failed":
                assert flow.reason
                assert self.network.trace(packet).outcome != "delivered"
                continue
            if flow.idle_direction != 0:
                self.check_route(packet, flow.routes)
            if flow.reply and flow.idle_direction != 1:
                self.check_route(packet.reversed(), [flow.reply])
                assert [stop.compute for stop in flow.reply.stops] == [stop.compute for stop in flow.routes[0].stops][
                    ::-1
                ]
            assert all(
                [stop.function for stop in route.stops] == [s.function for s in flow.steps] for route in flow.routes
            )

    def check_route(self, packet, routes):
        fabric = self.network.controller.compiled.fabric
        for bucket in range(0, BUCKETS, 9) if len(routes) > 1 else [0]:
            trace = self.network.trace(packet, bucket)
            assert trace.outcome == "delivered", trace.reason
            crossed = [
                (hop.dpid, hop.out_port) for hop in trace.hops if (hop.dpid, hop.out_port) in self.network.cables
            ]
            planned = [[(fabric.dpids[arc.source], fabric.ports[arc]) for arc in route.arcs()] for route in routes]
            if len(routes) == 1:
                assert [crossed] == planned
                assert visited(trace) == [name for _, name in dict.fromkeys(stop[:2] for stop in routes[0].stops)]
            assert set(crossed) <= {end for path in planned for end in path}


@pytest.mark.parametrize("seed", range(int(os.environ.get("RINP_TEST_SEEDS", "6"))))
def test_the_controller_stays_consistent(seed, tmp_path):
    machine = Machine(seed, tmp_path / "state.db")
    for _ in range(40):
        machine.step()
    assert machine.network.messages("flow-moved")
