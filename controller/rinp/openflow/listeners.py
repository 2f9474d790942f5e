"""The ports that switches connect to, in place of the framework's own server.

That one shares its port with other processes, and ends the process with status 0 if it cannot listen.
"""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from typing import Any

from eventlet.green import socket

from rinp.model.errors import InputError
from rinp.openflow import framework, tls
from rinp.openflow.options import conf
from rinp.openflow.process import exit_on_bad_input
from rinp.openflow.sockets import SwitchSocket

DEFAULT_PORTS = (6653, 6633)
"""OpenFlow's port, and the one it had before, which older switches still use."""

_ACCEPT_RETRY = 1.0

_log = logging.getLogger("rinp")
_controller = framework.module("controller.controller")
_hub = framework.module("lib.hub")


def install() -> None:
    """Have the framework accept switches here. Call it before the apps are started."""
    vars(framework.module("controller.ofp_handler"))["OpenFlowController"] = _Server


@cache
def bind() -> tuple[dict[int, Any], Any]:
    """A socket for each port, not yet listening, and the TLS context if any. Raises InputError with the cause."""
    context, host, sockets = tls.context(), conf.ofp_listen_host, {}
    for address in conf.ofp_switch_address_list:
        try:
            _check_port(_controller._split_addr(address)[1])
        except ValueError:
            raise InputError(f"--ofp-switch-address-list: {address!r} is not an IP address and a port") from None
    for port in _ports(secure=context is not None):
        with _naming_the_address(port):
            _check_port(port)
            sockets[port] = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
            # A restart need not wait for the old connections to expire. Unlike SO_REUSEPORT, it allows one listener.
            sockets[port].setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            sockets[port].bind((host, port))
    return sockets, context


def _check_port(port: int) -> None:
    if not 0 < port <= 65535:
        raise ValueError("there is no such port")


def _ports(secure: bool) -> tuple[int, ...]:
    if not (conf.ofp_tcp_listen_port or conf.ofp_ssl_listen_port):
        return DEFAULT_PORTS
    if secure and not conf.ofp_ssl_listen_port:
        raise InputError("--ofp-tcp-listen-port is for plain TCP; with TLS, name the port with --ofp-ssl-listen-port")
    return (conf.ofp_ssl_listen_port if secure else conf.ofp_tcp_listen_port,)


def _address(port: int) -> str:
    host = conf.ofp_listen_host
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


@contextmanager
def _naming_the_address(port: int) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, TypeError) as error:  # A host name that cannot be encoded is a TypeError.
        address, cause = _address(port), getattr(error, "strerror", None) or error
        flag = "--ofp-ssl-listen-port" if conf.ctl_cert else "--ofp-tcp-listen-port"
        raise InputError(f"OpenFlow cannot listen on {address}: {cause}; see --ofp-listen-host and {flag}") from None


class _Server(_controller.OpenFlowController):  # type: ignore[name-defined,misc]
    """The framework creates it in the main thread once the apps exist, and then calls it in a green thread."""

    def __init__(self) -> None:
        with exit_on_bad_input():
            self._sockets, self._tls = bind()
            for port, listener in self._sockets.items():
                with _naming_the_address(port):  # Of two processes that start at once, both can bind.
                    listener.listen(socket.SOMAXCONN)
        # The base class's constructor sets these, but also starts a server of its own.
        self.ofp_tcp_listen_port, self.ofp_ssl_listen_port = conf.ofp_tcp_listen_port, conf.ofp_ssl_listen_port
        self._clients: dict[Any, Any] = {}
        addresses = " and ".join(map(_address, self._sockets))
        _log.info("OpenFlow listens on %s, %s TLS", addresses, "with" if self._tls else "without")

    def server_loop(self, *_: object) -> None:
        _hub.joinall([_hub.spawn(self._accept, listener) for listener in self._sockets.values()])

    def _accept(self, listener: Any) -> None:
        while True:
            try:
                _hub.spawn(self._serve, *listener.accept())
            except OSError as error:
                _log.warning("OpenFlow cannot accept a connection: %s; trying again", error.strerror)
                _hub.sleep(_ACCEPT_RETRY)

    def _serve(self, connection: Any, peer: tuple[Any, ...]) -> None:
        if self._tls:
            try:
                connection = self._tls.wrap_socket(connection, server_side=True)
            except OSError as error:
                _log.warning("the TLS handshake with %s failed: %s", peer[0], error)
                return
        else:
            connection = SwitchSocket(connection)
        with closing(connection):
            _controller.datapath_connection_factory(connection, peer)
