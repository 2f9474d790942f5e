"""Takes a packet through simulated switches' tables for the oracle, with none of rinp's own code."""

import struct
from copy import copy
from ipaddress import ip_address

IPV4, IPV6, MPLS, CONTROLLER, TAGGED = 0x0800, 0x86DD, 0x8847, 0xFFFFFFFD, 0x1000
PROTOCOLS = {"tcp": 6, "udp": 17}
FOR_FUNCTIONS = 0x0252
"""The start of the source MAC of a frame for a function. The other 32 bits are the tags of those that are asked for."""
GROUP_BIT = 1 << 40
MOST_HOPS = 80
REGISTERS = dict.fromkeys(["metadata", "ct_mark", *(f"reg{number}" for number in range(9))], 0)


class Walk:
    def __init__(self, sample):
        self.sample, self.at, self.outcome = sample, sample.at, None
        self.labels, self.passed, self.rules, self.looked_at = [], [], [], set()
        self.dscp, self.first_actions = None, ()
        """What it was delivered with; and the actions of a packet-out, in place of the first table."""
        self.reached, self.flooded = [], []
        """The ports where copies were delivered, each with its VLAN; and the switches that have copied it."""
        self.stored = {}
        """The pin that its connection has been given in each zone."""
        self.ended_at = None
        """The compute host that has kept it, as a service or to rewrite it."""
        src, dst = ip_address(sample.src), ip_address(sample.dst)
        is_hidden = sample.fragment == "later" and src.version == 6
        self.ends = {end: int(address) | (address.version == 6) << 128 for end, address in [("src", src), ("dst", dst)]}
        self.headers = {
            "eth_src": sample.from_mac,
            "eth_dst": sample.to_mac,
            "vlan_vid": sample.vlan and TAGGED | sample.vlan,
            "eth_type": IPV4 if src.version == 4 else IPV6,
            "ip_dscp": sample.dscp,
            "nw_ttl": 64,
            "ip_frag": {None: 0, "first": 1, "later": 3}[sample.fragment],
            "ip_proto": 44 if is_hidden else PROTOCOLS[sample.protocol],
            f"ipv{src.version}_src": int(src),
            f"ipv{src.version}_dst": int(dst),
            f"{sample.protocol}_src": 0 if sample.fragment else sample.src_port,
            f"{sample.protocol}_dst": 0 if sample.fragment else sample.dst_port,
        }

    def copy(self):
        other = copy(self)
        other.__dict__ = {name: copy(value) for name, value in vars(self).items()}
        return other

    def frame(self, datagram, serial):
        """As it is now. It ends in `serial`."""
        sample, headers, protocol = self.sample, self.headers, PROTOCOLS[self.sample.protocol]
        body = struct.pack("!HHH6xB7xI", sample.src_port, sample.dst_port, 24, 0x50, serial)
        ends = ip_address(sample.src).packed + ip_address(sample.dst).packed
        offset, has_more = 3 * (sample.fragment == "later"), sample.fragment == "first"
        if headers["eth_type"] == IPV4:
            fields = (
                0x45,
                headers["ip_dscp"] << 2,
                44,
                datagram % 2**16,
                has_more << 13 | offset,
                headers["nw_ttl"],
                protocol,
                0,
            )
            packet = struct.pack("!BBHHHBBH", *fields) + ends + body
        else:
            if sample.fragment:
                body, protocol = struct.pack("!BxHI", protocol, offset << 3 | has_more, datagram) + body, 44
            packet = (
                struct.pack("!IHBB", 6 << 28 | headers["ip_dscp"] << 22, len(body), protocol, headers["nw_ttl"])
                + ends
                + body
            )
        tag = struct.pack("!HH", 0x8100, headers["vlan_vid"] ^ TAGGED) if headers["vlan_vid"] else b""
        macs = headers["eth_dst"].to_bytes(6, "big") + headers["eth_src"].to_bytes(6, "big")
        return macs + tag + struct.pack("!H", headers["eth_type"]) + packet


class Forwarding:
    def __init__(self, network):
        self.network = network
        self.seen, self.tables, self.pins = {}, {}, {}

    def read(self, switch):
        """Take in a switch's entries. Returns the tables that have changed; the groups count as table None."""
        before, now = self.seen.get(switch.dpid, {}), switch.entries
        keys = [key for key, entry in now.items() if before.get(key) is not entry] + list(before.keys() - now.keys())
        self.seen[switch.dpid], changed = dict(now), {getattr(key, "table", None) for key in keys}
        fields = (field for key in keys for field in getattr(key, "match", ()))
        self.pins.setdefault(switch.dpid, set()).update(value for name, value, _ in fields if name == "ct_mark")
        for table in changed - {None}:
            rules = [entry for key, entry in now.items() if getattr(key, "table", None) == table]
            self.tables[switch.dpid, table] = sorted(rules, key=lambda rule: -rule.key.priority)
        return {(switch.dpid, table) for table in changed}

    def advance(self, walk):
        """Go on until the packet is delivered, dropped, in a function or at the controller."""
        network, walk.outcome, waiting = self.network, "dropped", [(walk.at, walk.headers, walk.labels)]
        for _ in range(MOST_HOPS if len(walk.rules) < 20 * MOST_HOPS else 0):
            if not waiting:
                break
            walk.at, walk.headers, walk.labels = waiting.pop()
            dpid = walk.at[0]
            for port, headers, labels in self.through_switch(walk):
                if port == CONTROLLER:
                    walk.outcome = "at the controller"
                elif not network.switches[dpid].ports.get(port):
                    continue
                elif (dpid, port) in network.cables:
                    waiting.append((network.cables[dpid, port], headers, labels))
                elif not labels:
                    self.arrive(walk, (dpid, port), headers)
        return walk.outcome

    def arrive(self, walk, end, headers):
        for box in self.network.boxes.values():
            if end in box.ends:
                return self.cross(walk, box, end, headers)
        name, machine = next(((n, m) for n, m in self.network.machines.items() if m.at == end), (None, None))
        if machine is None or (machine.forwards and machine.ip == walk.ends["src"]):
            return None
        if machine.ip == walk.ends["dst"] or not machine.forwards:
            walk.outcome = "delivered"
            walk.dscp = headers["ip_dscp"]
            walk.reached.append((end, headers["vlan_vid"] & 0xFFF))
        elif machine.alive and headers["eth_src"] >> 32 == FOR_FUNCTIONS and not headers["vlan_vid"]:
            capacity = next(host.capacity for host in self.network.scenario.compute if host.name == name)
            run = self.functions_run(capacity, headers["eth_src"])
            if (kept_by := self.kept_by(capacity, run, walk)) is not None:
                walk.passed += kept_by
                walk.outcome, walk.ended_at, walk.dscp = "delivered", machine, headers["ip_dscp"]
                walk.reached.append((end, walk.sample.vlan))
                return None
            walk.passed += run
            walk.at, walk.labels, walk.outcome = end, [], "in a function"
            walk.headers = headers | {"eth_src": machine.mac, "eth_dst": 0, "nw_ttl": headers["nw_ttl"] - 1}
        return None

    def cross(self, walk, box, end, headers):
        """A bridge changes nothing. Only frames for a function may reach it."""
        assert (headers["eth_src"] >> 32, headers["vlan_vid"]) == (FOR_FUNCTIONS, 0), f"{walk.sample} enters a box"
        if box.passes(end, headers["eth_src"], headers["eth_dst"]):
            walk.passed += self.functions_run(box.capacity, headers["eth_src"])
            dpid, port = box.other(end)
            if self.network.switches[dpid].ports[port]:
                walk.at, walk.labels, walk.headers, walk.outcome = (dpid, port), [], dict(headers), "in a function"

    def kept_by(self, capacity, run, walk):
        """None if the host returns the packet. Otherwise, its program gets the packet before any other function."""
        for each, function in self.network.scenario.functions.items():
            is_held = function.address == walk.sample.dst and (not isinstance(capacity, dict) or each in capacity)
            if is_held or (function.rewrites and each in run):
                return [each] * (each in run)
        return None

    def functions_run(self, capacity, mac):
        """A host runs a visit's functions in its own order, so they count as passed in any."""
        asked = [name for name, function in self.network.scenario.functions.items() if mac >> function.tag & 1]
        run = [name for name in asked if not isinstance(capacity, dict) or name in capacity]
        return run * len(run)

    def through_switch(self, walk):
        """The port, the headers and the labels of each copy that leaves."""
        exits = []
        walk.headers.update(REGISTERS, in_port=walk.at[1])
        actions, walk.first_actions = walk.first_actions or [("resubmit", 0)], ()
        self.act(walk.at[0], actions, walk, exits)
        return exits

    def through_tables(self, table, walk, exits):
        dpid = walk.at[0]
        while table is not None:
            walk.looked_at.add((dpid, table))
            if (rule := self.look_up(dpid, table, walk)) is None:
                return
            walk.rules.append((dpid, rule))
            self.act(dpid, rule.actions, walk, exits)
            table = rule.goto
            if table is not None:  # What the controller gets of a frame that goes on is only a copy.
                exits[:] = [each for each in exits if each[0] != CONTROLLER]

    def look_up(self, dpid, table, walk):
        """Where rules of one priority both match, a switch may take either, and so does this."""
        headers, best = walk.headers, None
        if walk.labels:
            (label, traffic_class), is_last = walk.labels[-1], len(walk.labels) == 1
            headers = headers | {"eth_type": MPLS, "mpls_label": label, "mpls_tc": traffic_class, "mpls_bos": is_last}
        for rule in self.tables.get((dpid, table), ()):
            if best and (rule.key.priority < best.key.priority or walk.sample.bucket % 2):
                break
            for name, value, mask in rule.key.match:
                if name not in headers or headers[name] & mask != value:
                    break
            else:
                best = rule
        return best

    def act(self, dpid, actions, walk, exits):
        headers, labels = walk.headers, walk.labels
        for verb, value in actions:
            match verb:
                case "output" if value != headers["in_port"]:
                    exits.append((value, dict(headers), list(labels)))
                case "group":
                    walk.looked_at.add((dpid, None))
                    group, is_up = self.seen[dpid].get((value, "group")), self.network.switches[dpid].ports.get
                    live = [bucket for watched, bucket in (group.buckets if group else ()) if is_up(watched)]
                    self.act(dpid, live[0] if live else (), walk, exits)
                case "share":
                    continue
                case "resubmit":
                    self.through_tables(value & 255, walk, exits)
                case "pin":
                    walk.stored[value >> 32] = value % 2**32
                case "track":
                    headers["ct_mark"] = walk.stored.get(value >> 8) or self.pin_of(dpid, walk)
                    self.through_tables(value & 255, walk, exits)
                case "push":
                    labels.append((value, labels[-1][1] if labels else headers["ip_dscp"] & 7))
                case "swap":
                    labels[-1] = value, labels[-1][1]
                case "mpls_tc" | "write_payload":
                    labels[-1] = labels[-1][0], value if verb == "mpls_tc" else headers["reg3"]
                case "pop":
                    labels.pop()
                    assert value == (MPLS if labels else headers["eth_type"]), "a pop names the wrong ethertype"
                case _:
                    headers.update(self.changes(verb, value, walk))

    def pin_of(self, dpid, walk):
        """Its connection may be new, or have any pin that the switch has ever had rules for."""
        pins = [0, *sorted(self.pins.get(dpid, ()))]
        return pins[walk.sample.bucket // 3 % len(pins)] if walk.sample.bucket % 3 == 1 else 0

    def changes(self, verb, value, walk):
        headers = walk.headers
        match verb:
            case "hash":
                return {"reg0": walk.sample.bucket}
            case "read_label":
                return {"reg2": walk.labels[-1][0]}
            case "read_egress":
                return {"reg2": headers["eth_dst"] >> 16 & 0xFFFF}
            case "read_ttl":
                return {"reg8": headers["nw_ttl"]}
            case "save_dscp":
                return {"nw_ttl": headers["nw_ttl"] & 0x81 | headers["ip_dscp"] << 1}
            case "restore_dscp":
                return {"ip_dscp": headers["nw_ttl"] >> 1 & 63}
            case "check_size":
                return {"reg4": 0}
            case "flag_source":
                walk.flooded += [walk.at[0]] * (not value)
                return {"eth_src": headers["eth_src"] & ~GROUP_BIT | GROUP_BIT * value}
            case "store_tag":
                return {"eth_src": headers["eth_src"] & ~0xFFFF | headers["vlan_vid"]}
            case "restore_tag":
                return {"vlan_vid": headers["eth_src"] & 0x1FFF}
            case "pop_vlan":
                return {"vlan_vid": 0}
        return {verb: value}
