"""A Ryu app in a process of its own, with the load generator connected to it."""

import json
import os
import random
import socket
import sys
import tempfile
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from rinp import formats
from rinp.evaluation.bench.controller_load import PORT, Load
from rinp.evaluation.bench.measure import BenchError
from rinp.lab.completion import complete
from rinp.lab.system import spawn, wait_for
from rinp.model.scenario import Scenario
from rinp.pipeline.rules import Table

_OF_THE_USER = ("RINP_TOKEN", "RINP_READ_TOKEN", "RINP_TLS_", "RINP_ETCD_", "RINP_ADVERTISE_URL")


def scenario_on(topology: str, compute: int, **settings: object) -> Scenario:
    """A TopoHub network with a host on every switch, and a class whose flows all fit."""
    network = formats.load(topology, default_capacity=1000, warn=lambda _: None)
    places = random.Random(0).sample(sorted(network.switches), compute)
    chain = [{"function": "process", "work": 0.01}]
    data = {
        "version": 1,
        "switches": list(network.switches),
        "links": [{"from": link.source, "to": link.target, "capacity": 1000} for link in network.links],
        "compute": [{"name": f"edge{index}", "at": at, "capacity": 1000} for index, at in enumerate(places)],
        "classes": [{"name": "load", "match": {"protocol": "udp", "dst_port": PORT}, "rate": 0.01, "chain": chain}],
        "controller": {"replan_interval": 0, "packet_in_rate": 1_000_000, **settings},
    }
    return complete(Scenario.model_validate(data))


@dataclass(frozen=True)
class Rig:
    load: Load
    pid: int
    rest_port: int
    config: Path
    app: str = "rinp.app"

    def memory(self, field: str = "VmRSS") -> float:
        """Megabytes that the process holds, or with VmHWM has held at most."""
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6

    def is_solving(self) -> bool:
        return bool(Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text())

    def knows_an_mtu(self) -> bool:
        return any(link["mtu"] for link in json.loads(self.request("GET", "/api/v1/topology"))["links"])

    def request(self, method: str, path: str) -> bytes:
        request = urllib.request.Request(f"http://127.0.0.1:{self.rest_port}{path}", method=method)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as response:
            return bytes(response.read())


def _free_ports() -> tuple[int, int]:
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return one.getsockname()[1], other.getsockname()[1]


@contextmanager
def running(app: str, scenario: Scenario, state: str | None = None, meanwhile: Load | None = None) -> Iterator[Rig]:
    """Both apps log warnings only, so that neither pays for a line for each packet.

    `meanwhile` is served while the app starts.
    """
    openflow, rest = _free_ports()
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rinp-bench-")))
        config, log = directory / "scenario.yaml", directory / "log"
        config.write_text(formats.dump(scenario))
        environment = {name: value for name, value in os.environ.items() if not name.startswith(_OF_THE_USER)}
        environment |= {"RINP_CONFIG": str(config), "RINP_STATE": state or str(directory / "state.db")}
        flags = ["--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", str(openflow), "--wsapi-port", str(rest)]
        command = [sys.executable, "-m", "rinp.openflow.manager", app, *flags, "--default-log-level", "30"]
        process = stack.enter_context(spawn(command, log, environment))
        stack.callback(process.kill)

        def listens() -> bool:
            if process.poll() is not None:
                raise BenchError(f"{app} did not start:\n{log.read_text()[-2000:]}")
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", openflow)) == 0

        if meanwhile:
            meanwhile.serve(listens, f"{app} to listen")
        wait_for(listens, f"{app} to listen", timeout=120)
        load = stack.enter_context(closing(Load(scenario, openflow, awaits_barriers=app == "rinp.app")))
        yield Rig(load, process.pid, rest, config, app)


@contextmanager
def running_rinp(scenario: Scenario, state: str | None = None) -> Iterator[Rig]:
    """The controller, once it has found every switch, link and host."""
    with running("rinp.app", scenario, state) as rig:
        machines, switches = len(scenario.hosts) + len(scenario.compute), len(scenario.switches)
        rig.load.serve(lambda: rig.load.count(Table.DELIVER) == 3 * machines, "the hosts to be found")
        rig.load.serve(lambda: rig.load.count(Table.TREES) >= switches**2, "the links to be found")
        # The first MTU that is measured changes the rules of every flow.
        rig.load.serve(rig.knows_an_mtu, "a link to be measured", interval=1 + switches / 100)
        rig.load.settle(quiet=2 + switches / 100)
        yield rig
