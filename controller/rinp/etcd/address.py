"""Where etcd is, and how to prove who is calling."""

import re
import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from rinp.model.errors import InputError

DEFAULT_PORT = 2379

_FORM = "etcd://HOST:PORT/PREFIX, with commas between several HOST:PORT, or etcds:// for TLS"


def is_etcd(state: str) -> bool:
    """Whether a state is named by an address, and not by a file's path."""
    return re.match(r"\s*([a-z][a-z0-9+]*://|etcds?:)", state, re.IGNORECASE) is not None


@dataclass(frozen=True, slots=True)
class Address:
    endpoints: tuple[tuple[str, int], ...]
    prefix: str
    tls: ssl.SSLContext | None = None
    user: str = field(default="", repr=False)
    password: str = field(default="", repr=False)

    @classmethod
    def parse(cls, text: str, environment: Mapping[str, str]) -> "Address":
        """No error repeats the text, which may hold a password."""
        scheme, _, rest = text.strip().partition("://")
        credentials, _, rest = rest.rpartition("@")
        hosts, _, prefix = rest.partition("/")
        try:
            if scheme.lower() not in ("etcd", "etcds") or not re.fullmatch(r"[\w./-]*", prefix):
                raise ValueError
            endpoints = tuple(map(_endpoint, hosts.split(",")))
        except ValueError:
            raise InputError(f"the address of etcd must have the form {_FORM}") from None
        if not prefix.strip("/"):
            raise InputError(f"the address of etcd lacks a prefix, such as /rinp; it has the form {_FORM}")
        user, _, password = map(unquote, credentials.partition(":"))
        user = user or environment.get("RINP_ETCD_USER", "")
        password = password or environment.get("RINP_ETCD_PASSWORD", "")
        if bool(user) != bool(password):
            raise InputError("etcd needs a user and a password, or neither; see RINP_ETCD_USER and RINP_ETCD_PASSWORD")
        return cls(endpoints, prefix.strip("/"), _tls(scheme.lower() == "etcds", environment), user, password)

    def key(self, name: str) -> str:
        return f"/{self.prefix}/{name}"

    def __str__(self) -> str:
        return f"{'etcds' if self.tls else 'etcd'}://{','.join(map(spell, self.endpoints))}/{self.prefix}"


def spell(endpoint: tuple[str, int]) -> str:
    host, port = endpoint
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _endpoint(text: str) -> tuple[str, int]:
    parts = urlsplit(f"//{text.strip()}")
    if not parts.hostname or parts.port == 0 or not re.fullmatch(r"[\w.:-]+", parts.hostname):
        raise ValueError
    return parts.hostname.encode("idna").decode(), parts.port or DEFAULT_PORT


def _tls(is_asked_for: bool, environment: Mapping[str, str]) -> ssl.SSLContext | None:
    authority, certificate, key = (environment.get(f"RINP_ETCD_{name}") or None for name in ("CA", "CERT", "KEY"))
    if key and not certificate:
        raise InputError("RINP_ETCD_KEY is set without RINP_ETCD_CERT; set both")
    if not (is_asked_for or authority or certificate):
        return None
    context, files = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), f"RINP_ETCD_CA, {authority}"
    try:
        if authority:
            context.load_verify_locations(authority)
        else:
            context.load_default_certs()
        if certificate:
            files = f"RINP_ETCD_CERT and RINP_ETCD_KEY, {certificate} and {key or certificate}"
            context.load_cert_chain(certificate, key, password="")  # Without a password, OpenSSL would prompt for one.
    except OSError as error:
        cause = "expected unencrypted PEM" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"cannot use {files}: {cause}") from None
    return context
