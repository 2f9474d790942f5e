"""A lab inside the guest of scripts/check-kernel, whose controller runs outside."""

import json
import os
import urllib.request
from contextlib import contextmanager
from pathlib import Path
from urllib.error import HTTPError

from rinp.formats import load
from rinp.lab import Lab, LabError
from rinp.lab.controller import Controller, Reply
from rinp.lab.datapath import choose
from rinp.lab.system import run

CONTROLLER, GUEST, CABLE = "192.0.2.1", "192.0.2.2/24", "eth0"
PATIENCE = 90
"""Seconds to wait for anything."""


class Outside(Controller):
    pid = 0

    def request(self, method, path, body=None):
        headers = {"Content-Type": "application/json", "Authorization": f"Bearer {os.environ['RINP_TOKEN']}"}
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(f"http://{CONTROLLER}:8080/api/v1/{path}", data, headers, method=method)
        try:
            with self._namespace.entered(), urllib.request.urlopen(request, timeout=PATIENCE) as answer:
                return Reply(answer.status, json.loads(answer.read() or "null"))
        except HTTPError as error:
            return Reply(error.code, error.read().decode())
        except OSError as error:
            raise LabError(f"the controller did not answer {method} {path}: {error}") from error


def in_fabric(lab, script):
    with lab.fabric.entered():
        return run("sh", "-ec", script)


def trunks(lab):
    return [f"{arc.source}-eth{port}" for arc, port in lab.topo.link_ports.items()]


@contextmanager
def guest_lab(name, **options):
    """Its links are not shaped. Its hosts send TCP unsegmented, and the switches must cut it up as for a real card."""
    scenario, missing = load(Path(__file__).with_name(f"{name}.yaml")), []
    with Lab(scenario, datapath=choose("auto", missing.append), start_controller=False, **options) as lab:
        assert (lab.ovs.run("ovs-appctl", "dpctl/dump-dps").split(), missing) == (["system@ovs-system"], [])
        run("ip", "link", "set", CABLE, "netns", lab.fabric.path)
        in_fabric(lab, f"ip address add {GUEST} dev {CABLE}; ip link set {CABLE} up")
        with lab.fabric.entered():
            run("tc", "-batch", "-", stdin="".join(f"qdisc delete dev {trunk} root\n" for trunk in trunks(lab)))
        for host in scenario.hosts + scenario.compute:
            lab.run(host.name, "ethtool", "-K", "eth0", "tx", "on")
        lab.controller = Outside(lab.fabric, lab.directory, 0, {})
        lab.connect(*scenario.switches, target=f"tcp:{CONTROLLER}:6653")
        lab.wait_until_ready(3 * PATIENCE)
        yield lab


def counter(lab, host, name):
    """One of a host's TCP counters, which cover IPv4 and IPv6."""
    lines = lab.run(host, "cat", "/proc/net/snmp").splitlines()
    names, values = (line.split() for line in lines if line.startswith("Tcp:"))
    return int(values[names.index(name)])


def check_tcp(lab, connection, target="b", vlan=None):
    """TCP that the switches cannot segment still gets through, slowly: it resends one segment in seven."""
    source, target = (lab.on_vlan(host, vlan) if vlan else host for host in ("a", target))
    before = counter(lab, source, "RetransSegs")
    assert connection.echo(1_000_000)
    assert counter(lab, source, "RetransSegs") - before < 60
    assert counter(lab, target, "InCsumErrors") == 0


def warnings(lab):
    """Those about links."""
    return [text for text in lab.controller.get("status")["warnings"] if text.startswith("link ")]
