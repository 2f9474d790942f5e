"""nginx on several hosts, behind one address."""

import select
import socket
import time
from contextlib import ExitStack

import pytest

from rinp.lab import Lab, wait_for
from rinp.model.scenario import Scenario
from tests.live import recipes
from tests.live.hosts import add_loopback_address
from tests.live.support import controller_paused, path, release_all, stops

pytestmark = pytest.mark.live

SERVICE, SERVICE_V6, HOSTS = "10.0.0.200", "fd00::200", ("near", "far")
BULK = {"many": "10.0.0.202", "echo": "fd00::203"}
(RECIPE,) = recipes.blocks("A service", "sh")
PROXY = """ip address replace fd00::200/128 dev lo nodad
cat >proxy.conf <<'END'
pid proxy.pid;
events {}
http {
  access_log off; proxy_http_version 1.1; proxy_set_header Connection "";
  upstream origin { server 10.0.0.2:8080; keepalive 1; }
  server { listen [::]:8006; location / { proxy_pass http://origin; } }
}
END
exec nginx -p . -c proxy.conf -e stderr -g 'daemon off;'
"""
ORIGIN = RECIPE.partition("\n")[2].replace("8000", "8080")


@pytest.fixture(scope="module")
def lab():
    described = recipes.scenario("A service")
    described["hosts"].append({"name": "origin", "at": "paris", "ip": "10.0.0.2"})
    described["functions"]["proxy"] = {"address": SERVICE_V6}
    described["functions"]["log"] = {"address": "10.0.0.201"}
    for host in described["compute"][1:]:
        host["capacity"] |= {"proxy": 40, "log": 40}
    for name, port, function in ("front", 8006, "proxy"), ("back", 8080, "firewall"):
        match, chain = {"protocol": "tcp", "dst_port": port}, [{"function": function, "work": 1}]
        described["classes"].append({"name": name, "match": match, "rate": 1, "chain": chain})
    described["classes"].append(
        {
            "name": "tell",
            "match": {"protocol": "udp", "dst_port": 8001},
            "rate": 1,
            "chain": [{"function": "log", "work": 1}],
        }
    )
    ask = described["classes"][0]
    for name, match in ("many", {"protocol": "tcp", "dst_port": 8002}), ("echo", {"protocol": "udp", "dst_port": 8003}):
        chain = [ask["chain"][0], {"function": name, "work": 1}]
        described["classes"].append(ask | {"name": name, "match": match, "chain": chain, "carry": "bulk"})
        described["functions"][name] = {"address": BULK[name]}
        for host in described["compute"][1:]:
            host["capacity"][name] = 40
    described["controller"] = {"admission": "fit", "idle_timeout": 60}
    with Lab(Scenario.model_validate(described)) as lab:
        yield lab


@pytest.fixture
def servers(lab):
    with ExitStack() as stack:
        processes = {host: stack.enter_context(recipes.running(lab, host, RECIPE)) for host in HOSTS}
        for host in HOSTS:
            wait_for(lambda host=host: lab.run(host, "ss", "-Hltn", "sport = 8000"), "nginx to listen")
        wait_for(lambda: faults(lab, "infer") == dict.fromkeys(HOSTS), "the service to be up")
        yield processes
        release_all(lab)


def faults(lab, function):
    service = next(each for each in lab.controller.get("topology")["services"] if each["function"] == function)
    return {host["name"]: host["fault"] for host in service["hosts"]}


class Client:
    def __init__(self, lab, host="client", address=SERVICE, port=8000):
        self.lab, self.socket = lab, lab.socket(host, socket.AF_INET6 if ":" in address else socket.AF_INET, 1)
        self.socket.settimeout(10)
        self.socket.connect((address, port))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def get(self):
        self.socket.sendall(b"GET / HTTP/1.1\r\nHost: test\r\n\r\n")
        answer = b""
        while b"hello" not in answer:
            answer += (more := self.socket.recv(4096))
            assert more, answer
        return answer.decode().split()[-1]

    def flows(self):
        return self.lab.controller.flows(src_port=self.socket.getsockname()[1])


def served(lab, host):
    log = lab.directory / host / "access.log"
    return len(log.read_text().splitlines())


def test_connections_fill_the_hosts_and_keep_them_through_a_silence(lab, servers):
    before, blocked = {host: served(lab, host) for host in HOSTS}, lab.counts("guard").functions["firewall"]
    with ExitStack() as stack:
        clients = [stack.enter_context(Client(lab)) for _ in range(6)]
        assert {client.get() for client in clients} == {"10.0.0.1"}
        flows = [client.flows()[0] for client in clients]
        hosts = [stops(flow)[-1] for flow in flows]
        assert set(hosts) == set(HOSTS)
        for flow in flows:
            assert stops(flow)[0] == "guard"
            assert path(flow) == ["paris", "lyon", "nice"][: 2 + (stops(flow)[-1] == "far")]
            assert flow["reply"]["path"] == path(flow)[::-1]
        assert lab.counts("guard").functions["firewall"] - blocked >= 6 * 5
        query = f"src=10.0.0.1&dst={SERVICE}&protocol=tcp&dst_port=8000&src_port={flows[-1]['match']['src_port']}"
        trace = lab.controller.get(f"trace?{query}")
        assert (trace["outcome"], trace["hops"][-1]["compute"]) == ("delivered", hosts[-1])
        recipes.verify(lab)

        recipes.let_flows_go_idle(lab)
        for client, host in reversed(list(zip(clients, hosts, strict=True))):
            assert client.get() == "10.0.0.1"
            assert stops(client.flows()[0])[-1] == host
    wanted = {host: before[host] + 2 * hosts.count(host) for host in HOSTS}
    wait_for(lambda: {host: served(lab, host) for host in HOSTS} == wanted, "nginx to log each request")
    assert SERVICE not in [host["ip"] for host in lab.controller.get("topology")["hosts"]]


def test_a_dead_process_gets_no_new_connections(lab, servers):
    with Client(lab) as client:
        dead = stops(client.flows()[0])[-1]
    release_all(lab)
    recipes.kill(servers[dead])
    began = time.monotonic()
    wait_for(lambda: faults(lab, "infer")[dead] == "TCP port 8000 is closed", "the check to fail", timeout=3)
    print(f"found after {time.monotonic() - began:.2f} s")
    for _ in range(3):
        with Client(lab) as client:
            assert client.get()
            assert stops(client.flows()[0])[-1] != dead
    assert any(f"infer is down on compute host {dead}" in text for text in lab.controller.get("status")["warnings"])
    with recipes.running(lab, dead, RECIPE):
        wait_for(lambda: not faults(lab, "infer")[dead], "the service to be back")


def test_datagrams_move_to_another_host_when_their_port_closes(lab):
    with ExitStack() as stack:
        sender, *sockets = (
            stack.enter_context(lab.socket(each, socket.AF_INET, socket.SOCK_DGRAM)) for each in ("client", *HOSTS)
        )
        for host, server in zip(HOSTS, sockets, strict=True):
            add_loopback_address(lab, host, "10.0.0.201")
            server.bind(("", 8001))
        wait_for(lambda: faults(lab, "log") == dict.fromkeys(HOSTS), "the service to be up")

        def receiver():
            sender.sendto(b"x" * 3000, ("10.0.0.201", 8001))
            return next((each for each in select.select(sockets, [], [], 0.1)[0] if len(each.recv(4096)) == 3000), None)

        sockets.remove(first := wait_for(receiver, "a datagram"))
        first.close()
        assert wait_for(receiver, "a datagram on the other host", 5) is sockets[0]


def test_a_tagged_client(lab, servers):
    with Client(lab, lab.on_vlan("client", 10, "10.0.10.1")) as client:
        assert client.get() == "10.0.10.1"
        assert client.flows()[0]["match"]["vlan"] == 10


def test_a_proxy_over_ipv6_opens_a_connection_that_has_a_class_of_its_own(lab):
    wait_for(lambda: faults(lab, "proxy")["near"] == f"it does not hold the address {SERVICE_V6}", "the check")
    with recipes.running(lab, "origin", ORIGIN), recipes.running(lab, "far", PROXY):
        wait_for(lambda: lab.run("origin", "ss", "-Hltn", "sport = 8080"), "nginx to listen")
        wait_for(lambda: not faults(lab, "proxy")["far"], "the proxy to be up")
        with Client(lab, address=SERVICE_V6, port=8006) as client:
            assert client.get() == "10.0.0.102"
            assert stops(client.flows()[0]) == ["far"]
        wait_for(lambda: not lab.controller.flows(dst_port=8006), "the flow to end with its connection", 2)
        (onward,) = lab.controller.flows(dst_port=8080)
        assert (onward["name"], onward["match"]["src"], stops(onward)) == ("back", "10.0.0.102", ["guard"])


def test_a_bulk_class_keeps_connections_on_their_hosts_with_no_flow_and_no_controller(lab):
    release_all(lab)
    recipe = RECIPE.replace(SERVICE, BULK["many"]).replace("8000", "8002")
    add_loopback_address(lab, "origin", "10.9.0.1")
    lab.run("origin", "sysctl", "-qw", "net.ipv4.conf.all.arp_ignore=1", "net.ipv4.conf.all.arp_announce=2")
    lab.run("origin", "ip", "route", "add", BULK["many"], "dev", "eth0", "src", "10.9.0.1")
    clients = {"client": "10.0.0.1", lab.on_vlan("client", 10, "10.0.10.1"): "10.0.10.1", "origin": "10.9.0.1"}

    def hosts():
        (pair,) = lab.controller.get("bulk?name=many&search=paris")["items"]
        return {route["stops"][-1]["compute"] for route in pair["routes"]}

    def ask(connections, host):
        before, passed = served(lab, host), lab.counts("guard").functions["firewall"]
        assert [each.get() for each in connections] == list(clients.values())
        wait_for(lambda: served(lab, host) == before + len(clients), f"{host} to log the requests")
        assert lab.counts("guard").functions["firewall"] - passed >= 2 * len(clients)

    with ExitStack() as stack:
        near, _ = (stack.enter_context(recipes.running(lab, host, recipe)) for host in HOSTS)
        wait_for(lambda: faults(lab, "many") == dict.fromkeys(HOSTS) and hosts() == {"near"}, "the service")

        def connect():
            return [stack.enter_context(Client(lab, host, BULK["many"], 8002)) for host in clients]

        ask(first := connect(), "near")
        assert not lab.controller.flows()
        recipes.verify(lab)
        trace = lab.controller.get(f"trace?src=10.0.0.1&dst={BULK['many']}&protocol=tcp&dst_port=8002")
        assert [hop["compute"] for hop in trace["hops"] if hop["compute"]] == ["guard", "near"]

        lab.controller.call("PUT", "drains/near")
        wait_for(lambda: hosts() == {"far"}, "new connections to avoid the host")
        recipes.verify(lab)
        ask(second := connect(), "far")
        ask(first, "near")
        lab.controller.call("DELETE", "drains/near")
        wait_for(lambda: hosts() == {"near"}, "the host to be used again")
        recipes.kill(near)
        wait_for(lambda: hosts() == {"far"}, "the dead process to be avoided", timeout=3)
        recipes.verify(lab)
        stack.enter_context(controller_paused(lab))
        ask(connect(), "far")
        ask(second, "far")


def test_fragments_of_a_bulk_class_reach_a_service_and_return(lab):
    add_loopback_address(lab, "far", BULK["echo"])
    with lab.socket("client", socket.AF_INET6, 2) as client, lab.socket("far", socket.AF_INET6, 2) as server:
        server.bind((BULK["echo"], 8003))
        wait_for(lambda: not faults(lab, "echo")["far"], "the service to be up")

        def echoed(size):
            client.sendto(b"x" * size, (BULK["echo"], 8003))
            for ready in select.select([server], [], [], 0.2)[0]:
                data, sender = ready.recvfrom(9000)
                server.sendto(data, sender)
            return any(len(each.recv(9000)) == size for each in select.select([client], [], [], 0.2)[0])

        for size in 4000, 100:
            wait_for(lambda size=size: echoed(size), f"an echo of {size} bytes")
