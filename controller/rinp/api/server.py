"""Serves the API from the controller's own event loop."""

import errno
import logging
import os
import re
import socket
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import eventlet
from eventlet import wsgi
from eventlet.green import ssl
from eventlet.greenthread import GreenThread

from rinp.api import application
from rinp.api.access import Access, is_loopback
from rinp.api.metrics import LoopTiming
from rinp.control.service.roles import Node
from rinp.control.service.service import Service
from rinp.model.errors import InputError

MOST_CONNECTIONS = 256
SILENCE = 60.0
"""Seconds after which a connection that neither sends nor reads is closed."""
_ACCEPT_RETRY = 1.0

_log = logging.getLogger("rinp")


class Server(NamedTuple):
    url: str
    thread: GreenThread


class _Listener:
    """Eventlet's server ends at the first error from `accept`, so this tries again."""

    def __init__(self, listener: Any) -> None:
        self._listener = listener

    def __getattr__(self, name: str) -> Any:
        return getattr(self._listener, name)

    def accept(self) -> Any:
        while True:
            try:
                return self._listener.accept()
            except OSError as error:
                if isinstance(error, ConnectionError | ssl.SSLError) or error.errno == errno.ENOTCONN:
                    eventlet.sleep()  # The client has gone already.
                else:
                    _log.warning("REST cannot accept a connection: %s; trying again", error.strerror)
                    eventlet.sleep(_ACCEPT_RETRY)


def start(
    service: Service | Node,
    timing: LoopTiming,
    host: str,
    port: int,
    framework: str,
    environment: Mapping[str, str] = os.environ,
) -> Server:
    """Listen, and serve in a green thread. Raises InputError if that is not possible or not safe."""
    access, tls = Access.from_environment(environment), _tls(environment)
    listener = _listen(host, port, open_to_all=not access.token)
    address, port = listener.getsockname()[:2]
    url = f"{'https' if tls else 'http'}://{f'[{address}]' if ':' in address else address}:{port}"
    quiet = logging.Logger("rinp.http", logging.CRITICAL)  # Request lines and broken connections are no events.
    thread = eventlet.spawn(
        wsgi.server,
        _Listener(tls.wrap_socket(listener, server_side=True) if tls else listener),
        application.create(service, timing, access, framework),
        log=quiet,
        log_output=False,
        debug=False,
        max_size=MOST_CONNECTIONS,
        socket_timeout=SILENCE,
    )
    _log.info("the dashboard and REST are at %s", url)
    if not (tls or is_loopback(address)):
        _log.warning("tokens cross the network in the clear; set RINP_TLS_CERT and RINP_TLS_KEY")
    return Server(url, thread)


def advertised(url: str, local_host: str, environment: Mapping[str, str] = os.environ) -> str:
    """Where other controllers send clients for the server at `url`. `local_host` stands in for all addresses."""
    if given := environment.get("RINP_ADVERTISE_URL", "").strip().rstrip("/"):
        if not re.fullmatch(r"https?://([\w.-]+|\[[0-9a-fA-F:.]+\])(:\d{1,5})?", given, re.ASCII):
            raise InputError("RINP_ADVERTISE_URL must be an address such as https://one.example.net:8080")
        return given
    parts = urlsplit(url)
    if parts.hostname not in ("0.0.0.0", "::"):
        return url
    return f"{parts.scheme}://{f'[{local_host}]' if ':' in local_host else local_host}:{parts.port}"


def _listen(host: str, port: int, open_to_all: bool) -> Any:
    try:
        if not 0 <= port <= 65535:
            raise ValueError("there is no such port")
        found = socket.getaddrinfo(host or "0.0.0.0", port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        if open_to_all and not is_loopback(str(address[0])):
            raise InputError(
                f"REST would listen on {address[0]} with no token, so that anyone could steer the network; "
                "set RINP_TOKEN, or pass --wsapi-host 127.0.0.1"
            )
        listener = eventlet.listen(address, family, backlog=MOST_CONNECTIONS, reuse_port=False)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"REST cannot listen on {host}:{port}: {cause}; see --wsapi-host and --wsapi-port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _tls(environment: Mapping[str, str]) -> Any:
    certificate, key = environment.get("RINP_TLS_CERT"), environment.get("RINP_TLS_KEY") or None
    if not certificate:
        if key:
            raise InputError("RINP_TLS_KEY is set without RINP_TLS_CERT; set both")
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(certificate, key, password="")  # Without a password, OpenSSL would prompt for one.
    except OSError as error:
        files = f"{certificate} and {key}" if key else certificate
        cause = "expected a PEM certificate and its unencrypted key" if isinstance(error, ssl.SSLError) else None
        raise InputError(f"cannot use {files} for TLS: {cause or error.strerror}") from None
    return context
