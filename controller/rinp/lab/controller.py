"""The lab's controller: the real app in a process of its own, and a client of its REST API."""

import http.client
import json
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlencode

from rinp.formats import dump
from rinp.lab.namespaces import Namespace
from rinp.lab.relay import LOOPBACK
from rinp.lab.system import LabError, spawn, wait_for
from rinp.model.scenario import Scenario

OPENFLOW_PORT = 6653
"""Inside the lab's own namespace, so every lab can have it."""
OPENFLOW_TARGET = f"tcp:{LOOPBACK}:{OPENFLOW_PORT}"


class Reply(NamedTuple):
    status: int
    body: Any
    """Parsed if it is JSON, else text."""


class Controller:
    """Runs beside the switches. Its scenario, store and log are files in the lab's directory."""

    def __init__(self, namespace: Namespace, directory: Path, port: int, environment: Mapping[str, str]) -> None:
        self.url = f"http://{LOOPBACK}:{port}"
        self.config = directory / "scenario.json"
        self.state = directory / "state.sqlite"
        self.log = directory / "controller.log"
        self.environment = {**os.environ, "RINP_CONFIG": str(self.config), "RINP_STATE": str(self.state), **environment}
        self.openflow_port = OPENFLOW_PORT
        self._namespace, self._port = namespace, port
        self._process: subprocess.Popen[bytes] | None = None

    def configure(self, scenario: Scenario) -> None:
        """Write the scenario that the next start or reload reads."""
        self.config.write_text(dump(scenario, as_json=True), encoding="utf-8")

    def start(self, flags: Sequence[str] = ()) -> None:
        """Start `ryu-manager rinp.app`, with these flags added."""
        command = [sys.executable, "-m", "rinp.openflow.manager", "rinp.app"]
        command += ["--ofp-listen-host", LOOPBACK, "--ofp-tcp-listen-port", str(self.openflow_port)]
        command += ["--wsapi-host", LOOPBACK, "--wsapi-port", str(self._port), *flags]
        with self._namespace.entered():
            self._process = spawn(command, self.log, self.environment)

    def wait_until_listening(self, port: int) -> None:
        def listens() -> bool:
            pid = self.pid
            with suppress(OSError):  # It has just ended, and the next round will say why.
                return f":{port:04X} 00000000:0000 0A" in Path(f"/proc/{pid}/net/tcp").read_text()
            return False

        wait_for(listens, f"the controller to listen on port {port}", 120)

    @property
    def pid(self) -> int:
        """Raises LabError, with the end of the log, if the controller is not running."""
        if self._process is None:
            raise LabError("the controller is not running")
        if (status := self._process.poll()) is not None:
            tail = "\n".join(self.log.read_text(errors="replace").splitlines()[-20:])
            raise LabError(f"the controller stopped with status {status}:\n{tail}")
        return self._process.pid

    def reload(self) -> None:
        os.kill(self.pid, signal.SIGHUP)

    def kill(self) -> None:
        """End it with SIGKILL, as a crash would."""
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def request(self, method: str, path: str, body: Any = None) -> Reply:
        """Call the REST API. A path with no leading slash is below /api/v1/."""
        headers = {} if method == "GET" else {"Content-Type": "application/json"}
        if token := self.environment.get("RINP_TOKEN"):
            headers["Authorization"] = f"Bearer {token}"
        path = path if path.startswith("/") else f"/api/v1/{path}"
        try:
            with closing(http.client.HTTPConnection(LOOPBACK, self._port, timeout=60)) as connection:
                connection.request(method, path, None if body is None else json.dumps(body), headers)
                response = connection.getresponse()
                text = response.read().decode()
        except (OSError, http.client.HTTPException) as error:
            raise LabError(f"the controller (process {self.pid}) did not answer {method} {path}: {error}") from error
        is_json = text and "json" in response.getheader("Content-Type", "")
        return Reply(response.status, json.loads(text) if is_json else text)

    def call(self, method: str, path: str, body: Any = None) -> Any:
        """The body of a request that must succeed."""
        reply = self.request(method, path, body)
        if reply.status >= 300:
            raise LabError(f"{method} {path} gave {reply.status}: {reply.body}")
        return reply.body

    def get(self, path: str) -> Any:
        return self.call("GET", path)

    def flows(self, **filters: object) -> list[dict[str, Any]]:
        """The first thousand flows that pass these filters of the REST API."""
        return list(self.get("flows?" + urlencode({"limit": 1000, **filters}))["items"])
