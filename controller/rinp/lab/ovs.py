"""An Open vSwitch of the lab's own, which neither needs nor touches the system's."""

import os
import subprocess
from pathlib import Path
from typing import Literal

from rinp.lab.system import run, spawn, wait_for

Datapath = Literal["user", "kernel"]


class OpenVSwitch:
    """A database and a switch daemon with all their files in one directory."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._daemons: list[subprocess.Popen[bytes]] = []
        self.environment = dict.fromkeys(["OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR"], str(directory))
        """What points `ovs-vsctl`, `ovs-ofctl` and `ovs-appctl` at this instance."""

    def start(self, datapath: Datapath) -> None:
        """Start the daemons in the network namespace of the calling thread."""
        database, socket = str(self._directory / "conf.db"), self._directory / "db.sock"
        self.run("ovsdb-tool", "create", database)
        self._spawn("ovsdb-server", database, f"--remote=punix:{socket}")
        wait_for(socket.exists, "ovsdb-server to start")
        self.run("ovs-vsctl", "--no-wait", "--retry", "--timeout=15", "init")
        self._spawn("ovs-vswitchd", *(["--disable-system"] if datapath == "user" else []))

    def run(self, *command: str, stdin: str = "") -> str:
        """The output of one of Open vSwitch's programs."""
        return run(*command, stdin=stdin, env=os.environ | self.environment)

    def ofctl(self, *arguments: str, stdin: str = "") -> str:
        return self.run("ovs-ofctl", "-O", "OpenFlow13", *arguments, stdin=stdin)

    @property
    def is_running(self) -> bool:
        return all(daemon.poll() is None for daemon in self._daemons)

    def stop(self) -> None:
        for daemon in self._daemons:
            daemon.kill()
            daemon.wait()

    def _spawn(self, program: str, *arguments: str) -> None:
        # The daemon forwards every packet, so a busy machine must not keep it waiting.
        command = ["nice", "-n", "-15", program, *arguments, "--pidfile", "-vsyslog:off"]
        self._daemons.append(spawn(command, self._directory / f"{program}.log", os.environ | self.environment))
