"""Who may call the API: holders of a token or, if there is none, programs on this machine."""

import hmac
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import ip_address
from urllib.parse import urlsplit

from flask import Request

from rinp.api.problems import ProblemError
from rinp.model.errors import InputError


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower().removesuffix(".") == "localhost"


@dataclass(frozen=True, slots=True)
class Access:
    token: bytes = field(default=b"", repr=False)
    read_token: bytes = field(default=b"", repr=False)

    @classmethod
    def from_environment(cls, environment: Mapping[str, str]) -> "Access":
        token, read_token = (environment.get(name, "").strip() for name in ("RINP_TOKEN", "RINP_READ_TOKEN"))
        if read_token and not token:
            raise InputError("RINP_READ_TOKEN is set without RINP_TOKEN, which would leave the API open; set both")
        if token and token == read_token:
            raise InputError("RINP_READ_TOKEN is the same as RINP_TOKEN; choose another")
        if not ((token + read_token).isascii() and (token + read_token).isprintable()):
            raise InputError("RINP_TOKEN and RINP_READ_TOKEN must be printable ASCII, to fit in an HTTP header")
        return cls(os.fsencode(token), os.fsencode(read_token))

    def check(self, request: Request, public: bool, changes: bool, from_dashboard: bool = False) -> None:
        """Raises ProblemError unless the request may go on. `from_dashboard` is for that of another controller."""
        if not self.token:
            _check_local(request, public, from_dashboard)
        elif not public:
            self._check_token(request, changes)

    def _check_token(self, request: Request, changes: bool) -> None:
        scheme, _, text = request.headers.get("Authorization", "").partition(" ")
        sent = text.strip().encode(errors="replace")
        if scheme.lower() != "bearer" or not sent:
            raise ProblemError(401, "this controller needs a token: send 'Authorization: Bearer TOKEN'")
        if hmac.compare_digest(sent, self.token):
            return
        if not hmac.compare_digest(sent, self.read_token):
            raise ProblemError(401, "the token is wrong")
        if changes:
            raise ProblemError(403, "the token is read-only")


def _check_local(request: Request, public: bool, from_dashboard: bool) -> None:
    """A browser on this machine runs pages from anywhere. It names their origin, and the host that they asked for."""
    host = request.headers.get("Host", "localhost")
    try:
        local = is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        local = False
    if not local:
        raise ProblemError(403, "without RINP_TOKEN, the controller answers only as localhost or a loopback address")
    own = f"{request.scheme}://{host}".lower()
    foreign = not public and request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
    if (foreign or request.headers.get("Origin", own).lower() != own) and not from_dashboard:
        raise ProblemError(403, "without RINP_TOKEN, the controller does not answer pages from another origin")
