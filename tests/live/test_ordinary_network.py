"""What works on a learning switch works on rinp, with no scenario and no tuning.

Every case runs under both, on Mininet's own topologies. For rinp, the tree that most cases share has a loop added.
"""

import json
import re
import socket
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from itertools import permutations

import pytest

from rinp.lab import LabError, wait_for
from rinp.lab.controller import Controller
from rinp.lab.stock import LearningSwitch, StockNetwork
from tests.live import cabling
from tests.live.hosts import add_loopback_address, announce, dnsmasq, hosts, ip, listening, mac, send_icmpv6, wire

pytestmark = pytest.mark.live

MOVE, CHANGE = 7, 30
"""Seconds to wait. A host would need 8 or more to notice by itself that its peer has moved."""
BROADCAST, LOCAL_ETHERTYPE = b"\xff" * 6, b"\x88\xb5"
both_families = pytest.mark.parametrize("ipv6", [False, True], ids=["IPv4", "IPv6"])


@pytest.fixture(scope="module", params=[Controller, LearningSwitch], ids=["rinp", "simple_switch_13"])
def lab(request):
    if request.param is LearningSwitch and not find_spec("ryu"):
        pytest.skip("simple_switch_13 comes only with Ryu itself")
    with StockNetwork(request.param) as lab:
        yield lab


def is_rinp(lab):
    return not isinstance(lab.controller, LearningSwitch)


def wait_until_served(lab, pairs, seconds, **kind):
    with ExitStack() as stack:
        streams = [stack.enter_context(lab.traffic.stream(*pair, 9, interval=0.1, **kind)) for pair in pairs]
        with suppress(LabError):
            wait_for(lambda: all(stream.received for stream in streams), "datagrams", seconds)
        assert [pair for pair, stream in zip(pairs, streams, strict=True) if not stream.received] == []


def wait_until_all_are_served(lab):
    pairs = list(permutations(hosts(lab), 2))
    if not is_rinp(lab):
        with suppress(AssertionError):
            return wait_until_served(lab, pairs, MOVE)
        age(lab)  # It may have made a new rule from a port that it had learnt before a change.
    return wait_until_served(lab, pairs, CHANGE)


def echoes(lab, source, target, **kind):
    """Whether TCP passes both ways in full-size packets."""
    with lab.traffic.connect(source, target, 80, **kind) as connection:
        return connection.echo(300_000)


def age(lab):
    """simple_switch_13 never removes a rule. This does for it what a learning switch's timers would."""
    if not is_rinp(lab):
        for host in hosts(lab):
            ip(lab, host, "neighbour flush")
        for switch in lab.net.switches:
            for rule in re.findall(r"priority=1,\S+", lab.ovs.ofctl("dump-flows", switch.name)):
                lab.ovs.ofctl("--strict", "del-flows", switch.name, rule)


@contextmanager
def controller_stopped(lab, stopped=True):
    if stopped:
        lab.controller.kill()
    try:
        yield
    finally:
        if stopped:
            lab.start_controller()


def test_a_new_network_passes_pingall_at_once_and_carries_tcp(lab):
    lab.build("tree,2,3")
    lab.wait_until_connected()
    assert lab.net.pingAll(timeout="10") == 0
    assert echoes(lab, "h1", "h9")


@pytest.mark.parametrize(("topology", "restart"), [("single,3", False), ("linear,4", True), ("torus,3,3", False)])
def test_another_topology_takes_the_place_of_the_last(lab, topology, restart):
    if topology.startswith("torus") and not is_rinp(lab):
        pytest.skip("a learning switch cannot have loops")
    with controller_stopped(lab, restart):
        lab.build(topology)
    wait_until_all_are_served(lab)
    assert lab.net.pingAll(timeout="10") == 0
    assert echoes(lab, hosts(lab)[0], hosts(lab)[-1])


@pytest.fixture(scope="module")
def tree(lab):
    """h1 and h2 are on s2, and h3 and h4 on s3."""
    lab.build("tree,2,2")
    if is_rinp(lab):
        cabling.add_cable(lab, "s2", "s3", 4)
    for host in hosts(lab):
        lab.run(host, "sysctl", "-qw", f"net.ipv6.conf.{lab.interface(host)}.keep_addr_on_down=1")
        ip(lab, host, f"address add {lab.address(host, ipv6=True)}/64 nodad")
    wait_until_all_are_served(lab)


@pytest.mark.usefixtures("tree")
class TestOnATree:
    @pytest.mark.parametrize("vlan", [None, 10])
    @both_families
    def test_tcp_and_large_datagrams_arrive(self, lab, ipv6, vlan):
        assert echoes(lab, "h1", "h3", ipv6=ipv6, vlan=vlan)
        for size in 4000, 20_000:
            stream = lab.traffic.stream("h1", "h3", 2049, count=5, interval=0.02, size=size, ipv6=ipv6, vlan=vlan)
            assert stream.finish(patience=10).bytes_received == 5 * size

    @both_families
    def test_vlans_with_the_same_addresses_stay_apart_and_keep_their_tags(self, lab, ipv6):
        ends = {
            None: ("h1", "h3"),
            10: (lab.on_vlan("h1", 10), lab.on_vlan("h3", 10)),
            20: (lab.on_vlan("h2", 20, lab.address("h1")), lab.on_vlan("h4", 20, lab.address("h3"))),
        }
        sizes = {None: 500, 10: 600, 20: 700}
        with listening(lab) as heard:
            streams = [lab.traffic.stream(*ends[vlan], 9, count=20, size=sizes[vlan], ipv6=ipv6) for vlan in ends]
            tallies = [stream.finish(patience=10) for stream in streams]
            assert [(tally.received, tally.duplicates) for tally in tallies] == [(20, 0)] * 3
            headers = 62 if ipv6 else 42
            seen = {(vlan, len(frame) - headers) for _, vlan, frame in heard() if frame.endswith(b"." * 400)}
        assert seen == set(sizes.items())

    def test_a_frame_for_a_host_on_another_vlan_does_not_reach_it(self, lab):
        sender, other = lab.on_vlan("h1", 10), lab.on_vlan("h2", 30)
        wait_until_served(lab, [("h3", "h2")], MOVE, vlan=30)
        ip(lab, sender, f"neighbour replace {lab.address(other)} lladdr {mac(lab, 'h2').hex(':')}")
        streams = [lab.traffic.stream(sender, target, 9, count=20, interval=0.02) for target in (other, "h2")]
        assert [stream.finish(patience=0.3).received for stream in streams] == [0, 0]

    @pytest.mark.parametrize("vlan", [None, 10])
    def test_multicast_and_other_protocols_arrive_once(self, lab, vlan):
        for source in "h1", "h4":
            check_group_frames(lab, source, vlan)

    def test_they_do_so_with_the_controller_stopped(self, lab):
        if not is_rinp(lab):
            pytest.skip("simple_switch_13 floods through the controller")
        with controller_stopped(lab):
            check_group_frames(lab, "h2", None)
            check_group_frames(lab, "h3", 10)
        wait_until_all_are_served(lab)

    def test_another_protocol_reaches_a_mac_address_once(self, lab):
        frames = [mac(lab, "h4") + mac(lab, "h1") + LOCAL_ETHERTYPE + b"unicast %50d" % n for n in range(5)]
        with listening(lab) as heard, wire(lab, "h1") as raw:

            def arrived():
                return sorted(frame for host, _, frame in heard() if host == "h4" and b"unicast" in frame)

            for frame in frames:
                raw.send(frame)
            wait_for(lambda: len(arrived()) >= len(frames), "the frames")
            wait_until_served(lab, [("h1", "h4")], MOVE)
            assert arrived() == frames

    @pytest.mark.parametrize("far", ["198.51.100.", "2001:db8:9::"])
    def test_a_gateway_leads_to_another_network(self, lab, far):
        network, ipv6 = (f"{far}/64", True) if ":" in far else (f"{far}0/24", False)
        lab.run("h4", "sysctl", "-qw", "net.ipv4.conf.all.arp_ignore=1")  # As a router, it answers for itself alone.
        for number in 1, 2, 200:
            add_loopback_address(lab, "h4", f"{far}{number}")
        ip(lab, "h1", f"route add {network} via {lab.address('h4', ipv6=ipv6)}")
        assert "1 received" in lab.run("h4", "ping", "-c1", "-W10", "-I", f"{far}1", lab.address("h1", ipv6=ipv6))
        for number in 2, 200:
            assert echoes(lab, "h1", "h4", address=f"{far}{number}")

    @pytest.mark.parametrize(
        ("flags", "vlan"), [([], None), (["-B"], None), ([], 10)], ids=["unicast", "broadcast", "VLAN"]
    )
    def test_dhcp_gives_a_lease_that_works(self, lab, flags, vlan):
        server, client = (lab.on_vlan(host, vlan) if vlan else host for host in ("h3", "h1"))
        if vlan:
            ip(lab, server, f"address replace {lab.address(server)}/8")
        with dnsmasq(lab, server, "--dhcp-range=10.0.1.10,10.0.1.99,255.0.0.0", "--no-ping"):
            ask = ["busybox", "udhcpc", "-fnq", "-T1", "-t15", "-s/bin/true", "-i", lab.interface(client), *flags]
            lease = re.search(
                r"lease of (10\.0\.1\.\d+) obtained", lab.run(client, "sh", "-c", '"$@" 2>&1', "-", *ask)
            )[1]
        ip(lab, client, f"address replace {lease}/8")
        assert echoes(lab, server, client, address=lease)

    def test_a_router_advertisement_gives_an_address_that_works_beside_the_others(self, lab):
        def usable():
            found = json.loads(ip(lab, "h1", "-json -6 address show"))[0]["addr_info"]
            return [each["local"] for each in found if not each.get("tentative")]

        def solicited():
            send_icmpv6(lab, "h1", "ff02::2", bytes([133]) + bytes(7))
            return any(address.startswith("2001:db8:1:") for address in usable())

        ip(lab, "h4", "address add 2001:db8:1::1/64 nodad")
        with dnsmasq(lab, "h4", "--enable-ra", "--dhcp-range=2001:db8:1::,ra-only"):
            wait_for(solicited, "an address", CHANGE)
        addresses = usable()
        assert len(addresses) == 3
        for address in addresses:
            scope = f"%{lab.interface('h4')}" if address.startswith("fe80") else ""
            assert "1 received" in lab.run("h4", "ping", "-c1", "-W10", "-s1452", address + scope)

    def test_a_host_learns_that_its_ipv6_address_is_taken(self, lab):
        taken = f"{lab.address('h3', ipv6=True)}/64"
        ip(lab, "h2", f"address add {taken}")
        try:
            wait_for(lambda: "dadfailed" in ip(lab, "h2", "address show"), "the duplicate to be found")
        finally:
            ip(lab, "h2", f"address delete {taken}")
        assert echoes(lab, "h1", "h3", ipv6=True)

    @pytest.mark.parametrize("address", ["10.0.0.50", "fd00::50"], ids=["gratuitous ARP", "neighbour advertisement"])
    def test_an_address_fails_over(self, lab, address):
        held = f"{address}/64 nodad" if ":" in address else f"{address}/8"
        ip(lab, "h3", f"address add {held}")
        wait_until_served(lab, [("h1", "h3")], MOVE, address=address)
        ip(lab, "h3", f"address delete {held}")
        ip(lab, "h2", f"address add {held}")
        announce(lab, "h2", address)
        wait_until_served(lab, [("h1", "h2"), ("h4", "h2")], MOVE, address=address)
        assert echoes(lab, "h1", "h2", address=address)

    @pytest.mark.parametrize("silent", [False, True], ids=["announced", "silent"])
    def test_a_host_changes_its_mac(self, lab, silent):
        """If it says nothing, rinp finds out and tells the others. On a learning switch, they must ask again."""
        for ipv6 in False, True:
            wait_until_served(lab, [("h1", "h4")], MOVE, ipv6=ipv6)
        ip(lab, "h4", f"link set address 02:00:00:00:44:0{silent:d}")
        if silent and not is_rinp(lab):
            ip(lab, "h1", "neighbour flush")
        for ipv6 in False, True:
            if not silent:
                announce(lab, "h4", lab.address("h4", ipv6=ipv6))
            wait_until_served(lab, [("h1", "h4")], MOVE, ipv6=ipv6)
            assert echoes(lab, "h1", "h4", ipv6=ipv6)

    @pytest.mark.parametrize(
        ("switch", "port", "silent"), [("s3", 9, True), ("s2", 1, False)], ids=["silent", "sending"]
    )
    def test_a_host_is_replugged(self, lab, switch, port, silent):
        wait_until_served(lab, [("h2", "h1"), ("h3", "h1")], MOVE)
        cabling.replug(lab, switch, {cabling.end_of(lab, "h1"): port})
        age(lab)
        if not silent:
            wait_until_served(lab, [("h1", "h2"), ("h1", "h3")], MOVE)
        for ipv6 in False, True:
            wait_until_served(lab, [("h2", "h1"), ("h3", "h1")], MOVE, ipv6=ipv6)

    @pytest.mark.parametrize("restart", [False, True], ids=["running", "restarted"])
    @pytest.mark.parametrize("change", [cabling.replug, cabling.replace_switch], ids=["recabled", "replaced"])
    def test_every_cable_of_a_switch_moves_to_the_port_of_another(self, lab, change, restart):
        ends, numbers = zip(*cabling.ports(lab, "s2").items(), strict=True)
        with controller_stopped(lab, restart):
            change(lab, "s2", dict(zip(ends, numbers[1:] + numbers[:1], strict=True)))
            age(lab)
        wait_until_all_are_served(lab)
        assert echoes(lab, "h1", "h4")
        check_group_frames(lab, "h2", None)


def check_group_frames(lab, source, vlan):
    """mDNS of both families, and a broadcast and a multicast that are not IP, reach each other host once."""
    sender = lab.on_vlan(source, vlan) if vlan else source
    interface, own = lab.interface(sender), mac(lab, sender)
    wanted = Counter()

    def copies():
        found = ((host, tag, re.search(rb"once .{50}", frame)) for host, tag, frame in heard())
        return Counter((host, tag, text[0]) for host, tag, text in found if text)

    def text(number, kind):
        made = f"once {number} {kind}".ljust(55).encode()
        wanted.update((host, vlan, made) for host in hosts(lab) if host != source)
        return made

    with listening(lab) as heard, wire(lab, sender) as raw:
        for number in range(3):  # Late copies from one round would show in the next.
            for family, group in (socket.AF_INET, "224.0.0.251"), (socket.AF_INET6, "ff02::fb"):
                with lab.socket(sender, family, socket.SOCK_DGRAM) as mdns:
                    mdns.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
                    mdns.sendto(text(number, group), (group, 5353))
            for group in BROADCAST, bytes.fromhex("030000000001"):
                raw.send(group + own + LOCAL_ETHERTYPE + text(number, group.hex()))
            with suppress(LabError):
                wait_for(lambda: not wanted - copies(), "the frames")
            assert copies() == wanted
