"""The oracle checks every message that a switch applies. At rest, the ledger, the tables and the flows must agree."""

import os
from collections import Counter
from types import SimpleNamespace

import networkx as nx
import pytest

from rinp.control.flows import closes
from rinp.control.flows.stages import flow_stages
from rinp.control.service.warnings import warnings
from rinp.control.switches.installer import ENDINGS
from rinp.online import Refusal
from rinp.pipeline.bulk import end_rules
from rinp.pipeline.checks import direct_rule
from rinp.pipeline.cookies import FORWARD
from rinp.pipeline.legs import Framing
from rinp.pipeline.lookup import Headers
from rinp.pipeline.macs import BROADCAST
from rinp.pipeline.plain import address_rules, source_rule, station_address, station_stages
from rinp.pipeline.rules import BUCKETS
from rinp.pipeline.selector import ip_of, key_of, vlan_of
from tests.control.cuts import installed_detours, overloads
from tests.control.machine import COMPUTE, SERVICE, Machine, selector_of
from tests.control.network import visited
from tests.pipeline.fresh import fresh_stages

SEEDS = int(os.environ.get("RINP_TEST_SEEDS", "12"))


def settle(machine):
    network, controller = machine.network, machine.network.controller
    machine.make_room()
    network.run(5 if machine.has_been_full else 3)
    for _ in range(60):
        is_known = all(mirror.is_known for mirror in controller.installer.mirrors.values())
        if is_known and controller.installer.settled and not (controller.compiled.changes or controller.tasks):
            break
        network.run(0.25)
    assert controller.installer.settled
    assert machine.reservations.keys() <= controller.flows.by_id.keys()
    assert not [record.note for record in controller.plans.history if record.state == "failed"]
    assert not network.messages("drift")
    assert machine.has_been_full or not network.messages("switch-error")


def check_ledger(controller):
    router, total = controller.router, Counter()
    for flow in controller.flows.by_id.values():
        total.update(flow.usage(router.hosts))
    ledger = router.ledger
    assert ledger.reserved.tolist() == pytest.approx([total[resource] for resource in ledger.resources], abs=1e-9)
    assert (ledger.reserved <= ledger.capacity * (1 + 1e-6)).all()


def check_tables(network):
    controller, settings = network.controller, network.scenario.controller
    fabric, fresh = controller.compiled.fabric, {dpid: {} for dpid in network.switches}
    stages = fresh_stages(fabric, settings)
    starts = {network.dpids[flow.spec.source] for flow in controller.flows.standing.values() if flow.spec.chain}
    starts |= {network.dpids[each.source] for each in controller.enforcer.policy.standing.values() if each.functions}
    for (vlan, _), place in controller.hosts.stations.places.items():
        stages += station_stages(vlan, place, station_address(fabric.labels, vlan, place), fabric.names)
    for key, known in controller.hosts.known.items():
        stages.append(address_rules(ip_of(key), vlan_of(key), known.place))
        stages.append([(dpid, direct_rule(ip_of(key), vlan_of(key), known.place.mac)) for dpid in starts])
    for dpid in fabric.names:
        stages += controller.installer.owned(("flood", dpid))
    stages += controller.installer.owned(ENDINGS) + controller.installer.owned(closes.OWNER)
    stages += controller.bulk.clients.rules.values()
    for bulk in controller.bulk.by_name.values():
        stages += controller.installer.owned(bulk.owner)
    for key, known in controller.hosts.known.items() if controller.bulk.by_name else ():
        if known.place[:2] not in fabric.compute_ports:
            node = fabric.encoder.node(fabric.names[known.place.dpid])
            sent, returned = end_rules(ip_of(key), vlan_of(key), known.place, node)
            stages.append([(fabric.dpids[name], sent) for name in controller.bulk.ends])
            stages.append([(each.place.dpid, returned) for each in fabric.compute.values()])
    for flow in controller.flows.by_id.values():
        stages += flow_stages(fabric, flow, settings.idle_timeout)
    for arc, port in fabric.ports.items():
        capacity, held = fabric.graph.edges[arc]["capacity"], controller.router.ledger.held(arc)
        left = controller.shares.limit((fabric.dpids[arc.source], port))
        assert left is None if not held else capacity * 0.93 - held <= left <= max(capacity - held, capacity / 200)
    for dpid, switch in network.switches.items():
        for port in switch.ports:
            stages += controller.installer.owned((controller.shares, (dpid, port)))
    for dpid, entry in (placed for stage in stages for placed in stage):
        assert fresh[dpid].setdefault(entry.key, entry) == entry
    for dpid, mirror in controller.installer.mirrors.items():
        fresh[dpid] |= mirror.policy.wanted
    for vlan, mac in controller.hosts.stations._watched:
        dpid, rule = source_rule(vlan, controller.hosts.stations.places[vlan, mac])
        del fresh[dpid][rule.key]
    assert network.tables() == fresh


def check_floods(network):
    """A broadcast reaches every other host that links lead to, once."""
    fabric, sender = network.controller.compiled.fabric, network.machines["a"]
    copies = network.tracer().copies(Headers(int, eth_src=sender.mac, eth_dst=BROADCAST), sender.at)
    reached = [(each.hops[-1].dpid, each.hops[-1].out_port) for each in copies if each.outcome == "delivered"]
    joined = {fabric.dpids[name] for name in nx.descendants(fabric.graph, fabric.names[sender.at[0]])} | {sender.at[0]}
    assert sorted(reached) == sorted(
        each.at for each in network.machines.values() if each.at[0] in joined and each is not sender
    )


def check_cuts(network):
    """The switches have the detours that admission counts on, and the status names each cut that overloads a link."""
    controller, detours = network.controller, installed_detours(network)
    assert detours == controller.compiled.fabric.detours
    texts = [text for text in warnings(controller, SimpleNamespace(in_turns=iter)) if text.startswith("a cut of")]
    cuts = {cut for cut, _ in overloads(controller, detours)}
    assert sorted(text.split()[3][:3] for text in texts) == sorted(f"{one}:{other}" for one, other, _ in cuts)


def check_flows(network, samples):
    """Each packet of a flow takes the flow's own route, and no other flow's."""
    controller = network.controller
    for flow in controller.flows.by_id.values():
        assert flow.state == "active" or (flow.state == "failed" and flow.reason)
        selector, macs = flow.spec.selector, flow.spec.macs
        ends = [(selector.src, flow.spec.source)] * (not macs or not macs.from_router)
        ends += [(selector.dst, flow.spec.target)] * (not flow.spec.ending and (not macs or not macs.to_router))
        if flow.end_host:
            check_ending(network, flow)
        for address, end in ends:
            if flow.spec.follows_hosts and (place := controller.hosts.place(key_of(address, selector.vlan or 0))):
                assert place.dpid == network.dpids[end]
        for route in flow.routes:
            assert [stop.function for stop in route.stops] == [step.function for step in flow.steps]
        assert all(len(route.path) - 1 <= (flow.spec.max_latency or 99) for route in flow.all_routes)
        if flow.reply:
            assert [stop.compute for stop in flow.reply.stops[::-1]] == [stop.compute for stop in flow.routes[0].stops]
    for sample in samples:
        packet = selector_of(sample)
        owner = controller.enforcer.policy.owner(packet, sample.switch)
        flow = controller.flows.standing.get(getattr(owner, "label", None)) or controller.flows.by_selector.get(packet)
        receiver = controller.hosts.stations.places.get((packet.vlan, sample.to_mac))
        if not (flow and receiver) or flow.spec.ending or SERVICE in (sample.src, sample.dst):
            continue
        direction = FORWARD if flow.spec.selector.contains(packet) else 1 - FORWARD
        is_direct = controller.hosts.place(key_of(packet.dst, packet.vlan)) == receiver
        if macs := flow.spec.macs:
            macs = macs if direction == FORWARD else macs.reversed()
            if (macs.dst, macs.to_router) != (sample.to_mac, not is_direct):
                continue
        elif not flow.has(Framing(packet.vlan, 0 if is_direct else sample.to_mac)):
            continue
        routes = flow.routes if direction == FORWARD else [flow.reply] * bool(flow.reply)
        if not routes:
            assert network.trace(packet, at=sample.at, eth_dst=sample.to_mac).outcome != "delivered"
        elif direction != flow.idle_direction and not sample.src.startswith("10.0.0.10"):
            ends = [network.dpids[routes[0].path[end]] for end in (0, -1)]
            if ends == [sample.at[0], receiver.dpid] and sample.at != receiver[:2]:
                check_route(network, packet, sample, routes)


def check_ending(network, flow):
    """Its packets reach the host by its route, and the replies take that of the replies."""
    spec, host = flow.spec, network.machines[flow.end_host]
    assert network.dpids[spec.target] == host.at[0]
    hosts = [name for _, name in dict.fromkeys(stop[:2] for stop in flow.routes[0].stops)]
    sender = network.controller.hosts.stations.places.get((spec.selector.vlan, spec.macs.src))
    if not sender or sender.dpid != network.dpids[spec.source] or flow.idle_direction is not None:
        return
    there = network.trace(spec.selector, at=sender[:2], eth_src=spec.macs.src, eth_dst=spec.macs.dst)
    if len(there.hops) > 1:
        assert visited(there.ending_at([flow.end_host])) == hosts
    if len(flow.directions) == 2 and network.owner(spec.selector.src, spec.selector.vlan):
        back = network.trace(spec.selector.reversed()._replace(vlan=0), at=host.at, eth_src=host.mac, eth_dst=2)
        assert [hop.compute for hop in back.hops if hop.compute] == hosts[-2::-1]


def check_route(network, packet, sample, routes):
    fabric = network.controller.compiled.fabric
    for bucket in range(0, BUCKETS, 9) if len(routes) > 1 else [0]:
        trace = network.trace(
            packet, bucket, sample.at, eth_dst=sample.to_mac, eth_src=sample.from_mac, ip_dscp=sample.dscp
        )
        if trace.outcome == "controller" and not network.controller.enforcer.admit(packet.src, sample.at[0]):
            return
        assert trace.outcome == "delivered", trace.reason
        crossed = [(hop.dpid, hop.out_port) for hop in trace.hops if (hop.dpid, hop.out_port) in network.cables]
        planned = [[(fabric.dpids[arc.source], fabric.ports[arc]) for arc in route.arcs()] for route in routes]
        if len(routes) == 1:
            assert [crossed] == planned
            assert visited(trace) == [name for _, name in dict.fromkeys(stop[:2] for stop in routes[0].stops)]
        assert set(crossed) <= {end for path in planned for end in path}


def check_bulk(network, samples):
    """A new connection of a bulk class arrives, through the hosts of its split, and its replies take the same ones."""
    controller = network.controller
    for sample in samples:
        packet, places = selector_of(sample), controller.hosts.place
        owner = controller.enforcer.policy.owner(packet, sample.switch)
        bulk = controller.bulk.by_name.get(owner.traffic.name) if hasattr(owner, "traffic") else None
        sender, receiver = (places(key_of(ip, packet.vlan)) for ip in packet[:2])
        if (
            not (bulk and sender and receiver)
            or bulk.trouble
            or bulk.service
            or sender[:2] != sample.at
            or sample.src in COMPUTE.values()
        ):
            continue
        ends = sample.switch, controller.config.name_of(receiver.dpid)
        routes = bulk.carried[ends[::-1] if owner.is_reply else ends][owner.is_reply]
        trace = network.trace(packet, sample.bucket)
        if trace.outcome == "controller" and len(trace.hops) == 1:
            assert packet.vlan or not controller.enforcer.admit(packet.src, sample.at[0])
        elif not routes:
            assert trace.outcome == "dropped"
        elif sender[:2] != receiver[:2]:
            assert (trace.hops[-1].dpid, trace.hops[-1].out_port) == receiver[:2], trace.reason
            if bulk.traffic.symmetric:
                visits = [[name for _, name in dict.fromkeys(stop[:2] for stop in each.stops)] for each in routes]
                assert visited(trace) in visits


def check_priorities(controller):
    """No flow is left without a route that it would have, were the flows of lower priority not there."""
    router, flows = controller.router, controller.flows.by_id.values()
    for flow in flows:
        if not flow.routes and "refused" not in flow.reason:
            lower = [each for each in flows if each.routes and each.spec.priority < flow.spec.priority]
            claims = {each: router.ledger.claims[each.id] for each in lower}
            for each in lower:
                router.release(each)
            assert isinstance(router.choose(flow, readmit=True), Refusal)
            for each, claim in claims.items():
                router.hold(each, claim)


KINDS = [(SEEDS, False, False), (SEEDS // 6, True, False), (SEEDS // 4, False, True), (SEEDS // 12, True, True)]


@pytest.mark.parametrize(("seed", "protect", "crowded"), [(seed, *kind) for n, *kind in KINDS for seed in range(n)])
def test_no_packet_skips_its_chain_and_the_controller_stays_consistent(seed, protect, crowded, tmp_path):
    run(Machine(seed, tmp_path / "state.db", protect, crowded=crowded))


@pytest.mark.parametrize("seed", range(SEEDS // 6))
def test_the_same_holds_through_takeovers(seed):
    machine = Machine(seed, None, protect=seed % 4 == 1, standby=True, crowded=seed % 4 == 3)
    run(machine)
    assert machine.network.takeovers


@pytest.mark.parametrize("seed", range(SEEDS // 4))
def test_the_same_holds_with_services_and_rewriting(seed, tmp_path):
    run(Machine(seed, tmp_path / "state.db", standby=seed % 4 == 3, endings=True))


@pytest.mark.parametrize("seed", range(SEEDS // 4))
def test_the_same_holds_with_bulk_classes(seed, tmp_path):
    has_standby = seed % 3 == 1
    run(Machine(seed, None if has_standby else tmp_path / "state.db", standby=has_standby, bulk=True))


@pytest.mark.parametrize("seed", range(1, 1 + SEEDS // 12))
def test_the_same_holds_with_services_in_bulk_classes(seed, tmp_path):
    run(Machine(seed, tmp_path / "state.db", standby=seed % 4 == 3, endings=True, bulk=True))


def run(machine):
    """Four rounds. A seed that has sent no packet through a chain by then has shown little, and gets more."""
    for number in range(12):
        if number >= 4 and machine.oracle.delivered_by_chain:
            break
        for _ in range(4):
            machine.step()
        settle(machine)
        check_ledger(machine.network.controller)
        check_tables(machine.network)
        check_floods(machine.network)
        check_flows(machine.network, machine.oracle.allowed)
        if machine.bulk and not machine.has_been_full:
            check_bulk(machine.network, machine.oracle.allowed)
        if machine.protect:
            check_cuts(machine.network)
        if machine.crowded and not machine.has_been_full:
            check_priorities(machine.network.controller)
    assert machine.oracle.delivered_by_chain
