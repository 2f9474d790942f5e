"""What an operator does to the cables and switches of a `StockNetwork`. A cable's end goes by its interface's name."""

from rinp.lab.controller import OPENFLOW_TARGET
from rinp.lab.system import run


def ports(lab, switch):
    """The number of the port that each cable's end is in."""
    ends = lab.ovs.run("ovs-vsctl", "list-ports", switch).split()
    return {end: int(lab.ovs.run("ovs-vsctl", "get", "interface", end, "ofport")) for end in ends}


def end_of(lab, host):
    """The switch's end of a host's cable."""
    link = lab.net[host].intf().link
    return (link.intf2 if link.intf1.node.name == host else link.intf1).name


def add_cable(lab, one, other, port):
    ends = [f"{switch}-eth{port}" for switch in (one, other)]
    with lab.fabric.entered():
        run("ip", "link", "add", ends[0], "type", "veth", "peer", "name", ends[1])
    for switch, end in zip((one, other), ends, strict=True):
        _plug(lab, switch, {end: port})


def replug(lab, switch, new_ports):
    """Pull these ends out of wherever they are, and put them into these ports of `switch`."""
    _set_carrier(lab, new_ports, "down")
    lab.ovs.run("ovs-vsctl", *(word for end in new_ports for word in ("--", "del-port", end)))
    _plug(lab, switch, new_ports)


def replace_switch(lab, switch, new_ports):
    """Put an empty switch with the same dpid in its place."""
    _set_carrier(lab, new_ports, "down")
    lab.ovs.run("ovs-vsctl", "del-br", switch)
    options = lab.net[switch].bridgeOpts().split()
    controller = ["set-controller", switch, OPENFLOW_TARGET, "--", "set", "controller", switch, "max_backoff=1000"]
    lab.ovs.run("ovs-vsctl", "add-br", switch, "--", "set", "bridge", switch, *options, "--", *controller)
    _plug(lab, switch, new_ports)


def _plug(lab, switch, new_ports):
    orders = [f"-- add-port {switch} {end} -- set interface {end} ofport_request={n}" for end, n in new_ports.items()]
    lab.ovs.run("ovs-vsctl", *" ".join(orders).split())
    _set_carrier(lab, new_ports, "up")


def _set_carrier(lab, ends, state):
    with lab.fabric.entered():
        run("ip", "-batch", "-", stdin="".join(f"link set {end} {state}\n" for end in ends))
