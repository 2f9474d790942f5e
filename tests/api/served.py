"""The real server on a loopback port, in front of a real Controller on the simulated network."""

import json
import queue
import threading
import time
from concurrent.futures import Future
from contextlib import closing
from http.client import HTTPConnection
from typing import Any, NamedTuple

import eventlet

from rinp.api import server
from rinp.api.metrics import LoopTiming
from rinp.control.service.service import Service
from rinp.control.state.store import IN_MEMORY
from rinp.runtime.loop import Loop
from rinp.runtime.waiting import GreenWaiting
from tests.control.network import STEP, Network

FIREWALL = [{"function": "firewall", "work": 2}]


def request_for(dst_port=9000, **changes):
    """A reservation from alice to carol on the ring."""
    match = {"protocol": "udp", "src": "10.0.0.1", "dst": "10.0.0.3", "dst_port": dst_port}
    return {"match": match, "rate": 4, "duration": 600, "chain": FIREWALL} | changes


def until(check, seconds=10):
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.01)
    return result


class Reply(NamedTuple):
    status: int
    body: Any
    headers: Any


class Served:
    """The network and the server share a thread with an event loop of its own, which `do` gets into."""

    def __init__(self, scenario, state=IN_MEMORY, host="127.0.0.1", port=0, pace=0.01, **environment):
        self._chores, self._running, self._pace = queue.SimpleQueue(), True, pace
        self.token = environment.get("RINP_TOKEN")
        started = Future()
        self._thread = threading.Thread(
            target=self._run, args=[started, scenario, state, host, port, environment], daemon=True
        )
        self._thread.start()
        self.url = started.result()
        self.port = int(self.url.rpartition(":")[2])

    def _run(self, started, scenario, state, host, port, environment):
        try:
            self.network = network = Network(scenario, state)
            self.controller, self.loop = network.controller, Loop(network.controller)
            self.service = Service(self.controller, GreenWaiting())
            timing = LoopTiming(self.loop.lag_listeners, lambda: self.loop.longest_stall)
            serving = server.start(self.service, timing, host, port, "simulated", environment)
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result(serving.url)
        next_step = 0.0
        while self._running:
            while not self._chores.empty():
                chore, done = self._chores.get()
                try:
                    done.set_result(chore(network))
                except Exception as error:
                    done.set_exception(error)
            if time.monotonic() >= next_step:
                network.run(STEP)
                next_step = time.monotonic() + self._pace
            network.exchange()
            eventlet.sleep(0.002)
        network.kill()
        serving.thread.kill()
        eventlet.sleep(0.01)

    def do(self, chore):
        """Call `chore` with the network, between two events."""
        done = Future()
        self._chores.put((chore, done))
        return done.result(60)

    def close(self):
        self._running = False
        self._thread.join()

    def connection(self):
        return closing(HTTPConnection("127.0.0.1", self.port, timeout=60))

    def request(self, method, path, body=None, headers=None):
        """A body that is not bytes or an iterator of them is sent as JSON. A header that is None is left out."""
        sent = {"Authorization": self.token and f"Bearer {self.token}"}
        if body is not None:
            sent["Content-Type"] = "application/json"
            body = json.dumps(body) if isinstance(body, dict | list) else body
        sent = {name: value for name, value in (sent | (headers or {})).items() if value is not None}
        with self.connection() as connection:
            connection.request(method, path if path.startswith("/") else f"/api/v1/{path}", body, sent)
            response = connection.getresponse()
            text = response.read().decode()
        is_json = text and "json" in response.getheader("Content-Type", "")
        return Reply(response.status, json.loads(text) if is_json else text, response.headers)

    def call(self, method, path, body=None):
        reply = self.request(method, path, body)
        assert reply.status < 300, reply.body
        return reply.body

    def get(self, path):
        return self.call("GET", path)

    def reserve(self, dst_port=9000, **changes):
        return self.call("POST", "flows", request_for(dst_port, **changes))

    def problem(self, method, path, body=None, headers=None):
        """The status and the cause of a request that must fail."""
        reply = self.request(method, path, body, headers)
        assert reply.headers["Content-Type"] == "application/problem+json"
        assert reply.body["status"] == reply.status
        return reply.status, reply.body["detail"]

    def reserved(self):
        """All that is reserved, by link and compute host."""
        topology = self.get("topology")
        links = {link["from"] + link["to"]: link["reserved"] for link in topology["links"]}
        hosts = {host["name"]: host["reserved"] for host in topology["compute"]}
        return {name: amount for name, amount in (links | hosts).items() if amount}
