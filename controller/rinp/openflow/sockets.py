"""A switch's TCP socket, made cheap for the framework to use.

The framework reads each message with two system calls, and writes through a queue and another green thread. Each wait
registers with the event loop anew. Together these would take a quarter of a flow's set-up.
"""

import socket
from typing import Any

import eventlet
from eventlet import hubs

_MOST_READ = 1 << 16


class SwitchSocket:
    """Stands in for a green socket that has one reader. It has no timeout for reading, so a shutdown ends both ways."""

    def __init__(self, green: Any) -> None:
        self._green, self._raw, self._hub = green, green.fd, hubs.get_hub()
        self._listener: Any = None
        self._reader: Any = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._green, name)

    def recv(self, _: int) -> bytes:
        """All that has arrived, however little is asked for. The other green threads have their turn first."""
        while True:
            if self._listener is None:
                self._listener = self._hub.add(self._hub.READ, self._raw.fileno(), self._readable, lambda _: None, None)
            self._reader = eventlet.getcurrent()
            try:
                self._hub.switch()
                data: bytes = self._raw.recv(_MOST_READ)
                return data
            except BlockingIOError:
                continue
            finally:
                self._reader = None

    def send_at_once(self, data: bytearray) -> int:
        """The number of bytes that could be sent without waiting. An error is left for the next sender to meet."""
        try:
            sent: int = self._raw.send(data)
        except OSError:
            return 0
        return sent

    def shutdown(self, _: int) -> None:
        self._raw.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._stop_listening()
        self._green.close()

    def _readable(self, _: int) -> None:
        if self._reader:
            self._reader.switch()
        else:  # It waits for something else.
            self._stop_listening()

    def _stop_listening(self) -> None:
        if self._listener:
            self._hub.remove(self._listener)
            self._listener = None
