"""What the parts of the controller share."""

import hmac
import os
from collections.abc import Callable

from rinp.control.base.journal import Journal
from rinp.control.state.config import Config
from rinp.control.state.store import Store
from rinp.control.switches.channel import Channel
from rinp.control.switches.installer import Installer
from rinp.model.scenario import Scenario
from rinp.pipeline.fabric import Fabric
from rinp.segments.labels import Kind, Labels, Subject

CORE, TREES = "core", "trees"
"""The owners of the entries that depend on the topology alone. The trees go in last."""


class Context:
    fabric: Fabric
    """The topology as it was last compiled."""

    def __init__(self, scenario: Scenario, store: Store, clock: Callable[[], float]) -> None:
        self.store, self.clock = store, clock
        self.uptime = 0.0
        """The time for deadlines. It stands still while the controller does, so that being busy times nothing out."""
        self.config = Config(scenario, store)
        self.journal = Journal(clock)
        self.installer = Installer(self.journal, lambda: self.uptime)
        self.labels = Labels(self._save_label)
        self.changes = 0
        """How often the topology has changed since it was compiled."""
        self._key = os.urandom(32)

    def restore(self) -> None:
        self.config.restore()
        for number, (kind, subject) in sorted(self.store.load("label").items()):
            self.labels.restore(int(number.split(":")[1]), kind, tuple(subject))

    def changed(self) -> None:
        self.changes += 1

    def channel(self, dpid: int) -> Channel | None:
        mirror = self.installer.mirrors.get(dpid)
        return mirror.channel if mirror else None

    def send_frame(self, dpid: int, port: int, frame: bytes) -> None:
        if channel := self.channel(dpid):
            channel.send_frame(frame, port)

    def dropped(self, reason: str) -> None:
        self.journal.emit("packet-dropped", f"dropped a packet: {reason}", reason=reason)

    def seal(self, purpose: bytes, data: bytes) -> bytes:
        """`data` with a signature that only this process can make."""
        return data + hmac.digest(self._key, purpose + b"\0" + data, "sha256")[:16]

    def unseal(self, purpose: bytes, sealed: bytes) -> bytes | None:
        return sealed[:-16] if hmac.compare_digest(sealed, self.seal(purpose, sealed[:-16])) else None

    def _save_label(self, number: int, kind: Kind, subject: Subject | None) -> None:
        self.store.put("label", f"{kind}:{number}", None if subject is None else [kind, subject])
