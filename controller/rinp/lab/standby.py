"""A lab with several controllers, and an etcd that they share."""

import time
from collections.abc import Mapping
from contextlib import suppress

from rinp.lab.controller import OPENFLOW_PORT, Controller
from rinp.lab.etcd import Etcd
from rinp.lab.network import Lab
from rinp.lab.relay import LOOPBACK, Relay
from rinp.lab.system import LabError, wait_for
from rinp.model.scenario import Scenario

_PATIENCE = 120.0


class StandbyLab(Lab):
    """Every switch connects to every controller. `controller` is the one that `wait_for_leader` last found."""

    def __init__(
        self, scenario: Scenario, controllers: int = 2, members: int = 1, environment: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(scenario, environment=environment, start_controller=False)
        self._sizes = controllers, members
        self.controllers: list[Controller] = []

    def role(self, controller: Controller) -> str | None:
        """None if it does not answer."""
        with suppress(LabError):
            return str(controller.request("GET", "/healthz").body["role"])
        return None

    def etcd_host(self, number: int) -> str:
        """Each controller reaches etcd at an address of its own, so that it can be cut off alone."""
        return f"127.0.1.{number + 1}"

    def wait_for_leader(self, but: Controller | None = None) -> Controller:
        """`but` is not asked, as it may be frozen."""
        asked = [each for each in self.controllers if each is not but]
        leaders = wait_for(lambda: [each for each in asked if self.role(each) == "leader"], "a leader", _PATIENCE)
        self.controller = leaders[0]
        return self.controller

    def wait_for_standbys(self) -> None:
        """Wait until every controller has every switch and the whole state."""

        def are_ready() -> bool:
            for each in self.controllers:
                each.pid  # noqa: B018 - raises if it has died, which waiting would not mend
            reply = self.wait_for_leader().request("GET", "status")
            listed = reply.body["controllers"] if reply.status == 200 else []
            ready = [each for each in listed if each["switches"] == len(self.scenario.switches) and not each["lag"]]
            return len(listed) == len(ready) == len(self.controllers)

        wait_for(are_ready, "the standbys", _PATIENCE)

    def new_flow_delay(self, source: str, target: str, port: int, since: float) -> float:
        """Seconds from `since`, on the monotonic clock, to the arrival of a flow that is started now."""
        with self.traffic.stream(source, target, port, interval=0.01) as stream:
            stream.wait_until_flowing(timeout=_PATIENCE)
            return time.monotonic() - since

    def _start(self) -> None:
        super()._start()
        count, members = self._sizes
        self.etcd = self._cleanup.enter_context(Etcd(self.directory, members, self.fabric))
        for number in range(count):
            directory, relay = self.directory / f"controller{number}", Relay(self.fabric, 0)
            self._cleanup.callback(relay.close)
            directory.mkdir()
            environment = {**self._variables, "RINP_STATE": self.etcd.url(host=self.etcd_host(number))}
            self.controllers.append(controller := Controller(self.fabric, directory, relay.port, environment))
            self._cleanup.callback(controller.kill)
            controller.openflow_port = OPENFLOW_PORT + number
            controller.configure(self.scenario)
            controller.start()
        for each in self.controllers:
            each.wait_until_listening(each.openflow_port)
        self._connect_to_all()
        self.wait_for_standbys()
        self.wait_until_ready()

    def _connect_to_all(self) -> None:
        command = ["ovs-vsctl"]
        for index, node in enumerate(self.topo.switch_nodes.values()):
            names = [f"@c{index}-{each.openflow_port}" for each in self.controllers]
            for name, each in zip(names, self.controllers, strict=True):
                settings = f'target="tcp:{LOOPBACK}:{each.openflow_port}"', "connection_mode=out-of-band"
                command += ["--", f"--id={name}", "create", "controller", *settings, "max_backoff=1000"]
            command += ["--", "set", "bridge", node, f"controller={','.join(names)}"]
        self.ovs.run(*command)
