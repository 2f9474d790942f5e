"""TLS for OpenFlow, from the framework's flags. Flags that ask for it only in part never give plain text."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from eventlet.green import ssl

from rinp.model.errors import InputError
from rinp.openflow.options import conf

_REQUIRED = ("--ctl-privkey", "--ctl-cert")
_FILES = (*_REQUIRED, "--ca-certs")


def context() -> Any:
    """The server's context, or None if no flag asks for TLS. Raises InputError with the cause."""
    flags = {
        "--ctl-privkey": conf.ctl_privkey,
        "--ctl-cert": conf.ctl_cert,
        "--ca-certs": conf.ca_certs,
        "--ciphers": getattr(conf, "ciphers", None),  # Only os-ken has it.
        "--ofp-ssl-listen-port": conf.ofp_ssl_listen_port or None,
    }
    given = {flag: value for flag, value in flags.items() if value is not None}
    if not given:
        return None
    if missing := [flag for flag in _REQUIRED if flag not in given]:
        raise InputError(f"TLS for OpenFlow needs {' and '.join(missing)} as well as {' and '.join(given)}")
    if conf.ofp_switch_address_list:
        raise InputError("--ofp-switch-address-list connects without TLS; with TLS, let the switches connect")
    for flag in _FILES:
        if flag in given:  # OpenSSL does not say which file it could not read.
            with _naming(given, flag), open(given[flag], "rb"):
                pass

    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    with _naming(given, *_REQUIRED, expected="a PEM certificate and its unencrypted key"):
        # Without a password, OpenSSL would prompt for one.
        server.load_cert_chain(conf.ctl_cert, conf.ctl_privkey, password="")
    if "--ca-certs" in given:
        server.verify_mode = ssl.CERT_REQUIRED
        with _naming(given, "--ca-certs", expected="PEM certificates"):
            server.load_verify_locations(conf.ca_certs)
    if "--ciphers" in given:
        with _naming(given, "--ciphers", expected="an OpenSSL cipher list"):
            server.set_ciphers(conf.ciphers)
    return server


@contextmanager
def _naming(given: dict[str, Any], *flags: str, expected: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        what = " and ".join(f"{flag} {given[flag]!r}" for flag in flags)
        raise InputError(f"cannot use {what}: {f'expected {expected}' if expected else error.strerror}") from None
