"""An etcd of the lab's own, on loopback, which neither needs nor touches the system's."""

import os
import shutil
import socket
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext, suppress
from dataclasses import replace
from pathlib import Path

from rinp.etcd.address import Address
from rinp.etcd.gateway import EtcdError, Gateway, Json
from rinp.lab.namespaces import Namespace
from rinp.lab.relay import LOOPBACK
from rinp.lab.system import LabError, spawn, wait_for

_FIRST_PORT = 2379


class Etcd:
    """A context manager for a cluster with default settings but for `flags`. Members are numbered from 0.

    `environment` is that of its clients. With RINP_ETCD_CA, the flags must give it a certificate.
    """

    def __init__(
        self,
        directory: Path,
        members: int = 1,
        namespace: Namespace | None = None,
        flags: Sequence[str] = (),
        environment: Mapping[str, str] | None = None,
    ) -> None:
        if not shutil.which("etcd"):
            raise LabError("etcd is not installed; run: sudo apt-get install etcd-server")
        self._directory, self._namespace, self._flags = directory, namespace, flags
        self.environment = dict(environment or {})
        ports = list(range(_FIRST_PORT, _FIRST_PORT + 2 * members)) if namespace else _free_ports(2 * members)
        self.ports, self._peer_ports = ports[::2], ports[1::2]
        self.processes: dict[int, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> "Etcd":
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def url(self, prefix: str = "rinp", host: str = LOOPBACK) -> str:
        """For RINP_STATE. In a namespace, it answers at every loopback address."""
        return f"etcd://{','.join(f'{host}:{port}' for port in self.ports)}/{prefix}"

    def start(self) -> None:
        """Start the members that do not run, with the data that they have, and wait until all answer."""
        peers = [f"http://{LOOPBACK}:{port}" for port in self._peer_ports]
        cluster = ",".join(f"etcd{number}={url}" for number, url in enumerate(peers))
        # etcd takes its settings from variables too, and its own calls must not go to a proxy.
        environment = {"PATH": os.environ["PATH"], "ETCD_UNSUPPORTED_ARCH": _architecture()}
        for number in set(range(len(peers))) - self.processes.keys():
            own = f"{'https' if 'RINP_ETCD_CA' in self.environment else 'http'}://{LOOPBACK}:{self.ports[number]}"
            command = ["etcd", f"--name=etcd{number}", f"--data-dir={self._directory / f'etcd{number}'}"]
            command += [f"--listen-client-urls={own.replace(LOOPBACK, '0.0.0.0') if self._namespace else own}"]
            command += [f"--advertise-client-urls={own}", f"--initial-cluster={cluster}"]
            command += [f"--listen-peer-urls={peers[number]}", f"--initial-advertise-peer-urls={peers[number]}"]
            with self._inside():
                self.processes[number] = spawn([*command, *self._flags], self._directory / "etcd.log", environment)
        wait_for(lambda: all(self._status(number) for number in self.processes), "etcd to start", 60)

    def kill(self, members: Iterable[int] | None = None) -> None:
        for number in list(self.processes) if members is None else members:
            process = self.processes.pop(number)
            process.kill()
            process.wait()

    def leader(self) -> int:
        """The member that leads etcd itself."""

        def leaders() -> list[int]:
            states = {number: self._status(number) for number in self.processes}
            return [number for number, each in states.items() if each and each["leader"] == each["header"]["member_id"]]

        return wait_for(leaders, "etcd to elect a leader")[0]

    def call(self, path: str, request: Json, member: int | None = None) -> Json:
        """A request to the JSON gateway."""
        address = Address.parse(self.url(), self.environment)
        if member is not None:
            address = replace(address, endpoints=(address.endpoints[member],))
        with self._inside(), closing(Gateway(address)) as gateway:
            return gateway.call(path, request)

    def _status(self, member: int) -> Json | None:
        if self.processes[member].poll() is not None:
            raise LabError(f"etcd stopped:\n{(self._directory / 'etcd.log').read_text()[-2000:]}")
        with suppress(EtcdError):
            return self.call("maintenance/status", {}, member)
        return None

    def _inside(self) -> AbstractContextManager[None]:
        return self._namespace.entered() if self._namespace else nullcontext()


def _free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server((LOOPBACK, 0))).getsockname()[1] for _ in range(count)]


def _architecture() -> str:
    """etcd 3.4 runs on ARM only if it is told to."""
    return "arm64" if os.uname().machine == "aarch64" else ""
