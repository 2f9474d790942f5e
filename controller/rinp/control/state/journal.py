"""What happens in the controller, for the log and for whoever listens."""

import logging
from collections.abc import Callable
from typing import Any, NamedTuple

_log = logging.getLogger("rinp")

LEVELS = {
    "switch-up": logging.INFO,
    "switch-away": logging.WARNING,
    "switch-down": logging.WARNING,
    "switch-duplicate": logging.WARNING,
    "switch-error": logging.WARNING,
    "link-up": logging.INFO,
    "link-down": logging.WARNING,
    "link-damped": logging.WARNING,
    "link-mtu": logging.INFO,
    "flow-partial": logging.WARNING,
    "compute-up": logging.INFO,
    "compute-down": logging.WARNING,
    "compute-suspect": logging.WARNING,
    "service-down": logging.WARNING,
    "service-up": logging.INFO,
    "compute-load": logging.INFO,
    "load-unknown": logging.WARNING,
    "host-found": logging.DEBUG,
    "host-damped": logging.WARNING,
    "claim-ignored": logging.WARNING,
    "packet-dropped": logging.DEBUG,
    "flow-admitted": logging.DEBUG,
    "flow-active": logging.DEBUG,
    "flow-refused": logging.DEBUG,
    "flow-moved": logging.DEBUG,
    "flow-excess": logging.INFO,
    "flow-failed": logging.WARNING,
    "flow-bypassed": logging.WARNING,
    "flow-ended": logging.DEBUG,
    "policy-error": logging.ERROR,
    "drift": logging.WARNING,
    "plan": logging.DEBUG,
    "plan-applied": logging.INFO,
    "plan-failed": logging.WARNING,
    "provisioning": logging.DEBUG,
    "provisioning-failed": logging.WARNING,
    "drain": logging.INFO,
    "undrain": logging.INFO,
    "config": logging.INFO,
    "config-refused": logging.ERROR,
    "store-error": logging.ERROR,
}
"""Every kind of event, and how loudly it is logged."""

_WARNINGS_A_MINUTE = 20


class Event(NamedTuple):
    kind: str
    time: float
    message: str
    data: dict[str, Any]
    """Plain JSON values."""


class Journal:
    """Listeners get every event and must not block. The log gets a bounded number of warnings of each kind."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self.listeners: list[Callable[[Event], None]] = []
        self._warned: dict[str, tuple[int, int]] = {}

    def emit(self, kind: str, message: str, /, **data: Any) -> None:
        event = Event(kind, self._clock(), message, data)
        if _log.isEnabledFor(LEVELS[kind]):
            self._write(event)
        for listener in self.listeners:
            listener(event)

    def dropped(self, reason: str) -> None:
        self.emit("packet-dropped", f"dropped a packet: {reason}", reason=reason)

    def _write(self, event: Event) -> None:
        level, more = LEVELS[event.kind], ""
        if level >= logging.WARNING:
            minute, count = self._warned.get(event.kind, (0, 0))
            count = count + 1 if minute == int(event.time // 60) else 1
            self._warned[event.kind] = int(event.time // 60), count
            if count > _WARNINGS_A_MINUTE:
                return
            more = " (no more of these are logged this minute)" * (count == _WARNINGS_A_MINUTE)
        line = "".join(letter if letter.isprintable() else " " for letter in event.message)
        _log.log(level, "%s%s", line, more)
