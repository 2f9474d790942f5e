"""The lab's own parts, with rules written by hand and no controller."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from rinp.lab import Lab, LabError
from rinp.model.scenario import Scenario
from tests.live.support import capture

pytestmark = pytest.mark.live

FIREWALL, SHRINK, GROW = 1, 2, 1 << 31
LEFT, BOX = "São Paulo; $(reboot)", "-box 'one'"
SCENARIO = Scenario(
    version=1,
    links=[{"from": LEFT, "to": "right", "capacity": 8}],
    hosts=[
        {"name": "alice", "at": LEFT},
        {"name": "bob", "at": LEFT, "ip": "10.9.8.255"},
        {"name": "far", "at": "right"},
    ],
    compute=[{"name": BOX, "at": LEFT, "capacity": 1}],
    functions={"firewall": {"tag": 0}, "shrink": {"tag": 1}, "grow": {"tag": 31}},
    classes=[
        {
            "name": "all",
            "rate": 1,
            "chain": [{"function": "shrink", "work": 1, "scale": 0.25}, {"function": "grow", "work": 1, "scale": 2}],
        }
    ],
)


@pytest.fixture(scope="module")
def lab():
    with Lab(SCENARIO, start_controller=False) as lab:
        for switch in SCENARIO.switches:
            lab.ofctl("add-flow", switch, "priority=0,actions=normal")
        yield lab


def steer(lab, tags):
    """Send what alice sends to bob through the compute host, tagged for these functions."""
    box = lab.net[lab.topo.host_nodes[BOX]].MAC()
    matches = [f"ip,nw_dst={lab.address('bob')}", f"udp6,ipv6_dst={lab.address('bob', ipv6=True)}"]
    source = "02:52:" + tags.to_bytes(4, "big").hex(":")
    ports = lab.topo.host_ports
    for match in matches:
        actions = f"mod_dl_src:{source},mod_dl_dst:{box},{ports[BOX]}"
        lab.ofctl("add-flow", LEFT, f"{match},in_port={ports['alice']},actions={actions}")
    lab.ovs.run("ovs-appctl", "revalidator/purge")


@pytest.mark.parametrize("ipv6", [False, True], ids=["IPv4", "IPv6"])
@pytest.mark.parametrize(
    ("tags", "port", "size"),
    [
        (0, 23, 400),
        (FIREWALL, 24, 400),
        (FIREWALL, 23, 0),
        (SHRINK, 23, 100),
        (GROW, 23, 800),
        (SHRINK | GROW | FIREWALL, 24, 200),
        (SHRINK | FIREWALL, 23, 0),
    ],
)
def test_a_compute_host_runs_the_functions_that_are_tagged_and_no_others(lab, tags, port, size, ipv6):
    steer(lab, tags)
    before = lab.counts(BOX)
    tally = lab.traffic.stream("alice", "bob", port, count=10, size=400, ipv6=ipv6).finish(patience=2 if size else 0.3)
    after = lab.counts(BOX)
    assert (tally.received, tally.bytes_received) == (10 * bool(size), 10 * size)
    assert after.blocked - before.blocked == tally.lost
    for name, bit in [("firewall", FIREWALL), ("shrink", SHRINK), ("grow", GROW)]:
        assert after.functions[name] - before.functions[name] == 10 * bool(tags & bit)


def test_a_shrunk_datagram_keeps_its_addresses_ports_and_dscp(lab):
    steer(lab, SHRINK)
    with (
        lab.socket("alice", socket.AF_INET, socket.SOCK_DGRAM) as sender,
        lab.socket("bob", socket.AF_INET, socket.SOCK_DGRAM) as receiver,
    ):
        receiver.bind(("", 4000))
        receiver.settimeout(10)
        receiver.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 0xB8)
        sender.sendto(b"abcdefgh", (lab.address("bob"), 4000))
        payload, [(_, _, tos)], _, origin = receiver.recvmsg(100, 100)
        assert (payload, tos, origin) == (b"ab", b"\xb8", (lab.address("alice"), sender.getsockname()[1]))


@pytest.mark.parametrize("ipv6", [False, True], ids=["IPv4", "IPv6"])
def test_hosts_on_a_vlan_tag_their_frames(lab, ipv6):
    with capture(lab) as sent:
        tally = lab.traffic.stream("alice", "far", 9, count=10, size=1400, vlan=10, ipv6=ipv6).finish(patience=10)
    assert (tally.received, tally.duplicates) == (10, 0)
    assert {frame[12:16] for *_, frame in sent if len(frame) > 1400} == {bytes.fromhex("8100000a")}
    with lab.traffic.connect("alice", "far", 80, vlan=10, ipv6=ipv6) as connection:
        assert connection.echo(20_000)


def test_a_link_carries_no_more_than_its_mtu(lab):
    lab.set_mtu(LEFT, "right", 1400)
    arrived = [lab.traffic.stream("alice", "far", 9, count=1, size=size).finish(0.5).received for size in (1372, 1380)]
    lab.set_mtu(LEFT, "right", 1600)
    assert arrived == [1, 0]


def test_a_link_is_shaped_to_its_capacity(lab):
    with lab.traffic.connect("alice", "far", 80) as connection:
        assert connection.echo(10_000)
    at_twice_the_capacity = lab.traffic.stream("alice", "far", 9, count=2000, interval=0.0005, size=958)
    assert 900 < at_twice_the_capacity.finish(patience=0.3).received < 1500


def test_a_tally_shows_an_outage(lab):
    steer(lab, 0)
    with lab.traffic.stream("alice", "bob", 9) as stream:
        stream.wait_until_flowing()
        lab.set_forwarding(BOX, on=False)
        stream.wait_until_sent(100)
        lab.set_forwarding(BOX, on=True)
        stream.wait_until_flowing()
        tally = stream.stop(patience=0.2)
    assert 90 <= tally.lost < tally.sent
    assert tally.outage == pytest.approx(tally.lost * 0.002)


def test_a_port_that_is_taken_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(LabError, match=f"cannot listen on port {port}"), Lab(SCENARIO, rest_port=port):
            pass


def test_the_custom_file_builds_abilene_under_mn(lab):
    # When it fails, mn ends processes all over the machine by name; a test must not.
    mn = "import mininet.clean, mininet.net, runpy, sys; mininet.clean.cleanup = sys.exit; "
    mn += "mininet.net.Mininet.inited = True; runpy.run_path(sys.argv.pop(1), None, '__main__')"
    custom = Path(__file__).parents[2] / "mininet_scripts/rinp_topo.py"
    arguments = [f"--custom={custom}", "--topo=rinp,abilene", "--controller=remote,port=6653", "--nolistenport"]
    with lab.fabric.entered():  # The lab's Open vSwitch stands in for the system's.
        done = subprocess.run(
            [sys.executable, "-c", mn, Path(sys.executable).with_name("mn"), *arguments],
            input="sh ovs-vsctl get bridge SNVAng datapath_id protocols; ip link show SNVAng-eth3\n",
            env={"PATH": os.environ["PATH"], "HOME": str(lab.directory), **lab.ovs.environment},
            capture_output=True,
            text=True,
            timeout=120,
        )
    assert "Starting 12 switches" in done.stderr
    assert '"000000000000000a"\n[OpenFlow13]' in done.stdout
    assert "mtu 1600 qdisc tbf" in done.stdout
    assert "completed in" in done.stderr
