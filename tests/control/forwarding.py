"""Takes a packet through simulated switches' tables for the oracle, with none of rinp's own code."""

from copy import copy
from ipaddress import IPv4Address

IPV4, MPLS, CONTROLLER = 0x0800, 0x8847, 0xFFFFFFFD
PROTOCOLS = {"tcp": 6, "udp": 17}
FOR_FUNCTIONS = 0x0252
"""The start of the source MAC of a frame for a function. The other 32 bits are the tags of those that are asked for."""
MOST_HOPS = 80


class Walk:
    def __init__(self, sample):
        self.sample, self.at, self.outcome = sample, sample.at, None
        self.labels, self.passed, self.rules, self.looked_at = [], [], [], set()
        self.headers = {
            "eth_src": 0,
            "eth_type": IPV4,
            "ip_dscp": sample.dscp,
            "ip_proto": PROTOCOLS[sample.protocol],
            "ipv4_src": int(IPv4Address(sample.src)),
            "ipv4_dst": int(IPv4Address(sample.dst)),
            f"{sample.protocol}_src": 0 if sample.fragment else sample.src_port,
            f"{sample.protocol}_dst": 0 if sample.fragment else sample.dst_port,
        }

    def copy(self):
        other = copy(self)
        other.__dict__ = {name: copy(value) for name, value in vars(self).items()}
        return other


class Forwarding:
    def __init__(self, network):
        self.network = network
        self.seen, self.tables = {}, {}

    def read(self, switch):
        """Take in a switch's entries. Returns the tables that have changed; the groups count as table None."""
        before, now = self.seen.get(switch.dpid, {}), switch.entries
        keys = [key for key, entry in now.items() if before.get(key) is not entry] + list(before.keys() - now.keys())
        self.seen[switch.dpid], changed = dict(now), {getattr(key, "table", None) for key in keys}
        for table in changed - {None}:
            rules = [entry for key, entry in now.items() if getattr(key, "table", None) == table]
            self.tables[switch.dpid, table] = sorted(rules, key=lambda rule: -rule.key.priority)
        return {(switch.dpid, table) for table in changed}

    def advance(self, walk):
        """Go on until the packet is delivered, dropped or in a function."""
        network, walk.outcome = self.network, "dropped"
        for _ in range(MOST_HOPS if len(walk.rules) < 10 * MOST_HOPS else 0):
            leaving = walk.at[0], self.through_switch(walk)
            if not network.switches[leaving[0]].ports.get(leaving[1]):
                break
            if leaving in network.cables:
                walk.at = network.cables[leaving]
                continue
            name, machine = next(((n, m) for n, m in network.machines.items() if m.at == leaving), (None, None))
            if machine is None or walk.labels or machine.ip == walk.headers["ipv4_src"]:
                break
            if machine.ip == walk.headers["ipv4_dst"] or not machine.forwards:
                walk.outcome = "delivered"
            elif machine.alive and walk.headers["eth_src"] >> 32 == FOR_FUNCTIONS:
                walk.passed += self.functions_run(name, walk.headers["eth_src"])
                walk.at, walk.headers["eth_src"], walk.outcome = leaving, 0, "in a function"
            break
        return walk.outcome

    def functions_run(self, name, mac):
        """A host runs a visit's functions in its own order, so they count as passed in any."""
        scenario = self.network.scenario
        capacity = next(host.capacity for host in scenario.compute if host.name == name)
        asked = [name for name, function in scenario.functions.items() if mac >> function.tag & 1]
        run = [name for name in asked if not isinstance(capacity, dict) or name in capacity]
        return run * len(run)

    def through_switch(self, walk):
        """The port that the packet leaves by, or None."""
        dpid, table, port = walk.at[0], 0, None
        walk.headers.update(in_port=walk.at[1], metadata=0, reg0=0, reg1=0)
        while table is not None:
            walk.looked_at.add((dpid, table))
            if (rule := self.look_up(dpid, table, walk)) is None:
                return None
            walk.rules.append((dpid, rule))
            port, table = self.act(dpid, rule.actions, walk) or port, rule.goto
        return None if port in (CONTROLLER, walk.headers["in_port"]) else port

    def look_up(self, dpid, table, walk):
        """Where rules of one priority both match, a switch may take either, and so does this."""
        headers, best = walk.headers, None
        if walk.labels:
            top = {"mpls_label": walk.labels[-1], "mpls_bos": int(len(walk.labels) == 1)}
            headers = {"in_port": headers["in_port"], "eth_type": MPLS, **top}
        for rule in self.tables.get((dpid, table), ()):
            if best and (rule.key.priority < best.key.priority or walk.sample.bucket % 2):
                break
            for name, value, mask in rule.key.match:
                if name not in headers or headers[name] & mask != value:
                    break
            else:
                best = rule
        return best

    def act(self, dpid, actions, walk):
        port = None
        for verb, value in actions:
            if verb == "output":
                port = value
            elif verb == "group":
                walk.looked_at.add((dpid, None))
                group, is_up = self.seen[dpid].get((value, "group")), self.network.switches[dpid].ports.get
                live = [bucket for watched, bucket in (group.buckets if group else ()) if is_up(watched)]
                port = self.act(dpid, live[0], walk) if live else None
            elif verb in ("push", "swap", "pop"):
                walk.labels[len(walk.labels) - (verb != "push") :] = [] if verb == "pop" else [value]
            elif verb == "hash":
                walk.headers["reg0"] = walk.sample.bucket
            else:
                walk.headers[verb] = value
        return port
