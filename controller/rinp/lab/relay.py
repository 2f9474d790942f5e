"""Makes a loopback port inside the lab reachable from the user's own shell and browser."""

import socket
import socketserver
import threading
from contextlib import suppress

from rinp.lab.namespaces import Namespace

LOOPBACK = "127.0.0.1"


def _copy(source: socket.socket, target: socket.socket, then_shut: int) -> None:
    with suppress(OSError):
        while data := source.recv(65536):
            target.sendall(data)
    with suppress(OSError):
        target.shutdown(then_shut)


class Relay(socketserver.ThreadingTCPServer):
    """Listens on loopback, and passes each connection to the same port in a namespace. Port 0 takes a free one."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, namespace: Namespace, port: int) -> None:
        super().__init__((LOOPBACK, port), socketserver.BaseRequestHandler)
        self._namespace = namespace
        self.port: int = self.server_address[1]
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def finish_request(self, request: socket.socket | tuple[bytes, socket.socket], client_address: object) -> None:
        assert isinstance(request, socket.socket)
        with self._namespace.entered():
            inner = socket.socket()
        with inner, suppress(OSError):
            inner.connect((LOOPBACK, self.port))
            for end in (inner, request):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            upstream = threading.Thread(target=_copy, args=[request, inner, socket.SHUT_WR], daemon=True)
            upstream.start()
            _copy(inner, request, socket.SHUT_RDWR)
            upstream.join()

    def close(self) -> None:
        self.shutdown()
        self.server_close()
