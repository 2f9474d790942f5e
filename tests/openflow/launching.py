"""`ryu-manager` in a process of its own, on loopback."""

import json
import os
import socket
import subprocess
import sys
import urllib.request

from rinp.lab.system import spawn, wait_for

LOOPBACK = "127.0.0.1"
DEADLINE = 300
HELLO = b"\x04\x00\x00\x08"
"""How an OpenFlow 1.3 hello begins."""


class Manager:
    """A flag whose value is None is left out."""

    def __init__(self, folder, flags, environment, app="rinp.app", launcher="rinp.openflow.manager", wrapper=()):
        with socket.create_server((LOOPBACK, 0)) as one, socket.create_server((LOOPBACK, 0)) as other:
            ports = {"--ofp-tcp-listen-port": one.getsockname()[1], "--wsapi-port": other.getsockname()[1]}
        flags = {"--ofp-listen-host": LOOPBACK, **ports, **flags}
        self.port, self.rest_port = flags["--ofp-tcp-listen-port"], flags["--wsapi-port"]
        self._log = folder / "log"
        command = [*wrapper, sys.executable, "-m", launcher, app]
        command += [f"{flag}={value}" for flag, value in flags.items() if value is not None and flag != "--user-flags"]
        command += ["--user-flags", flags["--user-flags"]] if "--user-flags" in flags else []  # Ryu allows no "=".
        self.process = spawn(command, self._log, {**os.environ, "RINP_STATE": ":memory:", **environment})

    @property
    def log(self):
        return self._log.read_text()

    def wait_for(self, condition, what):
        def while_it_runs():
            assert self.process.poll() is None, self.log
            return condition()

        return wait_for(while_it_runs, what, DEADLINE)

    def wait_for_log(self, words):
        self.wait_for(lambda: words in self.log, repr(words))
        return self

    def started(self):
        return self.wait_for_log("OpenFlow listens on")

    def error(self):
        """The message that it must end with, with status 2."""
        wait_for(lambda: self.process.poll() is not None or "OpenFlow listens" in self.log, "it to end", DEADLINE)
        assert (self.process.poll(), "Traceback" in self.log) == (2, False), self.log
        return self.log.partition("error: ")[2].strip()

    def get(self, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{LOOPBACK}:{self.rest_port}{path}", timeout=DEADLINE) as response:
            return json.load(response)


def connect(port, host=LOOPBACK):
    return socket.create_connection((host, port), DEADLINE)


def certificate(name):
    """Write NAME.key and a self-signed NAME.pem."""
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"]
    command = ["openssl", "req", "-x509", *key, "-days", "1", "-subj", f"/CN={name}", "-out", f"{name}.pem"]
    subprocess.run(command, check=True, capture_output=True)
