"""Bulk classes on real switches and a real connection-tracking firewall."""

import re
import socket
from contextlib import ExitStack, contextmanager

import pytest

from rinp.lab import Lab, wait_for
from tests.live.hosts import add_loopback_address, ip
from tests.live.support import compute, log, network, rules, settled_tables

pytestmark = pytest.mark.live

HOSTS = "north", "south"


@pytest.fixture(scope="module")
def shared():
    with Lab(network("bulk")) as lab:
        wait_for(lambda: lab.controller.get("bulk")["total"] == 4 * 25, "the pairs")
        yield lab


@pytest.fixture
def lab(shared):
    yield shared
    assert "Traceback" not in log(shared)
    assert "missing or wrong" not in log(shared)
    assert "refused a rule" not in log(shared)


@contextmanager
def counting(lab, function="firewall"):
    """On leaving, it holds the packets that each host has had for the function."""
    before, seen = {name: lab.counts(name).functions[function] for name in HOSTS}, {}
    yield seen
    seen.update({name: more for name in HOSTS if (more := lab.counts(name).functions[function] - before[name])})


@contextmanager
def drained(lab, host):
    """The host has just had a connection of `web`, so its drain names that class once the counters show it."""
    wait_until_new_ones_take(lab, host)
    try:
        wait_for(lambda: "web" in lab.controller.call("PUT", f"drains/{host}")["bulk"], "the drain to name the class")
        yield
    finally:
        lab.controller.call("DELETE", f"drains/{host}")


def packet_ins(lab):
    """Of IP packets from hosts."""
    total = 0
    for switch in lab.scenario.switches:
        meters = re.findall(r"priority=1,.*meter:(\d+)", lab.ofctl("dump-flows", switch, "table=26"))
        counts = dict(re.findall(r"meter:(\d+).*packet_in_count:(\d+)", lab.ofctl("meter-stats", switch)))
        total += sum(int(counts[meter]) for meter in meters)
    return total


def hosts_of(lab, connection, function="firewall"):
    with counting(lab, function) as seen:
        assert connection.echo(20_000)
    return {name for name, packets in seen.items() if packets > 10}  # Another connection may just be closing.


def pair(lab, name, source="w", target="e"):
    items = lab.controller.get(f"bulk?name={name}")["items"]
    return next(each for each in items if (each["from"], each["to"]) == (source, target))


def shares(lab, *which):
    routes = pair(lab, *which)["routes"]
    return {name: sum(each["share"] for each in routes if each["stops"][0]["compute"] == name) for name in HOSTS}


def wait_until_new_ones_take(lab, host, port=80, function="firewall"):
    def takes_it():
        with counting(lab, function) as seen, lab.traffic.connect("a", "b", port) as connection:
            assert connection.echo(10)
        return seen.get(host, 0) >= 3

    wait_for(takes_it, f"new connections to take {host}")


def test_connections_meet_no_controller_and_get_no_rule(lab):
    for source in "ac":
        with lab.traffic.connect(source, "b", 80) as first:
            assert first.echo(10)
    settled_tables(lab)
    held, punts = rules(lab, "w"), packet_ins(lab)
    with counting(lab) as seen:
        for _ in range(40):
            with lab.traffic.connect("a", "b", 80) as connection:
                assert connection.echo(5000)
    assert seen.keys() == {"north"}
    assert seen["north"] > 40 * 10
    assert (rules(lab, "w"), lab.controller.flows(), lab.counts("north").blocked) == (held, [], 0)
    assert packet_ins(lab) == punts


@pytest.mark.parametrize(("ipv6", "vlan"), [(True, None), (False, 10), (True, 10)])
def test_ipv6_and_vlans_pass_the_chain_both_ways(lab, ipv6, vlan):
    with lab.traffic.connect("a", "b", 80, ipv6=ipv6, vlan=vlan) as connection, counting(lab) as seen:
        assert connection.echo(30_000)
    assert seen["north"] >= 2 * 20
    assert (lab.counts("north").blocked, lab.controller.flows()) == (0, [])


def test_a_far_address_is_reached_through_its_router(lab):
    lab.run("b", "sysctl", "-qw", "net.ipv4.conf.all.arp_ignore=1", "net.ipv4.conf.all.arp_announce=2")
    ip(lab, "a", f"route add 10.9.0.0/24 via {lab.address('b')} onlink")
    for address in "10.9.0.1", "10.9.0.2":
        add_loopback_address(lab, "b", address)
        with lab.traffic.connect("a", "b", 80, address=address) as connection:
            assert hosts_of(lab, connection) == {"north"}
    assert lab.controller.flows() == []


@pytest.mark.parametrize("ipv6", [False, True])
def test_fragments_and_their_replies_keep_to_the_host_of_their_connection(lab, ipv6):
    family = socket.AF_INET6 if ipv6 else socket.AF_INET

    def exchange(client, size, reply_size):
        with counting(lab) as seen:
            client.sendto(bytes(size), (lab.address("b", ipv6=ipv6), 5004))
            data, sender = server.recvfrom(9000)
            server.sendto(bytes(reply_size), sender)
            assert (len(data), len(client.recv(9000))) == (size, reply_size)
        return set(seen)

    with ExitStack() as stack:
        server, small, large = (stack.enter_context(lab.socket(name, family, socket.SOCK_DGRAM)) for name in "baa")
        server.bind((lab.address("b", ipv6=ipv6), 5004))
        for each in server, small, large:
            each.settimeout(10)
        wait_until_new_ones_take(lab, "north")
        assert (exchange(small, 100, 100), exchange(large, 4000, 100)) == ({"north"}, {"north"})
        with drained(lab, "north"):
            wait_until_new_ones_take(lab, "south")
            assert (exchange(small, 4000, 4000), exchange(large, 100, 4000)) == ({"north"}, {"north"})
    with counting(lab, "count") as seen:
        assert lab.traffic.stream("a", "b", 5005, count=5, size=4000, ipv6=ipv6).finish(patience=10).received == 5
    assert sum(seen.values()) == 15


def test_a_connection_whose_replies_take_no_chain_keeps_its_host(lab):
    wait_until_new_ones_take(lab, "north", 81, "inspect")
    with lab.traffic.connect("a", "b", 81) as old, drained(lab, "north"):
        wait_until_new_ones_take(lab, "south", 81, "inspect")
        assert hosts_of(lab, old, "inspect") == {"north"}
        tracked = lab.ovs.run("ovs-appctl", "dpctl/dump-conntrack").splitlines()
        assert ["ESTABLISHED" in each for each in tracked if f"sport={old.source_port},dport=81" in each] == [True]


def test_the_split_follows_the_load_and_moves_no_connection(lab):
    """North takes 3 Mbit/s. The load is 2, and then 6."""

    def replan(rate):
        wait_for(lambda: (pair(lab, "datagrams")["measured"] or 0) == pytest.approx(rate, rel=0.1), "the load")
        assert lab.controller.call("POST", "plans?wait=200")["state"] == "done"

    def stream(flows):
        return stack.enter_context(lab.traffic.stream("a", "b", 5004, interval=0.005, size=1208, flows=flows))

    wait_until_new_ones_take(lab, "north")
    with ExitStack() as stack:
        old = stream(20)
        replan(2)
        assert shares(lab, "datagrams")["north"] > 0.7
        more = [stream(20), stream(20)]
        replan(6)
        wait_for(lambda: 0.35 < shares(lab, "datagrams")["north"] < 0.6, "the new split")
        assert lab.controller.get("verification")["findings"] == []
        with counting(lab) as seen:
            old.wait_until_flowing(300)
        assert "south" not in seen or seen["south"] < 0.3 * seen["north"]
        assert [each.stop(patience=0.5).lost for each in [old, *more]] == [0, 0, 0]
    with counting(lab) as seen:
        assert lab.traffic.stream("a", "b", 5004, count=200, flows=200).finish().lost == 0
    assert 0.3 < seen["south"] / 200 < 0.75


def test_a_dead_host_costs_only_its_own_connections(lab):
    with ExitStack() as stack:
        with drained(lab, "north"):
            wait_until_new_ones_take(lab, "south")
            spared = stack.enter_context(lab.traffic.connect("a", "b", 80))
        wait_until_new_ones_take(lab, "north")
        lab.set_host("north", up=False)
        stack.callback(wait_for, lambda: compute(lab, "north")["up"], "north to return")
        stack.callback(lab.set_host, "north", up=True)
        assert hosts_of(lab, spared) == {"south"}
        wait_until_new_ones_take(lab, "south")
        later = lab.traffic.connect("a", "b", 80)
        assert hosts_of(lab, spared) == {"south"}
    with later:
        wait_until_new_ones_take(lab, "north")
        assert hosts_of(lab, later) == {"south"}


def test_new_connections_work_while_the_controller_is_dead_and_a_restart_moves_none(lab):
    with drained(lab, "north"):
        wait_until_new_ones_take(lab, "south")
        old = lab.traffic.connect("a", "b", 80)
    wait_until_new_ones_take(lab, "north")
    lab.controller.kill()
    try:
        for source in [host.name for host in lab.scenario.hosts if host.name != "b"] * 2:
            with lab.traffic.connect(source, "b", 80) as connection:
                assert len(hosts_of(lab, connection)) == 1
    finally:
        lab.start_controller()
        lab.wait_until_ready()
    assert lab.controller.get("verification")["findings"] == []
    with old:
        assert hosts_of(lab, old) == {"south"}
